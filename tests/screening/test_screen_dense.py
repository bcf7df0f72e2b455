"""Each outage's row equals a dense decomposition of a case that was edited and loaded anew."""

import re

import numpy as np
import pytest
from edited_cases import (
    assert_equals_dense,
    builtin_without,
    dense_spectrum,
    from_data,
    raw_without,
    with_solved_slack,
)
from reference import case_path

import modewarp as mw
from modewarp.cases.builtin import read_case


def compare(rows, edited, k, rtol):
    """Returns how many have no power flow. The edited case has none either."""
    without_flow = 0
    for row in rows:
        if row.status == "no-flow":
            without_flow += 1
            try:
                complaint = " ".join(edited(row.name)[0].doubts)
            except mw.InputError as error:
                complaint = str(error)
            assert re.search("power flow (does not converge|has no solution within the reactive limits)", complaint)
            continue
        model, lost, lost_mw = edited(row.name)
        assert_equals_dense(row, model, k, rtol)
        assert (list(row.lost_buses), row.lost_mw) == (lost, pytest.approx(lost_mw, rel=1e-4)), row.name
    return without_flow


@pytest.mark.parametrize("name", ["ieee39", "ieee39-der"])
def test_every_outage_of_a_builtin_case(name):
    data = with_solved_slack(read_case(name))
    rows = mw.screen(mw.load(name), "all", k=3).outages
    assert len(rows) == 46 + 10
    assert compare(rows, lambda outage: builtin_without(data, outage), 3, 1e-7) <= 2
    assert sum(bool(row.lost_buses) for row in rows) == 11


@pytest.mark.parametrize("every", [73, pytest.param(1, marks=pytest.mark.slow)])
def test_the_outages_of_wecc179(tmp_path, every):
    raw, dyr = (case_path(f"psse/published/wecc179.{ending}") for ending in ("raw", "dyr"))
    model = mw.load(raw, dyr=dyr)
    names = mw.outages(model, "all")
    assert len(names) == 263 + 29
    rows = mw.screen(model, names[::every], k=3).outages
    # The file's stored solution has five digits. The model keeps it, and the edited file is solved from its set points.
    assert compare(rows, lambda outage: raw_without(raw, dyr, outage, tmp_path), 3, 1e-4) < len(rows) / 3


@pytest.mark.parametrize("weak", [0.3, 0.8])
def test_a_well_damped_local_mode_becomes_the_critical_one(weak):
    """A plant loses the stronger of its two lines, and its voltage regulator starts to hunt."""
    data = read_case("ieee39")
    data["buses"].append(40)
    data["generation"].append([40, 20, 1.03])
    data["branches"] += [[16, 40, 0, 0.01, 0, 1], [16, 40, 0, weak, 0, 1]]
    data["machines"].append(["G40", 40, 300, 2.5, 20, 1.8, 1.7, 0.3, 0.55, 4, 0.4])
    data["exciters"].append(["G40", 0.05, 1, 1, 150, 0.1])
    data = with_solved_slack(data)
    model = from_data(data)
    result = mw.screen(model, mw.outages(model)[-16:], damping_below=5)
    row = next(row for row in result.outages if row.name == "branch 16-40 1")
    assert_equals_dense(row, builtin_without(data, row.name)[0], 1)
    assert result.worst[0] is row
    assert "G40" in row.modes[0].state
    assert row.fails == (("unstable", "damping") if row.unstable else ("damping",))
    assert bool(row.unstable) == (weak > 0.4)
    assert not any("G40" in mode.participation[0].name for mode in mw.critical_modes(model, damping_below=20))


def test_all_modes_below_the_limit_are_listed_and_the_step_is_that_of_the_outage_alone():
    model, name = mw.load("ieee39"), "branch 1-39 1"
    (row,) = mw.screen(model, [name], damping_below=20, methods=["psse", "heun:1"], k=2).outages
    edited = builtin_without(read_case("ieee39"), name)[0]
    s = dense_spectrum(edited)
    below = np.count_nonzero((s.imag > 0.2 * np.pi) & (-s.real < 0.2 * abs(s)))
    assert below > 2
    assert_equals_dense(row, edited, below)
    for step in row.steps:
        wanted = mw.recommended_step(mw.critical_modes(edited, 2), step.method)
        assert (step.step, step.bound_by) == (pytest.approx(wanted.step, rel=0.005), wanted.bound_by)
    assert [step.method for step in row.steps] == ["psse", "heun:1"]
