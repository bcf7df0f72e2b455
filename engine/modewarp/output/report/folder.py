"""The output folder: which of its files are ours, and how one is replaced.

A file is ours if it has one of our names and says so itself. A list of the files written would not survive a kill
between the two writes, or a copy of the folder that leaves out hidden files.
"""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...atomic import replacing
from ...errors import InputError
from ..document import SIGNATURE, is_document
from ..wording import plain
from . import csv_tables

RESULTS, PAGE, TABLES, FIGURES = "results.json", "report.html", "tables", "figures"

_FIGURE = re.compile(
    r"(model\d+-)?(eigenvalues|deformation|participation|ring-down|search|comparison|shapes|sensitivity|residues|traces)"
    r"(-\d)?\.(svg|png)|(outage-modes|outage-ranking|response|loop|margins)\.(svg|png)"
)
# The signature and the header of a table lie within this many bytes of the start.
_HEAD = 2048


def as_path(folder: str | os.PathLike[str]) -> Path:
    name = os.fspath(folder)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the name of a folder; give one, such as out")
    return Path(name)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write to {plain(str(path))}: {error.strerror or error}; give a folder that you can write to"
        ) from None


def create(folder: Path) -> None:
    with _writing(folder):
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{plain(str(folder))} is a file, not a folder; move it away, or give another folder")
        folder.mkdir(parents=True, exist_ok=True)
        # Permission bits say nothing of a read-only mount, so try it.
        with tempfile.TemporaryFile(dir=folder):
            pass


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        if path.name == RESULTS:
            value = json.loads(path.read_bytes())
            return is_document(value[0] if isinstance(value, list) and value else value)
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except (OSError, ValueError, RecursionError):
        return False
    if path.suffix == ".csv":
        # An earlier release wrote fewer columns.
        columns = head.partition(b"\r\n")[0]
        return columns.count(b",") > 1 and (csv_tables.header(path.stem) + b",").startswith(columns + b",")
    frame = {".html": '<meta name="generator" content="{}">', ".svg": "<dc:title>{}</", ".png": "Software\0{}"}
    return frame[path.suffix].format(SIGNATURE).encode() in head


def _derived(folder: Path) -> list[Path]:
    """What is there under the names of the page, the tables and the figures."""
    paths = [folder / PAGE, *(folder / TABLES / f"{name}.csv" for name in csv_tables.NAMES)]
    if (folder / FIGURES).is_dir():
        paths += sorted(path for path in (folder / FIGURES).iterdir() if _FIGURE.fullmatch(path.name))
    return [path for path in paths if os.path.lexists(path)]


def _refuse_foreign(path: Path) -> None:
    if os.path.lexists(path) and not _is_ours(path):
        raise InputError(
            f"{plain(str(path))} was not written by modewarp, and the report needs that name; "
            "move it away, or give another folder"
        )


def check_results(folder: Path) -> None:
    _refuse_foreign(folder / RESULTS)


def check_derived(folder: Path) -> None:
    with _writing(folder):
        for inner in (folder / TABLES, folder / FIGURES):
            if os.path.lexists(inner):
                create(inner)
        for path in _derived(folder):
            _refuse_foreign(path)


def clear_derived(folder: Path) -> None:
    with _writing(folder):
        for path in filter(_is_ours, _derived(folder)):
            path.unlink()


def save(path: Path, content: bytes) -> None:
    with _writing(path):
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)
