"""The exceptions that modewarp raises on purpose, and one-line messages with the file, the place and the remedy."""

import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

AGAIN = "export or copy it again"


class ModewarpError(Exception):
    """Base of every error that modewarp raises on purpose."""


class InputError(ModewarpError, ValueError):
    """A bad model, file or option. The message is one line with the cause and the remedy. Exit status 2."""


class NoTrustworthyAnswer(ModewarpError, RuntimeError):
    """The numerics could not vouch for a result. Exit status 3.

    `partial` is what had been found by then, or None.
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class NoFlow(NoTrustworthyAnswer):
    """The grid has no power flow after an outage. `lost_buses` were cut off, and `lost_mw` of generation was lost."""

    def __init__(self, message: str, lost_buses: Iterable[int | str] = (), lost_mw: float = 0.0) -> None:
        super().__init__(message)
        self.lost_buses, self.lost_mw = tuple(lost_buses), lost_mw


class FileError(InputError):
    """Bad input at a known place."""

    def __init__(self, path: str | os.PathLike[str], problem: str, line: int | None = None) -> None:
        super().__init__(os.fspath(path), problem, line)

    def __str__(self) -> str:
        return placed(*self.args)


def placed(path: str | os.PathLike[str], text: str, line: int | None = None) -> str:
    """`path, line N: text` on one line, whatever characters a file put into it."""
    message = f"{os.fspath(path)}{'' if line is None else f', line {line}'}: {text}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def quoted(text: str, width: int = 40) -> str:
    return f"'{text}'" if len(text) <= width else f"'{text[:width]}…'"


def listing(items: Iterable[str], most: int = 12) -> str:
    names = [item[:80] for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "nothing"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`did you mean X? ` for the choice that a misspelt or shortened word is nearest to, or else nothing."""
    bare, known = word.lower().strip("-"), {choice.lower().strip("-"): choice for choice in choices}
    begun = [key for key in known if len(bare) > 1 and key.startswith(bare)]
    likely = begun or [key for key in known if sorted(key) == sorted(bare)]  # difflib is poor at swapped letters.
    near = difflib.get_close_matches(bare, likely or known, 1, 0 if likely else 0.65)
    return f"did you mean {known[near[0]]}? " if near else ""


@contextmanager
def blaming(path: Path, verb: str = "read") -> Iterator[None]:
    """Put the path into errors that lack one, and turn the operating system's errors into ours."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise FileError(path, str(error)) from None
    except OSError as error:
        culprit = error.filename if verb == "read" and isinstance(error.filename, str) else path
        raise FileError(
            culprit, f"cannot be {verb} ({error.strerror or error}); check the path and its permissions"
        ) from None
    except MemoryError:
        raise FileError(path, f"not enough memory for it to be {verb}; use a larger machine") from None


def install_line(extra: str) -> str:
    """How to add an extra. modewarp is on no package index, so the line names its folder."""
    return f"run pip install '.[{extra}]' in modewarp's source folder"
