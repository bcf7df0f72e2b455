"""Our own versioned `.npz`, which keeps everything. It holds plain numbers only: nothing is unpickled."""

from __future__ import annotations

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import AGAIN, InputError, listing
from ..matrices import Matrices, checked_ports
from ..size_limits import MAX_BYTES, MAX_ENTRIES, MAX_VARIABLES
from . import stored_facts
from .variables.npy_arrays import archive_at, member
from .variables.ports import port_variables
from .variables.sparse_columns import from_columns

SUFFIX = ".npz"
VERSION = 1

_VERSION_KEY = "modewarp_format"


def recognises(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK") or not (path.suffix.lower() == SUFFIX or _VERSION_KEY.encode() in head):
        return False
    with archive_at(path) as archive:
        return bool({f"{_VERSION_KEY}.npy", "J_indptr.npy"} & set(archive.namelist()))


def write(model: Matrices, path: Path) -> None:
    facts = stored_facts.encode(model.facts)
    labels = json.dumps({"title": model.title, "names": model.names, "warnings": model.warnings, "facts": facts})
    arrays: dict[str, Any] = {
        _VERSION_KEY: np.int64(VERSION),
        "labels": np.frombuffer(labels.encode(), np.uint8),
    }
    for name, matrix in {"J": model.J, "E": model.E, **port_variables(model.facts.ports)}.items():
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}
        if name in "BCD":
            arrays[f"{name}_rows"] = np.int64(matrix.shape[0])
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read(path: Path) -> Matrices:
    with archive_at(path) as archive:
        return _read(archive)


def _read(archive: zipfile.ZipFile) -> Matrices:
    if f"{_VERSION_KEY}.npy" not in archive.namelist():
        held = listing(name.removesuffix(".npy") for name in archive.namelist())
        raise InputError(f"not written by modewarp: it holds {held}; write it with modewarp.Model(J, E).save(path)")
    version = _array(archive, _VERSION_KEY, "iu", 1).item()
    if version > VERSION:
        raise InputError(f"format version {version} is newer than this modewarp reads ({VERSION}); upgrade modewarp")
    if version < 1:
        raise InputError(f"there is no format version {version}; {AGAIN}")
    J, E = (_matrix(archive, name) for name in "JE")
    B, C, D = (_matrix(archive, name) if f"{name}_rows.npy" in archive.namelist() else None for name in "BCD")
    labels = json.loads(_array(archive, "labels", "u", MAX_BYTES).tobytes())
    if not (
        isinstance(labels, dict)
        and isinstance(labels.get("title"), str)
        and all(_is_strings(labels.get(key)) for key in ("names", "warnings"))
    ):
        raise InputError(f"labels lacks the title, the names or the warnings; {AGAIN}")
    facts = stored_facts.decode(labels.get("facts"), labels["warnings"], checked_ports(J.shape[0], B, C, D))
    return Matrices(J, E, labels["names"], labels["title"], warnings=labels["warnings"], facts=facts)


def _matrix(archive: zipfile.ZipFile, name: str) -> Any:
    """J and E are square, and the others state their number of rows."""
    starts = _array(archive, f"{name}_indptr", "iu", MAX_VARIABLES + 1)
    rows = _array(archive, f"{name}_indices", "iu", MAX_ENTRIES)
    values = _array(archive, f"{name}_data", "fiuc", MAX_ENTRIES)
    height = len(starts) - 1 if name in "JE" else int(_array(archive, f"{name}_rows", "iu", 1).sum())
    if not len(starts) or not starts[-1] == len(rows) == len(values) or not 0 <= height <= MAX_VARIABLES:
        raise InputError(f"the arrays of {name} do not agree in length; {AGAIN}")
    return from_columns(name, (height, len(starts) - 1), values, rows, starts)


def _is_strings(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _array(archive: zipfile.ZipFile, name: str, kinds: str, most: int) -> NDArray[Any]:
    """One member, flat."""
    variable = member(archive, name)
    if variable.kind == "pickle":
        raise InputError(f"{name} holds pickled objects, which are never loaded; write it with Model.save")
    if (count := math.prod(variable.shape)) > most:
        raise InputError(f"{name} claims {count:,} numbers, above the limit of {most:,}; check the export")
    if variable.kind != "matrix" or len(variable.shape) > 1 or (values := variable.read()).dtype.kind not in kinds:
        raise InputError(f"{name} is not a list of the right kind of number; write it with Model.save")
    return np.ravel(values)
