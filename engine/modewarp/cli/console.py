"""What the user sees: results, warnings, progress, and the exit status."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TextIO

from modewarp_kernels.host.launcher import launched
from modewarp_kernels.parallel.launch import World

from ..output.text.layout import WIDTH, paragraph
from ..output.wording import plain
from . import streams

NOT_SAFE, BAD_INPUT, NO_ANSWER, INTERRUPTED = 1, 2, 3, 130
# Work that is over within this many seconds shows no progress.
_QUIET = 0.7


class _Stderr(logging.Handler):
    """Warnings as lines, each once. Progress is one line that is written over on a terminal, or lines of a log."""

    def __init__(self, terminal: TextIO | None, progress: bool) -> None:
        super().__init__()
        self._terminal, self._progress = terminal, progress
        self._started, self._shown = time.monotonic(), 0
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        elapsed = time.monotonic() - self._started
        message = plain(record.getMessage())
        line = f"[{elapsed:4.0f} s] {message}"
        if record.levelno >= logging.WARNING:
            if message not in self._warned:
                note(paragraph(f"warning: {message}") if self._terminal else f"warning: {message}")
            self._warned.add(message)
        elif self._progress:
            note(line)
        elif self._terminal and elapsed > _QUIET:
            line = line[: WIDTH - 1]
            streams.aside(self._terminal, f"\r{line.ljust(self._shown)}")
            self._shown = len(line)

    def flush(self) -> None:
        """Wipe the line of progress."""
        if self._shown:
            streams.aside(self._terminal, f"\r{' ' * self._shown}\r")
            self._shown = 0


def _terminal(stack: ExitStack) -> TextIO | None:
    """The terminal that standard error ends on, if any."""
    if launched():
        # The launcher's own, directly: Open MPI 5 holds back an unfinished line, and then puts it on standard output.
        with suppress(OSError):
            path = os.readlink(f"/proc/{os.getppid()}/fd/2")
            if path.startswith(("/dev/pts/", "/dev/tty")):
                return stack.enter_context(os.fdopen(os.open(path, os.O_WRONLY | os.O_NOCTTY), "w"))
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def logging_to_stderr(world: World, progress: bool) -> Iterator[None]:
    logger, stack = logging.getLogger("modewarp"), ExitStack()
    handler = _Stderr(_terminal(stack), progress) if world.rank == 0 else logging.NullHandler()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        handler.flush()
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
        stack.close()


def show(text: str) -> None:
    """A result, on standard output."""
    _wipe()
    streams.out(f"{text}\n")


def note(text: str) -> None:
    _wipe()
    streams.aside(sys.stderr, f"{text}\n")


def _wipe() -> None:
    for handler in logging.getLogger("modewarp").handlers:
        handler.flush()
