"""A model whose matrices are one file each, in one folder, with an optional `names.txt`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

from ...errors import FileError, blaming, placed
from ...matrices import Facts, Matrices
from ...text_file import TextFile, beside, folder_name
from .matrix_roles import ROLES, block_names, mass_names, partner_names, read_pencil
from .model_choice import choose
from .named_array import Variable
from .ports import find_ports

NAMES = "names.txt"


def stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz").removesuffix(".GZ")).stem


def first_with_role(files: Sequence[Path]) -> list[Path]:
    return [file for file in files if stem(file).lower() in ROLES][:1]


def related(path: Path, files: Sequence[Path]) -> list[Path]:
    """The files of the model that `path` belongs to."""
    name = stem(path)
    if name.lower() in ROLES:
        feedthrough = "d" * ({"b", "c"} <= {stem(file).lower() for file in files})
        return [file for file in files if stem(file).lower() in ROLES | {"b", "c", "m", *feedthrough}]
    for blocks in (block_names(stem(file)).values() for file in files):
        if name in blocks:
            return [file for file in files if stem(file) in blocks]
    name = next((stem(file) for file in files if name in partner_names(stem(file))), name)
    return [file for file in files if stem(file) in (name, *partner_names(name))]


def read_files(path: Path, files: Sequence[Path], variable: Callable[[Path], Variable], matrix: str | None) -> Matrices:
    """The model that `path`, a folder or one of `files`, stands for. `variable` opens a file."""
    folder = path if path.is_dir() else path.parent
    start, stems = [path] if path in files else first_with_role(files), [stem(file) for file in files]
    if matrix is not None:
        start = [file for file in files if matrix in (file.name, stem(file))][:1]
        matrix = stem(start[0]) if start else matrix
    if start:
        files = related(start[0], files)
    place = path if list(files) == [path] else folder
    with blaming(place):
        chosen = choose([variable(file) for file in files], matrix)
        J, E = read_pencil(chosen.layout, chosen.notes)
        unread = [name for name in stems if name not in map(stem, files)]
        for name in mass_names(chosen.layout["J"].name, unread) if E is None else ():
            chosen.notes.append(f"{name} was ignored; if it multiplies z', name the two files A and E")
        facts = Facts(ports=find_ports(chosen.scopes[0], chosen.layout, J.shape[0], chosen.notes))
        warnings = [placed(place, note) for note in chosen.notes]
        names = _names(beside(folder / NAMES, NAMES), J.shape[0], warnings)
        return Matrices(J, E, names, title=chosen.label or folder_name(folder / NAMES), warnings=warnings, facts=facts)


def _names(path: Path | None, n: int, warnings: list[str]) -> list[str] | None:
    if path is None:
        return None
    file, names, count = TextFile(path), [], 0
    for _, line in file:
        name = line.strip()
        count += bool(name)
        if name and count <= n:
            in_quotes = len(name) > 1 and name[0] == name[-1] == '"'
            names.append(name[1:-1].replace('""', '"') if in_quotes else name)
    if count != n:
        raise FileError(path, f"{count} names for {n} variables; give one name a line, and no heading")
    warnings += file.warnings
    return names
