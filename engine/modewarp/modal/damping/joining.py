"""Joins the modes that were found at each point of a series into loci."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import SAME, Eigenspace
from modewarp_kernels.parallel.journal import storable

from ...model.workspace import Workspace, progress
from ...output import wording
from .lines.homotopy import Line, Way
from .lines.matching import matched
from .loci import Crossing, Locus, Point
from .pairing import cheapest
from .series import Leg, legs

# More copies of an eigenvalue than this are pinned variables or a huge farm, and cost too much to follow as a block.
_MOST_COPIES = 256


@storable
@dataclass(frozen=True)
class Searched:
    """What a point's search leaves. `spaces` are those of the critical modes, in the user's units."""

    chosen: Array
    unstable: Array
    spaces: tuple[Eigenspace, ...]
    names: tuple[str, ...]
    scales: tuple[Array, Array]
    warnings: tuple[str, ...]


@dataclass
class _Thread:
    """One copy of an eigenvalue. `places[p]` is the index of its space at point p, and which copy of that it is."""

    name: str
    places: dict[int, tuple[int, int]]
    legs: dict[tuple[int, int], Leg] = field(default_factory=dict)


class Follower:
    """Joins the points. `spaces[p]` begins with the critical modes at p, and gains those that arrive there."""

    def __init__(
        self,
        work: Workspace,
        points: Sequence[Point],
        searched: Sequence[Searched],
        lines: dict[tuple[int, int], Line],
        levels: Sequence[float],
    ) -> None:
        self.work, self.points, self.searched, self.lines, self.levels = work, points, searched, lines, levels
        self.spaces = [list(found.spaces) for found in searched]
        self.legs: dict[tuple[int, int, int], list[Leg]] = {}
        self.threads: list[_Thread] = []
        self.ways: dict[tuple[int, int], Way] = {}
        work.ranks.defer(self._close)

    def loci(self) -> tuple[tuple[Locus, ...], list[str]]:
        """The loci, and a warning for each that was lost or may have changed places."""
        last = len(self.points) - 1
        if self.work.ranks.workers > 1:  # These legs do not wait for one another.
            self._compute([(p, p + 1, i) for p in range(last) for i in range(len(self.spaces[p]))])
        for p in range(last + 1):
            self._begin(p)
            if p < last:
                self._extend(p, p + 1)
        for p in range(last, 0, -1):
            self._extend(p, p - 1)
        loci: list[Locus] = []
        lost: list[str] = []
        for thread in self.threads:
            locus = self._locus(thread)
            # The copies of a repeated mode that never part are one locus.
            if not any(np.allclose(locus.eigenvalues, old.eigenvalues, SAME / 10, 0, equal_nan=True) for old in loci):
                loci.append(locus)
                lost += self._doubts(thread, len(loci))
        return tuple(loci), lost

    def _doubts(self, thread: _Thread, number: int) -> Iterator[str]:
        for (p, q), leg in thread.legs.items():
            way = f"from {self.points[p].label} to {self.points[q].label}"
            if leg.lost:
                why = _why_lost(self.spaces[p][thread.places[p][0]], leg)
                yield f"Trace {number} could not be followed {way}: {why}."
            elif leg.doubtful or self._arrives_twice(thread, p, q):
                yield f"Trace {number} all but coincides with other modes {way}. Which goes on as which is not certain."

    def _arrives_twice(self, thread: _Thread, p: int, q: int) -> bool:
        """Whether two modes have become one, though neither touched the real axis. One of them has jumped."""
        if q not in thread.places or not thread.legs[p, q].values.imag.all():
            return False
        others = (other for other in self.threads if other.places.get(q) == thread.places[q])
        return any(other.places.get(p, thread.places[p]) != thread.places[p] for other in others)

    def _begin(self, p: int) -> None:
        """New threads for the critical modes that none has arrived at: a copy of each, and then the other copies."""
        taken = {thread.places.get(p) for thread in self.threads}
        found = self.searched[p]
        places = sorted((copy, i) for i, space in enumerate(found.spaces) for copy in range(_copies(space)))
        self.threads += [_Thread(found.names[i], {p: (i, copy)}) for copy, i in places if (i, copy) not in taken]

    def _extend(self, p: int, q: int) -> None:
        going = [t for t in self.threads if p in t.places and q not in t.places and (q, p) not in t.legs]
        indices = sorted({thread.places[p][0] for thread in going})
        self._compute([(p, q, i) for i in indices])
        for i in indices:
            threads, onward = [thread for thread in going if thread.places[p][0] == i], self.legs[p, q, i]
            for thread, leg in zip(threads, self._continuations(threads, p, q, onward), strict=True):
                thread.legs[p, q] = leg
                if leg.space is not None:
                    thread.places[q] = self._place(q, leg.space, leg.copy)

    def _continuations(self, threads: Sequence[_Thread], p: int, q: int, onward: Sequence[Leg]) -> list[Leg]:
        """Where modes coincide at a point, each goes on as nearly straight as it can."""
        own = [onward[thread.places[p][1]] for thread in threads]
        came = [thread.legs.get((2 * p - q, p)) for thread in threads]
        free = [leg for leg in onward if all(leg is not o for o, c in zip(own, came, strict=True) if c is None)]
        arrived = [(k, leg) for k, leg in enumerate(came) if leg is not None]
        values = [self.spaces[p][thread.places[p][0]].values for thread in threads]
        if arrived and len(arrived) <= len(free) and np.ptp(abs(values[0] - values[0][0])) <= SAME * abs(values[0][0]):
            turns = [[abs(a.values[-1] - a.values[0] - b.values[-1] + b.values[0]) for b in free] for _, a in arrived]
            for (k, _), j in zip(arrived, cheapest(np.array(turns)), strict=True):
                own[k] = free[j]
        return own

    def _place(self, q: int, space: Eigenspace, copy: int) -> tuple[int, int]:
        """Where an arrival belongs among the critical modes at q, if it is one of them."""
        s, known = space.values[copy], self.searched[q].spaces
        if known:
            i = int(np.argmin([abs(other.value - s) for other in known]))
            if abs(known[i].value - s) <= 2 * SAME * abs(s) + 10 * max(known[i].error, space.error):
                taken = {thread.places.get(q) for thread in self.threads}
                return next(((i, c) for c in range(known[i].multiplicity) if (i, c) not in taken), (i, 0))
        if not any(other is space for other in self.spaces[q]):
            self.spaces[q].append(space)
        return next(i for i, other in enumerate(self.spaces[q]) if other is space), copy

    def _compute(self, jobs: Sequence[tuple[int, int, int]]) -> None:
        def task(job: tuple[int, int, int]) -> list[Leg]:
            p, q, i = job
            space = self.spaces[p][i]
            if _obstacle(space):
                return _unfollowed(space, self.searched[q].spaces)
            if (p, q) not in self.ways:
                self._close()
                a, b = self.points[p].model, self.points[q].model
                line = Line(a, b, self.lines[p, q].matching if p < q else matched(a, b))
                self.ways[p, q] = Way(line, self.searched[p].scales, self.work.solvers)
            return legs(self.ways[p, q], space, self.levels)

        jobs = [job for job in jobs if job not in self.legs]
        if jobs:
            progress.info("following %d modes from point %d", len(jobs), jobs[0][0] + 1)
            self.legs.update(zip(jobs, self.work.ranks.map("legs", task, jobs), strict=True))

    def _close(self) -> None:
        while self.ways:
            self.ways.popitem()[1].pencil.close()

    def _locus(self, thread: _Thread) -> Locus:
        count = len(self.points)
        eigenvalues, critical = np.full(count, complex(math.nan, math.nan)), [False] * count
        for p, (i, copy) in thread.places.items():
            critical[p] = i < len(self.searched[p].spaces)
            eigenvalues[p] = self.spaces[p][i].value if critical[p] else self.spaces[p][i].values[copy]
        path = {float(p): eigenvalues[p] for p in thread.places}
        crossings = []
        for (p, q), leg in thread.legs.items():
            path |= {p + (q - p) * t: s for t, s in zip(leg.steps, leg.values, strict=True) if 0 < t < 1}
            for t, s, level, falling in leg.crossings:
                value = (1 - t) * self.points[p].value + t * self.points[q].value
                crossings.append(Crossing(p + (q - p) * t, value, level, falling == (p < q), s))
        path |= {crossing.at: crossing.eigenvalue for crossing in crossings}
        at = sorted(path)
        ordered = tuple(sorted(crossings, key=lambda crossing: crossing.at))
        return Locus(thread.name, eigenvalues, tuple(critical), np.array(at), np.array([path[t] for t in at]), ordered)


def _copies(space: Eigenspace) -> int:
    return 1 if space.multiplicity > _MOST_COPIES else space.multiplicity


def _obstacle(space: Eigenspace) -> str | None:
    """Why the eigenvalue cannot be followed, if so."""
    if space.defective:
        return "is defective"
    return f"is repeated {space.multiplicity} times" if space.multiplicity > _MOST_COPIES else None


def _unfollowed(space: Eigenspace, ahead: Sequence[Eigenspace]) -> list[Leg]:
    """Such an eigenvalue goes on only if the next point has it too, as when the change lies elsewhere in the grid."""
    s, copies = space.value, range(_copies(space))
    for other in ahead:
        if other.multiplicity == space.multiplicity and abs(other.value - s) <= SAME * abs(s):
            return [Leg(np.array([0.0, 1.0]), np.array([s, other.value]), (), other, copy) for copy in copies]
    return [Leg(np.zeros(1), np.array([s]), (), lost=True) for _ in copies]


def _why_lost(space: Eigenspace, leg: Leg) -> str:
    if obstacle := _obstacle(space):
        return f"{wording.eigenvalue(space.value)} {obstacle}"
    return f"it was lost at {wording.eigenvalue(leg.values[-1])}, {100 * leg.steps[-1]:.3g} % of the way"
