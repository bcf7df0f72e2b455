"""The subsystems of a `.sub` file, as sets of a grid's buses."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError, quoted
from ...grid.tables import Buses, Mask
from ...text_file import files_in
from .statements import Statement, read_statements

# For each word, the buses' column that it chooses by, and how many numbers follow: a value, or the ends of a range.
SELECTORS = {
    **{word: (word.lower(), 1) for word in ("AREA", "ZONE", "OWNER", "KV")},
    **{f"{word}S": (word.lower(), 2) for word in ("AREA", "ZONE", "OWNER")},
    "BUS": ("number", 1),
    "BUSES": ("number", 2),
    "KVRANGE": ("kv", 2),
}


def select_buses(buses: Buses, words: list[str]) -> Mask:
    """Those of words such as `AREA 1 AREA 2 KVRANGE 230 500`, which must meet one selector of each kind."""
    kinds, rest = dict[str, Mask](), list(words)
    while rest:
        column, count = SELECTORS.get(rest[0], ("", 0))
        try:
            low, high = float(rest[1]), float(rest[count])
        except (ValueError, IndexError):
            raise InputError(f"{quoted(' '.join(rest))} is no area, zone, owner, bus or voltage") from None
        values = getattr(buses, column)
        kinds[column], rest = kinds.get(column, False) | (low <= values) & (values <= high), rest[count + 1 :]
    chosen: Mask = np.all(list(kinds.values()), axis=0) if kinds else np.zeros(len(buses), bool)
    return chosen


def find_subsystem(con: Path, name: str, buses: Buses) -> Mask:
    """From the `.sub` file with the name of this `.con` file, or else from the only one in its folder."""
    found = [path for path in files_in(con.parent) if path.suffix.lower() == ".sub"]
    found = [path for path in found if path.stem.lower() == con.stem.lower()] or found
    if len(found) != 1:
        raise InputError(
            f"the subsystem {quoted(name)} needs its .sub file; put that beside this one, as {con.stem}.sub"
        )
    statements = read_statements(found[0])
    for first in statements:
        if first.words[0] in ("SUBSYSTEM", "SYSTEM") and first.words[1:2] == [name]:
            try:
                return np.any([select_buses(buses, group) for group in _groups(first, statements)], axis=0)
            except InputError as error:
                raise InputError(f"in the subsystem on line {first.line} of {found[0].name}, {error}") from None
    raise InputError(f"{found[0].name} has no subsystem {quoted(name)}")


def _groups(first: Statement, statements: Iterator[Statement]) -> list[list[str]]:
    """The selectors outside any JOIN, and those of each JOIN. The subsystem is their union."""
    groups: list[list[str]] = [[]]
    joined, words = False, first.words[2:]
    while True:
        if words[:1] == ["JOIN"]:
            groups.append([])
            joined, words = True, words[1:] if words[1:2] and words[1] in SELECTORS else words[2:]
        groups[-1 if joined else 0] += [word for word in words if word != "END"]
        for _ in range(words.count("END")):
            if not joined:
                return groups
            joined = False
        words = next(statements, Statement(0, "", ["END"])).words
