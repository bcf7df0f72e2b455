"""Which format a file or a folder has, and the calls that read and write it.

A format is one module, listed in `FORMATS`. It imports a slow library only once it reads, and defines

    recognises(path, head) -> bool    whether a file is its own, from the name and the first bytes
    read(path) -> Matrices

and, where they apply,

    models_in(folder) -> list[Path]   one file to read for each of its models in a folder
    OPTIONS = ("matrix", "dyr")       the keywords that `read` also takes; others are "frequency" and "loads"
    SUFFIX, write(matrices, path)     it can be written; the suffix "" stands for a folder
"""

from __future__ import annotations

import importlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from ..atomic import replacing
from ..errors import FileError, InputError, blaming, listing
from ..matrices import Matrices, real_matrix
from .stored_facts import encode
from .variables.ports import port_variables

log = logging.getLogger(__name__)

# The first to recognise a file reads it, so those that go by content come before those that go by name.
FORMATS = (
    "mat73",
    "npz",
    "petsc_binary",
    "mat4",
    "mat5",
    "numpy_arrays",
    "matrix_market",
    "powerfactory",
    "ramses",
    "spreadsheet",
    "psse_case",
    "andes_case",
    "dense_csv",
)
READABLE = (
    "a .mat, .npz, .npy, .csv or .xlsx file, an ANDES, PSS/E or MATPOWER case, "
    "or a Matrix Market, PETSc, PowerFactory or RAMSES folder"
)
_HEAD_BYTES = 1024
_NOT_TAKEN = {
    "dyr": "only a PSS/E or ANDES case takes dynamic data",
    "matrix": "this format has no matrices to choose from",
    "loads": "this model's loads are part of its equations already, and only a PSS/E case's can be converted",
}


def read(path: Path, options: dict[str, Any]) -> Matrices:
    """The model in a file or a folder that exists."""
    reader, file = _in_folder(path) if path.is_dir() else (_recognise(path), path)
    taken = getattr(reader, "OPTIONS", ())
    # Any model may be given a frequency, but only some formats need it to be read.
    refuse_options(path, [key for key in options if key not in (*taken, "frequency")])
    log.info("reading %s as %s", file, reader.__name__.rpartition(".")[2])
    matrices: Matrices = reader.read(file, **{key: value for key, value in options.items() if key in taken})
    return matrices


def refuse_options(path: Path, keys: list[str]) -> None:
    for key in keys:
        raise FileError(path, f"{_NOT_TAKEN[key]}; leave --{key} out")


def write(matrices: Matrices, path: str | os.PathLike[str]) -> None:
    """Write sparse J and E with their names, and replace what is at `path` once they read back the same."""
    given = os.fspath(path)
    target = Path(given)
    if not given:
        raise InputError("the output's path is empty; give a name such as model.npz")
    with blaming(target, "written"):
        writers = {module.SUFFIX: module for module in _formats() if hasattr(module, "write")}
        suffix = "" if given.endswith(("/", os.sep)) else target.suffix.lower()
        if suffix not in writers:
            endings = " or ".join(sorted(filter(None, writers)))
            raise FileError(
                target,
                f"cannot write {suffix}; end the name in {endings}, or in / for a Matrix Market folder",
            )
        with replacing(target) as draft:
            try:
                writers[suffix].write(matrices, draft)
                same = _same(writers[suffix].read(draft), matrices)
            except (UnicodeError, FileError):
                same = False
            if not same:
                remedy = "check its size against the limits" if suffix == ".npz" else "write .npz instead"
                raise FileError(target, f"this format cannot hold the model and its names exactly; {remedy}")


def _same(copy: Matrices, original: Matrices) -> bool:
    labels = [(list(m.names or ()), m.title, list(m.warnings), encode(m.facts)) for m in (copy, original)]
    pairs = zip(*([m.J, m.E, *port_variables(m.facts.ports).values()] for m in (copy, original)), strict=True)
    return labels[0] == labels[1] and not any((real_matrix(a, "the copy") != b).nnz for a, b in pairs)


def _formats() -> Iterator[ModuleType]:
    return (importlib.import_module(f".{name}", __package__) for name in FORMATS)


def _recognise(path: Path) -> ModuleType:
    if not path.is_file():
        raise FileError(path, "not a regular file; save the model to a file first")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise FileError(path, "the file is empty; export the model again")
    if head.startswith(b"version https://git-lfs"):
        raise FileError(path, "a Git LFS pointer, not the file itself; run git lfs pull, or download the raw file")
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise FileError(path, "a web page, not a model; download the raw file and not the page that shows it")
    for module in _formats():
        if module.recognises(path, head):
            return module
    raise FileError(path, f"not a format that modewarp reads; give {READABLE}")


def _in_folder(folder: Path) -> tuple[ModuleType, Path]:
    found = [
        (module, path) for module in _formats() if hasattr(module, "models_in") for path in module.models_in(folder)
    ]
    if len(found) > 1:
        names = listing(path.name for _, path in found)
        raise FileError(folder, f"the folder holds several models ({names}); give the path of one of these")
    if not found:
        names = listing(sorted(path.name for path in folder.iterdir()))
        raise FileError(
            folder,
            f"no Matrix Market, PETSc, PowerFactory or RAMSES export in the folder, which holds {names}; "
            "give the path of the model's own file",
        )
    return found[0]
