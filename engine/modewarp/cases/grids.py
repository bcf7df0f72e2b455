"""The solved grids of the built-in cases and of MATPOWER cases, and copies of one joined by tie lines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, NoFlow
from ..grid import powerflow
from ..grid.network import Network, find_islands, largest_in_each
from ..grid.tables import Array, Branches, Buses, Grid, Index, Loads, Shunts, Units, sums
from .matpower import ISOLATED, PQ, REFERENCE, Case

FREQUENCY_HZ = 60.0  # A MATPOWER case does not give it.
# Stored voltages count as a solution if they balance each load bus to this share of its admittance.
# Rounding them to four decimals stays well inside it, and a flat start is far outside.
SOLVED_TOLERANCE = 1e-3
POWER_FACTOR = 0.9  # Turns a capacity in MW into a rating.
LOADING = (0.5, 0.8)  # Output over rating. A file's capacity may be zero, or a placeholder such as 9999.
MAX_ABSORBED = 0.25  # Reactive power over rating. Near 1 / xq an underexcited machine falls out of step.
MIN_MVA = 10.0  # A plant without output still needs a rating.
# In per unit on 100 MVA: about 100 km of a 500 kV line.
TIE_IMPEDANCE = 0.001 + 0.012j
# Ties land anywhere in the grid. Hundreds of them would fill the LU factors as no border does.
MOST_TIES = 30


def builtin_grid(case: dict[str, Any]) -> Grid:
    """A built-in case's grid. Its units are the rows of "generation", with their devices' ratings."""
    base, number = case["base_mva"], np.array(case["buses"])
    branch, generator, load, shunt = (columns(case[key]) for key in ("branches", "generation", "loads", "capacitors"))
    devices = [columns(case[key]) for key in ("machines", "converters") if key in case]
    rating = {bus: mva for table in devices for bus, mva in zip(table["bus"], table["mva"], strict=True)}
    at, v = positions(generator["bus"], number), np.ones(len(number))
    v[at] = generator["v"]
    regulated, slack = np.isin(number, generator["bus"]), number == case["slack"]
    buses = Buses.of(len(number), number=number, label=_labels(number), v=v, regulated=regulated, slack=slack)
    ends = positions(branch["from"], number), positions(branch["to"], number)
    loaded, shunted = positions(load["bus"], number), positions(shunt["bus"], number)
    grid = Grid(
        base,
        case["frequency_hz"],
        buses,
        _branches(
            buses, *ends, impedance=branch["r"] + 1j * branch["x"], charging=1j * branch["b"], ratio=branch["ratio"]
        ),
        Units.of(len(at), bus=at, mva=[rating[bus] for bus in generator["bus"]], power=generator["mw"] / base),
        Loads.of(len(loaded), bus=loaded, power=(load["mw"] + 1j * load["mvar"]) / base),
        Shunts.of(len(shunted), bus=shunted, id="1", admittance=1j * shunt["mvar"] / base),
    )
    return _solve(grid)


def columns(table: list[list[Any]]) -> dict[str, Any]:
    """Of a built-in case's table, whose first row is its header."""
    header, *rows = table
    return {key: np.array(column) for key, column in zip(header, zip(*rows, strict=True), strict=True)}


def positions(wanted: Any, among: Any) -> Index:
    position = {key: k for k, key in enumerate(np.asarray(among).tolist())}
    return np.array([position[key] for key in np.asarray(wanted).tolist()], dtype=np.intp)


