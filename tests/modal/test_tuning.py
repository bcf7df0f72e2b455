"""Sensitivities to parameters against dense spectra of the retuned grids."""

import pickle

import numpy as np
import oracle
import pytest

import modewarp as mw
from modewarp.cases import builtin
from modewarp.modal.critical import damping_percent


def by_hand(table, row, column, factor):
    """ieee39 with one number of its data scaled, built without the code under test."""
    case = builtin.read_case("ieee39")
    case[table][row][case[table][0].index(column)] *= factor
    found = builtin.assemble(case, "", {}).matrices()
    return mw.Model(found.J, found.E, found.names)


def for_one_percent(scaled, values):
    return (oracle.nearest(scaled(1.001), values) - oracle.nearest(scaled(0.999), values)) * 5


@pytest.mark.parametrize(
    ("name", "cell", "backend"),
    [
        ("Ks G38 stabiliser", ("stabilisers", 9, "Ks"), "slepc"),
        ("H G30 machine", ("machines", 1, "H"), "scipy"),
        ("mw Bus 4 load", ("loads", 2, "mw"), "auto"),  # These two move the equilibrium.
        ("x 1-39 branch", ("branches", 2, "x"), "auto"),
    ],
)
def test_a_parameters_shifts_equal_finite_differences(name, cell, backend):
    modes = oracle.modes("ieee39", backend)
    result = mw.sensitivity(modes, parameter=f"^{name}$")
    wanted = for_one_percent(lambda factor: by_hand(*cell, factor), modes.eigenvalues)
    np.testing.assert_allclose(result.shifts[0], wanted, rtol=1e-3)


def test_the_ranking_goes_by_points_of_damping_and_its_first_is_solved_again():
    modes = mw.critical_modes(oracle.model("ieee39"), 2)
    result = mw.sensitivity(modes, parameter="^Ks ", leading=4)
    assert len(result.changes) == 10
    for mode, tuning, points in zip(modes, result.tuning, result.damping_points.T, strict=True):
        assert list(tuning.ranking) == np.argsort(-abs(points))[:4].tolist()
        trial = tuning.trial
        assert trial.name == result.changes[tuning.ranking[0]].name
        other = by_hand("stabilisers", int(trial.name[4:6]) - 29, "Ks", trial.new_value / trial.value)
        (s,) = oracle.nearest(other, [mode.eigenvalue])
        assert mode.eigenvalue + trial.solved.value == pytest.approx(s, rel=1e-9)
        assert f"to {damping_percent(s):.2f} %" in trial.sentence
        assert damping_percent(s) > mode.damping_percent
    assert result.tuning[0].trial.confirmed


def test_advice_that_harms_another_mode_is_not_confirmed():
    result = mw.sensitivity(oracle.modes("ieee39"), parameter="^H G30")
    harmful = [own.trial for own in result.tuning if "least damping falls" in own.trial.sentence]
    assert harmful and not any(trial.confirmed for trial in harmful)
    assert all(damping_percent(trial.least_damped) < oracle.modes("ieee39")[0].damping_percent for trial in harmful)


def test_without_a_mode_there_is_nothing_to_rank():
    result = mw.sensitivity(mw.critical_modes(oracle.model("ieee39"), damping_below=1), parameter="^Ks G30")
    assert (result.shifts.shape, result.tuning) == ((1, 0), ())


def test_a_retuned_model_can_be_retuned_again_and_pickled():
    once = mw.retuned(oracle.model("ieee39"), {"Ks G30": 2})
    assert abs(once.J - by_hand("stabilisers", 1, "Ks", 2).J).max() == 0
    twice = mw.retuned(pickle.loads(pickle.dumps(once)), {"Ks G31": 1})
    assert [mw.parameters(twice)[f"Ks G3{k} stabiliser"] for k in (0, 1)] == [2, 1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"Ks": 1}, "names several parameters .* Ks G30 stabiliser"),
        ({"Kz G30": 1}, "is no parameter"),
        ({"Ks G30": np.nan}, "finite"),
        ([("Ks G30", 1)], "give a dict"),
        ({"mw Bus 4": 1e6}, "with mw Bus 4 load = 1e\\+06"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(mw.InputError, match=message):
        mw.retuned(oracle.model("ieee39"), values)


@pytest.mark.parametrize(
    ("name", "pattern", "message"),
    [("mixed", "K", "--changed"), ("ieee39", "^Kz", "matches no parameter"), ("ieee39", "^D G", "is 0")],
)
def test_what_cannot_be_ranked_is_refused(name, pattern, message):
    with pytest.raises(mw.InputError, match=message):
        mw.sensitivity(oracle.modes(name), parameter=pattern)


@pytest.mark.parametrize(
    ("live", "device", "key"),
    [
        (False, "EXDC2", "KA"),
        pytest.param(True, "GENROU", "M", marks=pytest.mark.slow),
        pytest.param(True, "PV", "p0", marks=pytest.mark.slow),
        pytest.param(False, "GENROU", "xd1", marks=pytest.mark.slow),
    ],
)
def test_an_andes_parameter_equals_finite_differences(live, device, key):
    andes = pytest.importorskip("andes", reason="ANDES is not installed: pip install '.[andes]'")
    path = andes.get_case("kundur/kundur_full.json")
    model = mw.load(path)

    def scaled(factor):
        system = andes.load(path, default_config=True, setup=False, no_output=True)
        getattr(getattr(system, device), key).v[1] *= factor
        return mw.from_andes(system)

    modes = mw.critical_modes(scaled(1) if live else model, 1)
    name = [name for name in mw.parameters(modes.model) if name.startswith(f"{key} {device}")][1]
    result = mw.sensitivity(modes, parameter=f"^{name}$")
    np.testing.assert_allclose(result.shifts[0], for_one_percent(scaled, modes.eigenvalues), rtol=2e-3)
    assert result.tuning[0].trial.solved.damping_points > 0
