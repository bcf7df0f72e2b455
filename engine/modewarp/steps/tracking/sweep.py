"""Raises the step size h for all chosen modes together, until each criterion has had one of its bounds passed.

The modes advance in rounds, each a task, from one *horizon* to the next. So none is followed far past the limit.
The horizons do not depend on how far the sweep is asked to go, so one that is resumed gives the same answers.
"""

import math
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.events import estimate_event, follow_to_event, locate_event
from modewarp_kernels.follow.path import Lost, Path, Sample
from modewarp_kernels.parallel.journal import storable

from ...methods import LinearMethod, Method
from ...modal.critical import Modes
from ...model.workspace import Workspace, progress
from .bounds import Bound, event_for, excess, find_crossing_in_closed_form, watch_bounds
from .following import REACH, Errors, check_distinct, make_follower, measure_errors, start_path

# Each criterion is decided by the first of its bounds to be passed.
Criteria = Sequence[Sequence[Bound]]

# The step size at which a bound is passed is located to this fraction of itself.
PRECISION = 1e-5
# The first horizon is this fraction of the Nyquist step.
_FIRST_HORIZON = REACH**-4
# Each horizon is at least this many times the last.
_LEAST_GROWTH = 1.5
# The estimate of a crossing is good to well within this factor. A horizon aims at this many times the threshold.
_RIVAL = 1.15


@storable
@dataclass(frozen=True)
class Passed:
    """At this step size, a mode (counted from 0) passes a bound and has these errors. Or else it is `lost` there.

    While the step is only an estimate, `bracket` has the mode's path just before it, and its samples to just beyond.
    """

    bound: Bound
    mode: int
    step: float
    errors: Errors
    lost: bool = False
    bracket: tuple[Path, tuple[Sample, ...]] | None = None


@dataclass(frozen=True)
class Sweep:
    """The paths of the modes, by their number, up to the `horizon`; and the bounds passed below it.

    Only the modes that swing are followed: the oscillations with less than 90 % damping.
    `resume` is the sweep at the last whole round, if this one was cut short.
    """

    criteria: Criteria
    horizon: float = 0.0
    paths: dict[int, Path] = field(default_factory=dict)
    passed: dict[Bound, Passed] = field(default_factory=dict)
    resume: "Sweep | None" = None


def extend_sweep(work: Workspace, modes: Modes, method: Method, sweep: Sweep, up_to: float) -> Sweep:
    """The sweep up to the step size `up_to` or the Nyquist step, or to where every criterion is decided.

    If a bound is passed below `up_to`, that round is finished, and so may go beyond it.
    """
    if not any(mode.swings for mode in modes):
        return replace(sweep, horizon=math.inf)
    sweep, up_to = sweep.resume or sweep, min(up_to, modes.nyquist_step)
    if form := method.closed_form(work.model):
        return _sweep_closed_form(form, modes, sweep, up_to) if up_to else sweep
    while (bounds := _open_bounds(sweep.criteria, sweep.passed)) and sweep.horizon < up_to:
        horizon, onward = _next_horizon(sweep, bounds, modes.nyquist_step)
        if horizon > up_to:
            short = _run_round(work, modes, method, sweep, up_to, False)
            if len(short.passed) == len(sweep.passed):  # Else the whole round gives the limit, to the last digit.
                return replace(short, resume=sweep)
        sweep = _run_round(work, modes, method, sweep, horizon, onward)
    return sweep


def _open_bounds(criteria: Criteria, passed: Container[Bound]) -> list[Bound]:
    """The bounds of the criteria that nothing has limited yet."""
    undecided = (bounds for bounds in criteria if not any(bound in passed for bound in bounds))
    return list(dict.fromkeys(bound for bounds in undecided for bound in bounds))


def _sweep_closed_form(method: LinearMethod, modes: Modes, sweep: Sweep, up_to: float) -> Sweep:
    """The sweep of a method whose roots have a closed form. It needs no paths, and begins at h = 0 each time."""
    passed = {}
    for bound in _open_bounds(sweep.criteria, ()):
        crossings = (
            (find_crossing_in_closed_form(method, m, bound, up_to), i) for i, m in enumerate(modes) if m.swings
        )
        if found := [Passed(bound, i, errors.step, errors) for errors, i in crossings if errors]:
            passed[bound] = min(found, key=lambda entry: entry.step)
    if passed and up_to < modes.nyquist_step:  # The whole grid gives the limit, to the last digit.
        return _sweep_closed_form(method, modes, sweep, modes.nyquist_step)
    return Sweep(sweep.criteria, up_to, passed=passed, resume=sweep)