def matpower_grid(case: Case) -> tuple[Grid, tuple[str, ...]]:
    """What is in service in the case, and warnings. The units have ratings that suit their plant's output."""
    stored = _stored_grid(case)
    running = stored.switched(stored.buses.on).units.on
    if not running.any():
        raise InputError("no generator is in service; set the status of one to 1")
    grid = stored.in_service()
    island = find_islands(grid)
    if (dead := ~np.isin(island, island[grid.units.bus])).any():
        name = grid.buses.label[np.argmax(dead)]
        raise InputError(f"{name} is cut off from every generator; connect it, or give it type 4")
    grid = powerflow.with_slacks(grid, grid.units.power.real, island)
    # A stored solution has the effect of reactive limits and remote regulation in it, and Vg does not.
    if not _is_solution(grid):
        v = grid.buses.v.copy()
        v[grid.units.bus] = case.gen["Vg"][running]
        grid = replace(grid, buses=replace(grid.buses, v=np.where(grid.buses.regulated, v, grid.buses.v)))
    grid = _solve(grid)
    units = replace(grid.units, mva=_ratings(grid, np.maximum(case.gen["Pmax"][running], 0)))
    warnings = ("DC lines are modelled as loads at their ends",) if (grid.loads.id == "DC").any() else ()
    return powerflow.with_wider_limits(replace(grid, units=units)), warnings


def plants(grid: Grid) -> Grid:
    """With the units at each bus as one, in the buses' order. A unit that is off adds nothing to its plant's rating."""
    units, bus = grid.units, np.unique(grid.units.bus)
    mva, power = (grid.at_buses(units, values)[bus] for values in (units.mva, units.power))
    whole = sums(units.bus, units.mva, len(grid.buses))[bus]
    return replace(grid, units=Units.of(len(bus), on=mva > 0, bus=bus, mva=np.where(mva > 0, mva, whole), power=power))


def joined(grid: Grid, copies: int, rng: np.random.Generator) -> Grid:
    """A chain of copies, each tied to the next at some of its buses of highest voltage.

    A tie joins a bus to its own copy, so it carries no power and the power flow stays solved.
    """
    if copies == 1:
        return grid
    kv, n, each = grid.buses.kv, len(grid.buses), range(copies)
    candidates = np.flatnonzero(kv >= np.quantile(kv, 0.9))
    count = min(len(candidates), round(n**0.5), MOST_TIES)
    tied = np.concatenate([k * n + rng.choice(candidates, count, replace=False) for k in each[:-1]])
    buses = Buses.stacked(
        [
            replace(grid.buses, label=np.char.add(grid.buses.label, f"/{k + 1}"), slack=grid.buses.slack & (k == 0))
            for k in each
        ]
    )
    own = grid.branches
    ties = _branches(buses, tied, tied + n, impedance=TIE_IMPEDANCE * grid.base_mva / 100)
    branches = Branches.stacked([*(replace(own, start=own.start + k * n, end=own.end + k * n) for k in each), ties])
    chain = replace(
        grid,
        buses=buses,
        branches=replace(branches, label=_branch_labels(buses, branches.start, branches.end, branches.circuit)),
        units=Units.stacked([replace(grid.units, bus=grid.units.bus + k * n) for k in each]),
        loads=Loads.stacked([replace(grid.loads, bus=grid.loads.bus + k * n) for k in each]),
        shunts=Shunts.stacked([replace(grid.shunts, bus=grid.shunts.bus + k * n) for k in each]),
    )
    return powerflow.with_slacks(chain, chain.units.mva)


