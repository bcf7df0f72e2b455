"""The records of a `.dyr` file, each with its model, its values, and the units or loads that it is for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from ...errors import AGAIN
from ...grid.device import Device, Family, Kind
from ...grid.devices import MODELS
from ...grid.tables import Grid
from .labels import label_units, number_records
from .power_flow_case import PowerFlowCase
from .records import Record, machine_id

# Relays and events do nothing until they trip.
_RELAYS = re.compile(
    r"(VTG|FRQ)(TP|DC)AT?|(LDSH|LDS3|LDST|LVSH|LVS3|DLSH|UVUF)(BL|OW|ZN|AR|AL)\w*|"
    r"DISTR1|LOEXR1T?|TIOCR1|CIROS1|SLLP1|RXR1|DPDTR1|OSSCAN|RELAY1|TOGGLE|FAULT"
)
# A load model's last letters say whether its first field is a bus, owner, zone or area. The most specific one wins.
_LOADS_OF = {"BL": "bus", "OW": "owner", "ZN": "zone", "AR": "area", "AL": ""}
# A user's model has six numbers between its name and its values: its place, its type, and four counts.
_USER_HEADER = 6


class Fate(Enum):
    """What became of a record. Up to RELAY it is as PSS/E would have it."""

    USED = "is used"
    OFF = "its unit is out of service"
    NO_UNIT = "the power flow has no such unit"
    IDLE = "there is nothing to act on"
    RELAY = "relays and events wait to trip"
    APPROXIMATED = "is approximated"
    UNKNOWN = "modewarp has no such model"
    REFUSED = "its values make no model"
    ORPHANED = "what it acts on is left out"
    REPLACED = "a later record takes its place"

    @property
    def as_given(self) -> bool:
        return self in (Fate.USED, Fate.OFF, Fate.NO_UNIT, Fate.IDLE, Fate.RELAY)


@dataclass(eq=False)
class Entry:
    """A record, and what becomes of it. `rows` are its unit, or its loads, in the grid's tables."""

    record: Record
    name: str
    kind: Kind | None
    fate: Fate = Fate.USED
    reason: str = ""
    unit: tuple[int, str] | None = None
    rows: Sequence[int] = ()
    values: list[Any] = field(default_factory=list)
    number: int = 0

    @property
    def active(self) -> bool:
        return self.fate in (Fate.USED, Fate.APPROXIMATED)

    @property
    def is_load(self) -> bool:
        return self.kind is not None and self.kind.family is Family.LOAD


def enter_records(records: Sequence[Record], flow: PowerFlowCase) -> list[Entry]:
    grid = flow.grid
    positions = grid.unit_positions
    entries, latest = [_entry(record) for record in records], dict[tuple[Any, Family], Entry]()
    for entry in entries:
        if entry.unit in positions:
            entry.rows = (positions[entry.unit],)
        elif entry.unit in flow.idle:
            entry.fate = Fate.OFF
        elif entry.kind and entry.kind.family not in (Family.LOAD, Family.SITE_CONTROL):
            entry.fate = Fate.NO_UNIT
        if entry.kind and entry.rows:
            if earlier := latest.get((entry.unit, entry.kind.family)):
                earlier.fate = Fate.REPLACED
            latest[entry.unit, entry.kind.family] = entry
    _assign_loads([entry for entry in entries if entry.is_load], grid)
    _number([entry for entry in entries if entry.kind and entry.fate not in (Fate.NO_UNIT, Fate.REPLACED)])
    return entries


def make_devices(entries: Sequence[Entry]) -> dict[Device, list[Entry]]:
    """The devices of the active entries, each with the entry of each of its units."""
    _assign_sites(entries)
    by_kind = defaultdict[Kind, list[Entry]](list)
    for entry in entries:
        if entry.kind and entry.active:
            by_kind[entry.kind] += [entry] * len(entry.rows)
    devices = {}
    for kind, own in sorted(by_kind.items(), key=lambda item: (item[0].family, item[0].name)):
        rows = np.array([row for entry in dict.fromkeys(own) for row in entry.rows], np.intp)
        numbers = (rows + 1).tolist() if kind.family is Family.LOAD else [entry.number for entry in own]
        values = dict(zip(kind.fields, map(np.array, zip(*(entry.values for entry in own), strict=True)), strict=True))
        labels, others = label_units(kind, numbers)
        devices[Device(kind, rows, labels, values, np.array([entry.record.line for entry in own]), others)] = own
    return devices


