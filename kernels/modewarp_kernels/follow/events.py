"""Events along a path, as in an ODE solver: the first h at which a function of the samples rises above 0.

An event may happen and be over between two samples. So a polynomial is laid through the last samples, and widened by
its difference from one of lower degree. While that band could hold an event unseen, the step is halved.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .path import LEAST_INCREMENT, Follower, Path, Sample

# An event has happened where its value, or any of its values, is above 0. Each should be smooth along the path.
# An imaginary part, such as the frequency that goes with a damping, only counts towards how smooth the path is.
Event = Callable[[Sample], Array | complex]
# An h, and a function's value there.
Value = tuple[float, float]

# A step shorter than this fraction of h is not halved in search of an event, except inside an encounter. A path
# begins with such a step, which shows the events' slopes.
_RESOLUTION = 2e-3
# The band is this many times the difference of the two polynomials. It is evaluated at these fractions of a step.
_BAND, _FRACTIONS = 3, np.linspace(0, 1, 17)
# A step is at most this many times as long as the last two together.
_GROWTH = 3
# An event is resolved if it is placed within this fraction of a step, or the step within this of an encounter's width.
_SHARP = 0.2
# A step is halved if the event's value at its end is above this many times its size at the start of the path.
_OVERSHOOT = 3
# A try goes on from the last one if its distance is below this fraction of that from the bracket's start. So good a
# predictor tells close neighbours apart.
_NEARBY = 0.04
# After this many secants, a bracket is only halved.
_MOST_SECANTS = 10


def value_of(event: Event, sample: Sample) -> float:
    return float(np.asarray(event(sample)).real.max())


def step_watching(follower: Follower, path: Path, target: float, events: Sequence[Event]) -> Path:
    """The path with one more step towards `target`. It is so short that an event within it shows at its end."""
    longest = _RESOLUTION * max(path.h, target) if len(path.samples) == 1 else math.inf
    if len(path.samples) > 2:  # The polynomial says little about a step far longer than the stretch that it knows.
        longest = _GROWTH * abs(path.h - path.samples[-3].h)
    while True:
        new = follower.step(path, min(max(target, path.h - longest), path.h + longest))
        # Inside an encounter, a function can turn within a small fraction of its width.
        scales = [_SHARP * math.hypot(new.h - e.centre, e.width) for e in new.look.encounters] if new.look else []
        increment, finest = abs(new.h - path.h), min([_RESOLUTION * max(new.h, LEAST_INCREMENT * target), *scales])
        if increment <= finest or not any(math.isnan(estimate_event(new.samples, event)) for event in events):
            return new
        path, longest = replace(path, look=new.look), increment / 2


def estimate_event(samples: Sequence[Sample], event: Event) -> float:
    """The h at which the event happens in the last step: inf if it surely does not, and NaN if that is in doubt."""
    recent = samples[-4:]
    start, increment = recent[-2].h, recent[-1].h - recent[-2].h
    x = (np.array([sample.h for sample in recent]) - start) / increment
    y = np.array([np.atleast_1d(event(sample)) for sample in recent])
    curve, rougher = (
        np.vander(_FRACTIONS, count) @ np.linalg.solve(np.vander(x[-count:]), y[-count:])
        for count in (len(x), len(x) - 1)
    )
    curve[[0, -1]] = y[-2:]
    height, possible = curve.real.max(axis=1), (curve.real + _BAND * abs(curve - rougher)).max(axis=1) > 0
    if height[-1] <= 0:
        return math.nan if possible.any() else math.inf
    if height[-1] > _OVERSHOOT * abs(value_of(event, samples[0])):
        return math.nan
    first = int((height > 0).argmax())
    if _FRACTIONS[first] - _FRACTIONS[possible.argmax()] > _SHARP or (height[first:] <= 0).any():
        return math.nan
    rise = slice(max(first - 1, 0), first + 1)
    return start + increment * float(np.interp(0, height[rise], _FRACTIONS[rise]))


def locate_event(
    follower: Follower, before: Path, samples: Sequence[Sample], event: Event, precision: float
) -> tuple[float, Path]:
    """The h of an event in the step from the path `before` to the last of the `samples`.

    With it comes the path to the last h that was tried, which is as near as the `precision`.
    """
    path = before

    def evaluate(h: float) -> Value:
        """Follows the path from `before` towards h. It stops once past the event, since others may lie beyond."""
        nonlocal before, path
        path = follower.extend(path, h) if abs(h - path.h) < _NEARBY * abs(h - before.h) else before
        while path.h != h and value_of(event, path.samples[-1]) <= 0:
            path = follower.step(path, h)
        value = value_of(event, path.samples[-1])
        before = before if value > 0 else path
        return path.h, value

    first, last = ((sample.h, value_of(event, sample)) for sample in samples[-2:])
    h = first[0] if first[1] > 0 else find_zero(evaluate, first, last, precision, estimate_event(samples, event))
    return h, path


def find_zero(evaluate: Callable[[float], Value], before: Value, after: Value, precision: float, h: float) -> float:
    """The secant method, kept inside a bracket by bisection, from the estimate h. Only the value `after` is above 0.

    Unlike SciPy's `brentq`, it starts from an estimate and does not close the bracket, which halves the evaluations.
    `evaluate` may stop short of the h that it is given. At a jump, the result lies on the side of `before`.
    """
    known, near, far = [before, after], before[0], after[0]
    while True:
        at, value = evaluate(h if (h - near) * (far - h) > 0 else (near + far) / 2)
        near, far = (near, at) if value > 0 else (at, far)
        slopes = [(value - y) / (at - x) for x, y in sorted(known, key=lambda entry: abs(entry[0] - at))[:2]]
        known.append((at, value))
        h = at - value / slopes[0] if slopes[0] * (far - near) > 0 and len(known) < _MOST_SECANTS + 2 else math.nan
        # One secant is no proof: beside a peak, it is far steeper than the function.
        if abs(value) <= precision * at * min(map(abs, slopes)):
            return h if (h - near) * (far - h) >= 0 else at
        if abs(far - near) < precision * max(near, far):
            return near
