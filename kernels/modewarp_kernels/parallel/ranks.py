"""Spreads tasks over an MPI communicator, or runs them in place. An error on one rank reaches all of them."""

import logging
import math
import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, Self, TypeVar

from ..errors import Unavailable
from .exchange import Exchange
from .journal import Journal
from .launch import PATIENCE, all_arrive, mpi, unlimited
from .scheduler import Outcome, Place, Scheduler

Task = TypeVar("Task")
Result = TypeVar("Result")

log = logging.getLogger("modewarp.tasks")


@dataclass
class _Job:
    """Where a job stands, how many calls it has made, and since when its own code has run."""

    place: Place = ()
    calls: int = 0
    since: float = field(default_factory=time.perf_counter)

    def record(self, **more: Any) -> dict[str, Any]:
        """For the log, from which a run can be replayed."""
        return {"job": self.place, "own_seconds": time.perf_counter() - self.since, **more}


class Ranks:
    """Every rank runs the same program and calls `map` with the same tasks; each task runs once.

    With `per_solve` above 1, a task runs on all the ranks of one `group`, which share its factorisations.
    As a context manager, it passes an error from outside the tasks to the other ranks too, and frees all it made.
    """

    def __init__(self, comm: Any = None, per_solve: int = 1, journal: Journal | None = None) -> None:
        self.size: int = 1 if comm is None else comm.size
        if per_solve < 1 or self.size % per_solve:
            raise Unavailable(
                f"{self.size} rank(s) cannot form groups of {per_solve}; "
                "start a multiple of --ranks-per-solve with mpirun -n"
            )
        self.workers = self.size // per_solve
        self.journal = journal
        self._comm = comm.Dup() if self.size > 1 else None  # The host's messages never meet ours.
        self.rank: int = 0 if self._comm is None else self._comm.rank
        self._worker, self._leads = self.rank // per_solve, self.rank % per_solve == 0
        self.group = self._comm.Split(self._worker) if self._comm and per_solve > 1 else None
        self._orders = self.group and unlimited(self.group.Dup())  # From the group's first rank to the others.
        self._partners = self.group and self.group.Dup()  # For failures only.
        leaders = self._comm and self._comm.Split(0 if self._leads else mpi().UNDEFINED)
        self._exchange = Exchange(leaders) if leaders else None
        self._scheduler: Scheduler | None = None
        self._job, self._in_task = _Job(), False
        self._deferred: list[Callable[[], None]] = []
        self._fatal: BaseException | None = None  # After it, the ranks never meet again.
        self._stranded = False  # The others do not know of it, and wait where no message reaches them.

    def map(
        self,
        stage: str,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        on_result: Callable[[Result], None] | None = None,
    ) -> list[Result]:
        """`function` of each task, on every rank. If tasks fail, every rank raises the first one's error.

        `stage` names the function and all that it depends on, for the journal. `on_result` hears of each result as it
        comes in, in any order.
        """
        return self.map_batches(stage, lambda batch: [function(task) for task in batch], tasks, 1, on_result)

    def map_batches(
        self,
        stage: str,
        function: Callable[[list[Task]], Sequence[Result]],
        tasks: Sequence[Task],
        width: int,
        on_result: Callable[[Result], None] | None = None,
    ) -> list[Result]:
        """As `map`, for a function of up to `width` tasks at once. No result may depend on the rest of its batch.

        The batches are as full as they can be with no worker left out.
        """
        count = max(math.ceil(len(tasks) / width), min(len(tasks), 1 if self._in_task else self.workers))
        full = count == math.ceil(len(tasks) / width)
        ends = [i * width if full else len(tasks) * i // max(count, 1) for i in range(count + 1)]
        batches = [list(tasks[a:b]) for a, b in pairwise(ends)]
        if self._in_task:
            return [result for batch in batches for result in function(batch)]
        raised: dict[int, Exception] = {}

        def run(index: int) -> Outcome:
            started, self._in_task = time.perf_counter(), True
            try:
                return Outcome(self._run(stage, function, batches[index]), None, time.perf_counter() - started)
            except Exception as error:
                if self._comm is None or self._alone_with(error):
                    raise
                raised[index] = error
                return Outcome(None, self._portable(error))
            finally:
                self._in_task = False

        def report(outcome: Outcome) -> Outcome:
            if on_result and outcome.error is None:
                for result in outcome.value:
                    on_result(result)
            return outcome

        with self._call() as (place, record):
            if self._comm is None:
                outcomes = [report(run(index)) for index in range(count)]
            else:
                # Outside jobs all workers are free, so each can start on the task of its number without asking.
                kind, dealt = stage.partition(" ")[0], 0 if self._scheduler else self.workers
                size = len(tasks), count
                outcomes = self._scheduled(size, lambda s: s.round(place, kind, count, run, dealt, report))
        record.update(seconds=[done.seconds for done in outcomes])
        log.debug("%s: %d tasks", stage, len(tasks), extra=record)
        if outcomes and outcomes[-1].error is not None:
            raise raised.get(len(outcomes) - 1, outcomes[-1].error)
        return [result for done in outcomes for result in done.value]

    def side_by_side(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Each job's result, on every rank. If jobs fail, every rank raises the first one's error.

        A job may call `map` and `side_by_side`, and only there does it give way to another. Its calls must not depend
        on how far the other jobs have come. Its own code runs on every rank, so what is slow belongs in tasks.
        """
        if self._in_task:
            return [job() for job in jobs]

        def run(place: Place, job: Callable[[], Any]) -> Outcome:
            self._job = _Job(place)
            try:
                return Outcome(job())
            except Exception as error:
                if self._comm is None or self._stranded or self._alone_with(error):
                    raise
                return Outcome(None, error)
            finally:
                log.debug("a job has ended", extra=self._job.record())

        def failure(outcomes: list[Outcome]) -> BaseException | None:
            return next((done.error for done in outcomes if done.error is not None), None)

        with self._call() as (place, record):
            runs = [partial(run, (*place, index), job) for index, job in enumerate(jobs)]
            if self._comm is None:
                outcomes = [run() for run in runs]
            elif self._scheduler is not None:
                outcomes = self._scheduler.jobs(runs)
            else:
                outcomes, names = self._scheduled(("jobs", len(jobs)), lambda s: (s.jobs(runs), s.names))
                self._compare(failure(outcomes), names)
        log.debug("%d jobs", len(jobs), extra={**record, "jobs": [(*place, index) for index in range(len(jobs))]})
        if (error := failure(outcomes)) is not None:
            raise error
        return [done.value for done in outcomes]

    def agree(self, value: Any, what: str) -> None:
        """Collective: raises on every rank unless all of them give the same value."""
        values = self._meet(value)
        if any(other != values[0] for other in values):
            raise Unavailable(f"the ranks disagree on {what}; give all of them the same input and the same libraries")

    def defer(self, release: Callable[[], None]) -> None:
        """Have `close` call this first. It may be collective over the group."""
        self._deferred.append(release)

    def close(self) -> None:
        """Collective: frees the communicators."""
        while self._deferred:
            self._deferred.pop()()
        if self._exchange is not None:
            self._exchange.close()
        for comm in (self._partners, self._orders, self.group, self._comm):
            if comm:
                comm.Free()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: Any, error: BaseException | None, _trace: Any) -> None:
        try:
            if error is None:
                self._meet(None)
            elif self._comm is not None and self._fatal is None and not self._alone_with(error):
                self._fatal = error
                self._comm.allgather((self._portable(error), None))
        finally:
            if not self._stranded:
                self.close()

    @contextmanager
    def _call(self) -> Iterator[tuple[Place, dict[str, Any]]]:
        """Numbers a call of the present job, which is the present one again afterwards."""
        job = self._job
        job.calls += 1
        try:
            yield (*job.place, job.calls), job.record()
        finally:
            self._job, job.since = job, time.perf_counter()

    def _scheduled(self, size: Any, call: Callable[[Scheduler], Result]) -> Result:
        """Makes the call on the scheduler. An outermost call starts one, once all ranks have come with this `size`."""
        if self._scheduler is not None:
            return call(self._scheduler)
        self.agree(size, "the work to do")
        results: list[Result] = []
        scheduler = self._scheduler = Scheduler(self._exchange, self._orders, self._worker)
        try:
            with self._exchange.running() if self._exchange else nullcontext():
                scheduler.run(lambda: results.append(call(scheduler)))
        except BaseException as error:
            self._strand(error)
            raise
        finally:
            self._scheduler = None
        return results.pop()

    def _compare(self, error: BaseException | None, rounds: set[int]) -> None:
        """A job's own code may have failed on one rank only, or gone another way. The others have then done without."""
        errors = self._meet(error and self._portable(error))
        first = next((rank for rank, other in enumerate(errors) if other is not None), None)
        if first is None:
            self.agree(sum(rounds), "the work to do")
        elif first != self.rank:
            raise errors[first]

    def _meet(self, value: Any) -> list[Any]:
        """Every rank's value. Each outermost call starts here, so a failed rank knows where to find the rest."""
        if self._comm is None:
            return [value]
        if self._fatal is None:
            shares = self._comm.allgather((None, value))
            self._fatal = next((error for error, _ in shares if error is not None), None)
        if self._fatal is not None:
            raise self._fatal
        return [value for _, value in shares]

    def _alone_with(self, error: BaseException) -> bool:
        """Whether this rank cannot pass its error on, as when its partners wait for it inside MUMPS."""
        if isinstance(error, Exception) and (self._partners is None or all_arrive(self._partners, PATIENCE)):
            return False
        self._strand(error)
        return True

    def _strand(self, error: BaseException) -> None:
        self._fatal, self._stranded = error, True
        mpi()._set_abort_status(1)  # As `python -m mpi4py` does: MPI_Finalize would wait for ever.

    def _portable(self, error: BaseException) -> BaseException:
        """A copy of the error that is sure to survive the trip to another rank, with its trace as a note."""
        copy: BaseException
        try:
            copy = pickle.loads(pickle.dumps(error))
        except Exception:
            try:
                copy = type(error)(*map(str, error.args))
                pickle.loads(pickle.dumps(copy))
            except Exception:
                copy = RuntimeError(f"{type(error).__name__}: {error}")
        copy.add_note(f"Raised on rank {self.rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
        return copy

    def _run(self, stage: str, function: Callable[[list[Task]], Sequence[Result]], batch: list[Task]) -> list[Result]:
        """Work is saved task by task, since the batches depend on the number of ranks."""
        if self.journal is None:
            return [result for _, result in zip(batch, function(batch), strict=True)]
        keys = [self.journal.key(stage, task) for task in batch]
        saved: Any = list(map(self.journal.read, keys)) if self._leads else None
        if self._orders is not None:
            saved = self._orders.bcast(saved)
        if missing := [i for i, entry in enumerate(saved) if entry is None]:
            for i, result in zip(missing, function([batch[i] for i in missing]), strict=True):
                saved[i] = (result,)
                if self._leads:
                    self.journal.write(keys[i], saved[i])
        return [result for (result,) in saved]


def together(comm: Any, function: Callable[[], Result]) -> Result:
    """Each rank's own result of `function`. If it fails on any rank, as where a file is missing, all raise."""
    with Ranks(comm):
        return function()
