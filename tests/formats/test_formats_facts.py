"""Doubts, records and places survive in every format that we write."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from running import swing

import modewarp as mw
from modewarp.formats import stored_facts
from modewarp.matrices import Facts, Lost, Place, Records

PLACES = [Place(np.int64(7), 'Ünï "x" \\ y', "G 1", 2), None, Place("A1")] * 6
FACTS = Facts(("off by 113 " * 200, "2 records are left out"), Records(9, 7), PLACES, 50.0, Lost((3, 4), 1.5, 2.0))
TARGETS = ["m.npz", "m.mat", "m/"]


def with_facts(facts=None, warnings=()):
    model = swing()
    return mw.Model(model.J, model.E, model.names, warnings=warnings, facts=facts)


@pytest.mark.parametrize("target", TARGETS)
def test_facts_come_back(tmp_path, target):
    with_facts(FACTS, ["a remark"]).save(f"{tmp_path}/{target}")
    model = mw.load(tmp_path / target)
    assert vars(model.facts) == vars(replace(FACTS, places=tuple(PLACES)))
    assert model.warnings == (*FACTS.doubts, "a remark")


def test_other_programs_still_read_the_matrices(tmp_path):
    model = with_facts(FACTS)
    model.save(f"{tmp_path}/m/")
    assert not (scipy.io.mmread(tmp_path / "m" / "A.mtx") != model.J).nnz


@pytest.mark.parametrize("target", TARGETS)
def test_the_doubts_of_a_file_from_before_they_were_stored(tmp_path, monkeypatch, target):
    warnings = [
        "a.dyr, line 9: SCRX is read as SEXS, so a bus-fed exciter's output does not follow the terminal voltage",
        "loads become constant impedances after the power flow, which is ANDES's choice and not the file's",
        "a.dyr, line 3: ANDES has no model PSS2B, so it is left out, at bus 1, 2",
        "a.raw, line 5: switching devices are read as branches with their reactance",
        "the case is not at an equilibrium: equation 'vp IEEEX1 3' is off by 113, so these are not the modes",
    ]
    with monkeypatch.context() as release:
        release.setattr(stored_facts, "encode", lambda facts: "")
        release.setattr("modewarp.formats.registry._same", lambda *both: True)
        with_facts(warnings=warnings).save(f"{tmp_path}/{target}")
    model = mw.load(tmp_path / target)
    assert model.doubts == (warnings[4], warnings[2], warnings[0])
    assert model.warnings == (*model.doubts, warnings[1], warnings[3])


@pytest.mark.parametrize("key", json.loads(stored_facts.encode(FACTS)))
@pytest.mark.parametrize("value", ["text", -3, [[[]]], [0.5], {"a": 1}])
def test_damaged_facts_are_refused(key, value):
    content = json.loads(stored_facts.encode(FACTS)) | {key: value}
    with pytest.raises(mw.InputError, match="damaged"):
        stored_facts.decode(json.dumps(content), [])


def test_places_of_another_model_are_refused():
    with pytest.raises(mw.InputError, match="2 places for 18 variables"):
        with_facts(Facts(places=PLACES[:2]))
