"""ANDES. The reference matrices were exported from the same cases by a separate script."""

import logging
import os
import sys

import numpy as np
import pytest
from andes_cases import andes
from reference import case_path
from test_formats import least_damped, refused

from modewarp import InputError, from_andes, load


def assert_close(model, case):
    expected = load(case_path(f"{case}.mat"))
    assert (model.names, model.n_states) == (expected.names, expected.n_states)
    apart = model.J - expected.J
    assert abs(apart.diagonal()).max() < 1.1e-8  # The export has what ANDES adds to some diagonals.
    apart.setdiag(0)
    assert abs(apart).max() < 1e-9
    assert abs(model.E - expected.E).max() < 1e-12


@pytest.mark.parametrize(
    ("file", "case"),
    [("kundur/kundur_full.json", "andes_kundur"), ("ieee39/ieee39_full.xlsx", "andes_ieee39")],
)
def test_a_case_file_loads_and_leaves_no_trace(tmp_path, monkeypatch, capfd, file, case):
    monkeypatch.chdir(tmp_path)
    before = np.geterr(), list(logging.getLogger("andes").handlers)
    model = load(andes.get_case(file))
    assert_close(model, case)
    assert not any("equilibrium" in warning for warning in model.warnings)
    assert (os.listdir(), capfd.readouterr().out) == ([], "")
    assert (np.geterr(), logging.getLogger("andes").handlers) == before


def test_a_system_before_and_after_it_leaves_its_equilibrium(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load(andes.get_case("kundur/kundur_full.json"))  # Generates ANDES's code without a pool of processes.
    system = andes.load(andes.get_case("kundur/kundur_full.xlsx"), default_config=True, setup=False)
    for _ in range(2):
        model = from_andes(system)
        assert_close(model, "andes_kundur")
        assert (model.title, model.warnings, os.listdir()) == ("kundur_full", (), [])
    system.dae.x[0] += 0.1
    system.vars_to_models()
    assert "not at an equilibrium" in from_andes(system).warnings[0]


def test_what_andes_cannot_read(tmp_path):
    (tmp_path / "a.json").write_text('{"schema": 1}')
    refused(tmp_path / "a.json", "a.json", "ANDES could not read")


def test_without_andes_the_remedy_is_given(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "andes", None)
    (tmp_path / "a.json").write_text("{}")
    refused(tmp_path / "a.json", "'.[andes]'")
    with pytest.raises(InputError, match=r"andes\.System"):
        from_andes(None)


def changed(system, changes):
    for model, key, idx, value in changes:
        if key == "u":
            getattr(system, model).set_status(idx, value)
        else:
            getattr(system, model).set(key, idx, value, base="device")
    return system


@pytest.mark.parametrize(
    "changes",
    [
        [("Line", "x", "Line_4", 0.4)],
        [("PQ", "p0", "PQ_0", 10.5), ("PV", "p0", 2, 6.5), ("PV", "v0", 3, 1.02)],
        [("GENROU", "M", 1, 9.0), ("EXDC2", "KA", 2, 50.0), ("Line", "u", "Line_5", 0)],
    ],
    ids=["line", "load and dispatch", "machine and switch"],
)
def test_a_change_gives_the_model_of_a_fresh_system_with_that_change(changes):
    def fresh():
        return andes.load(andes.get_case("kundur/kundur_full.json"), default_config=True, no_output=True)

    system = fresh()
    before = from_andes(system)
    after, expected = from_andes(changed(system, changes)), from_andes(changed(fresh(), changes))
    assert (after.names, after.warnings) == (expected.names, ())
    assert abs(after.J - expected.J).max() + abs(after.E - expected.E).max() < 1e-6
    assert abs(after.J - before.J).max() > 0.01
    if len(changes) == 1:
        assert abs(least_damped(after) - (-0.1362 + 3.8543j)) < 1e-4


def test_other_ways_to_change_a_system():
    system, fresh = (
        andes.load(andes.get_case("kundur/kundur_full.json"), default_config=True, no_output=True) for _ in range(2)
    )
    before = from_andes(system)
    for each in (system, fresh):
        each.PQ.config.p2p, each.PQ.config.p2z = 1, 0  # Loads of constant power.
    assert abs(from_andes(system).J - from_andes(fresh).J).max() < 1e-6 < abs(from_andes(system).J - before.J).max()
    system.PQ.config.p2p, system.PQ.config.p2z = 0, 1
    system.PFlow.run()  # ANDES fails here, and leaves no numbers.
    assert abs(from_andes(system).J - before.J).max() < 1e-6
    system.Line.bus2.v[4] = 9
    after = from_andes(system)
    assert after.J[after.names.index("a Bus 7"), after.names.index("a Bus 9")]
    system.dae.t = np.array(0.5)
    with pytest.raises(InputError, match=r"Line\.bus2 changed after the simulation began"):
        from_andes(system)


def test_a_generator_on_an_offline_bus_needs_no_warning():
    assert not any("ideal sources" in note for note in load(andes.get_case("ieee14/ieee14_conn.xlsx")).warnings)
