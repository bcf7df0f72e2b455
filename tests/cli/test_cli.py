"""Every command and flag, as a new user meets them."""

import argparse
import re

import numpy as np
import pytest
import scipy.io
from reference import ROOT
from running import call, eigenvalues, least_damped, saved, swing

import modewarp as mw
from modewarp.cli import analysis
from modewarp.cli.arguments import parser
from modewarp_kernels.lu.solvers import choose

(COMMANDS,) = (action.choices for action in parser()._actions if isinstance(action, argparse._SubParsersAction))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("cli"), swing(4)
    model.save(folder / "small.npz")
    swing(24).save(folder / "ring.npz")
    names = [f"{name} {'of the power station at the far end of the valley ' * 2}\x1b[2J" for name in model.names]
    mw.Model(model.J, model.E, names).save(folder / f"{'long ' * 20}.npz")
    (folder / "long.toml").write_text(f'name = "{"Ralston " * 12}"\na = [[0, 0], ["2/3", 0]]\nb = [0.25, 0.75]')
    scipy.io.savemat(folder / "sizes.mat", {"A": np.eye(3), "E": np.eye(4)})
    scipy.io.savemat(folder / "nan.mat", {"A": np.array([[np.nan, 1], [1, 0]])})
    scipy.io.savemat(folder / "complex.mat", {"A": 1j * np.eye(2)})
    scipy.io.savemat(folder / "other.mat", {"voltage": np.ones(3)})
    scipy.io.savemat(folder / "singular.mat", {"A": np.diag([-1.0, 0]), "E": np.diag([1.0, 0])})
    (folder / "empty.mat").touch()
    (folder / "cut.npz").write_bytes((folder / "small.npz").read_bytes()[:300])
    return folder


@pytest.fixture(autouse=True)
def _in_the_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def modewarp(line, *more):
    return call(*line.split(), *more)


def widest(text):
    return max(map(len, text.splitlines()))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_fits_the_terminal(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    outcome = modewarp(f"{command} --help")
    assert (outcome.status, outcome.err) == (0, "")
    assert widest(outcome.out) <= 80
    if not command or "--method M" in outcome.out:
        assert "T weights the explicit part" in " ".join(outcome.out.split())


def test_version():
    assert modewarp("--version").out == f"modewarp {mw.__version__}\n"


def test_the_docs_name_every_command_and_flag():
    page = (ROOT / "docs" / "commands.md").read_text()
    flags = {flag for command in COMMANDS.values() for flag in command._option_string_actions} - {"-h"}
    assert set(re.findall(r"(?<![\w-])(?:--[a-z][a-z-]+|-k)", page)) == {*flags, "--version"}
    assert [command for command in COMMANDS if f"`{command}" not in page] == []


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("modes", set()),
        ("deform --method dirk --step 0.01", {"deformation"}),
        ("max-step --method dirk", {"limits", "stability"}),
        ("study --method dirk", {"deformation", "limits", "stability", "stiffness_ratio", "zero_modes"}),
    ],
)
def test_json_has_the_keys_of_its_command(line, keys):
    outcome = modewarp(f"{line} small.npz -k 2 --top 4 --json")
    document = outcome.json
    assert (outcome.status, outcome.err) == (0, "")
    assert document.keys() & {"deformation", "limits", "stability", "stiffness_ratio", "zero_modes"} == keys
    assert (document["schema"], document["variables"], document["states"]) == (1, 12, 8)
    np.testing.assert_allclose(eigenvalues(document), least_damped(swing(4), 2), rtol=1e-10)
    assert [len(mode["participation"]) for mode in document["modes"]] == [4, 4]


@pytest.mark.parametrize(
    "line",
    [
        "study --method heun:1 --method theta:0.123456789012 --method radau5 --method ab2 --method bdf2 --method rk4",
        "deform --step 1e-9 --step 0.1 --top 8",
        "check --step 0.01 --step 0.4",
        "explain --method heun:1",
    ],
)
def test_text_fits_80_columns_whatever_the_names(line):
    outcome = modewarp(f"{line} --method long.toml -k 1", f"{'long ' * 20}.npz")
    assert outcome.status == line.startswith("check"), outcome.err
    assert widest(outcome.out) <= 80
    assert "\x1b" not in outcome.out + outcome.err


