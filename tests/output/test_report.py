"""The files of a report: what they hold, and what happens to the folder."""

import csv
import html
import json
import os
import re
import shutil

import pytest
import scipy.sparse as sp
from report_inputs import SHOWN, damping_document, hostile_study, plain_study, studied, swings
from test_schema import assert_described

import modewarp as mw
from modewarp.cli import main
from modewarp.output import page, report
from modewarp.output.document import compared, describe
from modewarp.output.report import plates
from modewarp.steps.failure import Failure


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in sorted(folder.rglob("*")) if p.is_file()}


def rows(folder, table):
    with (folder / "tables" / f"{table}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.S)).split())


def page_text(result, folder):
    return text_of(report.write(result, folder).read_text("utf-8"))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return report.write(hostile_study(), tmp_path_factory.mktemp("report")).parent


@pytest.fixture
def copied(written, tmp_path):
    return shutil.copytree(written, tmp_path / "copy")


@pytest.fixture
def unsaved(monkeypatch):
    """Figures are built but not rendered, which is where the time goes."""
    monkeypatch.setattr(plates, "render", lambda figure: (b"", b""))


def test_the_files_hold_the_document(written):
    d, files = hostile_study(), contents(written)
    assert json.loads(files["results.json"]) == d
    kinds = ("eigenvalues", "deformation", "participation", "ring-down", "search")
    assert {name for name in files if "figures" in name} == {f"figures/{k}.{e}" for k in kinds for e in ("svg", "png")}
    assert [float(row["real"]) for row in rows(written, "modes")] == [mode["real"] for mode in d["modes"]]
    assert [float(row["max_step_s"]) for row in rows(written, "limits")] == [
        entry["max_step"] or float("inf") for entry in d["limits"]
    ]
    assert [float(row["eps_p_percent"]) for row in rows(written, "deformation")[6:]] == d["deformation"][1]["eps_p"][0]
    for path in (written / "tables").iterdir():
        assert all(None not in (*row, *row.values()) for row in rows(written, path.stem)), "a row is ragged"


def test_the_page_starts_with_the_verdict_and_says_how_it_was_reached(written):
    d, text = hostile_study(), text_of((written / "report.html").read_text("utf-8"))
    verdict = text[: text.index("Critical modes")]
    for entry in d["recommended"]:
        step, why = re.search(r"at most (.*?): \w(.*)", entry["sentence"]).groups()
        assert f"{entry['method']} {step}" in verdict
        assert why in verdict
    for fact in (d["model"]["sha256"], "ARPACK", "numpy", "Largest accurate step", "Stable up to", "Network solves"):
        assert fact in text


def test_names_stay_text_in_the_page_the_notebook_and_the_tables(written):
    notebook = page.notebook(hostile_study())
    for markup in ((written / "report.html").read_text("utf-8"), notebook):
        assert [name for name in SHOWN if name not in text_of(markup)] == []
        assert not re.search("<script|<b>|\a", markup)
    assert not re.search("<style|<img|<link", notebook)
    states = {row["state"] for row in rows(written, "participation")}
    assert states == {"'=1+1" if name == "=1+1" else name for name in SHOWN[:6]}
    assert {"'@A1", "'-2+3"} <= {row["variable"] for row in rows(written, "held")}
    assert rows(written, "modes")[0]["title"] == "'=<script>$t_{$"


def test_results_alone_give_the_same_bytes_again(written, tmp_path):
    shutil.copy(written / "results.json", tmp_path)
    assert report.redraw(tmp_path / "results.json") == tmp_path / "report.html"
    assert contents(tmp_path) == contents(written)


def test_a_new_run_removes_our_stale_files_and_no_others(copied, unsaved, tmp_path):
    foreign = ["notes.txt", "tables/mine.csv", "figures/mine.png", ".modewarp-work/task"]
    for name in foreign:
        (copied / name).parent.mkdir(exist_ok=True)
        shutil.copy(copied / "figures/search.png", copied / name)
    swings().save(tmp_path / "swings.npz")
    assert main(["modes", str(tmp_path / "swings.npz"), "--backend", "scipy", "--out", str(copied)]) == 0
    names = set(contents(copied))
    assert set(foreign) <= names
    assert not names & {"tables/limits.csv", "figures/ring-down.svg", "figures/deformation.png"}
    assert "Step to use" not in (copied / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "name", ["report.html", "results.json", "tables/modes.csv", "figures/search.svg", "figures/search.png", "tables"]
)
def test_a_file_of_someone_elses_is_never_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"schema": 1, "modes": []}')
    for attempt in (report.prepare, lambda folder: report.write(plain_study(), folder)):
        with pytest.raises(mw.InputError, match="move it away"):
            attempt(tmp_path)
    assert (tmp_path / name).read_text() == '{"schema": 1, "modes": []}'


