"""Carries eigenvalues from one model of a series to its neighbour, and notes where they pass a level of damping."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import SAME, Eigenspace, upper
from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.ahead import Lookout
from modewarp_kernels.follow.crowds import sort_members
from modewarp_kernels.follow.events import Event, locate_event, step_watching, value_of
from modewarp_kernels.follow.path import LEAST_INCREMENT, Follower, Lost, Path, Sample
from modewarp_kernels.parallel.journal import storable

from ..selection import GROWTH
from .lines.homotopy import LinePencil

# Two modes pass through each other if they can move each other by less than this fraction of |s|.
_UNCOUPLED = 1e-9
# Every mode moves along the line, so no pole is trusted. It sees all modes that are not copies of this one.
_LOOKOUT = Lookout(lambda encounter, _: 2 * (encounter.value_peak > _UNCOUPLED), 1, SAME, lambda s, t: LEAST_INCREMENT)
# A close encounter takes about 50 steps. A mode that needs more than this many is in a crowd, as of a wind plant.
_MOST_STEPS = 400

# A mode crosses a level of damping: t, the eigenvalue, the level in percent, and whether the damping falls.
LevelCrossing = tuple[float, complex, float, bool]


@storable
@dataclass(frozen=True)
class Segment:
    """The path of one copy of an eigenvalue from one model to the next, with the `values` at the `steps` t, from 0 on.

    It ends as copy `copy` of `space`, which is None if it was `lost`, or left with variables that the model lacks.
    A `doubtful` one took a detour around modes that it could not be told from.
    """

    steps: Array
    values: Array
    crossings: tuple[LevelCrossing, ...]
    space: Eigenspace | None = None
    copy: int = 0
    lost: bool = False
    doubtful: bool = False


def follow_along(line: LinePencil, space: Eigenspace, levels: Sequence[float]) -> list[Segment]:
    """A segment for each copy of an eigenvalue of the line's first model."""
    follower = Follower(line.pencil, _MOST_STEPS, _LOOKOUT)
    path, crossings = line.start(space), [list[LevelCrossing]() for _ in space.values]
    while path.h < 1:
        events = {(k, level): _cross_level(path, k, level) for k in range(space.multiplicity) for level in levels}
        try:
            before, path = path, step_watching(follower, path, 1.0, list(events.values()))
        except Lost as lost:
            before = path = lost.path
            with suppress(KernelError):  # In a crowd, one encounter follows another. Beside the line there are none.
                path = follower.detour(before, 1.0) if len(before.samples) > _MOST_STEPS else before
            if path is before:
                break
        for (k, level), event in events.items():
            if value_of(event, path.samples[-1]) > 0:
                t, s = _locate_crossing(follower, before, path.samples, event, k)
                crossings[k].append((t, s, level, _shortfall(path.samples[-1].values[k], level) > 0))
    steps, values = np.array([s.h for s in path.samples]), upper(np.array([s.values for s in path.samples]))
    segments = [
        Segment(steps, own, tuple(found), lost=path.h < 1) for own, found in zip(values.T, crossings, strict=True)
    ]
    if path.h < 1:
        return segments
    # Where a mode reaches the real axis, it is plain that it goes on as either of two.
    doubtful = any(s.detoured and values[i - 1 : i + 1].imag.all() for i, s in enumerate(path.samples))
    ends = [
        (end, k) for b in path.branches for end in [_mirrored(line.arrival(b))] for k in range(b.space.multiplicity)
    ]
    pairs = zip(segments, (ends[place] for place in path.order), strict=True)
    return [replace(own, space=end, copy=k, doubtful=doubtful) for own, (end, k) in pairs]


def _shortfall(s: complex, level: float) -> float:
    """Above 0 where the damping is below the level. An undamped mode has not passed 0 %."""
    return float(s.real + level / 100 * abs(s) - GROWTH * (level == 0))


def _cross_level(path: Path, copy: int, level: float) -> Event:
    """The event that this copy gets to the other side of the level from where the path ends."""
    side = -1 if _shortfall(path.samples[-1].values[copy], level) > 0 else 1
    return lambda sample: side * _shortfall(sample.values[copy], level)


def _locate_crossing(
    follower: Follower, before: Path, samples: Sequence[Sample], event: Event, copy: int
) -> tuple[float, complex]:
    """The t and the eigenvalue. Across a detour the mode has no one path, and the straight line stands for it."""
    a, b = samples[-2:]
    with suppress(Lost):
        if not b.detoured:
            t, path = locate_event(follower, before, samples, event, SAME)
            return t, complex(upper(path.samples[-1].values[copy]))
    fraction = value_of(event, a) / (value_of(event, a) - value_of(event, b))
    return a.h + fraction * (b.h - a.h), complex(upper(a.values + fraction * (b.values - a.values))[copy])


def _mirrored(space: Eigenspace | None) -> Eigenspace | None:
    if space is None:
        return None
    space = sort_members(space)
    return replace(space.conjugate() if space.value.imag < 0 else space, values=upper(space.values))
