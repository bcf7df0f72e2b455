"""What limits a method's step, and what is gained by releasing held variables, or by sub-steps."""

import math
from dataclasses import dataclass, field

import numpy as np

from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.errors import KernelError

from ..errors import InputError, ModewarpError
from ..methods import Method, as_method
from ..methods.base import method_entry
from ..methods.simulators import WITHOUT_SUBSTEPS
from ..modal.critical import Modes
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document, enter, point
from ..output.result import Result
from ..validation import step_size
from .accuracy import Criterion
from .cure import NOTICEABLE, Cure, cure
from .distortion import deformations
from .interface_error import Blame, Term, blames, find_space
from .recommendation import Recommendation, recommend
from .retiming import Retiming
from .stand_ins import remove_stand_ins
from .time_constants import cure_by_time_constants, has_time_constants

# The leading variables are the fewest whose terms make up this part of all.
_LEADING = 0.8


@dataclass(frozen=True, eq=False)
class Trial:
    """The method run again with the `released` variables no longer held; None stands for all of them."""

    released: tuple[Term, ...] | None
    before: Recommendation = field(repr=False)
    after: Recommendation

    @property
    def gain(self) -> float:
        """The new recommended step over the old."""
        return 1.0 if self.after.step == self.before.step else self.after.step / self.before.step

    @property
    def sentence(self) -> str:
        if self.released is None:
            change = f"With nothing held ({self.after.method.name}, one network solve a stage)"
        else:
            names = ", ".join(self.before.modes.model.label(term.index) for term in self.released)
            change = f"With {names} no longer held"
        old, new = (wording.duration(r.step) for r in (self.before, self.after))
        if self.gain > NOTICEABLE:
            outcome = f"the step grows from {old} to {new}"
        elif self.gain < 1 / NOTICEABLE:
            outcome = f"nothing is gained: the step falls from {old} to {new}"
        else:
            outcome = f"nothing is gained: the step is {new}"
        accurate, stable = wording.up_to(self.after.limit.step), wording.up_to(self.after.stable.step)
        return f"{change}, {outcome} (accurate {accurate}, stable {stable})."


