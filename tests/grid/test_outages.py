"""Operating points after outages, against an independent dense power flow and against edited files."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from reference import case_path

from modewarp import InputError
from modewarp.cases import builtin, grids, matpower
from modewarp.errors import NoFlow
from modewarp.formats.psse import read_grid
from modewarp.grid import powerflow
from modewarp.grid.outages import Outage, Trip, apply_outage, find_outage, list_outages

TWINS = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230; 2 2 50 10 0 0 1 1 0 230; 3 1 90 30 0 5 2 1 0 230];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 200; 2 30 0 20 -20 1 100 1 50; 2 9 0 9 0 1 100 0 9; 2 60 0 NaN NaN 1 100 1 150];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1; 2 1 0 0.2 0 0 0 0 0 0 1; 2 3 0.01 0.1 0 0 0 0 0 0 1];
"""


@pytest.fixture(scope="module")
def ieee39():
    """With reactive limits so close that many outages reach one."""
    grid = grids.builtin_grid(builtin.read_case("ieee39"))
    q = grid.units.power.imag
    return replace(grid, units=replace(grid.units, q_min=q - 0.3, q_max=q + 0.6))


def dense_flow(grid, branch=None, unit=None):
    """The voltages of the buses that are kept, and the units' powers, by MINPACK on a dense admittance matrix.

    A plant holds its voltage or is at a limit: the middle one of q - q_min, v - v_set and q - q_max is 0.
    """
    b, u, n = grid.branches, grid.units, len(grid.buses)
    Y = np.zeros((n, n), complex)
    Y[grid.shunts.bus, grid.shunts.bus] = grid.shunts.admittance
    for k in set(range(len(b))) - {branch}:
        y, t, ends = 1 / b.impedance[k], b.ratio[k].real, [b.start[k], b.end[k]]
        Y[np.ix_(ends, ends)] += [[(y + b.charging[k] / 2) / t**2, -y / t], [-y / t, y + b.charging[k] / 2]]
    reach = np.linalg.matrix_power((Y != 0) + np.eye(n), n) > 0
    kept = reach[reach.sum(axis=1).argmax()]
    on = kept[u.bus] & (np.arange(len(u)) != unit)
    load, p = np.zeros(n, complex), np.zeros(n)
    load[grid.loads.bus] = grid.loads.power
    short = u.power.real[~on].sum() - load.real[~kept].sum()
    p[u.bus[on]] = u.power.real[on] + short * u.mva[on] / u.mva[on].sum()
    slack = max(u.bus[on], key=lambda k: (grid.buses.slack[k], u.mva[u.bus == k][0]))
    v0, a0, at = grid.buses.v, grid.buses.a, u.bus[on]

    def generation(z):
        V = z[:n] * np.exp(1j * z[n:])
        return V * np.conj(Y @ V) + load

    def residual(z):
        s, dv, da = generation(z), z[:n] - v0, z[n:] - a0
        active, reactive = s.real - p, s.imag.copy()
        reactive[at] = np.median([s.imag[at] - u.q_min[on], 30 * dv[at], s.imag[at] - u.q_max[on]], axis=0)
        active[slack], reactive[slack] = da[slack], dv[slack]
        return np.r_[np.where(kept, reactive, dv), np.where(kept, active, da)]

    z = scipy.optimize.root(residual, np.r_[v0, a0], tol=1e-13).x
    if abs(residual(z)).max() > 1e-9:
        return None
    return kept, z[:n] * np.exp(1j * z[n:]), generation(z)[u.bus] * on


def test_every_outage_of_ieee39_equals_a_dense_power_flow(ieee39):
    elements = [{"branch": k} for k in range(46)] + [{"unit": k} for k in range(10)]
    limited = cut = failed = 0
    for outage, element in zip(list_outages(ieee39, "all"), elements, strict=True):
        expected = dense_flow(ieee39, **element)
        if expected is None:
            with pytest.raises(NoFlow):
                apply_outage(ieee39, outage)
            failed += 1
            continue
        (kept, V, power), (after, lost) = expected, apply_outage(ieee39, outage)
        assert lost.buses == tuple(np.flatnonzero(~kept) + 1) and list(after.buses.on) == list(kept)
        assert lost.mw == pytest.approx(100 * ieee39.units.power.real[power == 0].sum())
        np.testing.assert_allclose(after.buses.v * np.exp(1j * after.buses.a), V, atol=1e-9, err_msg=outage.name)
        np.testing.assert_allclose(after.units.power, power, atol=1e-8)
        assert abs(powerflow.mismatch(after)).max() < 1e-11
        limited += (after.buses.v != ieee39.buses.v)[after.buses.regulated].any()
        cut += bool(lost.buses)
    assert limited > 10 and cut > 3 and failed < 12


