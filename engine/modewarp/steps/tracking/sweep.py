"""Raises the step size h for all modes that swing, until each criterion has had one of its bounds passed.

The modes take a few steps a round, each mode a task, and one that is far ahead waits. So none is followed far past
the limit. With one criterion, no step depends on how far the sweep is asked to go, so one that is extended gives
the same digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.follow.events import estimate_event, locate_event, step_watching
from modewarp_kernels.follow.path import Lost, Path, Sample
from modewarp_kernels.parallel.journal import storable

from ...methods import Method
from ...modal.critical import Modes
from ...model.workspace import Workspace, progress
from .errors import Bound, Errors, find_closed_crossing
from .following import REACH, check_distinct, make_follower, start_path

# A bound, and a step size by which some mode has passed it.
Passed = tuple[Bound, float]

# The step size at which a bound is passed is located to this fraction of itself.
PRECISION = 1e-5
# Every path has a sample at these fractions of the Nyquist step. One look ahead just reaches from each to the next.
_RUNGS = (0.99 * REACH) ** np.arange(-4, 1)
# A mode that crawls through an encounter takes this many steps before it hears whether the limit has been found.
_STEPS_A_ROUND = 6
# The estimate of a crossing is good to well within this factor.
_RIVAL = 1.15


@storable
@dataclass(frozen=True)
class Crossing:
    """At this step size, a mode (counted from 0) passes a bound and has these errors. Or else it is `lost` there.

    While the step is only an estimate, `bracket` has the mode's path just before it, and its samples to just beyond.
    The errors are then those of the last sample.
    """

    bound: Bound
    mode: int
    step: float
    errors: Errors
    lost: bool = False
    bracket: tuple[Path, Sequence[Sample]] | None = None


@dataclass(frozen=True)
class Sweep:
    """Each criterion is decided by the first of its bounds to be passed, which is among the `crossings`.

    If it has none there, no bound is passed up to the step size `reached`. `paths` go by the modes' numbers, and
    `estimates` are all crossings that they have shown.
    """

    criteria: Sequence[Sequence[Bound]]
    reached: float = 0.0
    crossings: Sequence[Crossing] = ()
    paths: dict[int, Path] = field(default_factory=dict)
    estimates: Sequence[Crossing] = ()


def extend_sweep(work: Workspace, modes: Modes, method: Method, sweep: Sweep, up_to: float) -> Sweep:
    """The sweep up to the step size `up_to` or the Nyquist step. A mode swings if it has less than 90 % damping."""
    swinging, nyquist = [i for i, mode in enumerate(modes) if mode.swings], modes.nyquist_step
    up_to = min(up_to, nyquist) if swinging else math.inf
    if form := method.closed_form(work.model):
        pairs = [(bound, i) for bound in _list_open_bounds(sweep.criteria, [], 0.0) for i in swinging]
        shown = ((bound, i, find_closed_crossing(form, modes[i], bound, nyquist, up_to)) for bound, i in pairs)
        found = [Crossing(bound, i, errors.step, errors) for bound, i, errors in shown if errors]
    else:
        sweep = _follow_modes(work, modes, method, sweep, swinging, up_to)
        rivals = [c for c in sweep.estimates if any(_may_be_first(c, sweep, own, up_to) for own in sweep.criteria)]
        found = work.ranks.map(f"locate {_name(modes, method)}", partial(_locate, work, modes, method), rivals)
    return replace(sweep, reached=up_to, crossings=[crossing for crossing in found if crossing.step <= up_to])


def _follow_modes(
    work: Workspace, modes: Modes, method: Method, sweep: Sweep, swinging: Sequence[int], up_to: float
) -> Sweep:
    rungs, stage = (modes.nyquist_step * _RUNGS).tolist(), f"sweep {_name(modes, method)} {sweep.criteria}"

    def advance(job: tuple[int, Path | None, list[Passed], float]) -> tuple[Path, list[Crossing]]:
        i, path, passed, stop = job
        path, found = path or start_path(method.family(work), modes[i]), list[Crossing]()
        for _ in range(_STEPS_A_ROUND):
            bounds = _list_open_bounds(sweep.criteria, [*passed, *((c.bound, path.h) for c in found)], path.h)
            if not bounds or path.h >= stop:
                break
            follower, events = make_follower(work, method, modes[i], bounds), [partial(_exceed, b) for b in bounds]
            target = next(h for h in rungs if h > path.h)
            before = replace(path, look=None) if path.h in rungs and path.look and path.look.end < target else path
            try:
                path = step_watching(follower, before, target, events)
            except Lost as lost:
                return path, [*found, *(_give_up(lost, bound, i) for bound in bounds)]
            for bound, event in zip(bounds, events, strict=True):
                if event(path.samples[-1]).max() > 0:
                    estimate = float(np.fmin(estimate_event(path.samples, event), path.h))
                    found.append(Crossing(bound, i, estimate, path.samples[-1].measured, False, (before, path.samples)))
        return path, found

    paths, estimates = dict(sweep.paths), list(sweep.estimates)
    while True:
        passed = [(crossing.bound, crossing.errors.step) for crossing in estimates]
        places = {i: paths[i].h if i in paths else 0.0 for i in swinging}
        places = {i: h for i, h in places.items() if h < up_to and _list_open_bounds(sweep.criteria, passed, h)}
        if not places:
            break
        progress.info("%s: following the modes from h = %.3g s", method.name, min(places.values()))
        stop = min(2 * max(min(places.values()), rungs[0]), up_to)
        going = [i for i, h in places.items() if h < stop]
        outcomes = work.ranks.map(stage, advance, [(i, paths.get(i), passed, stop) for i in going])
        for i, (path, found) in zip(going, outcomes, strict=True):
            paths[i], estimates = path, [*estimates, *found]
    for h in rungs:
        check_distinct(method, [(modes[i], s.measured) for i, path in paths.items() for s in path.samples if s.h == h])
    return replace(sweep, paths=paths, estimates=estimates)


def _name(modes: Modes, method: Method) -> str:
    """For saved work, in which a task has only the number of its mode."""
    return f"{method.key()} {modes.eigenvalues.tolist()}"


def _exceed(bound: Bound, sample: Sample) -> Array:
    errors: Errors = sample.measured
    return errors.exceed(bound)


def _list_open_bounds(criteria: Sequence[Sequence[Bound]], passed: list[Passed], h: float) -> list[Bound]:
    """The bounds of the criteria that are undecided at h."""
    closed = {bound for bound, step in passed if step <= h}
    return list(dict.fromkeys(bound for bounds in criteria if closed.isdisjoint(bounds) for bound in bounds))


def _may_be_first(crossing: Crossing, sweep: Sweep, criterion: Sequence[Bound], up_to: float) -> bool:
    """Only a crossing that may decide a criterion is worth locating."""
    start = crossing.bracket[0].h if crossing.bracket else crossing.step
    others = (other for other in sweep.estimates if other.bound in criterion)
    earliest = all(crossing.step < _RIVAL * other.step and start <= other.errors.step for other in others)
    return crossing.bound in criterion and start < up_to and earliest


def _locate(work: Workspace, modes: Modes, method: Method, crossing: Crossing) -> Crossing:
    if crossing.bracket is None:
        return crossing
    follower = make_follower(work, method, modes[crossing.mode])  # The bracket's encounters have been heeded.
    try:
        step, path = locate_event(follower, *crossing.bracket, partial(_exceed, crossing.bound), PRECISION)
    except Lost as lost:
        return _give_up(lost, crossing.bound, crossing.mode)
    return Crossing(crossing.bound, crossing.mode, step, path.samples[-1].measured)


def _give_up(lost: Lost, bound: Bound, mode: int) -> Crossing:
    """How far a lost mode came is a lower bound on the step. That is no answer if it is 0."""
    if not lost.path.h:
        raise lost
    return Crossing(bound, mode, lost.path.h, lost.path.samples[-1].measured, lost=True)
