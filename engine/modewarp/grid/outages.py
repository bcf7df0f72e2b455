"""Outages of a grid's elements, and the operating point after one.

Loads keep their power. Units keep their output, and their terminal voltage within their reactive limits. Taps and
shunts stay. The largest island is kept, and its units share the generation or load that was lost by their ratings. The
slack takes the change in losses.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import InputError, NoFlow, listing, quoted
from ..matrices import Lost
from . import powerflow
from .network import find_islands, largest_in_each
from .tables import Grid, Index, Mask, sums

KINDS = ("branches", "units", "all")


class Trip(NamedTuple):
    """These rows of one of the grid's tables are switched off."""

    table: Literal["buses", "branches", "units", "loads", "shunts"]
    rows: tuple[int, ...]


class Change(NamedTuple):
    """The MW of these units or loads, or the Mvar of these shunts, are multiplied by `factor` and raised by `amount`.

    Loads keep their power factor.
    """

    table: Literal["units", "loads", "shunts"]
    rows: tuple[int, ...]
    factor: float = 1.0
    amount: float = 0.0


@dataclass(frozen=True)
class Outage:
    """What happens together. `problem` says why it cannot be applied, if a file asks for what the grid lacks."""

    name: str
    actions: tuple[Trip | Change, ...] = ()
    problem: str = ""


def list_outages(grid: Grid, which: str = "branches") -> list[Outage]:
    """Of each branch in service, of each unit, or of both. A transformer with three windings is one branch."""
    if which not in KINDS:
        raise InputError(f"no outages are called {quoted(which)}; give {', '.join(KINDS)} or a .con file")
    branches = branch_outages(grid, grid.branches.on) if which != "units" else []
    return branches + (unit_outages(grid, grid.units.on) if which != "branches" else [])


def branch_outages(grid: Grid, chosen: Mask) -> list[Outage]:
    """If a file gives two branches one label, the second is named with `#2` after it."""
    branches, found = grid.branches, dict[str, dict[int, list[int]]]()
    labels, ends, starred = branches.label.tolist(), branches.end.tolist(), grid.buses.inner[branches.end].tolist()
    for k in np.flatnonzero(branches.on & (branches.label != "")).tolist():
        found.setdefault(labels[k], {}).setdefault(~ends[k] if starred[k] else k, []).append(k)
    return [
        Outage(f"branch {label}{f' #{copy + 1}' if copy else ''}", (Trip("branches", tuple(rows)),))
        for label, copies in found.items()
        for copy, rows in enumerate(copies.values())
        if any(chosen[k] for k in rows)
    ]


def unit_outages(grid: Grid, chosen: Mask) -> list[Outage]:
    units = grid.units
    return [
        Outage(f"unit {grid.buses.tag(units.bus[k])} {units.id[k]}", (Trip("units", (k,)),))
        for k in np.flatnonzero(chosen & units.on).tolist()
    ]


def find_outage(outages: Sequence[Outage], name: str) -> Outage:
    """The one with this name. Letter case and the order of the buses do not matter, and an ID of 1 is optional."""
    for outage in outages:
        if outage.name == name:
            return outage
    wanted = _plain_name(name)
    names = {_plain_name(outage.name): outage for outage in reversed(outages)}
    for candidate in (wanted, f"{wanted} 1"):
        if candidate in names:
            return names[candidate]
    near = [key for key in reversed(names) if key.startswith(f"{wanted} ")] or difflib.get_close_matches(wanted, names)
    if near:
        hint = f"did you mean {listing((quoted(names[key].name) for key in near), 3)}?"
    else:
        hint = f"the names are like {listing((quoted(outage.name) for outage in outages[:1]), 1)}"
    raise InputError(f"no outage is named {quoted(name)}; {hint if outages else 'the case has none'}")


