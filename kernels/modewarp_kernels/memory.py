"""What the C library knows of memory: how to return it to the system, and whether it ran out."""

import ctypes
import sys

# For a matrix or a vector with more entries than this, saving memory is worth a few percent of the time.
LARGE = 500_000

_C = ctypes.CDLL(None) if sys.platform != "win32" else None
_trim = getattr(_C, "malloc_trim", None)
_errno = getattr(_C, "__errno_location", None) or getattr(_C, "__error", None)


def give_back() -> None:
    """glibc keeps freed blocks of up to 32 MB, the size of a large model's vectors, and the gaps between add up."""
    if _trim is not None:
        _trim(ctypes.c_size_t(0))


def last_error() -> ctypes.c_int:
    """This thread's `errno` itself, to read and to set."""
    if _errno is None:
        return ctypes.c_int()
    _errno.restype = ctypes.c_void_p
    return ctypes.c_int.from_address(_errno())
