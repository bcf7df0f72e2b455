"""The contingencies of a `.con` file, as outages of a grid."""

from __future__ import annotations

import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from ...errors import FileError, InputError, placed, quoted
from ...grid.outages import Change, Outage, Trip, branch_outages, unit_outages
from ...grid.tables import Grid, Mask
from .records import machine_id
from .statements import Statement, read_statements, split_words
from .sub import find_subsystem, select_buses

# A DOUBLE makes pairs of all that it names, which for a whole grid is more than could be screened or held.
MAX_OUTAGES = 1_000_000

# The patterns are matched against a statement's words, with a tab after each, for which a blank stands here.
_WORD = r"([^\t]*) "
_OPEN = "(?:OPEN|TRIP|DISCONNECT|REMOVE|DROP) "
_BUS = f"(?:BUS )?{_WORD}"
_ID = f"(?:(?:CIRCUITS?|CIRCUT|CKT|CIRC?|ID) {_WORD})?"
_ENDS = f"(?:FROM |AT )?{_BUS}TO {_BUS}(?:TO {_BUS})?{_ID}"
_AMOUNT = r"([-+]?(?:[0-9]{1,9}\.?[0-9]*|\.[0-9]+))(?: ?(MW|MVAR|PERCENT|%))? "
_PATTERNS = {
    "branch": f"{_OPEN}(?:BRANCH|LINE|TRANSFORMER|XFMR) {_ENDS}",
    "winding": f"{_OPEN}THREEWINDING {_ENDS}",
    "bus": f"{_OPEN}BUS {_WORD}",
    "element": f"{_OPEN}(MACHINE|UNIT|GENERATOR|GEN|LOAD|SHUNT|SWSHUNT) (?:{_WORD})??(?:FROM|AT) {_BUS}{_ID}",
    "change": f"(SET|INCREASE|RAISE|DECREASE|REDUCE|LOWER|CHANGE|ALTER|MODIFY) BUS {_WORD}(LOAD|GENERATION|GEN|SHUNT) "
    f"(TO|BY) {_AMOUNT}",
    "skip": _ENDS,
    "automatic": r"(SINGLE|DOUBLE) (BRANCH|LINE|UNIT|MACHINE|TIE|BUS) (?:IN|FROM|AT) (.*?)(?:3WLOWVOLTAGE )?",
}
_MATCH = {name: re.compile(pattern.replace(" ", "\t")).fullmatch for name, pattern in _PATTERNS.items()}
# They say how buses are written, which shows anyway, or how a report is laid out.
_SETTINGS = ("CATEGORY", "BUSNUMBERS", "BUSNAMES", "BRANCHNAMES", "ECHO")
_TABLES: dict[str, Literal["loads", "shunts"]] = {"LOAD": "loads", "SHUNT": "shunts", "SWSHUNT": "shunts"}


def read_con(path: str | os.PathLike[str], grid: Grid) -> list[Outage]:
    """In the file's order. What cannot be applied is the `problem` of its own outage, and spoils no other."""
    path, elements = Path(path), _Elements(grid)
    blocks = list(_blocks(read_statements(path)))
    if not any(head.words[0] in ("CONTINGENCY", "SINGLE", "DOUBLE") for head, _, _ in blocks):
        raise FileError(path, "no CONTINGENCY in the file; give a PSS/E contingency description, a .con file")
    skipped = elements.skipped([line for head, body, _ in blocks if head.words[0] == "SKIP" for line in body])
    outages = list[Outage]()
    for head, body, closed in blocks:
        if head.words[0] == "CONTINGENCY":
            outages.append(_contingency(path, head, body, closed, elements))
        elif head.words[0] not in ("SKIP", *_SETTINGS):
            try:
                outages += _automatic(path, head, grid, skipped, MAX_OUTAGES - len(outages))
            except InputError as error:
                outages.append(Outage(f"line {head.line}", problem=placed(path, str(error), head.line)))
    seen = Counter[str]()
    for k, outage in enumerate(outages):
        seen[outage.name] += 1
        if seen[outage.name] > 1:
            outages[k] = replace(outage, name=f"{outage.name} #{seen[outage.name]}")
    return outages


