"""Single eigenvalues of the model, followed up from h = 0 to see where a scheme makes them grow or stop growing.

The unstable ones are followed to tell them from new ones, and for the masking step. The most *fragile* modes, those
with the least damping for their speed, are followed because a scheme can push one over the axis in a *window* of h,
and then pull it back.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import Eigenspace, clusters, upper
from modewarp_kernels.follow.crowds import CROWD
from modewarp_kernels.follow.events import Event, locate_event, step_watching, value_of
from modewarp_kernels.follow.path import Follower, Lost, Path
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
    """An eigenvalue's path so far. If it is `unstable` in the model, it first stops growing at the step `masked`.

    The path ends for good just beyond a step at which it has `begun` to grow.
    """

    path: Path
    unstable: bool
    masked: float = math.inf
    begun: bool = False

    @classmethod
    def of(cls, space: Eigenspace) -> "Growth":
        return cls(Path.start(Branch(0.0, space)), space.value.real > GROWTH)

    @property
    def damped(self) -> bool:
        """Whether it was unstable, and no part of it grows any more."""
        return self.masked < math.inf and outwards(self.path.samples[-1].values, self.path.h).max() <= 0

    @property
    def next_event(self) -> Event:
        """In turn: the first of its parts stops growing, the last one does, and one begins to grow."""
        if not self.unstable or self.damped:
            return lambda sample: outwards(sample.values, sample.h).max()
        pick = np.min if self.masked == math.inf else np.max
        return lambda sample: -pick(outwards(sample.values, sample.h))


class _PairFollower(Follower):
    """One eigenvalue stands for a conjugate pair. Where that falls on the real axis, both go on."""

    def step(self, path: Path, target: float) -> Path:
        new = super().step(path, target)
        was_complex, is_complex = (all(upper(b.space.value).imag for b in own.branches) for own in (path, new))
        for space in (branch.space for branch in path.branches if was_complex and not is_complex):
            mirrored = replace(space, values=space.values.conj(), right=space.right.conj(), left=space.left.conj())
            other = Follower(self.pencil).extend(Path.start(Branch(path.h, mirrored)), new.h)
            both = replace(new.samples[-1], values=np.append(new.samples[-1].values, other.samples[-1].values))
            order = np.append(new.order, len(new.order) + other.order)
            new = Path([*new.branches, *other.branches], (*path.samples, both), order, new.increment)
        return new


def group_close(spaces: Sequence[Eigenspace]) -> list[list[Eigenspace]]:
    """Close eigenvalues mix at once, and are followed as one. Which of them crosses first hardly matters."""
    values = np.array([upper(space.value) for space in spaces], complex)
    return [[spaces[i] for i in group] for group in clusters(values, np.zeros(len(values)), 10 * MARGIN)]


def extend_growth(family: Family, growth: Growth, stops: Sequence[float]) -> Growth:
    """Extends the path through these rising steps. It ends earlier if the eigenvalue begins to grow, or is lost."""
    follower = _PairFollower(family.pencil)
    if not growth.path.h:
        growth = replace(growth, path=Path.start(start_branch(family, growth.path.branches[0].space)))
    try:
        while not growth.begun and (ahead := [h for h in stops if h > growth.path.h]):
            if growth.damped and len(growth.path.samples[-1].values) >= CROWD:
                break  # The searches of the whole plane see at less cost whether it grows again.
            event = growth.next_event
            before, path = growth.path, step_watching(follower, growth.path, ahead[0], [event])
            happened = value_of(event, path.samples[-1]) > 0
            if happened and growth.unstable and growth.masked == math.inf:
                growth = replace(growth, masked=locate_event(follower, before, path.samples, event, PRECISION)[0])
            elif happened and (growth.damped or not growth.unstable):
                growth = replace(growth, begun=True)
            growth = replace(growth, path=path)
    except Lost as lost:
        return replace(growth, path=lost.path) if lost.path.samples[0].h == 0 else growth
    return growth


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
