"""Read a MATPOWER case file, version 2.

A case file is a MATLAB program, and some rescale their tables after listing them. Nothing is run here, so
anything but `mpc.field = value` is refused: to skip it would give another grid than MATPOWER's.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..grid.tables import Array, Index
from ..text_file import read_text

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
# The leading columns of each table, under MATPOWER's names. A dash is a column that we do not use.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV",
    "gen": "bus Pg Qg Qmax Qmin Vg - status Pmax",
    "branch": "fbus tbus r x b - - - ratio angle status",
    "dcline": "fbus tbus status Pf Pt Qf Qt",
}

_RESAVE = "write plain tables with savecase('plain.m', loadcase(FILE)) in MATLAB or Octave"
_NUMBER = r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf|NaN|nan)"
_NUMBERS = re.compile(rf"(?:\s*{_NUMBER}(?!\S))*\s*")
# A quote straight after a value is a transpose, and starts no string.
_NOT_CODE = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*"|[%#].*|\.\.\..*\n?""")
_GAP = re.compile(r"[\s;,]*")
_HEADER = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=\s*[^\s(;,]+(?: *\( *\))?")
_FOOTER = re.compile(r"(?:(?:return|endfunction|end)\b[\s;,]*)*\Z")
_VALUE = r"\[[^][=]*\]|\{[^{}=]*\}|[^][{}=;,\n]+"


@dataclass(frozen=True, eq=False)
class Table:
    """A table's columns by name, and the line of the file on which each row starts."""

    columns: dict[str, Array]
    lines: Index

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]


@dataclass(frozen=True, eq=False)
class Case:
    """The tables in the file's own units, with the rows that are out of service."""

    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    dcline: Table


