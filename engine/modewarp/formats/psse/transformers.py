"""Transformers as branches. Each winding is an ideal transformer `t : 1` between its bus and the impedances.

The three windings of one that has them are three branches, to a star point that is a new bus.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...grid.tables import Array, Branches, Buses, Complex, Grid, Index, Mask, Shunts, sums
from .elements import at_least_a_jumper, branch_labels, find_buses
from .layouts import RawFile
from .records import Section

# For each STAT of a three-winding transformer, which windings are in service.
_WINDINGS = np.array([[0, 0, 0], [1, 1, 1], [1, 0, 1], [1, 1, 0], [0, 1, 1]], bool)
# With these CODs a winding shifts the phase, and its table of impedance corrections is one of angles.
_SHIFTING = (3, 5)
# So is a table with points outside this range, in which any ratio lies.
_RATIOS = (0.1, 3.0)


def read_transformers(raw: RawFile, buses: Buses, first_branch: int) -> tuple[Branches, Shunts, Buses]:
    """Their branches, which will stand from `first_branch` on, their magnetising admittances and their star points."""
    head = raw["transformer"]
    for name, codes in (("cw", (1, 2, 3)), ("cz", (1, 2, 3)), ("cm", (1, 2)), ("stat", range(len(_WINDINGS)))):
        head.require(name, np.isin(head.numbers(name, 1), codes), f"give one of PSS/E's codes, up to {max(codes)}")
    three, status, circuit = head.numbers("kbus") != 0, head.wholes("stat", 1), head.ids("ckt")
    bus = np.c_[find_buses(buses, head), find_buses(buses, head, "jbus"), np.zeros(len(head), np.intp)]
    bus[three, 2] = find_buses(buses, head.rows(three), "kbus")
    everyone = np.ones(len(head), bool)
    nominal, ratio, factor = (np.ones((len(head), 3), kind) for kind in (float, complex, complex))
    z = np.zeros((len(head), 3), complex)
    for k, (rows, pair) in enumerate(((everyone, "1_2"), (everyone, "2_3"), (three, "3_1"))):
        nominal[rows, k], ratio[rows, k], factor[rows, k] = _winding(raw, k + 1, rows, buses.kv[bus[rows, k]])
        z[three if k else everyone, k] = _impedance(raw, pair, three if k else everyone)

    # The correction is that of a winding's own impedance, or with ZCOD 1 of that between it and the next.
    by_pairs = (head.numbers("zcod") == 1)[:, None] | ~three[:, None]
    z *= np.where(by_pairs, factor, 1)
    legs = (z + np.roll(z, 1, axis=1) - np.roll(z, 2, axis=1)) / 2 * np.where(by_pairs, 1, factor)
    live = _WINDINGS[status] & buses.on[bus] & three[:, None]
    starred = live.any(axis=1)
    stars = _star_points(raw["impedances"].rows(starred), buses, bus[starred])

    second = abs(ratio[:, 1])
    owner, winding = np.nonzero(np.where(three[:, None], live, [True, False, False]))
    number = buses.number[bus].T
    labels = np.where(three, branch_labels(circuit, *number), branch_labels(circuit, *number[:2]))
    branches = Branches.of(
        len(owner),
        on=status[owner] != 0,
        start=bus[owner, winding],
        end=np.where(three, len(buses) + np.cumsum(starred) - 1, bus[:, 1])[owner],
        circuit=circuit[owner],
        label=labels[owner],
        impedance=at_least_a_jumper(np.where(three[owner], legs[owner, winding], (z[:, 0] * second**2)[owner])),
        ratio=ratio[owner, winding] / np.where(three, 1, second)[owner],
    )
    leading = np.unique(owner, return_index=True)[1]
    cores = Shunts.of(
        len(leading),
        on=winding[leading] == 0,
        bus=bus[owner[leading], 0],
        admittance=_magnetising(raw, nominal[:, 0])[owner[leading]],
        branch=first_branch + leading,
    )
    return branches, cores.rows(cores.admittance != 0), stars


def with_balanced_star_points(grid: Grid) -> Grid:
    """With the voltages at which no current is left over at the star points. Many files store 1 pu and 0° there."""
    buses, branches = grid.buses, grid.branches
    own = sums(branches.end, branches.y_ee, len(buses))
    pull = sums(branches.end, -branches.y_es * (buses.v * np.exp(1j * buses.a))[branches.start], len(buses))
    stars = np.flatnonzero(buses.inner & (abs(own * pull) > 0))
    v, a, near = buses.v.copy(), buses.a.copy(), np.zeros(len(buses))
    near[branches.end] = buses.a[branches.start]
    voltage = pull[stars] / own[stars]
    v[stars], a[stars] = abs(voltage), near[stars] + np.angle(voltage * np.exp(-1j * near[stars]))
    return replace(grid, buses=replace(buses, v=v, a=a))


def _winding(raw: RawFile, k: int, rows: Mask, kv: Array) -> tuple[Array, Complex, Complex]:
    """The nominal voltage and the ratio, both in per unit of the bus, and the factor that corrects the impedance."""
    section, cw = raw[f"winding{k}"].rows(rows), raw["transformer"].numbers("cw", 1)[rows]
    given, rated, angle = (section.numbers(f"{name}{k}") for name in ("windv", "nomv", "ang"))
    section.require(f"windv{k}", given >= 0, "give a positive ratio")
    section.require(f"windv{k}", (kv > 0) | (cw != 2) | (given == 0), "it is in kV, so give its bus a base voltage")
    base = np.where(kv > 0, kv, 1)
    nominal = np.where((rated > 0) & (kv > 0), rated / base, 1)
    ratio = np.where(given > 0, np.where(cw == 2, given / base, given), 1) * np.where(cw == 3, nominal, 1)
    section.require(f"windv{k}", (ratio > 1e-6) & (ratio < 1e6), "that is no transformer's ratio, so correct it or CW")
    table = section.wholes(f"tab{k}")
    shifting = np.isin(abs(section.numbers(f"cod{k}")), _SHIFTING) if table.any() else table != 0
    factor = _correction(raw["impcor"], table, ratio / nominal, angle, shifting)
    return nominal, ratio * np.exp(1j * np.radians(angle)), factor


def _correction(points: Section, table: Index, ratio: Array, angle: Array, shifting: Mask) -> Complex:
    """Interpolated in each winding's table. As in PSS/E, one that the file lacks corrects nothing."""
    factor = np.ones(len(table), complex)
    if table.any():
        owner, at, values = points.wholes("itable"), points.numbers("tap"), points.complexes("refact", "imfact")
        for number in np.intersect1d(table[table > 0], owner[values != 0]):
            mine = np.flatnonzero((owner == number) & (values != 0))
            mine = mine[np.argsort(at[mine])]
            of_ratios = at[mine[0]] >= _RATIOS[0] and at[mine[-1]] <= _RATIOS[1]
            rows = table == number
            factor[rows] = np.interp(np.where(of_ratios & ~shifting, ratio, angle)[rows], at[mine], values[mine])
    return factor


