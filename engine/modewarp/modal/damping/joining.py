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
from .lines.homotopy import Line, LinePencil
from .lines.matching import matched
from .loci import Crossing, Locus, Point
from .pairing import cheapest
from .series import Segment, follow_along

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
class _Chain:
    """The segments of one copy of an eigenvalue, which become a locus.

    `places[p]` is the index of its space at point p, and which copy of that it is.
    """

    name: str
    places: dict[int, tuple[int, int]]
    segments: dict[tuple[int, int], Segment] = field(default_factory=dict)


class Joiner:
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
        self.segments: dict[tuple[int, int, int], list[Segment]] = {}
        self.chains: list[_Chain] = []
        self.pencils: dict[tuple[int, int], LinePencil] = {}
        work.ranks.defer(self._close)

    def loci(self) -> tuple[tuple[Locus, ...], list[str]]:
        """The loci, and a warning for each that was lost or may have changed places."""
        last = len(self.points) - 1
        if self.work.ranks.workers > 1:  # These segments do not wait for one another.
            self._compute([(p, p + 1, i) for p in range(last) for i in range(len(self.spaces[p]))])
        for p in range(last + 1):
            self._begin(p)
            if p < last:
                self._extend(p, p + 1)
        for p in range(last, 0, -1):
            self._extend(p, p - 1)
        loci: list[Locus] = []
        lost: list[str] = []
        for chain in self.chains:
            locus = self._locus(chain)
            # The copies of a repeated mode that never part are one locus.
            if not any(np.allclose(locus.eigenvalues, old.eigenvalues, SAME / 10, 0, equal_nan=True) for old in loci):
                loci.append(locus)
                lost += self._doubts(chain, len(loci))
        return tuple(loci), lost

    def _doubts(self, chain: _Chain, number: int) -> Iterator[str]:
        for (p, q), segment in chain.segments.items():
            way = f"from {self.points[p].label} to {self.points[q].label}"
            if segment.lost:
                why = _why_lost(self.spaces[p][chain.places[p][0]], segment)
                yield f"Trace {number} could not be followed {way}: {why}."
            elif segment.doubtful or self._arrives_twice(chain, p, q):
                yield f"Trace {number} all but coincides with other modes {way}. Which goes on as which is not certain."

    def _arrives_twice(self, chain: _Chain, p: int, q: int) -> bool:
        """Whether two modes have become one, though neither touched the real axis. One of them has jumped."""
        if q not in chain.places or not chain.segments[p, q].values.imag.all():
            return False
        others = (other for other in self.chains if other.places.get(q) == chain.places[q])
        return any(other.places.get(p, chain.places[p]) != chain.places[p] for other in others)

    def _begin(self, p: int) -> None:
        """New chains for the critical modes that none has arrived at: a copy of each, and then the other copies."""
        taken = {chain.places.get(p) for chain in self.chains}
        found = self.searched[p]
        places = sorted((copy, i) for i, space in enumerate(found.spaces) for copy in range(_copies(space)))
        self.chains += [_Chain(found.names[i], {p: (i, copy)}) for copy, i in places if (i, copy) not in taken]

    def _extend(self, p: int, q: int) -> None:
        going = [t for t in self.chains if p in t.places and q not in t.places and (q, p) not in t.segments]
        indices = sorted({chain.places[p][0] for chain in going})
        self._compute([(p, q, i) for i in indices])
        for i in indices:
            chains, onward = [chain for chain in going if chain.places[p][0] == i], self.segments[p, q, i]
            for chain, segment in zip(chains, self._continuations(chains, p, q, onward), strict=True):
                chain.segments[p, q] = segment
                if segment.space is not None:
                    chain.places[q] = self._place(q, segment.space, segment.copy)

    def _continuations(self, chains: Sequence[_Chain], p: int, q: int, onward: Sequence[Segment]) -> list[Segment]:
        """Where modes coincide at a point, each goes on as nearly straight as it can."""
        own = [onward[chain.places[p][1]] for chain in chains]
        came = [chain.segments.get((2 * p - q, p)) for chain in chains]
        free = [
            segment for segment in onward if all(segment is not o for o, c in zip(own, came, strict=True) if c is None)
        ]
        arrived = [(k, segment) for k, segment in enumerate(came) if segment is not None]
        values = [self.spaces[p][chain.places[p][0]].values for chain in chains]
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
                taken = {chain.places.get(q) for chain in self.chains}
                return next(((i, c) for c in range(known[i].multiplicity) if (i, c) not in taken), (i, 0))
        if not any(other is space for other in self.spaces[q]):
            self.spaces[q].append(space)
        return next(i for i, other in enumerate(self.spaces[q]) if other is space), copy

    def _compute(self, jobs: Sequence[tuple[int, int, int]]) -> None:
        def task(job: tuple[int, int, int]) -> list[Segment]:
            p, q, i = job
            space = self.spaces[p][i]
            if _obstacle(space):
                return _unfollowed(space, self.searched[q].spaces)
            if (p, q) not in self.pencils:
                self._close()
                a, b = self.points[p].model, self.points[q].model
                line = Line(a, b, self.lines[p, q].matching if p < q else matched(a, b))
                self.pencils[p, q] = LinePencil(line, self.searched[p].scales, self.work.solvers)
            return follow_along(self.pencils[p, q], space, self.levels)

        jobs = [job for job in jobs if job not in self.segments]
        if jobs:
            progress.info("following %d modes from point %d", len(jobs), jobs[0][0] + 1)
            self.segments.update(zip(jobs, self.work.ranks.map("segments", task, jobs), strict=True))

    def _close(self) -> None:
        while self.pencils:
            self.pencils.popitem()[1].pencil.close()

    def _locus(self, chain: _Chain) -> Locus:
        count = len(self.points)
        eigenvalues, critical = np.full(count, complex(math.nan, math.nan)), [False] * count
        for p, (i, copy) in chain.places.items():
            critical[p] = i < len(self.searched[p].spaces)
            eigenvalues[p] = self.spaces[p][i].value if critical[p] else self.spaces[p][i].values[copy]
        path = {float(p): eigenvalues[p] for p in chain.places}
        crossings = []
        for (p, q), segment in chain.segments.items():
            path |= {p + (q - p) * t: s for t, s in zip(segment.steps, segment.values, strict=True) if 0 < t < 1}
            for t, s, level, falling in segment.crossings:
                value = (1 - t) * self.points[p].value + t * self.points[q].value
                crossings.append(Crossing(p + (q - p) * t, value, level, falling == (p < q), s))
        path |= {crossing.at: crossing.eigenvalue for crossing in crossings}
        at = sorted(path)
        ordered = tuple(sorted(crossings, key=lambda crossing: crossing.at))
        return Locus(chain.name, eigenvalues, tuple(critical), np.array(at), np.array([path[t] for t in at]), ordered)


