"""What becomes of each record of a .dyr file, and the account that is given of it."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import distance, eigenvalues, load, plant, record, sample

import modewarp as mw

MACHINE = plant("GENROU")
SEXS, PSS = record("SEXS", sample("SEXS")), record("STAB1", sample("STAB1"))


def same_modes(one, other):
    one, other = eigenvalues(one), eigenvalues(other)
    return len(one) == len(other) and distance(one, other) < 1e-6


def test_unknown_model_is_left_out_with_what_acts_on_it_and_its_share_of_the_mva(tmp_path):
    model = load(tmp_path, MACHINE, more=["1 'REXSYS' 1 0.1 2 3 /", PSS])
    assert model.facts.records == (4, 2) and same_modes(model, load(tmp_path, MACHINE))
    (doubt,) = model.doubts
    assert "2 of 4 records are left out, at units with 13 % of the online MVA" in doubt  # 300 of 2,300.
    assert "1 REXSYS (13 %), from line 2" in doubt and "1 STAB1 (13 %), from line 3" in doubt


def test_generator_with_no_model_is_a_negative_load(tmp_path):
    model = load(tmp_path, {}, more=["1 'GENTPJ' 1 1 2 3 /", SEXS], loads=(0, 0, 0, 0))
    assert model.facts.records == (3, 1) and model.n_states == 2
    assert any("1 generator with 13 % of the online MVA and no dynamic model" in doubt for doubt in model.doubts)


@pytest.mark.parametrize(
    ("records", "why"),
    [
        ([PSS], "nothing to act on"),
        ([record("SEXS", sample("SEXS"), bus=77)], "has no such unit"),
        (["101 'VTGTPAT' 1 1 '1' 0.5 1.2 0.1 0 /"], "relay"),
        (["9 'IEELBL' * 1 0 0 1 0 0 0 0 2 0 0 2 0 0 /"], "nothing to act on"),
    ],
)
def test_record_that_psse_leaves_idle_counts_as_given(tmp_path, records, why):
    model = load(tmp_path, MACHINE, more=records)
    assert model.facts.records == (3, 3) and not model.doubts and why in model.warnings[0]
    assert same_modes(model, load(tmp_path, MACHINE))


def test_exciter_of_a_classical_machine_is_idle(tmp_path):
    model = load(tmp_path, plant("GENCLS"), more=[SEXS, PSS])
    assert model.facts.records == (4, 4) and model.n_states == 4


@pytest.mark.parametrize(
    ("model", "changes", "why"),
    [
        ("SEXS", {"K": 0}, "no equilibrium"),
        ("SEXS", {"TE": -1}, "TE is negative"),
        ("TGOV1", {"R": 0}, "no equilibrium"),
        ("IEEEST", {"MODE": 9}, "input code"),
        ("IEEEST", {"A2": 0, "A3": 0, "A4": 0}, "more zeros than poles"),
        ("PSS2A", {"M": 5, "N": 1e9}, "M times N"),
        ("GENROU", {"xd2": 0, "xd1": 0.15}, "no equilibrium"),
    ],
)
def test_values_that_make_no_model_are_left_out_and_never_replaced(tmp_path, model, changes, why):
    models = plant(model, **changes)
    found = load(tmp_path, models)
    assert any(why in doubt and f"1 {model}" in doubt for doubt in found.doubts)
    assert same_modes(found, load(tmp_path, {name: values for name, values in models.items() if name != model}))


def test_later_record_of_a_family_takes_the_place_of_an_earlier_one(tmp_path):
    model = load(tmp_path, plant("EXST1"), more=[SEXS])
    assert same_modes(model, load(tmp_path, plant("EXST1"))) and "a later record" in model.doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 'SEXS' 1 0.1 10 100 /", "line 2: SEXS at bus 1 has 3 values, not 6"),
        ("1 'SEXS' 1 0.1 10 100 0.1 -9 9 7 /", "line 2: SEXS at bus 1 has 7 values, not 6"),
        ("1 'SEXS' 1 0.1 ten 100 0.1 -9 9 /", "line 2: field 5 of the record is 'ten'"),
    ],
)
def test_damaged_record_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(mw.InputError, match=message):
        load(tmp_path, MACHINE, more=[text])


@settings(max_examples=60, deadline=None)
@given(st.data())
def test_any_values_give_a_finite_model_at_its_equilibrium_or_a_doubt(tmp_path_factory, data):
    name = data.draw(
        st.sampled_from(
            ["GENROU", "GENSAL", "ESST4B", "EXAC2", "ESDC2A", "GGOV1", "HYGOV", "WSIEG1", "IEEEST", "PSS2B"]
        )
    )
    values = st.sampled_from([0, -1, 1e-12, 1e12, 1e29, 0.5, 3])
    changes = data.draw(st.dictionaries(st.sampled_from(list(sample(name))), values, max_size=4))
    model = load(tmp_path_factory.mktemp("any"), plant(name, **changes))
    assert np.isfinite(model.J.data).all()
    assert model.facts.records.as_given == model.facts.records.read or model.doubts


@pytest.mark.parametrize("shares", [(0, 0, 0, 0), (100, 0, 0, 100), (30, 20, 10, 60)])
def test_loads_option_equals_the_load_record_with_those_exponents(tmp_path, shares):
    v = abs(load(tmp_path, MACHINE).tunable.grid.buses.v[2])
    terms = [(1 - (i + z) / 100, i / 100 / v, z / 100 / v**2) for i, z in (shares[:2], shares[2:])]
    text = f"0 'IEELAL' * {' '.join(map(str, (*terms[0], *terms[1])))} 0 0 0 1 2 0 1 2 /"
    assert same_modes(load(tmp_path, MACHINE, loads=shares), load(tmp_path, MACHINE, more=[text]))
    assert not same_modes(load(tmp_path, MACHINE, loads=shares), load(tmp_path, MACHINE))


def test_load_record_of_a_bus_comes_before_that_of_its_area(tmp_path):
    area, bus = (f"{at} * 1 0 0 1 0 0 0 0 {n} 0 0 {n} 0 0 /" for at, n in (("2 'IEELAR'", 0), ("3 'IEELBL'", 1)))
    assert same_modes(load(tmp_path, MACHINE, more=[bus, area]), load(tmp_path, MACHINE, loads=(100, 0, 100, 0)))
    assert same_modes(load(tmp_path, MACHINE, more=[area]), load(tmp_path, MACHINE, loads=(0, 0, 0, 0)))


def test_two_shafts_swing_together_as_one_machine_with_all_the_stages(tmp_path):
    halves = sample("IEEEG1", JBUS=1, M=2, K2=0.2, K4=0.3, K6=0.3, K8=0.2)
    two = load(tmp_path, MACHINE, shares=(0.5, 0.5), more=[record("IEEEG1", halves).replace("1 2 20", "1 '2' 20")])
    assert not two.warnings
    assert distance(eigenvalues(load(tmp_path, MACHINE | {"IEEEG1": sample("IEEEG1")})), eigenvalues(two)) < 1e-6


def test_delay_of_a_governor_is_said_to_be_approximated(tmp_path):
    model = load(tmp_path, plant("GGOV1", Teng=0.05))
    assert model.facts.records == (4, 3) and "Padé" in model.doubts[0]


def test_ideal_source_is_the_limit_of_a_small_impedance(tmp_path):
    def with_impedance(x):
        load(tmp_path, MACHINE)
        raw = tmp_path / "case.raw"
        raw.write_text(raw.read_text().replace("2000,0,0.3", f"2000,0,{x}"))
        return eigenvalues(mw.load(raw, dyr=tmp_path / "case.dyr"))

    assert distance(with_impedance(0), with_impedance(1e-7)) < 1e-4


def test_places_lines_and_cuts_survive_saving_and_reach_the_json(tmp_path):
    model = load(tmp_path, plant("TGOV1", VMAX=0.5))
    case = pickle.loads(pickle.dumps(model.tunable))
    assert case.origin_of("T1 TGOV1 1") == (tmp_path / "case.dyr", 4)
    assert case.time_constants_of("reheat TGOV1 1") == ["T3 TGOV1 1"]
    model.save(tmp_path / "case.npz")
    found = mw.critical_modes(mw.load(tmp_path / "case.npz"), k=1).to_dict()
    place = {"bus": 1, "bus_name": "PLANT", "unit": "1", "area": 1}
    cut = {"device": "TGOV1 1", "what": "VMAX", "beyond": pytest.approx(0.168, abs=1e-3), "line": 4, "place": place}
    assert json.loads(json.dumps(found))["model"]["cuts"] == [cut]


def test_case_is_read_without_andes(tmp_path):
    load(tmp_path, MACHINE)
    code = (
        "import sys, modewarp as mw; sys.modules['andes'] = None; print(mw.load('case.raw', dyr='case.dyr').n_states)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout == "8\n"


def test_derivative_with_no_lag_is_said_to_be_left_out(tmp_path):
    model = load(tmp_path, plant("AC8B", Td=0))
    assert same_modes(model, load(tmp_path, plant("AC8B", kD=0))) and "no lag" in model.doubts[0]


def test_change_that_needs_an_approximation_brings_its_doubt(tmp_path):
    assert "Padé" in mw.retuned(load(tmp_path, plant("GGOV1")), {"Teng GGOV1 1": 0.1}).doubts[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 'GENCLS' 1 -6 3 /", "on line 1, H is negative"),
        ("7 'GENCLS' 1 6 3 /", "has no such unit"),
        ("2 'CGEN1' 1 6 3 /", "lacks CGEN1"),
        ("0 'IEELAL' * 1 0 0 1 0 0 1 0 2 0 0 2 0 0 /", "add GENROU"),
    ],
)
def test_file_that_gives_no_generator_a_model_is_refused_with_the_cause(tmp_path, text, cause):
    load(tmp_path, MACHINE)
    (tmp_path / "case.dyr").write_text(text)
    with pytest.raises(mw.InputError, match=cause):
        mw.load(tmp_path / "case.raw", dyr=tmp_path / "case.dyr")


@pytest.mark.parametrize("machine", ["GENROU", "GENROE", "GENSAL", "GENSAE", "GENTPJ1", "GENCLS"])
def test_only_a_classical_machine_may_have_no_inertia(tmp_path, machine):
    doubts = load(tmp_path, plant(machine, H=0)).doubts
    assert ["H is 0" in doubt for doubt in doubts] == ([] if machine == "GENCLS" else [True])


@pytest.mark.parametrize("machine", ["GENROU", "GENSAL"])
@pytest.mark.parametrize(("xl", "told"), [(0.2, False), (0.22, True)])
def test_a_leakage_above_the_subtransient_reactance_is_questioned(tmp_path, machine, xl, told):
    model = load(tmp_path, plant(machine, xd2=0.2, xl=xl))
    assert any("leakage reactance" in warning for warning in model.warnings) == told
