"""Limits, stable steps, verdicts and blame, against dense decompositions and closed forms."""

from functools import cache

import dense
import numpy as np
import pytest
import scipy.linalg as la
from models import BACKENDS, with_spectrum
from reference import case_path

import modewarp as mw
from modewarp.model.workspace import workspace
from modewarp.steps.accuracy import Criterion
from modewarp.steps.recommendation import step_to_use


@cache
def modes_of(case, backend="auto"):
    return mw.critical_modes(mw.load(case if case.startswith("ieee") else case_path(case)), backend=backend)


def dense_eps_p(modes, correctors, h, cause):
    values, shares = dense.decomposition(dense.heun_increment(modes.model, correctors)(h))
    share = shares[np.searchsorted(modes.model.states, cause.state.index), abs(values - cause.eigenvalue).argmin()]
    return 100 * abs(share / cause.state.share - 1)


def resonant(rate):
    """A mode that leans on a fast filter through the network. heun:1 stalls that filter at h = 2/rate."""
    fx = [[0, 6, 0], [-6, -0.4, 0], [0, 0, -rate]]
    return mw.Model.from_blocks(fx, [[0, 0], [-1, 0], [0, rate]], [[0, 0, 1], [1, 0, 0]], -np.eye(2))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rate", [1e3, 1e5])
def test_a_narrow_first_crossing_is_not_stepped_over(backend, rate):
    modes = mw.critical_modes(resonant(rate), k=1, top=2, backend=backend)
    limit = mw.max_step(modes, "heun:1", eps_s=5)
    steps = 2 / rate * (1 + np.linspace(-60, 60, 2000) / rate)
    s = modes[0].eigenvalue
    eps_s = np.array(
        [100 * abs(z[0] / s - 1) for z, _ in dense.followed(dense.heun_increment(modes.model, 1), [s], steps)]
    )
    assert max(eps_s[0], eps_s[-1]) < 2
    first = np.argmax(eps_s > 5)
    assert steps[first - 1] * (1 - 1e-5) <= limit.step <= steps[first] * (1 + 1e-5)


def test_the_first_crossing_of_bips98_is_a_narrow_one():
    modes = modes_of("bips98_606.mat")
    limit = mw.max_step(modes, "heun:1", eps_p=5)
    below, at, beyond = (dense_eps_p(modes, 1, limit.step * factor, limit.limited_by) for factor in (0.97, 1, 1.05))
    assert at == pytest.approx(5, rel=1e-3)
    assert max(below, beyond) < 2.5
    assert limit.step < 2e-3


@pytest.mark.parametrize("name", ["heun:1", "heun:2"])
def test_the_limit_names_its_mode_and_state(name):
    modes = modes_of("ieee39-der")
    limit = mw.max_step(modes, name)
    assert dense_eps_p(modes, int(name[-1]), limit.step, limit.limited_by) == pytest.approx(5, rel=1e-4)
    assert limit.limited_by.state.name in limit.reason


@pytest.mark.parametrize("name", ["backward-euler", "heun:1"])
def test_the_bound_on_damping(name):
    modes = modes_of("ieee39")
    h = mw.max_step(modes, name, eps_damping=1).step
    A = dense.state_matrix(modes.model)
    increment = (
        dense.heun_increment(modes.model, 1) if name == "heun:1" else lambda h: la.solve(np.eye(len(A)) - h * A, A)
    )
    *_, (shown, _) = dense.followed(increment, modes.eigenvalues, np.linspace(0, h, 6)[1:])
    change = 100 * (dense.damping(shown) - dense.damping(modes.eigenvalues))
    assert abs(change).max() == pytest.approx(1, rel=1e-4)
    result = mw.deformation(modes, name, h)
    np.testing.assert_allclose(result.eps_damping, change, atol=1e-7)
    np.testing.assert_allclose(result.damping_percent, 100 * dense.damping(shown), rtol=1e-8)
    np.testing.assert_allclose(result.frequency_hz, shown.imag / 2 / np.pi, rtol=1e-8)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("values", "cause"), [([-1 + 5j, -900], "fast"), ([-1 + 5j, -0.02 + 30j, -900], "damping")])
