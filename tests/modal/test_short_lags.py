"""Stiff models, up to lags so short that they stand for none."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from reference import case_path

import modewarp as mw

pytestmark = pytest.mark.filterwarnings("error")


@cache
def unchanged(name):
    return mw.critical_modes(mw.load(name if name == "ieee39" else case_path(f"{name}.mat")), k=2)


def with_lag(model, seconds):
    """The model with one state seen by all equations only through a lag with this time constant."""
    n = model.n_variables
    source = model.states[len(model.states) // 2]
    J = sp.block_diag([model.J, [[-1.0]]], format="lil")
    J[:n, n], J[:n, source], J[n, source] = model.J[:, [source]], 0, 1
    return mw.Model(J, sp.block_diag([model.E, [[seconds]]]), [*model.names, "lag"])


@pytest.mark.parametrize("seconds", [1e-12, 1e-20, pytest.param(1e-60, marks=pytest.mark.slow), 1e-99])
@pytest.mark.parametrize("name", ["ieee39", "andes_ieee39", pytest.param("bips07_3078", marks=pytest.mark.slow)])
def test_a_short_lag_moves_no_mode_and_sets_the_stable_step(name, seconds):
    before = unchanged(name)
    modes = mw.critical_modes(with_lag(before.model, seconds), k=2)
    np.testing.assert_allclose(modes.eigenvalues, before.eigenvalues, rtol=1e-8)
    assert mw.stable_step(modes, "forward-euler").step == pytest.approx(2 * seconds, rel=1e-3, abs=0)


@pytest.mark.parametrize("seconds", [1e-120, 2e-308, 5e-324])
def test_a_lag_beyond_floating_point_is_taken_as_none_and_named(seconds):
    before = unchanged("ieee39")
    model = with_lag(before.model, seconds)
    modes = mw.critical_modes(model, k=2)
    assert modes.model.n_states == before.model.n_states == model.n_states - 1
    assert "lag [198]" in modes.model.doubts[0] and "stands for 0" in modes.warnings[0]
    np.testing.assert_allclose(modes.eigenvalues, before.eigenvalues, rtol=1e-10)
    assert mw.stable_step(modes, "psse").step == pytest.approx(mw.stable_step(before, "psse").step)


@pytest.mark.slow
def test_a_study_follows_the_modes_past_a_pole_that_is_narrower_than_rounding():
    study = mw.study(mw.critical_modes(mw.load(case_path("hard/tinier.mat")), k=1), ["heun:1"])
    assert study.recommended[0].step == pytest.approx(2e-60, rel=0.01, abs=0)


def test_a_stiff_model_with_a_singular_gy_gets_the_stable_step_of_a_scheme():
    modes = mw.critical_modes(mw.load(case_path("hard/stiff39.mat")), k=1)
    assert 1.53e-6 <= mw.stable_step(modes, "heun:1").step <= 1.55e-6
