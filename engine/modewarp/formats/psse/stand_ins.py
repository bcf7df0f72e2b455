"""Loads that stand in for the devices that we have no model of: DC lines, FACTS and GNE devices, induction machines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import placed
from ...grid.powerflow import mismatch
from ...grid.tables import Complex, Grid, Loads, Mask, sums
from .elements import find_buses, find_leaders, in_service
from .layouts import SECTIONS, RawFile
from .records import Section

# A bus is balanced if no more than this share of its admittances is left over. Rounded voltages stay well inside it.
BALANCED = 1e-3
# Mvar for each MW of a line-commutated converter and of a motor, where no stored solution shows it.
_MVAR_PER_MW = 0.5

Terminals = tuple[str, Section, str, Mask, Complex]


def with_stand_ins(raw: RawFile, grid: Grid, solved: bool) -> tuple[Grid, list[str]]:
    """The grid with a load at each terminal of such a device, and a doubt about them.

    In a `solved` case they draw what is left over at their bus, and else roughly what the device is scheduled to.
    """
    kinds, tables, first = [], [], None
    for kind, section, field, on, power in _terminals(raw):
        bus = find_buses(grid.buses, section.rows(on), field)
        live = grid.buses.on[bus]
        columns = {"bus": bus, "area": grid.buses.area[bus], "power": power[on] / raw.mva}
        tables.append(Loads.of(len(bus), id="", stand_in=True, **columns).rows(live))
        kinds += [kind] * live.sum()
        first = first or (section.rows(on).lines[int(np.argmax(live))] if live.any() else None)
    if not kinds:
        return grid, []
    loads = Loads.stacked(tables)
    left, shown = _left_over(grid, loads)
    shown &= solved
    loads = replace(loads, power=loads.power + left * shown)
    parts = []
    for kind in dict.fromkeys(kinds):
        power = loads.power[np.array(kinds) == kind] * raw.mva
        mw = max(power.real.clip(min=0).sum(), -power.real.clip(max=0).sum())
        parts.append(f"{SECTIONS[kind]} ({mw:,.0f} MW, {abs(power.imag).sum():,.0f} Mvar)")
    source = "the stored solution's" if shown.all() else "about their scheduled"
    doubt = f"{', '.join(parts)} have no model, and are replaced by loads with {source} power"
    return replace(grid, loads=Loads.stacked([grid.loads, loads])), [placed(raw.path, doubt, first)]


def _left_over(grid: Grid, loads: Loads) -> tuple[Complex, Mask]:
    """Each one's share of what it leaves over at the stored voltages, and whether those balance the buses around it."""
    node, n, branches = find_leaders(grid), len(grid.buses), grid.branches.rows(grid.branches.on)
    mine, start, end = node[loads.bus], node[branches.start], node[branches.end]
    left = sums(node, mismatch(grid), n) - sums(mine, loads.power, n)
    size = abs(branches.y_se) * (start != end)
    wrong = abs(left) > BALANCED * (sums(start, size, n) + sums(end, size, n))
    wrong[mine] = False
    beside_wrong = sums(start, wrong[end], n) + sums(end, wrong[start], n) > 0
    return left[mine] / np.bincount(mine)[mine], ~beside_wrong[mine]


def _terminals(raw: RawFile) -> Iterator[Terminals]:
    """The kind, the records and their field with the bus, which are in service, and the power that they draw in MVA."""
    lines = raw["twotermdc"]
    mode, setting = lines.numbers("mdc"), abs(lines.numbers("setvl"))
    mw = np.where(mode == 2, setting * lines.numbers("vschd") / 1000, setting)  # In mode 2, the setting is in A.
    yield "twotermdc", raw["rectifier"], "ipr", mode != 0, mw * (1 + 1j * _MVAR_PER_MW)
    yield "twotermdc", raw["inverter"], "ipi", mode != 0, mw * (-1 + 1j * _MVAR_PER_MW)

    ends = raw["converter1"], raw["converter2"]
    types = [end.numbers(f"type{k}") for k, end in enumerate(ends, 1)]
    fed = [end.numbers(f"dcset{k}") * (types[k - 1] == 2) for k, end in enumerate(ends, 1)]
    for k, end in enumerate(ends):
        yield "vscdc", end, f"ibus{k + 1}", in_service(raw["vscdc"], "mdc") & (types[k] != 0), fed[1 - k] - fed[k] + 0j

    grids, converters = raw["ntermdc"], raw["ntermdcconv"]
    running = np.isin(converters.texts("name"), grids.texts("name")[grids.numbers("mdc") != 0])
    yield "ntermdc", converters, "ib", running, np.zeros(len(converters), complex)

    facts = raw["facts"]
    mode, series = facts.numbers("mode", 1), facts.numbers("jbus") != 0
    passed = facts.complexes("pdes", "qdes") * series
    yield "facts", facts, "ibus", mode != 0, passed
    yield "facts", facts, "jbus", (mode != 0) & series, -passed

    devices = raw["gne"]
    for field in ("bus1", "bus2"):
        yield (
            "gne",
            devices,
            field,
            in_service(devices) & (devices.numbers(field) != 0),
            np.zeros(len(devices), complex),
        )

    machines = raw["indmach"]
    mw = machines.numbers("pset")
    yield "indmach", machines, "ibus", in_service(machines), mw + 1j * _MVAR_PER_MW * abs(mw)
