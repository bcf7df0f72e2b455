"""The step to use: the least of the accurate, stable, masking and Nyquist steps, and what binds it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from modewarp_kernels.errors import KernelError

from ..errors import InputError
from ..methods import DEFAULT_METHODS, Method, as_method
from ..methods.base import method_entry
from ..modal.critical import Modes
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document, enter
from ..output.result import Result
from .accuracy import Criterion, Limit, bounds_entry, extend_limit, find_limits
from .caveats import tell_own_integrator
from .distortion import Deformation, deformation_entry, deformations
from .failure import Failure, attempt
from .method_doubts import find_doubts
from .stability import StableStep, confirmed, stable_step_in
from .stability.onset import MARGIN
from .tracking.curves import Curve
from .tracking.sweep import PRECISION

_DIGITS = 3


@dataclass(frozen=True, eq=False)
class Recommendation(Result):
    """`step` is the least of the `limit`, the `stable` and masking steps and the Nyquist step, rounded down.

    `bound_by` says which: "accuracy", "stability", "masking" or "nyquist". It is None, and `step` inf, for none.
    `step` is 0 for a method that blows up at any step. `deformation` is that at `step`.

    The step needs the limit only as far as the stable step, which is the `known_limit`. The rest is found when `limit`
    is first read, by that rank alone.
    """

    method: Method
    step: float
    bound_by: str | None
    known_limit: Limit
    stable: StableStep
    deformation: Deformation | None
    modes: Modes = field(repr=False)
    doubts: tuple[str, ...] = ()
    """Why the model may not be the user's grid, or the method not be run on it as written. Worst first."""

    @cached_property
    def limit(self) -> Limit:
        if not self.known_limit.can_extend:
            return self.known_limit
        with workspace(self.modes.model, self.modes.setup.alone()) as work:
            return extend_limit(work, self.known_limit)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings_with(self.limit)

    @property
    def step_warnings(self) -> tuple[str, ...]:
        """Those that bear on the step. Unlike all `warnings`, they do not need the whole limit."""
        return self._warnings_with(self.known_limit)

    def _warnings_with(self, limit: Limit) -> tuple[str, ...]:
        there = self.deformation.warnings if self.deformation else ()
        return tuple(dict.fromkeys((*self.doubts, *limit.warnings, *self.stable.warnings, *there)))

    @property
    def step_without_masking(self) -> float:
        """The step that would hold if an unstable mode were allowed to look stable."""
        return _least(self.known_limit, self.stable.step, math.inf)[0]

    @property
    def network_solves_per_second(self) -> float:
        return self.method.network_solves / self.step if self.step else math.inf

    @property
    def implicit_solves_per_second(self) -> float:
        return self.method.implicit_solves / self.step if self.step else math.inf

    @property
    def sentence(self) -> str:
        use = f"With {wording.plain(self.method.name)}, use a step of at most {wording.duration(self.step)}"
        if self.step == 0:
            reason = self.stable.masking_reason if self.bound_by == "masking" else self.stable.reason
            return f"With {wording.plain(self.method.name)}, no step is safe: at any step, {reason}."
        if self.bound_by == "masking":
            other = self.step_without_masking
            rest = f"the step would be {wording.duration(other)}" if other < math.inf else "any step would do"
            return f"{use}: masking binds, since above it {self.stable.masking_reason}. But for that, {rest}."
        if self.bound_by == "stability" and not self.stable.limited_by:
            return f"{use}: it is stable up to there, and longer steps were not searched."
        if self.bound_by == "stability":
            binds = f"{use}: stability binds, since above it {self.stable.reason}."
            return " ".join([binds, *tell_own_integrator(self.stable)])
        if self.bound_by == "accuracy":
            return f"{use}: accuracy binds, since above it {self.known_limit.reason}."
        if self.bound_by == "nyquist":
            return f"{use}: no bound is passed, but a longer step aliases the fastest of the chosen modes."
        return f"With {wording.plain(self.method.name)}, any step is stable, and no mode is there to deform."

    def add_to(self, document: Document) -> None:
        self.limit.add_to(document)
        self.stable.add_to(document)
        enter(document, "recommended", method_entry(self.method), _recommended(self))


@dataclass(frozen=True)
class Advice:
    """`limits` is [method][criterion], and `curves` [method][mode]. The methods among the `failures` are left out."""

    limits: list[list[Limit]]
    curves: list[list[Curve]]
    recommended: list[Recommendation]
    failures: list[Failure]


def recommended_step(
    modes: Modes,
    method: Method | str,
    eps_s: float | None = None,
    eps_p: float | None = None,
    *,
    eps_damping: float | None = None,
) -> Recommendation:
    """The step that is both accurate and stable. With no bound given, eps_s and eps_p are 5."""
    criterion = Criterion(eps_s, eps_p, eps_damping)
    with workspace(modes.model, modes.setup) as work:
        result = recommend(work, modes, as_method(method), [criterion], whole=False)[0]
    modes.setup.warn(result.step_warnings)
    return result


