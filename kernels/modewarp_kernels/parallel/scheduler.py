"""Runs jobs side by side on several ranks, so that a task starts as soon as its inputs are there.

Every rank runs the code of every job, as a coroutine, and so holds the function of every task. A job stops at each
*round* of tasks until it has their outcomes. A free rank takes a task of any open round, and tells all the outcome.
"""

import hashlib
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from greenlet import getcurrent, greenlet

from .exchange import Exchange

# Which call of which job, the same on every rank: (call, job in it, call of that job, ...).
Place = tuple[int, ...]

# A rank's first task of a job costs more, since it builds that job's pencil. So a new round is left to the ranks
# that have worked for its job, for this part of the longest task of the job's last round.
_GRACE = 0.05


class Outcome(NamedTuple):
    value: Any
    error: BaseException | None = None
    seconds: float = 0.0


@dataclass
class _Round:
    """The tasks below `dealt` go to the workers of the same numbers. `open` is whether others may be left.

    This rank takes none of those before the time `not_before`.
    """

    place: Place
    count: int
    run: Callable[[int], Outcome]
    report: Callable[[Outcome], object]
    job: greenlet
    dealt: int
    mine: int | None
    open: bool
    not_before: float
    settled: int = 0


class Scheduler:
    """One rank's part in one outermost call. `names` are those of the rounds that it has seen.

    The first rank of each `group` has the `exchange`. It decides what happens next, and the others follow in step.
    """

    def __init__(self, exchange: Exchange | None, group: Any, worker: int) -> None:
        self._exchange, self._group, self._worker = exchange, group, worker
        self._loop = getcurrent()
        self._ready: deque[greenlet] = deque()
        self._rounds: dict[int, _Round] = {}
        self._outcomes: defaultdict[int, dict[int, Outcome]] = defaultdict(dict)  # Some come before their round.
        self._failed: set[int] = set()  # The rounds in which a task has failed.
        self._last: Place = ()
        self._served: set[Place] = set()
        self._longest: dict[Place, float] = {}  # For each job, the longest task of its last round.
        self.names: set[int] = set()

    def run(self, job: Callable[[], None]) -> None:
        self._ready.append(greenlet(job, self._loop))
        while True:
            while self._ready:
                self._ready.popleft().switch()
            if not self._rounds:
                return
            event: Any = self._next(self._exchange) if self._exchange else None
            name, index, outcome = event if self._group is None else self._group.bcast(event)
            if outcome is not None:
                self._outcomes[name][index] = outcome
                if outcome.error is not None:
                    self._failed.add(name)
                if name in self._rounds:
                    self._rounds[name].report(outcome)
                    if self._is_over(name):
                        self._ready.append(self._rounds.pop(name).job)
                continue
            outcome = self._rounds[name].run(index)
            if self._exchange:
                self._exchange.publish((name, index, outcome))

    def round(
        self,
        place: Place,
        kind: str,
        count: int,
        run: Callable[[int], Outcome],
        dealt: int,
        report: Callable[[Outcome], object],
    ) -> list[Outcome]:
        """The outcomes in order, up to the first failure: which is what one rank alone would give.

        Each is passed to `report` as it comes in.
        """
        digest = hashlib.sha256(repr((place, kind, count)).encode()).digest()
        name = 1 + int.from_bytes(digest[:7])
        self.names.add(name)
        mine = self._worker if self._worker < min(dealt, count) else None
        job = place[:-1]
        not_before = time.monotonic() + (0 if job in self._served else _GRACE * self._longest.get(job, 0))
        round = _Round(place, count, run, report, getcurrent(), dealt, mine, dealt < count, not_before)
        self._rounds[name] = round
        for early in self._outcomes[name].values():
            report(early)
        if self._is_over(name):
            del self._rounds[name]
        else:
            self._loop.switch()
        outcomes = self._outcomes.pop(name)
        if outcomes:
            self._longest[job] = max(outcome.seconds for outcome in outcomes.values())
        return [outcomes[index] for index in range(round.settled)]

    def jobs(self, jobs: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        parent = getcurrent()

        def run(index: int) -> None:
            outcomes[index] = jobs[index]()
            if len(outcomes) == len(jobs):
                self._ready.append(parent)

        if jobs:
            self._ready.extend(greenlet(partial(run, index), self._loop) for index in range(len(jobs)))
            self._loop.switch()
        return [outcomes[index] for index in range(len(jobs))]

    def _is_over(self, name: int) -> bool:
        round, outcomes = self._rounds[name], self._outcomes[name]
        while round.settled in outcomes:
            round.settled += 1
            if outcomes[round.settled - 1].error is not None:
                return True
        return round.settled == round.count

    def _next(self, exchange: Exchange) -> Any:
        """(round, task, outcome) for a task that is done, or with no outcome for one that is now ours to run."""
        while (news := exchange.news()) is None:
            now = time.monotonic()
            rounds = [
                (name, round)
                for name, round in self._rounds.items()
                if round.mine is not None or (round.open and round.not_before <= now)
            ]
            if not rounds:
                exchange.wait()
                continue
            # Staying with a job keeps its factors in use. Otherwise the round that has waited longest goes first.
            name, round = max(rounds, key=lambda entry: _kinship(entry[1].place, self._last))
            index, round.mine = round.mine, None
            if index is None and name not in self._failed:
                index = round.dealt + exchange.take(name)
            if index is None or index + 1 >= round.count:
                round.open = False
            if index is not None and index < round.count:
                self._last = round.place
                self._served.add(round.place[:-1])
                return name, index, None
        return news


def _kinship(first: Place, second: Place) -> int:
    """How far two places agree."""
    return next((depth for depth, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), len(second))
