"""Around the origin: defective zeros, the slowest real eigenvalues, and a model whose sign is flipped."""

import json

import dense
import families
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import split_zeros
from models import block, planted, random_dae, with_spectrum
from reference import answers, case_path

import modewarp as mw
from modewarp.cli import main


@pytest.mark.parametrize("lu", ["auto", "superlu"])
def test_governors_in_their_dead_bands(lu):
    modes = mw.critical_modes(mw.load(case_path("hard/deadband.mat")), lu=lu, verify=True)
    assert modes[0].eigenvalue == pytest.approx(-1.16364 + 14.741362j, abs=1e-5)
    assert not modes.unstable and modes.evidence.shifts < 15


SPLIT = [(0, 1, False), (5, 1, True), (24, 9, False), (14, 9, True)]


@pytest.mark.parametrize(
    ("seed", "islands", "clock"),
    [*SPLIT, *(pytest.param(seed, 1 + seed % 9, seed % 2, marks=pytest.mark.slow) for seed in range(100, 130))],
)
def test_zeros_that_rounding_splits_are_counted_and_hide_no_slow_growth(seed, islands, clock):
    model, spectrum = split_zeros.grid(seed, islands, clock)
    modes = mw.critical_modes(planted(model, 8e-4), k=2, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, spectrum[dense.least_damped(spectrum)][:2], rtol=1e-8)
    assert [mode.eigenvalue for mode in modes.unstable] == pytest.approx([8e-4])
    assert mw.study(modes, ["trapezoidal"]).to_dict()["zero_modes"] == islands * (2 + clock)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "islands", "clock"), SPLIT)
def test_split_zeros_inside_a_national_grid(seed, islands, clock):
    model, spectrum = split_zeros.grid(seed, islands, clock)
    grid = mw.load(case_path("bips07_3078.mat"))
    J, n = sp.block_diag([grid.J, model.J], format="lil"), grid.n_variables
    J[grid.states[0], n] = J[n, grid.states[0]] = 1e-20  # That makes them one block.
    modes = mw.critical_modes(mw.Model(J, sp.block_diag([grid.E, model.E])))
    spectrum = np.append(spectrum, [complex(s["real"], s["imag"]) for s in answers("bips07_3078")["modes"]])
    np.testing.assert_allclose(modes.eigenvalues, spectrum[dense.least_damped(spectrum)][:5], rtol=1e-7)
    assert not modes.unstable


def test_a_double_zero_that_the_export_has_split_is_named():
    model, _ = split_zeros.grid(3, 5, as_state_matrix=True)
    modes = mw.critical_modes(model)
    assert modes.unstable and any("double zero" in warning for warning in modes.warnings)


@pytest.mark.parametrize("name", ["ieee39", *range(8)])
def test_the_slowest_real_eigenvalues_are_those_of_a_dense_decomposition(name):
    model = mw.load(name) if isinstance(name, str) else random_dae(name)
    true = la.eigvals(dense.state_matrix(model))
    true = true[(true.imag == 0) & (abs(true) > 1e-6)]
    modes = mw.critical_modes(model, k=4, real=True, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, true[np.argsort(abs(true))][:4], rtol=1e-7)


def test_a_slow_pair_beside_the_axis_is_not_real_and_copies_count_once():
    model = with_spectrum([0, -0.001 + 1e-7j, -0.01, -0.01, 0.02, -0.05 + 1j, -30])
    modes = mw.critical_modes(model, real=True, verify=True)
    assert modes.eigenvalues == pytest.approx([-0.01, 0.02, -30])
    assert modes[0].multiplicity == 2 and "only 3 real eigenvalues" in modes.warnings[0]


def test_the_command_lists_the_slowest_real_eigenvalue(capsys):
    assert main(["modes", str(case_path("hard/realmodes.mat")), "--real", "-k", "1", "--json"]) == 0
    (mode,) = json.loads(capsys.readouterr().out)["modes"]
    assert (mode["real"], mode["imag"]) == pytest.approx((-0.002, 0))


@pytest.mark.parametrize("asked", [{"near": 0}, {"band": (0, 0)}])
def test_other_ways_to_ask_for_real_eigenvalues_are_shown_the_way(asked):
    with pytest.raises(mw.InputError, match="--real"):
        mw.critical_modes(mw.Model(block(-1 + 2j)), **asked)


@pytest.mark.parametrize("name", ["ieee39", "masked", "farm", "pinned", "delay"])
def test_a_flipped_sign_gets_a_hint_and_an_unstable_model_none(name):
    model = families.FAMILIES[name](1)
    for sign in (1, -1):
        modes = mw.critical_modes(mw.Model(sign * model.J, model.E), k=1)
        assert any("flipped" in warning for warning in modes.warnings) == (sign < 0)


def test_a_large_model_with_a_flipped_sign_is_refused_at_once():
    model = mw.load(case_path("bips07_3078.mat"))
    with pytest.raises(mw.InputError, match="sign of J seems to be flipped"):
        mw.critical_modes(mw.Model(-model.J, model.E))


def test_a_whole_farm_of_unstable_turbines_is_no_sign_of_a_flip():
    modes = mw.critical_modes(families.unstable_farm(1, 40, 1e-2), k=1)
    assert len(modes.unstable) == 40 and not any("flipped" in warning for warning in modes.warnings)


def test_zero_modes_are_counted_among_slow_eigenvalues_that_make_the_determinant_noisy():
    model = mw.load(case_path("hard/peec.mat"))
    sizes = abs(la.eigvals(model.J.toarray(), model.E.toarray()))
    document = mw.study(mw.critical_modes(model, k=1), ["trapezoidal"]).to_dict()
    assert document["zero_modes"] == (sizes < 1e-6).sum() == 33


def test_a_study_in_which_no_mode_swings_is_written(tmp_path):
    modes = mw.critical_modes(with_spectrum([-0.002, -0.5, -30]), real=True)
    assert mw.study(modes).write(tmp_path).is_file()
    document = json.loads((tmp_path / "results.json").read_text())
    assert [mode["real"] for mode in document["modes"]] == pytest.approx([-0.002, -0.5, -30])