def test_an_outage_equals_the_file_edited_and_loaded_anew(tmp_path):
    path = case_path("psse/published/wecc179.raw")
    grid, lines = read_grid(path).grid, path.read_text().split("\n")
    first = next(k for k, line in enumerate(lines) if "Begin Branch" in line) + 1
    compared = 0
    for k, outage in list(enumerate(list_outages(grid)))[:203:9]:
        (tmp_path / "a.raw").write_text("\n".join(lines[: first + k] + lines[first + k + 1 :]))
        after, lost = apply_outage(grid, outage)
        if not lost.buses:
            edited = read_grid(tmp_path / "a.raw").grid
            np.testing.assert_allclose(after.buses.v, edited.buses.v, atol=1e-9)
            np.testing.assert_allclose(after.units.power, edited.units.power, atol=1e-8)
            compared += 1
    assert compared > 15


def test_a_large_grid_ends_within_its_limits_and_the_same_in_any_order():
    grid = read_grid(case_path("psse/published/activsg2000.raw")).grid
    outages = list_outages(grid, "all")[::150]
    results = [apply_outage(grid, outage)[0] for outage in outages]
    for after in results:
        units = after.units.rows(after.units.on & ~after.buses.slack[after.units.bus])
        q, rise = units.power.imag, (after.buses.v - grid.buses.v)[units.bus]
        assert abs(powerflow.mismatch(after)).max() < 1e-10
        assert (q <= units.q_max + 1e-9).all() and (q >= units.q_min - 1e-9).all()
        assert abs(q - units.q_max)[rise < -1e-9].max(initial=0) < 1e-9
        assert abs(q - units.q_min)[rise > 1e-9].max(initial=0) < 1e-9
    copy, outage = pickle.loads(pickle.dumps((grid, outages[3])))
    assert np.array_equal(apply_outage(copy, outage)[0].buses.v, results[3].buses.v)


def test_two_outages_at_once_have_the_rows_of_the_base_case_and_nothing_changes_nothing(ieee39):
    names = ("branch 16-19 1", "unit 30 1")
    actions = tuple(find_outage(list_outages(ieee39, "all"), name).actions[0] for name in names)
    free = replace(ieee39, units=replace(ieee39.units, q_min=np.full(10, -np.inf), q_max=np.full(10, np.inf)))
    after, lost = apply_outage(free, Outage("both", actions))
    assert lost == ((19, 20, 33, 34), pytest.approx(632 + 508 + 250), pytest.approx(628))
    assert (len(after.buses), len(after.branches), len(after.units)) == (39, 46, 10)
    assert np.array_equal(apply_outage(ieee39, Outage("none"))[0].buses.v, ieee39.buses.v)


def test_no_flow_tells_what_was_lost(ieee39):
    with pytest.raises(NoFlow, match="no generator is left") as error:
        apply_outage(ieee39, Outage("all", (Trip("buses", tuple(range(29, 39))),)))
    assert error.value.lost_buses == tuple(range(1, 40)) and error.value.lost_mw > 6000


def test_parallel_elements_count_from_one_and_a_plant_is_the_sum_of_its_units():
    grid, _ = grids.matpower_grid(matpower.parse(TWINS, "twins.m"))
    outages = list_outages(grid, "all")
    assert [outage.name for outage in outages] == [
        *("branch 1-2 1", "branch 2-1 2", "branch 2-3 1"),
        *("unit 1 1", "unit 2 1", "unit 2 3"),
    ]
    whole, rest = (grids.plants(each).units for each in (grid, apply_outage(grid, outages[-1])[0]))
    assert rest.mva[1] == pytest.approx(whole.mva[1] / 4) and rest.power[1].imag == pytest.approx(0.2)


def test_copies_have_their_own_names_and_one_slack():
    grid, _ = grids.matpower_grid(matpower.parse(TWINS, "twins.m"))
    chain = grids.joined(grid, 2, np.random.default_rng(0))
    assert abs(powerflow.mismatch(chain)).max() < 1e-13 and chain.buses.slack.sum() == 1
    names = [outage.name for outage in list_outages(chain, "all")]
    assert len(set(names)) == len(names) == 14 and {"branch 2/2-1/2 2", "unit 2/1 3"} < set(names)
    assert apply_outage(chain, Outage("bus", (Trip("buses", (5,)),)))[1].buses == ("3/2",)


@pytest.mark.parametrize("name", ["branch 16-19 1", "Branch 19 - 16", "line 16-19  1"])
def test_an_outage_is_found_as_people_write_it(ieee39, name):
    assert find_outage(list_outages(ieee39), name).name == "branch 16-19 1"


@pytest.mark.parametrize(
    ("name", "hint"), [("branch 16-19 2", "did you mean 'branch 16-19 1'"), ("?", "names are like 'branch 1-2 1'")]
)
def test_an_unknown_name_gets_a_hint(ieee39, name, hint):
    with pytest.raises(InputError, match=re.escape(hint)):
        find_outage(list_outages(ieee39), name)
