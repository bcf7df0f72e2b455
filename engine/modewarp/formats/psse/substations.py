"""The node-breaker data of substations. We solve the buses, so it matters only where open switches split one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...grid.tables import Grid, Index, Mask
from .elements import in_service
from .layouts import RawFile
from .records import Section


def doubts_of_split_buses(raw: RawFile, grid: Grid) -> list[str]:
    """A doubt if equipment in service at one bus is connected to nodes that no closed switches join."""
    nodes, switches, terminals = raw["subnode"], raw["subswd"], raw["subterm"]
    closed = in_service(switches)
    if closed.all():
        return []

    def keys(section: Section, field: str) -> list[tuple[int, int]]:
        return list(zip(section.wholes("isub").tolist(), section.wholes(field).tolist(), strict=True))

    position = {key: k for k, key in enumerate(keys(nodes, "inode"))}

    def find(section: Section, field: str) -> Index:
        found = np.array([position.get(key, -1) for key in keys(section, field)], np.intp)
        section.require(field, found >= 0, "the substation has no such node, so add it or correct the record")
        return found

    ends = find(switches, "inode")[closed], find(switches, "jnode")[closed]
    links = sp.csr_matrix((np.ones(closed.sum()), ends), shape=(len(nodes), len(nodes)))
    part, bus = connected_components(links, directed=False)[1], nodes.wholes("ibus")
    used = np.unique(find(terminals, "inode")[_running(terminals, grid)])
    numbers, counts = np.unique(np.unique(np.c_[bus[used], part[used]], axis=0)[:, 0], return_counts=True)
    split = np.isin(bus, numbers[counts > 1])
    note = "open switches in substations split buses that are solved as whole here"
    return [nodes.about(split, note)] if split.any() else []


def _running(terminals: Section, grid: Grid) -> Mask:
    """The terminals of equipment that is in service. The switches of any other are usually open."""
    number, units, loads, shunts = grid.buses.number, grid.units, grid.loads, grid.shunts
    running = set[tuple[str, frozenset[str], str]]()
    for kind, table, chosen in (
        ("M", units, True),
        ("L", loads, True),
        ("F", shunts, ~shunts.switched),
        ("S", shunts, shunts.switched),
    ):
        running |= {
            (kind, frozenset([str(number[table.bus[k]])]), table.id[k]) for k in np.flatnonzero(table.on & chosen)
        }
    for label in grid.branches.label[grid.branches.on].tolist():
        ends, _, circuit = label.partition(" ")
        running |= {(kind, frozenset(ends.split("-")), circuit) for kind in "B23"}
    kinds = terminals.ids("type")
    buses = np.column_stack([terminals.wholes(name) for name in ("ibus", "jbus", "kbus")]).tolist()
    named = zip(kinds, (frozenset(str(bus) for bus in own if bus) for own in buses), terminals.ids("eqid"), strict=True)
    return np.array([key in running for key in named], bool) | ~np.isin(kinds, list("MLFSB23"))
