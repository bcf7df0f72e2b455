"""Sweeps h upwards from 0 and finds where a mode's errors first pass each bound. All bounds share the sweep."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import KernelError
from modewarp_kernels.parallel.journal import storable

from ...methods import LinearMethod
from ...modal.critical import Mode
from . import following
from .bracket import zero_between
from .following import Course, Sample, Track
from .resonance import Resonances

# A bound is the name of an error and its limit, such as ("eps_p", 5).
Bound = tuple[str, float]

# A crossing is located to this part of h.
PRECISION = 1e-5
# A stretch of h shorter than this part of h is not searched for a peak.
_NARROWEST = 2e-3
# A resonance's height is that of first order, so it is taken to be up to this many times more.
_CAUTION = 4
# Within this part of the bound, a resonance can no longer move the crossing much.
_LEAST_ROOM = 0.02
# A resonance that changes the shares by this part of themselves may exchange two modes.
THOROUGH = 1.0
_FRACTIONS = np.linspace(0, 1, 17)[1:]


@storable
@dataclass(frozen=True)
class Crossing:
    """A bound is passed first between the last step of `before` and `after`, at about `estimate`."""

    bound: Bound
    before: Track
    after: Sample
    estimate: float


def errors(sample: Sample, name: str) -> Array:
    return np.atleast_1d(getattr(sample, name))


def excess(sample: Sample, bound: Bound) -> float:
    return float(abs(errors(sample, bound[0])).max()) - bound[1]


def closed_crossing(method: LinearMethod, mode: Mode, bound: Bound, end: float) -> Sample | None:
    """The first crossing below `end` in closed form, bracketed on a grid with steps of 1 %."""
    name, limit = bound
    if name == "eps_p":
        return None
    s = mode.eigenvalue
    steps = np.geomspace(min(1e-4 * limit / abs(s), 1e-3 * end), end, 1200)
    shown = following.apparent(method.principal_root(s, steps), steps)
    error = abs(shown - s) / abs(s) if name == "eps_s" else abs(shown.real / abs(shown) - s.real / abs(s))
    passed = np.flatnonzero(100 * error > limit)
    if not len(passed):
        return None

    def at(h: float) -> Sample:
        return following.closed_samples(method, mode, np.array([h]))[0]

    ends = (steps[passed[0] - 1] if passed[0] else 1e-6 * steps[0], steps[passed[0]])
    low, high = ((float(h), excess(at(h), bound)) for h in ends)
    return at(zero_between(lambda h: (h, excess(at(h), bound)), low, high, math.nan, 1e-12))


def sweep(
    course: Course, track: Track, bounds: Sequence[Bound], horizon: float, onward: bool
) -> tuple[Track, tuple[Crossing, ...]]:
    """Follow the mode to `horizon`, until it has passed every bound, or until it is lost.

    The errors are not monotone. So a step is taken again at half the length wherever the curve through the
    last samples, widened by its own uncertainty, could have passed a bound and come back.

    If it is likely to go `onward` later, the next look ahead is taken now, with the factors of the last step.
    """
    remaining = list(bounds)
    crossings: list[Crossing] = []
    target, ahead, heeded = horizon, track.ahead, np.zeros(len(track.ahead.centres) if track.ahead else 0, bool)
    while remaining and track.step < horizon:
        try:
            if ahead:
                heeded |= _threats(ahead, remaining, track.samples[-1:])
            if ahead is None or _stale(ahead.only(heeded), track.step, target):
                ahead = _look(course, track, remaining)
                track, heeded = replace(track, ahead=ahead), _threats(ahead, remaining, track.samples[-1:])
            resonances = ahead.only(heeded)
            trial = following.advanced(course, track, min(target, resonances.furthest(track.step)))
        except KernelError:
            if track.step == 0:
                raise
            return replace(track, lost=True), tuple(crossings)
        heeded |= _threats(ahead, remaining, trial.samples[-2:]) & (ahead.centres < trial.step)
        if ahead.only(heeded).furthest(track.step) < trial.step:
            continue
        length = trial.step - track.step
        estimates = [_first_passage(trial.samples, bound) for bound in remaining]
        if None in estimates and length > min(_NARROWEST * trial.step, 0.1 * resonances.finest(trial.step)):
            target = track.step + length / 2
            continue
        for bound, estimate in zip(list(remaining), estimates, strict=True):
            if excess(trial.samples[-1], bound) > 0:
                crossings.append(Crossing(bound, track, trial.samples[-1], min(estimate or math.inf, trial.step)))
                remaining.remove(bound)
                heeded[:] = False
        target = horizon if target == horizon else min(horizon, trial.step + 2 * length)
        track = trial
    if onward and ahead and remaining:
        with suppress(KernelError):  # The next sweep then meets it.
            if _stale(ahead.only(_threats(ahead, remaining, track.samples[-1:])), track.step, math.inf):
                track = replace(track, ahead=_look(course, track, remaining))
    return track, tuple(crossings)


def watchful(course: Course, track: Track, target: float) -> Track:
    """The mode at `target`, followed through every resonance on the way that could change it thoroughly."""

    def strong(ahead: Resonances) -> Array:
        return _CAUTION * ahead.shares > THOROUGH

    while track.step < target:
        ahead = track.ahead
        if ahead is None or not ahead.with_shares or _stale(ahead.only(strong(ahead)), track.step, target):
            ahead = course.ahead(track, True, lambda found: bool(strong(found).any()))
        end = min(target, ahead.only(strong(ahead)).furthest(track.step))
        track = following.advanced(course, replace(track, ahead=ahead), end)
    return track


def _look(course: Course, track: Track, bounds: Sequence[Bound]) -> Resonances:
    with_shares = any(name == "eps_p" for name, _ in bounds)
    return course.ahead(track, with_shares, lambda found: bool(_threats(found, bounds, track.samples[-1:]).any()))


def _stale(ahead: Resonances, h: float, target: float) -> bool:
    """Whether a new look ahead would let the step go much further."""
    return ahead.horizon < target and h - ahead.start > ahead.horizon - h


def _threats(ahead: Resonances, bounds: Sequence[Bound], samples: Sequence[Sample]) -> Array:
    """The resonances that could carry an error from the line through these samples up to its bound."""
    threats, steps = np.zeros(len(ahead.centres), bool), [sample.step for sample in samples]
    for bound in bounds:
        room = -np.interp(ahead.centres, steps, [excess(sample, bound) for sample in samples])
        swing = 100 * _CAUTION * (ahead.shares if bound[0] == "eps_p" else ahead.shifts)
        threats |= (room > 0) & (swing > np.maximum(room, _LEAST_ROOM * bound[1]))
    return threats


def _first_passage(samples: Sequence[Sample], bound: Bound) -> float | None:
    """Where in the last step the bound is passed: inf if surely nowhere, and None if that is in doubt."""
    name, limit = bound
    recent = samples[-4:]
    start, end = recent[-2].step, recent[-1].step
    x = (np.array([sample.step for sample in recent]) - start) / (end - start)
    y = np.array([errors(sample, name) for sample in recent])

    def through(count: int) -> Array:
        fit = np.linalg.solve(np.vander(x[-count:]), y[-count:])
        curve: Array = np.vander(_FRACTIONS, count) @ fit
        return curve

    curve = through(len(x))
    doubt = abs(curve - through(len(x) - 1)) if len(x) > 2 else abs(y[-1]) * (1 - _FRACTIONS)[:, None] / 2
    size = abs(curve).max(axis=1)
    possible = (abs(curve) + 3 * doubt).max(axis=1) > limit
    if size[-1] <= limit:
        return None if possible.any() else math.inf
    first, passed = int(possible.argmax()), int((size > limit).argmax())
    if passed - first > 3 or (size[passed:] <= limit).any() or size[-1] > 4 * limit:
        return None
    sizes = np.append(abs(y[-2]).max(), size)[passed : passed + 2]
    return float(start + (end - start) * (passed + (limit - sizes[0]) / (sizes[1] - sizes[0])) / len(_FRACTIONS))


def located(course: Course, crossing: Crossing) -> tuple[float, Sample]:
    """The step of the crossing, by secants inside its bracket, and a sample right beside it."""
    bound, below, track = crossing.bound, crossing.before, crossing.before

    def there(h: float) -> tuple[float, float]:
        """Each trial comes from below, and stops where it is past the bound: the rest may hold other crossings."""
        nonlocal below, track
        track = below
        while track.step != h and excess(track.samples[-1], bound) <= 0:
            track = following.advanced(course, track, h)
        value = excess(track.samples[-1], bound)
        below = track if value <= 0 else below
        return track.step, value

    low, high = ((sample.step, excess(sample, bound)) for sample in (track.samples[-1], crossing.after))
    step = zero_between(there, low, high, crossing.estimate, PRECISION)
    return step, track.samples[-1]
