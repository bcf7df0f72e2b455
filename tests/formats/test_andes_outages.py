"""Places and outages of ANDES cases. Each outage is compared with a case that was edited and loaded anew."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import pytest
from andes_cases import andes, assert_among, kundur, loaded, spectrum, system_of

import modewarp as mw
from modewarp.errors import NoFlow
from modewarp.matrices import Place


@pytest.fixture(scope="module")
def grid():
    return loaded(kundur())


def assert_same(model, tables):
    anew = loaded(tables)
    assert (model.names, model.warnings) == (anew.names, ())
    assert_among(spectrum(model), spectrum(anew), 1e-6)


def without_unit(tables, number, lost_bus=False):
    """Kundur's machines, governors, exciters and generators have the number of their bus."""
    for name in ("GENROU", "TGOV1", "EXDC2", "PV", "Slack", *["Bus"] * lost_bus):
        tables[name] = [row for row in tables[name] if row["idx"] != number]
    tables["Line"] = [row for row in tables["Line"] if not lost_bus or row["bus1"] != number]
    return tables


def test_every_variable_and_parameter_has_its_place():
    model = mw.load(andes.get_case("ieee14/ieee14_wt3.xlsx"))
    places = dict(zip(model.names, model.facts.places, strict=True))
    assert None not in places.values() and model.facts.frequency_hz == 60
    assert places["v Bus 9"] == Place(9, "BUS9", None, 2)
    assert places["omega GENROU 2"] == model.place_of("M GENROU 2") == Place(2, "BUS2", "1", 1)
    assert places["LG_y WTPTA1 1"] == places["S0_y REGCA1 1"] == model.place_of("Kiw WTPTA1 1")
    assert places["S0_y REGCA1 1"].unit == "1" and model.tunable.place_of("none") is None


def test_units_at_one_bus_keep_their_ids_or_count_from_one():
    tables = kundur()
    tables["PV"][0]["p0"] = 3
    tables["PV"] += [tables["PV"][0] | {"idx": 8, "p0": 2, "subidx": 1}, tables["PV"][0] | {"idx": 9, "p0": 2}]
    tables["GENROU"] += [tables["GENROU"][1] | {"idx": k, "gen": k} for k in (8, 9)]
    model = loaded(tables)
    assert [model.place_of(f"M GENROU {k}").unit for k in (2, 8, 9)] == ["2", "1", "3"]
    after = mw.without(model, "unit 2 2")
    assert after.place_of("M GENROU 9").unit == "3" and after.facts.lost.mw == pytest.approx(300)


def test_a_model_that_andes_lacks_puts_the_case_in_doubt():
    assert loaded(kundur(ESST9=[{"idx": 1}, {"idx": 2}])).doubts == (
        "2 of the case's devices are left out, since ANDES has no ESST9",
    )


def test_a_states_time_constant_is_named_and_may_be_refused_as_zero(grid):
    assert grid.tunable.time_constants_of("LA_y EXDC2 2") == ["TA EXDC2 2"]
    assert grid.tunable.time_constants_of("v Bus 1") == []
    with pytest.raises(mw.InputError, match="default value for M GENROU 1 = 0"):
        mw.retuned(grid, {"M GENROU 1": 0})


def test_the_names(grid):
    names = mw.outages(grid, "all")
    assert names[4:7] == ["branch 7-8 1", "branch 7-8 2", "branch 7-8 3"] and len(names) == 19
    assert set(names[15:]) == {f"unit {bus} 1" for bus in (1, 2, 3, 4)}


def test_a_branch(grid):
    tables = kundur()
    tables["Line"][5]["u"] = 0
    after = mw.without(grid, "branch 7-8 2")
    assert_same(after, tables)
    assert after.facts.lost == ((), 0, 0) and abs(after.J - grid.J).max() > 0.1


def test_a_plant_that_is_cut_off_is_made_up_for_by_rating():
    def case():
        tables = kundur()
        tables["GENROU"][2]["Sn"], tables["PV"][2]["p0"], tables["PQ"][1]["p0"] = 1800, 2, 10.75
        return tables

    tables = without_unit(case(), 4, lost_bus=True)
    tables["PV"][0]["p0"], tables["PV"][1]["p0"] = 7 + 2 / 4, 7 + 2 / 2
    after = mw.without(loaded(case()), "branch 4-10 1")
    assert_same(after, tables)
    assert after.facts.lost == ((4,), pytest.approx(200), 0)


def test_the_slack_is_lost_and_the_largest_unit_takes_the_losses():
    def case():
        tables = kundur()
        tables["GENROU"][1]["Sn"], tables["PQ"][0]["p0"] = 1800, 6
        return tables

    after = mw.without(loaded(case()), "unit 1 1")
    tables, lost = without_unit(case(), 1), after.facts.lost.mw / 100
    tables["Slack"] = [tables["PV"].pop(0) | {"a0": 0.4}]
    for generator in tables["PV"]:
        generator["p0"] += lost / 4
    assert 1 < lost < 2.5
    assert_same(after, tables)


@pytest.mark.slow
def test_reactive_limits_count_where_the_case_enforces_them():
    def case():
        tables = kundur(_config=[{"section": "PV", "key": "pv2pq", "value": 1}])
        for generator, most in zip(tables["PV"], (2.4, 9, 9), strict=True):
            generator |= {"qmax": most, "qmin": -9}
        return tables

    tables = case()
    tables["Line"][4]["u"] = 0
    after = mw.without(loaded(case()), "branch 7-8 1")
    assert mw.parameters(after)["q0 PV 2"] == pytest.approx(2.4) and mw.parameters(after)["v0 PV 2"] < 0.999
    for load in tables["PQ"]:
        load["vmin"] = 0.5
    assert_same(after, tables)


def test_no_flow(tmp_path, grid):
    (tmp_path / "a.con").write_text(
        "CONTINGENCY 'TWO'\n OPEN LINE FROM BUS 7 TO BUS 8 CKT 1\n OPEN LINE FROM BUS 7 TO BUS 8 CKT 2\n"
        " REMOVE UNIT 1 FROM BUS 3\nEND\nEND\n"
    )
    with pytest.raises(NoFlow) as caught:
        mw.without(grid, "TWO", tmp_path / "a.con")
    assert caught.value.lost_mw == pytest.approx(700)


@pytest.mark.slow
def test_a_controller_that_loses_its_measurement_puts_the_outage_in_doubt():
    system = system_of(andes.get_case("ieee14/ieee14_solar.xlsx"))
    system.add("Line", {"bus1": 8, "bus2": 7, "x": 0.2, "Vn1": 69, "Vn2": 138})
    after = mw.without(mw.from_andes(system), "branch 8-7 1")
    assert [doubt for doubt in after.doubts if doubt.endswith("left out: REPCA1 1")]


def test_the_pickle_holds_the_case_and_no_cache():
    model = loaded(kundur())
    before = pickle.dumps(model.tunable)
    mw.outages(model), mw.parameters(model)
    assert pickle.dumps(model.tunable) == before
    assert mw.parameters(pickle.loads(pickle.dumps(model))) == mw.parameters(model)


@pytest.mark.slow
def test_a_new_process_screens_a_live_system_to_the_same_answer():
    model = mw.from_andes(system_of(andes.get_case("kundur/kundur_full.json")))
    names = mw.outages(model)[3:6]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = mw.screen(model, names, executor=pool).to_dict()["screen"]["outages"]
    here = mw.screen(model, names, jobs=1).to_dict()["screen"]["outages"]
    assert [row["modes"] for row in there] == [row["modes"] for row in here] and len(here[0]["modes"])