def test_both_causes_of_a_blow_up(backend, values, cause):
    modes = mw.critical_modes(with_spectrum([*values, *-np.geomspace(1, 99, 40)]), k=1, band=(0.1, 1), backend=backend)
    s = values[1]
    advice = mw.recommended_step(modes, "forward-euler")
    assert advice.stable.step == pytest.approx(-2 * s.real / abs(s) ** 2, rel=1e-4)
    assert (advice.stable.limited_by.cause, advice.bound_by) == (cause, "stability")
    assert advice.stable.limited_by.eigenvalue == pytest.approx(s)
    assert advice.stable.limited_by.states[0].index == 2
    assert 0.99 * advice.stable.step < advice.step < advice.stable.step
    assert advice.network_solves_per_second == pytest.approx(1 / advice.step)
    assert advice.implicit_solves_per_second == 0


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_unstable_mode_that_looks_stable_is_always_reported(backend):
    modes = mw.critical_modes(with_spectrum([0.02 + 5j, -1 + 3j, -20]), backend=backend)
    advice = mw.recommended_step(modes, "backward-euler")
    beyond = mw.deformation(modes, "backward-euler", advice.step_without_masking)
    assert beyond.hidden == pytest.approx([0.02 + 5j])
    assert any("look stable" in warning for warning in beyond.warnings)
    # |1 - sh| = 1 at h = 2 Re s / |s|².
    edge = 0.04 / 25.0004
    assert (advice.bound_by, advice.stable.masking_step) == ("masking", pytest.approx(edge, rel=1e-4))
    assert mw.check(modes, "backward-euler", 0.99 * edge).safe
    assert "look stable" in mw.check(modes, "backward-euler", 1.01 * edge).reasons[0]


def test_a_stable_mode_that_looks_unstable_is_reported():
    modes = mw.critical_modes(with_spectrum([-0.02 + 5j, -20]), k=1)
    assert mw.deformation(modes, "forward-euler", 0.002).exposed == pytest.approx([-0.02 + 5j])
    assert mw.deformation(modes, "forward-euler", 0.001).warnings == ()


@pytest.mark.parametrize(
    ("name", "h", "bounds", "reasons"),
    [
        ("heun:2", 0.0039, {}, []),
        ("heun:2", 0.0041, {}, ["not accurate"]),
        ("heun:2", 0.0102, {"eps_s": 5}, []),
        ("heun:2", 0.0105, {"eps_s": 5}, ["not stable"]),
        ("dirk", 0.113, {}, []),
        ("dirk", 0.32, {"eps_p": 5}, ["aliases"]),
    ],
)
def test_check(name, h, bounds, reasons):
    result = mw.check(modes_of("ieee39"), name, h, **bounds)
    assert result.safe == (not reasons)
    assert all(words in reason for words, reason in zip(reasons, result.reasons, strict=True))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("hold", "eps_s"),
    [
        (None, [0.09795, 0.14660, 0.15037, 0.07887, 0.16977]),
        (".", [0.09795, 0.14660, 0.15037, 0.07887, 0.16977]),
        ("^[av] Bus", [0.66121, 0.13663, 0.13549, 0.13844, 4.36069]),
    ],
)
def test_which_variables_lag_against_a_separate_dense_calculation(backend, hold, eps_s):
    result = mw.deformation(modes_of("andes_kundur.mat", backend), mw.Heun(1, hold), 1e-3)
    np.testing.assert_allclose(result.eps_s, eps_s, atol=5e-6)


def test_holding_none_is_heun_exact():
    modes = modes_of("andes_kundur.mat")
    none, exact = (mw.deformation(modes, method, 0.01) for method in (mw.Heun(2, []), "heun-exact:2"))
    np.testing.assert_allclose(none.eps_s, exact.eps_s, rtol=1e-12)


def test_a_variable_that_its_own_equation_does_not_give_is_named():
    J = [[-1, 5, 1, 0], [-5, -1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]]
    modes = mw.critical_modes(mw.Model(J, np.diag([1, 1, 0, 0]), ["x", "w", "angle", "voltage"]))
    with pytest.raises(mw.InputError, match=r"cannot be solved.*'angle'"):
        mw.deformation(modes, mw.Heun(1, "voltage"), 0.01)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_blame_for_kundurs_first_mode(backend):
    result = mw.explain(modes_of("andes_kundur.mat", backend), "heun:1", step=1e-3)
    assert result.held[0].total == pytest.approx(0.00396 + 0.00048j, abs=7e-6)
    assert result.shifts[0] == pytest.approx(0.00396 + 0.00047j, abs=7e-6)
    assert result.held[0].terms[0].name == "te GENROU 4"


