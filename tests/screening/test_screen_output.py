"""The command's text, exit status, JSON, tables and page."""

import csv
import json
import shlex
from importlib.resources import files

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from running import call, eigenvalues, saved, swing
from scipy.linalg import expm
from toy_case import toy

import modewarp as mw
from modewarp.output import report
from modewarp.output.text.screening import render

HOSTILE = "=cmd|' /C calc'!A0 <script>alert(1)</script> $x$ \x1b[31m 0.7"


def table(folder, name):
    with open(folder / "tables" / f"{name}.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_answer_comes_first_and_each_printed_command_repeats_its_outage(tmp_path):
    (con := tmp_path / "my study.con").write_text(
        "CONTINGENCY '-A $(b)'\n OPEN LINE FROM BUS 1 TO BUS 39\nEND\nCONTINGENCY C\n REMOVE UNIT 1 FROM BUS 39\nEND\n"
    )
    flags = "--outages", con, "--set", "Ks G30=1.5", "--band", "0.2:", "--method", "psse", "--step", "2cyc", "-k", 2
    outcome = call("screen", "ieee39", *flags, "--jobs", 1, "--out", tmp_path / "out")
    assert outcome.status == 1
    assert outcome.out.split("\n\n")[1].startswith("2 of 2 outages do not pass: 1 needs a step below 33.333 ms and 1")
    document = json.loads((tmp_path / "out" / "results.json").read_text())
    Draft202012Validator(json.loads(files("modewarp").joinpath("results.schema.json").read_text("utf-8"))).validate(
        document
    )
    row, (listed, no_flow) = document["screen"]["outages"][0], table(tmp_path / "out", "outages")
    lines = [line.strip() for line in outcome.out.splitlines() if line.startswith("  modewarp ")]
    modes, check, explain = (call(*shlex.split(line)[1:], "--json") for line in lines)
    assert eigenvalues(modes.json)[:2] == pytest.approx(eigenvalues(row), rel=1e-9)
    assert (check.status, explain.status) == (1, 0)
    assert check.json["recommended"][0]["step"] == explain.json["recommended"][0]["step"] == row["steps"][0]["step"]
    assert (listed["command"], float(listed["step_s"])) == (lines[0], row["steps"][0]["step"])
    assert (no_flow["status"], no_flow["passes"], no_flow["real"]) == ("no-flow", "no", "")
    repeated = call(*shlex.split(no_flow["command"])[1:])
    assert (repeated.status, "without C, the power flow does not converge" in repeated.err) == (3, True)


@pytest.mark.parametrize(
    ("models", "flags", "status"),
    [
        ("good growing", "", 0),
        ("good growing", "--damping-below 0.01", 1),
        ("good good", "--damping-below 0.01 --method rk4 --step 1ms", 0),
        ("good good", "--method rk4 --step 0.9", 1),
        ("good broken", "", 3),
        ("good broken", "--damping-below 0.01", 3),
        ("growing broken", "--damping-below 0.01", 1),
        ("good good", "--step 1ms", 2),
        ("good good", "--outages units", 2),
        ("broken broken", "", 2),
    ],
)
def test_exit_status(tmp_path, models, flags, status):
    saved(swing(), tmp_path / "good.npz")
    saved(mw.without(toy("a -1"), "a -1"), tmp_path / "growing.npz")
    (tmp_path / "broken.npz").write_text("no archive")
    outcome = call("screen", *(tmp_path / f"{name}.npz" for name in models.split()), *flags.split(), "--jobs", 1)
    assert outcome.status == status, outcome
    assert ("All 2 models pass" in outcome.out) == (status == 0 and "growing" not in models)


def test_exports_of_a_simulators_one_step_matrix(tmp_path):
    for damping in (1, 2):
        np.savetxt(tmp_path / f"{damping}.csv", expm(0.01 * np.array([[-damping, 9], [-9, -damping]])), delimiter=",")
    outcome = call("screen", tmp_path, "--discrete", "10ms", "--jobs", 1, "--json")
    assert [eigenvalues(row)[0] for row in outcome.json["screen"]["outages"]] == pytest.approx([-1 + 9j, -2 + 9j])
    assert outcome.json["screen"]["repeat"] == {"modes": ["--discrete", "0.01"]}
    assert call("screen", tmp_path, "--discrete", "10ms", "--jobs", 1, "--method", "psse").status == 2


def test_names_stay_text_and_the_report_is_drawn_again(tmp_path):
    document = mw.screen(toy(HOSTILE, "collapse", "growing -1", "island 2"), damping_below=1, methods="rk4").to_dict()
    page = report.write(document, tmp_path).read_text()
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page and "\x1b" not in page
    rows = table(tmp_path, "outages")
    assert [row["outage"][:5] for row in rows] == ["'=cmd", "colla", "growi", "islan"]
    assert (rows[1]["lost_buses"], rows[3]["lost_mw"], rows[2]["fails"]) == ("4 5", "50.0", "unstable damping")
    assert len(table(tmp_path, "outage_steps")) == 3
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert len([path for path in before if path.parent.name == "figures"]) == 4
    assert call("report", tmp_path).status == 0
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_report_in_which_no_outage_has_an_answer(tmp_path):
    page = report.write(mw.screen(toy("collapse"), methods="rk4").to_dict(), tmp_path).read_text()
    assert "1 of 1 outage does not pass: 1 has no power flow." in page


@pytest.mark.parametrize(("factor", "how"), [(-1, "it is unstable"), (0.1, "it has {:.2f} % damping")])
def test_the_verdict_names_a_doubtful_outage_that_looks_worse_than_the_solved_ones(factor, how):
    case = toy("fine 1", f"limit {factor}")
    how = how.format(mw.critical_modes(mw.without(case, f"limit {factor}"))[0].damping_percent)
    text = " ".join(render(mw.screen(case).to_dict()).split())
    assert f"The worst may be limit {factor}: {how}" in text and f"limit {factor} (doubtful)" in text
    assert "may be" not in render(mw.screen(toy("fine 1", "limit 2")).to_dict())


@pytest.mark.parametrize(("band", "words"), [(None, ""), ((30, 40), " from 30 to 40 Hz"), ((30, None), " above 30 Hz")])
def test_an_all_clear_names_the_band_that_it_holds_in(band, words):
    document = mw.screen(toy("a 1", "b 2"), damping_below=0.01, band=band).to_dict()
    assert f"damped by 0.01 % or more{words}." in " ".join(render(document).split())
