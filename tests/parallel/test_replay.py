"""The replay behind the estimates for many ranks, against schedules worked out on paper."""

import logging
import runpy

import pytest
from reference import ROOT

from modewarp_kernels.parallel.ranks import Ranks

estimate = runpy.run_path(str(ROOT / "benchmarks" / "estimate.py"))


def tasks(*seconds, own=0):
    return {"own": own, "stage": "test", "tasks": seconds}


def jobs(*calls, own=0):
    return {"own": own, "jobs": calls}


@pytest.mark.parametrize(
    ("calls", "seconds"),
    [
        ([tasks(4, 1, 1, own=1), tasks(1, 1)], {1: 9, 2: 6, 9: 6}),
        ([jobs([tasks(6)], [tasks(1, 1)] * 3), tasks(1)], {1: 13, 2: 7, 3: 7}),
        ([jobs([jobs([tasks(2)], [tasks(3)]), tasks(1)], [tasks(1)] * 2), {"own": 2}], {1: 10, 3: 6}),
        # The rank of the long task still has to run the other job's own code afterwards.
        ([jobs([tasks(5)], [tasks(1), tasks(1, own=2)])], {1: 9, 2: 7}),
    ],
)
def test_the_replay_follows_the_dependencies(calls, seconds):
    assert {ranks: estimate["replay"](calls, ranks) for ranks in seconds} == seconds


def test_the_record_has_the_shape_of_the_program(caplog):
    def shape(calls):
        return [len(c["tasks"]) if "tasks" in c else list(map(shape, c.get("jobs", ()))) for c in calls]

    def job(count):
        return lambda: ranks.map("test", abs, range(count))

    ranks = Ranks()
    with caplog.at_level(logging.DEBUG, "modewarp.tasks"):
        recorder = estimate["Recorder"]()
        ranks.side_by_side(job(1), lambda: (job(2)(), ranks.side_by_side(job(3), job(4))))
        job(5)()
    logging.getLogger("modewarp.tasks").removeHandler(recorder)
    assert shape(recorder.calls) == [[[1, []], [2, [[3, []], [4, []]], []]], 5]


def test_calls_inside_a_task_are_not_counted_twice():
    inner, first, second = tasks(1) | {"at": 5}, tasks(2) | {"at": 2}, tasks(3, 3, own=9) | {"at": 9}
    calls = estimate["outermost"]([first, inner, second])
    assert [estimate["replay"](calls, ranks) for ranks in (1, 2)] == [9, 6]
