"""A PSS/E power flow as a solved grid, with an account of where it may differ from PSS/E's."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import FileError, InputError, NoFlow, listing, placed
from ...grid import powerflow
from ...grid.network import find_islands
from ...grid.tables import Array, Branches, Buses, Grid, Shunts, sums
from . import elements
from .layouts import RawFile
from .parameters import Schedule, change_parameters, list_parameters
from .raw import read_raw
from .rawx import read_rawx
from .stand_ins import with_stand_ins
from .substations import doubts_of_split_buses
from .transformers import read_transformers, with_balanced_star_points

DEFAULT_FREQUENCY_HZ = 60.0
# In Mvar: the tolerance of PSS/E's own test for a reactive limit.
AT_LIMIT = 0.1
# In per unit. Files give four or five decimals of a voltage.
SAME_SET_POINT = 1e-4
# Up to the first gap, in per unit, our solution is the stored one. Beyond the second, it is in doubt.
SAME_SOLUTION, OTHER_SOLUTION = 1e-3, 5e-3


@dataclass(frozen=True, eq=False)
class PowerFlowCase:
    """`grid` has what is in service, solved. `idle` has the bus and ID of each other generator in the file.

    Each of the `doubts` says why the grid may not be the one that the file means, and by how much.
    """

    grid: Grid
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    idle: frozenset[tuple[int, str]]
    schedule: Schedule

    def parameters(self) -> dict[str, float]:
        """The values that `changed` takes, under names such as `x Line 3`, `p0 PQ 1` and `v0 PV 2`."""
        return list_parameters(self.schedule)

    def changed(self, changes: Mapping[str, float]) -> Grid:
        """The grid with these values, solved again, with the same rows. Other names are passed over."""
        schedule = change_parameters(self.schedule, changes)
        if schedule is self.schedule:
            return self.grid
        try:
            return _with_terminals(_solve(schedule), schedule)
        except NoFlow as error:
            raise InputError(f"with the changed values, {error}; change them less") from None


def read_grid(path: str | os.PathLike[str], frequency_hz: float | None = None) -> PowerFlowCase:
    """The case in a `.raw` or `.rawx` file. The frequency is for a file that stores none."""
    path = Path(path)
    raw = read_rawx(path) if ".rawx" in path.name.lower() else read_raw(path)
    warnings, doubts = list[str](), list[str]()
    stored = _stored_grid(raw, _frequency(raw, frequency_hz, warnings))
    stored = with_balanced_star_points(_energised(raw, stored, warnings, doubts))
    solved = _has_solution(stored.buses)
    if solved:  # Plants that are joined with no impedance cannot each hold a voltage, and keep their stored shares.
        leads = elements.find_leaders(stored) == np.arange(len(stored.buses))
        regulated = stored.buses.regulated & leads | stored.buses.slack
        stored = replace(stored, buses=replace(stored.buses, regulated=regulated))
    stored, replaced = with_stand_ins(raw, stored, solved)
    doubts += replaced + doubts_of_split_buses(raw, stored)
    generators = raw["generator"]
    schedule = Schedule(
        stored,
        solved,
        set_point=_set_points(raw, stored, solved, warnings, doubts),
        step_up=generators.complexes("rt", "xt"),
        step_up_ratio=np.where((ratio := generators.numbers("gtap")) > 0, ratio, 1),
        p_min=generators.numbers("pb", -9999) / raw.mva,
        p_max=generators.numbers("pt", 9999) / raw.mva,
    )
    schedule, grid = _operating_point(path, schedule, doubts)
    off = stored.units.rows(~stored.units.on)
    idle = frozenset(zip(stored.buses.number[off.bus].tolist(), off.id.tolist(), strict=True))
    return PowerFlowCase(_with_terminals(grid, schedule), tuple(warnings), tuple(doubts), idle, schedule)


def _frequency(raw: RawFile, given: float | None, warnings: list[str]) -> float:
    if not raw.frequency_hz and not given:
        note = f"the file stores no frequency, so it is taken as {DEFAULT_FREQUENCY_HZ:g} Hz; give it with --frequency"
        warnings.append(placed(raw.path, note))
    return raw.frequency_hz or given or DEFAULT_FREQUENCY_HZ


def _stored_grid(raw: RawFile, frequency_hz: float) -> Grid:
    buses = elements.read_buses(raw)
    loads, fixed = elements.read_loads(raw, buses), elements.read_fixed_shunts(raw, buses)
    units = elements.read_units(raw, buses)
    lines, line_ends = elements.read_lines(raw, buses)
    transformers, cores, stars = read_transformers(raw, buses, len(lines))
    shunts = Shunts.stacked([fixed, line_ends, cores, elements.read_switched_shunts(raw, buses)])
    buses = Buses.stacked([buses, stars])
    branches = elements.with_sections(raw, Branches.stacked([lines, transformers]), buses)
    return Grid(raw.mva, frequency_hz, buses, branches, units, loads, shunts)


def _energised(raw: RawFile, grid: Grid, warnings: list[str], doubts: list[str]) -> Grid:
    """With everything off that PSS/E leaves idle or that no generator feeds, and with a slack in each island."""
    buses, units, generators = grid.buses, grid.units, raw["generator"]
    at_load_bus = units.on & buses.on[units.bus] & ~buses.regulated[units.bus]
    if at_load_bus.any():
        warnings.append(generators.about(at_load_bus, "generators at a bus of type 1 are out of service, as in PSS/E"))
    grid = replace(grid, units=replace(units, on=units.on & ~at_load_bus))
    live = grid.switched(buses.on)
    if not buses.slack[units.bus[live.units.on]].any():
        problem = "no generator is in service at a swing bus; give a generator's bus the type 3"
        raise FileError(raw.path, problem, generators.lines[0] if len(generators) else None)
    island = find_islands(live)
    fed = buses.on & np.isin(island, island[units.bus[live.units.on]])
    dark = buses.on & ~fed & ~buses.inner
    if dark.any():
        mw = live.at_buses(live.loads, live.loads.power.real)[dark].sum() * raw.mva
        note = f"buses that no generator feeds are left out, with {mw:,.4g} MW of load"
        (doubts if mw else warnings).append(raw["bus"].about(dark[: len(raw["bus"])], note))
    live = powerflow.with_slacks(live.switched(fed), units.mva, island)
    if (chosen := live.buses.slack & ~buses.slack).any():
        note = "islands with no swing bus, which PSS/E does not solve, have one at their largest plant"
        warnings.append(raw["bus"].about(chosen[: len(raw["bus"])], note))
    # What is off keeps its values, as parameters.
    return replace(live, units=replace(units, on=live.units.on), loads=replace(grid.loads, on=live.loads.on))


def _has_solution(buses: Buses) -> bool:
    """A flat start has no angle but 0 and those of the swing buses."""
    return not np.isin(buses.a[buses.on & ~buses.inner], [0, *buses.a[buses.slack]]).all()


def _set_points(raw: RawFile, grid: Grid, solved: bool, warnings: list[str], doubts: list[str]) -> Array:
    """The voltage that each unit holds at its bus: the VS of the first that is in service there.

    A plant that a stored solution shows at a reactive limit, or that regulates another bus, holds its stored voltage.
    """
    section, buses, units = raw["generator"], grid.buses, grid.units
    scheduled, target = section.numbers("vs", 1), section.numbers("ireg")
    section.require("vs", (scheduled > 0) | ~units.on, "give a positive voltage")
    remote = (target != 0) & (target != buses.number[units.bus])
    room = np.minimum(units.q_max - units.power.imag, units.power.imag - units.q_min) * raw.mva >= AT_LIMIT
    limited = (grid.at_buses(units, room) == 0) & ~buses.slack
    keeps = solved & (limited | (grid.at_buses(units, remote) > 0))
    held, running = buses.v.copy(), np.flatnonzero(units.on)[::-1]
    held[units.bus[running]] = scheduled[running]
    moved = units.on & (keeps & (abs(held - buses.v) > SAME_SET_POINT))[units.bus]
    if moved.any():
        note = "generators at a reactive limit or with remote control hold their stored voltage and not VS"
        warnings.append(section.about(moved, note))
    if not solved and (remote := remote & units.on).any():
        note = f"with no stored solution, {units.mva[remote].sum():,.0f} MVA of generators that regulate another bus"
        doubts.append(section.about(remote, f"{note} (IREG) hold their own instead"))
    return np.where(units.on, np.where(keeps, buses.v, held)[units.bus], scheduled)


def _operating_point(path: Path, schedule: Schedule, doubts: list[str]) -> tuple[Schedule, Grid]:
    """The stored solution to rounding, if there is one and it holds. Else the solution within the reactive limits."""
    stored, solved = schedule.grid.buses.rows(schedule.grid.buses.on), schedule.solved

    def gaps(grid: Grid) -> Array:
        return abs(grid.buses.v * np.exp(1j * (grid.buses.a - stored.a)) - stored.v) * ~stored.inner * solved

    try:
        grid = _solve(schedule)
    except NoFlow as error:
        cause = f": {_imbalance(schedule.grid)}" if solved else ""
        raise FileError(path, f"{error}{cause}; give a case that solves, with its solved voltages") from None
    if not solved or gaps(grid).max() > SAME_SOLUTION:
        try:
            within = replace(schedule, limits=True)
            schedule, grid = within, _solve(within)
        except NoFlow:
            units = grid.units
            beyond = abs(units.power.imag - units.power.imag.clip(units.q_min, units.q_max)).sum() * grid.base_mva
            note = f"the power flow has no solution within the reactive limits, and is {beyond:,.0f} Mvar beyond them"
            doubts.append(placed(path, note))
    gap = gaps(grid)
    if gap.max() > OTHER_SOLUTION:
        worst = stored.number[np.argsort(-gap)[: min(3, (gap > OTHER_SOLUTION).sum())]]
        note = f"the solved voltages differ from the stored ones by up to {gap.max():.2g} pu"
        doubts.append(placed(path, f"{note}, most at bus {listing(map(str, worst))}: {_imbalance(schedule.grid)}"))
    return schedule, grid


def _imbalance(stored: Grid) -> str:
    """Where the stored solution does not fit the stored data. That is where to look for an edit."""
    buses = stored.buses
    left = sums(elements.find_leaders(stored), powerflow.mismatch(stored), len(buses)) * stored.base_mva
    left = left.real * ~buses.slack + 1j * left.imag * ~buses.regulated
    k = int(abs(left).argmax())
    if abs(left[k]) < 1:
        return "the generators' VS or reactive limits are not those of the stored solution"
    size = f"{abs(left[k].real):,.0f} MW and {abs(left[k].imag):,.0f} Mvar"
    return f"the stored values are {size} off a balance at bus {stored.buses.number[k]}, as after an edit"


def _solve(schedule: Schedule) -> Grid:
    grid = schedule.grid
    buses, units, loads = grid.buses, grid.units, grid.loads
    v = buses.v.copy()
    v[units.bus[units.on]] = schedule.set_point[units.on]
    grid = powerflow.with_wider_limits(grid) if schedule.limits and schedule.solved else grid
    leader = elements.find_leaders(grid)
    start = replace(buses, v=v[leader], a=buses.a[leader])
    moved = replace(grid, buses=start, loads=loads.at_voltages((start.v / buses.v)[loads.bus]))
    return powerflow.solve(moved.in_service(), limits=schedule.limits)


def _with_terminals(grid: Grid, schedule: Schedule) -> Grid:
    """A unit whose record has a step-up transformer (RT, XT, GTAP) moves behind it, to a bus of its own.

    PSS/E's power flow has such a unit's power at the transformer's high side, and its dynamics at the terminal.
    """
    on = schedule.grid.units.on
    moved = np.flatnonzero(schedule.step_up[on])
    if not len(moved):
        return powerflow.with_wider_limits(grid)
    buses, units = grid.buses, grid.units
    hosts, bus, power = buses.rows(units.bus[moved]), units.bus.copy(), units.power.copy()
    impedance = elements.at_least_a_jumper(schedule.step_up[on][moved] * grid.base_mva / units.mva[moved])
    ratio = schedule.step_up_ratio[on][moved]
    current = (power[moved] * ratio / hosts.v).conj()
    voltage = np.asarray(hosts.v / ratio + impedance * current, complex)
    bus[moved], power[moved] = len(buses) + np.arange(len(moved)), voltage * current.conj()
    terminals = replace(
        hosts,
        label=np.array([f"{label} terminal {name}" for label, name in zip(hosts.label, units.id[moved], strict=True)]),
        v=abs(voltage),
        a=hosts.a + np.angle(voltage),
        slack=np.zeros(len(moved), bool),
        inner=np.ones(len(moved), bool),
    )
    heirs = np.unique(units.bus[moved], return_index=True)[1]
    terminals.slack[heirs] = hosts.slack[heirs] & ~np.isin(units.bus[moved][heirs], bus)
    links = Branches.of(len(moved), start=units.bus[moved], end=bus[moved], impedance=impedance, ratio=ratio)
    used = power.imag - units.power.imag
    grid = replace(
        grid,
        buses=Buses.stacked([buses, terminals]),
        branches=Branches.stacked([grid.branches, links]),
        units=replace(units, bus=bus, power=power, q_min=units.q_min + used, q_max=units.q_max + used),
    )
    return powerflow.with_wider_limits(powerflow.with_slacks(grid, units.mva))