def apply_outage(grid: Grid, outage: Outage) -> tuple[Grid, Lost]:
    """The solved grid after the outage, with the same rows, and what was lost. Raises NoFlow."""
    if outage.problem:
        raise InputError(outage.problem)
    after = grid
    for action in outage.actions:
        after = _trip(after, action) if isinstance(action, Trip) else _change(after, action)
    after = after.switched(after.buses.on)
    pieces = find_islands(after)
    island = pieces if np.ptp(pieces) == 0 else find_islands(grid)
    after = after.switched(_largest_pieces(after, pieces, island))
    gone = np.flatnonzero(grid.buses.on & ~after.buses.on & ~grid.buses.inner)
    lost = Lost(
        tuple(int(tag) if (tag := grid.buses.tag(k)).isdecimal() else tag for k in gone),
        float(grid.units.power.real[grid.units.on & ~after.units.on].sum() * grid.base_mva),
        float(grid.loads.power.real[grid.loads.on & ~after.loads.on].sum() * grid.base_mva),
    )
    if not after.units.on.any():
        raise NoFlow("no generator is left in the largest island", lost.buses, lost.mw)
    changed = [row for action in outage.actions if action.table == "units" for row in action.rows]
    after = powerflow.with_slacks(_rebalance(grid, after, island, changed), grid.units.mva, pieces)
    try:
        return powerflow.solve(after, limits=True, loads_keep_power=True), lost
    except NoFlow as error:
        raise NoFlow(str(error), lost.buses, lost.mw) from None


def _plain_name(name: str) -> str:
    name = re.sub(r"\s*-\s*", "-", " ".join(name.lower().split()))
    if match := re.fullmatch(r"(?:branch|line) (\S+-\S+)(.*)", name):
        return f"branch {'-'.join(sorted(match[1].split('-')))}{match[2]}"
    return name


def _trip(grid: Grid, action: Trip) -> Grid:
    table = getattr(grid, action.table)
    columns = {"on": table.on.copy()}
    columns["on"][list(action.rows)] = False
    return _with_columns(grid, action.table, columns)


def _change(grid: Grid, action: Change) -> Grid:
    """The rows share the change by their present size, or evenly if they have none."""
    table, rows = getattr(grid, action.table), list(action.rows)
    name, direction = ("admittance", 1j) if action.table == "shunts" else ("power", 1)
    values = getattr(table, name)
    size = (values / direction).real
    total = size[rows].sum()
    wanted = total * action.factor + action.amount / grid.base_mva
    factor, added = np.ones(len(table)), np.zeros(len(table))
    factor[rows], added[rows] = (wanted / total, 0) if total else (action.factor, wanted / len(rows))
    if action.table == "loads":
        columns = {key: getattr(table, key) * factor for key in (name, "as_current", "as_admittance")}
    else:
        columns = {name: values + direction * size * (factor - 1)}
    return _with_columns(grid, action.table, columns | {name: columns[name] + direction * added})


def _with_columns(grid: Grid, name: str, columns: dict[str, Any]) -> Grid:
    table: dict[str, Any] = {name: replace(getattr(grid, name), **columns)}
    return replace(grid, **table)


def _largest_pieces(grid: Grid, pieces: Index, island: Index) -> Mask:
    """The buses of the piece that is kept of each former island: that with the most buses, and then the most MVA.

    An island whose largest piece has no unit is lost whole.
    """
    buses, n = grid.buses, len(grid.buses)
    mva = sums(pieces, grid.at_buses(grid.units, grid.units.mva), n)
    size = sums(pieces, buses.on & ~buses.inner, n) + mva / (1 + mva.max())
    kept = np.zeros(n, bool)
    kept[pieces[largest_in_each(island, size[pieces])]] = True
    return buses.on & (kept & (mva > 0))[pieces]


def _rebalance(before: Grid, after: Grid, island: Index, changed: list[int]) -> Grid:
    """In each island, the units make up for the net power that was lost, except for those that the outage sets."""

    def surplus(grid: Grid) -> np.ndarray:
        net = grid.at_buses(grid.units, grid.units.power.real) - grid.at_buses(grid.loads, grid.loads.power.real)
        return sums(island, net, len(island))

    units, own = after.units, island[after.units.bus]
    weight = units.mva * units.on
    weight[changed] = 0
    together = sums(own, weight, len(island))[own]
    power = units.power + (surplus(before) - surplus(after))[own] * weight / np.where(together > 0, together, 1)
    return replace(after, units=replace(units, power=power))
