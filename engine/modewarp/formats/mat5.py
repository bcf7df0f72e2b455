"""MAT files of level 5, which MATLAB's `-v6` and `-v7`, Octave and SciPy write.

`scipy.io.loadmat` allocates whatever a header claims, and some damaged files crash the interpreter. So the
few kinds of array that a model needs are read here, and SciPy only writes.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..errors import AGAIN, FileError, InputError
from ..matrices import Matrices
from ..size_limits import check_bytes, check_shape
from ..text_file import decode
from . import stored_facts
from .variables.matlab_objects import unreadable, with_objects
from .variables.model_choice import FACTS, TITLE, WARNINGS, read_model
from .variables.named_array import Variable
from .variables.ports import port_variables
from .variables.sparse_columns import from_columns
from .variables.state_names import char_rows

SUFFIX = ".mat"
OPTIONS = ("matrix",)

_FILE_HEADER = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
# Types of data element.
_ARRAY, _COMPRESSED, _UTF8, _UTF32 = 14, 15, 16, 18
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DTYPES |= {_UTF8: "u1", 17: "u2", _UTF32: "u4"}
# Classes of array, and their flags.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_KINDS = {_CELL: "cell", _STRUCT: "struct", _OBJECT: "struct", _CHAR: "char", 16: "function", _OPAQUE: "object"}
_KINDS |= dict.fromkeys(range(_SPARSE, 16), "matrix")
_COMPLEX, _LOGICAL = 0x800, 0x200
# Enough of an array for its flags, its dimensions and its name.
_ARRAY_HEADER = 4096


def recognises(path: Path, head: bytes) -> bool:
    return head[124:_FILE_HEADER] in _BYTE_ORDERS or path.suffix.lower() == SUFFIX


def read(path: Path, matrix: str | None = None) -> Matrices:
    notes: list[str] = []
    with path.open("rb") as file:
        found = variables(file, notes)
        # MATLAB keeps the data of its objects in a nameless last variable.
        named = with_objects(path, [v for v in found if v.name], lambda: [v.read() for v in found if not v.name])
        return read_model(path, named, notes, matrix)


def write(model: Matrices, path: Path) -> None:
    from scipy.io.matlab import MatWriteError, savemat

    def cells(strings: Sequence[str]) -> NDArray[Any]:
        return np.array(strings, dtype=object).reshape(-1, 1)

    content = {"A": model.J, "E": model.E, "name": cells(model.names or ()), **port_variables(model.facts.ports)}
    content |= {TITLE: cells((model.title,)), WARNINGS: cells(model.warnings)}
    content[FACTS] = cells((stored_facts.encode(model.facts),))
    with path.open("wb") as file:
        try:
            savemat(file, content, do_compression=True)
        except (MatWriteError, OverflowError):
            raise FileError(path, "too large for a MAT file; write .npz instead") from None


def variables(file: BinaryIO, notes: list[str]) -> list[Variable]:
    """The file's variables, of which only the headers are read yet."""
    head = file.read(_FILE_HEADER)
    order = _BYTE_ORDERS.get(head[124:])
    if order is None:
        if head.startswith(b"MATLAB"):
            raise _damaged("its header")
        what = "Octave's text format" if head.startswith(b"# Created by Octave") else "not a MAT file"
        raise InputError(f"{what}; write it with save('-v7', ...), or name it .csv if it is a table of numbers")
    found, start, end = [], _FILE_HEADER, file.seek(0, 2)
    while start < end:
        file.seek(start)
        kind, length = struct.unpack(order + "II", file.read(8).ljust(8, b"\xff"))
        if start + 8 + length > end or kind not in (_ARRAY, _COMPRESSED):
            raise _damaged(f"the variable at byte {start}")
        stored = _Stored(file, order, start, length, kind == _COMPRESSED, notes)
        header = stored.header()
        found.append(Variable(header.name, header.kind, header.shape, stored.value))
        start += 8 + length
    return found


def _damaged(where: str) -> InputError:
    return InputError(f"the file is cut short or damaged in {where}; {AGAIN}")


