"""The elements of a grid, and its operating point.

Each table has one array a column. A `bus`, `start` or `end` is a position in `Buses`. Powers and admittances are in
per unit of the grid's `base_mva`. A row that is not `on` takes no part. An outage switches rows off and keeps them, so
that all outages of a grid have tables of one size and matrices of one pattern.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Text: TypeAlias = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Table:
    on: Mask

    def __len__(self) -> int:
        return len(self.on)

    @classmethod
    def of(cls, count: int, **columns: Any) -> Self:
        """A table of `count` rows. One value fills its column, and columns that are left out have their defaults."""
        given = {"on": True, **_DEFAULTS[cls], **columns}
        kinds = {field.name: _KINDS[str(field.type)] for field in fields(cls)}
        return cls(**{key: np.broadcast_to(np.asarray(given[key], kinds[key]), count).copy() for key in given})

    @classmethod
    def stacked(cls, tables: Sequence[Self]) -> Self:
        return cls(**{f.name: np.concatenate([getattr(table, f.name) for table in tables]) for f in fields(cls)})

    def rows(self, which: Mask | Index) -> Self:
        return type(self)(**{field.name: getattr(self, field.name)[which] for field in fields(self)})


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """The voltage is `v exp(ja)`. `label` is what variables are named after, as in `v Bus 101`."""

    number: Index
    label: Text
    name: Text
    area: Index
    zone: Index
    owner: Index
    v: Array
    a: Array
    shunt: Complex
    """The admittance to ground that is part of the bus. Those that can be switched are in `Shunts`."""
    kv: Array
    regulated: Mask
    """The bus's units hold its voltage in the power flow."""
    slack: Mask
    """They hold its angle too."""
    inner: Mask
    """No bus of the source: a transformer's star point, or a unit's terminal, which has the number of its bus."""

    @cached_property
    def position(self) -> dict[int, int]:
        """Of the source's bus with each number."""
        outer = np.flatnonzero(~self.inner)
        return dict(zip(self.number[outer].tolist(), outer.tolist(), strict=True))

    def tag(self, k: int) -> str:
        """What the bus at this position is called in the name of an outage: `101`, or `101/2` in a copy of a grid."""
        return str(self.label[k]).split()[1]


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Lines and transformers: an ideal transformer `ratio : 1` at the start, and then a π section.

    As a two-port, the current into the start is `y_ss V[start] + y_se V[end]`, and so on.
    """

    start: Index
    end: Index
    circuit: Text
    label: Text
    """As in `101-102 1`. The windings of one transformer share theirs, and a part of a unit has none."""
    section_of: Text
    """The label of the line that is switched as a whole, if this is one of its sections."""
    impedance: Complex
    charging: Complex
    """The admittance to ground, half of it at each end."""
    ratio: Complex

    @cached_property
    def _series(self) -> Complex:
        return np.divide(1, self.impedance, out=np.zeros(len(self), complex), where=self.on)

    @cached_property
    def y_ee(self) -> Complex:
        return self._series + self.on * self.charging / 2

    @property
    def y_ss(self) -> Complex:
        return self.y_ee / abs(self.ratio) ** 2

    @property
    def y_se(self) -> Complex:
        return -self._series / self.ratio.conj()

    @property
    def y_es(self) -> Complex:
        return -self._series / self.ratio


@dataclass(frozen=True, eq=False)
class Units(Table):
    """The generators. `power` flows into the bus. `impedance` is the source's, in per unit of the unit's `mva`."""

    bus: Index
    id: Text
    mva: Array
    power: Complex
    impedance: Complex
    q_min: Array
    q_max: Array


@dataclass(frozen=True, eq=False)
class Loads(Table):
    """`power` is drawn at the operating point's voltage."""

    bus: Index
    id: Text
    area: Index
    zone: Index
    owner: Index
    power: Complex
    as_current: Complex
    """The part of `power` that the source gives as a constant current."""
    as_admittance: Complex
    stand_in: Mask
    """No load of the source: it stands for a device that has no model, such as the converter of a DC line."""

    def at_voltages(self, change: Array) -> Loads:
        """With each load's voltage multiplied by its `change`."""
        current, admittance = self.as_current * change, self.as_admittance * change**2
        power = self.power + (current - self.as_current) + (admittance - self.as_admittance)
        return replace(self, power=power, as_current=current, as_admittance=admittance)