def _copies(space: Eigenspace) -> int:
    return 1 if space.multiplicity > _MOST_COPIES else space.multiplicity


def _obstacle(space: Eigenspace) -> str | None:
    """Why the eigenvalue cannot be followed, if so."""
    if space.defective:
        return "is defective"
    return f"is repeated {space.multiplicity} times" if space.multiplicity > _MOST_COPIES else None


def _unfollowed(space: Eigenspace, ahead: Sequence[Eigenspace]) -> list[Segment]:
    """Such an eigenvalue goes on only if the next point has it too, as when the change lies elsewhere in the grid."""
    s, copies = space.value, range(_copies(space))
    for other in ahead:
        if other.multiplicity == space.multiplicity and abs(other.value - s) <= SAME * abs(s):
            return [Segment(np.array([0.0, 1.0]), np.array([s, other.value]), (), other, copy) for copy in copies]
    return [Segment(np.zeros(1), np.array([s]), (), lost=True) for _ in copies]


def _why_lost(space: Eigenspace, segment: Segment) -> str:
    if obstacle := _obstacle(space):
        return f"{wording.eigenvalue(space.value)} {obstacle}"
    return f"it was lost at {wording.eigenvalue(segment.values[-1])}, {100 * segment.steps[-1]:.3g} % of the way"
