"""Single eigenvalues of the model, followed up from h = 0 to see where a scheme makes them grow or stop growing.

The unstable ones are followed to tell them from new ones, and for the masking step. The most *fragile* modes, those
with the least damping for their speed, are followed because a scheme can push one over the axis in a *window* of h,
and then pull it back.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import TOGETHER, Eigenspace, clusters, upper
from modewarp_kernels.follow.crowds import CROWD
from modewarp_kernels.follow.events import locate_event, step_watching
from modewarp_kernels.follow.path import Follower, Lost, Path, Sample
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.parallel.journal import storable
from modewarp_kernels.search.locating import MOST_COPIES, Search

from ...methods.base import Family
from ...modal.selection import GROWTH
from ..tracking.following import start_branch
from .circle import outwards
from .onset import MARGIN, PRECISION

# A mode is fragile if its damping ratio is below h|s|, which is twice what forward Euler takes away, ...
# ... and below this, which leaves out the crowd of fast lags, ...
_MOST_DAMPING = 0.9
# ... and if it turns faster than this, in rad/s, which leaves out the zero modes.
_SLOWEST = 0.05
_MOST_FOLLOWED = 6


@storable
@dataclass(frozen=True)
class Growth:
    """An eigenvalue's path so far. If it is unstable in the model, a part of it first stops growing at `masked`.

    The path ends for good just beyond a step at which a part that did not grow begins to. `begun` is that part's
    branch there. While the eigenvalue is `paired`, it stands for its conjugate too.
    """

    path: Path
    paired: bool
    masked: float = math.inf
    begun: Branch | None = None

    @classmethod
    def of(cls, space: Eigenspace) -> "Growth":
        return cls(Path.start(Branch(0.0, space)), bool(upper(space.value).imag))

    @property
    def growing(self) -> Array:
        """For each part, whether it grows at the end of the path."""
        return outwards(self.path.samples[-1].values, self.path.h) > 0


def group_close(spaces: Sequence[Eigenspace]) -> list[list[Eigenspace]]:
    """Close eigenvalues mix at once, and are followed as one. Which of them crosses first hardly matters."""
    values = np.array([upper(space.value) for space in spaces], complex)
    return [[spaces[i] for i in group] for group in clusters(values, np.zeros(len(values)), 10 * MARGIN)]


def extend_growth(family: Family, growth: Growth, stops: Sequence[float]) -> Growth:
    """Extends the path through these rising steps. It ends earlier if a part begins to grow, or if it is lost."""
    follower = Follower(family.pencil)
    if not growth.path.h:
        growth = replace(growth, path=Path.start(start_branch(family, growth.path.branches[0].space)))
    with suppress(Lost):
        while not growth.begun and (ahead := [h for h in stops if h > growth.path.h]):
            before, grew = growth.path, growth.growing
            crowd, count = len(grew) >= CROWD, int(grew.sum())
            if crowd and not count:
                break  # The searches of the whole plane see at less cost whether it grows again.
            events = [partial(_cross, rank, -1 if rank < count else 1) for rank in range(len(grew))]
            # To watch each member of a crowd would take a step for each. Only the first that stops growing is watched.
            watched = events if not crowd else [events[count - 1]] * (growth.masked == math.inf)
            path = step_watching(follower, before, ahead[0], watched)
            if fallen := growth.paired and not all(upper(branch.space.value).imag for branch in path.branches):
                # The pair has fallen on the real axis, and goes on as two.
                mirrored = Path.start(*(Branch(before.h, branch.space.conjugate()) for branch in before.branches))
                path, grew = Path.start(*path.branches, *follower.extend(mirrored, path.h).branches), np.tile(grew, 2)
            growth = replace(growth, path=path, paired=growth.paired and not fallen)
            if growth.growing.sum() < grew.sum() and growth.masked == math.inf:
                growth = replace(growth, masked=before.h)  # That stands if it cannot be located.
                if not fallen:
                    masked, _ = locate_event(follower, before, path.samples, events[count - 1], PRECISION)
                    growth = replace(growth, masked=masked)
            if growth.growing.sum() > grew.sum():
                delta = path.samples[-1].values[(growth.growing & ~grew).argmax()]
                growth = replace(growth, begun=min(path.branches, key=lambda b: abs(b.space.values - delta).min()))
    return growth


def _cross(rank: int, direction: int, sample: Sample) -> complex:
    """The event that the part of this rank, from the outermost, crosses the circle outwards (1) or inwards (-1)."""
    return complex(direction * np.sort(outwards(sample.values, sample.h))[-1 - rank], sample.values.imag.mean())


def find_unpaired(growths: Sequence[Growth]) -> list[Branch]:
    """The growing complex branches whose conjugates are on no path. Such a one has merged with a new eigenvalue."""
    single = [branch for growth in growths if not growth.paired for branch in growth.path.branches]
    mirrored = np.array([value for branch in single for value in branch.space.values.conj()], complex)
    growing = (branch for branch in single if outwards(branch.space.values, branch.h.real).max() > 0)
    return [b for b in growing if abs(mirrored - b.space.values[0]).min() > TOGETHER * abs(b.space.value)]


def _fragility(s: Array, radius: Array) -> Array:
    """The step from which on each is fragile."""
    damping = (radius - s.real) / abs(s)
    return np.where((s.imag > _SLOWEST) & (damping < _MOST_DAMPING) & (s.real <= GROWTH), damping / abs(s), np.inf)


def find_fragile(search: Search, step: float) -> tuple[list[Eigenspace], float]:
    """The model's most fragile modes at this step, and the step below which no other is fragile."""
    far = 1.01 * search.findings.bound + 1

    def region(level: float) -> list[Array]:
        level = max(level, 1e-3 / far**2)
        sizes = np.append(np.geomspace(_SLOWEST, min(far, _MOST_DAMPING / level), 80), far)
        edge = sizes * 1j * np.exp(1j * np.arcsin(np.minimum(level * sizes, _MOST_DAMPING)))
        return [np.append([GROWTH + 1j * _SLOWEST, GROWTH + 1j * far, edge[-1].real + 1j * far], edge[::-1])]

    step = min(step, _MOST_DAMPING / _SLOWEST / 2)
    while True:
        level = search.least(_fragility, _MOST_FOLLOWED + 1, region, (min(step / 4, 1e-3), step))
        found = search.findings
        if not search.resolve(_fragility(found.holes, found.hole_radii) < level, MOST_COPIES):
            scores = _fragility(np.array([space.value for space in found.spaces], complex), np.zeros(1))
            order = [i for i in np.argsort(scores, kind="stable") if scores[i] <= level]
            return [found.spaces[i] for i in order[:_MOST_FOLLOWED]], level
