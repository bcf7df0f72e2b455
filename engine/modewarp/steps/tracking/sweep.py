"""Raises the step h for all chosen modes together, until each criterion has had one of its bounds passed.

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
from ...modal.critical import Mode, Modes
from ...model.workspace import Workspace, progress
from .bounds import Bound, event_for, excess, pass_in_closed_form, watch_bounds
from .following import REACH, Errors, check_distinct, make_follower, measure_errors, start_path

# Each criterion is decided by the first of its bounds to be passed.
Criteria = Sequence[Sequence[Bound]]

# The step at which a bound is passed is located to this fraction of itself.
PRECISION = 1e-5
# The first horizon is this fraction of the Nyquist step, and each is at least so many times the last.
_FIRST_HORIZON, _LEAST_GROWTH = REACH**-5, 1.5
# The estimate of a crossing is good to well within this factor.
_RIVAL = 1.15


@dataclass(frozen=True)
class Passed:
    """At this step, a mode (counted from 0) passes a bound and has these errors. Or else it is `lost` there."""

    step: float
    mode: int
    errors: Errors
    lost: bool = False


@storable
@dataclass(frozen=True)
class _Crossing:
    """A mode passes a bound between the last two `samples`, at about `estimate`. `before` ends at the first of them."""

    mode: int
    bound: Bound
    before: Path
    samples: tuple[Sample, ...]
    estimate: float


@dataclass(frozen=True)
class Sweep:
    """The paths of the modes that swing, by their number, up to the `horizon`; and the bounds passed below it.

    `resume` is the sweep at the last whole round, if this one was cut short.
    """

    criteria: Criteria
    horizon: float = 0.0
    paths: dict[int, Path] = field(default_factory=dict)
    passed: dict[Bound, Passed] = field(default_factory=dict)
    resume: "Sweep | None" = None

    @property
    def open_bounds(self) -> list[Bound]:
        return _open_bounds(self.criteria, self.passed)


def _open_bounds(criteria: Criteria, passed: Container[Bound]) -> list[Bound]:
    """The bounds of the criteria that nothing has limited yet."""
    undecided = (bounds for bounds in criteria if not any(bound in passed for bound in bounds))
    return list(dict.fromkeys(bound for bounds in undecided for bound in bounds))


def extend_sweep(work: Workspace, modes: Modes, method: Method, sweep: Sweep, up_to: float) -> Sweep:
    """The sweep up to this step or the Nyquist step, or to where no bound is open."""
    if not any(mode.swings for mode in modes):
        return replace(sweep, horizon=math.inf)
    sweep, up_to = sweep.resume or sweep, min(up_to, modes.nyquist_step)
    if form := method.closed_form(work.model):
        return _sweep_closed_form(form, modes, sweep, up_to) if up_to else sweep
    while sweep.open_bounds and sweep.horizon < up_to:
        horizon, onward = _next_horizon(sweep, modes.nyquist_step)
        if horizon > up_to:
            short = _run_round(work, modes, method, sweep, up_to, False)
            if short.passed.keys() == sweep.passed.keys():  # Else the whole round gives the limit, to the last digit.
                return replace(short, resume=sweep)
        sweep = _run_round(work, modes, method, sweep, horizon, onward)
    return sweep


def _sweep_closed_form(method: LinearMethod, modes: Modes, sweep: Sweep, up_to: float) -> Sweep:
    """It needs no paths, and begins at h = 0 each time."""
    passed = {}
    for bound in sweep.open_bounds:
        crossings = ((pass_in_closed_form(method, m, bound, up_to), i) for i, m in enumerate(modes) if m.swings)
        if found := [Passed(errors.step, i, errors) for errors, i in crossings if errors]:
            passed[bound] = min(found, key=lambda entry: entry.step)
    if passed and up_to < modes.nyquist_step:  # The whole grid gives the limit, to the last digit.
        return _sweep_closed_form(method, modes, sweep, modes.nyquist_step)
    return Sweep(sweep.criteria, up_to, passed=passed, resume=sweep)


def _next_horizon(sweep: Sweep, end: float) -> tuple[float, bool]:
    """Just beyond where the next bound is passed if the errors grow in proportion to h; and whether one is left."""
    if not sweep.horizon:
        return _FIRST_HORIZON * end, True
    last = [path.samples[-1].measured for path in sweep.paths.values()]
    used = [max(1 + excess(errors, bound) / bound[1] for errors in last) for bound in sweep.open_bounds]
    growth = min(max(_RIVAL / max(*used, PRECISION), _LEAST_GROWTH), REACH)
    horizon = growth * sweep.horizon
    return (end, False) if horizon > (1 - PRECISION) * end else (horizon, growth * min(used) < 1)


def _run_round(work: Workspace, modes: Modes, method: Method, sweep: Sweep, horizon: float, onward: bool) -> Sweep:
    bounds, passed = sweep.open_bounds, dict(sweep.passed)
    undecided = [own for own in sweep.criteria if not any(bound in passed for bound in own)]

    def advance(job: tuple[int, Path | None, Criteria, float, bool]) -> tuple[Path, list[_Crossing], bool]:
        return _advance_mode(work, method, modes[job[0]], *job)

    def locate(crossing: _Crossing) -> tuple[float, Errors, bool]:
        before, bound = crossing.before, crossing.bound
        follower = make_follower(work, method, modes[crossing.mode])  # The bracket's encounters have been heeded.
        try:
            step, path = locate_event(follower, before, crossing.samples, event_for(bound), PRECISION)
        except Lost:
            if not before.h:
                raise
            return before.h, before.samples[-1].measured, True
        return step, path.samples[-1].measured, False

    progress.info("%s: following the modes up to h = %.3g s", method.name, horizon)
    jobs = [(i, sweep.paths.get(i), undecided, horizon, onward) for i, mode in enumerate(modes) if mode.swings]
    outcomes = dict(zip((job[0] for job in jobs), work.ranks.map(f"sweep {method.key()}", advance, jobs), strict=True))
    crossings = [crossing for _, own, _ in outcomes.values() for crossing in own]
    rivals = [crossing for crossing in crossings if all(_may_precede(crossing, other) for other in crossings)]
    located = zip(rivals, work.ranks.map(f"locate {method.key()}", locate, rivals), strict=True)
    found = [(crossing.bound, Passed(step, crossing.mode, errors, lost)) for crossing, (step, errors, lost) in located]
    for i, (path, _, lost) in outcomes.items():
        found += [(bound, Passed(path.h, i, path.samples[-1].measured, True)) for bound in bounds if lost]
    for bound, entry in sorted(found, key=lambda pair: pair[1].step):
        passed.setdefault(bound, entry)
    paths = {i: path for i, (path, _, _) in outcomes.items()}
    there = [i for i, path in paths.items() if path.h == horizon]
    check_distinct(method, [modes[i] for i in there], [paths[i].samples[-1].measured for i in there])
    return Sweep(sweep.criteria, horizon, paths, passed)


def _may_precede(crossing: _Crossing, other: _Crossing) -> bool:
    """Only a crossing that may be the first of its bound is worth locating."""
    overlap = crossing.estimate < _RIVAL * other.estimate and crossing.before.h < other.samples[-1].h
    return overlap or crossing.bound != other.bound


def _advance_mode(
    work: Workspace,
    method: Method,
    mode: Mode,
    number: int,
    path: Path | None,
    criteria: Criteria,
    horizon: float,
    onward: bool,
) -> tuple[Path, list[_Crossing], bool]:
    """The path at the horizon, or where it has decided every criterion; its crossings; and whether it was lost before.

    If it is likely to go `onward` in another round, it looks ahead now, with the factors of its last step.
    """
    path, crossings = path or start_path(method.family(work), mode.space, measure_errors(mode)), []
    bounds = _open_bounds(criteria, ())
    try:
        while bounds and path.h < horizon:
            follower = watch_bounds(work, method, mode, bounds)
            before, path = follow_to_event(follower, path, horizon, [event_for(bound) for bound in bounds])
            for bound in (bound for bound in bounds if excess(path.samples[-1].measured, bound) > 0):
                estimate = min(path.h, estimate_event(path.samples, event_for(bound)))
                crossings.append(_Crossing(number, bound, before, path.samples, estimate))
            bounds = _open_bounds(criteria, [crossing.bound for crossing in crossings])
    except Lost as lost:
        if not lost.path.h:
            raise
        return lost.path, crossings, True
    if onward and bounds:
        with suppress(KernelError):  # The next round then meets it.
            path = watch_bounds(work, method, mode, bounds).look(path, math.inf)
    return path, crossings, False
