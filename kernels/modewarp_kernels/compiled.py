"""The compiled kernel as this processor runs it, and the types of its functions."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from . import native
from .errors import Unavailable

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_int64
_FACTOR = (None, [_POINTER, _POINTER, _COUNT, _POINTER, _POINTER])
_SOLVE = (ctypes.c_int, [_POINTER, _COUNT, _POINTER, _POINTER, _POINTER, _POINTER, _COUNT])
_PRODUCT = (None, [_COUNT, *[_POINTER] * 5])
_SIGNATURES: dict[str, Any] = {
    "find_pattern": (ctypes.c_int, [_POINTER, _POINTER, _POINTER, _COUNT, _POINTER]),
    "find_panels": (None, [_POINTER]),
    "factor_one": _FACTOR,
    "factor_four": _FACTOR,
    "solve_one": _SOLVE,
    "solve_lane": _SOLVE,
    "solve_four": _SOLVE,
    "solve_spread": _SOLVE,
    "backward_error": (ctypes.c_double, [_POINTER, _POINTER, _COUNT, *[_POINTER] * 4]),
    "log_determinant": (None, [_POINTER, _COUNT, _POINTER]),
    "add_by_rows": _PRODUCT,
    "add_by_columns": _PRODUCT,
}


def declared(library: ctypes.CDLL) -> ctypes.CDLL:
    for name, signature in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = signature
    return library


@cache
def _loaded() -> tuple[ctypes.CDLL, str] | str:
    try:
        tried = ((native.load(instructions), instructions) for instructions in native.INSTRUCTIONS)
        return next((declared(library), name) for library, name in tried if library.runs_here())
    except native.NotCompiled as error:
        return str(error)


def loaded() -> tuple[ctypes.CDLL, str]:
    """The best library for this processor, and the name of its instructions."""
    found = _loaded()
    if isinstance(found, str):
        raise Unavailable(f"the lanes kernel is not compiled: {found}; install GCC or Clang, or choose another --lu")
    return found


def if_loaded() -> ctypes.CDLL | None:
    found = _loaded()
    return None if isinstance(found, str) else found[0]


def compressed(matrix: Any) -> tuple[Any, Any, Any]:
    """The starts, indices and entries of a real CSR or CSC matrix, as the kernel reads them."""
    contiguous = np.ascontiguousarray
    return contiguous(matrix.indptr, np.int32), contiguous(matrix.indices, np.int32), contiguous(matrix.data, float)


def address(array: Any) -> int:
    """Of a contiguous array. `array.ctypes.data` takes three times as long, and serves only where that fails."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        return int(array.ctypes.data)