def test_the_study_of_ieee39_prints_the_papers_table():
    text = modewarp("study ieee39").out
    (row,) = re.findall(r"^  eps_s < 5 % +(\S+) ms +(\S+) ms +(\S+) ms +(\S+) ms$", text, re.MULTILINE)
    np.testing.assert_allclose(np.array(row, float), [78.87, 113.83, 8.17, 15.04], rtol=2e-3)
    assert re.search(r"eps_p < 5 % +∞ +∞ +5\.4\d+ ms", text)
    assert "mode 1, omega G38 [18]" in text
    assert widest(text) <= 80


def test_flags_choose_the_modes():
    dense = least_damped(swing(24), 24)
    hertz, damping = dense.imag / (2 * np.pi), -100 * dense.real / abs(dense)
    wanted = {
        "--band 1:1.2 -k 2": dense[(hertz > 1) & (hertz < 1.2)][:2],
        "--band 1.1: -k 1": dense[hertz > 1.1][:1],
        "--damping-below 12": dense[damping < 12],
        "--near 1.2 -k 1": dense[[abs(dense - 2.4j * np.pi).argmin()]],
    }
    for flags, values in wanted.items():
        assert len(values)
        np.testing.assert_allclose(eigenvalues(modewarp(f"modes ring.npz --json {flags}").json), values, rtol=1e-8)
    assert "Verified:" in modewarp("modes ring.npz -k 1 --verify").out


def test_an_unstable_model_is_a_result_and_zero_tol_moves_the_threshold():
    """The last two rows would cancel, and give a zero mode, but for the seventh digit of one entry."""
    saved(mw.Model([[-1, 9, 0, 0], [-9, -1, 0, 0], [0, 0, -200, 200.0002], [0, 0, 200, -200]]), "drift.npz")
    outcome = modewarp("modes drift.npz -k 1")
    assert outcome.status == 0
    assert "Unstable eigenvalues" in outcome.out
    assert outcome.err.startswith("warning: ") and "--zero-tol" in outcome.err
    assert modewarp("modes drift.npz -k 1 --zero-tol 1e-3 --json").json["unstable"] == []


def test_set_moves_the_mode_as_far_as_its_sensitivity_says():
    predicted = mw.sensitivity(mw.critical_modes(mw.load("ieee39"), k=1), parameter="^H G30").to_dict()
    moved = modewarp("modes ieee39 -k 1 --json --set", "H G30=21.21").json
    (shift,) = predicted["sensitivity"][0]["shifts"]
    change = eigenvalues(moved) - eigenvalues(predicted)
    assert change[0] == pytest.approx(complex(shift["real"], shift["imag"]), rel=0.03)
    assert "is not NAME=VALUE" in modewarp("modes ieee39 --set 12").err


def test_an_empty_selection_is_a_result():
    outcome = modewarp("study small.npz --band 100:200 --method dirk --method rk4 --step 0.1")
    assert outcome.status == 0
    assert "No oscillating mode meets the selection." in outcome.out


@pytest.mark.parametrize(
    ("flags", "bounds"),
    [
        ("", (5, 5, None)),
        ("--eps-s 1", (1, None, None)),
        ("--eps-p 2", (None, 2, None)),
        ("--eps-damping 1", (None, None, 1)),
    ],
)
def test_bounds(flags, bounds):
    (limit,) = modewarp(f"max-step small.npz --method backward-euler --json {flags}").json["limits"]
    assert (limit["eps_s"], limit["eps_p"], limit["eps_damping"]) == bounds
    assert (limit["max_step"] is None) == (bounds == (None, 2, None))


def test_check_says_yes_below_the_largest_step_and_no_above():
    step = modewarp("max-step small.npz --method dirk --json").json["limits"][0]["max_step"]
    yes, no = (modewarp(f"check small.npz --method dirk --step {factor * step}") for factor in (0.99, 1.01))
    assert (yes.status, no.status) == (0, 1)
    assert "Yes: dirk" in yes.out and "No: dirk" in no.out
    both = modewarp(f"check small.npz --method dirk --step {step / 2} --step {2 * step} --json")
    assert (both.status, [entry["safe"] for entry in both.json["checks"]]) == (1, [True, False])


