"""A .dyr file beside ANDES's own case file, whose records become ANDES's models."""

import json

import numpy as np
import pytest
import scipy.linalg
from andes_cases import andes, kundur, system_of
from test_formats import least_damped, refused

from modewarp import from_andes, load

# One machine on an infinite bus, at 50 Hz.
CASE = {
    "_config": [{"section": "System", "key": "freq", "value": 50}],
    "Bus": [{"idx": 1, "name": "GRID", "Vn": 230}, {"idx": 2, "name": "PLANT", "Vn": 230}],
    "Slack": [{"idx": 1, "bus": 1, "Vn": 230, "xs": 1e-6}],
    "PV": [{"idx": 2, "bus": 2, "Vn": 230, "subidx": "EG", "p0": 0.8, "Sn": 200, "xs": 0.25}],
    "Line": [{"idx": 1, "bus1": 1, "bus2": 2, "Vn1": 230, "Vn2": 230, "r": 0, "x": 0.3}],
}
INFINITE = "1 'GENCLS' 1 0 0 /\n"
ROUND = "2 'GENROU' 'EG' 8 0.03 0.4 0.05 6.5 0 1.8 1.7 0.3 0.55 0.25 0.2 0 0 /\n"
EXCITER = "2 'SEXS' EG 0.4 5 20 1 -50 50 /\n"


@pytest.fixture
def case(tmp_path):
    def write(dyr, tables=CASE):
        (tmp_path / "a.json").write_text(json.dumps(tables), encoding="utf-8")
        (tmp_path / "a.dyr").write_text(dyr, encoding="utf-8")
        return tmp_path / "a.json", tmp_path / "a.dyr"

    return write


def loaded(files):
    return load(files[0], dyr=files[1])


def warned(model, *words):
    return any(all(word in warning for word in words) for warning in model.warnings)


def test_a_plain_case_is_what_andes_reads_by_itself(case):
    dyr = andes.get_case("kundur/kundur_full.dyr")
    model = load(case("", kundur(GENROU=None, TGOV1=None, EXDC2=None))[0], dyr=dyr)
    expected = from_andes(system_of(andes.get_case("kundur/kundur.raw"), dyr))
    assert model.names == expected.names and least_damped(model) == pytest.approx(least_damped(expected), rel=1e-6)
    assert (model.facts.records, model.doubts) == ((12, 12), ())


def test_a_machine_on_an_infinite_bus_swings_as_the_formula_says(case):
    """At 50 Hz, on its own rating, with letters for its ID and no closing slash."""
    model = loaded(case(INFINITE + "2 'GENCLS' 'eg' 4.0 0"))
    terminal = np.exp(1j * np.arcsin(0.8 * 0.3))
    inner = terminal + 0.125 * (terminal - 1) / 0.3
    assert (model.n_states, model.facts.frequency_hz, model.doubts) == (2, 50, ())
    assert least_damped(model) == pytest.approx(1j * np.sqrt(2 * np.pi * 50 * inner.real / 0.425 / 16), rel=1e-4)
    assert warned(model, "line 2", "no closing /") and model.place_of("M GENCLS 2") == (2, "PLANT", "EG", None)


def test_records_that_are_replaced_or_left_out_put_the_model_in_doubt(case):
    model = loaded(case(INFINITE + "2 'GENSAE' EG 5 0.05 0.2 5 0 1.0 0.75 0.4 0.25 0.1 0 0 /\n2 'USRMDL' EG 'MYGOV' /"))
    same = loaded(case(INFINITE + "2 'GENROU' EG 5 0.05 1 0.2 5 0 1.0 0.75 0.4 0.75 0.25 0.1 0 0 /"))
    assert least_damped(model) == pytest.approx(least_damped(same), abs=1e-8)
    assert warned(model, "GENSAE is read as", "at bus 2") and warned(model, "line 3", "no model MYGOV")
    assert (model.facts.records, model.doubts) == ((3, 1), ("2 of the 3 dynamic records are left out or replaced",))


def response(model, source, target, s):
    """From `source` to `target` within a stabiliser, cut off from the rest."""
    inside = [k for k, name in enumerate(model.names) if "IEEEST" in name]
    names = [model.names[k].split()[0] for k in inside]
    pencil = (model.J - s * model.E).toarray()[np.ix_(inside, inside)]
    z = scipy.linalg.solve(pencil, np.eye(len(inside))[names.index(source)])
    return z[names.index(target)] / z[names.index(source)]


def test_a_stabilisers_filter_that_andes_bypasses_is_warned_of_and_the_remedy_works(case):
    s = 3j
    expected = (1 + 0.5 * s + 0.1 * s * s) / (1 + s + 0.02 * s * s) / (1 + 0.2 * s)
    for poles, bypassed in (("1 0.02 0.2 0", True), ("0.2 0 1 0.02", False)):
        stabiliser = f"2 'IEEEST' EG 1 0 {poles} 0.5 0.1 0.1 0.02 0.1 0.02 2 2 3 0.1 -0.1 0 0 /"
        model = loaded(case(INFINITE + ROUND + EXCITER + stabiliser))
        assert warned(model, "line 4", "leaves out A3, A5 and A6") == bypassed
        assert (abs(response(model, "sig", "F2_y", s) / expected - 1) > 1e-4) == bypassed


@pytest.mark.parametrize(
    ("dyr", "words"),
    [
        (INFINITE + ROUND[:-9], ["a.dyr, line 2", "GENROU at bus 2 has 12 values", "cut short"]),
        (INFINITE + ROUND.replace("GENROU", "GENTPJ") + EXCITER, ["line 2", "no model GENTPJ", "SEXS"]),
        (INFINITE + ROUND.replace("EG", "X"), ["line 2", "machine X at bus 2", "machine EG"]),
        (ROUND + EXCITER + EXCITER, ["line 3", "SEXS on line 2"]),
        (INFINITE + "2 'DERA1' EG 1 /", ["infinite bus", "lacks DERA1"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_refusals_name_the_record_or_the_model(case, dyr, words):
    file, dyr = case(dyr)
    refused(file, *words, dyr=dyr)


def test_a_power_flow_with_no_solution(case):
    file, dyr = case(ROUND, CASE | {"PV": [CASE["PV"][0] | {"p0": 80}]})
    refused(file, "did not converge", dyr=dyr)
