"""A power flow's buses, lines, generators, loads and shunts as a grid's tables, with the rows that are out of service.

Each table keeps the file's order, on which the names of its parameters rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...grid.network import find_islands, largest_in_each
from ...grid.tables import Array, Branches, Buses, Complex, Grid, Index, Loads, Mask, Shunts, Text, Units
from .layouts import RawFile
from .records import Section

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED = 1, 2, 3, 4
# In per unit. It stands for no impedance at all: the ends' voltages then agree to the five decimals of a file.
JUMPER = 1e-6j
# PSS/E gives one voltage to the ends of a branch that has no resistance, and no more reactance than this.
ZERO_IMPEDANCE = 1e-4


def read_buses(raw: RawFile) -> Buses:
    section = raw["bus"]
    number, kind = section.wholes("ibus", None), abs(section.wholes("ide", LOAD_BUS))
    section.require("ibus", (number > 0) & _first_of_each(number), "give each bus a positive number of its own")
    section.require("ide", kind <= ISOLATED, "give the bus a type from 1 to 4")
    v = section.numbers("vm")
    section.require("vm", (v >= 0) | (kind == ISOLATED), "give a positive voltage")
    return Buses.of(
        len(section),
        on=kind != ISOLATED,
        number=number,
        label=[f"Bus {k}" for k in number.tolist()],
        name=section.texts("name"),
        area=section.wholes("area", 1),
        zone=section.wholes("zone", 1),
        owner=section.wholes("owner", 1),
        kv=section.numbers("baskv"),
        v=np.where(v > 0, v, 1),
        a=np.radians(section.numbers("va")),
        regulated=(kind == GENERATOR_BUS) | (kind == SWING_BUS),
        slack=kind == SWING_BUS,
    )


def find_buses(buses: Buses, section: Section, name: str = "ibus") -> Index:
    """The positions of the buses in this field. A minus marks the metered end."""
    numbers, position = abs(section.wholes(name, None)), buses.position
    found = np.array([position.get(number, -1) for number in numbers.tolist()], np.intp)
    if (found < 0).any():
        row = int(np.argmin(found))
        raise section.error(row, f"no bus has the number {numbers[row]}; add the bus, or correct the record")
    return found


def in_service(section: Section, name: str = "stat") -> Mask:
    return section.numbers(name, 1) != 0


def read_loads(raw: RawFile, buses: Buses) -> Loads:
    """Their power at the stored voltage, less the distributed generation that is on."""
    section = raw["load"]
    bus = find_buses(buses, section)
    current = section.complexes("ip", "iq") * buses.v[bus] / raw.mva
    admittance = section.complexes("yp", "yq").conj() * buses.v[bus] ** 2 / raw.mva
    constant = section.complexes("pl", "ql") - section.complexes("dgenp", "dgenq") * (section.numbers("dgenm") != 0)
    given = {name: section.wholes(name) for name in ("area", "zone", "owner")}  # Else each is that of the bus.
    groups = {name: np.where(value, value, getattr(buses, name)[bus]) for name, value in given.items()}
    return Loads.of(
        len(section),
        on=in_service(section),
        bus=bus,
        id=section.ids("loadid"),
        power=constant / raw.mva + current + admittance,
        as_current=current,
        as_admittance=admittance,
        **groups,
    )


def read_units(raw: RawFile, buses: Buses) -> Units:
    section = raw["generator"]
    bus, ids, mva = find_buses(buses, section), section.ids("machid"), section.numbers("mbase")
    new = _first_of_each(np.array([f"{k} {name}" for k, name in zip(bus, ids, strict=True)]))
    if not new.all():
        row = int(np.argmin(new))
        problem = f"bus {buses.number[bus[row]]} has a machine {ids[row]} already; give this one another ID"
        raise section.error(row, problem)
    on, power = in_service(section), section.complexes("pg", "qg")
    section.require("mbase", (mva >= 0) | ~on, "give a positive rating")
    q_min, q_max = _reactive_limits(section, power.real)
    return Units.of(
        len(section),
        on=on,
        bus=bus,
        id=ids,
        mva=np.where(mva > 0, mva, raw.mva),
        power=power / raw.mva,
        impedance=section.numbers("zr") + 1j * section.numbers("zx", 1),
        q_min=q_min / raw.mva,
        q_max=q_max / raw.mva,
    )


def _reactive_limits(section: Section, mw: Array) -> tuple[Array, Array]:
    """A renewable unit's follow from its power factor WPF if its WMOD is 2, and are one value if that is 3."""
    mode, factor = section.numbers("wmod"), section.numbers("wpf", 1)
    factor = np.where((mode >= 2) & (abs(factor) > 1e-6) & (abs(factor) < 1), factor, 1)
    q = mw * np.sqrt(1 - factor**2) / factor
    return (
        np.select([mode == 2, mode == 3], [-abs(q), q], section.numbers("qb", -9999)),
        np.select([mode == 2, mode == 3], [abs(q), q], section.numbers("qt", 9999)),
    )


