"""PSS/E power flows and dynamic records: made-up grids whose solutions are known, and published ones with theirs."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from psse_grid import Grid
from reference import case_path
from test_formats import PROPERTY, damaged, least_damped

from modewarp import InputError, load
from modewarp.formats.psse import read_dyr, read_grid
from modewarp.formats.psse.layouts import section_order
from modewarp.grid.powerflow import mismatch

BUSES = ["1,'GRID',230,3", "2,'PLANT',230,2"]
UNITS = ["1,'1',0,0,999,-999,1.0,0,100,0,1e-6", "2,'EG',80,0,999,-999,1.0,0,200,0,0.25"]
LINE = "1,2,'1',0,0.3"
DYR = "1 'GENCLS' 1 0 0 /\n2 'GENROU' 'EG' 8 0.03 0.4 0.05 6.5 0\n 1.8 1.7 0.3 0.55 0.25 0.2 0 0 / a comment\n"


def raw(revision=33, after=(), **sections):
    """A plant that sends 80 MW through a line to the swing bus, with these sections in place of its own."""
    sections = {"bus": BUSES, "generator": UNITS, "acline": [LINE]} | sections
    body = [line for name in section_order(revision) for line in (*sections.get(name, ()), "0 /")]
    return "\n".join([f"0, 100.0, {revision}, 0, 0, 50.0 / case", "", "", *body, *after, "Q", ""])


def rawx(**tables):
    tables = {
        "caseid": {"fields": ["ic", "sbase", "rev", "basfrq", "title1"], "data": [0, 100.0, 35, 50.0, "[a] {title"]},
        "bus": {"fields": ["ibus", "ide", "name", "baskv"], "data": [[1, 3, "GRID", 230], [2, 2, "PLANT", 230]]},
        "generator": {"fields": ["machid", "ibus", "pg", "mbase"], "data": [["1", 1, None, None], ["eg", 2, 80, 200]]},
        "acline": {"fields": ["ibus", "jbus", "xpu"], "data": [[1, 2, 0.3]]},
    } | tables
    return json.dumps({"network": tables}).replace("[[", "[\n[").replace("], [", "],\n[")


@pytest.fixture
def read(tmp_path):
    def reading(text, suffix="raw", **options):
        (tmp_path / f"a.{suffix}").write_text(text, encoding="utf-8")
        return read_grid(tmp_path / f"a.{suffix}", **options)

    return reading


def voltages(grid):
    return {number: grid.buses.v[k] * np.exp(1j * grid.buses.a[k]) for number, k in grid.buses.position.items()}


def said(notes, *words):
    return any(all(word in note for word in words) for note in notes)


def reactance(grid):
    """Of what joins the two buses, from the power that it carries."""
    return np.sin(grid.buses.a[1]) / 0.8


@pytest.mark.parametrize("revision", range(29, 37))
def test_every_kind_of_branch_gives_the_known_voltages_in_every_revision(read, revision):
    known = Grid(revision)
    text = known.text()
    case = read(text, frequency_hz=60)
    assert max(abs(voltages(case.grid)[bus] - voltage) for bus, voltage in known.voltages.items()) < 1e-9
    assert case.warnings == case.doubts == ()
    if revision in (30, 32):  # The length of a bus's record tells the revision.
        assert voltages(read("0, 100.0\n" + text.partition("\n")[2]).grid) == voltages(case.grid)


@pytest.mark.parametrize(
    "name",
    [
        *(f"psse/published/{name}" for name in ("activsg2000", "australia", "texas2024", "texas7k", "wecc179")),
        *("ieee39/ieee39", "formats/psse/benchmark", "psse/pairs/kundur_sbase900", "psse/recorded/GAST/14bus"),
    ],
)
def test_a_published_case_keeps_its_stored_solution(name):
    case = read_grid(case_path(f"{name}.raw"))
    stored, solved = case.schedule.grid.in_service().buses, case.grid.buses
    assert abs(solved.v * np.exp(1j * (solved.a - stored.a)) - stored.v).max() < 5e-5
    assert abs(mismatch(case.grid)).max() < 1e-10
    assert not case.doubts and len(case.warnings) <= 1


def test_an_edit_after_solving_is_a_doubt_with_its_size_and_place(read):
    known = Grid(34)
    known.drawn[17] -= 30
    text = known.text()
    assert said(read(text).doubts, "a.raw", "differ from the stored ones", "30 MW and 0 Mvar off a balance at bus 17")


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace(",", " "),
        lambda text: text.replace(",", "\t,\t"),
        lambda text: text.replace("'", '"'),
        lambda text: text.replace("0,0.3", ",3D-1 / a line, or 'so'"),
        lambda text: "\ufeff@! a comment\n" + text.replace("0 /\n", "0\n\n@! fields\n").replace("\nQ", "\nq"),
    ],
)
def test_other_spellings_are_the_same_case(read, rewrite):
    grid = read(rewrite(raw())).grid
    assert reactance(grid) == pytest.approx(0.3)
    assert (list(grid.units.id), list(grid.buses.name), grid.frequency_hz) == (["1", "EG"], ["GRID", "PLANT"], 50)


def test_rawx_is_read_by_its_fields_names(read):
    grid = read(rawx(), "rawx").grid
    assert reactance(grid) == pytest.approx(0.3)
    assert (list(grid.units.id), list(grid.units.mva), grid.frequency_hz) == (["1", "EG"], [100, 200], 50)
    fields = ["ibus", "jbus", "kbus", "cz", "x1_2", "sbase1_2", "ang1"]
    grid = read(rawx(acline=None, transformer={"fields": fields, "data": [[1, 2, 0, 2, 0.5, 200, 10]]}), "rawx").grid
    assert grid.buses.a[1] == pytest.approx(np.arcsin(0.8 * 0.25) - np.radians(10))


def test_a_file_without_a_frequency_gets_a_warning_or_the_one_given(read):
    bare = raw().replace(", 0, 0, 50.0", "")
    assert read(bare).grid.frequency_hz == 60 and said(read(bare).warnings, "no frequency", "--frequency")
    assert read(bare, frequency_hz=50).grid.frequency_hz == 50 and not read(bare, frequency_hz=50).warnings
    assert read(raw(), frequency_hz=60).grid.frequency_hz == 50


def test_loads_follow_the_voltage_from_a_flat_start_less_their_own_generation(read):
    load = "2,'1',1,1,1,50,10,20,5,30,-8,1,1,0,25,4,1"
    grid = read(raw(34, bus=[BUSES[0], "2,'LOAD',230,1"], generator=UNITS[:1], load=[load])).grid
    V, v = voltages(grid)[2], grid.buses.v[1]
    drawn = (25 + 6j + (20 + 5j) * v + (30 + 8j) * v**2) / 100
    assert v < 0.95 and V * np.conj((1 - V) / 0.3j) == pytest.approx(drawn, abs=1e-12)
    assert [grid.loads.power[0], grid.loads.as_current[0]] == pytest.approx([drawn, (0.2 + 0.05j) * v])


@pytest.mark.parametrize(
    ("revision", "winding", "table", "x"),
    [
        (33, "1,0,0,0,0,0,0,0,0,0,0,0,0,7", ["7,0.9,2,1.3,4,0,0"], 0.25),
        (33, "1,0,10,0,0,0,3,0,0,0,0,0,0,7", ["7,-20,1,20,3"], 0.25),
        (33, "1,0,10,0,0,0,0,0,0,0,0,0,0,7", ["7,-20,1,5,3"], 0.3),
        (35, "1,0,0" + ",0" * 20 + ",7", ["6,1,9,0,0,0,0", "7,0.5,9,0,0.9,2,0", "1.3,4,0,1.6,9,0,0,0,0"], 0.25),
        (33, "1,0,0,0,0,0,0,0,0,0,0,0,0,8", ["7,0.9,2,1.3,4"], 0.1),
    ],
)
def test_impedance_corrections_are_interpolated_at_the_ratio_or_the_angle(read, revision, winding, table, x):
    units = UNITS if revision < 35 else ["1,'1'", "2,'EG',80"]
    transformer = ["1,2,0,'1'", "0,0.1,100", winding, "1"]
    grid = read(raw(revision, generator=units, acline=[], transformer=transformer, impcor=table)).grid
    assert np.sin(grid.buses.a[1] + np.radians(float(winding.split(",")[2]))) / 0.8 == pytest.approx(x)


@pytest.mark.parametrize(("tail", "x"), [("1,1,2,10.0", 1e-6), ("1,0,1,10.0", 0.3), ("1,1,10.0,1", 0.3)])
def test_a_branch_of_revision_36_may_be_bypassed(read, tail, x):
    text = raw(36, generator=["1,'1'", "2,'EG',80"], acline=[f"{LINE},0,''{',0' * 16},{tail}"])
    assert reactance(read(text).grid) == pytest.approx(x)


def test_plants_joined_by_no_impedance_keep_their_stored_shares(read):
    angle = np.arcsin(0.3)
    mvar = 100 * (1 - np.cos(angle)) / 0.3
    buses = [BUSES[0], *(f"{k},'P',230,2,1,1,1,1.0,{np.degrees(angle)}" for k in (2, 3))]
    units = [UNITS[0], f"2,'1',80,{mvar - 40}", "3,'1',20,40"]
    grid = read(raw(bus=buses, generator=units, acline=[LINE, "2,3,'1',0,0"])).grid
    assert grid.units.power[1:] * 100 == pytest.approx([80 + 1j * (mvar - 40), 20 + 40j], abs=1e-3)


def test_a_unit_with_its_own_transformer_stands_behind_it(read):
    grid = read(raw(generator=[UNITS[0], UNITS[1] + ",0.01,0.2,1.05"])).grid
    V = voltages(grid)[2]
    current = 1.05 * (V - 1) / 0.3j
    terminal = V / 1.05 + (0.005 + 0.1j) * current
    at = grid.units.bus[1]
    assert pytest.approx(np.exp(1j * np.arcsin(0.24))) == V
    assert grid.buses.v[at] * np.exp(1j * grid.buses.a[at]) == pytest.approx(terminal)
    assert grid.units.power[1] == pytest.approx(terminal * np.conj(current))
    assert (grid.buses.number[at], grid.buses.label[at]) == (2, "Bus 2 terminal EG")
    assert abs(mismatch(grid)).max() < 1e-13


def test_reactive_limits_bind_where_no_solution_is_stored(read):
    grid = read(raw(generator=[UNITS[0], "2,'EG',80,0,5,-5,1.05"])).grid
    assert grid.units.power[1] == pytest.approx(0.8 + 0.05j) and grid.buses.v[1] < 1
    wind = "2,'EG',80,0,999,-999,1.0,0,200,0,1,0,0,1,1,100,99,0,1,1,0,1,0,1,0,1,3,0.8"
    assert read(raw(generator=[UNITS[0], wind])).grid.units.power[1] == pytest.approx(0.8 + 0.6j)


@pytest.mark.parametrize("settings", ["{q},{q},-5,1.1,0", "{q},999,-999,1.1,1"], ids=["at its limit", "remote"])
def test_a_plant_that_does_not_hold_vs_keeps_its_stored_voltage(read, settings):
    V = 1.02 * np.exp(1j * np.arcsin(0.24 / 1.02))
    unit = "2,'EG',80," + settings.format(q=100 * (V * np.conj((V - 1) / 0.3j)).imag)
    case = read(raw(bus=[BUSES[0], f"2,'P',230,2,1,1,1,1.02,{np.angle(V, deg=True)}"], generator=[UNITS[0], unit]))
    assert voltages(case.grid)[2] == pytest.approx(V)
    assert said(case.warnings, "line 10", "stored voltage", "at bus 2") and not case.doubts


def test_what_is_idle_or_dark_is_left_out_and_an_island_gets_a_slack(read):
    buses = [*BUSES, "3,'DEAD',230,4", "4,'PQ',230,1", "5,'DARK',230,1", "6,'ISLE',230,2"]
    units = [*UNITS, "2,'2',9,0,9,-9,1,0,100,0,1,0,0,1,0", "3,'1',9", "4,'1',9", "6,'1',9"]
    case = read(
        raw(
            bus=buses,
            generator=units,
            load=["5,'1',1,1,1,12", "6,'1',1,1,1,7"],
            acline=[LINE, "2,3,'1',0,1", "2,4,'1',0,1"],
        )
    )
    assert case.idle == {(2, "2"), (3, "1"), (4, "1")}
    assert list(case.grid.buses.label) == ["Bus 1", "Bus 2", "Bus 4", "Bus 6"]
    assert case.grid.units.power.real == pytest.approx([-0.8, 0.8, 0.07])
    assert said(case.warnings, "type 1", "at bus 4") and said(case.warnings, "no swing bus", "at bus 6")
    assert said(case.doubts, "line 8", "12 MW", "at bus 5")


@pytest.mark.parametrize(
    ("section", "records", "words"),
    [
        ("dc", ["'HVDC',1,5.0,10", "5,2", "1,2", "'OFF',0,5.0,10", "6,2", "7,2"], "two-terminal DC lines (40 MW"),
        ("vsc", ["'VSC',1,1.0", "5,2,1,-10", "1,1,1,100"], "VSC DC lines (40 MW"),
        ("terminals", ["'MT',1,1,1,1", "5,2", "1,5", "1,2,'1'"], "multi-terminal DC lines (40 MW, 15 Mvar)"),
        ("facts", ["'SVC',5,0,1"], "FACTS devices (40 MW, 15 Mvar)"),
        ("gne", ["'G','MODEL',1,5,2,0,0", "1,1,5", "1.5,2.5"], "GNE devices (40 MW, 15 Mvar)"),
        ("motors", ["5,'1',1"], "induction machines (40 MW, 15 Mvar)"),
    ],
)
def test_a_device_without_a_model_draws_what_the_stored_solution_shows(read, section, records, words):
    known = Grid(34)
    known.drawn[5] += 40 + 15j
    text = known.text(**{"gne": [], "motors": []} | {section: records})
    # The swing bus's stored output must be right too, where a DC line ends there.
    output = known.drawn[1] - 40 * (section in ("dc", "vsc"))
    case = read(text.replace("1,'G',0,0,", f"1,'G',{output.real},{output.imag},"))
    assert max(abs(voltages(case.grid)[bus] - voltage) for bus, voltage in known.voltages.items()) < 1e-9
    assert len(case.doubts) == 1 and said(case.doubts, ", line ", words, "stored solution's power")


def test_a_dc_line_carries_its_schedule_where_no_solution_is_stored(read):
    case = read(raw(twotermdc=["'HVDC',2,5.0,100,500", "2,2", "1,2"]))
    assert np.sin(case.grid.buses.a[1]) / 0.3 == pytest.approx(0.3)
    assert said(case.doubts, "50 MW", "scheduled")


@pytest.mark.parametrize(("status", "line", "split"), [(0, 1, True), (1, 1, False), (0, 0, False)])
def test_an_open_switch_between_equipment_in_service_at_a_bus_is_a_doubt(read, status, line, split):
    nodes = ["1,'YARD',0,0,0.1", "1,'A',2,1", "2,'B',2,1", "3,'SPARE',2,1", "0"]
    switches, terminals = [f"1,2,'1','',2,{status}", "2,3,'1','',2,0", "0"], ["2,1,'M','EG'", "2,2,'B',1,'2'", "0"]
    case = read(raw(34, acline=[LINE, f"1,2,'2',0,1{',0' * 18},{line}"], after=[*nodes, *switches, *terminals, "0"]))
    assert said(case.doubts, "open switches", "at bus 2") == split


def test_a_unit_behind_its_own_transformer_has_the_modes_of_one_at_a_bus_of_its_own(read, tmp_path):
    (tmp_path / "a.dyr").write_text(DYR + "2 'SEXS' EG 0.4 5 20 1 -50 50 /")
    grid = read(raw(generator=[UNITS[0], UNITS[1] + ",0.01,0.2,1.05"])).grid
    own = least_damped(load(tmp_path / "a.raw", dyr=tmp_path / "a.dyr"))
    unit = f"2,'EG',{100 * grid.units.power[1].real},0,999,-999,{grid.buses.v[2]},0,200,0,0.25"
    transformer = ["3,2,0,'1',1,2", "0.01,0.2,200", "1.05", "1"]
    read(
        raw(
            bus=[*BUSES, "3,'HIGH',230,1"],
            generator=[UNITS[0], unit],
            acline=["1,3,'1',0,0.3"],
            transformer=transformer,
        )
    )
    assert own == pytest.approx(least_damped(load(tmp_path / "a.raw", dyr=tmp_path / "a.dyr")), rel=1e-8)


def test_rawx_and_a_raw_file_saved_on_windows_load_as_one_model(tmp_path):
    (tmp_path / "a.dyr").write_text(DYR)
    (tmp_path / "été [1].RAW").write_text(raw(generator=["1,'1'", UNITS[1]]), encoding="utf-16", newline="\r\n")
    units = {"fields": ["ibus", "machid", "pg", "mbase", "zx"], "data": [[1, "1"], [2, "EG", 80, 200, 0.25]]}
    (tmp_path / "a.rawx").write_text(rawx(generator=units))
    old, new = (load(tmp_path / name, dyr=tmp_path / "a.dyr") for name in ("été [1].RAW", "a.rawx"))
    assert old.sha256 == new.sha256 and "v Bus 2" in new.names


def test_parameters_have_the_names_of_release_0_2_and_act_like_an_edit():
    path = case_path("formats/psse/kundur.raw")
    case = pickle.loads(pickle.dumps(read_grid(path)))
    expected = {
        "p0 PQ 2": 15.75,
        "x Line 12": 0.012,
        "v0 PV 2": 1,
        "Sn Slack 1": 900,
        "a0 Slack 1": np.radians(32.6732),
    }
    assert {name: case.parameters()[name] for name in expected} == pytest.approx(expected)
    assert case.changed({"KA EXDC2 1": 5}) is case.grid
    assert case.changed(case.parameters()).buses.a == pytest.approx(case.grid.buses.a, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "old", "new"),
    [
        ("x Line 2", 0.2, LINE, "1,2,'1',0,0.2"),
        ("b2 Line 2", 0.1, LINE, LINE + ",0,0,0,0,0,0,0,0.1"),
        ("p0 PV 2", 0.5, "'EG',80", "'EG',50"),
        ("v0 PV 2", 1.04, "1.0,0,200", "1.04,0,200"),
        ("q0 PQ 1", 0.3, "10,5", "10,30"),
        ("b Shunt 1", 0.4, "0,25", "0,40"),
    ],
)
def test_a_changed_parameter_equals_the_edited_file(read, name, value, old, new):
    off = "1,2,'2',0,9" + ",0" * 9
    text = raw(acline=[off, LINE], load=["2,'1',1,1,1,10,5"], fixshunt=["1,'1',1,0,0", "2,'1',1,0,25"])
    changed, edited = read(text).changed({name: value}), read(text.replace(old, new)).grid
    assert changed.units.power == pytest.approx(edited.units.power, abs=1e-12)
    assert abs(changed.units.power - read(text).grid.units.power).max() > 0.01


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (raw()[:70], ["a.raw", "ends early"]),
        (raw().replace("33", "37"), ["line 1", "revision 29 to 36"]),
        (raw().replace("0, 100.0", "1, 100.0"), ["line 1", "changes to another case"]),
        (raw().replace("0,0.3", "0,x"), ["line 12", "field 5", "'x'"]),
        (raw().replace("0,0.3", "0,1_0"), ["line 12", "field 5", "'1_0'"]),
        (raw().replace("0,0.3", "0,1e999"), ["line 12", "field 5", "'1e999'"]),
        (raw().replace(",0,0.3", ""), ["line 12", "field 5", "missing"]),
        (raw().replace("1,2,'1'", "1,7,'1'"), ["line 12", "no bus has the number 7"]),
        (raw().replace("2,'PLANT'", "1,'PLANT'"), ["line 5", "number of its own"]),
        (raw().replace("230,3", "230,2"), ["line 9", "swing bus"]),
        (raw().replace("2,'EG'", "1,'1'"), ["line 10", "has a machine 1 already"]),
        (raw().replace("80,0", "8000,0"), ["does not converge", "Bus 2"]),
        (raw(transformer=["1,2,0,'1'", "0,0.1"]), ["line 14", "4 lines"]),
        (raw(transformer=["1,2,0,'1',4", "0,0.1", "1", "1"]), ["line 14", "CW", "'4'"]),
        (raw(transformer=["1,2,0,'1',1,3", "1e9,0.1", "1", "1"]), ["line 15", "load loss"]),
        (rawx().replace("0.3", '"x"'), ["a.rawx, line 6", "XPU", "'x'"]),
        (rawx().replace("0.3", "0.3, 1"), ["line 6", "3 fields"]),
        (rawx()[:-9], ["line 6", "not valid JSON"]),
        ('{"network": 3}', ['"bus"']),
        ("{" + '"a":{' * 100_000, ["nested"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_refusals_name_the_line(read, text, words):
    with pytest.raises(InputError) as error:
        read(text, "rawx" if text[0] == "{" else "raw")
    assert said([str(error.value)], *words)


def test_a_case_cut_anywhere_in_its_network_is_refused(read):
    text = Grid(33).text()
    for end in range(1, text.index("0 / end of facts"), 397):
        with pytest.raises(InputError):
            read(text[:end])


def test_a_file_above_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("modewarp.text_file.MAX_BYTES", 100)
    for text, suffix in ((raw(), "raw"), (rawx(), "rawx")):
        with pytest.raises(InputError, match="limit of 100 bytes"):
            read(text, suffix)


def test_dynamic_records_have_their_first_line_and_their_values(tmp_path):
    (tmp_path / "a.dyr").write_text("A title\n" + DYR + "2, 'SEXS', EG, 4D-1, , 20")
    records = read_dyr(tmp_path / "a.dyr")
    assert [(record.line, record.text(1), record.closed) for record in records] == [
        (2, "GENCLS", True),
        (3, "GENROU", True),
        (5, "SEXS", False),
    ]
    assert records[1].numbers(3) == [8, 0.03, 0.4, 0.05, 6.5, 0, 1.8, 1.7, 0.3, 0.55, 0.25, 0.2, 0, 0]
    assert records[2].numbers(3) == [0.4, 0, 20]
    with pytest.raises(InputError, match="line 3: field 3 of the record is 'EG'"):
        records[1].numbers(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DYR.replace("0 0 /\n", "0 0\n"), "line 1: the GENCLS record has no closing /"),
        (DYR + "7 8", "line 4"),
        ("", "no PSS/E"),
    ],
)
def test_bad_dynamic_data_are_refused_with_their_line(tmp_path, text, message):
    (tmp_path / "a.dyr").write_text(text)
    with pytest.raises(InputError, match=message):
        read_dyr(tmp_path / "a.dyr")


BUSY = raw(
    34,
    load=["2,'1',1,1,1,5,1,2,1,3,-1"],
    transformer=["1,2,0,'2',2,3,2,9,0.1", "9,0.1,50", "230,220,3" + ",0" * 19 + ",7", "230"],
    twotermdc=["'DC',1,5,10", "1", "2"],
    impcor=["7,0.9,2,0,1.3,4,0,0,0,0"],
    gne=["'G','M',1,2,1,0,0,1,1,2", "3"],
    after=["1,'S'", "1,'',2", "2,'',2", "0", "1,2,'1','',2,0", "0", "2,1,'M','EG'", "0", "0"],
)


@PROPERTY
@given(damaged(Grid(36).text().encode()) | damaged(BUSY.encode()), damaged(rawx().encode()), damaged(DYR.encode()))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damage_gives_a_balanced_grid_or_one_line(tmp_path, old, new, dyr):
    for name, data in (("a.raw", old), ("a.rawx", new), ("a.dyr", dyr)):
        (tmp_path / name).write_bytes(data)
        try:
            if name == "a.dyr":
                assert read_dyr(tmp_path / name)
            else:
                assert abs(mismatch(read_grid(tmp_path / name).grid)).max() < 1e-6
        except InputError as error:
            assert str(error).isprintable() and name in str(error)
