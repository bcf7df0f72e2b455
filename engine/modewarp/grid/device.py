"""How a model of a device is declared, and the units of a grid that have it."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from .tables import Index


class Family(IntEnum):
    """What a device is to its unit, the generator or load that it belongs to, which has at most one of each.

    A device comes after those that it drives. The equilibrium is found in this order,
    from the network outwards, and commands flow in the opposite one.
    """

    LOAD = 0
    SOURCE = 1
    EXCITER = 2
    COMPENSATOR = 3
    STABILISER = 4
    GOVERNOR = 5
    DISPATCH = 6
    DRIVE_TRAIN = 7
    ELECTRICAL_CONTROL = 8
    TORQUE_CONTROL = 9
    AERODYNAMICS = 10
    PITCH_CONTROL = 11
    PLANT_CONTROL = 12
    SITE_CONTROL = 13
    """It belongs to a bus, and is filed under one of the units whose plant controls name that bus as their SITE."""


@dataclass(frozen=True)
class Kind:
    """A model: the fields of its record, and its block diagram `draw(d, p)` over a `Diagram` and those values."""

    name: str
    family: Family
    fields: tuple[str, ...]
    draw: Callable[[Any, Any], None]
    marks: str
    """For each field: `#` for a flag or a bus number, `$` for an ID, `+` for a parameter that PSS/E needs above 0, and
    a blank for any other parameter."""
    source: str
    checked: str
    aliases: tuple[str, ...]

    def marked(self, marks: str) -> list[str]:
        return [name for name, mark in zip(self.fields, self.marks, strict=True) if mark in marks]

    def __reduce__(self) -> tuple[Any, ...]:
        """A kind has taken the name of its function, so that is how a worker process finds it."""
        return _declared, (self.draw.__module__, self.draw.__name__)


def _declared(module: str, name: str) -> Kind:
    kind: Kind = getattr(importlib.import_module(module), name)
    return kind


def device(
    family: Family, fields: str, *, source: str = "", checked: str = "nothing", aliases: str = ""
) -> Callable[[Any], Kind]:
    """Declares a model, named as the function that draws it.

    `fields` lists the record's values in their order, each after its mark if it has one, as in `#MODE KA +TE`.
    `source` says where the diagram is published, and `checked` what it has been compared with. `aliases` are other
    names of the same record, such as that of its USRMDL form.
    """
    names = tuple(word.lstrip("#$+") for word in fields.split())
    marks = "".join(word[0] if word[0] in "#$+" else " " for word in fields.split())
    return lambda draw: Kind(draw.__name__, family, names, draw, marks, source, checked, tuple(aliases.split()))


@dataclass(frozen=True, eq=False)
class Device:
    """All units that have one kind of model, with an array for each field.

    `units` are positions in the grid's units, or in its loads for a load. `lines` are those of the records in their
    file. A variable or a parameter is named after its unit's label, as in `omega GENROU 21`.
    """

    kind: Kind
    units: Index
    labels: Sequence[str]
    values: Mapping[str, Any]
    lines: Index | None = None
    other_labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For the variables and parameters that have labels of their own."""

    def labels_of(self, name: str) -> Sequence[str]:
        return self.other_labels.get(name, self.labels)
