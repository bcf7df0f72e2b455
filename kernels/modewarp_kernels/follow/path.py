"""The *path* of an eigenvalue of the pencil (J(h), E) as the parameter h changes: numerical continuation.

A `Path` is a value. It holds what was measured at each step so far, and the vectors at the last, so it can be kept,
sent to another rank, and extended when a question needs more of it. A `Follower` extends it, and chooses the steps.
In this package a *step* is a continuation step, from one h to the next, and its length is the *increment*.

Where two eigenvalues coincide, at a branch point (an exceptional point), no step along the real axis can tell them
apart. The path then takes a *detour*: analytic continuation through the upper half of the complex plane of h, which
sends the two on to two distinct eigenvalues.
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
from .step import Accepted, Branch, Shorten, scale_increment, take_step

# If only a step shorter than this fraction of h could succeed, two eigenvalues coincide.
LEAST_INCREMENT = 1e-5
# A detour passes close to that point, and at h = 0 there is no h to go by. The least increment there is far smaller.
_TINY = LEAST_INCREMENT**2
# The detour around such a point is this long, relative to h.
_HOP = 3e-4
# The increment grows by at most this factor a step.
_GROWTH = 4
# A step is made longer by up to this factor, if it then reaches the target.
_STRETCH = 1.15


@storable
@dataclass(frozen=True)
class Sample:
    """The eigenvalues at one h, in an order that each keeps along the path, and what the follower `measured` there.

    `mixing_rate` is √(overlap with the strongest neighbour) per relative change of h in the last step. So a change of
    h by the fraction 1/`mixing_rate` of itself would mix them thoroughly. After a detour it is inf.
    """

    h: float
    values: Array
    mixing_rate: float = 0.0
    measured: Any = None

    @property
    def detoured(self) -> bool:
        return self.mixing_rate == np.inf


@storable
@dataclass(frozen=True)
class Path:
    """The `samples` from the start, and the `branches` at the last. The other fields are the follower's own notes.

    They are the next increment, the last step's shift, the last look ahead, and the branches a little earlier.
    `order` says where each of the last sample's values is among those of the branches, each branch sorted.
    """

    branches: tuple[Branch, ...]
    samples: tuple[Sample, ...]
    order: Array
    increment: float = np.inf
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
    `matters(samples, encounters)` holds, given the nearest samples.

    If the spectral projector's overlap with its earlier self falls below 1/2 within the fraction `sudden` of h, that
    stretch is redone as a detour. The path then keeps the eigenvector, though not the order within a crowd.
    """

    pencil: Pencil
    most_steps: int = 2000
    lookout: Lookout | None = None
    matters: Callable[[Sequence[Sample], Encounters], Array] = lambda _, encounters: encounters.value_peaks > 0
    sudden: float = 0.0
    measure: Callable[[Sequence[Branch]], Any] = lambda _: None

    def extend(self, path: Path, target: float) -> Path:
        """The path up to `target`, in as many steps as that takes. Raises `Lost`."""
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
                new = self._step_or_detour(path, min(target, path.ahead.find_furthest_h(path.h)))
                # The new sample may show that an encounter on the way did matter.
                ahead = path.ahead.heed(self.matters(new.samples[-2:], path.ahead) & (path.ahead.centres < new.h))
                if new.h <= ahead.find_furthest_h(path.h):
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
        """The path with the encounters ahead. The last look serves if it reaches as far ahead as it lies behind."""
        assert self.lookout
        matters = partial(self.matters, path.samples[-1:])
        if path.ahead and (self.lookout.reach > 1 or path.ahead.start == path.h):
            ahead = path.ahead.heed(matters(path.ahead))
            if ahead.valid_up_to >= min(target, 2 * path.h - ahead.start):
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
                new = self._step_straight(new, corner, _TINY)
        return replace(new, samples=(*path.samples, replace(new.samples[-1], mixing_rate=np.inf)))

    def _step_or_detour(self, path: Path, target: float) -> Path:
        try:
            new = self._step_straight(path, target, LEAST_INCREMENT)
        except KernelError:
            if not path.h:
                raise
            new = self.detour(path, float(np.clip(target, (1 - _HOP) * path.h, (1 + _HOP) * path.h)))
        for earlier in (path.earlier, path.branches):
            if earlier and 0 < (span := new.h - earlier[0].h.real) < self.sudden * new.h:
                if _overlap(earlier, new.branches) >= 0.5:
                    return replace(new, earlier=earlier)
                with suppress(KernelError):
                    new = self.detour(replace(path, branches=earlier, increment=np.inf), new.h + span, back_to=new.h)
                return replace(new, earlier=(), samples=(*path.samples, replace(new.samples[-1], mixing_rate=np.inf)))
        return replace(new, earlier=())

    def _step_straight(self, path: Path, target: complex, least: float) -> Path:
        """The longest step towards the target that is accepted, if it is above the fraction `least` of h."""
        branches, start = path.branches, path.branches[0].h
        distance = abs(target - start)
        increment, refused = distance if _STRETCH * path.increment >= distance else path.increment, np.inf
        while True:
            h = target if increment == distance else start + (target - start) * (increment / distance)
            outcome = take_step(self.pencil.at(h), branches)
            if isinstance(outcome, Accepted):
                break
            if not isinstance(outcome, Shorten):
                branches = outcome.branches
                continue
            increment, refused = increment * outcome.fraction, increment
            if increment < least * max(abs(start), _TINY * distance):
                raise KernelError(outcome.reason.value)
        # What made a longer step fail still lies ahead.
        longest = min(max(_GROWTH * increment, path.increment), PACE * (refused - increment))
        following = min(increment * scale_increment(outcome.mixing), longest)
        spaces = [branch.space for branch in outcome.branches]
        order = match_members([branch.space for branch in path.branches], spaces)[path.order]
        values = np.concatenate([np.sort(space.values) for space in spaces])[order]
        rate = outcome.neighbour_overlap**0.5 * abs(h) / increment
        samples = (*path.samples, Sample(float(h.real), values, rate, self.measure(outcome.branches)))
        return Path(outcome.branches, samples, order, following, outcome.shift, path.ahead, path.earlier)


def _overlap(old: Sequence[Branch], new: Sequence[Branch]) -> float:
    """The fraction of the old spectral projector that the new one holds."""
    pairs = ((a.space, b.space) for a in old for b in new)
    trace = sum(((a.left.T @ b.right) * (a.right.T @ b.left)).sum() for a, b in pairs)
    return float(np.real(trace)) / sum(branch.space.multiplicity for branch in old)
