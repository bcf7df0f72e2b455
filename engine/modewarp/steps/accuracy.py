"""The largest step: the first h, coming from 0, at which an error of any chosen mode passes its bound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from modewarp_kernels.errors import KernelError

from ..methods import LinearMethod, Method, as_method
from ..methods.base import method_entry
from ..modal.critical import Modes, Participant
from ..model.workspace import Workspace, progress, workspace
from ..output import wording
from ..output.document import Document, enter, point
from ..output.result import Result
from ..validation import positive
from .distortion import meeting_warnings
from .tracking import following, sweep
from .tracking.following import Course, Sample, Track
from .tracking.resonance import REACH
from .tracking.sweep import Bound, Crossing

DEFAULT_BOUND = 5.0
# All modes advance together from horizon to horizon, so none is followed far past the limit. The first is this part
# of the Nyquist step, and each is at least so many times the last.
_FIRST_HORIZON, _LEAST_GROWTH = REACH**-5, 1.5
# The estimate of a crossing is good to well within this factor.
_RIVAL = 1.15


@dataclass(frozen=True)
class Criterion:
    """Bounds on eps_s and |eps_p| in percent, and on the change of the damping ratio in points."""

    eps_s: float | None = None
    eps_p: float | None = None
    eps_damping: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.bounds or [("eps_s", DEFAULT_BOUND), ("eps_p", DEFAULT_BOUND)]:
            object.__setattr__(self, name, positive(value, f"the bound on {name}", "5"))

    @property
    def bounds(self) -> list[Bound]:
        return [(name, value) for name, value in vars(self).items() if value is not None]


@dataclass(frozen=True)
class Cause:
    """Which error of which mode (counted from 0) passes its bound, and for eps_p at which state.

    If the mode was `lost` before that, the step is as far as it could be followed, and so only a lower bound.
    """

    criterion: str
    mode: int
    eigenvalue: complex
    state: Participant | None
    lost: bool = False


@dataclass(frozen=True, eq=False)
class Limit(Result):
    """`step` is inf, and `limited_by` None, if no bound is passed below the Nyquist step."""

    method: Method
    eps_s: float | None
    eps_p: float | None
    eps_damping: float | None
    step: float
    limited_by: Cause | None
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)

    @property
    def criterion(self) -> Criterion:
        return Criterion(self.eps_s, self.eps_p, self.eps_damping)

    @property
    def reason(self) -> str:
        """What happens above the step, as a clause."""
        cause = self.limited_by
        if cause is None:
            return "no bound is passed"
        mode = f"mode {cause.mode + 1} ({self.modes[cause.mode].frequency_hz:.3g} Hz)"
        bound = getattr(self, cause.criterion)
        if cause.lost:
            return f"{mode} cannot be followed"
        if cause.state:
            return (
                f"the share of {self.modes.model.label(cause.state.index)} in {mode} changes by more than {bound:g} %"
            )
        if cause.criterion == "eps_s":
            return f"{mode} moves by more than {bound:g} %"
        return f"the damping ratio of {mode} is off by more than {bound:g} point{'s' * (bound != 1)}"

    def add_to(self, document: Document) -> None:
        enter(document, "limits", method_entry(self.method), _entry(self))


def max_step(
    modes: Modes,
    method: Method | str,
    eps_s: float | None = None,
    eps_p: float | None = None,
    *,
    eps_damping: float | None = None,
) -> Limit:
    """The largest accurate step. With no bound given, eps_s and eps_p are 5. See also `stable_step`."""
    criterion = Criterion(eps_s, eps_p, eps_damping)
    with workspace(modes.model, modes.setup) as work:
        ((limit,),), _ = limits(work, modes, [as_method(method)], [criterion])
    modes.setup.warn(limit.warnings)
    return limit


# For each bound: the step, the mode, a sample there, and whether the mode was lost rather than past the bound.
Found = dict[Bound, tuple[float, int, Sample, bool]]


def limits(
    work: Workspace, modes: Modes, methods: Sequence[Method], criteria: Sequence[Criterion]
) -> tuple[list[list[Limit]], list[list[Track]]]:
    """The limits [method][criterion], and the samples that led to them [method][mode]."""

    def of(method: Method) -> tuple[list[Limit], list[Track]]:
        form = method.closed_form(work.model)
        found, tracks = _closed(form, modes, criteria) if form else _swept(work, modes, method, criteria)
        return [_limit(modes, method, criterion, found, tracks) for criterion in criteria], tracks

    results = work.ranks.side_by_side(*(partial(of, method) for method in methods))
    return [row for row, _ in results], [tracks for _, tracks in results]


def _limit(modes: Modes, method: Method, criterion: Criterion, found: Found, tracks: Sequence[Track]) -> Limit:
    step, cause = math.inf, None
    for bound in criterion.bounds:
        if bound in found and found[bound][0] < step:
            step, i, sample, lost = found[bound]
            state = modes[i].participation[int(abs(sample.eps_p).argmax())]
            cause = Cause(bound[0], i, modes[i].eigenvalue, state if bound[0] == "eps_p" and not lost else None, lost)
    warnings = (*method.warnings_on(modes.model), *meeting_warnings(method, modes, tracks, step))
    if cause and cause.lost:
        warnings += (
            f"Under {method.name}, mode {cause.mode + 1} cannot be followed past h = {wording.duration(step)}. "
            "Where that is given as the largest accurate step, it is a lower bound.",
        )
    return Limit(method, criterion.eps_s, criterion.eps_p, criterion.eps_damping, step, cause, warnings, modes)


def _open(criteria: Sequence[Criterion], found: Found) -> list[Bound]:
    """The bounds of the criteria that nothing has limited yet."""
    undecided = (criterion for criterion in criteria if not any(bound in found for bound in criterion.bounds))
    return list(dict.fromkeys(bound for criterion in undecided for bound in criterion.bounds))


def _closed(method: LinearMethod, modes: Modes, criteria: Sequence[Criterion]) -> tuple[Found, list[Track]]:
    found: Found = {}
    for bound in _open(criteria, found):
        crossings = [
            (sweep.closed_crossing(method, mode, bound, modes.nyquist_step), i) for i, mode in enumerate(modes)
        ]
        passed = [(sample.step, i, sample, False) for sample, i in crossings if sample]
        if passed:
            found[bound] = min(passed, key=lambda entry: entry[0])
    end = min(2 * max((step for step, *_ in found.values()), default=math.inf), modes.nyquist_step)
    steps = end * np.geomspace(1 / 256, 1, 25)
    return found, [Track((), (following.unchanged(m), *following.closed_samples(method, m, steps))) for m in modes]


def _swept(work: Workspace, modes: Modes, method: Method, criteria: Sequence[Criterion]) -> tuple[Found, list[Track]]:
    """Each mode is a task."""
    found: Found = {}
    tracks = [Track((), (following.unchanged(mode),)) for mode in modes]

    def advance(job: tuple[int, Track, list[Bound], float, bool]) -> tuple[Track, tuple[Crossing, ...]]:
        i, track, bounds, horizon, onward = job
        course = Course(work, method, modes[i])
        return sweep.sweep(course, track if track.step else course.start(), bounds, horizon, onward)

    def locate(job: tuple[int, Crossing]) -> tuple[float, Sample, bool]:
        i, crossing = job
        try:
            return *sweep.located(Course(work, method, modes[i]), crossing), False
        except KernelError:
            if crossing.before.step == 0:
                raise
            return crossing.before.step, crossing.before.samples[-1], True

    def lower(bound: Bound, i: int, step: float, sample: Sample, lost: bool) -> None:
        if bound not in found or step < found[bound][0]:
            found[bound] = (step, i, sample, lost)

    horizon = 0.0
    while tracks and horizon < modes.nyquist_step and (bounds := _open(criteria, found)):
        horizon, onward = _next_horizon(horizon, tracks, bounds, modes.nyquist_step)
        if _open(criteria[-1:], found):
            following.kept(work, method)[:] = tracks
        progress.info("%s: following the modes up to h = %.3g s", method.name, horizon)
        jobs = [(i, track, bounds, horizon, onward) for i, track in enumerate(tracks)]
        outcomes = work.ranks.map(f"sweep {method.key()}", advance, jobs)
        tracks = [track for track, _ in outcomes]
        crossings = [(i, crossing) for i, (_, passed) in enumerate(outcomes) for crossing in passed]
        rivals = [
            (i, crossing)
            for i, crossing in crossings
            if all(
                crossing.estimate < _RIVAL * other.estimate and crossing.before.step < other.after.step
                for _, other in crossings
                if other.bound == crossing.bound
            )
        ]
        for (i, crossing), place in zip(rivals, work.ranks.map(f"locate {method.key()}", locate, rivals), strict=True):
            lower(crossing.bound, i, *place)
        for i, track in enumerate(tracks):
            for bound in bounds if track.lost else ():
                lower(bound, i, track.step, track.samples[-1], True)
        for bound in (bound for bound in bounds if bound[0] == "eps_p" and bound[1] < 100 * sweep.THOROUGH):
            following.calm(work)[method.key()] = found[bound][0] if bound in found else horizon
        del jobs, outcomes, crossings, rivals  # They hold vectors of steps that are past.
        there = [i for i, track in enumerate(tracks) if track.step == horizon]
        following.check_distinct(method, [modes[i] for i in there], [tracks[i].samples[-1] for i in there])
    for i, track in enumerate(tracks):
        samples = [*track.samples, *(sample for _, j, sample, lost in found.values() if j == i and not lost)]
        tracks[i] = Track((), tuple(sorted(samples, key=lambda sample: sample.step)), track.meetings)
    return found, tracks


def _next_horizon(last: float, tracks: Sequence[Track], bounds: Sequence[Bound], end: float) -> tuple[float, bool]:
    """Just beyond where the next bound is passed if the errors grow in proportion to h; and whether one is left."""
    if not last:
        return _FIRST_HORIZON * end, True
    used = [max(1 + sweep.excess(track.samples[-1], bound) / bound[1] for track in tracks) for bound in bounds]
    growth = min(max(_RIVAL / max(*used, 1e-9), _LEAST_GROWTH), REACH)
    return (end, False) if growth * last > (1 - sweep.PRECISION) * end else (growth * last, growth * min(used) < 1)


def bounds_entry(limit: Limit) -> Document:
    return {"eps_s": limit.eps_s, "eps_p": limit.eps_p, "eps_damping": limit.eps_damping}


def _entry(limit: Limit) -> Document:
    cause = limit.limited_by
    return {
        **bounds_entry(limit),
        "max_step": limit.step,
        "limited_by": cause
        and {
            "criterion": cause.criterion,
            "mode": cause.mode,
            "lost": cause.lost,
            **point(cause.eigenvalue),
            "state": cause.state and {"index": cause.state.index, "name": cause.state.name},
        },
    }