def _entry(record: Record) -> Entry:
    name, start = record.text(1).upper(), 3
    form = name
    if form.startswith("USR"):  # A user's model is named after the IDs and buses of what it acts on.
        at = next((k for k, text in enumerate(record.fields[2:], 2) if text[:1].isalpha() and len(text) > 2), 1)
        name, start = record.text(at).upper(), at + 1 + _USER_HEADER
    kind = MODELS.get(name)
    entry = Entry(record, name, kind)
    is_load = entry.is_load or form == "USRLOD" or (kind is None and len(name) == 6 and name[4:] in _LOADS_OF)
    if not is_load and (form == "USRMDL" or not form.startswith("USR")) and record.text(0).isdecimal():
        entry.unit = int(record.text(0)), machine_id(record.text(2))
    if kind is None:
        entry.fate = Fate.RELAY if _RELAYS.fullmatch(name) else Fate.UNKNOWN
        return entry
    record.number(0, None)
    if (found := max(len(record.fields) - start, 0)) != len(kind.fields):
        remedy = "correct the record" if record.closed else f"it has no closing / and seems cut short, so {AGAIN}"
        raise record.error(f"{name} at bus {record.text(0)} has {found} values, not {len(kind.fields)}; {remedy}")
    if "$" in kind.marks:
        fields = enumerate(kind.marks, start)
        entry.values = [machine_id(record.text(k)) if mark == "$" else record.number(k) for k, mark in fields]
    else:
        entry.values = record.numbers(start)
    return entry


def _assign_loads(entries: Sequence[Entry], grid: Grid) -> None:
    loads = grid.loads
    free, order = ~loads.stand_in, list(_LOADS_OF)
    for entry in sorted(entries, key=lambda entry: (order.index(entry.name[4:] or "BL"), -entry.record.line)):
        column, wanted = _LOADS_OF[entry.name[4:] or "BL"], machine_id(entry.record.text(2))
        chosen = free if wanted == "*" else free & (loads.id == wanted)
        if column:
            numbers = grid.buses.number[loads.bus] if column == "bus" else getattr(loads, column)
            chosen = chosen & (numbers == entry.record.number(0))
        entry.rows, free = np.flatnonzero(chosen).tolist(), free & ~chosen
        if not entry.rows:
            entry.fate = Fate.IDLE


def _assign_sites(entries: Sequence[Entry]) -> None:
    """A controller of a whole site belongs to a bus. It is drawn at the first unit that takes its orders."""
    active = [(entry, entry.kind) for entry in reversed(entries) if entry.kind and entry.active]
    hosts = {entry.values[0]: entry.rows for entry, kind in active if kind.fields[0] == "SITE"}
    taken = set[float]()
    for entry in (entry for entry, kind in active if kind.family is Family.SITE_CONTROL):
        bus = entry.record.number(0)
        entry.rows = hosts.get(bus, ())
        entry.fate = Fate.REPLACED if bus in taken else entry.fate if entry.rows else Fate.IDLE
        taken.add(bus)


def _number(entries: Sequence[Entry]) -> None:
    """Controllers that have nothing to act on were not counted in release 0.2.0, so they come last."""
    present = {(entry.unit, entry.kind.family) for entry in entries if entry.kind}
    first, last = list[Entry](), list[Entry]()
    for entry in entries:
        family = entry.kind.family if entry.kind else None
        needs = [Family.SOURCE, *[Family.EXCITER] * (family in (Family.STABILISER, Family.COMPENSATOR))]
        counted = family is Family.SITE_CONTROL or all((entry.unit, need) in present for need in needs)
        (first if counted else last).append(entry)
    for entry, number in zip(first, number_records([entry.kind for entry in first if entry.kind]), strict=True):
        entry.number = number
    for number, entry in enumerate(last, len(first) + 1):
        entry.number = number
