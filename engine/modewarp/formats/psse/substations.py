"""The node-breaker data of substations. We solve the buses, so it matters only where open switches split one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...grid.tables import Index
from .elements import in_service
from .layouts import RawFile
from .records import Section


def doubts_of_split_buses(raw: RawFile) -> list[str]:
    """A doubt if equipment at one bus is connected to nodes that no closed switches join."""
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
    used = np.unique(find(terminals, "inode"))
    numbers, counts = np.unique(np.unique(np.c_[bus[used], part[used]], axis=0)[:, 0], return_counts=True)
    split = np.isin(bus, numbers[counts > 1])
    note = "open switches in substations split buses that are solved as whole here"
    return [nodes.about(split, note)] if split.any() else []
