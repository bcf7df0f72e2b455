"""An account of a `.dyr` file: which records are not in the model as given, and how much of the grid that is."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from ...errors import listing, placed
from ...grid.device import Family
from ...grid.tables import Grid, Index
from ...matrices import Records
from .dynamics import Entry, Fate
from .records import about


def count_records(entries: Sequence[Entry]) -> Records:
    return Records(len(entries), sum(entry.fate.as_given for entry in entries))


def tell_doubts(entries: Sequence[Entry], netted: Index, grid: Grid) -> list[tuple[float, str]]:
    """Each with the percentage of the online MVA that it concerns. `netted` are the generators that have no model."""
    total, doubts = grid.units.mva.sum(), list[tuple[float, str]]()

    def share(some: Sequence[Entry]) -> float:
        units = {row for entry in some if not entry.is_load for row in entry.rows}
        return float(100 * grid.units.mva[list(units)].sum() / total)

    def by_kind(some: Sequence[Entry]) -> str:
        kinds = defaultdict[tuple[str, str], list[Entry]](list)
        for entry in some:
            kinds[entry.name, entry.reason or entry.fate.value].append(entry)
        return "; ".join(
            f"{len(own)} {name}"
            + (f" ({share(own):.3g} %)" if share(own) else "")
            + f", from line {own[0].record.line}: {why}"
            for (name, why), own in sorted(kinds.items(), key=lambda item: -share(item[1]))
        )

    left_out = [entry for entry in entries if not entry.fate.as_given and not entry.active]
    approximated = [entry for entry in entries if entry.fate is Fate.APPROXIMATED]
    for some, verb in ((left_out, "left out"), (approximated, "approximated")):
        if some:
            size = f", at units with {share(some):.3g} % of the online MVA" if share(some) else ""
            text = f"{len(some):,} of {len(entries):,} records {'are' if len(some) > 1 else 'is'} {verb}{size}: "
            doubts.append((share(some), placed(some[0].record.path, text + by_kind(some))))
    if len(netted):
        part = float(100 * grid.units.mva[netted].sum() / total)
        buses = listing(dict.fromkeys(map(str, grid.buses.number[grid.units.bus[netted]])))
        units = f"{len(netted):,} generator{'s' * (len(netted) > 1)} with {part:.3g} % of the online MVA"
        doubts.append((part, f"{units} and no dynamic model became negative load, at bus {buses}"))
    return doubts


def tell_why_none(entries: Sequence[Entry]) -> str:
    """The cause and the remedy, for a file that gives no generator a model."""
    for entry in entries:
        if entry.fate is Fate.UNKNOWN and entry.rows:
            unknown = listing(dict.fromkeys(entry.name for entry in entries if entry.fate is Fate.UNKNOWN))
            return f"modewarp lacks {unknown}; use GENROU, GENSAL or GENCLS"
        if entry.fate in (Fate.REFUSED, Fate.NO_UNIT) and entry.kind and entry.kind.family is Family.SOURCE:
            cause = entry.reason or entry.fate.value
            return f"of the {entry.name} on line {entry.record.line}, {cause}; correct it, or give this case's own file"
    return "add GENROU, GENSAL or GENCLS records"


def tell_warnings(entries: Sequence[Entry]) -> list[str]:
    """Of the records that PSS/E leaves idle too. Those of units that are out of service need no word."""
    warnings = []
    if idle := [entry for entry in entries if entry.fate in (Fate.NO_UNIT, Fate.IDLE, Fate.RELAY)]:
        causes = defaultdict[Fate, list[Entry]](list)
        for entry in idle:
            causes[entry.fate].append(entry)
        parts = (
            f"{len(own):,} {listing(dict.fromkeys(entry.name for entry in own), 4)}, "
            f"from line {own[0].record.line}: {fate.value}"
            for fate, own in causes.items()
        )
        how_many = f"{len(idle):,} records are" if idle[1:] else "1 record is"
        warnings.append(placed(idle[0].record.path, f"{how_many} idle, as in PSS/E: {'; '.join(parts)}"))
    if not entries[-1].record.closed:
        warnings.append(about([entries[-1].record], "the last record has no closing /; check that the file is whole"))
    return warnings
