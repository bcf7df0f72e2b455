"""Carries eigenvalues from one model of a series to its neighbour, and notes where they pass a level of damping."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.continuation import Branch, Lost
from modewarp_kernels.eigen.invariant import SAME, Eigenspace
from modewarp_kernels.parallel.journal import storable

from ..selection import GROWTH
from .lines.homotopy import Way

# A crossing is placed to this part of the way between two models.
_PLACE = 1e-7


@storable
@dataclass(frozen=True)
class Leg:
    """One copy of an eigenvalue on its way, with the `values` at the `steps` t, from 0 on.

    It ends as copy `copy` of `space`, which is None if it was `lost`, or left with variables that the model lacks.
    A crossing is (t, eigenvalue, level in percent, whether the damping falls). A `doubtful` one went around modes
    that it could not be told from.
    """

    steps: Array
    values: Array
    crossings: tuple[tuple[float, complex, float, bool], ...]
    space: Eigenspace | None = None
    copy: int = 0
    lost: bool = False
    doubtful: bool = False


def legs(way: Way, space: Eigenspace, levels: Sequence[float]) -> list[Leg]:
    """One for each copy of an eigenvalue of the way's first model."""
    last: tuple[Branch, ...] = (way.start(space),)
    steps, values, doubtful = [0.0], [_values(last)], False
    crossings: list[list[tuple[float, complex, float, bool]]] = [[] for _ in space.values]
    with contextlib.suppress(Lost):
        for branches in way.steps(last, 1.0):
            for copy, found in enumerate(crossings):
                found += (c for level in levels for c in _crossings(way, last, branches, copy, level))
            last = branches
            steps.append(last[0].h.real)
            values.append(_values(last))
            # Where a mode reaches the real axis, it is plain that it goes on as either of two.
            doubtful |= last[0].meeting == np.inf and bool(_upper(np.array(values[-2:])).imag.all())
    paths = zip(_upper(np.array(values)).T, map(tuple, crossings), strict=True)
    if steps[-1] < 1:
        return [Leg(np.array(steps), *path, lost=True) for path in paths]
    ends = [(end, k) for b in last for end in [_mirrored(way.arrival(b))] for k in range(b.space.multiplicity)]
    return [Leg(np.array(steps), *path, *end, doubtful=doubtful) for path, end in zip(paths, ends, strict=True)]


def _values(branches: Sequence[Branch]) -> Array:
    """A branch that splits leaves its parts in its own place, so a copy keeps its index."""
    return np.concatenate([np.sort(branch.space.values) for branch in branches])


def _upper(values: Array) -> Array:
    mirrored: Array = values.real + 1j * np.where(abs(values.imag) > SAME * abs(values), abs(values.imag), 0)
    return mirrored


def _mirrored(space: Eigenspace | None) -> Eigenspace | None:
    if space is None:
        return None
    if space.value.imag < 0:
        space = replace(space, right=space.right.conj(), left=space.left.conj())
    return replace(space, values=_upper(np.sort(space.values)))


def _crossings(
    way: Way, before: Sequence[Branch], after: Sequence[Branch], copy: int, level: float
) -> Iterator[tuple[float, complex, float, bool]]:
    start, end = before[0].h.real, after[0].h.real
    known = {start: _values(before)[copy], end: _values(after)[copy]}

    def excess(s: Array) -> Array:
        """Above 0 where the damping is below the level. An undamped mode has not passed 0 %."""
        result: Array = s.real + level / 100 * abs(s) - GROWTH * (level == 0)
        return result

    def at(t: float) -> Array:
        if t not in known and after[0].meeting == np.inf:  # It has no one way between the two.
            known[t] = known[start] + (known[end] - known[start]) * (t - start) / (end - start)
        elif t not in known:
            *_, branches = way.steps([replace(branch, stride=np.inf) for branch in before], t)
            known[t] = _values(branches)[copy]
        return np.array(known[t])

    # A step may pass the level and come back. The parabola with the slope at its end shows where to look.
    slope = [branch.slope for branch in after for _ in branch.space.values][copy] * (end - start)
    back = np.linspace(0, 1, 17)[1:-1]
    between = excess(known[end] - slope * back + (known[start] - known[end] + slope) * back**2)
    marks, below = [start, end], excess(at(start)) > 0
    if below == (excess(at(end)) > 0) and ((between > 0) != below).any():
        marks.insert(1, end - (end - start) * back[(-between if below else between).argmax()])
    for a, b in pairwise(marks):
        if (excess(at(a)) > 0) != (falling := bool(excess(at(b)) > 0)):
            from scipy.optimize import brentq  # It loads slowly, and most series cross no level.

            t = float(brentq(lambda t: excess(at(t)), a, b, xtol=_PLACE))
            yield t, complex(_upper(at(t))), level, falling
