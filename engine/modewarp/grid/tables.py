"""What is in service in a grid, and its operating point.

Each table has one array a column. A `bus`, `start` or `end` is a position in `Buses`. Powers and admittances are in
per unit of the grid's `base_mva`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Index: TypeAlias = NDArray[np.intp]
Text: TypeAlias = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Buses:
    """The voltage is `v exp(ja)`. `label` is what variables are named after, as in `v Bus 101`."""

    number: Index
    label: Text
    name: Text
    area: Index
    v: Array
    a: Array
    shunt: Complex


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines and transformers as two-ports: the current into the start is `y_ss V[start] + y_se V[end]`, and so on."""

    start: Index
    end: Index
    circuit: Text
    y_ss: Complex
    y_se: Complex
    y_es: Complex
    y_ee: Complex


@dataclass(frozen=True, eq=False)
class Units:
    """The generators. `power` flows into the bus. `impedance` is the source's, in per unit of the unit's `mva`."""

    bus: Index
    id: Text
    mva: Array
    power: Complex
    impedance: Complex


@dataclass(frozen=True, eq=False)
class Loads:
    """`power` is drawn at the operating point's voltage."""

    bus: Index
    id: Text
    area: Index
    zone: Index
    owner: Index
    power: Complex


@dataclass(frozen=True, eq=False)
class Grid:
    base_mva: float
    frequency_hz: float
    buses: Buses
    branches: Branches
    units: Units
    loads: Loads
