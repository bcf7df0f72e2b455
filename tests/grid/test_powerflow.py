"""The network's equations and the power flow, against closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from modewarp.errors import NoFlow
from modewarp.grid import powerflow
from modewarp.grid.network import Network
from modewarp.grid.tables import Branches, Buses, Grid, Loads, Shunts, Units
from modewarp_kernels.lu.solvers import choose


def two_buses(load, x, ratio=1.0, **units):
    """A slack, and a load with these units beside it."""
    count = len(units.get("mva", ()))
    buses = Buses.of(2, number=[1, 2], label=["Bus 1", "Bus 2"], regulated=[True, count > 0], slack=[True, False])
    tables = [Units.of(1, bus=0, mva=100, power=0), Units.of(count, **{"bus": 1, "mva": 1, "power": 0} | units)]
    line = Branches.of(1, start=0, end=1, impedance=1j * x, ratio=ratio)
    return Grid(100, 60, buses, line, Units.stacked(tables), Loads.of(1, bus=1, power=load), Shunts.of(0))


def test_the_jacobian_equals_differences_and_keeps_the_places_of_a_branch_that_is_off():
    rng, n, m = np.random.default_rng(0), 7, 14

    def drawn(count):
        return rng.uniform(0.5, 1.5, count) * np.exp(1j * rng.uniform(-1, 1, count))

    ends = {"start": rng.integers(0, n, m), "end": rng.integers(0, n, m)}
    branches = Branches.of(m, impedance=drawn(m), charging=drawn(m), ratio=drawn(m), **ends)
    whole = replace(two_buses(0, 1), buses=Buses.of(n, number=range(n), label="", shunt=drawn(n)), branches=branches)
    network = Network(replace(whole, branches=replace(branches, on=np.arange(m) > 3)))
    z = np.r_[rng.uniform(-1, 1, n), rng.uniform(0.9, 1.1, n)]
    rows, columns, values = network.jacobian(z[n:], z[:n])
    steps = [(z + step, z - step) for step in 1e-6 * np.eye(2 * n)]
    differences = [np.subtract(*(np.ravel(network.power(x[n:], x[:n])) for x in pair)) / 2e-6 for pair in steps]
    np.testing.assert_allclose(sp.coo_matrix((values, (rows, columns))).toarray().T, differences, atol=1e-8)
    assert rows is Network(whole).jacobian(z[n:], z[:n])[0] and (values == 0).any()


@pytest.mark.parametrize("lu", ["auto", "superlu"])
def test_the_flow_through_a_phase_shifter_equals_the_closed_form(monkeypatch, lu):
    monkeypatch.setattr(powerflow, "choose", lambda backend: choose(backend, lu))
    p, x, tap, shift = 2.0, 0.1, 1.05, 0.9
    grid = powerflow.solve(two_buses(p, x, tap * np.exp(1j * shift)))
    angle = np.arcsin(2 * p * x * tap**2) / 2
    assert [grid.buses.v[1], grid.buses.a[1]] == pytest.approx([np.cos(angle) / tap, -angle - shift], rel=1e-13)
    assert grid.units.power[0] == pytest.approx(p + 1j * p * np.tan(angle), rel=1e-13)


def test_the_upper_solution_is_found_up_to_the_line_s_limit_and_none_beyond():
    assert powerflow.solve(two_buses(4.999, 0.1)).buses.v[1] == pytest.approx(np.cos(np.arcsin(0.9998) / 2))
    with pytest.raises(NoFlow, match=r"does not converge.* at Bus 2"):
        powerflow.solve(two_buses(5.001, 0.1))


@pytest.mark.parametrize(
    ("mvar", "limits", "shares"),
    [(0.4, True, [0.15, 0.25]), (0.9, True, [0.2, 0.7]), (1.5, True, [0.2, 0.8]), (1.4, False, [0.3, 1.1])],
)
def test_units_at_a_bus_share_the_change_by_their_ratings_within_their_limits(mvar, limits, shares):
    grid = two_buses(1j * mvar, 0.1, mva=[100, 300], power=[0.1j, 0.1j], q_max=[0.2, 0.8])
    grid = powerflow.solve(grid, limits=limits)
    short = mvar - sum(shares)
    assert grid.units.power.imag[1:] == pytest.approx(shares)
    assert grid.buses.v[1] == pytest.approx((1 + np.sqrt(1 - 0.4 * short)) / 2)


def test_a_plant_whose_voltage_rises_at_its_upper_limit_has_no_operating_point():
    """At 70° the plant must give 6.58 pu. With 6.5 pu the equations still solve, but only above its set point."""
    load = 10 * np.sin(np.radians(70))
    assert powerflow.solve(two_buses(load, 0.1, mva=[100], q_max=6.6), limits=True).buses.v[1] == 1
    with pytest.raises(NoFlow):
        powerflow.solve(two_buses(load, 0.1, mva=[100], q_max=6.5), limits=True)
