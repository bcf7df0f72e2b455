"""A verdict says how far it can be trusted, and what a safe step still hides."""

import math
import re

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from reference import case_path
from running import call, saved, swing
from scipy.optimize import brentq

import modewarp as mw
from modewarp.matrices import Facts, Records
from modewarp.output import page, wording

DOUBTS = ("the case is off its equilibrium by 113", "15 % of the records are left out")


def oscillators(*values):
    return mw.Model(la.block_diag(*([[s.real, s.imag], [-s.imag, s.real]] for s in values)))


def words(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def doubtful(tmp_path_factory):
    model, facts = swing(), Facts(DOUBTS, Records(20, 17))
    model = mw.Model(model.J, model.E, model.names, warnings=["a remark", "a remark", DOUBTS[1]], facts=facts)
    return saved(model, tmp_path_factory.mktemp("doubts") / "doubtful.npz")


@pytest.mark.parametrize("line", ["check --method andes", "max-step --method andes", "explain --method andes", "modes"])
def test_the_first_lines_name_the_worst_doubt(doubtful, line):
    command, *flags = line.split()
    outcome, strict = (call(command, doubtful, *flags, *more) for more in ((), ["--strict"]))
    assert outcome.out.splitlines()[2].startswith(f"The model is in doubt: {DOUBTS[0]}.")
    assert outcome.err.splitlines() == [f"warning: {text}" for text in (*DOUBTS, "a remark")]
    assert (outcome.status, strict.status, strict.out) == (0, 3, outcome.out)
    assert DOUBTS[0] in strict.errors[0]


def test_doubts_in_the_json_and_on_the_page(doubtful):
    document = call("check", doubtful, "--method", "andes", "--json").json
    assert document["model"]["doubts"] == document["checks"][0]["doubts"] == list(DOUBTS)
    assert document["model"]["records"] == {"read": 20, "as_given": 17}
    html = page.page([document], [])
    assert html.index(f"The model is in doubt: {DOUBTS[0]}") < html.index("safe, but in doubt")


def test_a_sound_model_passes_strictly(doubtful):
    outcome = call("check", "ieee39", "--method", "psse", "--step", "1ms", "--strict", "--json")
    assert (outcome.status, outcome.json["model"]["doubts"]) == (0, [])
    assert call("check", "ieee39", "--method", "psse", "--step", "0.1", "--strict").status == 1
    assert "Beware: doubtful is in doubt." in call("max-step", "ieee39", doubtful, "--method", "andes").out


@pytest.mark.parametrize("line", ["trace SOUND DOUBTFUL", "sensitivity SOUND --changed DOUBTFUL"])
def test_the_doubts_of_a_second_model_count(doubtful, line, tmp_path):
    paths = {"SOUND": saved(swing(), tmp_path / "sound.npz"), "DOUBTFUL": doubtful}
    outcome = call(*(paths.get(word, word) for word in line.split()), "-k", "1", "--strict", "--json")
    assert outcome.status == 3
    assert [doubt.rpartition(": ")[2] for doubt in outcome.json["model"]["doubts"]] == list(DOUBTS)


@pytest.mark.parametrize("flags", [("--shape", "nothing"), ("ieee39", "--max-shifts", "1")])
def test_a_run_that_fails_still_warns(doubtful, flags):
    outcome = call("modes", doubtful, *flags)
    assert outcome.status in (2, 3) and outcome.err.splitlines()[-1:] == outcome.errors
    assert [outcome.err.count(doubt) for doubt in DOUBTS] == [1, 1]


def test_a_warning_that_turns_the_answer_round_comes_first(doubtful):
    warnings = call("check", doubtful, "--method", "forward-euler", "--step", "0.1", "-k", "9", "--json").json[
        "warnings"
    ]
    assert "look unstable" in warnings[2] and warnings[-2] == "a remark" and "asked for" in warnings[-1]


def constrained():
    """Two inductors in series: the voltage between them is in no algebraic equation."""
    J = [[-1, 0, -5, -1], [0, -2, 0, 1], [20, 0, 0, 0], [1, -1, 0, 0]]
    return mw.Model(J, np.diag([1, 1, 1, 0]), ["i1", "i2", "vc", "v middle"])


@pytest.mark.parametrize(("method", "runs"), [("psse", False), ("tops", False), ("andes", True), ("bdf2", True)])
def test_a_method_that_cannot_solve_the_network_is_in_doubt(method, runs, tmp_path):
    result = mw.check(mw.critical_modes(constrained(), 1), method, 1e-3)
    assert result.safe and len(result.doubts) == (not runs)
    assert runs or "1 of the 1 algebraic variables (v middle)" in result.warnings[0]
    path = saved(constrained(), tmp_path / "m.npz")
    for command in ("deform", "study"):
        assert call(command, path, "--method", method, "--step", "1ms", "--strict").status == (0 if runs else 3)


def test_an_unstable_grid_is_not_called_stable(tmp_path):
    path = saved(oscillators(0.05 + 4j, -1 + 8j), tmp_path / "m.npz")
    outcome = call("check", path, "--method", "andes", "--step", "1ms")
    assert outcome.status == 0 and "is safe, but the grid is unstable" in outcome.out
    assert "It is stable" not in outcome.out
    assert "The grid itself is unstable: 0.05+4j (z0) doubles every 13.8 s." in outcome.out


@pytest.mark.parametrize(
    ("method", "z"), [("forward-euler", lambda q: 1 + q), ("backward-euler", lambda q: 1 / (1 - q))]
)
def test_damping_that_is_far_off_and_the_step_that_keeps_it(method, z):
    values = -0.035 + 5j, -0.08 + 10j, -3 + 7j

    def damping(s, h=None):
        s = s if h is None else np.log(z(s * h))
        return -100 * s.real / abs(s)

    modes = mw.critical_modes(oscillators(*values), 3)
    result = mw.check(modes, method, 1.5e-3)
    keeping = brentq(lambda h: abs(damping(values[1], h) / damping(values[1]) - 1) - 0.2, 1e-6, 1e-2)
    assert result.safe and 0.99 * keeping < result.damping_step <= keeping
    shown = f"Mode 2 (1.59 Hz) shows {damping(values[1], 1.5e-3):.2f} % damping in place of 0.80 %, and 1 more"
    assert result.notes[0].startswith(shown)
    assert mw.check(modes, method, result.damping_step).notes == ()


def test_the_step_that_keeps_the_damping_under_a_scheme():
    modes = mw.critical_modes(swing(), 3)
    step = mw.check(modes, "heun:1", 0.02).damping_step
    real = np.array([mode.damping_percent for mode in modes])
    kept, lost = (abs(mw.deformation(modes, "heun:1", h).damping_percent / real - 1).max() for h in (step, 1.02 * step))
    assert kept <= 0.2 < lost


@pytest.mark.parametrize("k", [1, 2])
def test_how_fast_an_undamped_mode_grows(k, tmp_path):
    turn = la.expm(np.triu(np.ones((4, 4)), 1) - np.tril(np.ones((4, 4)), -1))  # It leaves rounding in the real parts.
    model = mw.Model(turn @ oscillators(5j, 9j).J.toarray() @ turn.T)
    outcome = call("check", saved(model, tmp_path / "m.npz"), "--method", "powerworld", "-k", k)
    q = 9j / 120
    growth = 100 * (abs(1 + q + q * q / 2) ** (20 * 120) - 1)
    assert "the undamped mode 9j" in outcome.out and f"grows by {growth:.2g} % in 20 s" in words(outcome.out)
    assert not re.search(r"e-\d\d|stable mode \d", outcome.out + outcome.err)


def test_the_published_undamped_grid():
    assert "grows by 1.2 % in 20 s" in call("check", case_path("hard/undamped.mat"), "--method", "powerworld").out


@pytest.mark.parametrize("method", ["trapezoidal", "dirk"])
@pytest.mark.parametrize("dead", [-200 + 3j, -400 + 150j])
def test_a_mode_that_does_not_swing_bounds_no_step(method, dead):
    alone, both = (mw.critical_modes(oscillators(-0.3 + 9j, *more), 2) for more in ((), [dead]))
    assert len(both) == 2
    assert mw.recommended_step(both, method).step == mw.recommended_step(alone, method).step
    assert mw.max_step(mw.critical_modes(oscillators(dead), 1), method).step == math.inf


def test_a_default_method_that_is_not_defined_loses_no_other(tmp_path):
    model = swing()
    E = sp.lil_array(model.E)
    E[6, 12] = 0.01  # The derivative of a bus's angle.
    model = mw.Model(model.J, E, model.names)
    study = mw.study(model, k=2)
    assert [entry.method.name for entry in study.recommended] == ["theta:0.47", "dirk"]
    assert "heun:1 and heun:2 are left out" in study.warnings[0]
    path = saved(model, tmp_path / "m.npz")
    outcome = call("max-step", path, "-k", "2")
    assert outcome.status == 0 and "With dirk" in outcome.out and "are left out" in outcome.err
    assert call("max-step", path, "--method", "heun:1").status == 2


def test_a_study_opens_and_closes_with_its_answer(tmp_path):
    lines = call("study", saved(swing(), tmp_path / "m.npz"), "--method", "dirk", "-k", "1").out.splitlines()
    step = re.match(r"With dirk, use a step of at most (.* ms):", lines[2])[1]
    assert words(lines[-4]) == f"step to use {step}"


@pytest.mark.parametrize(
    ("method", "state", "told"),
    [("psse", "vm EXST1 2", True), ("psse", "vm SEXS 2", False), ("ab2", "vm EXST1 2", False)],
)
def test_an_exciter_that_psse_integrates_by_itself_is_told_of(method, state, told):
    model = mw.Model(sp.block_diag([oscillators(-1 + 5j).J, [[-1000]]]), names=["delta", "omega", state])
    result = mw.check(mw.critical_modes(model, 1), method, 0.005)
    assert not result.safe
    assert ["integrator of its own" in text for text in (" ".join(result.notes), result.recommended.sentence)] == [
        told
    ] * 2


def test_a_stored_model_that_lost_devices_is_in_doubt():
    doubts = " ".join(mw.load(case_path("hard/deadband.mat")).doubts)
    assert "PVD2" in doubts and "ideal sources" in doubts and "typical lower limit" not in doubts


def test_a_change_that_is_refused_still_warns(doubtful):
    outcome = call("modes", doubtful, "--set", "KA=1")
    assert outcome.status == 2 and [outcome.err.count(doubt) for doubt in DOUBTS] == [1, 1]


def test_the_page_tells_each_doubt_once(doubtful):
    html = page.page([call("modes", doubtful, "--json").json], [])
    assert [html.count(doubt) for doubt in DOUBTS] == [1, 1]


def test_time_constants_are_offered_only_against_a_fast_eigenvalue(tmp_path):
    models = "ieee39", saved(oscillators(-1 + 5j, 9j), tmp_path / "undamped.npz")
    texts = [words(call("explain", model, "--method", "psse", "-k", "1").out) for model in models]
    assert ["names the time constants" in text for text in texts] == [True, False]


@pytest.mark.parametrize("flags", [("--damping-below", "0.05"), ("--band", "20:30"), ()])
def test_a_yes_that_checked_no_mode_claims_no_accuracy(flags, tmp_path):
    path = saved(oscillators(-1 + 5j, -0.1 + 0.7j, -300 + 140j), tmp_path / "m.npz")
    line = "check", path, "--method", "andes", "--step", "1ms", *flags
    text, document = words(call(*line).out), call(*line, "--json").json
    unchecked = bool(flags)
    assert ("only its stability was checked" in text) == ("keeps eps_s" not in text) == unchecked
    assert ("not checked. Leave out" in " ".join(document["checks"][0]["notes"])) == unchecked
    assert ("stable and accurate" in page.page([document], [])) != unchecked


def test_what_holds_for_all_steps_is_explained_once(tmp_path):
    path = saved(oscillators(-1 + 5j, -900 + 1j), tmp_path / "m.npz")
    text = words(call("explain", path, "--method", "psse", "--step", "2ms", "--step", "4ms").out)
    assert [text.count(part) for part in ("What blows up", "names the time constants", "An implicit")] == [1, 1, 1]


def test_the_work_of_a_step_of_almost_nothing_fits_the_table():
    assert [wording.rate(solves) for solves in (653_595.2, 1.001e60)] == ["653,595", "1e+60"]