def read_lines(raw: RawFile, buses: Buses) -> tuple[Branches, Shunts]:
    """The lines and then the switching devices, and the shunts at the lines' ends."""
    lines, switches = raw["acline"], raw["sysswd"]
    impedance = (lines.numbers("rpu") + 1j * lines.numbers("xpu", None)) * (lines.numbers("bp") != 1)  # Or bypassed.
    first = _between(buses, lines, impedance, 1j * lines.numbers("bpu"))
    ends = np.c_[lines.complexes("gi", "bi"), lines.complexes("gj", "bj")].ravel()
    bus, branch = np.c_[first.start, first.end].ravel(), np.arange(len(ends)) // 2
    shunts = Shunts.of(len(ends), bus=bus, admittance=ends, branch=branch).rows(ends != 0)
    return Branches.stacked([first, _between(buses, switches, 1j * switches.numbers("xpu", 1e-4), 0)]), shunts


def _between(buses: Buses, section: Section, impedance: Complex, charging: Complex | float) -> Branches:
    start, end, circuit = find_buses(buses, section), find_buses(buses, section, "jbus"), section.ids("ckt")
    return Branches.of(
        len(section),
        on=in_service(section),
        start=start,
        end=end,
        circuit=circuit,
        label=branch_labels(circuit, buses.number[start], buses.number[end]),
        impedance=at_least_a_jumper(impedance),
        charging=charging,
    )


def with_sections(raw: RawFile, branches: Branches, buses: Buses) -> Branches:
    """With the sections of multi-section lines marked. They are the branches at a line's dummy buses."""
    lines = raw["msline"]
    labels = branch_labels(lines.ids("mslid"), abs(lines.wholes("ibus")), abs(lines.wholes("jbus")))
    of_bus = np.zeros(len(buses), labels.dtype)
    for k in range(1, 10):
        for number, label in zip(lines.wholes(f"dum{k}").tolist(), labels, strict=True):
            if number in buses.position:
                of_bus[buses.position[number]] = label
    at_start, at_end = of_bus[branches.start], of_bus[branches.end]
    return replace(branches, section_of=np.where(at_start != "", at_start, at_end))


def at_least_a_jumper(impedance: Complex) -> Complex:
    return np.where(abs(impedance) < abs(JUMPER), JUMPER, impedance)


def find_leaders(grid: Grid) -> Index:
    """For each bus, the one that stands for all that branches of zero impedance join to it: a slack or plant if any."""
    buses, branches = grid.buses, grid.branches
    zero = (branches.impedance.real == 0) & (abs(branches.impedance) <= ZERO_IMPEDANCE) & (branches.ratio == 1)
    node = find_islands(grid, branches.on & zero)
    mva = grid.at_buses(grid.units, grid.units.mva)
    return largest_in_each(node, buses.slack + mva / (1 + mva.max()))[node]


def branch_labels(circuit: Text, *ends: Index) -> Text:
    pattern = "-".join(["{}"] * len(ends)) + " {}"
    return np.array(list(map(pattern.format, *(end.tolist() for end in ends), circuit.tolist())), str)


def read_fixed_shunts(raw: RawFile, buses: Buses) -> Shunts:
    """Up to revision 30 they are in the buses' records."""
    section, own = raw["fixshunt"], raw["bus"].complexes("gl", "bl") / raw.mva
    listed = Shunts.of(
        len(section),
        on=in_service(section),
        bus=find_buses(buses, section),
        id=section.ids("shntid"),
        admittance=section.complexes("gl", "bl") / raw.mva,
    )
    return Shunts.stacked([Shunts.of(len(own), bus=np.arange(len(own)), id="1", admittance=own).rows(own != 0), listed])


def read_switched_shunts(raw: RawFile, buses: Buses) -> Shunts:
    """They stay at their stored value."""
    section = raw["swshunt"]
    return Shunts.of(
        len(section),
        on=in_service(section),
        bus=find_buses(buses, section),
        id=section.ids("shntid"),
        admittance=1j * section.numbers("binit") / raw.mva,
        switched=True,
    )


def _first_of_each(values: np.ndarray) -> Mask:
    first = np.zeros(len(values), bool)
    first[np.unique(values, return_index=True)[1]] = True
    return first
