"""Calls into ANDES that leave no trace: no output, no files, no pool of processes, and errors of our kind."""

from __future__ import annotations

import copy
import gc
import io
import logging
import sys
import warnings as python_warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, install_line

log = logging.getLogger(__name__)
# Each model's generated code, once this process has loaded it. ANDES would compile it anew for every system.
_code: dict[str, Any] = {}


def new_system(case: Path | None = None, settings: Sequence[str] = ()) -> tuple[Any, Any]:
    """ANDES, and a system without devices yet. No andes.rc is read, so a case is the same model for every user.

    `settings` are like `PV.pv2pq=1`. Some take effect only while a system is made.
    """
    try:
        import andes
        import andes.io.psse
    except ImportError as error:
        raise InputError(f"this format needs ANDES ({error}); {install_line('andes')}") from None
    options = {"no_output": True, "default_config": True, "no_undill": True, "config_option": list(settings)}
    system = andes.System(case and str(case), **options)
    if _code.keys() != system.models.keys():
        _generate_code(andes, system)
        _code.clear()
        _code.update({name: copy.deepcopy(model.calls) for name, model in system.models.items()})
    else:
        for name, model in system.models.items():
            vars(model.calls).update({key: copy.copy(value) for key, value in vars(_code[name]).items()})
        system.with_calls = True
    return andes, system


def _generate_code(andes: Any, system: Any) -> None:
    """Load ANDES's generated equations, making them first if they are missing or stale.

    Left to itself ANDES forks a pool for that, which MPI does not allow, and every rank would write the
    same files at once.
    """
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # A read-only home, or a file system without locks.
                home = Path(andes.utils.paths.get_dot_andes_path())
                home.mkdir(exist_ok=True)
                fcntl.flock(stack.enter_context((home / "modewarp.lock").open("w")), fcntl.LOCK_EX)
        if not Path(andes.utils.paths.get_pycode_path(), "__init__.py").exists():
            log.warning("ANDES is generating its equations, once only; this can take a minute")
        system.prepare(quick=True, incremental=True, nomp=True)


class Listener(logging.Handler):
    """Passes ANDES's log on to ours at debug level, and keeps the first line of each complaint."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage().strip()
        log.debug("ANDES: %s", message)
        line = " ".join(message.partition("\n")[0].split())[:300]
        # A failed initialisation logs whole tables, and we report that ourselves.
        if record.levelno >= logging.WARNING and line and record.name != "andes.routines.tds":
            self.warnings.append(f"ANDES: {line}")


@contextmanager
def quiet() -> Iterator[Listener]:
    """Keep ANDES off the terminal, and undo its change to NumPy's handling of errors."""
    logger, listener, printed = logging.getLogger("andes"), Listener(), io.StringIO()
    saved = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [listener], False
    logger.setLevel(logging.INFO)
    try:
        with redirect_stdout(printed), np.errstate(**np.geterr()), python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore")
            yield listener
    finally:
        logger.handlers, logger.propagate = saved[:2]
        logger.setLevel(saved[2])
        if printed.getvalue():
            log.debug("ANDES printed: %s", printed.getvalue())


@contextmanager
def short_lived_systems() -> Iterator[None]:
    """For a function that builds a system and drops it. The garbage collector waits until it has returned.

    A system is full of cycles. One that lives through a collection is freed only by a full one, which takes longer
    than its linearisation.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def explained(task: str, heard: Listener) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # ANDES lets bad data fail anywhere, with any exception.
        log.debug("ANDES failed", exc_info=True)
        causes = [*heard.warnings[:2], " ".join(f"{type(error).__name__}: {error}".split())]
        cause = ", ".join(text.removeprefix("ANDES: ").rstrip(".")[:120] for text in causes)
        raise InputError(f"ANDES could not {task} ({cause}); check that the case runs in ANDES itself") from None