def _rating(raw: RawFile, section: Section, pair: str) -> Array:
    rating = section.numbers(f"sbase{pair}")
    return np.where(rating > 0, rating, raw.mva)


def _impedance(raw: RawFile, pair: str, rows: Mask) -> Complex:
    """Between two windings, on the grid's base. With CZ 3, the file has the load loss in W and the impedance's size."""
    section, cz = raw["impedances"].rows(rows), raw["transformer"].numbers("cz", 1)[rows]
    r, x, rating = section.numbers(f"r{pair}"), section.numbers(f"x{pair}", None), _rating(raw, section, pair)
    r = np.where(cz == 3, r / 1e6 / rating, r)
    remedy = "the load loss is more than the impedance allows, so correct it or CZ"
    section.require(f"r{pair}", (cz != 3) | (abs(r) <= abs(x)), remedy)
    x = np.where(cz == 3, np.sqrt(abs(x * x - r * r)), x)
    return (r + 1j * x) * np.where(cz == 1, 1, raw.mva / rating)


def _magnetising(raw: RawFile, nominal: Array) -> Complex:
    """With CM 2, the file has the no-load loss in W, and the exciting current."""
    given = raw["transformer"].complexes("mag1", "mag2")
    g, y = given.real / 1e6 / raw.mva, given.imag * _rating(raw, raw["impedances"], "1_2") / raw.mva
    measured = (g - 1j * np.sqrt(np.maximum(y * y - g * g, 0))) / nominal**2
    return np.where(raw["transformer"].numbers("cm", 1) == 2, measured, given)


def _star_points(section: Section, buses: Buses, ends: Index) -> Buses:
    """Each has the number after that of its third winding's bus, or if that is taken, after the highest so far."""
    taken, numbers = set(buses.number.tolist()), []
    highest = max(taken, default=0)
    for third in buses.number[ends[:, 2]].tolist():
        numbers.append(highest + 1 if third + 1 in taken else third + 1)
        taken.add(numbers[-1])
        highest = max(highest, numbers[-1])
    v = section.numbers("vmstar")
    return Buses.of(
        len(numbers),
        number=numbers,
        label=[f"Bus {number}" for number in numbers],
        name=["_".join(map(str, row)) for row in buses.number[ends].tolist()],
        area=buses.area[ends[:, 0]],
        v=np.where(v > 0, v, 1),
        a=np.radians(section.numbers("anstar")),
        inner=True,
    )