def test_hold_names_the_variables_that_lag():
    def eps_s(flags):
        return modewarp(f"deform small.npz -k 1 --step 0.01 --json {flags}").json["deformation"][0]["eps_s"][0]

    held = eps_s("--method heun:1")
    assert eps_s("--method heun:1 --hold Bus") == pytest.approx(held, rel=1e-9)
    assert eps_s("--method heun:1 --hold Bus.0") != pytest.approx(held, rel=0.1)


def test_several_models_give_an_array_and_the_step_that_is_safe_for_all():
    documents = modewarp("max-step small.npz ring.npz --method dirk -k 2 --json").json
    assert [document["states"] for document in documents] == [8, 48]
    assert documents[0]["comparison"][0]["step"] == min(d["recommended"][0]["step"] for d in documents)
    assert "safe for all models" in modewarp("max-step small.npz ring.npz --method dirk -k 2").out


@pytest.mark.parametrize("target", ["copy.npz", "copy.mat", "copy/"])
def test_convert_keeps_the_model(target):
    assert modewarp(f"convert small.npz {target}").out == f"{target}: 12 variables, 8 states\n"
    assert mw.load(target).sha256 == swing(4).sha256


def test_out_writes_what_json_prints_and_report_draws_it_again(folder):
    outcome, page = modewarp("modes small.npz -k 1 --json --out results"), folder / "results" / "report.html"
    assert (folder / "results" / "results.json").read_text() == outcome.out
    assert outcome.err == "The report is in results/report.html\n"
    page.unlink()
    assert modewarp("report results").status == 0
    assert "omega G" in page.read_text()


def test_methods_lists_each_by_a_name_that_works():
    listed = modewarp("methods --json").json
    entries = listed["methods"]
    assert [(entry["name"], entry["needs"]) for entry in listed["methods_with_options"]] == [("cosim", "split")]
    assert {"rk4": 4, "radau5": 5, "heun:1": 1}.items() <= {entry["name"]: entry["order"] for entry in entries}.items()
    for entry in entries:
        method = mw.method(entry["name"])
        assert (method.keeps_shapes, method.default_step) == (entry["keeps_shapes"], entry["default_step"])
    text = modewarp("methods").out
    assert widest(text) <= 80
    assert re.search(r"tops +heun-exact:1 +5 ms +we ran it", text)
    assert [line for entry in entries if "simulator" in entry for line in entry["equations"] if line not in text] == []


def test_a_simulator_is_checked_at_its_own_step():
    outcome = modewarp("check small.npz --method andes --method tops --json")
    assert [(entry["method"], entry["step"]) for entry in outcome.json["checks"]] == [
        ("andes", 1 / 30),
        ("tops", 0.005),
    ]
    text = modewarp("max-step small.npz --method andes --eps-s 0.01").out
    assert "The default step of andes is 33.333 ms, which is above the step to use." in text


def test_the_output_says_who_holds_the_network():
    assert "heun:R holds the network" in modewarp("deform small.npz -k 1 --method heun:1 --step 0.01").out
    assert "holds the network" not in modewarp("deform small.npz -k 1 --method tops").out


@pytest.mark.parametrize(("name", "group"), [("substeps:2", "fast"), ("cosim", "split"), ("matdyn", "machines")])
def test_a_flag_names_a_methods_group(name, group):
    modes = mw.critical_modes(swing(4), 1)
    for pattern in ("G0", "G[01]"):
        printed = modewarp(f"deform small.npz -k 1 --step 0.01 --json --method {name} --{group} {pattern}").json
        wanted = mw.deformation(modes, mw.method(name, **{group: pattern}), 0.01).eps_s
        assert printed["deformation"][0]["eps_s"] == pytest.approx(wanted, rel=1e-6)


def test_doctor_finds_slepc_and_mpi():
    """This is where CI fails if they are missing."""
    findings = modewarp("doctor --json").json
    missing = {entry["name"]: entry["detail"] for entry in findings["components"] if not entry["found"]}
    assert missing.keys() <= {"scipy + klu", "andes"}, missing
    assert findings["backend"] == {"eigensolver": "slepc", "lu": choose().lu, "ranks": 1}
    assert widest(modewarp("doctor").out) <= 80


