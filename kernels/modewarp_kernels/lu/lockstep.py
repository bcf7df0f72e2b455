"""Runs jobs that each solve with one of the matrices of a `Factors`, so that one pass over the factors serves them all.

A job is written as if it were alone. It is a greenlet, and waits in each solve until the others have come to theirs.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from greenlet import getcurrent, greenlet

from ..arrays import Array
from . import Factors, Map, Solve

Result = TypeVar("Result")


def in_lockstep(factors: Factors, jobs: Sequence[Callable[[Solve], Result]]) -> list[Result]:
    """Job i gets the solve with matrix i, for one vector at a time."""
    if len(jobs) == 1:
        return [jobs[0](factors.solver(0))]
    home = getcurrent()

    def solve(b: Array, transposed: bool, before: Map | None, after: Map | None) -> Array:
        x: Array = home.switch((b, (transposed, before, after)))
        return x

    workers = [greenlet(job) for job in jobs]
    answers: list[Any] = [worker.switch(solve) for worker in workers]
    while not all(worker.dead for worker in workers):
        kinds = defaultdict(list)
        for i, worker in enumerate(workers):
            if not worker.dead:
                kinds[answers[i][1]].append(i)
        # A job that is out of step with the others goes first, and so falls in with them again.
        kind, members = min(kinds.items(), key=lambda entry: len(entry[1]))
        if len(members) == 1:
            solutions = {members[0]: factors.solver(members[0])(answers[members[0]][0], *kind)}
        else:
            rows = np.array([answers[i if i in members else members[0]][0] for i in range(len(jobs))])
            solutions = dict(enumerate(factors.solve(rows, *kind)))
        for i in members:
            answers[i] = workers[i].switch(solutions[i])
    return answers
