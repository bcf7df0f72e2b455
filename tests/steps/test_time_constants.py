"""The time constants that `explain` names, checked by dense decompositions of the model with them changed."""

import csv

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from output.test_schema import assert_described
from reference import case_path
from running import call, calls_on_ranks, saved, swing

import modewarp as mw
from modewarp.output import page
from modewarp.output.report import csv_tables


def spectrum(model):
    values = la.eigvals(model.J.toarray(), model.E.toarray())
    return values[abs(values) < 1e9]


def largest_root(values, h):
    """Of Adams-Bashforth 2."""
    return max(abs(np.roots([1, -1 - 1.5 * q, 0.5 * q])).max() for q in h * values[values.real < -1e-6])


def assert_cured(model, entry):
    changed = spectrum(mw.retuned(model, {change["name"]: change["new_value"] for change in entry["changes"]}))
    assert largest_root(spectrum(model), entry["target"]) > 1 > largest_root(changed, entry["target"])
    assert largest_root(changed, 0.999 * entry["stable_step"]) < 1 < largest_root(changed, 1.001 * entry["stable_step"])
    for old, new in zip(mw.critical_modes(model).eigenvalues, entry["modes"], strict=True):
        assert new["moved_percent"] == pytest.approx(100 * abs(changed / old - 1).min(), rel=1e-4)


def test_lags_are_raised_or_removed_until_the_step_is_stable():
    model = mw.load("ieee39-der")
    document = mw.explain(mw.critical_modes(model), "psse", step=1 / 120).to_dict()
    assert_described(document)
    (entry,) = document["time_constants"]
    assert_cured(model, entry)
    removed = [change["name"] for change in entry["changes"] if change["new_value"] == 0]
    assert removed == [f"Tp DER{bus} converter" for bus in range(32, 36)]
    assert all(change["new_value"] > change["value"] for change in entry["changes"] if change["new_value"])


@pytest.mark.parametrize("method", [pytest.param("heun:1", marks=pytest.mark.slow), "powerworld"])
def test_other_methods_get_the_cure_too(method):
    model = mw.load("ieee39-der")
    found = mw.explain(mw.critical_modes(model, 1), method, step=0.006).retiming
    changed = mw.retuned(model, {change.name: change.new_value for change in found.changes})
    G = mw.step_operator(changed, method, 0.006)
    assert abs(la.eigvals(G @ np.eye(G.shape[0]))).max() < 1 + 1e-7


def test_a_stable_step_needs_no_cure():
    assert mw.explain(mw.critical_modes(mw.load("ieee39-der"), 1), "psse", step=0.002).retiming is None


def test_each_time_constant_has_its_line_of_the_dyr_file():
    raw, dyr = (case_path(f"psse/published/australia.{suffix}") for suffix in ("raw", "dyr"))
    document = call("explain", raw, "--dyr", dyr, "--method", "psse", "--step", "7ms", "--json").json
    assert_described(document)
    (entry,) = document["time_constants"]
    assert_cured(mw.load(raw, dyr=dyr), entry)
    lines = dyr.read_text().splitlines()
    for change in entry["changes"]:
        bus, kind, _, *values = lines[change["line"] - 1].replace(",", " ").replace("/", " ").split()
        assert (change["file"], change["place"]["bus"]) == (str(dyr), int(bus))
        assert kind.strip("'") == change["name"].split()[1] and change["value"] in map(float, values)
    table = dict(csv_tables.tables([document]))["time_constants"].decode("utf-8-sig")
    rows = [(int(row["line"]), int(row["bus"])) for row in csv.DictReader(table.splitlines())]
    assert rows == [(change["line"], change["place"]["bus"]) for change in entry["changes"]]
    assert "Time constants to change for psse at h = 7 ms" in page.page([document], [])


@pytest.mark.slow
def test_the_same_cure_on_two_ranks():
    line = ("explain", "ieee39-der", "--method", "psse", "--step", "0.5cyc", "--json")
    (shared,) = calls_on_ranks(2, line)
    assert shared.json["time_constants"][0]["changes"] == call(*line).json["time_constants"][0]["changes"]


def with_filters(*times, through_algebraic=False):
    """The ring, with a damper on each of its first machines that sees the speed through a lag."""
    ring, count = swing(), len(times)
    n = ring.n_variables
    J = sp.lil_array(sp.block_diag([ring.J, -sp.identity(2 * count)]))
    for k in range(count):
        lag, error = n + k, n + count + k
        J[6 + k, lag], J[error, 6 + k], J[error, lag] = -0.05, 1, -1
        J[lag, [lag, error, 6 + k]] = [0, 1, 0] if through_algebraic else [-1, 0, 1]
    names = [*ring.names, *(f"{kind} G{k}" for kind in ("filter", "error") for k in range(count))]
    return mw.Model(J, sp.block_diag([ring.E, sp.diags([*times, *[0] * count])]), names)


@pytest.mark.parametrize("method", ["psse", "heun:1"])
@pytest.mark.parametrize("times", [(1e-9,), (1e-4,), (1e-6, 0.03, 1e-8)])
def test_a_time_constant_that_stands_for_0_is_named(method, times):
    result = mw.explain(mw.critical_modes(with_filters(*times), 2), method)
    named = {change.name: change.value for change in result.retiming.changes}
    assert named == pytest.approx({f"filter G{k}": T for k, T in enumerate(times) if T < 0.01})
    without = mw.critical_modes(with_filters(*(T * (T > 0.01) for T in times)), 2)
    assert result.retiming.after.step == mw.recommended_step(without, method).step
    assert result.cure is None and " for 0. Remove" in result.retiming.sentence


def test_one_whose_feedback_is_algebraic():
    (change,) = mw.explain(mw.critical_modes(with_filters(1e-7, through_algebraic=True), 1), "psse").retiming.changes
    assert (change.name, change.value) == ("filter G0", pytest.approx(1e-7))


@pytest.mark.parametrize("command", ["check", "max-step", "study"])
def test_each_verdict_names_it(command, tmp_path):
    outcome = call(command, saved(with_filters(1e-9), tmp_path / "m.npz"), "--method", "powerworld", "-k", "1")
    assert "The time constant of filter G0 (1e-09 s) stands for 0." in "\n".join(outcome.out.splitlines()[:8])


def test_real_lags_are_not():
    circuit = with_filters(0.03)
    for model in (with_filters(0.002), mw.Model(circuit.J, 1e-6 * circuit.E)):
        assert mw.explain(mw.critical_modes(model, 1), "powerworld").retiming is None


@pytest.mark.parametrize("name", ["tiny", "tinier"])
def test_the_published_ones(name):
    out = " ".join(call("explain", case_path(f"hard/{name}.mat"), "--method", "powerworld").out.split())
    assert "stands for 0" in out and "step to use of 57.7 ms" in out and "saves" not in out
