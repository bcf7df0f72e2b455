"""Contingency files, in the spellings that public ones use."""

import numpy as np
import pytest
from hypothesis import given
from test_formats import PROPERTY, damaged
from test_psse_grid import raw

from modewarp import InputError
from modewarp.errors import NoFlow
from modewarp.formats.psse import read_con, read_grid
from modewarp.grid.outages import apply_outage, list_outages

CASE = raw(
    bus=["1,'NORTH',230,3,1", "2,'O''HARE',230,2,1", "3,'SOUTH 2',230,1,2", "4,'LOW',20,1,2", "5,'MID',230,1,1,7"],
    load=["3,'1',1,2,1,40,10", "3,'B',1,2,1,20,5", "4,'1',1,2,1,10,2"],
    fixshunt=["3,'1',1,0,10", "3,'2',1,0,30"],
    generator=["1,'1'", "2,'1',30", "2,'G',10"],
    acline=["1,2,'1',0,0.1", "2,1,'BL',0,0.2", "2,3,'1',0,0.1", "1,5,'1',0,0.1", "5,3,'1',0,0.1"],
    transformer=["2,3,4,'T'", "0,0.1,100,0,0.12,100,0,0.15,100", "1", "1", "1"],
    msline=["1,3,'&1',1,5"],
    swshunt=["3,1,0,1,1,1,0,100,'',5"],
)
SUB = "SUBSYSTEM 'A'\n AREA 2\nEND\nSYSTEM B\n JOIN 'HIGH'\n AREA 2\n KVRANGE 100 999\n END\n BUSES 1 2\nEND\nEND\n"


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path = tmp_path_factory.mktemp("con") / "a.raw"
    path.write_text(CASE)
    return read_grid(path).grid


@pytest.fixture
def read(tmp_path, grid):
    def reading(text):
        (tmp_path / "a.con").write_text(text)
        return read_con(tmp_path / "a.con", grid)

    return reading


def block(*lines, name="X"):
    return "\n".join([f"CONTINGENCY {name}", *lines, "END", ""])


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        (
            "branch 1-2 1",
            [
                "OPEN LINE FROM BUS   1 TO BUS   2 CIRCUIT  1",
                "\tdisconnect branch from bus 2 to bus 1 / the usual one",
                "TRIP BRANCH FROM 1 TO 2 CKT '1 '",
            ],
        ),
        ("branch 2-1 BL", ["OPEN LINE FROM BUS 1 TO BUS 2 CKT bl"]),
        ("branch 1-5 1", ["TRIP LINE FROM BUS 'NORTH  230' TO BUS \"mid         230.00\""]),
        ("branch 5-3 1", ["TRIP LINE FROM BUS 5 TO BUS 'SOUTH 2 230'"]),
        ("branch 2-3-4 T", ["OPEN BRANCH FROM BUS 4 TO BUS 2 TO BUS 3 CKT T"]),
        ("unit 2 G", ["REMOVE MACHINE G FROM BUS 2", "Remove Unit 'g ' from bus 2", "TRIP UNIT G AT BUS 2"]),
    ],
)
def test_spellings_of_one_outage(read, grid, name, spellings):
    (wanted,) = (outage for outage in list_outages(grid, "all") if outage.name == name)
    found = read("/PSS(R)E 35\nCOM a comment\nBUSNAMES\n" + "".join(map(block, spellings)) + "END\n")
    assert [outage.actions for outage in found] == [wanted.actions] * len(spellings)
    assert len({outage.name for outage in found}) == len(spellings)


