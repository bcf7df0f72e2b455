"""The tables of a `.rawx` file, which is JSON: `{"network": {table: {"fields": [names], "data": [rows]}}}`."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import AGAIN, FileError
from ...text_file import read_text
from .layouts import PARTS, TABLES, RawFile
from .records import Section

_STRING = r'"(?:[^"\\]++|\\.)*+"'
# A string, so that brackets inside one are passed over, or an array that holds no array or object.
_FLAT_ARRAY = re.compile(rf'{_STRING}|(\[(?:[^][{{}}"]++|{_STRING})*+\])')


def read_rawx(path: Path) -> RawFile:
    text = read_text(path).rstrip()
    try:
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, strict=False)
        lines = dict(zip(map(id, _flat_arrays(document)), _lines_of_flat_arrays(text), strict=False))
    except json.JSONDecodeError as error:
        raise FileError(path, f"not valid JSON ({error.msg}); {AGAIN}", error.lineno) from None
    except RecursionError:
        raise FileError(path, "the JSON is nested too deeply to be a PSS/E case; give a .rawx file") from None
    network = document.get("network") if isinstance(document, dict) else None
    if not isinstance(network, dict) or not {"caseid", "bus"} <= network.keys():
        raise FileError(path, 'no "network" with the tables "caseid" and "bus"; give a case that PSS/E saved as .rawx')
    sections = {name: _section(path, name, network.get(name), lines) for name in ("caseid", *TABLES)}
    sections |= {part: sections[name] for name, parts in PARTS.items() for part in parts}
    head = sections.pop("caseid")
    if len(head) != 1:
        raise FileError(path, f'the table "caseid" must have one row; {AGAIN}')
    mva, frequency = head.numbers("sbase", 100), head.numbers("basfrq")
    head.require("ic", head.numbers("ic") == 0, "the file holds changes to another case, so save the whole case")
    head.require("sbase", (mva > 0) & (mva < 1e9), "give a positive base power")
    head.require("basfrq", (frequency >= 0) & (frequency < 1e9), "give a positive frequency")
    return RawFile(path, float(mva[0]), float(frequency[0]), sections)


def _section(path: Path, name: str, table: Any, lines: dict[int, int]) -> Section:
    if table is None:
        return Section(path, [], [], [])
    names, data = (table.get(key) if isinstance(table, dict) else None for key in ("fields", "data"))
    if not (isinstance(names, list) and isinstance(data, list) and all(isinstance(field, str) for field in names)):
        raise FileError(path, f'the table "{name}" lacks its "fields" or its "data"; {AGAIN}', lines.get(id(names)))
    rows = [data] if data and id(data) in lines else data
    for row in rows:
        if not isinstance(row, list) or id(row) not in lines or len(row) > len(names):
            line = lines.get(id(row), lines.get(id(names)))
            raise FileError(path, f'a row of "{name}" is no list of its {len(names)} fields; correct it', line)
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    return Section(path, [field.lower() for field in names], [lines[id(row)] for row in rows], cells)


def _flat_arrays(value: Any) -> Iterator[list[Any]]:
    """In the order of the text."""
    if isinstance(value, list) and {list, dict}.isdisjoint(map(type, value)):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _flat_arrays(item)


def _lines_of_flat_arrays(text: str) -> Iterator[int]:
    line, counted = 1, 0
    for match in _FLAT_ARRAY.finditer(text):
        if match[1]:
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            yield line
