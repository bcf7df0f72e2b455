"""The models in a folder of exports."""

import re
from collections.abc import Iterator
from pathlib import Path

from . import dense_csv, matrix_market, numpy_arrays, petsc_binary, powerfactory, ramses
from .variables.matrix_files import NAMES, related

# A file with one of these endings is a model by itself. It is listed even if it is damaged, so that none is overlooked.
WHOLE = (".mat", ".xlsx", ".xlsm", ".json", ".raw", ".rawx", ".m")
_MATRIX_A_FILE = (matrix_market, numpy_arrays, petsc_binary)
_HEAD_BYTES = 1024


def list_models(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """A path to load for each model in the folder and in its subfolders, with numbers in names in their order.

    Hidden entries and modewarp's own reports are passed over. `above` are the folders that have led here.
    """
    entries = sorted((path for path in folder.iterdir() if not path.name.startswith((".", "~$"))), key=_natural_order)
    files = [path for path in entries if path.is_file() and path.name.lower() not in (NAMES, "results.json")]
    several_files = [*powerfactory.models_in(folder), *ramses.models_in(folder)]
    for module in _MATRIX_A_FILE:
        own = [path for path in files if module.recognises(path, _read_head(path))]
        several_files += {frozenset(related(path, own)): path for path in reversed(own)}.values()
    whole = [path for path in files if path.suffix.lower() in WHOLE]
    # Beside an export of several files, a table of text belongs to that.
    tables = [] if several_files else [path for path in files if dense_csv.recognises(path, b"")]
    found = sorted({*several_files, *whole, *tables}, key=_natural_order)
    yield from [folder] if found == several_files and _is_one_export(folder, found) else found
    above = (*above, folder.resolve())
    for path in entries:
        if path.is_dir() and path.resolve() not in above and not (path / "report.html").exists():
            yield from list_models(path, above)


def _is_one_export(folder: Path, found: list[Path]) -> bool:
    """Whether the folder's own path loads as the one model that was found in it."""
    own = [path for module in (*_MATRIX_A_FILE, powerfactory, ramses) for path in module.models_in(folder)]
    return len(found) == len(own) == 1 and own != [folder]


def _natural_order(path: Path) -> list[int | str]:
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", path.name))]


def _read_head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:  # Reading it later gives the cause, in its own row.
        return b""