@dataclass(frozen=True)
class _Stored:
    """One variable's place in the file."""

    file: BinaryIO
    order: str
    start: int
    length: int
    compressed: bool
    notes: list[str]

    def header(self) -> _Array:
        return self._array(self._bytes(_ARRAY_HEADER)[8:])

    def value(self) -> Any:
        header = self.header()
        header.check_size()
        (claimed,) = struct.unpack_from(self.order + "I", self._bytes(8), 4)
        check_bytes(header.name, claimed, self.length)
        if claimed > header.most_bytes():
            raise _damaged(header.name)
        return self._array(self._bytes(8 + claimed, whole=True)[8:]).value()

    def _array(self, data: memoryview) -> _Array:
        return _Array(data, self.order, f"the variable at byte {self.start}", self.notes)

    def _bytes(self, count: int, *, whole: bool = False) -> memoryview:
        """Up to `count` bytes of the array, from its tag on."""
        self.file.seek(self.start + 8 * self.compressed)
        if not self.compressed:
            return memoryview(self.file.read(min(count, 8 + self.length)))
        inflater = zlib.decompressobj()
        try:
            packed = self.file.read(self.length if whole else min(self.length, 16 * _ARRAY_HEADER))
            data = inflater.decompress(packed, count + 8 * whole)
            if not whole or inflater.eof:  # Only at the end of the stream is the checksum tested.
                return memoryview(data)
        except zlib.error:
            pass
        raise _damaged(f"the variable at byte {self.start}")


