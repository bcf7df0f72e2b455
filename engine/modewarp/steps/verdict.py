"""Whether one step of one method is safe."""

from dataclasses import dataclass, field, replace

from modewarp_kernels.errors import KernelError

from ..methods import Method, as_method
from ..methods.base import method_entry
from ..modal.critical import Modes
from ..modal.selection import GROWTH
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document, enter
from ..output.result import Result
from ..validation import step_size
from .accuracy import Criterion, extend_limit
from .caveats import tell_damping, tell_growth, tell_instability, tell_own_integrator, tell_unchecked
from .distortion import Deformation, deformations
from .recommendation import Recommendation, recommend
from .stability import stable_step_in


@dataclass(frozen=True, eq=False)
class Check(Result):
    """`reasons` say why the step is not safe. `deformation` is None if an unsafe step loses the modes.

    `notes` tell what a run would show all the same: that the grid itself is unstable, how fast an undamped mode
    grows, and damping that is off by more than a fifth of itself. `damping_step` would keep that damping. They also
    say if no chosen mode swings, so that any step counts as accurate.
    """

    method: Method
    step: float
    reasons: tuple[str, ...]
    recommended: Recommendation
    deformation: Deformation | None
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    notes: tuple[str, ...] = ()
    damping_step: float | None = None

    @property
    def doubts(self) -> tuple[str, ...]:
        """A safe step is safe for the model. These say why that may not be the user's grid."""
        return self.recommended.doubts

    @property
    def safe(self) -> bool:
        return not self.reasons

    def __bool__(self) -> bool:
        return self.safe

    def brief(self) -> "Check":
        """The same verdict, whose document has the accurate step only if it is known. That saves finding it."""
        return replace(
            self, recommended=replace(self.recommended, known_limit=self.recommended.known_limit.drop_paths())
        )

    def add_to(self, document: Document) -> None:
        self.recommended.add_to(document)
        if self.deformation:
            self.deformation.add_to(document)
        keys = ("step", "safe", "reasons", "doubts", "notes", "damping_step")
        enter(document, "checks", method_entry(self.method), {key: getattr(self, key) for key in keys})


def check(
    modes: Modes,
    method: Method | str,
    step: float,
    eps_s: float | None = None,
    eps_p: float | None = None,
    *,
    eps_damping: float | None = None,
) -> Check:
    """A step is safe if it is accurate and stable, aliases no chosen mode, and hides no unstable one."""
    criterion, step = Criterion(eps_s, eps_p, eps_damping), step_size(step)
    with workspace(modes.model, modes.setup) as work:
        recommended = recommend(work, modes, as_method(method), [criterion], whole=False)[0]
        result = checked(work, recommended, step)
    modes.setup.warn(result.warnings)
    return result


def checked(work: Workspace, recommended: Recommendation, h: float) -> Check:
    modes, method, limit = recommended.modes, recommended.method, recommended.known_limit
    stable = stable_step_in(work, modes, method, confirm=None if h == recommended.step else h)
    if (stable.step, stable.masking_step) != (recommended.stable.step, recommended.stable.masking_step):
        recommended = recommend(work, modes, method, [limit.criterion], whole=False)[0]
    limit = extend_limit(work, limit, h)
    recommended = replace(recommended, known_limit=limit)
    reasons, notes = [], [*tell_instability(modes), *tell_unchecked(modes)]
    if h >= stable.step:
        where = f"above {wording.duration(stable.step)}" if stable.step else "at any step"
        reasons.append(f"It is not stable: {where}, {stable.reason}.")
        notes[:0] = tell_own_integrator(stable)
    if h >= stable.masking_step:
        reasons.append(f"It masks: above {wording.duration(stable.masking_step)}, {stable.masking_reason}.")
    if h > limit.step:
        reasons.append(f"It is not accurate: above {wording.duration(limit.step)}, {limit.reason}.")
    if h > modes.nyquist_step:
        reasons.append(f"It aliases the fastest of the chosen modes above {wording.duration(modes.nyquist_step)}.")
    try:
        there = (h == recommended.step and recommended.deformation) or deformations(
            work, modes, [(method, h)], limit.shapes_kept_up_to
        )[0]
    except KernelError as error:
        if not reasons:
            raise
        warnings = (*recommended.doubts, *limit.warnings, f"The modes could not be followed up to this step: {error}.")
        return Check(method, h, tuple(reasons), recommended, None, warnings, modes, tuple(notes))
    others = [s for s in there.hidden if not stable.masked or s != stable.masked.eigenvalue]
    reasons += [f"It makes the unstable mode {wording.eigenvalue(s)} look stable." for s in others]
    for s in there.exposed:
        if s.real < -GROWTH:
            reasons.append(f"It makes the stable mode {wording.eigenvalue(s)} look unstable.")
        elif h < stable.step:  # Else the first reason has it.
            reasons.append(f"It makes the undamped mode {s.imag:.5g}j grow.")
    damping, damping_step = tell_damping(work, there)
    notes += [*tell_growth(work, there, stable), *damping]
    warnings = tuple(dict.fromkeys((*recommended.doubts, *limit.warnings, *stable.warnings, *there.warnings)))
    return Check(method, h, tuple(reasons), recommended, there, warnings, modes, tuple(notes), damping_step)
