"""Where the models of a screening come from: the outages of one case, or exports that are ready made."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from ..cases import BUILTIN
from ..errors import FileError, InputError, blaming
from ..formats.folders import WHOLE, list_models
from ..formats.registry import READABLE
from ..model.dae import Model
from ..model.outages import apply_outage
from ..text_file import files_in


@dataclass(frozen=True)
class Item:
    """One row's work. `record` is what its source needs, and `stamp` changes whenever the model would."""

    name: str
    record: Any
    stamp: str


class Source(Protocol):
    def make_model(self, record: Any) -> Model: ...

    def fingerprint(self) -> str:
        """Equal for two sources only if the same record gives the same model."""


@dataclass(frozen=True)
class Case:
    """A record is one of the case's outages, or None for the case as it is."""

    model: Model

    def make_model(self, record: Any) -> Model:
        return self.model if record is None else apply_outage(self.model, record)

    def fingerprint(self) -> str:
        """The matrices do not show all that an outage depends on, such as a reactive limit."""
        return self.model.sha256 + hashlib.sha256(pickle.dumps(self.model.tunable)).hexdigest()


@dataclass(frozen=True)
class Exports:
    """A record is a model, or a path that `read` loads when its turn has come."""

    read: Callable[[str], Model]

    def make_model(self, record: Model | str) -> Model:
        return record if isinstance(record, Model) else self.read(record)

    def fingerprint(self) -> str:
        return "exports"


@dataclass(frozen=True)
class Cases:
    source: Source
    items: Sequence[Item]

    @property
    def intact(self) -> list[Item]:
        """The case with no outage, if the items are outages."""
        return [Item("none", None, "")] if isinstance(self.source, Case) else []


def list_exports(given: Sequence[Model | str | os.PathLike[str]]) -> list[Item]:
    """A folder that is not itself an export stands for those in it."""

    @cache
    def stamp_all(folder: Path, ending: str) -> str:
        return stamp_files(file for file in files_in(folder) if ending in ("", file.suffix))

    def stamp(path: Path) -> str:
        """A file that is no model by itself goes with others of its ending."""
        if path.is_dir():
            return stamp_all(path, "")
        return stamp_files([path]) if path.suffix.lower() in (*WHOLE, ".npz") else stamp_all(path.parent, path.suffix)

    items = []
    for entry in given:
        if isinstance(entry, Model):
            items.append(Item(entry.title, entry, entry.sha256))
        elif not isinstance(entry, str | os.PathLike):
            raise InputError(f"a model is a {type(entry).__name__}; give a path, or make one with modewarp.load")
        elif isinstance(entry, str) and entry in BUILTIN:
            items.append(Item(entry, entry, entry))
        else:
            with blaming(Path(entry)):
                items += [Item(str(path), str(path), stamp(path)) for path in _paths_in(Path(entry))]
    return items


def _paths_in(path: Path) -> Iterator[Path]:
    if not path.exists():
        raise FileError(path, "no such file or folder; check the path")
    if not path.is_dir():
        yield path
        return
    found = list(list_models(path))
    if not found:
        raise FileError(path, f"the folder holds no model; give {READABLE}")
    yield from found


def stamp_files(files: Iterable[Path]) -> str:
    """A hash of their names, sizes and times."""
    stats = [(file.name, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files if file.exists()]
    return hashlib.sha256(ascii(stats).encode()).hexdigest()
