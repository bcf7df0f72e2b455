"""Random sparse DAEs."""

from dataclasses import replace

import dense
import numpy as np
import properties
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import BACKENDS, random_dae

import modewarp as mw

seeds, backends = st.integers(0, 2**32), st.sampled_from(BACKENDS)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@examples(50)
@given(seeds, st.integers(1, 12), backends)
def test_no_mode_is_missed_or_invented(seed, k, backend):
    assert properties.missed_and_invented(random_dae(seed), k, backend)[:2] == (0, 0)


@examples(3)
@given(seeds, backends)
def test_the_stable_step_is_the_first_at_which_an_eigenvalue_starts_to_grow(seed, backend):
    properties.check_advice(random_dae(seed), ["heun:1", "heun:2", "forward-euler"], backend)


@examples(8)
@given(seeds, st.integers(1, 2), backends)
def test_the_largest_step_is_the_first_crossing(seed, correctors, backend):
    model = random_dae(seed)
    # Hypothesis draws another model for each one that is set aside, and fails if it finds none.
    assume(len(dense.least_damped(np.linalg.eigvals(dense.state_matrix(model)))))
    assume(properties.check_first_crossing(model, correctors, backend))


def test_an_error_that_rises_and_falls_back_within_the_first_step():
    """eps_p of a share of 8e-5 passes 20 %, and is back at 0.7 % where the first sample is taken, at 0.726 ms."""
    assert properties.check_first_crossing(random_dae(390848), 2, "scipy")


def stiffened(seed):
    """A small random model, two of whose states are up to 10,000 times faster; its modes, and its eigenvalues."""
    rng = np.random.default_rng([seed, 1])
    model = random_dae(seed, int(rng.integers(3, 9)))
    factors = np.ones(model.n_variables)
    factors[rng.choice(model.states, min(2, model.n_states - 2), replace=False)] = 10 ** rng.uniform(-4, 0)
    model = mw.Model(model.J, model.E @ sp.diags(factors))
    return mw.critical_modes(model, k=int(rng.integers(1, 4))), np.linalg.eigvals(dense.state_matrix(model))


@pytest.mark.parametrize("seed", [173, 225, 334])
def test_a_bound_that_is_passed_on_the_flank_of_a_very_high_peak(seed):
    modes, values = stiffened(seed)
    assert properties.faults_of_limit(modes, "heun:1", values) == {}


@pytest.mark.parametrize("name", ["heun:1", "rk4"])
@pytest.mark.parametrize(("factor", "words"), [(0.99, "are only"), (1.01, "an error is")])
def test_the_judge_finds_fault_with_an_accurate_step_that_is_one_percent_off(name, factor, words):
    modes = mw.critical_modes(mw.Model.from_blocks([[0, 6], [-6, -0.4]], [[0], [-1]], [[1, 0]], [[-1]]), k=1)
    limit = mw.max_step(modes, name)
    wrong = replace(limit, step=factor * limit.step)
    assert properties.faults_of_limit(modes, name, modes.eigenvalues, limit=limit) == {}
    assert words in properties.faults_of_limit(modes, name, modes.eigenvalues, 400, wrong)["accurate step"]


@pytest.mark.parametrize("rates", [(-10, 0), (0, -10), (-10, 3), (-40, -5)])
@pytest.mark.parametrize("turn", [0.1, -0.1, 0.02])
def test_an_unstable_pair_that_falls_on_the_real_axis_is_followed_as_two(rates, turn):
    """Under Heun, δ is an eigenvalue of (I + h/2·fx)A, and the pair becomes real long before either stops growing."""
    A, fx = np.array([[1, turn], [-turn, 1]]), np.diag(rates)
    model = mw.Model(np.block([[fx, A - fx], [np.eye(2), -np.eye(2)]]), np.diag([1.0, 1, 0, 0]))
    stable = mw.stable_step(mw.critical_modes(model), "heun:1")
    assert stable.masking_step == pytest.approx(-2 / min(rates), rel=1e-4)
    properties.check_advice(model, ["heun:1"], "scipy")
