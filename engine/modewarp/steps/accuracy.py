"""The largest step: the first h, coming from 0, at which an error of any chosen mode passes its bound."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from ..methods import Method, as_method
from ..methods.base import method_entry
from ..modal.critical import Modes, Participant
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document, enter, point
from ..output.result import Result
from ..validation import positive
from .distortion import EXCHANGE, meeting_warnings
from .tracking.curves import Curve, list_curves
from .tracking.errors import Bound
from .tracking.sweep import Sweep, extend_sweep

DEFAULT_BOUND = 5.0


@dataclass(frozen=True)
class Criterion:
    """Bounds on eps_s and |eps_p| in percent, and on the change of the damping ratio in points.

    eps_s is how far an eigenvalue moves, relative to its size. eps_p is the relative change of a state's share in it.
    """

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

    `criterion` is the error's name, such as "eps_s". If the mode was `lost` before that, the step is as far as it
    could be followed, and so only a lower bound.
    """

    criterion: str
    mode: int
    eigenvalue: complex
    state: Participant | None
    lost: bool = False


@dataclass(frozen=True, eq=False)
class Limit(Result):
    """`step` is inf, and `limited_by` None, if no bound is passed below the Nyquist step.

    If the search was stopped at `searched_up_to`, inf means only that no bound is passed below that.
    """

    method: Method
    eps_s: float | None
    eps_p: float | None
    eps_damping: float | None
    step: float
    limited_by: Cause | None
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    searched_up_to: float = math.inf
    _sweep: Sweep | None = field(default=None, repr=False)

    @property
    def shapes_kept_up_to(self) -> float:
        """Below this step, it is known that no other eigenvalue exchanges its vectors with a mode that swings."""
        watched = self.eps_p is not None and self.eps_p < EXCHANGE[1]
        return min(self.step, self.searched_up_to, self.modes.nyquist_step) if watched else 0.0

    @property
    def can_extend(self) -> bool:
        return self._sweep is not None

    def drop_paths(self) -> "Limit":
        """This limit as far as it is known, without the paths that could extend it."""
        return replace(self, _sweep=None)

    @property
    def criterion(self) -> Criterion:
        return Criterion(self.eps_s, self.eps_p, self.eps_damping)

    @property
    def reason(self) -> str:
        """What happens above the step, as a clause."""
        cause = self.limited_by
        if cause is None:
            reach = f" up to {wording.duration(self.searched_up_to)}" if self.searched_up_to < math.inf else ""
            return f"no bound is passed{reach}"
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
        ((limit,),), _ = find_limits(work, modes, [as_method(method)], [criterion])
    modes.setup.warn(limit.warnings)
    return limit


def find_limits(
    work: Workspace, modes: Modes, methods: Sequence[Method], criteria: Sequence[Criterion], up_to: float = math.inf
) -> tuple[list[list[Limit]], list[list[Curve]]]:
    """The limits [method][criterion], and the errors that led to them [method][mode].

    The search stops at the step size `up_to`.
    """

    def sweep_method(method: Method) -> tuple[list[Limit], list[Curve]]:
        sweep = extend_sweep(work, modes, method, Sweep([criterion.bounds for criterion in criteria]), up_to)
        row = [_limit(work, modes, method, criterion, sweep) for criterion in criteria]
        return row, list_curves(work, modes, method, sweep)

    results = work.ranks.side_by_side(*(partial(sweep_method, method) for method in methods))
    return [row for row, _ in results], [curves for _, curves in results]


def extend_limit(work: Workspace, limit: Limit, up_to: float = math.inf) -> Limit:
    """The limit, searched at least up to this step. The modes' paths go on from where they were left."""
    if limit._sweep is None or up_to <= limit.searched_up_to:
        return limit
    sweep = extend_sweep(work, limit.modes, limit.method, limit._sweep, up_to)
    return _limit(work, limit.modes, limit.method, limit.criterion, sweep)


def _limit(work: Workspace, modes: Modes, method: Method, criterion: Criterion, sweep: Sweep) -> Limit:
    step, cause = math.inf, None
    if first := min((c for c in sweep.crossings if c.bound in criterion.bounds), key=lambda c: c.step, default=None):
        step, mode, name = first.step, modes[first.mode], first.bound[0]
        state = mode.participation[int(abs(first.errors.eps_p).argmax())]
        named = name == "eps_p" and not first.lost
        cause = Cause(name, first.mode, mode.eigenvalue, state if named else None, first.lost)
    samples = {i: path.samples for i, path in sweep.paths.items()}
    warnings = (*method.warnings_in(work), *meeting_warnings(method, modes, samples, min(step, sweep.reached)))
    if cause and cause.lost:
        warnings += (
            f"Under {method.name}, mode {cause.mode + 1} cannot be followed past h = {wording.duration(step)}. "
            "Where that is given as the largest accurate step, it is a lower bound.",
        )
    limit = Limit(method, criterion.eps_s, criterion.eps_p, criterion.eps_damping, step, cause, warnings, modes)
    if cause or sweep.reached >= modes.nyquist_step:
        return limit
    return replace(limit, searched_up_to=sweep.reached, _sweep=sweep)


def bounds_entry(limit: Limit) -> Document:
    return {"eps_s": limit.eps_s, "eps_p": limit.eps_p, "eps_damping": limit.eps_damping}


def _entry(limit: Limit) -> Document:
    cause = limit.limited_by
    return {
        **bounds_entry(limit),
        "max_step": limit.step,
        "searched_up_to": limit.searched_up_to,
        "limited_by": cause
        and {
            "criterion": cause.criterion,
            "mode": cause.mode,
            "lost": cause.lost,
            **point(cause.eigenvalue),
            "state": cause.state and {"index": cause.state.index, "name": cause.state.name},
        },
    }
