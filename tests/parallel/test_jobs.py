"""Jobs side by side: the results of one rank, with no waiting between jobs. Under the real mpirun."""

import logging
import os
import random
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from running import HANG, mpirun, on_ranks, program, run

from modewarp_kernels.parallel import exchange, scheduler
from modewarp_kernels.parallel.journal import Journal
from modewarp_kernels.parallel.ranks import Ranks

# Without shared memory, as between machines, tasks are handed out by messages.
NO_WINDOWS = {"OMPI_MCA_osc": "^sm,rdma,ucx,pt2pt"}
NO_THREADS = {"MPI4PY_RC_THREAD_LEVEL": "funneled"}


def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


class Plain:
    """What `Ranks` has to equal."""

    def map(self, _stage, function, tasks):
        return [function(task) for task in tasks]

    def map_batches(self, _stage, function, tasks, _width):
        return function(tasks)

    def side_by_side(self, *jobs):
        return [job() for job in jobs]


def tangle(ranks, seed, ran, depth=0):
    """A random tree of jobs, whose every call depends on all results and errors before it."""

    def task(number):
        if number % 41 == 0:
            raise ValueError(number)
        ran(number)
        return random.Random(number).getrandbits(40)

    for _ in range(4):
        choose = random.Random(seed)
        seeds = [choose.getrandbits(40) for _ in range(choose.randrange(5))]
        try:
            if depth < 2 and choose.random() < 0.6:
                results = ranks.side_by_side(*(partial(tangle, ranks, s, ran, depth + 1) for s in seeds))
            elif choose.random() < 0.5:
                results = ranks.map("tangle", task, seeds)
            else:
                results = ranks.map_batches("tangle", lambda batch: list(map(task, batch)), seeds, 3)
        except ValueError as error:
            if depth and choose.random() < 0.5:
                raise
            results = error.args
        seed = hash((seed, *results))
    return seed


SEEDS = range(12)


def _tangles(per_solve, slots):
    exchange._SLOTS, tasks, busy = int(slots), [], []

    def ran(number):
        assert not busy
        busy.append(time.sleep(random.random() / 1000))
        if ranks.group:
            assert ranks.group.allgather(number) == [number] * int(per_solve)
        tasks.append(number)
        busy.clear()

    with Ranks(world(), int(per_solve)) as ranks:
        return [tangle(ranks, seed, ran) for seed in SEEDS], tasks


@pytest.mark.parametrize(
    ("ranks", "per_solve", "slots", "variables"),
    [(3, 1, 64, {}), (4, 2, 2**14, NO_WINDOWS), (2, 1, 2**14, NO_WINDOWS | NO_THREADS)],
    ids=["counters that run out", "groups, by messages", "no threads"],
)
def test_jobs_give_the_results_and_errors_of_plain_calls(ranks, per_solve, slots, variables):
    needed = []
    wanted = [tangle(Plain(), seed, needed.append) for seed in SEEDS]
    assert [tangle(Ranks(), seed, id) for seed in SEEDS] == wanted
    found = on_ranks(ranks, _tangles, per_solve, slots, **variables)
    assert [results for results, _ in found] == [wanted] * ranks
    tasks = [number for _, own in found[::per_solve] for number in own]
    assert len(set(tasks)) == len(tasks) >= len(needed) > 500
    assert all(own for _, own in found)


def _overtaking(folder):
    """Each job's long task ends only once the other job has made five rounds. It makes no MPI call meanwhile."""

    def wait_for(name):
        deadline = time.monotonic() + HANG / 4
        while not Path(folder, name).exists() and time.monotonic() < deadline:
            time.sleep(0.005)
        return Path(folder, name).exists()

    def blocked(turn):
        """Whichever rank is to block, it alone is there to take the task."""
        if ranks.rank != turn:
            wait_for(f"begun {turn}")
        return ranks.map("long", lambda _: Path(folder, f"begun {turn}").touch() or wait_for(f"done {turn}"), [0])

    def rounds(turn):
        # Too large to be sent at once.
        workers = [ranks.map("short", lambda _: np.full(10**5, ranks.rank), range(3)) for _ in range(5)]
        Path(folder, f"done {turn}").touch()
        return np.unique(workers).tolist()

    with Ranks(world()) as ranks:
        return [ranks.side_by_side(partial(blocked, turn), partial(rounds, turn)) for turn in (0, 1)]