@pytest.mark.parametrize(
    ("lines", "lost", "load", "shunt", "outputs"),
    [
        (["REMOVE LOAD B FROM BUS 3"], (), 50 + 12j, 45, [30 - 20 / 3, 10 - 20 / 3]),
        (["REMOVE LOAD FROM BUS 3", "REMOVE SHUNT 2 FROM BUS 3"], (), 10 + 2j, 15, [10, -10]),
        (["REMOVE SHUNT FROM BUS 3"], (), 70 + 17j, 5, [30, 10]),
        (["REMOVE SWSHUNT FROM BUS 3"], (), 70 + 17j, 40, [30, 10]),
        (["SET BUS 3 SHUNT TO 20 MVAR"], (), 70 + 17j, 25, [30, 10]),
        (["INCREASE BUS 3 LOAD BY 50 PERCENT"], (), 100 + 24.5j, 45, [40, 20]),
        (["Decrease Bus 3 Load BY 50%", "RAISE BUS 4 LOAD BY 30 MW"], (), 70 + 15.5j, 45, [30, 10]),
        (["SET BUS 2 GENERATION TO 20 MW"], (), 70 + 17j, 45, [15, 5]),
        (["DISCONNECT BUS 3"], (3,), 10 + 2j, 0, [10, -10]),
        (["OPEN THREEWINDING AT BUS 4 TO BUS 2 TO BUS 3 CKT T"], (4,), 60 + 15j, 45, [30 - 10 / 3, 10 - 10 / 3]),
        (["OPEN THREEWINDING AT BUS 3 TO BUS 2 TO BUS 4 CKT T"], (), 70 + 17j, 45, [30, 10]),
        (["OPEN LINE FROM BUS 3 TO BUS 1 CKT &1"], (5,), 70 + 17j, 45, [30, 10]),
        ([], (), 70 + 17j, 45, [30, 10]),
    ],
)
def test_what_each_action_does(read, grid, lines, lost, load, shunt, outputs):
    after, gone = apply_outage(grid, read(block(*lines))[0])
    assert gone.buses == lost
    assert 100 * after.loads.power.sum() == pytest.approx(load)
    assert 100 * after.shunts.admittance[after.shunts.on].sum() == pytest.approx(1j * shunt)
    assert 100 * after.units.power.real == pytest.approx([load.real - sum(outputs), *outputs])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (block("OPEN LINE FROM BUS 1 TO BUS 3"), "line 5: no branch 1-3 1 is in service"),
        (block("REMOVE UNIT 1 FROM BUS 2", "REMOVE UNIT 7 FROM BUS 2"), "line 6: no unit 7 is in service at bus 2"),
        (block("DISCONNECT BUS 9"), "line 5: no bus '9'"),
        (block("CLOSE LINE FROM BUS 1 TO BUS 2"), "line 5: 'CLOSE LINE .* puts something into service"),
        (block("BLOCK TWOTERMDC 1"), "line 5: 'BLOCK TWOTERMDC 1' is no statement"),
        (block("SET BUS 3 LOAD TO 3 MVAR"), "line 5: only the MW"),
        (block("REMOVE UNIT 1 FROM BUS 2 DISPATCH", "BUS 1 100", "END"), "line 5: .*DISPATCH' is no statement"),
        ("CONTINGENCY X\nREMOVE UNIT 1 FROM BUS 2\n", "line 4: the contingency has no END"),
        ("SINGLE BRANCH IN SUBSYSTEM 'A'\n", "line 4: the subsystem 'A' needs its .sub file"),
        ("SINGLE UNIT IN AREA 9\n", "line 4: .* names 0 outages"),
    ],
)
def test_a_record_that_cannot_be_applied_spoils_only_its_own_outage(read, grid, text, message):
    first, bad, last = read(
        block("DISCONNECT BUS 4", name="'L_22O'~1'") + text + block("DISCONNECT BUS 5", name="2000")
    )
    assert (first.name, first.problem, last.name, last.problem) == ("L_22O'~1", "", "2000", "")
    with pytest.raises(InputError, match=rf"a\.con, {message}"):
        apply_outage(grid, bad)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("SINGLE BRANCH IN AREA 1", ["branch 1-2 1", "branch 2-1 BL", "branch 1-5 1", "branch 2-3-4 T"]),
        ("SINGLE TIE FROM SUBSYSTEM 'A'", ["branch 2-3 1", "branch 5-3 1", "branch 2-3-4 T"]),
        ("SKIP\n1 TO 2 CKT BL\nEND\nSINGLE LINE IN SYSTEM B", ["branch 1-2 1", "branch 2-3 1", "branch 2-3-4 T"]),
        ("DOUBLE UNIT IN KV 230", ["unit 1 1 + unit 2 1", "unit 1 1 + unit 2 G", "unit 2 1 + unit 2 G"]),
        ("SINGLE BUS IN ZONE 7", ["bus 5"]),
    ],
)
def test_automatic_contingencies(read, tmp_path, text, names):
    (tmp_path / "A.SUB").write_text(SUB)
    assert [outage.name for outage in read(text)] == names


def test_too_many_pairs_are_not_made(read, monkeypatch):
    monkeypatch.setattr("modewarp.formats.psse.contingencies.MAX_OUTAGES", 2)
    assert "names 3 outages" in read("DOUBLE UNIT IN AREA 1")[0].problem


def test_another_file_is_refused(read):
    with pytest.raises(InputError, match="no CONTINGENCY"):
        read(CASE)


BUSY = (
    block("OPEN LINE FROM BUS 'NORTH 230' TO BUS 2 CKT 1", "SET BUS 3 LOAD TO 50 PERCENT") + "SINGLE BUS IN SYSTEM B\n"
)


@PROPERTY
@given(damaged(BUSY.encode()), damaged(SUB.encode()))
def test_damage_gives_outages_or_one_line(tmp_path, grid, con, sub):
    (tmp_path / "a.con").write_bytes(con)
    (tmp_path / "a.sub").write_bytes(sub)
    try:
        for outage in read_con(tmp_path / "a.con", grid):
            assert np.isfinite(apply_outage(grid, outage)[0].buses.v).all()
    except (InputError, NoFlow) as error:
        assert str(error).isprintable()