def test_an_unusable_folder_is_refused_before_the_model_is_read(tmp_path, capsys):
    (tmp_path / "file").touch()
    cases = [("", "not the name"), (tmp_path / "file", "is a file"), (tmp_path / "file" / "out", "cannot write")]
    if os.name == "posix" and os.geteuid():  # Root writes anywhere.
        (tmp_path / "locked").mkdir(0o500)
        cases.append((tmp_path / "locked", "cannot write"))
    for folder, cause in cases:
        assert main(["study", "no-such-model", "--out", str(folder)]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line


def test_a_failure_to_draw_loses_no_result_and_leaves_no_old_page(copied, monkeypatch):
    monkeypatch.setattr(plates, "render", lambda figure: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report.write(plain_study(), copied)
    assert json.loads((copied / "results.json").read_bytes()) == plain_study()
    assert not (copied / "report.html").exists()


def test_a_write_that_stops_halfway_leaves_the_old_file_whole(copied, monkeypatch):
    def half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(28, "No space left on device")

    before = (copied / "results.json").read_bytes()
    monkeypatch.setattr(type(copied), "write_bytes", half)
    with pytest.raises(mw.InputError, match="No space left"):
        report.write(plain_study(), copied)
    assert contents(copied) == {"results.json": before}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: None, "cannot read"),
        (lambda text: text[:999], "cut short"),
        (lambda text: "[]", "no results of modewarp"),
        (lambda text: '{"schema": 1}', "no results of modewarp"),
        (lambda text: text.replace('"schema": 1', '"schema": 2'), "upgrade modewarp"),
        (lambda text: text.replace('"participation"', '"p"'), "incomplete or damaged"),
    ],
)
def test_bad_results_are_refused_and_the_old_report_stays(copied, spoil, cause):
    results = copied / "results.json"
    text = spoil(results.read_text())
    results.unlink() if text is None else results.write_text(text)
    before = contents(copied)
    with pytest.raises(mw.InputError, match=cause) as error:
        report.redraw(copied)
    assert "\n" not in str(error.value)
    assert contents(copied) == before


def test_models_with_equal_titles_are_told_apart(tmp_path, unsaved):
    documents = compared([studied(swings(coupling=c), ["heun:1"], k=1) for c in (1.0, 4.0)])
    text = page_text(documents, tmp_path)
    (row,) = rows(tmp_path, "comparison")
    steps = [d["recommended"][0]["step"] for d in documents]
    assert (float(row["safe_step_s"]), int(row["model"])) == (min(steps), steps.index(min(steps)) + 1)
    assert re.search(rf"The model that binds heun:1 [\d.]+ ms swings \(model {row['model']}\)", text)
    assert {"figures/comparison.svg", "figures/model1-search.png", "figures/model2-search.png"} <= {*contents(tmp_path)}


