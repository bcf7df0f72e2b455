"""Whole grids as they are published, and forms of one grid that must agree."""

import numpy as np
import pytest
from plants import distance, eigenvalues
from reference import case_path

import modewarp as mw


def pair(raw, dyr):
    return mw.load(case_path(f"psse/pairs/{raw}.raw"), dyr=case_path(f"psse/pairs/{dyr}.dyr"))


def published(name):
    return mw.load(case_path(f"psse/published/{name}.raw"), dyr=case_path(f"psse/published/{name}.dyr"))


def swings(model):
    s = eigenvalues(model)
    return s[s.imag > 0.1]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        *((("kundur", dyr), ("kundur_sbase900", dyr)) for dyr in ("hygov", "ieesgo", "esst4b", "pss3", "plant_kp18")),
        (("kundur", "fast_avr"), ("kundur", "fast_avr_ieeevc")),
        (("kundur", "pss3"), ("kundur", "pss4")),
        (("kundur", "tgov1_vmax"), ("kundur", "nogov")),
    ],
)
def test_forms_of_one_grid_have_the_same_swings(one, other):
    one, other = swings(pair(*one)), swings(pair(*other))
    # The files on the other base are rounded to five digits.
    assert len(one) == len(other) and distance(one, other) < 1e-4


def test_file_with_no_frequency_takes_the_one_given_and_else_warns():
    raw, dyr = (case_path(f"psse/pairs/{name}") for name in ("kundur_rev30.raw", "tgov1.dyr"))
    assert distance(swings(mw.load(raw, dyr=dyr, frequency=50)), swings(pair("kundur50", "tgov1"))) < 1e-4
    assert any("--frequency" in warning for warning in mw.load(raw, dyr=dyr).warnings)


def test_transducer_of_exac1_matters():
    assert distance(swings(pair("kundur", "exac1_tr0.0")), swings(pair("kundur", "exac1_tr0.2"))) > 0.01


def test_swing_mode_is_that_of_the_model_that_replays_psse():
    folder = case_path("psse/recorded/GENROU")
    model = mw.load(folder / "ThreeBusMulti.raw", dyr=folder / "ThreeBus_GENROU.dyr")
    assert mw.critical_modes(model, k=1).eigenvalues[0] == pytest.approx(-0.7314 + 8.5969j, abs=1e-4)


@pytest.mark.parametrize("name", ["australia", "wecc179", "activsg2000", "texas2024", "texas7k"])
def test_published_grid_is_taken_as_given_at_an_equilibrium_with_few_warnings(name):
    model = published(name)
    system, (read, as_given) = model.tunable.system, model.facts.records
    assert as_given >= 0.98 * read and len(model.warnings) <= 8
    assert abs(np.concatenate(system.equations(system.x0, system.y0))).max() < 1e-9
    assert len(set(model.names)) == model.n_variables and None not in model.facts.places


@pytest.mark.parametrize("name", ["australia", "wecc179"])
def test_benchmark_is_stable_and_in_no_doubt(name):
    model = published(name)
    assert not model.doubts and np.sort(eigenvalues(model).real)[-2] < 0


def test_file_with_a_frequency_keeps_it_and_says_so_once():
    model = mw.load(case_path("psse/pairs/kundur50.raw"), dyr=case_path("psse/pairs/tgov1.dyr"), frequency=60)
    assert model.facts.frequency_hz == 50 and sum("50 Hz" in warning for warning in model.warnings) == 1


def test_doubt_that_concerns_most_of_the_grid_comes_first():
    assert "off its equilibrium" in published("texas7k").doubts[0]
    assert "no dynamic model" in published("activsg2000").doubts[0]
