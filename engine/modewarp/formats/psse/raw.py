"""The sections of a `.raw` file, as tables."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...errors import AGAIN, FileError, quoted
from ...text_file import TextFile
from .layouts import PARTS, REVISIONS, SECTIONS, TABLES, RawFile, field_names, section_order
from .records import Record, Section, split_cells, split_fields

Line = tuple[int, str]
Row = tuple[int, Sequence[str]]

# Where no revision is stated, the length of a bus's record tells it.
_REVISION_BY_FIELDS = {11: "30", 9: "32", 13: "33"}
_END_OF_SECTION = re.compile(r"0\s*(?:,?\s*(?:/|$)|[A-Za-z]{2})")
_END_OF_FILE = re.compile(r"[Qq]\s*(?:/|$)")
# Not every writer of a revision has these sections. The comment before or after one has this word if it is there.
_OPTIONAL = {"droop": "DROOP", "ratings": "RATING", "sysswd": "SWITCHING"}
# The blocks that follow the induction machines in revision 36, before the substations.
_BLOCKS_BEFORE_SUBSTATIONS = 3


def read_raw(path: Path) -> RawFile:
    lines: Iterator[Line] = ((k, text) for k, line in TextFile(path) if (text := line.strip())[:2] != "@!")
    number, first = next((entry for entry in lines if entry[1]), (1, ""))
    head = Record(path, number, split_fields(first)[0])
    # Up to revision 30, only the comment says which it is.
    stated = head.text(2) or "".join(re.findall(r"PSS\S*?E[- ]+([0-9]{2})", first)[:1])
    for _ in range(2):  # The title.
        next(lines, None)
    if not stated and head.text(0) == "0":
        bus = next(lines, (number, ""))
        stated, lines = _REVISION_BY_FIELDS.get(len(split_fields(bus[1])[0]), ""), itertools.chain([bus], lines)
    if not re.fullmatch("[0-9]{2}", stated) or int(stated) not in REVISIONS:
        known = f"{REVISIONS[0]} to {REVISIONS[-1]}"
        raise head.error(f"{quoted(first)} begins no PSS/E case of revision {known}; save it as 33")
    if head.number(0):
        raise head.error("IC is not 0, so the file holds changes to another case; save the whole case")
    revision, mva, frequency = int(stated), head.number(1, 100.0), head.number(5)
    if not (0 < mva < 1e9 and 0 <= frequency < 1e9):
        raise head.error("the base power and frequency must be positive; correct them")
    blocks, rest = _split_sections(path, lines, revision, number)
    rows = _Rows(path, revision).gather(blocks, rest)
    sections = {
        name: Section(path, field_names(name, revision), [row[0] for row in rows[name]], [row[1] for row in rows[name]])
        for name in TABLES
    }
    return RawFile(path, mva, frequency, sections)


def _split_sections(
    path: Path, lines: Iterator[Line], revision: int, number: int
) -> tuple[dict[str, list[Line]], list[list[Line]]]:
    """The lines of each section, and the blocks of lines that follow the last."""
    order, blocks, started = section_order(revision), [list[Line]()], False
    found = {name: list[Line]() for name in SECTIONS}
    for number, line in lines:
        if not line or line[0] == "/":
            continue
        if not started and (not line[0].isdigit() or _END_OF_SECTION.match(line)) and revision >= 34:
            continue  # The solver's settings, and their end.
        started = True
        if line[0] == "0" and _END_OF_SECTION.match(line):
            at = len(blocks)
            if at < len(order) and (begins := line.upper().partition("BEGIN")[2]):
                order = _as_commented(order, at, begins)
            blocks.append([])
        elif line[0] in "Qq" and _END_OF_FILE.match(line) and len(blocks) > order.index("acline") + 1:
            break
        else:
            blocks[-1].append((number, line))
    else:
        if len(blocks) <= order.index("facts") + 1:
            where = SECTIONS[order[len(blocks) - 1]]
            raise FileError(path, f"the case ends early, in its {where} and without its final Q; {AGAIN}", number)
    return found | dict(zip(order, blocks, strict=False)), blocks[len(order) :]


def _as_commented(order: list[str], at: int, begins: str) -> list[str]:
    """The order of the sections, given the comment on what begins at this position."""
    if order[at] in _OPTIONAL and _OPTIONAL[order[at]] not in begins:
        return order[:at] + order[at + 1 :]
    if order[at] == "swshunt" and "IMPEDANCE" in begins:  # Up to revision 30, but with the later ones' order.
        return [*order[:at], *order[at + 1 :], "swshunt"]
    return order


class _Rows:
    """Turns the sections' lines into the rows of `TABLES`. Some records take several lines, or hold several rows."""

    def __init__(self, path: Path, revision: int) -> None:
        self._path, self._revision = path, revision
        self._rows: dict[str, list[Row]] = {name: [] for name in TABLES}

    def gather(self, blocks: dict[str, list[Line]], rest: list[list[Line]]) -> dict[str, list[Row]]:
        special = {"impcor": self._add_corrections, "ntermdc": self._add_dc_grids, "gne": self._add_gne_devices}
        for name, lines in blocks.items():
            if name in special:
                special[name](self._records(lines))
            elif name in PARTS:
                self._add_parts(name, lines)
            elif name in self._rows:
                self._rows[name] = [(number, self._aligned(name, split_cells(line))) for number, line in lines]
        if self._revision >= 34:
            self._add_substations(rest)
        return self._rows

    def _aligned(self, name: str, cells: tuple[str, ...]) -> tuple[str, ...]:
        """In the revision's layout. Three kinds of record are written in two ways."""
        if self._revision == 29 and name == "swshunt" and len(cells) % 2:  # It has no RMPCT.
            return (*cells[:5], "", *cells[5:])
        if self._revision >= 36 and name == "sysswd" and len(cells) > 16:  # It lists ratings, and names no set of them.
            return cells[:5] + cells[16:]
        if self._revision >= 36 and name == "acline" and "." not in "".join(cells[26:27]):
            return cells[:24]  # Its length is not there, so no flag for a bypass came before it.
        return cells

    def _records(self, lines: list[Line]) -> Iterator[Record]:
        return (Record(self._path, number, split_fields(line)[0]) for number, line in lines)

    def _add_parts(self, name: str, lines: list[Line]) -> None:
        tables, at = [self._rows[table] for table in (name, *PARTS[name])], 0
        while at < len(lines):
            first, head = lines[at][0], split_cells(lines[at][1])
            count = len(tables)
            if name == "transformer" and not "".join(head[2:3]).strip(" 0.+-"):  # K is 0.
                count -= 1
                tables[-1].append((first, ()))
            if at + count > len(lines):
                raise FileError(self._path, f"the record lacks some of its {count} lines; {AGAIN}", first)
            tables[0].append((first, head))
            for table, (number, line) in zip(tables[1:], lines[at + 1 : at + count], strict=False):
                table.append((number, split_cells(line)))
            at += count

    def _add_corrections(self, records: Iterator[Record]) -> None:
        """A row for each point. From revision 34 on, factors are complex, and a point of zeros ends a table."""
        width, table = 3 if self._revision >= 34 else 2, ""
        for record in records:
            start = 1 if not table or (len(record.fields) % width == 1 and record.text(0).isdecimal()) else 0
            table = record.text(0) if start else table
            for k in range(start, len(record.fields), width):
                if not any(record.number(k + part) for part in range(width)):
                    table = ""
                    break
                self._rows["impcor"].append((record.line, [table, *record.fields[k : k + width]]))
            table = table if width == 3 else ""

    def _add_dc_grids(self, records: Iterator[Record]) -> None:
        for head in records:
            converters, buses, links = (max(0, min(int(head.number(k)), 1000)) for k in (1, 2, 3))
            self._rows["ntermdc"].append((head.line, head.fields))
            for record in list(itertools.islice(records, converters + buses + links))[:converters]:
                self._rows["ntermdcconv"].append((record.line, [head.text(0), *record.fields]))

    def _add_gne_devices(self, records: Iterator[Record]) -> None:
        """`name, model, n, n buses, three counts, status, owner, meter` and then the counted values, on any lines."""
        for head in records:
            if not head.text(2).isdecimal() or not head.text(1)[:1].isalpha():
                continue  # More values than were counted.
            terminals = int(min(head.number(2), len(head.fields)))
            length = 9 + terminals + sum(head.number(3 + terminals + k) for k in range(3))
            while len(head.fields) < length and (more := next(records, None)):
                head.fields.extend(more.fields)
            buses = head.fields[3 : 3 + terminals][:2]
            self._rows["gne"].append((head.line, [head.text(0), head.text(1), head.text(6 + terminals), *buses]))

    def _add_substations(self, blocks: list[list[Line]]) -> None:
        """Each has three blocks: itself with its nodes, its switching devices, and its terminals."""
        first = _BLOCKS_BEFORE_SUBSTATIONS * (self._revision >= 36)
        for nodes, switches, terminals in zip(*(blocks[first + k :: 3] for k in range(3)), strict=False):
            if nodes and (switches or len(nodes) > 2):
                station = split_cells(nodes[0][1])[:1]
                for table, lines in (("subnode", nodes[1:]), ("subswd", switches)):
                    self._rows[table] += [(number, station + split_cells(line)) for number, line in lines]
                for number, line in terminals:  # The ID is last, after the other buses of a branch.
                    cells = split_cells(line)
                    self._rows["subterm"].append((number, station + cells[:3] + cells[3:][-1:] + cells[3:-1]))
