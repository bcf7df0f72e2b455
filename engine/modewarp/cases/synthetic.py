"""Synthetic models: the network and power flow of a MATPOWER case, with devices drawn at random."""

from __future__ import annotations

import importlib
import os
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import numpy as np

from ..errors import InputError, NoFlow
from ..formats.psse import read_con
from ..grid.case import Case
from ..grid.device import Device, Kind
from ..grid.devices import simple
from ..grid.tables import Grid, Index
from ..size_limits import MAX_VARIABLES
from . import matpower
from .grids import joined, matpower_grid, plants

Ranges = dict[str, tuple[float, float]]

# Each parameter is uniform in its range, in seconds or in per unit of the plant's rating.
MACHINE: Ranges = {
    "H": (3, 7),
    "D": (1, 4),
    "xd": (1.6, 2.0),
    "xq": (1.4, 1.6),
    "x1d": (0.22, 0.35),
    "x1q": (0.4, 0.6),
    "T1d0": (5, 9),
    "T1q0": (0.4, 1.0),
}
EXCITER: Ranges = {"Tr": (0.01, 0.03), "Tc": (1, 2), "Tb": (8, 12), "Ka": (80, 160), "Ta": (0.015, 0.05)}
STABILISER: Ranges = {
    "Ks": (1, 4),
    "Tw": (5, 10),
    "T1": (0.15, 0.3),
    "T2": (0.03, 0.06),
    "T3": (0.15, 0.3),
    "T4": (0.03, 0.06),
}
GOVERNOR: Ranges = {"R": (0.04, 0.06), "T1": (0.3, 0.6), "T2": (1.8, 2.6), "T3": (6, 9)}
CONVERTER: Ranges = {
    "Tp": (0.002, 0.004),
    "Kp": (30, 50),
    "Ki": (300, 600),
    "Tf": (0.1, 0.2),
    "R": (0.04, 0.06),
    "Tv": (0.02, 0.05),
    "Kv": (1, 2),
    "Ti": (0.01, 0.03),
}
CONVERTER_SHARE = 0.3  # Of the smaller half of the plants.
_STATES_OF_A_PLANT = 12


@dataclass(frozen=True, eq=False)
class SyntheticCase(Case):
    """The generators at a bus make one plant. A parameter is named as in a built-in case: `Ks G101 stabiliser`."""

    def _as_modelled(self, grid: Grid) -> Grid:
        return plants(grid)


def build(path: str | os.PathLike[str], *, seed: int = 0, copies: int = 1) -> SyntheticCase:
    """A synthetic case on the grid of a MATPOWER case file. The same arguments give the same case.

    With `copies` above 1, that many copies of the grid, each with its own devices, are joined by tie lines.
    """
    for name, value, least in (("seed", seed, 0), ("copies", copies, 1)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} is {value!r}; give a whole number from {least} up")
    case = matpower.read(path)
    try:
        grid, warnings = matpower_grid(case)
    except (InputError, NoFlow) as error:
        raise InputError(f"{path}: {error}") from None
    if int(copies) * (2 * len(grid.buses) + _STATES_OF_A_PLANT * len(plants(grid).units)) > MAX_VARIABLES:
        raise InputError(f"{copies} copies may pass the limit of {MAX_VARIABLES:,} variables; ask for fewer")
    rng = np.random.default_rng(seed)
    grid = joined(grid, copies, rng)
    title = f"synthetic {Path(path).stem}" + (f" x{copies}" if copies > 1 else "")
    source = f"synthetic devices (seed {seed}, copies {copies}) on the grid of {Path(path).name}"
    return SyntheticCase(grid, _devices(plants(grid), rng), title, source, warnings, read_outages=read_con)


def _devices(grid: Grid, rng: np.random.Generator) -> tuple[Device, ...]:
    def draw(kind: Kind, units: Index, ranges: Ranges, prefix: str = "G") -> Device:
        labels = [prefix + label.removeprefix("Bus ") for label in grid.buses.label[grid.units.bus[units]].tolist()]
        values = {name: rng.uniform(low, high, len(units)) for name, (low, high) in ranges.items()}
        return Device(kind, units, labels, {name: values.get(name, np.zeros(len(units))) for name in kind.fields})

    mva, loads = grid.units.mva, np.arange(len(grid.loads))
    # Only the smaller plants, so that machines hold the voltage that the PLLs follow.
    converter = (rng.random(len(mva)) < CONVERTER_SHARE) & (mva < np.median(mva))
    machines = np.flatnonzero(~converter)
    return (
        Device(simple.load, loads, [""] * len(loads), {"exponent": np.full(len(loads), 2.0)}),
        draw(simple.machine, machines, MACHINE),
        draw(simple.exciter, machines, EXCITER),
        # On a machine that draws power, a stabiliser's torque has the wrong sign.
        draw(simple.stabiliser, machines[grid.units.power.real[machines] > 0], STABILISER),
        draw(simple.governor, machines, GOVERNOR),
        draw(simple.converter, np.flatnonzero(converter), CONVERTER, "DER"),
    )


def __getattr__(name: str) -> object:
    """The manual of release 0.1.0 imports `from_matpower` from here. It makes a Model, so it lives a layer up."""
    if name == "from_matpower":
        return importlib.import_module("modewarp.model.loading").from_matpower
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
