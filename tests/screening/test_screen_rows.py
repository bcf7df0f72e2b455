"""What becomes of each outage, of a list of exports, and of bad input."""

import shutil

import numpy as np
import pytest
from reference import case_path
from running import least_damped, saved, swing
from toy_case import toy

import modewarp as mw


def test_a_row_without_an_answer_never_passes_and_loses_no_other():
    names = "fine 1", "collapse", "singular 1", "unknown", "bug x", "island 2", "limit 0.5", "growing -1", "weak 0.8"
    result = mw.screen(toy(*names), damping_below=0.9 * mw.critical_modes(swing(), 1)[0].damping_percent, methods="rk4")
    assert [(row.name, row.status, row.passes) for row in result.outages] == [
        ("fine 1", "solved", True),
        ("collapse", "no-flow", False),
        ("singular 1", "doubtful", False),
        ("unknown", "doubtful", False),
        ("bug x", "doubtful", False),
        ("island 2", "solved", True),
        ("limit 0.5", "doubtful", False),
        ("growing -1", "solved", False),
        ("weak 0.8", "solved", False),
    ]
    _, collapse, singular, unknown, bug, island, limit, growing, weak = result.outages
    assert (collapse.lost_buses, collapse.lost_mw) == ((4, 5), 120)
    assert (island.lost_buses, island.lost_mw, island.lost_load_mw) == ((7,), 50, 20)
    assert "singular" in singular.reason and "line 7" in unknown.reason and "ValueError" in bug.reason
    assert "off its equilibrium" in limit.reason and limit.modes
    assert (growing.fails, weak.fails) == (("unstable", "damping"), ("damping",))
    assert [row.name for row in result.worst] == ["growing -1", "limit 0.5", "weak 0.8", "fine 1", "island 2"]
    assert result.step_for_all == {"rk4": min(row.steps[0].step for row in result.outages if row.status == "solved")}
    assert "7 of 9 outages do not pass" in result._repr_html_()


def test_a_kind_of_doubt_that_the_intact_case_has_is_one_of_the_whole_screening():
    doubt = "the case is off its equilibrium by 2 pu, at PMAX"
    result = mw.screen(toy("limit 1", doubts=(doubt,)))
    (row,) = result.outages
    assert (row.status, row.warnings) == ("solved", ("the case is off its equilibrium by 0.3 pu, at VMAX",))
    assert result.to_dict()["model"]["doubts"] == [doubt]


def test_a_step_passes_only_where_it_is_safe():
    model = toy("a 1", "b 0.1", "c 5")
    steps = sorted(row.steps[0].step for row in mw.screen(model, methods="psse").outages)
    for row in mw.screen(model, methods="psse", step=steps[1]).outages:
        verdict = mw.check(mw.critical_modes(mw.without(model, row.name)), "psse", steps[1])
        assert (row.passes, row.fails) == (verdict.safe, ("step",) * (not verdict.safe))
    assert steps[0] < 0.99 * steps[1]


def test_a_search_that_gives_up_is_doubtful():
    (row,) = mw.screen("ieee39", ["branch 1-2 1"], max_shifts=1).outages
    assert (row.status, row.passes) == ("doubtful", False)
    assert "modes may be missing" in row.reason


def test_a_folder_of_exports_in_several_formats(tmp_path):
    models = {f"case{n}{ending}": swing(5 + n % 3, n) for n, ending in [(2, ".npz"), (10, ".mat"), (11, "")]}
    for name, model in models.items():
        model.save(tmp_path / name)
    (tmp_path / "case1.mat").write_text("cut short")
    (tmp_path / ".hidden.npz").write_text("")
    (tmp_path / "notes.pdf").write_text("")
    result = mw.screen(tmp_path, k=2)
    bad, *rows = result.outages
    assert (bad.name, bad.status, result.intact) == (str(tmp_path / "case1.mat"), "doubtful", None)
    assert [row.name for row in rows] == [str(tmp_path / name) for name in models]
    for row, model in zip(rows, models.values(), strict=True):
        np.testing.assert_allclose([mode.eigenvalue for mode in row.modes], least_damped(model, 2), rtol=1e-9)


