"""Tables and paragraphs for an 80-column terminal."""

import codecs
import sys
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import TextIO

from ..wording import plain

WIDTH = 80
_GAP = "  "
# A wrapped column is never narrower than this.
_NARROWEST = 16
# A longer label wraps before its numbers are parted.
_LONGEST_LABEL = 32
_ASCII = {"∞": "inf", "µ": "u", "θ": "theta", "×": "x", "≤": "<=", "≥": ">=", "…": "...", "Σ": "sum ", "·": "*"}
_ASCII |= {"°": " deg", "–": "-", "∠": "at"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = "".join(_ASCII.get(c, c) for c in error.object[error.start : error.end])
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error("modewarp", _spell)


def spelled(text: str, stream: TextIO | None = None) -> str:
    """The text in the signs that the stream has, by default standard output."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "modewarp").decode(encoding)


def paragraph(text: str, indent: str = "", hanging: str = "  ") -> str:
    """A number stays on the line of its unit."""
    text = spelled(plain(text))
    for unit in ("%", "ms", "µs", "Hz"):
        text = text.replace(f" {unit}", f"\0{unit}")
    lines = textwrap.fill(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent + hanging, break_on_hyphens=False
    )
    return lines.replace("\0", " ")


def table(rows: Sequence[Sequence[str]], align: str) -> str:
    """`align` has < or > for each column. The widest columns of text wrap, so no name is cut short."""
    cells = [[spelled(plain(cell)) for cell in row] for row in rows]
    widths = [max(1, *map(len, column)) for column in zip(*cells, strict=True)]
    wrapping = [column for column, side in enumerate(align) if side == "<" or column == len(align) - 1]
    while sum(widths) + len(_GAP) * len(widths) > WIDTH and max(widths[column] for column in wrapping) > _NARROWEST:
        widths[max(wrapping, key=widths.__getitem__)] -= 1
    lines = []
    for row in cells:
        wrapped = [_wrap_cell(cell, width) for cell, width in zip(row, widths, strict=True)]
        for parts in zip_longest(*wrapped, fillvalue=""):
            columns = zip(parts, align, widths, strict=True)
            lines.append("".join(f"{_GAP}{part:{side}{width}}" for part, side, width in columns).rstrip())
    return "\n".join(lines)


def _wrap_cell(cell: str, width: int) -> list[str]:
    """A place that does not fit beside its name gets a line of its own, if it fits on one."""
    name, at, place = cell.partition(" at bus ")
    if len(cell) > width and at and max(len(name), len(at + place)) <= width:
        return [name, at + place]
    return textwrap.wrap(cell, width, break_on_hyphens=False) or [""]


def grid(rows: Sequence[Sequence[str]]) -> str:
    """A table of numbers with labels on the left. Columns that do not fit go on in a second table."""
    widths = [max(len(spelled(cell)) for cell in column) + len(_GAP) for column in zip(*rows, strict=True)]
    widths[0] = min(widths[0], _LONGEST_LABEL)
    chunks: list[list[int]] = [[0]]
    for column in range(1, len(widths)):
        if len(chunks[-1]) > 1 and sum(widths[i] for i in chunks[-1]) + widths[column] > WIDTH:
            chunks.append([0])
        chunks[-1].append(column)
    return "\n\n".join(table([[row[i] for i in chunk] for row in rows], "<" + ">" * len(chunk[1:])) for chunk in chunks)