class _Array:
    """An array's header, and a cursor over the data elements that follow it."""

    def __init__(self, data: memoryview, order: str, where: str, notes: list[str]) -> None:
        self._data, self._at, self._order, self._where, self._notes = data, 0, order, where, notes
        flags = self._integers()
        if len(flags) != 2:
            raise _damaged(where)
        self._class, self._flags, self._capacity = flags[0] & 0xFF, flags[0], flags[1]
        self.shape = () if self._class == _OPAQUE else tuple(self._integers())
        self.name = bytes(self._element()[1]).decode("latin-1")
        self.kind = _KINDS.get(self._class, "")
        if not self.kind or (self._class != _OPAQUE and (len(self.shape) < 2 or min(self.shape) < 0)):
            raise _damaged(where)
        if self.kind == "struct" and math.prod(self.shape) != 1:
            self.kind = "struct array"
        if self._class == _OBJECT:  # An object of the old kind is a struct, after the name of its class.
            self._element()
        if self._class == _OPAQUE:
            _, called = (bytes(self._element()[1]).decode("latin-1") for _ in range(2))
            self.kind = "ss" if called == "ss" else f"{called} object"
        self._where = self.name or where

    def check_size(self) -> None:
        sparse = self._class == _SPARSE
        check_shape(self._where, self.shape, dense=not sparse, entries=self._capacity if sparse else 0)

    def most_bytes(self) -> float:
        """What an array with this header can take up, were all its numbers complex doubles."""
        if self._class in (_CELL, _STRUCT, _OBJECT):
            return math.inf
        if self._class == _SPARSE:
            return _ARRAY_HEADER + 24 * self._capacity + 8 * self.shape[1]
        return _ARRAY_HEADER + 16 * math.prod(self.shape)

    def value(self) -> Any:
        self.check_size()
        if self._class == _CHAR:
            return self._text()
        if self._class == _CELL:
            return self._cells()
        if self._class in (_STRUCT, _OBJECT):
            return self._members()
        if self._class == _OPAQUE:
            return unreadable(self._where)
        if self._class == _SPARSE:
            rows, starts = self._numbers(), self._numbers()
            count = int(starts[-1]) if len(starts) and starts.dtype.kind in "iu" else 0
            return from_columns(self._where, self.shape, self._entries(count), rows, starts)
        values = self._entries(None)
        if len(values) != math.prod(self.shape):
            raise _damaged(self._where)
        return values.reshape(self.shape, order="F")

    def _entries(self, count: int | None) -> NDArray[Any]:
        kind, data = self._element()
        if count is not None and self._flags & _LOGICAL and count <= len(data) < 8 * count and kind == 9:
            kind = 2  # MATLAB tags the bytes of a sparse logical matrix as doubles.
        real = self._as_numbers(kind, data)
        if not self._flags & _COMPLEX:
            return real
        imaginary = self._numbers()
        if len(imaginary) != len(real):
            raise _damaged(self._where)
        with np.errstate(invalid="ignore"):  # Converting a signalling NaN warns.
            values = real.astype(np.complex128)
            values.imag = imaginary
        return values

    def _text(self) -> list[str]:
        count = math.prod(self.shape)
        if not count:
            return []
        kind, data = self._element()
        codes = self._as_numbers(kind, data)
        if not len(codes) and self.shape[0] == 1:  # Some writers leave a blank string's data out.
            return [""]
        rows = self.shape[0]
        if codes.dtype.kind == "f":
            raise _damaged(self._where)
        if codes.itemsize == 1:
            # UTF-8 whose dimensions count characters (SciPy) or bytes (Octave), or else a code page.
            if len(codes) == count:
                return [self._decoded(row.tobytes()) for row in codes.reshape((rows, -1), order="F")]
            text = self._decoded(bytes(data))
        elif codes.itemsize == 2 and len(codes) == count:
            return char_rows(codes.reshape((rows, -1), order="F"))
        else:
            text = codes.astype("<u4").tobytes().decode("utf-32-le", "replace")
        if rows > 1 and len(text) != count:
            raise _damaged(self._where)
        return [text[row::rows] for row in range(rows)]

    def _decoded(self, raw: bytes) -> str:
        text, guessed = decode(raw)
        if guessed:
            self._notes.append("text that is not Unicode was read as Windows-1252; if names look wrong, save with -v7")
        return text

    def _cells(self) -> list[str] | None:
        strings = []
        for _ in range(math.prod(self.shape)):
            cell = self._child(self._where)
            if cell is None or 0 in cell.shape:
                strings.append("")
            elif cell.kind == "char" and cell.shape[0] == 1:
                strings += cell.value()
            else:
                return None
        return strings

    def _members(self) -> list[Variable]:
        widths, names = self._integers(), bytes(self._element()[1])
        if len(widths) != 1 or (names and widths[0] < 1):
            raise _damaged(self._where)
        members = []
        for start in range(0, len(names), max(widths[0], 1)):
            name = names[start : start + widths[0]].partition(b"\0")[0].decode("latin-1")
            member = self._child(f"{self._where}.{name}")
            if member is None:
                members.append(Variable(name, "matrix", (0, 0), partial(np.zeros, (0, 0))))
            else:
                members.append(Variable(name, member.kind, member.shape, member.value))
        return members

    def _child(self, where: str) -> _Array | None:
        """The next array within this one, or None for the bare tag that stands for `[]`."""
        kind, data = self._element()
        if kind != _ARRAY:
            raise _damaged(where)
        return _Array(data, self._order, where, self._notes) if len(data) else None

    def _integers(self) -> list[int]:
        values = self._numbers()
        if values.dtype.kind not in "iu" or len(values) > 32:
            raise _damaged(self._where)
        return list(values.tolist())

    def _numbers(self) -> NDArray[Any]:
        return self._as_numbers(*self._element())

    def _as_numbers(self, kind: int, data: memoryview) -> NDArray[Any]:
        if kind not in _DTYPES or len(data) % int(_DTYPES[kind][1]):
            raise _damaged(self._where)
        return np.frombuffer(data, self._order + _DTYPES[kind])

    def _element(self) -> tuple[int, memoryview]:
        if self._at + 8 > len(self._data):
            raise _damaged(self._where)
        kind, length = struct.unpack_from(self._order + "II", self._data, self._at)
        if kind >> 16:  # Up to four bytes of data share their tag's eight.
            kind, length, start, end = kind & 0xFFFF, kind >> 16, self._at + 4, self._at + 8
        else:
            start = self._at + 8
            end = start + length + -length % 8
        if start + length > min(end, len(self._data)):
            raise _damaged(self._where)
        self._at = end
        return kind, self._data[start : start + length]