@pytest.mark.parametrize("variables", [{}, NO_WINDOWS, NO_THREADS], ids=["shared memory", "messages", "no threads"])
def test_a_job_goes_on_while_a_task_of_another_runs(tmp_path, variables):
    assert on_ranks(2, _overtaking, tmp_path, **variables) == [[[[True], [1]], [[True], [0]]]] * 2


def _astray():
    def raised(job):
        try:
            ranks.side_by_side(lambda: ranks.map("other", abs, range(9)), job)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return None

    def fails_on(rank):
        ranks.map("first", abs, range(3))
        if ranks.rank == rank:
            raise MemoryError("planted")
        ranks.map("second", abs, range(3))

    with Ranks(world()) as ranks:
        return [
            *(raised(partial(fails_on, rank)) for rank in (0, 1)),
            raised(lambda: ranks.map("uneven", abs, range(3 + ranks.rank))),
            raised(lambda: ranks.rank and ranks.map("on one", abs, range(3))),
            [ranks.map_batches("sizes", lambda b: [len(b)] * len(b), range(n), 4) for n in (0, 1, 4, 9)],
            ranks.map("outer", lambda n: ranks.side_by_side(lambda: ranks.map("inner", abs, [n])), [-1, -2]),
        ]


def test_a_job_that_fails_or_strays_on_one_rank_raises_on_all():
    first, second = on_ranks(2, _astray)
    assert first == second
    assert first[:2] == ["MemoryError: planted"] * 2
    assert all("the ranks disagree on the work" in message for message in first[2:4])
    assert first[4] == [[], [1], [2] * 4, [4] * 8 + [1]]
    assert first[5] == [[[1]], [[2]]]


def _who_serves():
    """The rank that ran a task comes late to the next. The other has to hold back, here for as long as that takes."""
    scheduler._GRACE = 1e9

    def job():
        workers = []
        for _ in range(10):
            workers += ranks.map("one", lambda _: time.sleep(0.01) or ranks.rank, [0])
            time.sleep(0.02 * (workers[-1] == ranks.rank))
        return workers

    with Ranks(world()) as ranks:
        return ranks.side_by_side(job)[0]


def test_a_job_stays_with_the_rank_that_has_built_its_pencil():
    first, second = on_ranks(2, _who_serves)
    assert first == second == first[:1] * 10


def _one_partner_fails():
    def job():
        ranks.map("first", abs, range(3))
        if ranks.rank == 1:
            raise ZeroDivisionError("planted")
        ranks.map("second", lambda _: ranks.group.Barrier(), range(3))

    with Ranks(world(), 2) as ranks:
        ranks.side_by_side(job, lambda: ranks.side_by_side(job))


def test_a_script_ends_if_a_job_fails_on_one_rank_of_a_group():
    outcome = run(*mpirun(2), *program(_one_partner_fails))
    assert outcome.status != 0
    assert outcome.err.count("ZeroDivisionError: planted") == 1


def _saving(folder, most):
    tasks = []

    def ran(number):
        tasks.append(number)
        if len(tasks) > int(most):
            os.kill(os.getpid(), 9)

    with Ranks(world(), journal=Journal(Path(folder), "scope")) as ranks:
        return tangle(ranks, 3, ran), tasks


def test_killed_jobs_resume(tmp_path, caplog):
    assert run(*mpirun(2), *program(_saving, tmp_path, 10)).status == 128 + 9
    needed, again = [], []
    wanted = tangle(Plain(), 3, needed.append)
    with caplog.at_level(logging.DEBUG, "modewarp.tasks"):
        assert tangle(Ranks(journal=Journal(tmp_path, "scope")), 3, again.append) == wanted
    resumed = sum(hasattr(record, "resumed") for record in caplog.records)
    assert len(again) + resumed == len(needed) > resumed > 0


def test_batches_are_saved_task_by_task(tmp_path):
    def negated(batch):
        batches.append(batch)
        return [-task for task in batch]

    ranks, batches = Ranks(journal=Journal(tmp_path, "scope")), []
    assert ranks.map_batches("test", negated, [1, 2, 6], 4) == [-1, -2, -6]
    assert ranks.map_batches("test", negated, range(8), 4) == [-task for task in range(8)]
    assert batches == [[1, 2, 6], [0, 3], [4, 5, 7]]


def _large():
    def task(index):
        return np.full(2**31 + 8, 7, np.uint8) if index else None

    with Ranks(world()) as ranks:
        _, array = ranks.map("large", task, range(2))
    return len(array), int(array.min()), int(array.max())


@pytest.mark.slow
def test_a_result_above_2_gib():
    assert on_ranks(2, _large) == [[2**31 + 8, 7, 7]] * 2