def test_each_term_is_what_holding_that_variable_alone_would_do():
    """For variables that do not depend on one another, whatever their units."""
    rng = np.random.default_rng(1)
    fx = la.block_diag([[0, 7], [-7, -1]], -3, -9)
    model = mw.Model.from_blocks(
        fx, rng.normal(size=(4, 3)), rng.normal(size=(3, 4)) * [[1], [1e4], [1e-3]], -np.diag([1, 1e4, 1e-3])
    )
    modes, h = mw.critical_modes(model, k=1), 1e-6
    terms = mw.explain(modes, "heun:2", step=h).held[0].terms
    assert len(terms) == 3
    for term in terms:
        alone = mw.deformation(modes, mw.Heun(2, [term.index]), h).eigenvalues[0] - modes[0].eigenvalue
        assert term.shift == pytest.approx(alone, rel=5e-3)


def test_the_terms_add_up_when_only_some_variables_are_held():
    result = mw.explain(modes_of("andes_kundur.mat"), mw.Heun(1, "^[av] Bus"), step=1e-7)
    np.testing.assert_allclose([blame.total for blame in result.held], result.shifts, rtol=1e-3)
    assert all("Bus" in term.name for blame in result.held for term in blame.terms)


def test_the_advice_is_tried_and_its_gain_is_real():
    modes = modes_of("ieee39-der")
    result = mw.explain(modes, "heun:1")
    trial, ceiling = result.trials
    held = np.setdiff1d(np.arange(modes.model.n_variables), [term.index for term in trial.released])
    assert trial.after.step == mw.recommended_step(modes, mw.Heun(1, held.tolist())).step
    assert trial.gain > 1.5
    assert "grows" in trial.sentence
    assert ceiling.after.stable.step == pytest.approx(
        2 / abs(la.eigvals(dense.state_matrix(modes.model))).max(), rel=1e-6
    )


def test_advice_that_gains_nothing_says_so():
    trial, _ = mw.explain(modes_of("ieee39"), "heun:1").trials
    assert trial.gain < 1
    assert "nothing is gained" in trial.sentence


def test_the_ring_down_follows_the_predicted_eigenvalue():
    study = mw.study(modes_of("ieee39"), ["theta:0.47", "heun:2"])
    document = study.with_curves().to_dict()
    for run, shown, tolerance in zip(document["ring_down"]["runs"], study.deformation, (1e-9, 0.05), strict=True):
        # Heun bends the shapes, so the model's own sets other modes ringing a little.
        np.testing.assert_allclose(
            run["value"], np.exp(shown.eigenvalues[0] * np.array(run["time"])).real, atol=tolerance
        )
        assert run["time"][-1] >= document["ring_down"]["duration"]


def test_a_verdict_follows_no_mode_beyond_the_stable_step_and_still_gives_the_limit():
    modes = modes_of("ieee39")
    whole, verdict = mw.max_step(modes, "heun:2", eps_s=5), mw.check(modes, "heun:2", 0.005, eps_s=5)
    known = verdict.recommended.known_limit
    assert (known.step, known.searched_up_to) == (np.inf, verdict.recommended.stable.step)
    assert known.searched_up_to < whole.step < np.inf
    assert verdict.brief().to_dict()["recommended"][0]["max_step"] is None
    assert verdict.brief().to_dict()["limits"][0]["searched_up_to"] == known.searched_up_to
    assert known.reason.startswith("no bound is passed up to ")
    assert verdict.to_dict()["limits"] == whole.to_dict()["limits"]
    assert verdict.recommended.limit.step == whole.step
    beyond = mw.check(modes, "heun:2", 1.01 * whole.step, eps_s=5)
    assert beyond.recommended.known_limit.step == whole.step
    assert [reason.partition(":")[0] for reason in beyond.reasons[:2]] == ["It is not stable", "It is not accurate"]


@pytest.mark.parametrize("name", ["psse", "trapezoidal", "heun:1"])
def test_the_cheap_route_gives_the_same_step(name):
    modes = modes_of("ieee39")
    with workspace(modes.model, modes.setup) as work:
        cheap = step_to_use(work, modes, mw.method(name), Criterion())
    assert cheap.sentence == mw.recommended_step(modes, name).sentence


@pytest.mark.parametrize("real", [False, True])
def test_a_report_can_be_written_where_some_or_all_modes_do_not_swing(tmp_path, real):
    fx = la.block_diag([[0, 6], [-6, -0.4]], [[-200, 3], [-3, -200]], -1)
    model = mw.Model.from_blocks(fx, [[0], [-1], [0], [1], [1]], [[1, 0, 1, 0, 1]], [[-1]])
    study = mw.study(mw.critical_modes(model, k=2, real=real), ["heun:1"])
    assert np.isinf(study.limits[-1].step) == real
    assert study.write(tmp_path).exists()
    assert any("deformation" in path.name for path in tmp_path.rglob("*.svg")) != real