BAD = {
    "": "required: COMMAND",
    "nodes": "invalid choice",
    "modes": "required: MODEL",
    "modes absent.mat": "absent.mat: no such file",
    "modes small.npz absent.mat": "absent.mat: no such file",
    "modes sizes.mat": "sizes.mat",
    "modes nan.mat": "nan.mat",
    "modes complex.mat": "complex",
    "modes other.mat": "voltage",
    "modes singular.mat": "singular",
    "modes empty.mat": "empty",
    "modes cut.npz": "cut.npz",
    "modes small.npz --jsno": "does not take '--jsno'",
    "modes small.npz -k 0": "k is 0",
    "modes small.npz --top -1": "top is -1",
    "modes small.npz --band 3:1": "LO < HI",
    "modes small.npz --band 0,1:2": "not LO:HI",
    "modes small.npz --near 1 --damping-below 5": "not both",
    "modes small.npz --max-shifts 0": "--max-shifts is 0",
    "modes small.npz --ranks-per-solve 0": "--ranks-per-solve is 0",
    "modes small.npz --ranks-per-solve 2": "mpirun -n",
    "modes small.npz --backend scipy --lu mumps": "MUMPS comes through PETSc",
    "modes small.npz ring.npz --dyr case.dyr": "--dyr belongs to one case",
    "modes small.npz --out small.npz": "small.npz",
    "deform small.npz --method dirk": "dirk has no default step",
    "deform small.npz --method euler --step 1": "unknown method 'euler'",
    "deform small.npz --method theta:0.6 --step 1": "θ is 0.6",
    "deform small.npz --method absent.toml --step 1": "no such method file",
    "deform small.npz --method dirk --step 0": "above 0",
    "deform small.npz --method dirk --step -1e-3": "above 0",
    "deform small.npz --method dirk --step nan": "finite",
    "deform small.npz --method dirk --step 10mm": "is not a time",
    "deform small.npz --method dirk --step 0.1 0.2": "repeat --method or --step",
    "max-step small.npz --eps-s 0": "eps_s is 0",
    "max-step small.npz --method dirk --hold Bus": "--hold applies to heun",
    "max-step small.npz --hold (": "no regular expression",
    "max-step small.npz --hold Line": "matches no name",
    "convert small.npz copy.txt": "cannot write .txt",
    "check small.npz --method andes --method psat": "psat has no default step",
    "max-step small.npz --method dirk --fast omega": "--fast applies to",
    "max-step small.npz --method cosim": "needs --split",
    "modes small.npz --backend dense": "unknown backend 'dense'",
    "modes small.npz --shape Line": "matches no name",
    "modes small.npz --matrix B": "--matrix",
    "sensitivity small.npz": "--changed --parameter is required",
    "sensitivity small.npz --changed ring.npz --parameter K": "not allowed with",
    "sensitivity small.npz --changed ring.npz": "cannot be matched",
    "sensitivity small.npz ring.npz --changed ring.npz": "give one model",
    "sensitivity small.npz --changed absent.npz": "absent.npz: no such file",
    "residues small.npz --input omega": "give --output REGEX",
    "residues small.npz --input omega --output (": "--output '(' is no regular expression",
    "residues small.npz --input omega --output omega --leading 0": "--leading is 0",
    "trace small.npz": "give two or more",
    "trace small.npz small.npz --at 1": "--at needs 2 finite numbers",
    "trace small.npz small.npz --at 1,nan": "--at needs 2 finite numbers",
    "report absent": "cannot read",
}


@pytest.mark.parametrize("line", BAD)
def test_bad_input_gets_one_line_and_status_2(line):
    outcome = modewarp(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.splitlines() == outcome.errors[:1]
    assert BAD[line] in outcome.err


def test_a_search_that_is_cut_short_gives_status_3_and_no_result():
    outcome = modewarp("modes ring.npz --max-shifts 1 --json")
    assert (outcome.status, outcome.out) == (3, "")
    assert "could not be cleared" in outcome.err and "raise --max-shifts" in outcome.err


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 3), (ZeroDivisionError, 3)])
def test_no_failure_looks_like_the_no_of_check(monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(analysis, "find_modes", fail)
    outcome = modewarp("check small.npz --method dirk --step 0.01")
    assert (outcome.status, outcome.out, len(outcome.errors)) == (status, "", 1)