def test_exports_of_several_files_are_one_row_each(tmp_path):
    for tool in ("ramses", "powerfactory"):
        shutil.copytree(case_path(tool), tmp_path / tool)
    for n in (1, 2):
        model = swing(seed=n)
        np.save(tmp_path / f"A{n}.npy", model.J.toarray())
        np.save(tmp_path / f"E{n}.npy", model.E.toarray())
    rows = mw.screen(tmp_path).outages
    assert [row.name for row in rows] == [str(tmp_path / n) for n in ("A1.npy", "A2.npy", "powerfactory", "ramses")]
    wanted = [*(least_damped(swing(seed=n))[0] for n in (1, 2)), 3.33824854j, -0.23246941 + 3.2025467j]
    np.testing.assert_allclose([row.modes[0].eigenvalue for row in rows], wanted, rtol=1e-7)


def test_an_export_in_other_units_or_of_the_same_title():
    model = mw.load("ieee39")
    scales = np.diag(10.0 ** np.random.default_rng(0).uniform(-6, 6, model.n_variables))
    other = mw.Model(model.J @ scales, model.E @ scales, model.names, title=model.title)
    first, second = mw.screen([model, other]).outages
    assert (first.name, second.name) == ("ieee39", "ieee39 (2)")
    assert second.modes[0].eigenvalue == pytest.approx(first.modes[0].eigenvalue, rel=1e-9)


def test_a_con_file_with_several_elements_and_a_record_that_cannot_be_applied(tmp_path):
    (con := tmp_path / "study.con").write_text(
        "CONTINGENCY 'TWO'\n OPEN LINE FROM BUS 1 TO BUS 2 CKT 1\n REMOVE UNIT 1 FROM BUS 37\nEND\n"
        "CONTINGENCY 'NONE'\n OPEN LINE FROM BUS 1 TO BUS 20 CKT 1\nEND\nEND\n"
    )
    model = mw.load("ieee39")
    two, none = mw.screen(model, con).outages
    assert (none.status, "line 6" in none.reason) == ("doubtful", True)
    label = mw.outages(model, con)[0]
    for after in (mw.without(model, label), mw.without(model, "TWO", con)):
        assert mw.critical_modes(after, 1)[0].eigenvalue == pytest.approx(two.modes[0].eigenvalue, rel=1e-9)
    in_turn = mw.without(mw.without(model, "Branch 2-1"), "unit 37 1")
    assert mw.critical_modes(in_turn, 1)[0].eigenvalue == pytest.approx(two.modes[0].eigenvalue, rel=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda folder: mw.screen(swing()), "no grid"),
        (lambda folder: mw.screen(saved(swing(), folder / "a.npz")), "no grid"),
        (lambda folder: mw.screen(folder), "holds no model"),
        (lambda folder: mw.screen([]), "empty"),
        (lambda folder: mw.screen(7), "is a int"),
        (lambda folder: mw.screen([swing(), folder / "missing.npz"]), "no such file"),
        (lambda folder: mw.screen([swing(), swing()], "units"), "one case"),
        (lambda folder: mw.screen("ieee39", "branchs"), "did you mean branches"),
        (lambda folder: mw.screen("ieee39", ["branch 1-3 1"]), "did you mean"),
        (lambda folder: mw.screen("ieee39", []), "no outage"),
        (lambda folder: mw.screen("ieee39", 3), "list of names"),
        (lambda folder: mw.screen("ieee39", step=0.01), "name the method"),
        (lambda folder: mw.screen("ieee39", jobs=0), "jobs"),
        (lambda folder: mw.screen("ieee39", executor=4), "Executor"),
        (lambda folder: mw.screen("ieee39", damping_below=500), "percentage"),
        (lambda folder: mw.without(mw.load("ieee39"), 3), "give its name"),
    ],
)
def test_bad_input(tmp_path, call, message):
    with pytest.raises(mw.InputError, match=message):
        call(tmp_path)


def test_an_export_in_doubt_never_passes_wherever_it_stands():
    sound, in_doubt = swing(), mw.without(toy("limit 1"), "limit 1")
    for models in ([sound, in_doubt], [in_doubt, sound], [in_doubt, sound, in_doubt]):
        result = mw.screen(models)
        assert [row.passes for row in result.outages] == [model is sound for model in models]
        assert "The model is in doubt" not in result._repr_html_()


def test_an_export_on_which_the_method_cannot_run_never_passes():
    J = np.array([[-0.1, 5, 0, 0], [-5, -0.1, 0, 0], [1, 0, -1, 1], [0, 0, 1, 0.0]])
    constrained = mw.Model(J, np.diag([1.0, 1, 1, 0]))
    sound, row = mw.screen([swing(), constrained], methods="psse").outages
    assert (sound.passes, row.status) == (True, "doubtful")
    assert "cannot be run on it as written" in row.reason
