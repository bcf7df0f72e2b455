"""Estimates the speed-up on more ranks, by replaying a run's tasks in the order that their inputs allow.

As in a real run, every rank pays for all the code between the tasks. Messages are taken to cost nothing, and what a
task builds for later ones, such as a pencil, is paid once and not once a rank. So the estimate errs upwards.
"""

import heapq
import itertools
import logging
from collections import defaultdict, deque

RANKS = (2, 8, 16, 32, 64, 128, 256)


class Recorder(logging.Handler):
    """From now on, `calls` are the program's: seconds of its `own` code, then a round of `tasks`, or `jobs`."""

    def __init__(self):
        super().__init__()
        self._calls = defaultdict(list)
        self.calls = self._calls[()]
        logger = logging.getLogger("modewarp.tasks")
        logger.setLevel(logging.DEBUG)
        logger.addHandler(self)

    def emit(self, record):
        if hasattr(record, "job"):
            call = {"own": record.own_seconds, "at": record.created}
            if hasattr(record, "seconds"):
                call.update(stage=record.args[0].split()[0], tasks=record.seconds)
            if hasattr(record, "jobs"):
                call.update(jobs=[self._calls.pop(place) for place in record.jobs])
            self._calls[record.job].append(call)


def outermost(calls):
    """Without the calls that tasks made on ranks of their own, whose time those tasks hold. For a run on one rank."""
    kept = []
    for call in calls:
        began = call["at"] - sum(call.get("tasks", ()))
        while kept and kept[-1]["at"] > began:
            kept.pop()
        kept.append(call | {"own": began - kept[-1]["at"] if kept else 0.0})
    return kept


def rounds(calls):
    """(stage, seconds of each task) for every round."""
    for call in calls:
        if call.get("tasks"):
            yield call["stage"], call["tasks"]
        for job in call.get("jobs", ()):
            yield from rounds(job)


def replay(calls, ranks):
    """The seconds that the calls take. A free rank takes a task of the round that has waited longest."""
    own = 0.0  # The code between tasks that has been reached so far.
    waiting, ending, order = deque(), [], itertools.count()

    def advance(job, then):
        nonlocal own
        for call in job:
            own += call["own"]
            if call.get("tasks"):
                waiting.append({"tasks": deque(call["tasks"]), "end": 0.0, "job": job, "then": then})
                return
            if call.get("jobs"):
                left = itertools.count(len(call["jobs"]) - 1, -1)
                for child in call["jobs"]:
                    advance(iter(child), lambda left=left: next(left) or advance(job, then))
                return
        then()

    advance(iter(calls), lambda: None)
    free, last = [(0.0, 0.0)] * ranks, 0.0  # When each rank is free, and how much of `own` it has run.
    while free:
        now, paid = heapq.heappop(free)
        last = now
        while ending and ending[0][0] <= now:
            *_, over = heapq.heappop(ending)
            advance(over["job"], over["then"])
        if paid < own:
            heapq.heappush(free, (now + own - paid, own))
        elif waiting:
            first = waiting[0]
            end = now + first["tasks"].popleft()
            first["end"] = max(first["end"], end)
            heapq.heappush(free, (end, paid))
            if not first["tasks"]:
                heapq.heappush(ending, (first["end"], next(order), waiting.popleft()))
        elif ending:
            heapq.heappush(free, (ending[0][0], paid))
    return last


def longest_chain(calls):
    """The seconds of each stage on the chain of tasks that no number of ranks shortens."""
    chain = defaultdict(float)
    for call in calls:
        if call.get("tasks"):
            chain[call["stage"]] += max(call["tasks"])
        longest = max(map(longest_chain, call.get("jobs", ())), key=lambda job: sum(job.values()), default={})
        for stage, seconds in longest.items():
            chain[stage] += seconds
    return dict(chain)


def speedups(run):
    """`run` has the `calls` of a Recorder, its `seconds` and its `backend`. A run on one rank gives the best record."""
    calls = run["calls"]
    tasks = [seconds for _, seconds in rounds(calls)]
    unrecorded = max(run["seconds"] - replay(calls, run["backend"]["ranks"]), 0)
    serial = unrecorded + replay(calls, 1)
    return {
        "estimated_speedup": {ranks: serial / (unrecorded + replay(calls, ranks)) for ranks in RANKS},
        "share_outside_tasks": 1 - sum(map(sum, tasks)) / serial,
        "shares_of_longest_chain": {stage: seconds / serial for stage, seconds in longest_chain(calls).items()},
        "rounds": len(tasks),
        "tasks": sum(map(len, tasks)),
        "most_tasks_in_a_round": max(map(len, tasks)),
    }
