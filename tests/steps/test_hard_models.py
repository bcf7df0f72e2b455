"""Stock ANDES cases and random models on which simpler algorithms fail, against dense decompositions."""

from functools import cache

import dense
import numpy as np
import properties
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from models import BACKENDS, random_dae

import modewarp as mw
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.parallel.ranks import Ranks
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.count import phase_change


@cache
def stock(file):
    andes = pytest.importorskip("andes", reason="ANDES is not installed: pip install 'modewarp[andes]'")
    model = mw.load(andes.get_case(file))
    values = la.eigvals(model.J.toarray(), model.E.toarray())
    return model, values[(abs(values) > 1e-6) & (abs(values) < 1e7)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_fastest_eigenvalue_is_a_crowd_of_identical_filters(backend):
    model, values = stock("kundur/kundur_pmu.xlsx")
    study = mw.study(model, ["forward-euler"], backend=backend)
    assert study.stiffness_ratio == pytest.approx(abs(values).max() / abs(values).min(), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("backend", BACKENDS)
def test_unstable_eigenvalues_with_nearly_parallel_vectors(backend, seed):
    """In some units, the disc of the defective zero is widened until it takes them in, with its own errors."""
    model, values = stock("ieee14/ieee14_wt3n.xlsx")
    rows, columns = map(sp.diags, np.random.default_rng(seed).uniform(0.7, 1.4, (2, model.n_variables)) ** (seed > 0))
    modes = mw.critical_modes(mw.Model(rows @ model.J @ columns, rows @ model.E @ columns), backend=backend)
    found = [mode.eigenvalue for mode in modes.unstable for _ in range(mode.multiplicity)]
    # LAPACK splits a defective zero into ±2e-5.
    np.testing.assert_allclose(found, dense.unstable(values[abs(values) > 1e-3]), rtol=1e-4)
    # Two of them are 6e-5 apart. They look parallel only in the model's units, so their participation is sound.
    values, W, V = la.eig(model.J.toarray(), model.E.toarray(), left=True)
    for mode in modes.unstable:
        j = np.nanargmin(abs(values - mode.eigenvalue))
        p = abs((model.E.T @ W[:, j].conj()) * V[:, j])[model.states]
        np.testing.assert_allclose(mode.shares, p / p.sum(), atol=1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_window_of_growth_that_closes_before_a_stall(backend):
    model, _ = stock("ieee14/ieee14_ac8b.xlsx")
    h = mw.stable_step(mw.critical_modes(model, backend=backend), "heun:1").step
    increment = dense.heun_increment(model, 1)
    assert [dense.growing(increment, factor * h) for factor in np.linspace(0.5, 0.999, 30)] == [0] * 30
    assert dense.growing(increment, 1.001 * h) > 0


@pytest.mark.parametrize("correctors", [1, 2])
@pytest.mark.parametrize("seed", [80, 121, 257])
def test_a_weak_resonance_moves_a_tiny_share(seed, correctors):
    assert properties.check_first_crossing(random_dae(seed), correctors, "auto")


def test_a_stalled_state_is_named():
    model = mw.load("ieee39")
    stable = mw.stable_step(mw.critical_modes(model), "heun:1")
    rate = -la.eigvals(dense.blocks(model)[0].toarray()).real.min()
    assert (stable.limited_by.cause, stable.limited_by.stalled[1]) == ("stall", "e1d G30")
    assert stable.limited_by.eigenvalue == pytest.approx(-rate)
    assert stable.step == pytest.approx(2 / rate, rel=0.01)


def lc_filter(hz, damping):
    """A fast mode that is stiffened through the network."""
    w = 2 * np.pi * hz
    return mw.Model.from_blocks([[0, w], [-w, -damping]], [[0], [-0.3 * w]], [[1, 0]], [[-1]])


def beside_ieee39(*others):
    parts = (mw.load("ieee39"), *others)
    return mw.Model(sp.block_diag([part.J for part in parts]), sp.block_diag([part.E for part in parts]))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "filters", [[(300, 10)], [(300, 70)], [(50, 0.01)], [(300 + 9 * i, 40 + i) for i in range(12)]], ids=len
)
def test_a_window_of_growth_at_small_steps_of_a_mode_that_is_not_chosen(backend, filters):
    model = beside_ieee39(*(lc_filter(*entry) for entry in filters))
    h = mw.stable_step(mw.critical_modes(model, k=1, band=(0.1, 2), backend=backend), "heun:2").step
    increments = [dense.heun_increment(lc_filter(*entry), 2) for entry in filters]
    grows = [sum(dense.growing(G, factor * h) for G in increments) for factor in [*np.geomspace(0.01, 0.99), 1.01]]
    assert grows == [0] * 50 + [2]
    assert not any(dense.growing(G, 1.3 / (2 * np.pi * hz)) for G, (hz, _) in zip(increments, filters, strict=True))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("lags", "rate"), [(4, 0.05), (5, 500), (8, 500)])
def test_equal_lags_in_series_at_an_end_of_the_spectrum(backend, lags, rate):
    model = beside_ieee39(mw.Model(rate * (np.eye(lags, k=-1) - np.eye(lags))))
    sizes = abs(la.eigvals(dense.state_matrix(mw.load("ieee39"))))
    sizes = np.append(sizes[sizes > 1e-6], rate)
    study = mw.study(model, ["heun-exact:1", "heun:2"], backend=backend)
    assert study.stiffness_ratio == pytest.approx(sizes.max() / sizes.min(), rel=1e-4)
    expected = [2 / sizes.max(), min(2 / rate, 10.345e-3)]
    assert [entry.step for entry in study.stability] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_defective_triple_zero_is_counted_and_warned_of(backend):
    turn = np.random.default_rng(3).normal(size=(3, 3))
    study = mw.study(beside_ieee39(mw.Model(turn @ np.eye(3, k=1) @ la.inv(turn))), ["dirk"], backend=backend)
    assert (study.zero_modes, study.modes.unstable) == (4, ())
    assert study.stiffness_ratio == pytest.approx(1580, rel=1e-3)
    assert any("blurs" in warning for warning in study.warnings)


def test_a_method_that_blows_up_at_any_step_gets_a_no(tmp_path):
    leapfrog, modes = mw.Multistep([-1, 0, 1], [0, 2, 0], name="leapfrog"), mw.critical_modes(mw.load("ieee39"))
    assert "at any step" in mw.check(modes, leapfrog, 1e-3).reasons[0]
    study = mw.study(modes, ["dirk", leapfrog])
    assert [entry.step for entry in study.recommended] == [0.113, 0]
    assert "o step is safe" in study.write(tmp_path).read_text()


def test_a_mode_that_is_lost_far_above_the_stable_step_gives_a_lower_bound():
    fx = [[0, 2.3, 0], [-2.3, -0.25, 0.2], [1e8, 0, -4e8]]
    modes = mw.critical_modes(mw.Model.from_blocks(fx, [[0], [-0.7], [5e7]], [[1, 0, 0.1]], [[-1]]), k=1, top=2)
    advice = mw.recommended_step(modes, "heun:2")
    assert advice.limit.limited_by.lost
    assert "lower bound" in advice.warnings[0]
    assert (advice.bound_by, advice.stable.step) == ("stability", pytest.approx(2 / 4e8, rel=0.02))


def test_the_count_needs_few_points_however_many_states_turn_the_phase(caplog):
    lags = sp.diags(-np.geomspace(1, 2, 100_000))
    with caplog.at_level("DEBUG", "modewarp.tasks"), Pencil(lags, sp.identity(100_000), choose()) as pencil:
        turned = phase_change(pencil, Ranks(), [np.array([1e3, 1e3 + 1e3j])], np.zeros(0))
    assert turned == pytest.approx(np.angle(1e3 + 1e3j - lags.diagonal()).sum(), abs=1e-5)
    assert sum(len(record.seconds) for record in caplog.records if hasattr(record, "seconds")) < 12


@pytest.mark.parametrize(("weight", "standstill"), [(0.5, 2), (0.25, 4)])
def test_a_stalled_states_rate_is_its_own_under_any_corrector(weight, standstill):
    """The lag has a rate of 300/s, and 100/s more through a variable that is solved again. Another one is held."""
    fx, fy = [[0, 6, 0], [-6, -0.4, 0], [0, 0, -300]], [[0, 0], [-0.5, 0], [20, -100]]
    model = mw.Model.from_blocks(fx, fy, [[1, 0, 0.5], [0, 0, 1]], -np.eye(2))
    text = "0 = g(x, y)\nx1 = x + h*f(x, y)\nold: y1 = y\n~old: 0 = g(x1, y1)\n"
    text += f"x_next = x + {1 - weight}*h*f(x, y) + {weight}*h*f(x1, y1)"
    stable = mw.stable_step(mw.critical_modes(model, k=1), mw.Scheme(text, {"old": [3]}))
    assert (stable.limited_by.cause, stable.limited_by.stalled[0]) == ("stall", 2)
    assert (stable.limited_by.eigenvalue, stable.step) == (
        pytest.approx(-400),
        pytest.approx(standstill / 400, rel=0.02),
    )


@pytest.mark.parametrize("name", ["heun:1", "heun:2"])
@pytest.mark.parametrize("lag", [1e-16, 1e-30, 1e-60])
def test_an_encounter_narrower_than_rounding_does_not_stop_the_path(lag, name):
    fx = [[0, 6, 0], [-6, -0.4, 0], [0, 0, -1 / lag]]
    model = mw.Model.from_blocks(fx, [[0, 0], [-1, 0], [0, 1 / lag]], [[0, 0, 1], [1, 0, 0]], -np.eye(2))
    assert mw.max_step(mw.critical_modes(model, k=1), name).step > 0.5 * lag