@dataclass(frozen=True, eq=False)
class Shunts(Table):
    bus: Index
    id: Text
    admittance: Complex
    switched: Mask
    branch: Index
    """The branch that the shunt is part of, or -1."""


@dataclass(frozen=True, eq=False)
class Grid:
    base_mva: float
    frequency_hz: float
    buses: Buses
    branches: Branches
    units: Units
    loads: Loads
    shunts: Shunts

    @cached_property
    def unit_positions(self) -> dict[tuple[int, str], int]:
        """The row of each unit, by its bus number and ID."""
        keys = zip(self.buses.number[self.units.bus].tolist(), self.units.id.tolist(), strict=True)
        return {key: k for k, key in enumerate(keys)}

    def at_buses(self, table: Units | Loads | Shunts, values: NDArray[Any]) -> NDArray[Any]:
        """For each bus, the sum of `values` over the table's rows that are on."""
        return sums(table.bus[table.on], values[table.on], len(self.buses))

    def switched(self, buses: Mask) -> Grid:
        """With only these buses on. What is connected to another is off, and has no power."""
        branches = self.branches.on & buses[self.branches.start] & buses[self.branches.end]
        units, loads, shunts = (table.on & buses[table.bus] for table in (self.units, self.loads, self.shunts))
        parts = {key: getattr(self.loads, key) * loads for key in ("power", "as_current", "as_admittance")}
        return replace(
            self,
            buses=replace(self.buses, on=buses),
            branches=replace(self.branches, on=branches),
            units=replace(self.units, on=units, power=self.units.power * units),
            loads=replace(self.loads, on=loads, **parts),
            shunts=replace(self.shunts, on=shunts & np.append(branches, True)[self.shunts.branch]),
        )

    def in_service(self) -> Grid:
        """Without the rows that are off."""
        grid = self.switched(self.buses.on)
        bus, branch = np.cumsum(grid.buses.on) - 1, np.append(np.cumsum(grid.branches.on) - 1, -1)
        branches, shunts = grid.branches.rows(grid.branches.on), grid.shunts.rows(grid.shunts.on)
        units, loads = grid.units.rows(grid.units.on), grid.loads.rows(grid.loads.on)
        return replace(
            grid,
            buses=grid.buses.rows(grid.buses.on),
            branches=replace(branches, start=bus[branches.start], end=bus[branches.end]),
            units=replace(units, bus=bus[units.bus]),
            loads=replace(loads, bus=bus[loads.bus]),
            shunts=replace(shunts, bus=bus[shunts.bus], branch=branch[shunts.branch]),
        )


def sums(groups: Index, values: NDArray[Any], count: int) -> NDArray[Any]:
    """The sum of the real or complex `values` in each of `count` groups."""
    if np.iscomplexobj(values):
        return sums(groups, values.real, count) + 1j * sums(groups, values.imag, count)
    return np.bincount(groups, values, count).astype(float, copy=False)


_KINDS = {"Array": float, "Complex": complex, "Index": np.intp, "Mask": bool, "Text": str}
_DEFAULTS: dict[type[Table], dict[str, Any]] = {
    Buses: dict.fromkeys(("area", "zone", "owner", "a", "shunt", "kv", "regulated", "slack", "inner"), 0)
    | {"name": "", "v": 1},
    Branches: {"circuit": "", "label": "", "section_of": "", "charging": 0, "ratio": 1},
    Units: {"id": "1", "impedance": 0, "q_min": -np.inf, "q_max": np.inf},
    Loads: {"id": "1", "area": 0, "zone": 0, "owner": 0, "as_current": 0, "as_admittance": 0, "stand_in": False},
    Shunts: {"bus": 0, "id": "", "admittance": 0, "switched": False, "branch": -1},
}
