"""Each family of hard models, against a dense scan in h. benchmarks/hard_models.py runs many more seeds."""

import dense
import families
import numpy as np
import properties
import pytest
import scan
import scipy.linalg as la
from models import BACKENDS, with_spectrum

import modewarp as mw

# Each family under a closed form and a scheme.
METHODS = {
    "cascade": ("rk4", "opendss"),
    "noise": ("bdf2", "heun:2"),
    "delay": ("ab2", "heun:1"),
    "farm": ("dirk", "heun:1"),
    "equal_farm": ("forward-euler", "heun:2"),
    "unstable_farm": ("backward-euler", "heun:1"),
    "pinned": ("radau5", "heun:1"),
    "masked": ("theta:0.47", "heun:2"),
    "swapped": ("trapezoidal", "heun:2"),
    "window": ("backward-euler", "heun:1"),
    "ringing": ("trapezoidal", "heun:1"),
    "ieee39": ("heun-exact:1", "heun:2"),
    "ieee39-der": ("rk4", "heun:1"),
    "random": ("dirk", "heun:2"),
}


@pytest.mark.parametrize("family", families.FAMILIES)
def test_the_advised_step_is_safe_and_check_accepts_it(family):
    seed = list(families.FAMILIES).index(family)
    methods = [mw.Scheme(mw.method(name).text) if name == "opendss" else name for name in METHODS[family]]
    properties.check_advice(families.drawn(seed)[1], methods, BACKENDS[seed % 2], points=16)


@pytest.mark.parametrize("name", ["heun-iterated:1", *families.GROUPS])
def test_other_schemes_on_an_unstable_grid(name):
    model = families.masked(3)
    assert dense.unstable(la.eigvals(dense.state_matrix(model))).size
    properties.check_advice(model, [families.scheme_for(model, np.random.default_rng(0), name)], "auto", points=24)


@pytest.mark.parametrize("spread", [0, 1e-4])
def test_an_unstable_crowd_is_masked_and_then_blows_up(spread):
    properties.check_advice(families.unstable_farm(5, 8, spread), ["heun:2"], "auto", points=16)


@pytest.mark.parametrize("seed", [122, 531])
def test_steps_at_which_rounding_hides_the_real_crossings_are_sampled_with_a_warning(seed):
    model = families.drawn(seed)[1]
    method = families.scheme_for(model, np.random.default_rng(0), "multirate:2")
    properties.check_advice(model, [method], "scipy", points=24)
    assert "were only sampled" in " ".join(mw.stable_step(mw.critical_modes(model, k=1), method).warnings)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(246, id="a mode stops growing and begins again between two samples"),
        pytest.param(330, id="a member of a crowd begins again while others still grow"),
        pytest.param(723, id="one copy stops growing as another begins"),
        pytest.param(186, id="a pair falls on the real axis at the circle"),
        pytest.param(15, id="a new eigenvalue merges with a slow unstable one"),
        pytest.param(475, id="the same, far below the next crossing"),
        pytest.param(525, id="a new eigenvalue changes places with an unstable one"),
        pytest.param(1542, id="the Krylov basis fills the space"),
    ],
)
def test_growth_is_told_from_that_of_the_model(seed):
    model, method = families.interfaced(seed)
    values = la.eigvals(dense.state_matrix(model))
    assert properties.faults_of_advice(mw.critical_modes(model, k=1), method, values, points=120) == {}


@pytest.mark.parametrize(("seed", "k", "step"), [(748, 2, 0.00353087), (894, 3, 0.0159858)])
def test_a_bound_that_is_passed_only_between_two_likely_samples(seed, k, step):
    """In the first, a slow neighbour passes close by. In the second, a resonance goes 4 % beyond the bound."""
    rng, (_, model) = np.random.default_rng([seed, 1]), families.drawn(seed)
    rng.integers(2), rng.choice(list(scan.ROOTS))  # As benchmarks/hard_models.py draws the method.
    method, modes = families.scheme_for(model, rng), mw.critical_modes(model, k=k)
    limit = mw.max_step(modes, method)
    assert limit.step == pytest.approx(step, rel=1e-4)
    assert properties.faults_of_limit(modes, method, la.eigvals(dense.state_matrix(model)), limit=limit) == {}


def test_a_parasitic_root_is_not_called_an_eigenvalue_of_the_model():
    text = "0 = g(x, y)\nx_next = x + h*f(x, y1)\ny1 = 2*y - yo\nyo_next = 2.5*y - 1.5*yo"
    cause = mw.stable_step(mw.critical_modes(families.masked(1), k=1), mw.Scheme(text)).limited_by
    assert (cause.of_model, cause.z) == (False, pytest.approx(-1.5, abs=0.01))


def test_the_scan_sees_a_mode_start_to_grow_while_another_stops():
    def spectrum(h):
        return np.expm1(h * np.array([1 - 100 * h + 5j, 100 * h - 1 + 50j])) / h

    outwards, _ = scan.crossings(spectrum, [1e-4, 0.015])
    assert scan.grows(spectrum(1e-4), 1e-4).sum() == scan.grows(spectrum(0.015), 0.015).sum() == 1
    assert outwards == pytest.approx((0.01, 0.01), rel=2e-3)


def test_the_judge_finds_fault_with_advice_for_another_model():
    modes = mw.critical_modes(with_spectrum([-1 + 5j, -100]), k=1)
    for values, kind in ([-1 + 5j, -1 - 5j, -300], "unsafe"), ([0.01 + 5j, 0.01 - 5j, -100], "masking"):
        method = "forward-euler" if kind == "unsafe" else "backward-euler"
        assert kind in properties.faults_of_advice(modes, method, np.array(values))
        assert properties.wrong_modes(modes, np.array(values)) == (kind == "masking")