def read(path: str | os.PathLike[str]) -> Case:
    """The case in a `.m` file."""
    try:
        text = read_text(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a MATPOWER case file") from None
    return parse(text, os.fspath(path))


def parse(text: str, source: str) -> Case:
    """The case in `text`, which has `\\n` line ends. Errors name it `source`."""
    try:
        fields = _fields(_code(text))
        for name in ("baseMVA", "bus", "gen", "branch"):
            if name not in fields:
                raise InputError(f"{source}: mpc.{name} is missing; give a whole MATPOWER case file")
        line, version = fields.get("version", (0, "2"))
        if version.strip("' ") != "2":
            raise _BadLine(line, f"only version 2 of the format is read; {_RESAVE}")
        line, base = fields["baseMVA"]
        if not (re.fullmatch(_NUMBER, base) and 0 < float(base) < np.inf):
            raise _BadLine(line, f"baseMVA is {_quoted(base)}; write it as a plain positive number")
        case = Case(float(base), *(_table(name, *fields.get(name, (0, "[]"))) for name in COLUMNS))
        _check(case)
    except _BadLine as error:
        raise InputError(f"{source}, line {error.args[0]}: {error.args[1]}") from None
    return case


class _BadLine(Exception):
    """A line's number, and what is wrong with it."""


def _quoted(code: str) -> str:
    short = " ".join(code[:200].split())
    return repr(short if len(short) <= 40 else short[:37] + "...")


def _breaks(code: str) -> int:
    return code.count("\n") + code.count("\r")


def _code(text: str) -> str:
    """The text without comments, and without punctuation in strings. A continued line ends in `\\r`."""
    lines, opened = text.replace("\t", " ").split("\n"), []
    for k, line in enumerate(lines):
        mark = line.strip()
        if mark in ("%{", "#{"):
            opened.append(k + 1)
        if opened:
            lines[k] = ""
            if mark in ("%}", "#}"):
                opened.pop()
    if opened:
        raise _BadLine(opened[0], "this block comment never ends; close it with %} on a line of its own")

    def replacement(match: re.Match[str]) -> str:
        if match[0][0] in "'\"":
            return "'" + re.sub(r"\W", "_", match[0][1:-1]) + "'"
        return "\r" if match[0][0] == "." else ""

    return _NOT_CODE.sub(replacement, "\n".join(lines))


def _fields(code: str) -> dict[str, tuple[int, str]]:
    """Each field's line and the code of its value."""

    def skip(position: int) -> int:
        gap = _GAP.match(code, position)
        return gap.end() if gap else position

    position, struct = skip(0), "mpc"
    if header := _HEADER.match(code, position):
        position, struct = skip(header.end()), header[1]
    assignment = re.compile(rf"{struct}\.([\w.]+)[ \r]*=[ \r]*+({_VALUE})[^\S\n]*(?:[;,\n]|\Z)")
    fields: dict[str, tuple[int, str]] = {}
    line, counted = 1, 0
    while not _FOOTER.match(code, position):
        match = assignment.match(code, position)
        start = match.start(2) if match else position
        line, counted = line + _breaks(code[counted:start]), start
        if not match:
            _refuse(line, code[position:])
        if match[1] in fields:
            raise _BadLine(line, f"{match[1]} was already set on line {fields[match[1]][0]}; keep only one")
        fields[match[1]] = line, match[2].strip()
        position = skip(match.end())
    return fields


def _refuse(line: int, rest: str) -> NoReturn:
    statement = _quoted(rest.partition("\n")[0])
    if re.match(r"[\w.]+\s*=\s*(?:\[[^]=]*|\{[^}=]*)(?:=|\Z)", rest):
        raise _BadLine(line, f"{statement} is never closed; check that the file is whole")
    raise _BadLine(line, f"{statement} is not a plain field of a case, and code is not run; {_RESAVE}")


def _rows(line: int, body: str) -> Iterator[tuple[int, str]]:
    for text in body.split("\n"):
        for row in text.split(";"):
            if row.strip():
                yield line, row
            line += row.count("\r")
        line += 1


def _numbers(line: int, row: str) -> list[str]:
    if "," in row:
        if re.search(r"\d,\d", row) and re.search(r"\d\s+[-+.\d]", row):
            raise _BadLine(line, "a comma stands inside a number; write decimal points, and no grouping")
        if re.search(r"(?:^|,)\s*,", row):
            raise _BadLine(line, "a value is missing before a comma; fill it in")
        row = row.replace(",", " ")
    words = row.split()
    if not _NUMBERS.fullmatch(row):
        word = next(word for word in words if not re.fullmatch(_NUMBER, word))
        raise _BadLine(line, f"{_quoted(word)} is not a plain number; correct it, or {_RESAVE}")
    return words


def _table(name: str, line: int, value: str) -> Table:
    if not value.startswith("["):
        raise _BadLine(line, f"{name} is {_quoted(value)}, not a table in brackets; {_RESAVE}")
    header, width = COLUMNS[name].split(), 0
    lines: list[int] = []
    values: list[float] = []
    for at, row in _rows(line, value[1:-1]):
        words = _numbers(at, row)
        width = width or len(words)
        if len(words) != width:
            raise _BadLine(at, f"{len(words)} values, but {width} on line {lines[0]}; give each row of {name} as many")
        if width < len(header):
            raise _BadLine(at, f"a row of {name} has {width} values; give its columns up to {header[-1]}")
        lines.append(at)
        values.extend(map(float, words[: len(header)]))
    if not lines and name in ("bus", "gen"):
        raise _BadLine(line, f"{name} is empty; give it at least one row")
    columns = zip(header, np.reshape(values, (-1, len(header))).T, strict=True)
    return Table({key: column for key, column in columns if key != "-"}, np.array(lines, dtype=np.intp))


def _check(case: Case) -> None:
    def require(table: Table, column: str, good: Any, remedy: str) -> None:
        if not good.all():
            k = np.argmin(good)
            raise _BadLine(table.lines[k], f"{column} is {table[column][k]:.15g}; {remedy}")

    bus, gen, branch = case.bus, case.gen, case.branch
    for table in (bus, gen, branch, case.dcline):
        for key, column in table.columns.items():
            if key not in ("area", "Qmax", "Qmin"):  # Anything there stands for none.
                require(table, key, ~np.isnan(column) if key == "Pmax" else np.isfinite(column), "give a number")
    number = bus["bus_i"]
    whole = (number >= 1) & (number < 2.0**53) & (number % 1 == 0)
    require(bus, "bus_i", whole, "number the buses with positive integers")
    first = np.isin(np.arange(len(number)), np.unique(number, return_index=True)[1])
    require(bus, "bus_i", first, "an earlier bus has that number, so give this one another")
    require(bus, "type", np.isin(bus["type"], (PQ, PV, REFERENCE, ISOLATED)), "give 1, 2, 3 or 4")
    require(bus, "Vm", (bus["Vm"] > 0) | (bus["type"] == ISOLATED), "give a positive voltage, in per unit")
    require(gen, "Vg", (gen["Vg"] > 0) | (gen["status"] <= 0), "give a positive voltage, in per unit")
    for table in (gen, branch, case.dcline):
        for key in sorted(table.columns.keys() & {"bus", "fbus", "tbus"}):
            require(table, key, np.isin(table[key], number), "no bus has that number, so add or correct it")
    require(branch, "status", np.isin(branch["status"], (0, 1)), "give 1 for in service, or 0")
    solid = (branch["r"] != 0) | (branch["x"] != 0) | (branch["status"] == 0)
    require(branch, "x", solid, "so is r, so give the branch an impedance or merge its buses")
