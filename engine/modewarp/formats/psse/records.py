"""The records of PSS/E's files, each with its line, and sections of them as tables with named columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path

import numpy as np

from ...errors import FileError, listing, placed, quoted
from ...grid.tables import Array, Complex, Index, Mask, Text

# A comma, the slash that ends the data, a string that may hold an apostrophe, or a bare word.
_TOKEN = re.compile(r"""[,/]|'[^']*'(?:['\w][^',/]*'(?=\s*,))?|"[^"]*"|[^\s,/'"]+""")
# A line as programs write it, whose fields are simply what lies between its commas.
_REGULAR = re.compile(r"(?: *+(?:[-+.0-9eE]++|'[^',]*+') *+(?:,|\Z))++")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")
_NOT_IN_NUMBERS = re.compile(r"[^-+.0-9eE ]")
# No quantity of a grid comes near this, and products of a few such numbers are still finite.
_LARGEST = 1e30
_LARGEST_WHOLE = 2**31


@dataclass(frozen=True)
class Record:
    """The fields of a record, without quotes. One that is empty or absent takes its default."""

    path: Path
    line: int
    fields: list[str]
    closed: bool = True
    """False for the last record of a `.dyr` file if no slash ends it."""

    def text(self, k: int, default: str = "") -> str:
        return (self.fields[k] if k < len(self.fields) else "") or default

    def number(self, k: int, default: float | None = 0.0) -> float:
        """With no default, the field must be there."""
        text = self.text(k)
        value = _to_number(text) if text else default
        if value is None:
            raise self.error(
                f"field {k + 1} of the record is {quoted(text) if text else 'missing'}; write a number there"
            )
        return value

    def numbers(self, start: int) -> list[float]:
        """The fields from `start` on. An empty one is 0."""
        return _plain_numbers(self.fields[start:]) or [self.number(k) for k in range(start, len(self.fields))]

    def error(self, problem: str) -> FileError:
        return FileError(self.path, problem, self.line)


class Section:
    """Records of one kind, whose fields have these `names`. A field that is not named takes its default."""

    def __init__(self, path: Path, names: Sequence[str], lines: Sequence[int], rows: Sequence[Sequence[str]]) -> None:
        self.path, self.names, self.lines, self.cells = path, names, lines, rows

    def __len__(self) -> int:
        return len(self.cells)

    def rows(self, which: Mask) -> Section:
        kept = np.flatnonzero(which).tolist()
        if len(kept) == len(self):
            return self
        return Section(self.path, self.names, [self.lines[k] for k in kept], [self.cells[k] for k in kept])

    def texts(self, name: str) -> Text:
        return np.array([cell[:80] for cell in map(_unquoted, self._column(name))], str)

    def ids(self, name: str) -> Text:
        cells = self._column(name)
        distinct = {cell: machine_id(_unquoted(cell)[:80]) for cell in set(cells)}
        return np.array([distinct[cell] for cell in cells], str)

    def numbers(self, name: str, default: float | None = 0.0) -> Array:
        """With no default, the field must be there."""
        cells = self._column(name)
        if plain := _plain_numbers(cells):
            values = np.array(plain)
        else:
            distinct = {cell: _to_number(text) if (text := _unquoted(cell)) else default for cell in set(cells)}
            values = np.array([distinct[cell] for cell in cells], float)
        self.require(name, abs(values) <= _LARGEST, "write a number there")
        return values

    def wholes(self, name: str, default: int | None = 0) -> Index:
        values = self.numbers(name, default)
        self.require(name, (values % 1 == 0) & (abs(values) < _LARGEST_WHOLE), "write a whole number there")
        return values.astype(np.intp)

    def complexes(self, real: str, imaginary: str) -> Complex:
        return self.numbers(real) + 1j * self.numbers(imaginary)

    def require(self, name: str, good: Mask, remedy: str) -> None:
        """Refuse the first record whose field is not good."""
        if not good.all():
            row = int(np.argmin(good))
            text = _unquoted(self._column(name)[row])
            field = f"field {self.names.index(name) + 1} of the record" if name in self.names else "the field"
            raise self.error(row, f"{field}, {name.upper()}, is {quoted(text) if text else 'missing'}; {remedy}")

    def error(self, row: int, problem: str) -> FileError:
        return FileError(self.path, problem, self.lines[row])

    def about(self, which: Mask, note: str, bus: str = "ibus") -> str:
        """A note at the first of these records, with their buses."""
        first = self.lines[int(np.argmax(which))]
        return placed(self.path, _at_buses(note, (text.lstrip("-") for text in self.rows(which).texts(bus))), first)

    def _column(self, name: str) -> list[str]:
        if name not in self.names:
            return [""] * len(self)
        k = self.names.index(name)
        try:
            return list(map(itemgetter(k), self.cells))
        except IndexError:
            return [row[k] if k < len(row) else "" for row in self.cells]


def about(records: Sequence[Record], note: str) -> str:
    """A note at the first of these records, with their buses. A model for a whole system has the bus 0."""
    return placed(records[0].path, _at_buses(note, (record.text(0) for record in records)), records[0].line)


def machine_id(text: str) -> str:
    """The ID of a machine, load or circuit, as PSS/E compares it."""
    return text.strip().upper() or "1"


def split_fields(line: str) -> tuple[list[str], bool]:
    """A line's fields, between commas or blanks, and whether a slash ends them."""
    fields, filled = list[str](), False
    for token in _TOKEN.findall(line):
        if token == "/":
            return fields, True
        if token != "," or not filled:
            fields.append("" if token == "," else token[1:-1].strip() if token[0] in "'\"" else token)
        filled = token != ","
    return fields, False


def split_cells(line: str) -> tuple[str, ...]:
    """A line's fields for a `Section`, which takes off the blanks and quotes that these may still have.

    The garbage collector soon stops looking at a tuple of strings. With lists it took a third of a large file's time.
    """
    return tuple(line.split(",") if _REGULAR.fullmatch(line) else split_fields(line)[0])


def _at_buses(note: str, buses: Iterable[str]) -> str:
    distinct = [bus for bus in dict.fromkeys(buses) if bus != "0"]
    return f"{note}, at bus {listing(distinct)}" if distinct else note


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].strip() if cell[:1] == "'" == cell[-1:] else cell


def _to_number(text: str) -> float | None:
    if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.replace("d", "e").replace("D", "e"))):
        return value
    return None


def _plain_numbers(cells: list[str]) -> list[float]:
    """The cells' values in one go, or nothing if any of them needs a closer look."""
    if not _NOT_IN_NUMBERS.search("".join(cells)):
        with suppress(ValueError):
            values = list(map(float, cells))
            return values if math.isfinite(sum(values)) else []
    return []
