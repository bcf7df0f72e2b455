"""The bus and the unit of each device of an ANDES case."""

from __future__ import annotations

import numbers
from collections import Counter
from typing import Any, TypeAlias

from ...matrices import Place
from .case_data import LINKS, CaseData, Row, is_given
from .equations import active_models
from .services import addresses

# A device's group and its idx there.
Key: TypeAlias = tuple[str, Any]
# A device is where the first of these that it has is.
OWNERS = ("gen", "syn", "avr", "reg", "ree", "rego", "rea", "rep", "dev", "pq", "bus", "bus1")


def find_places(case: CaseData) -> dict[Key, Place]:
    """A unit's ID is its generator's `subidx`. Those with none count from 1 at their bus."""
    places = {("ACNode", row["idx"]): _of_bus(row) for _, row in case.in_group("ACNode")}
    generators = [row for _, row in case.in_group("StaticGen") if ("ACNode", row["bus"]) in places]
    taken = {(row["bus"], str(_plain(row["subidx"]))) for row in generators if is_given(row["subidx"])}
    counts = Counter[Any]()
    for row in generators:
        unit = str(_plain(row["subidx"]))
        if not is_given(row["subidx"]):
            counts[row["bus"]] += 1
            while (row["bus"], unit := str(counts[row["bus"]])) in taken:
                counts[row["bus"]] += 1
        places["StaticGen", row["idx"]] = places["ACNode", row["bus"]]._replace(unit=unit)
    owners = {
        (devices.group, row["idx"]): (LINKS[key], row[key])
        for devices in case.models.values()
        for row in devices.rows
        if "idx" in row and (key := next((key for key in OWNERS if is_given(row.get(key))), None))
    }
    while found := {key: places[owner] for key, owner in owners.items() if key not in places and owner in places}:
        places |= found
    return places


def places_of_variables(system: Any, places: dict[Key, Place]) -> list[Place | None]:
    found: list[Place | None] = [None] * (system.dae.n + system.dae.m)
    for model in active_models(system):
        if model.cache.vars_int:
            # The meters that ANDES adds by itself are at a bus.
            buses = model.bus.v if "bus" in model.params else [None] * model.n
            keys = zip(model.idx.v, buses, strict=True)
            own = [places.get((model.group, idx)) or places.get(("ACNode", bus)) for idx, bus in keys]
            for variable in model.cache.vars_int.values():
                for address, place in zip(addresses(variable).tolist(), own, strict=False):
                    found[address] = place
    # ANDES sends the variables of all replaced devices to one that has no name.
    return [place if name else None for place, name in zip(found, system.dae.xy_name, strict=True)]


def _of_bus(row: Row) -> Place:
    """ANDES names a bus after its idx if the case does not."""
    number, name = _plain(row["idx"]), str(_plain(row["name"])).strip()
    area = _plain(row["area"]) if is_given(row["area"]) else None
    return Place(number, None if name in ("", str(number)) else name, None, area)


def _plain(value: Any) -> int | str:
    """A spreadsheet gives whole numbers as floats too."""
    return int(float(value)) if isinstance(value, numbers.Real) and float(value).is_integer() else str(value)
