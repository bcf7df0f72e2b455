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
from typing import Any

import numpy as np

from ..arrays import Array
from ..eigen.invariant import joined
from ..errors import KernelError
from ..parallel.journal import storable
from ..pencil.factoring import Pencil
from .ahead import Look, Lookout
from .crowds import match_members
from .step import SLIGHT_MIXING, Accepted, Branch, Shorten, scale_increment, take_step

# If only a step shorter than this fraction of h could succeed, two eigenvalues coincide.
LEAST_INCREMENT = 1e-5
# A detour passes close to that point, and at h = 0 there is no h to go by. The least increment there is far smaller.
_TINY = LEAST_INCREMENT**2
# The detour around such a point is this long, relative to h.
_HOP = 3e-4
# What made a step fail still lies ahead after a shorter one. The next goes this fraction of the rest of the way.
_SHORT_OF = 0.8


@storable
@dataclass(frozen=True)
class Sample:
    """The eigenvalues at one h, in an order that each keeps along the path, and what the follower `measured` there.

    A change of h by the fraction 1/`mixing_rate` of itself would mix them thoroughly with others, to judge by the last
    step. After a detour it is inf.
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

    `increment`, `look` and `earlier` hold the next step's length, the last look ahead, and the branches a little back.
    `order` says where each of the last sample's values is among those of the branches, each branch sorted.
    """

    branches: Sequence[Branch]
    samples: tuple[Sample, ...]
    order: Array
    increment: float = np.inf
    look: Look | None = None
    earlier: Sequence[Branch] = ()

    @classmethod
    def start(cls, *branches: Branch, measured: Any = None) -> "Path":
        values = np.concatenate([np.sort(branch.space.values) for branch in branches])
        return cls(branches, (Sample(branches[0].h.real, values, measured=measured),), np.arange(len(values)))

    @property
    def h(self) -> float:
        return self.samples[-1].h


@dataclass(eq=False)
class Lost(KernelError):
    """An eigenvalue could not be followed beyond the end of `path`."""

    path: Path
    reason: str

    def __str__(self) -> str:
        s, h = self.path.branches[0].space.value, self.path.h
        return f"the eigenvalue {s:.6g} was lost at h = {h:.6g}, since {self.reason}"


@dataclass(frozen=True)
class Follower:
    """The pencil, and how carefully its eigenvalues are followed.

    A path of `most_steps` is lost. With a `lookout`, h must rise, and the steps slow down at the encounters ahead.

    If the spectral projector's overlap with its earlier self falls below 1/2 within the fraction `sudden` of h, that
    stretch is redone as a detour. The path then keeps the eigenvector, though not the order within a crowd.
    """

    pencil: Pencil
    most_steps: int = 2000
    lookout: Lookout | None = None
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
        if len(path.samples) > self.most_steps:
            raise Lost(path, f"{self.most_steps} steps do not take it further")
        try:
            return self._step_looking(path, target, self.lookout) if self.lookout else self._step_real(path, target)
        except KernelError as error:
            raise Lost(path, str(error)) from error

    def detour(self, path: Path, *ends: float) -> Path:
        """The path with one more sample: over a triangle in the upper half-plane to the first end, then to the next."""
        start, new = path.branches[0].h.real, path
        for corner in ((start + ends[0]) / 2 + 0.5j * abs(ends[0] - start), *ends):
            while new.branches[0].h != corner:
                if len(new.samples) > len(path.samples) + self.most_steps:
                    raise KernelError("no detour leads on")
                new = self._step_straight(new, corner, _TINY)
        return replace(new, samples=(*path.samples, replace(new.samples[-1], mixing_rate=np.inf)))

    def _step_looking(self, path: Path, target: float, lookout: Lookout) -> Path:
        """A step that passes no encounter which matters. If its own sample shows that one did, it is redone."""
        look = path.look if path.look and (lookout.reach > 1 or path.look.start == path.h) else None
        nearest, new = path.samples[-1:], None
        while True:
            threats = [(e, lookout.rate_threat(e, nearest)) for e in look.encounters] if look else []
            rechecks = (e.recheck_at for e, threat in threats if threat > 1)
            # The last look serves while it reaches as far ahead as it lies behind.
            if not look or min([look.end, *rechecks]) < min(target, 2 * path.h - look.start):
                look = lookout.look(self.pencil, path.branches, nearest)
                continue
            # From h = 0, a broad peak at a tiny h is as easily stepped over as a narrow one.
            furthest = min([look.end if path.h else look.free, *(e.find_furthest_h(path.h, t) for e, t in threats)])
            if new and new.h <= furthest:
                return replace(new, look=look)
            furthest = path.h + _SHORT_OF * (furthest - path.h) if new else furthest
            new = self._step_real(path, min(target, furthest))
            nearest = new.samples[-2:]

    def _step_real(self, path: Path, target: float) -> Path:
        """One step along the real axis, or a detour around what stands in its way."""
        try:
            new = self._step_straight(path, target, LEAST_INCREMENT)
        except KernelError:
            if not path.h:
                raise
            new = self.detour(path, float(np.clip(target, (1 - _HOP) * path.h, (1 + _HOP) * path.h)))
        for earlier in (path.earlier, path.branches):
            if earlier and 0 < (span := new.h - earlier[0].h.real) < self.sudden * new.h:
                old, now = (joined([branch.space for branch in side]) for side in (earlier, new.branches))
                if old.find_overlaps(now).real.sum() >= old.multiplicity / 2:
                    return replace(new, earlier=earlier)
                with suppress(KernelError):
                    return self.detour(replace(path, branches=earlier, increment=np.inf), new.h + span, new.h)
        return new

    def _step_straight(self, path: Path, target: complex, least: float) -> Path:
        """The longest step towards the target that is accepted, if it is above the fraction `least` of h."""
        branches, start = path.branches, path.branches[0].h
        distance = abs(target - start)
        increment, refused = min(distance, path.increment), np.inf
        while True:
            h = target if increment == distance else start + (target - start) * (increment / distance)
            outcome = take_step(self.pencil.at(h), branches)
            if isinstance(outcome, Shorten):
                increment, refused = increment * outcome.fraction, increment
                if increment < least * max(abs(start), _TINY * distance):
                    raise KernelError(outcome.reason)
                continue
            branches = outcome.branches
            if isinstance(outcome, Accepted):
                break
        spaces = [branch.space for branch in branches]
        order = match_members([branch.space for branch in path.branches], spaces)[path.order]
        values = np.concatenate([np.sort(space.values) for space in spaces])[order]
        rate = outcome.mixing**0.5 * abs(h) / increment if outcome.mixing > SLIGHT_MIXING else 0.0
        sample = Sample(float(h.real), values, rate, self.measure(branches))
        increment = min(increment * scale_increment(outcome.mixing), _SHORT_OF * (refused - increment))
        return Path(branches, (*path.samples, sample), order, max(increment, _TINY * abs(h)))
