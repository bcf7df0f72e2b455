"""A folder of Matrix Market files, with an optional `names.txt`.

`scipy.io.mmread` allocates whatever a header claims, knows no byte-order mark, and in some versions reads
`1,5` as 1 and `1D3` as 1. So the files are read here.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..errors import AGAIN, FileError, blaming, quoted
from ..matrices import Matrices
from ..size_limits import check_shape
from ..text_file import TextFile, files_in, head_text
from . import stored_facts
from .parsing.triplets import fields, read_table, records
from .variables.matrix_files import NAMES, first_with_role, read_files, related, stem
from .variables.matrix_roles import ROLES
from .variables.named_array import Variable
from .variables.ports import port_variables

SUFFIX = ""
OPTIONS = ("matrix",)

_FILE_NAME = re.compile(r"(.+)\.mtx(?:\.gz)?", re.IGNORECASE)
_BANNER = re.compile(r"%+\s*MatrixMarket\b", re.IGNORECASE)
# A comment of ours, with the title and the warnings.
_LABELS = "% modewarp "
# The model's facts follow in comments that are short enough for other programs, which take 1,024 characters a line.
_FACTS, _FACTS_A_LINE = "% modewarp-facts ", 1000
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def recognises(path: Path, head: bytes) -> bool:
    return bool(_FILE_NAME.fullmatch(path.name) or _BANNER.match(head_text(head))) or (
        path.name.lower() == NAMES and bool(_files(path.parent))
    )


def models_in(folder: Path) -> list[Path]:
    files = _files(folder)
    return first_with_role(files) or [folder] * bool(files)


def read(path: Path, matrix: str | None = None) -> Matrices:
    """The model in a folder, or in the folder of one of its files."""
    files = _files(path if path.is_dir() else path.parent)
    if path.is_file() and path.name.lower() != NAMES:
        files = list(dict.fromkeys([*files, path]))
        # A lone file of these is as often a stiffness or an admittance matrix, so it is not taken on trust.
        if matrix is None and stem(path).lower() not in ROLES and len(related(path, files)) == 1:
            raise FileError(
                path,
                "the file's name does not say which matrix it is; name a state matrix A.mtx, "
                f"and a pencil A.mtx and E.mtx, or give --matrix {stem(path)}",
            )
    warnings: list[str] = []
    headers: list[_Header] = []

    def variable(file: Path) -> Variable:
        header = _header(file)
        headers.append(header)
        return Variable(stem(file), "matrix", header.shape, cache(partial(_matrix, file, header, warnings)))

    found = read_files(path, files, variable, matrix)
    title, saved = next((header.labels for header in headers if header.labels), (found.title, []))
    facts = stored_facts.decode(
        next((header.facts for header in headers if header.facts), None), saved, found.facts.ports
    )
    return replace(found, title=title, warnings=[*saved, *warnings, *found.warnings], facts=facts)


def write(model: Matrices, folder: Path) -> None:
    folder.mkdir()
    for name, stored in {"A": model.J, "E": model.E, **port_variables(model.facts.ports)}.items():
        matrix = stored.tocoo()
        with (folder / f"{name}.mtx").open("w", encoding="ascii") as file:
            file.write("%%MatrixMarket matrix coordinate real general\n")
            if name == "A":
                file.write(f"{_LABELS}{json.dumps({'title': model.title, 'warnings': model.warnings})}\n")
                facts = stored_facts.encode(model.facts)
                file.writelines(
                    f"{_FACTS}{facts[k : k + _FACTS_A_LINE]}\n" for k in range(0, len(facts), _FACTS_A_LINE)
                )
            file.write(f"{matrix.shape[0]} {matrix.shape[1]} {matrix.nnz}\n")
            entries = zip(matrix.row + 1, matrix.col + 1, map(float, matrix.data), strict=True)
            file.writelines(f"{row} {column} {value!r}\n" for row, column, value in entries)
    with (folder / NAMES).open("w", encoding="utf-8") as file:
        for name in model.names or ():
            bare = name and name == name.strip() and name[0] not in '"\ufeff'
            file.write(f"{name}\n" if bare else '"' + name.replace('"', '""') + '"\n')


@dataclass(frozen=True)
class _Header:
    dense: bool
    complex: bool
    mirror: int
    shape: tuple[int, int]
    entries: int
    line: int
    labels: tuple[str, list[str]] | None
    facts: str


def _files(folder: Path) -> list[Path]:
    return [path for path in files_in(folder) if _FILE_NAME.fullmatch(path.name)]


def _header(path: Path) -> _Header:
    lines = iter(TextFile(path))
    dense, is_complex, mirror = _banner(path, lines)
    labels, facts = None, []
    for number, line in lines:
        if line.startswith(_LABELS):
            labels = _labels(line) or labels
        elif line.startswith(_FACTS):
            facts.append(line.removeprefix(_FACTS).strip())
        for _, found in records([(number, line)]):
            if len(found) != 3 - dense or not all(re.fullmatch("[0-9]{1,30}", field) for field in found):
                layout = "rows columns" if dense else "rows columns entries"
                raise FileError(path, f"expected '{layout}' but found {quoted(line)}; correct the line", number)
            rows, columns = int(found[0]), int(found[1])
            if mirror and rows != columns:
                raise FileError(path, f"a symmetric matrix cannot be {rows}×{columns}; declare it general", number)
            stored = rows * (rows + mirror) // 2 if mirror else rows * columns
            entries = stored if dense else int(found[2])
            with blaming(path):
                check_shape(f"the matrix on line {number}", (rows, columns), dense=dense, entries=entries)
            return _Header(dense, is_complex, mirror, (rows, columns), entries, number, labels, "".join(facts))
    raise FileError(path, f"the file ends before the matrix's size; {AGAIN}")


def _banner(path: Path, lines: Iterator[tuple[int, str]]) -> tuple[bool, bool, int]:
    """Whether the matrix is dense, whether it is complex, and the sign of its mirrored half."""
    usual = "'%%MatrixMarket matrix coordinate real general'"
    for number, line in lines:
        if match := _BANNER.match(line.strip()):
            words = " ".join(fields(line.strip()[match.end() :].lower())).split()
            if "pattern" in words:
                raise FileError(path, "a pattern matrix has no values; export it as real", number)
            if (
                len(words) != 4
                or words[0] != "matrix"
                or words[1] not in ("coordinate", "array")
                or words[2] not in ("real", "double", "integer", "complex")
                or words[3] not in _MIRROR
            ):
                raise FileError(path, f"unknown kind of matrix {quoted(line, 70)}; write such as {usual}", number)
            return words[1] == "array", words[2] == "complex", _MIRROR[words[3]]
        if line.strip()[:1].isdigit():
            break
    raise FileError(path, f"the file is empty or has no Matrix Market header; begin it with {usual}", 1)


def _labels(line: str) -> tuple[str, list[str]] | None:
    try:
        labels = json.loads(line.removeprefix(_LABELS))
        return str(labels["title"]), [str(warning) for warning in labels["warnings"]]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None  # Someone's own comment.


def _matrix(path: Path, header: _Header, warnings: list[str]) -> sp.coo_array:
    file = TextFile(path)
    layout = ("" if header.dense else "row column ") + ("real imaginary" if header.complex else "value")
    table = read_table(file, records(line for line in file if line[0] > header.line), layout, header.entries)
    if len(table.values) < header.entries:
        problem = f"declares {header.entries:,} entries but the file ends after {len(table.values):,}; {AGAIN}"
        raise FileError(path, problem, header.line)
    warnings += table.warnings
    values = table.values[:, -1 - header.complex]
    if header.complex and table.values[:, -1].any():
        line = int(table.lines[np.argmax(table.values[:, -1] != 0)])
        raise FileError(path, "the entry is complex; export the real Jacobian", line)
    if not header.dense:
        rows, columns = (table.indices(k, header.shape[k], f"the size on line {header.line}") for k in (0, 1))
    elif header.mirror:
        columns, rows = np.triu_indices(header.shape[0], int(header.mirror < 0))
    else:
        columns, rows = np.divmod(np.arange(len(values)), max(header.shape[0], 1))
    if header.mirror:
        off = rows != columns
        if ((rows < columns).any() and (rows > columns).any()) or (header.mirror < 0 and values[~off].any()):
            raise FileError(path, "declared symmetric but holds more than one triangle; declare it general", 1)
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, header.mirror * values[off]]
    return sp.coo_array((values, (rows, columns)), shape=header.shape)
