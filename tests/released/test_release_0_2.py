"""Programs written against release 0.2.0 still run, and what it stored opens whole. Only additions are allowed.

These tests stay as they are. They pass with the release and ANDES on the PYTHONPATH too.
"""

import json
import shutil
from importlib.resources import files

import numpy as np
import pytest
import release_0_2_record as now
from jsonschema import validate
from release_0_2_record import STORED
from release_record import command, swings
from test_release_0_1 import lost, table

import modewarp as mw

THEN, PLANTS = (json.loads((STORED / name).read_text("utf-8")) for name in ("interface.json", "plants.json"))
RESULTS = {name: json.loads((STORED / name / "results.json").read_text("utf-8")) for name in now.KEPT}


@pytest.fixture(autouse=True)
def _among_the_inputs(tmp_path, monkeypatch):
    now.inputs(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_names():
    star = {}
    exec("from modewarp import *", star)
    assert set(THEN["names"]) <= star.keys()


def test_arguments_keep_their_names_places_and_defaults():
    found = now.arguments()
    for call, then in THEN["arguments"].items():
        positional = [argument for argument in then if argument[0] != "*"]
        assert found[call][: len(positional)] == positional, call
        old, new = ({argument.removeprefix("*, ") for argument in own} for own in (then, found[call]))
        assert old <= new, call
        assert [added for added in new - old if "=" not in added and added[0] != "*"] == [], call


def test_fields():
    assert lost(THEN["fields"], now.fields()) == set()


def test_flags():
    assert lost(THEN["flags"], now.flags()) == set()


@pytest.mark.parametrize("line", THEN["outputs"], ids=lambda line: line.split()[0])
def test_exit_status_json_keys_files_and_columns(line):
    then, found = THEN["outputs"][line], now.outputs(line, "out")
    assert found["status"] == then["status"]
    assert lost({kind: then[kind] for kind in ("keys", "files")}, found) == set()
    for name, columns in then["columns"].items():
        assert f"{found['columns'][name]},".startswith(f"{columns},"), name


def test_listings():
    found = {name: now.listing(name) for name in THEN["listings"]}
    assert lost(THEN["listings"], {name: now.keys(listing) for name, listing in found.items()}) == set()
    listed = {key: [entry["name"] for entry in found["methods"][key]] for key in THEN["methods"]}
    assert lost(THEN["methods"], listed) == set()


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("--serial modes swings.npz -k 1 --lu superlu", 0),
        ("check swings.npz -k 1 --method substeps:2 --fast ^ω --step 0.001", 0),
        ("check swings.npz -k 1 --method cosim --split 1$ --step 0.001", 0),
        ("check swings.npz -k 1 --method matdyn --machines 1$ --step 0.001", 0),
        ("check swings.npz -k 1 --method andes", 0),
        ("residues swings.npz -k 1 --input ^p --output ^ω --leading 1", 0),
        ("residues swings.npz --input absent --output ^ω", 2),
        ("sensitivity swings.npz --parameter K", 2),
        ("modes ieee39 --set absent=1", 2),
        ("modes swings.npz --matrix absent", 2),
    ],
)
def test_exit_statuses(line, status):
    assert command(line)[0] == status


def test_the_manuals_program():
    model = mw.load("ieee39")
    modes = mw.critical_modes(model, k=2)
    assert mw.mode_shapes(modes, "^omega").swings[1].extent == "spread"
    assert mw.parameters(model)["Ks G30 stabiliser"] == 1 and "x 1-2 branch" in mw.parameters(model)
    better = mw.retuned(model, {"Ks G30": 1.1})
    assert round(mw.sensitivity(modes, better).damping_points[0, 0], 2) == 0.25
    best = mw.residues(modes, input="^avr", output="^omega").pairs[0][0]
    assert (best.input_name, best.output_name, round(best.phase_deg)) == ("avr G38", "omega G30", -60)
    trace = mw.trace(swings, at=[0.3, -0.1], k=2)
    assert [len(point.unstable) for point in trace.points] == [0, 1] and mw.figures.traces(trace).axes


def test_a_stored_model_opens_whole():
    stored, model = mw.load(STORED / "swings.npz"), swings()
    assert (stored.J != model.J).nnz == (stored.E != model.E).nnz == 0
    assert (stored.names, stored.title, stored.warnings) == (model.names, "swings", ("Made up.",))
    assert stored.sha256 == RESULTS["study"]["model"]["sha256"]


def test_a_stored_scheme_opens_whole():
    h, method, J = 0.05, mw.method(STORED / "mixed.toml"), swings().J.toarray()
    assert method.name == "Symplectic, network extrapolated"

    def step(carried):
        x, old = carried[:4], carried[4:]
        y = J[4:, :4] @ x
        speeds = x[2:] + h * (J[2:4, :4] @ x + 2 * y - old) / 2
        return np.r_[x[:2] + h * speeds, speeds, y]

    roots = np.linalg.eigvals(np.array([step(column) for column in np.eye(6)]).T)
    for s in mw.deformation(mw.critical_modes(swings(), 2), method, h).eigenvalues:
        assert abs(roots - np.exp(s * h)).min() < 1e-9


@pytest.mark.parametrize("name", now.KEPT)
def test_stored_results_fit_the_schema_and_are_drawn_again_whole(tmp_path, name):
    validate(RESULTS[name], json.loads(files("modewarp").joinpath("results.schema.json").read_text("utf-8")))
    folder = shutil.copytree(STORED / name, tmp_path / "old")
    assert command("report old")[0] == 0
    assert [file for file in THEN["outputs"][now.KEPT[name]]["files"] if not (folder / file).exists()] == []
    for path in (STORED / name / "tables").iterdir():
        for then, found in zip(table(STORED / name, path.name), table(folder, path.name), strict=True):
            assert then.items() <= found.items()


@pytest.fixture(scope="module")
def plants():
    return now.plants()


def test_a_psse_case_keeps_the_names_of_its_variables_each_at_its_bus(plants):
    assert set(PLANTS["variables"]) - set(plants.names) == set()
    assert now.buses_of(plants, list(PLANTS["variables"])) == PLANTS["variables"]


def test_a_psse_case_keeps_the_names_and_meanings_of_its_parameters(plants):
    found = mw.parameters(plants)
    assert {name: found.get(name) for name in PLANTS["parameters"]} == pytest.approx(PLANTS["parameters"])


def test_angles_speeds_and_inertias_of_a_psse_case_keep_their_units(plants):
    """δ' = 2π·60 Hz·(ω - 1), and a machine's inertia is set by the name of M = 2H."""
    heavier = mw.retuned(plants, {"M GENROU 12": 2 * PLANTS["parameters"]["M GENROU 12"]})
    delta, omega = (plants.names.index(f"{name} GENROU 12") for name in ("delta", "omega"))
    assert plants.J[delta, omega] / plants.E[delta, delta] == pytest.approx(120 * np.pi)
    before, after = (model.J[omega, omega] / model.E[omega, omega] for model in (plants, heavier))
    assert after == pytest.approx(before / 2) and before < 0
