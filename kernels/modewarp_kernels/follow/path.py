"""The *path* of an eigenvalue of the pencil (J(h), E) as the parameter h changes: numerical continuation.

A `Path` is a value. It holds what was measured at each step so far, and the vectors at the last, so it can be kept,
sent to another rank, and extended when a question needs more of it. A `Follower` extends it, and chooses the steps.

Where two eigenvalues coincide, no step along the real axis can tell them apart. The path then takes a *detour*
through the upper half of the complex plane of h, which sends the two on to two distinct eigenvalues.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import KernelError
from ..parallel.journal import storable
from ..pencil.factoring import Pencil
from .ahead import PACE, Encounters, Lookout, look_ahead
from .crowds import match_members
from .step import Accepted, Branch, Shorten, stretch_for, take_step

# If only a step shorter than this fraction of h could succeed, two eigenvalues coincide.
SHORTEST = 1e-5
# The detour around such a point is this long, relative to h.
_HOP = 3e-4
# The stride grows by at most this factor a step. It stretches by the next, where that saves a step.
_GROWTH, _STRETCH = 4, 1.15


@storable
@dataclass(frozen=True)
class Sample:
    """The eigenvalues at one h, in an order that each keeps along the path, and what the follower `measured` there.

    A change of h by the fraction 1/`meeting` of itself would mix them thoroughly with a neighbour. After a detour,
    `meeting` is inf.
    """

    h: float
    values: Array
    meeting: float = 0.0
    measured: Any = None


@storable
@dataclass(frozen=True)
class Path:
    """The `samples` from the start, and the `branches` at the last. The other fields are the follower's own notes.

    They are the next step's length, the last step's shift, the last look ahead, and the branches a little earlier.
    `order` says where each of the last sample's values is among those of the branches, each branch sorted.
    """

    branches: tuple[Branch, ...]
    samples: tuple[Sample, ...]
    order: Array
    stride: float = np.inf
    shift: complex = np.inf
    ahead: Encounters | None = None
    earlier: tuple[Branch, ...] = ()

    @classmethod
    def start(cls, branch: Branch, measured: Any = None) -> "Path":
        values = np.sort(branch.space.values)
        return cls((branch,), (Sample(branch.h.real, values, measured=measured),), np.arange(len(values)))

    @property
    def h(self) -> float:
        return self.samples[-1].h


class Lost(KernelError):
    """An eigenvalue could not be followed beyond the end of `path`."""

    path: Path


@dataclass(frozen=True)
class Follower:
    """The pencil, and how carefully its eigenvalues are followed.

    A path of `most_steps` is lost. With a `lookout`, h must rise, and the steps slow down at each encounter for which
    `matters(samples, encounters)` holds, given the nearest samples. An eigenvalue that gives half its projector to
    another within the fraction `sudden` of h is taken around it, and so keeps its vectors.
    """

    pencil: Pencil
    most_steps: int = 2000
    lookout: Lookout | None = None
    matters: Callable[[Sequence[Sample], Encounters], Array] = lambda _, encounters: encounters.shifts > 0
    sudden: float = 0.0
    measure: Callable[[Sequence[Branch]], Any] = lambda _: None

    def extend(self, path: Path, target: float) -> Path:
        while path.h != target:
            path = self.step(path, target)
        return path

    def step(self, path: Path, target: float) -> Path:
        """The path with one more sample: at `target`, or as far towards it as is safe. Raises `Lost`."""
        if target == path.h:
            return path
        try:
            if len(path.samples) > self.most_steps:
                raise KernelError(f"{self.most_steps} steps do not take it further")
            while self.lookout:
                path = self.look(path, target)
                assert path.ahead
                new = self._step_or_detour(path, min(target, path.ahead.limit_step(path.h)))
                # The new sample may show that an encounter on the way did matter.
                ahead = path.ahead.heed(self.matters(new.samples[-2:], path.ahead) & (path.ahead.centres < new.h))
                if new.h <= ahead.limit_step(path.h):
                    return replace(new, ahead=ahead)
                path = replace(path, ahead=ahead)
            return self._step_or_detour(path, target)
        except KernelError as error:
            lost = Lost(
                f"the eigenvalue {path.branches[0].space.value:.6g} was lost at h = {path.h:.6g}, since {error}"
            )
            lost.path = path
            raise lost from error

    def look(self, path: Path, target: float) -> Path:
        """The path with the encounters ahead. It looks anew if that would let the next step go much further."""
        assert self.lookout
        matters = partial(self.matters, path.samples[-1:])
        if path.ahead and (self.lookout.reach > 1 or path.ahead.start == path.h):
            ahead = path.ahead.heed(matters(path.ahead))
            if ahead.horizon >= min(target, 2 * path.h - ahead.start):
                return replace(path, ahead=ahead)
        return replace(path, ahead=look_ahead(self.pencil, path.branches, path.shift, self.lookout, matters))

    def detour(self, path: Path, end: float, back_to: float | None = None) -> Path:
        """The path with one more sample, at `end`, reached over a triangle in the upper half-plane of h.

        Or at `back_to`, along the real axis from there.
        """
        start, new = path.branches[0].h.real, path
        for corner in ((start + end) / 2 + 0.5j * abs(end - start), end, back_to or end):
            while new.branches[0].h != corner:
                if len(new.samples) > len(path.samples) + self.most_steps:
                    raise KernelError("no detour leads on")
                new = self._step_straight(new, corner, SHORTEST**2)
        return replace(new, samples=(*path.samples, replace(new.samples[-1], meeting=np.inf)))

    def _step_or_detour(self, path: Path, target: float) -> Path:
        try:
            new = self._step_straight(path, target, SHORTEST)
        except KernelError:
            if not path.h:
                raise
            new = self.detour(path, float(np.clip(target, (1 - _HOP) * path.h, (1 + _HOP) * path.h)))
        for earlier in (path.earlier, path.branches):
            if earlier and 0 < (span := new.h - earlier[0].h.real) < self.sudden * new.h:
                if _overlap(earlier, new.branches) >= 0.5:
                    return replace(new, earlier=earlier)
                with suppress(KernelError):
                    new = self.detour(replace(path, branches=earlier, stride=np.inf), new.h + span, back_to=new.h)
                return replace(new, earlier=(), samples=(*path.samples, replace(new.samples[-1], meeting=np.inf)))
        return replace(new, earlier=())

    def _step_straight(self, path: Path, target: complex, shortest: float) -> Path:
        """The longest step towards the target that is accepted, if it is above the fraction `shortest` of h."""
        branches, start = path.branches, path.branches[0].h
        whole = abs(target - start)
        span, refused = whole if _STRETCH * path.stride >= whole else path.stride, np.inf
        while True:
            h = target if span == whole else start + (target - start) * (span / whole)
            outcome = take_step(self.pencil.at(h), branches)
            if isinstance(outcome, Accepted):
                break
            if not isinstance(outcome, Shorten):
                branches = outcome.branches
                continue
            span, refused = span * outcome.fraction, span
            if span < shortest * max(abs(start), SHORTEST**2 * whole):
                raise KernelError(outcome.reason.value)
        # What made a longer step fail still lies ahead.
        stride = min(span * stretch_for(outcome.mixing), max(_GROWTH * span, path.stride), PACE * (refused - span))
        spaces = [branch.space for branch in outcome.branches]
        order = match_members([branch.space for branch in path.branches], spaces)[path.order]
        values = np.concatenate([np.sort(space.values) for space in spaces])[order]
        sample = Sample(float(h.real), values, outcome.meeting**0.5 * abs(h) / span, self.measure(outcome.branches))
        return Path(outcome.branches, (*path.samples, sample), order, stride, outcome.shift, path.ahead, path.earlier)


def _overlap(old: Sequence[Branch], new: Sequence[Branch]) -> float:
    """The fraction of the old spectral projector that the new one holds."""
    pairs = ((a.space, b.space) for a in old for b in new)
    trace = sum(((a.left.T @ b.right) * (a.right.T @ b.left)).sum() for a, b in pairs)
    return float(np.real(trace)) / sum(branch.space.multiplicity for branch in old)
