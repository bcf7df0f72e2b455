"""The same rows however they ran, after a kill too. A worker that dies costs one outage."""

import gc
import itertools
import json
import logging
import multiprocessing
import os
import signal
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from running import call, environment, mpirun, program, run
from toy_case import toy

import modewarp as mw
from modewarp.cli import main
from modewarp.screening.examiner import Examiner
from modewarp_kernels.parallel.journal import Journal

LINE = ("screen", "ieee39", "--outages", "all", "--damping-below", "6", "--json")


@pytest.fixture(scope="module")
def serial():
    return call(*LINE, "--jobs", "1").json["screen"]


def test_the_order_and_the_neighbours_of_an_outage_change_no_digit(serial):
    model = mw.load("ieee39")
    with ThreadPoolExecutor(3) as threads:
        found = mw.screen(model, mw.outages(model, "all")[::-3], damping_below=6, executor=threads)
    assert found.to_dict()["screen"]["outages"] == serial["outages"][::-3]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [(), mpirun(2), mpirun(3)], ids=["jobs", "2 ranks", "3 ranks"])
def test_the_command_gives_the_same_digits_on_jobs_and_on_ranks(serial, launcher):
    outcome = run(*launcher, sys.executable, "-m", "modewarp", *LINE, "--progress", *(("--jobs", 2) * (not launcher)))
    assert (outcome.status, outcome.json["screen"]) == (1, serial)
    assert "56 of 56 screened, 4 not passed" in outcome.err


def test_a_worker_that_dies_costs_one_outage():
    model = toy("a 1", "crash", "b 2", "c 3", "d 4")
    rows = mw.screen(model, jobs=2, backend="scipy").outages
    assert (rows[1].status, rows[1].passes, "its worker died" in rows[1].reason) == ("doubtful", False, True)
    assert [rows[0], *rows[2:]] == mw.screen(model, ["a 1", "b 2", "c 3", "d 4"], backend="scipy").outages
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_an_executor_that_breaks_costs_one_outage_too(caplog):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert all(row.passes for row in mw.screen(toy("a 1", "b 2"), executor=executor).outages)
        rows = mw.screen(toy("a 1", "crash", "b 2", "c 3"), executor=executor).outages
    assert [row.status for row in rows] == ["solved", "doubtful", "solved", "solved"]
    assert "executor has broken" in caplog.text


@pytest.mark.slow
def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    (script := tmp_path / "script.py").write_text("import modewarp as mw\nmw.screen('ieee39', 'units', jobs=2)\n")
    outcome = run(sys.executable, script)
    assert outcome.status == 1
    assert "InputError: a worker process ended as it started; in a script, put the call under `if" in outcome.err


def _killed_after(rows, *line):
    write, written = Journal.write, itertools.count(1)

    def write_then_die(self, key, value):
        write(self, key, value)
        if next(written) == int(rows):
            os.kill(os.getpid(), signal.SIGKILL)

    Journal.write = write_then_die
    return main(line)


@pytest.mark.parametrize(
    "how", [("--jobs", 1), *(pytest.param(how, marks=pytest.mark.slow) for how in [("--jobs", 2), ()])], ids=str
)
def test_a_killed_run_resumes_however_it_ran(tmp_path, monkeypatch, how):
    """The pipes close only once every worker has gone too."""
    line = ("screen", "ieee39", "--outages", "units", "--json", "--out", tmp_path)
    launcher = () if how else mpirun(2)
    assert run(*launcher, *program(_killed_after, 4, *line, *how), env=environment(PYTHONHASHSEED=1)).status != 0
    saved, examined, examine = len(list(tmp_path.glob(".modewarp-work/*.npz"))), [], Examiner.examine
    monkeypatch.setattr(Examiner, "examine", lambda self, item: examined.append(item) or examine(self, item))
    monkeypatch.setattr("modewarp.output.report.plates.plates", lambda documents: [])
    resumed = call(*line, "--jobs", 1)
    assert (saved >= 4, len(examined), "Resuming" in resumed.err) == (True, 11 - saved, True)
    assert resumed.json["screen"] == call(*line[:-2], "--jobs", 1).json["screen"]
    assert json.loads((tmp_path / "results.json").read_text()) == resumed.json
    assert not (tmp_path / ".modewarp-work").exists()


def test_saved_rows_serve_no_other_question_or_case(tmp_path, monkeypatch):
    monkeypatch.setattr(Journal, "clear", lambda self: None)
    counts = []
    for model, k in [(toy("a 1"), 1), (toy("a 1"), 1), (toy("a 1"), 2), (toy("a 1", "b 2"), 1)]:
        assert len(mw.screen(model, k=k, resume=tmp_path).outages[0].modes) == k
        counts.append(len(list(tmp_path.iterdir())))
    assert counts == [2, 2, 4, 7]


def test_an_export_that_has_changed_is_not_taken_from_saved_work(tmp_path, monkeypatch):
    monkeypatch.setattr(Journal, "clear", lambda self: None)
    (folder := tmp_path / "exports").mkdir()
    for name in ("A1", "A2"):
        np.save(folder / name, [[-1.0, 8], [-8, -1]])
    for inertia in (1, 2):
        np.save(folder / "E1", inertia * np.eye(2))
        os.utime(folder / "E1.npy", (inertia, inertia))
        row = mw.screen(folder, resume=tmp_path / "work").outages[0]
        assert row.modes[0].eigenvalue == pytest.approx((-1 + 8j) / inertia)


def test_progress_tells_the_time_left(caplog, monkeypatch):
    monkeypatch.setattr(
        "modewarp.screening.progress.time", type("Clock", (), {"monotonic": itertools.count(0, 90).__next__})
    )
    with caplog.at_level(logging.INFO, "modewarp.progress"):
        mw.screen(toy("a 1", "collapse", "c 1"))
    assert caplog.messages[-3:] == [
        "1 of 3 screened, 0 not passed, 3 min left",
        "2 of 3 screened, 1 not passed, 90 s left",
        "3 of 3 screened, 1 not passed",
    ]


@pytest.mark.slow
def test_memory_grows_only_by_the_rows(monkeypatch):
    held, examine = [], Examiner.examine

    def measured(self, item):
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
        return examine(self, item)

    monkeypatch.setattr(Examiner, "examine", measured)
    tracemalloc.start()
    try:
        mw.screen("ieee39", "all")
    finally:
        tracemalloc.stop()
    assert (held[-1] - held[-31]) / 30 < 5000  # Bytes for each outage. Its Jacobian alone has 15,000.
