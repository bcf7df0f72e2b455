"""A killed run goes on from its finished work, and from no other."""

import itertools
import logging
import os
import signal
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytest
from running import assert_same_answers, call, mpirun, on_ranks, program, run, saved, swing

from modewarp.cli import main
from modewarp.cli.analysis import WORK_FOLDER
from modewarp.output import report
from modewarp_kernels.parallel import journal
from modewarp_kernels.parallel.journal import Journal
from modewarp_kernels.parallel.ranks import Ranks

STUDY = ("study", "-k", "2", "--method", "dirk", "--method", "heun:1", "--json")


@contextmanager
def counting(stop=False):
    """Counts the tasks that are read back and those that are computed. Drawing is left out, or stops the run."""
    counts = {"resumed": 0, "computed": 0}
    read = Journal.read

    def counted(self, key):
        found = read(self, key)
        counts["computed" if found is None else "resumed"] += 1
        return found

    def write(*_):
        if stop:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, "read", counted)
        patch.setattr(report, "write", write)
        yield counts


def _killed_after(tasks, *line):
    write, written = Journal.write, itertools.count(1)

    def write_then_die(self, key, value):
        write(self, key, value)
        if next(written) == int(tasks):
            os.kill(os.getpid(), signal.SIGKILL)

    Journal.write = write_then_die
    return main(line)


def _resumed(*line):
    with counting() as counts:
        outcome = call(*line)
    assert outcome.status == 0, outcome.err
    counts["announced"] = outcome.err.count("Resuming from")
    return counts, outcome.out and outcome.json


@pytest.mark.parametrize(("before", "after"), [(2, 1), (1, 2)])
def test_a_killed_run_resumes_on_another_number_of_ranks(tmp_path, before, after):
    study = (*STUDY, saved(swing(24), tmp_path / "ring.npz"))
    line, work = (*study, "--out", tmp_path / "out"), tmp_path / "out" / WORK_FOLDER
    killed = run(*mpirun(before), *program(_killed_after, 12, *line))
    assert (killed.status, killed.out) == (128 + signal.SIGKILL, "")
    finished = len(list(work.glob("*.npz")))
    results = on_ranks(after, _resumed, *line) if after > 1 else [_resumed(*line)]
    assert sum(counts["resumed"] for counts, _ in results) >= finished >= 12
    assert sum(counts["computed"] for counts, _ in results) > 0
    assert ("Resuming" in killed.err, sum(counts["announced"] for counts, _ in results)) == (False, 1)
    assert_same_answers(results[0][1], call(*study).json)
    assert not work.exists()


def test_every_kind_of_task_is_read_back(tmp_path):
    line = (*STUDY, "--verify", saved(swing(4), tmp_path / "small.npz"), "--out", tmp_path / "out")
    with counting(stop=True):
        first = call(*line)
    counts, document = _resumed(*line)
    assert first.status == 130
    assert counts["computed"] == 0 < counts["resumed"]
    assert document == first.json


def test_work_saved_for_another_model_or_other_options_is_not_used(tmp_path):
    model = tmp_path / "model.npz"
    line = ("deform", model, "--method", "dirk", "--step", 0.01, "--out", tmp_path / "out")

    def resumed(seed, *options):
        swing(4, seed).save(model)
        with counting(stop=True) as counts:
            outcome = call(*line, *options)
        assert (outcome.status, "Resuming from" in outcome.err) == (130, counts["resumed"] > 0)
        return counts["resumed"]

    assert resumed(0) == resumed(1) == 0
    others = [("-k", 2), ("--top", 1), ("--band", "1:"), ("--step", 0.02), ("--backend", "scipy"), ("--lu", "superlu")]
    assert [resumed(0, *options) for options in others] == [0] * len(others)
    assert resumed(0) > 0


def test_a_damaged_file_or_another_format_version_is_not_used(tmp_path, monkeypatch):
    saving = Journal(tmp_path, "scope")
    key = saving.key("stage", 1)
    saving.write(key, (np.arange(50.0), 1j))
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for place in range(0, len(whole), 7):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            found = saving.read(key)
            assert found is None or (found[0].tolist(), found[1]) == (list(range(50)), 1j)
    path.write_bytes(whole)
    assert saving.read(key)[1] == 1j
    monkeypatch.setattr(journal, "FORMAT_VERSION", journal.FORMAT_VERSION + 1)
    assert saving.read(key) is None


def test_a_run_goes_on_where_its_work_cannot_be_saved(tmp_path, caplog):
    (tmp_path / "file").touch()
    with caplog.at_level(logging.WARNING):
        assert Ranks(journal=Journal(tmp_path / "file", "scope")).map("test", abs, [-1, -2]) == [1, 2]
    assert ["Work cannot be saved" in message for message in caplog.messages] == [True]


def test_a_result_that_could_not_be_read_back_is_refused(tmp_path):
    @dataclass
    class Unlisted:
        value: int

    with pytest.raises(TypeError, match="Unlisted is not @storable"):
        Journal(tmp_path, "scope").write("key", Unlisted(1))
