"""The values of a power flow that can be changed, under the names that ANDES gives them.

A name is a value's key, its kind and its place among those of that kind in the file, with the rows that are out of
service: `x Line 3`, `p0 PQ 1`, `b Shunt 2`, `v0 PV 2`. The generators, `PV` and `Slack`, are counted together.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...grid.tables import Array, Complex, Grid, Shunts
from .elements import at_least_a_jumper

Columns = dict[str, dict[str, Array]]

# Release 0.2.0 lists these too. They change nothing.
_IDLE = {
    "PQ": {"vmax": 1.2, "vmin": 0.8},
    "PV": {"vmax": 1.4, "vmin": 0.6, "wmod": 0.0},
    "Line": {"rate_a": 0.0, "rate_b": 0.0, "rate_c": 0.0},
    "Shunt": {},
}


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a power flow is solved from: every row of the file with its stored values, and more about each unit."""

    grid: Grid
    solved: bool
    """Whether the stored values are meant as a solution, and are no flat start."""
    set_point: Array
    step_up: Complex
    step_up_ratio: Array
    p_min: Array
    p_max: Array
    limits: bool = False
    """Whether the reactive limits are enforced. A stored solution has their effect in it already."""


def list_parameters(schedule: Schedule) -> dict[str, float]:
    grid, found = schedule.grid, {}
    at_slack = grid.buses.slack[grid.units.bus]
    for kind, columns in _columns(schedule).items():
        for key, values in columns.items():
            for k, value in enumerate(values.tolist()):
                if (slack := kind == "PV" and at_slack[k]) or key != "a0":
                    found[f"{key} {'Slack' if slack else kind} {k + 1}"] = value
    return found


def change_parameters(schedule: Schedule, changes: Mapping[str, float]) -> Schedule:
    """The same object if none of the names is ours."""
    columns, changed = _columns(schedule), False
    units = schedule.grid.units
    for name, value in changes.items():
        key, kind, place = (*name.split(" ", 2), "", "")[:3]
        column = columns.get("PV" if kind == "Slack" else kind, {}).get(key, np.zeros(0))
        if place.isdecimal() and 0 < int(place) <= len(column):
            if key in ("Sn", "tap", "v0") and not value > 0:
                raise InputError(f"{name} is {value:g}; give a positive value")
            k, changed = int(place) - 1, True
            # A plant has one voltage.
            column[units.bus == units.bus[k] if key in ("v0", "a0") and units.on[k] else k] = value
    return _from_columns(schedule, columns) if changed else schedule


def _columns(schedule: Schedule) -> Columns:
    grid = schedule.grid
    units, branches = grid.units, grid.branches
    load, shunt = grid.loads.power[~grid.loads.stand_in], grid.shunts.admittance[grid.shunts.admittance != 0]
    none = np.zeros(len(branches))
    columns = {
        "PQ": {"p0": load.real, "q0": load.imag},
        "PV": {"Sn": units.mva, "p0": units.power.real, "q0": units.power.imag, "v0": schedule.set_point}
        | {"pmax": schedule.p_max, "pmin": schedule.p_min, "qmax": units.q_max, "qmin": units.q_min}
        | {"ra": units.impedance.real, "xs": units.impedance.imag, "a0": grid.buses.a[units.bus]},
        "Line": {"Sn": none + grid.base_mva, "r": branches.impedance.real, "x": branches.impedance.imag}
        | {"g": branches.charging.real, "b": branches.charging.imag, "g1": none, "b1": none, "g2": none, "b2": none}
        | {"tap": abs(branches.ratio), "phi": np.angle(branches.ratio)},
        "Shunt": {"Sn": np.full(len(shunt), grid.base_mva), "g": shunt.real, "b": shunt.imag},
    }
    for kind, own in columns.items():
        count = len(next(iter(own.values())))
        columns[kind] = {key: np.full(count, values, float) for key, values in (own | _IDLE[kind]).items()}
    return columns


def _from_columns(schedule: Schedule, columns: Columns) -> Schedule:
    grid = schedule.grid
    load, unit, line, shunt = (columns[kind] for kind in ("PQ", "PV", "Line", "Shunt"))
    a, power, admittance = grid.buses.a.copy(), grid.loads.power.copy(), grid.shunts.admittance.copy()
    a[grid.units.bus[grid.units.on]] = unit["a0"][grid.units.on]
    power[~grid.loads.stand_in] = load["p0"] + 1j * load["q0"]
    admittance[admittance != 0] = (shunt["g"] + 1j * shunt["b"]) * shunt["Sn"] / grid.base_mva
    rating = line["Sn"] / grid.base_mva
    branches = replace(
        grid.branches,
        impedance=at_least_a_jumper((line["r"] + 1j * line["x"]) / rating),
        charging=(line["g"] + 1j * line["b"]) * rating,
        ratio=line["tap"] * np.exp(1j * line["phi"]),
    )
    ends = [
        Shunts.of(len(bus), bus=bus, admittance=y * rating, branch=np.arange(len(bus))).rows(y != 0)
        for bus, y in ((branches.start, line["g1"] + 1j * line["b1"]), (branches.end, line["g2"] + 1j * line["b2"]))
    ]
    units = replace(grid.units, mva=unit["Sn"], power=unit["p0"] + 1j * unit["q0"], q_min=unit["qmin"])
    changed = replace(
        grid,
        buses=replace(grid.buses, a=a),
        branches=branches,
        units=replace(units, q_max=unit["qmax"], impedance=unit["ra"] + 1j * unit["xs"]),
        loads=replace(grid.loads, power=power),
        shunts=Shunts.stacked([replace(grid.shunts, admittance=admittance), *ends]),
    )
    return replace(schedule, grid=changed, set_point=unit["v0"])