def _stored_grid(case: Case) -> Grid:
    bus, gen, branch, dc, base = case.bus, case.gen, case.branch, case.dcline, case.base_mva
    number, kind = bus["bus_i"].astype(np.intp), bus["type"]
    buses = Buses.of(
        len(number),
        on=kind != ISOLATED,
        number=number,
        label=_labels(number),
        area=np.where(abs(bus["area"]) < 2**31, bus["area"], 0),
        kv=bus["baseKV"],
        v=bus["Vm"],
        a=np.radians(bus["Va"]),
        regulated=kind != PQ,
        slack=kind == REFERENCE,
    )
    branches = _branches(
        buses,
        positions(branch["fbus"], number),
        positions(branch["tbus"], number),
        on=branch["status"] > 0,
        impedance=branch["r"] + 1j * branch["x"],
        charging=1j * branch["b"],
        ratio=np.where(branch["ratio"] == 0, 1, branch["ratio"]) * np.exp(1j * np.radians(branch["angle"])),
    )
    at, output = positions(gen["bus"], number), gen["Pg"] + 1j * gen["Qg"]
    units = Units.of(
        len(at),
        on=gen["status"] > 0,
        bus=at,
        id=_count_from_one(at.tolist()),
        mva=np.maximum(abs(output), gen["Pmax"].clip(1, 1e5)),  # Only its share of its plant counts.
        power=output / base,
        q_min=np.where(gen["Qmin"] < np.inf, gen["Qmin"], -np.inf) / base,
        q_max=np.where(gen["Qmax"] > -np.inf, gen["Qmax"], np.inf) / base,
    )
    ends = np.array([positions(dc["fbus"], number), positions(dc["tbus"], number)])
    links = Loads.of(
        ends.size,
        on=np.tile((dc["status"] > 0) & buses.on[ends].all(axis=0), 2),
        bus=ends.ravel(),
        id="DC",
        power=np.r_[dc["Pf"] - 1j * dc["Qf"], -dc["Pt"] - 1j * dc["Qt"]] / base,
    )
    drawn, shunt, every = (
        (bus["Pd"] + 1j * bus["Qd"]) / base,
        (bus["Gs"] + 1j * bus["Bs"]) / base,
        np.arange(len(buses)),
    )
    loads = Loads.of(len(buses), bus=every, area=buses.area, power=drawn).rows(drawn != 0)
    shunts = Shunts.of(len(buses), bus=every, id="1", admittance=shunt).rows(shunt != 0)
    return Grid(base, FREQUENCY_HZ, buses, branches, units, Loads.stacked([loads, links]), shunts)


def _labels(numbers: Index) -> list[str]:
    return [f"Bus {number}" for number in numbers.tolist()]


def _branches(buses: Buses, start: Index, end: Index, **values: Any) -> Branches:
    circuit = _count_from_one(zip(np.minimum(start, end).tolist(), np.maximum(start, end).tolist(), strict=True))
    label = _branch_labels(buses, start, end, circuit)
    return Branches.of(len(start), start=start, end=end, circuit=circuit, label=label, **values)


def _branch_labels(buses: Buses, start: Index, end: Index, circuit: Sequence[str] | np.ndarray) -> np.ndarray:
    tags = [label.removeprefix("Bus ") for label in buses.label.tolist()]
    return np.array(
        [f"{tags[i]}-{tags[j]} {c}" for i, j, c in zip(start.tolist(), end.tolist(), circuit, strict=True)], str
    )


def _count_from_one(places: Iterable[Hashable]) -> list[str]:
    """IDs for elements that may share their place."""
    seen, ids = Counter[Hashable](), []
    for place in places:
        seen[place] += 1
        ids.append(str(seen[place]))
    return ids


def _is_solution(grid: Grid) -> bool:
    balanced = abs(powerflow.mismatch(grid)) <= SOLVED_TOLERANCE * abs(Network(grid).admittance().diagonal())
    return bool(np.ptp(grid.buses.a) > 0 and np.all(balanced | grid.buses.regulated))


def _solve(grid: Grid) -> Grid:
    try:
        return powerflow.solve(grid)
    except NoFlow as error:
        raise InputError(f"{error}; give a case that solves, with its solved voltages") from None


def _ratings(grid: Grid, capacity: Array) -> Array:
    """Each plant's rating, in whole multiples of its last digit for each unit, so that theirs add up to it exactly."""
    units = grid.units
    output = grid.at_buses(units, units.power) * grid.base_mva
    plant = np.clip(grid.at_buses(units, capacity) / POWER_FACTOR, abs(output) / LOADING[1], abs(output) / LOADING[0])
    plant = np.maximum(plant, np.maximum(-output.imag / MAX_ABSORBED, MIN_MVA))
    digit = np.spacing(plant)[units.bus]
    share = units.mva / grid.at_buses(units, units.mva)[units.bus]
    mva = (np.floor(plant[units.bus] * share / digit) - 2) * digit
    largest = largest_in_each(units.bus, mva)
    mva[largest] += (plant - grid.at_buses(units, mva))[units.bus[largest]]
    return mva
