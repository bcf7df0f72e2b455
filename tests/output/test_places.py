"""A variable's bus, bus name and unit stand beside it, wherever it is printed."""

import csv
import re

import numpy as np
import pytest
import scipy.sparse as sp
from running import call, saved, swing
from test_schema import assert_described

import modewarp as mw
from modewarp.matrices import Facts, Place
from modewarp.methods.groups import members
from modewarp.output.plots import labels
from modewarp.output.report import csv_tables
from modewarp.output.text import layout

TOWNS = ["ALBA", "BRILL", "CORK", "DOVER", "=ELY", "FLINT"]


def placed(model, places):
    return mw.Model(model.J, model.E, model.names, title="ring", facts=Facts(places=places))


@pytest.fixture(scope="module")
def ring():
    """Machine Gk is unit U1 at bus 100 + k."""
    units = ["U1"] * 12 + [None] * 6
    return placed(swing(), [Place(100 + i % 6, TOWNS[i % 6], unit, 1 + i % 6 // 3) for i, unit in enumerate(units)])


def variables(value):
    if isinstance(value, dict) and "index" in value:
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from variables(item)


@pytest.mark.parametrize(
    "line",
    [
        "modes --shape ^a",
        "check --method heun:1 --step 0.2",
        pytest.param("explain --method heun:1", marks=pytest.mark.slow),
        "residues --input ^omega --output ^delta",
        "response --input ^omega --output ^delta",
    ],
)
def test_no_name_is_printed_without_its_place(ring, tmp_path, line):
    command, *flags = line.split()
    arguments = (command, saved(ring, tmp_path / "ring.npz"), *flags, "-k", "2")
    document, text = call(*arguments, "--json").json, call(*arguments).out
    assert_described(document)
    assert all(entry["place"]["bus"] == 100 + entry["index"] % 6 for entry in variables(document))
    # In sentences. The cells of a table wrap, and their lines mix with those of other columns.
    prose = " ".join(" ".join(line for line in text.splitlines() if "  " not in line.strip()).split())
    for number, bus in re.findall(r"(?:omega G|delta G|a Bus )(\d)\b(?: \[\d+\])?(?: at bus (\d+))?", prose):
        assert bus == f"10{number}", prose
    assert re.search(r"at bus 10\d =?[A-Z]+", text)
    for name, content in csv_tables.tables([document]):
        for row in csv.DictReader(content.decode("utf-8-sig").splitlines()):
            for key, prefix in (("index", ""), ("input", "input_"), ("output", "output_")):
                if row.get(key):
                    k = int(row[key]) % 6
                    assert row[f"{prefix}bus"] == str(100 + k), name
                    assert row[f"{prefix}bus_name"] == TOWNS[k].replace("=", "'=")


def test_a_model_without_places_has_none_in_its_document():
    assert not any("place" in entry for entry in variables(mw.critical_modes(swing()).to_dict()))


@pytest.mark.parametrize(
    ("pattern", "indices"),
    [("CORK", [2, 8, 14]), ("^omega.*CORK", [8]), ("^bus 103 .*unit", [3, 9]), ("^a .*area 2", [15, 16, 17])],
)
def test_a_pattern_matches_a_place(ring, pattern, indices):
    assert np.flatnonzero(members(ring, pattern, "--fast")).tolist() == indices
    assert mw.mode_shapes(mw.critical_modes(ring, 1), pattern).indices.tolist() == indices


def test_a_pattern_that_matches_names_gains_no_place(ring):
    assert np.flatnonzero(members(ring, "1$", "--fast")).tolist() == [1, 7, 13]


def test_a_large_swing_is_told_by_area():
    """Areas 7 and 8 are tied closely to each other, and loosely to area 9."""
    areas = np.repeat([7, 8, 9], [5, 2, 6])
    ties = np.where((areas[:, None] == 9) == (areas == 9), 20.0, 0.5)
    one = sp.identity(len(areas))
    J = sp.bmat([[None, one], [ties - np.diag(ties.sum(axis=1)), -0.1 * one]])
    names = [f"{kind} G{i}" for kind in ("delta", "omega") for i in range(len(areas))]
    places = [Place(i, None, "1", int(area)) for i, area in enumerate(areas)] * 2
    modes = mw.critical_modes(placed(mw.Model(J, names=names), places), band=(0.1, 1))
    (found,) = mw.mode_shapes(modes).swings
    assert found.areas == ((9,), (7, 8))
    assert found.sentence.startswith(
        "6 machines in area 9 led by G7 (bus 7, unit 1) swing against 7 machines in areas 7 and 8 led by G0 (bus 0,"
    )


def test_a_figure_shows_as_much_of_a_place_as_fits():
    place = Place(101, "HOUSTON 4", "1", 2)._asdict()
    texts = [f"omega 3{rest}" for rest in (" at bus 101 HOUSTON 4, unit 1", " at bus 101, unit 1", " at bus 101", "")]
    assert [labels.with_place("omega 3", place, labels.width(text) + 0.01) for text in texts] == texts
    assert labels.with_place("GENROU 21", place, labels.width("bus 101, unit 1") + 0.01, True) == "bus 101, unit 1"


def test_a_place_that_does_not_fit_beside_its_name_stays_whole():
    lines = layout.table([["x" * 45, "omega GENROU 4 [7] at bus 4 NORTH, unit 1"]], "><").splitlines()
    assert [line[49:] for line in lines] == ["omega GENROU 4 [7]", " at bus 4 NORTH, unit 1"]
