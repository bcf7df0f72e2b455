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
