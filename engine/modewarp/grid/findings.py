"""What the devices report at an equilibrium, as a list of cut paths and as warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ..errors import listing
from ..matrices import Cut, Place
from .device import Device, Family
from .tables import Grid
from .wiring import Board, Finding

# A file gives limits and powers to three or four digits. A unit that passes its limit by less, in per unit, is on it.
ON_THE_LIMIT = 1e-3


def places_of(grid: Grid, device: Device | None = None) -> list[Place]:
    """Of a device's units, or else of the buses."""
    buses = grid.buses
    table = None if device is None else grid.loads if device.kind.family is Family.LOAD else grid.units
    at = slice(None) if device is None or table is None else table.bus[device.units]
    numbers, names, areas = (column[at].tolist() for column in (buses.number, buses.name, buses.area))
    ids = [None] * len(numbers) if device is None or table is None else table.id[device.units].tolist()
    return [
        Place(number, name or None, unit, area or None)
        for number, name, unit, area in zip(numbers, names, ids, areas, strict=True)
    ]


def list_cuts(board: Board) -> tuple[Cut, ...]:
    """Each limit that binds and each dead band that cuts a path, those that are passed furthest first."""
    cuts = []
    for finding in (*board.limits, *board.dead_bands):
        device, places = finding.device, places_of(board.grid, finding.device)
        for k, size in zip(finding.at.tolist(), finding.sizes.tolist(), strict=True):
            line = None if device.lines is None else int(device.lines[k])
            cuts.append(Cut(device.labels[k], finding.what, size, line, places[k]))
    return tuple(sorted(cuts, key=lambda cut: -cut.beyond))


def tell_cuts(cuts: Sequence[Cut]) -> tuple[list[str], list[str]]:
    """A doubt for the units that start beyond a limit, and a warning for the other paths that are cut."""
    beyond = [cut for cut in cuts if cut.beyond > ON_THE_LIMIT]
    resting = cuts[len(beyond) :]
    doubts, warnings = [], []
    if beyond:
        worst = beyond[0]
        line = "" if worst.line is None else f", line {worst.line}"
        doubts.append(
            f"the case is off its equilibrium by {worst.beyond:.3g} pu, at {worst.what} of {worst.device} "
            f"(bus {worst.place.bus}, unit {worst.place.unit}{line}): the power flow puts {_devices(beyond)} beyond a "
            f"limit ({_by_kind(beyond)}), which is taken to bind there; widen those limits, or change the dispatch"
        )
    if resting:
        warnings.append(
            f"a limit or a dead band cuts a path in {_devices(resting)} ({_by_kind(resting)}); "
            '--json lists them under "cuts"'
        )
    return doubts, warnings


def share_beyond_limits(board: Board) -> float:
    """The percentage of the online MVA whose units start beyond a limit."""
    units = board.grid.units
    beyond = {k for each in board.limits for k in each.device.units[each.at[each.sizes > ON_THE_LIMIT]].tolist()}
    return float(100 * units.mva[list(beyond)].sum() / units.mva[units.on].sum())


def tell_oddities(board: Board) -> list[str]:
    """One warning for all of them."""
    texts = [tell_units(board.grid, finding) for finding in board.oddities]
    return [f"check these records. {'. '.join(texts)}"] if texts else []


def list_findings(findings: Iterable[Finding]) -> list[str]:
    """A sentence for each unit."""
    return [f"{finding.device.labels[k]}: {finding.what}" for finding in findings for k in finding.at.tolist()]


def tell_units(grid: Grid, finding: Finding) -> str:
    """The finding at the first of its units."""
    k = int(finding.at[0])
    place, others = places_of(grid, finding.device)[k], len(finding.at) - 1
    where = f"{finding.device.labels[k]} at bus {place.bus}, unit {place.unit}" + (f" and {others} more" * bool(others))
    return f"{where}: {finding.what}"


def _devices(cuts: Iterable[Cut]) -> str:
    count = len({cut.device for cut in cuts})
    return f"{count} device{'s' * (count > 1)}"


def _by_kind(cuts: Iterable[Cut]) -> str:
    counts = Counter(f"{cut.what} of {cut.device.split()[0]}" for cut in cuts)
    return listing((f"{what}: {count}" for what, count in counts.most_common()), most=4)