def _blocks(statements: Iterator[Statement]) -> Iterator[tuple[Statement, list[Statement], bool]]:
    """Each statement outside any block, with the lines of the block that it opens, and whether an END closed that."""
    head, body, depth = None, list[Statement](), 0
    for statement in statements:
        word = statement.words[0]
        dispatch = "DISPATCH" in (statement.words[-1], *statement.words[:2]) and word != "CONTINGENCY"
        if head and word == "CONTINGENCY":
            yield head, body, False
            head = None
        if head is None:
            if word in ("CONTINGENCY", "SKIP", "CATEGORY") or dispatch:
                head, body, depth = statement, [], 1
            elif word != "END":
                yield statement, [], True
        elif word == "END":
            depth -= 1
            if not depth:
                yield head, body, True
                head = None
        else:
            body += [statement] * (depth == 1 and word not in _SETTINGS)
            depth += dispatch
    if head:
        yield head, body, False


def _contingency(path: Path, head: Statement, body: list[Statement], closed: bool, elements: _Elements) -> Outage:
    name = "".join(split_words(head.text)[1:2]) or f"line {head.line}"
    actions = list[Trip | Change]()
    for statement in body:
        try:
            actions.append(elements.action(statement))
        except InputError as error:
            return Outage(name, problem=placed(path, str(error), statement.line))
    if not closed:
        return Outage(name, problem=placed(path, "the contingency has no END, and may be cut short; add it", head.line))
    return Outage(name, tuple(actions))


def _automatic(path: Path, head: Statement, grid: Grid, skipped: set[int], room: int) -> list[Outage]:
    """The outages of a line such as `SINGLE BRANCH IN AREA 1`."""
    if not (match := _match("automatic", head)):
        raise InputError(f"{quoted(head.text, 60)} is no statement that can be applied")
    order, kind, words = match[1], match[2], match[3].split("\t")[:-1]
    named = len(words) == 2 and words[0] in ("SUBSYSTEM", "SYSTEM")
    inside = find_subsystem(path, words[1], grid.buses) if named else select_buses(grid.buses, words)
    if kind in ("UNIT", "MACHINE"):
        singles = unit_outages(grid, inside[grid.units.bus])
    elif kind == "BUS":
        chosen = np.flatnonzero(inside & grid.buses.on & ~grid.buses.inner).tolist()
        singles = [Outage(f"bus {grid.buses.tag(k)}", (Trip("buses", (k,)),)) for k in chosen]
    else:
        singles = branch_outages(grid, _branches_of(grid, inside, ties=kind == "TIE"))
        singles = [outage for outage in singles if skipped.isdisjoint(outage.actions[0].rows)]
    count = len(singles) if order == "SINGLE" else len(singles) * (len(singles) - 1) // 2
    if not 0 < count <= room:
        raise InputError(f"{quoted(head.text, 60)} names {count:,} outages, and must name from 1 to {room:,}")
    if order == "SINGLE":
        return singles
    return [Outage(f"{a.name} + {b.name}", a.actions + b.actions) for a, b in itertools.combinations(singles, 2)]


def _branches_of(grid: Grid, inside: Mask, ties: bool) -> Mask:
    """Those with both ends inside, or the ties with one. A star point is inside if any of its windings' buses is."""
    start, end, inside = grid.branches.start, grid.branches.end, inside & ~grid.buses.inner
    inside[end[inside[start] & grid.buses.inner[end]]] = True
    return inside[start] != inside[end] if ties else inside[start] & inside[end]


def _match(pattern: str, statement: Statement) -> re.Match[str] | None:
    return _MATCH[pattern]("".join(f"{word}\t" for word in statement.words))


