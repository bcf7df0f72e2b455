"""A case after an outage, made as a user would: by editing its data and loading it anew. It shares no code with
the product's outages."""

import copy
import csv
import re
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import modewarp as mw
from modewarp.cases import builtin
from modewarp.model.loading import model_of


def dense_spectrum(model):
    J, states = model.J.toarray(), model.states
    rest = np.setdiff1d(np.arange(model.n_variables), states)
    A = J[np.ix_(states, states)] - J[np.ix_(states, rest)] @ np.linalg.solve(
        J[np.ix_(rest, rest)], J[np.ix_(rest, states)]
    )
    return np.linalg.eigvals(A / model.E.diagonal()[states, None])


def assert_equals_dense(row, model, k, rtol=1e-7):
    s = dense_spectrum(model)
    least = sorted(s[s.imag >= 0.2 * np.pi], key=lambda s: -s.real / abs(s))[:k]
    growing = sorted(s[(s.real > 1e-6) & (s.imag >= 0)], key=lambda s: -s.real)
    assert row.status == "solved", row
    for found, wanted in ((row.modes, least), (row.unstable, growing)):
        np.testing.assert_allclose([mode.eigenvalue for mode in found], wanted, rtol=rtol, err_msg=row.name)


def cut_off(buses, branches):
    """The buses outside the largest island."""
    place = {bus: k for k, bus in enumerate(buses)}
    ends = np.array([[place[a], place[b]] for a, b in branches]).T
    island = connected_components(sp.coo_array((np.ones(len(branches)), ends), (len(buses),) * 2), directed=False)[1]
    return [bus for bus, own in zip(buses, island, strict=True) if own != np.bincount(island).argmax()]


def from_data(data):
    return model_of(builtin.assemble(copy.deepcopy(data), "edited", {}).matrices())


def builtin_without(data, name):
    """The model, the lost buses and the lost generation."""
    data, (kind, where, circuit) = copy.deepcopy(data), name.split()
    if kind == "branch":
        parallel = [row for row in data["branches"][1:] if f"{row[0]}-{row[1]}" == where]
        data["branches"] = [row for row in data["branches"] if row is not parallel[int(circuit) - 1]]
    lost = cut_off(data["buses"], [row[:2] for row in data["branches"][1:]])
    idle = [*lost, int(where)] if kind == "unit" else lost
    plants = [row for table in ("machines", "converters") for row in data.get(table, [[]])[1:]]
    gone, rating = (
        [row[0] for row in plants if row[1] in idle],
        {row[1]: row[2] for row in plants if row[1] not in idle},
    )
    lost_mw = sum(mw for bus, mw, _ in data["generation"][1:] if bus in idle)
    shortfall = lost_mw - sum(mw for bus, mw, _ in data["loads"][1:] if bus in lost)
    for table, dropped in {"loads": lost, "capacitors": lost, "generation": idle, "branches": lost}.items():
        data[table] = [row for row in data[table] if row[0] not in dropped]
    for table in builtin.DEVICES.keys() & data.keys():
        data[table] = [row for row in data[table] if row[0] not in gone]
    for row in data["generation"][1:]:
        row[1] += shortfall * rating[row[0]] / sum(rating.values())
    data["buses"] = [bus for bus in data["buses"] if bus not in lost]
    if data["slack"] in idle:
        data["slack"] = max(rating, key=rating.get)
    return from_data(data), lost, lost_mw


def with_solved_slack(data):
    """The data with the slack's output as the power flow has it, since that is what its loss takes away."""
    data = copy.deepcopy(data)
    grid = builtin.assemble(copy.deepcopy(data), "", {}).grid
    for row, power in zip(data["generation"][1:], grid.units.power.real, strict=True):
        row[1] = power * grid.base_mva
    return data


def raw_without(raw, dyr, name, folder):
    """As `builtin_without`, for a .raw file of revision 32 whose transformers have two windings."""
    lines = raw.read_text().splitlines()
    ends = [2, *(k for k, line in enumerate(lines) if re.match(r"\s*0\s*/", line))]
    rows = [next(csv.reader([line], quoting=csv.QUOTE_NONE)) for line in lines]
    buses, loads, _, units, branches, windings = (rows[a + 1 : b] for a, b in pairwise(ends[:7]))
    kind, where, circuit = name.split()
    links = [(row, 2, 13) for row in branches] + [(row, 3, 11) for row in windings[::4]]
    for row, identifier, status in links:
        if (kind, where, circuit) == ("branch", f"{int(row[0])}-{int(row[1])}", row[identifier].strip(" '")):
            row[status] = "0"
    kept = [(int(row[0]), int(row[1])) for row, _, status in links if int(row[status])]
    lost = cut_off([int(row[0]) for row in buses], kept)
    idle = [*lost, int(where)] if kind == "unit" else lost
    running = [row for row in units if int(row[0]) not in idle]
    lost_mw = sum(float(row[2]) for row in units if row not in running)
    shortfall = lost_mw - sum(float(row[5]) for row in loads if int(row[0]) in lost)
    ratings = sum(float(row[8]) for row in running)
    for row in units:
        row[2], row[14] = repr(float(row[2]) + shortfall * float(row[8]) / ratings), str(int(row in running))
    for row in buses:
        row[3] = "4" if int(row[0]) in lost else "1" if int(row[0]) in idle else row[3]
    if not any(int(row[3]) == 3 for row in buses):
        largest = max(running, key=lambda row: float(row[8]))
        next(row for row in buses if int(row[0]) == int(largest[0]))[3] = "3"
    (folder / "edited.raw").write_text("\n".join(map(",".join, rows)) + "\n")
    return mw.load(folder / "edited.raw", dyr=dyr), lost, lost_mw