def method_list(methods: Iterable[Method | str] | Method | str | None) -> list[Method]:
    """The methods, each once. Results are looked up by name, so two different ones cannot share one."""
    if isinstance(methods, Method | str):
        methods = [methods]
    unique = list(dict.fromkeys(map(as_method, DEFAULT_METHODS if methods is None else methods)))
    names = [method.name for method in unique]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two different methods are named {name!r}; give one another name")
    return unique


def advise(
    work: Workspace, modes: Modes, methods: Sequence[Method], criteria: Sequence[Criterion], whole: bool = True
) -> Advice:
    """`recommend` for each method. One that fails does not lose the others."""
    jobs = (partial(attempt, modes, m, "step", partial(recommend, work, modes, m, criteria, whole)) for m in methods)
    outcomes = work.ranks.side_by_side(*jobs)
    recommended, table, curves = ([o[i] for o in outcomes if not isinstance(o, Failure)] for i in range(3))
    return Advice(table, curves, recommended, [o for o in outcomes if isinstance(o, Failure)])


def recommend(
    work: Workspace, modes: Modes, method: Method, criteria: Sequence[Criterion], whole: bool = True
) -> tuple[Recommendation, list[Limit], list[Curve]]:
    """The step to use under the last criterion, the limits under all of them, and the errors that led to those.

    Unless the `whole` limits are wanted, no mode is followed beyond the stable step.
    """
    up_to = math.inf if whole else stable_step_in(work, modes, method).step
    ((row,), (curve,)), stable = work.ranks.side_by_side(
        partial(find_limits, work, modes, [method], criteria, up_to), partial(stable_step_in, work, modes, method)
    )
    limit, known, doubts = row[-1], modes.stable_steps, find_doubts(work, method)
    while True:
        step, bound_by = _least(limit, min(stable.step, stable.searched_up_to), stable.masking_step)
        if step in (0, math.inf):
            return Recommendation(method, step, bound_by, limit, stable, None, modes, doubts), row, curve
        # The step nearly always stands, so the deformation there need not wait for that.
        known[method.key()], shown = work.ranks.side_by_side(
            partial(confirmed, work, modes, method, step),
            partial(
                attempt,
                modes,
                method,
                "deformation",
                partial(deformations, work, modes, [(method, step)], limit.shapes_kept_up_to),
            ),
        )
        stable = stable_step_in(work, modes, method)
        if step < min(stable.step, stable.masking_step):
            break
    if isinstance(shown, Failure):
        raise KernelError(shown.reason)
    (there,) = shown
    for s in (*there.hidden, *there.exposed):  # `check` would refuse the step.
        raise KernelError(f"two calculations disagree on whether {wording.eigenvalue(s)} grows at h = {step:g} s")
    return Recommendation(method, step, bound_by, limit, stable, there, modes, doubts), row, curve


def step_to_use(work: Workspace, modes: Modes, method: Method, criterion: Criterion) -> Recommendation:
    """`recommend` at the least cost, for one of many cases. Read its `step_warnings`, and not its `warnings`.

    Under a closed form the step does not rest on the deformation there. That is left out, and with it any ringing.
    """
    if not method.closed_form(work.model):
        return recommend(work, modes, method, [criterion], whole=False)[0]
    stable = stable_step_in(work, modes, method)
    ((limit,),), _ = find_limits(work, modes, [method], [criterion], stable.step)
    step, bound_by = _least(limit, stable.step, stable.masking_step)
    return Recommendation(method, step, bound_by, limit, stable, None, modes, find_doubts(work, method))


def _least(limit: Limit, stable: float, masking: float) -> tuple[float, str | None]:
    """Each is taken below its own uncertainty, so that another run, as for `check`, cannot come out lower."""
    steps = {
        "accuracy": limit.step * (1 - 2 * PRECISION),
        "nyquist": limit.modes.nyquist_step,
        "stability": stable * (1 - MARGIN),
        "masking": masking * (1 - MARGIN),
    }
    least = min(steps, key=steps.__getitem__)
    return (wording.rounded_down(steps[least], _DIGITS), least) if steps[least] < math.inf else (math.inf, None)


def _recommended(result: Recommendation) -> Document:
    there = result.deformation
    return {
        "step": result.step,
        "bound_by": result.bound_by,
        "sentence": result.sentence,
        **bounds_entry(result.limit),
        "max_step": result.limit.step,
        "stable_step": result.stable.step,
        "masking_step": result.stable.masking_step,
        "step_without_masking": result.step_without_masking,
        "network_solves_per_second": result.network_solves_per_second,
        "implicit_solves_per_second": result.implicit_solves_per_second,
        "deformation": there and {"method": result.method.name, **deformation_entry(there)},
    }