class _Elements:
    """Finds the rows of a grid that statements name."""

    def __init__(self, grid: Grid) -> None:
        self._grid, buses, branches = grid, grid.buses, grid.branches
        outer = np.flatnonzero(buses.on & ~buses.inner).tolist()
        self._tags = [buses.tag(k) for k in range(len(buses))]
        self._position = {self._tags[k]: k for k in outer}
        self._named = defaultdict[str, list[int]](list)
        for k in outer:
            self._named[f"{' '.join(str(buses.name[k]).upper().split())} {buses.kv[k]:g}"].append(k)
        self._branches = defaultdict[tuple[frozenset[str], str], list[int]](list)
        for labels in (branches.label, branches.section_of):
            for k in np.flatnonzero(branches.on & (labels != "")).tolist():
                ends, _, circuit = str(labels[k]).partition(" ")
                self._branches[frozenset(ends.split("-")), circuit].append(k)
        self._at_bus = defaultdict[tuple[str, str], list[int]](list)
        for name in ("units", "loads", "shunts"):
            table = getattr(grid, name)
            for k in np.flatnonzero(table.on & (table.id != "")).tolist():
                self._at_bus[name, self._tags[table.bus[k]]].append(k)

    def action(self, statement: Statement) -> Trip | Change:
        if match := _match("branch", statement):
            return Trip("branches", self._branch(*match.groups()))
        if match := _match("winding", statement):
            return Trip("branches", self._winding(*match.groups()))
        if match := _match("bus", statement):
            return Trip("buses", (self._bus(match[1]),))
        if match := _match("element", statement):
            return Trip(_TABLES.get(match[1], "units"), self._rows(match[1], match[2] or match[4], match[3]))
        if (match := _match("change", statement)) and (match[1] == "SET") == (match[4] == "TO"):
            verb, bus, kind, _, amount, unit = match.groups()
            if unit == ("MW" if kind == "SHUNT" else "MVAR"):
                raise InputError("only the MW of loads and generation and the Mvar of shunts can be changed")
            size, kept = float(amount) * (-1 if verb in ("DECREASE", "REDUCE", "LOWER") else 1), float(verb != "SET")
            change = (kept + size / 100, 0.0) if unit in ("PERCENT", "%") else (kept, size)
            return Change(_TABLES.get(kind, "units"), self._rows(kind, None, bus), *change)
        if statement.words[0] in ("CLOSE", "ADD"):
            raise InputError(f"{quoted(statement.text, 60)} puts something into service, which an outage cannot")
        raise InputError(f"{quoted(statement.text, 60)} is no statement that can be applied")

    def skipped(self, statements: list[Statement]) -> set[int]:
        """The branches of SKIP blocks. A line that names none only leaves more to be screened."""
        rows = set[int]()
        for match in filter(None, (_match("skip", statement) for statement in statements)):
            try:
                rows.update(self._branch(*match.groups()))
            except InputError:
                continue
        return rows

    def _bus(self, word: str) -> int:
        """By its number, or by its name and base voltage, as in `'NUC-A 21.6'`."""
        if word.lstrip("-") in self._position:
            return self._position[word.lstrip("-")]
        named = re.fullmatch(r"(.{12}|.*?)\s*([0-9]+\.?[0-9]*)", word[:80])
        found = self._named.get(f"{' '.join(named[1].split())} {float(named[2]):g}", []) if named else []
        if len(found) != 1 or word.isdecimal():
            raise InputError(
                f"{'more than one' if found[1:] and not word.isdecimal() else 'no'} bus {quoted(word)} is in service"
            )
        return found[0]

    def _branch(self, one: str, two: str, three: str | None, circuit: str | None) -> tuple[int, ...]:
        # A three-winding transformer is still there if the bus of one winding is not.
        ends = [word if word.isdecimal() else self._tags[self._bus(word)] for word in (one, two, three) if word]
        circuit = machine_id(circuit or "")
        rows = self._branches.get((frozenset(ends), circuit))
        if not rows:
            raise InputError(f"no branch {'-'.join(ends)} {circuit} is in service")
        if len(ends) == 2 and len(rows) > 1 and not self._grid.branches.section_of[rows[0]]:
            raise InputError(
                f"{len(rows)} branches are called {'-'.join(ends)} {circuit}; give each its own circuit ID"
            )
        return tuple(rows)

    def _winding(self, one: str, two: str, three: str | None, circuit: str | None) -> tuple[int, ...]:
        """Only the winding at the first bus."""
        rows = [k for k in self._branch(one, two, three, circuit) if self._grid.branches.start[k] == self._bus(one)]
        if not (three and rows):
            raise InputError(f"no winding of a three-winding transformer is in service at bus {one}")
        return tuple(rows)

    def _rows(self, kind: str, name: str | None, bus: str) -> tuple[int, ...]:
        """Those of this kind at the bus that have this ID, or all if none is given."""
        key, tag = _TABLES.get(kind, "units"), self._tags[self._bus(bus)]
        rows = [k for k in self._at_bus[key, tag] if name is None or getattr(self._grid, key).id[k] == machine_id(name)]
        if key == "shunts":
            rows = [k for k in rows if self._grid.shunts.switched[k] == (kind == "SWSHUNT")]
        if not rows:
            what = {"SWSHUNT": "switched shunt", "LOAD": "load", "SHUNT": "shunt"}.get(kind, "unit")
            raise InputError(f"no {what} {f'{name} ' if name else ''}is in service at bus {tag}")
        return tuple(rows)
