"""Masking, windows, ringing, failures and the cure, through the command line."""

import json
import re

import dense
import families
import numpy as np
import pytest
import scan
import scipy.linalg as la
from models import BACKENDS
from reference import case_path
from running import call, saved

import modewarp as mw


def hard(name):
    return case_path(f"hard/{name}.mat")


def words(outcome):
    return " ".join(outcome.out.split())


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ["masked", "swapped", "window"])
def test_heuns_stable_and_masking_steps(name, backend):
    right = json.loads(case_path("hard/answers.json").read_text())[name]
    modes = mw.critical_modes(mw.load(hard(name)), backend=backend)
    for method in ("heun:1", "heun:2"):
        (found,) = mw.stable_step(modes, method).to_dict()["stability"]
        for key, step in right[method].items():
            assert (found[key] or np.inf) == pytest.approx(step or np.inf, rel=1e-4)


def test_the_verdict_gives_the_step_without_masking():
    text = words(call("max-step", hard("swapped"), "--method", "heun:2"))
    assert re.search(r"at most 23.7 ms: masking binds.* 0.004\+7j .* the step would be 49.9 ms", text)


def test_check_accepts_the_advised_step_and_refuses_one_that_masks():
    options = (hard("masked"), "--method", "backward-euler")
    (advice,) = call("max-step", *options, "--json").json["recommended"]
    assert (advice["step"], advice["bound_by"], advice["step_without_masking"]) == (0.000493, "masking", 0.00773)
    assert [call("check", *options, "--step", h).status for h in (0.000493, 0.000495)] == [0, 1]


@pytest.mark.parametrize("command", ["check", "deform", "study"])
def test_a_state_that_rings_is_warned_of(command):
    outcome = call(command, hard("ringing"), "--method", "trapezoidal", "--step", 0.02, "--json")
    (ring,) = outcome.json["deformation"][0]["ringing"]
    assert (ring["real"], ring["z"]["real"]) == pytest.approx((-1e5, -999 / 1001))
    assert outcome.status == 0
    assert re.search("20 ms, trapezoidal rings in the state z8.* z = -0.998 ", outcome.err)


def test_a_scheme_rings_and_a_damped_method_does_not():
    modes = mw.critical_modes(families.ringing(0), k=1)
    fast = la.eigvals(dense.state_matrix(modes.model)).real.min()
    h = 0.99 * 2 / -fast
    (ring,) = mw.deformation(modes, "heun:2", h).ringing
    z = 1 + h * scan.heun_spectrum(modes.model, 2)(h).real.min()
    assert (ring.eigenvalue, ring.z) == pytest.approx((fast, z))
    assert mw.deformation(modes, "heun:2", h / 2).ringing == mw.deformation(modes, "dirk", 0.02).ringing == ()


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("max-step", "recommended"),
        *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [("study", "limits"), ("check", "checks")]),
        pytest.param("explain", "explanations", marks=pytest.mark.slow),
    ],
)
def test_a_method_that_fails_does_not_lose_the_others(command, key, tmp_path):
    """Under Heun's method, rounding hides the poles of a Padé delay of order 16."""
    path, step = saved(families.delay(2, 16), tmp_path / "delay.npz"), ("--step", 0.01) * (command == "check")
    outcome = call(command, path, "-k", 1, "--method", "heun:1", "--method", "dirk", *step, "--out", tmp_path / "out")
    document = json.loads((tmp_path / "out" / "results.json").read_text())
    assert outcome.status == 3
    assert {entry["method"] for entry in document[key]} == {"dirk"}
    assert [(entry["method"], entry["what"]) for entry in document["failures"]] == [("heun:1", "step")]
    for text in (words(outcome), (tmp_path / "out" / "report.html").read_text()):
        assert "dirk" in text
        assert "The step of heun:1 cannot be vouched for" in text


def test_two_sub_steps_for_the_plls_cure_the_blow_up():
    model = mw.load("ieee39-der")
    document = call("explain", "ieee39-der", "--method", "heun-exact:1", "--json").json
    (before,), cure = document["recommended"], document["explanations"][0]["cure"]
    fast = [state["index"] for state in cure["states"]]
    assert fast == [i for i, name in enumerate(model.names) if re.search(cure["fast"], name)]
    assert cure["substeps"] == 2
    assert all(model.names[i].startswith("pll_") for i in fast)
    assert (before["stable_step"], cure["stable_step"]) == pytest.approx((4.42e-3, 8.25e-3), rel=5e-3)
    spectrum = scan.scheme_spectrum(model, mw.method("substeps:2").text, {"fast": fast})
    bracket, _ = scan.crossings(spectrum, cure["stable_step"] * np.append(np.linspace(0.1, 0.999, 12), 1.001))
    assert bracket == pytest.approx([cure["stable_step"]] * 2, rel=2e-3)
    assert cure["network_solves_saved"] == pytest.approx(2 / before["step"] - 2 / cure["step"])
    assert f"--fast '{cure['fast']}'" in cure["sentence"]