def test_checks_trials_and_a_hidden_instability_reach_the_page(tmp_path, unsaved):
    modes = mw.critical_modes(swings((-0.1, 0.8)), 1, verify=True, backend="scipy")
    check, explanation = mw.check(modes, "backward-euler", 0.1), mw.explain(modes, mw.Heun(1, hold="z4"))
    text = page_text(describe(check, explanation), tmp_path)
    verdict = text[: text.index("Unstable eigenvalues")]
    for fact in ("The model itself is unstable", "not safe", "look stable", "names that match z4", *check.warnings):
        assert fact in verdict
    for fact in (explanation.trials[0].sentence, "z4 [4]", "counted by the argument principle"):
        assert fact in text
    assert (rows(tmp_path, "checks")[0]["safe"], rows(tmp_path, "trials")[0]["released"]) == ("no", "all")


def test_a_model_without_modes_has_a_report(tmp_path, unsaved):
    d = studied(mw.Model([[-1, 0], [0, -40]]))
    text = page_text(compared([d, d]), tmp_path)
    assert "No oscillating mode" in text
    assert "dirk ∞" in text
    assert rows(tmp_path, "recommended")[0]["step_s"] == "inf"


def test_repeated_modes_and_many_methods(tmp_path, unsaved):
    methods = [f"theta:0.4{i}" for i in range(1, 10)]
    text = page_text(studied(swings((0.5, 0.5), spread=0, coupling=0), methods, k=1), tmp_path)
    assert "×2" in text
    assert all(f"{method} at h" in text for method in methods)


def test_very_many_modes_are_bounded_and_the_page_says_so(tmp_path, unsaved):
    modes = mw.critical_modes(swings([0.3] * 55, spread=0.2, coupling=0), damping_below=10, top=1, backend="scipy")
    text = page_text(modes.to_dict(), tmp_path)
    assert "draws 20 of the 55 modes" in text
    assert "The first 50 of 55" in text
    assert len(rows(tmp_path, "modes")) == 55
    assert len(list(tmp_path.glob("figures/participation*.svg"))) == 4


def test_each_result_shows_its_own_numbers_in_a_notebook():
    modes = mw.critical_modes(swings(), 2, backend="scipy")
    for result, expected in [
        (modes, f"{modes[0].damping_percent:.2f}"),
        (mw.deformation(modes, "dirk", 0.01), "dirk at h = 10 ms"),
        (mw.max_step(modes, "dirk", eps_damping=1), "eps_damping < 1 point"),
        (mw.stable_step(modes, "dirk"), "nothing blows up"),
        (mw.recommended_step(modes, "dirk"), "Step to use"),
    ]:
        assert expected in text_of(result._repr_html_())


def test_masking_ringing_and_a_failure_reach_the_page_the_tables_and_the_schema(tmp_path, unsaved):
    grid = swings((-0.2, 0.8))
    model = mw.Model(sp.block_diag([grid.J, [[-1e5]]]), sp.block_diag([grid.E, [[1]]]), [*grid.names, "lag"])
    study = mw.study(model, ["backward-euler", "trapezoidal"], steps=[0.02], k=2)
    d = describe(study, Failure(mw.method("heun:1"), "step", "an eigenvalue was lost", study.modes))
    assert_described(d)
    text = page_text(d, tmp_path)
    for phrase in ("Masking binds", "Masks from", "lag [6] rings", "The step of heun:1 cannot be vouched for"):
        assert phrase in text
    assert float(rows(tmp_path, "stability")[0]["masking_step_s"]) == d["stability"][0]["masking_step"] < 0.02
    assert [row["state"] for row in rows(tmp_path, "ringing")] == ["lag"]
    assert [row["method"] for row in rows(tmp_path, "failures")] == ["heun:1"]


def test_the_verdict_of_a_trace_is_of_all_its_points(tmp_path, unsaved):
    text = page_text(damping_document(), tmp_path)
    assert "the model is unstable at 1 of them" in text
    assert "No eigenvalue of the model is unstable" not in text