@dataclass(frozen=True, eq=False)
class Explanation(Result):
    """`held` ranks the held variables for each mode at `step`, and `shifts` are the modes' true shifts there.

    `culprit` is the ranking for the eigenvalue that binds, which need not be one of the chosen modes. Where a
    fast eigenvalue binds, for which first order says nothing, it is that for the mode that limits accuracy.
    All are empty if the method holds nothing. The states that blow up are in `recommended.stable`, and `cure`
    is the trial of sub-steps for them. `retiming` is the trial of other time constants.
    """

    method: Method
    recommended: Recommendation
    step: float
    held: tuple[Blame, ...]
    shifts: tuple[complex, ...]
    culprit: Blame | None
    trials: tuple[Trial, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    cure: Cure | None = None
    retiming: Retiming | None = None

    @property
    def doubts(self) -> tuple[str, ...]:
        return self.recommended.doubts

    def add_to(self, document: Document) -> None:
        self.recommended.add_to(document)
        enter(document, "explanations", method_entry(self.method), _explanation(self))
        if self.retiming:
            self.retiming.add_to(document)


def explain(
    modes: Modes,
    method: Method | str,
    eps_s: float | None = None,
    eps_p: float | None = None,
    *,
    eps_damping: float | None = None,
    step: float | None = None,
) -> Explanation:
    """Ranks what limits the step, and tests the advice. Terms are given at `step`, or the recommended one.

    If `step`, or else the simulator's own, blows up, the result's `retiming` has the time constants to change.
    """
    criterion = Criterion(eps_s, eps_p, eps_damping)
    step = None if step is None else step_size(step)
    with workspace(modes.model, modes.setup) as work:
        recommended = recommend(work, modes, as_method(method), [criterion])[0]
        result = explanation(work, recommended, step)
    modes.setup.warn(result.warnings)
    return result


def explanation(
    work: Workspace, recommended: Recommendation, step: float | None = None, trials: bool = True
) -> Explanation:
    modes, method = recommended.modes, recommended.method
    there = (
        recommended.deformation
        if step is None
        else deformations(work, modes, [(method, step)], recommended.limit.shapes_kept_up_to)[0]
    )
    warnings = list(dict.fromkeys((*recommended.warnings, *(there.warnings if there else ()))))
    h = there.step if there else math.inf
    remedies = _try_remedies(work, recommended, step or method.default_step, trials, warnings)
    if there is None or method.closed_form(work.model) or not method.held(work.model).any():
        return Explanation(method, recommended, h, (), (), None, (), tuple(warnings), modes, *remedies)
    pushed = _pushed_over(work, recommended)
    ranked = blames(work, method, h, [*(mode.space for mode in modes), *pushed])
    cause = recommended.limit.limited_by
    culprit = ranked[-1] if pushed else ranked[cause.mode if cause else 0] if ranked else None
    tried = []
    for released, other in _candidates(work, method, culprit, warnings) if trials else ():
        try:
            after = recommend(work, modes, other, [recommended.limit.criterion])[0]
            tried.append(Trial(released, recommended, after))
        except KernelError as error:
            warnings.append(f"A run of {other.name} with fewer variables held gave no answer: {error}.")
        work.release(keep=["model"])
    shifts = tuple(map(complex, there.eigenvalues - modes.eigenvalues))
    held = tuple(ranked[: len(modes)])
    return Explanation(method, recommended, h, held, shifts, culprit, tuple(tried), tuple(warnings), modes, *remedies)


def _try_remedies(
    work: Workspace, before: Recommendation, h: float | None, trials: bool, warnings: list[str]
) -> tuple[Cure | None, Retiming | None]:
    """Sub-steps and other time constants. Those that stand for 0 are named even where no trials are asked for."""
    stand_ins, substeps, retiming = remove_stand_ins(work, before), None, None
    try:
        retiming = cure_by_time_constants(work, before, h) if trials and h else None
    except (KernelError, ModewarpError) as error:
        warnings.append(f"A run with other time constants gave no answer: {error}.")
    planner = before.method.name in WITHOUT_SUBSTEPS and has_time_constants(work.given)
    try:
        substeps = cure(work, before) if trials and not (stand_ins or planner) else None
    except (KernelError, InputError) as error:  # No scheme is defined on states that share an equation.
        warnings.append(f"A run with sub-steps for the fast states gave no answer: {error}.")
    return substeps, retiming or stand_ins


def _pushed_over(work: Workspace, recommended: Recommendation) -> list[Eigenspace]:
    """The slow eigenvalue that the method pushes over the axis, if that is what binds."""
    blowup = recommended.stable.limited_by
    if recommended.bound_by != "stability" or blowup is None or blowup.cause != "damping" or not blowup.of_model:
        return []
    s = blowup.eigenvalue
    if abs(s) <= recommended.modes.selection.zero_tol:
        return []
    return [find_space(work, s)]


def _candidates(
    work: Workspace, method: Method, culprit: Blame | None, warnings: list[str]
) -> list[tuple[tuple[Term, ...] | None, Method]]:
    """The leading variables released, as far as their own equations give them; and then all of them."""
    terms = culprit.terms if culprit else ()
    leading = terms[: int(np.searchsorted(np.cumsum([term.part for term in terms]), _LEADING)) + 1]
    released: list[Term] = []
    candidates: list[tuple[tuple[Term, ...] | None, Method]] = []
    for term in leading:
        other = method.releasing(work.model, [t.index for t in (*released, term)])
        if other is None:
            warnings.append(f"{work.given.label(term.index)} stays held, since its own equation does not give it.")
        else:
            released.append(term)
            candidates = [(tuple(released), other)] if other.held(work.model).any() else []
    exact = method.releasing(work.model)
    return [*candidates, (None, exact)] if exact else candidates


def _blame(blame: Blame) -> Document:
    return {
        **point(blame.eigenvalue),
        "sum": point(blame.total),
        "variables": [{"index": t.index, "name": t.name, **point(t.shift), "part": t.part} for t in blame.terms],
    }


def _explanation(result: Explanation) -> Document:
    return {
        "step": result.step,
        "held": [{**_blame(b), "shift": point(s)} for b, s in zip(result.held, result.shifts, strict=True)],
        "culprit": result.culprit and _blame(result.culprit),
        "cure": result.cure and result.cure.entry(),
        "trials": [
            {
                "method": trial.after.method.name,
                "released": trial.released and [{"index": t.index, "name": t.name} for t in trial.released],
                "step": trial.after.step,
                "max_step": trial.after.limit.step,
                "stable_step": trial.after.stable.step,
                "gain": trial.gain,
                "sentence": trial.sentence,
            }
            for trial in result.trials
        ],
    }