def _next_horizon(sweep: Sweep, bounds: Sequence[Bound], end: float) -> tuple[float, bool]:
    """Just beyond where the next bound is passed if the errors grow with h²; and whether a further round is likely."""
    if not sweep.horizon:
        return _FIRST_HORIZON * end, True
    used = [max(1 + excess(path.samples[-1].measured, b) / b[1] for path in sweep.paths.values()) for b in bounds]
    growth = min(max((_RIVAL / max(*used, PRECISION)) ** 0.5, _LEAST_GROWTH), REACH)
    horizon = growth * sweep.horizon
    return (end, False) if horizon > (1 - PRECISION) * end else (horizon, growth**2 * min(used) < 1)


def _run_round(work: Workspace, modes: Modes, method: Method, sweep: Sweep, horizon: float, onward: bool) -> Sweep:
    """If another round is likely to go `onward`, each mode looks ahead now, with the factors of its last step."""

    def advance(job: tuple[int, Path | None, Criteria, list[Bound], float, bool]) -> tuple[Path, list[Passed]]:
        """One mode's path up to the horizon, or to where it has decided every criterion; and what it has passed."""
        i, path, criteria, earlier, end, look = job
        bounds: list[Bound] = []
        path, found = path or start_path(method.family(work), modes[i].space, measure_errors(modes[i])), list[Passed]()
        while path.h < end and (bounds := _open_bounds(criteria, [*earlier, *(entry.bound for entry in found)])):
            follower = watch_bounds(work, method, modes[i], bounds)
            try:
                before, path = follow_to_event(follower, path, end, [event_for(bound) for bound in bounds])
            except Lost as lost:
                return lost.path, [*found, *(_lost_at(lost, bound, i) for bound in bounds)]
            errors = path.samples[-1].measured
            for bound in (bound for bound in bounds if excess(errors, bound) > 0):
                estimate = estimate_event(path.samples, event_for(bound))
                found.append(
                    Passed(
                        bound, i, path.h if math.isnan(estimate) else estimate, errors, bracket=(before, path.samples)
                    )
                )
        if look and not found and bounds:
            with suppress(KernelError):  # The next round then meets it.
                path = follower.look(path, math.inf)
        return path, found

    def locate(entry: Passed) -> Passed:
        if entry.bracket is None:
            return entry
        follower = make_follower(work, method, modes[entry.mode])  # The bracket's encounters have been heeded.
        try:
            step, path = locate_event(follower, *entry.bracket, event_for(entry.bound), PRECISION)
        except Lost as lost:
            return _lost_at(lost, entry.bound, entry.mode)
        return Passed(entry.bound, entry.mode, step, path.samples[-1].measured)

    progress.info("%s: following the modes up to h = %.3g s", method.name, horizon)
    swinging, passed = [i for i, mode in enumerate(modes) if mode.swings], dict(sweep.passed)
    jobs = [(i, sweep.paths.get(i), sweep.criteria, list(passed), horizon, onward) for i in swinging]
    outcomes = work.ranks.map(f"sweep {method.key()}", advance, jobs)
    found = [entry for _, own in outcomes for entry in own]
    rivals = [a for a in found if all(_may_precede(a, b) for b in found if b.bound == a.bound)]
    for entry in sorted(work.ranks.map(f"locate {method.key()}", locate, rivals), key=lambda entry: entry.step):
        passed.setdefault(entry.bound, entry)
    paths = {i: path for i, (path, _) in zip(swinging, outcomes, strict=True)}
    there = [i for i in swinging if paths[i].h == horizon]
    check_distinct(method, [modes[i] for i in there], [paths[i].samples[-1].measured for i in there])
    return Sweep(sweep.criteria, horizon, paths, passed)


def _may_precede(a: Passed, b: Passed) -> bool:
    """Only a crossing that may be the first of its bound is worth locating."""
    return a.step < _RIVAL * b.step and (a.bracket is None or a.bracket[0].h <= b.errors.step)


def _lost_at(lost: Lost, bound: Bound, mode: int) -> Passed:
    """How far a lost mode came is a lower bound on the step. That is no answer if it is 0."""
    if not lost.path.h:
        raise lost
    return Passed(bound, mode, lost.path.h, lost.path.samples[-1].measured, lost=True)
