"""The stable step, at which an eigenvalue of G starts to grow, and the masking step, at which one stops."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from modewarp_kernels.errors import KernelError

from ...methods import Method, as_method
from ...methods.base import method_entry
from ...modal.critical import Mode, Modes, state_entry
from ...modal.selection import GROWTH
from ...model.workspace import Workspace, progress, workspace
from ...output import wording
from ...output.document import Document, enter, point
from ...output.result import Result
from . import commuting
from .any_scheme import SchemeStability
from .onset import NEAR, Blowup, Onsets


@dataclass(frozen=True, eq=False)
class StableStep(Result):
    """`step` is inf, and `limited_by` None, for a method that does not blow up on this model.

    For a scheme with no closed form, that is known only as far as `searched_up_to`. At `masking_step`, the unstable
    mode `masked` stops growing. They are inf and None if no mode does below `step`.
    """

    method: Method
    step: float
    limited_by: Blowup | None
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    masking_step: float = math.inf
    masked: Mode | None = field(default=None, repr=False)
    searched_up_to: float = math.inf

    @property
    def reason(self) -> str:
        """What happens above the step, as a clause."""
        blowup, label = self.limited_by, self.modes.model.label
        if blowup is None:
            return "nothing blows up"
        if blowup.stalled:
            state = f"{label(blowup.stalled[0])} (rate {-blowup.eigenvalue.real:.4g}/s)"
            return f"the fast state {state} overshoots in the corrector, and the run drifts away"
        state = label(blowup.states[0].index)
        if not blowup.of_model:
            return f"a simulated mode ({state}) leaves the unit circle at z = {wording.eigenvalue(blowup.z, 4)}"
        if blowup.undamped:
            return f"the undamped mode {blowup.eigenvalue.imag:.4g}j ({state}) grows"
        which = f"{wording.eigenvalue(blowup.eigenvalue, 4)} ({state})"
        if blowup.eigenvalue.real > GROWTH:
            return f"the method itself makes the unstable eigenvalue {which} grow"
        if blowup.cause == "fast":
            return f"the fast eigenvalue {which} blows up"
        return f"the eigenvalue {which} is pushed over the axis and grows"

    @property
    def masking_reason(self) -> str:
        """What happens above the masking step, as a clause."""
        if self.masked is None:
            return "no unstable mode is masked"
        state = self.modes.model.label(self.masked.participation[0].index)
        which = f"{wording.eigenvalue(self.masked.eigenvalue, 4)} ({state})"
        return f"the method makes the unstable mode {which} look stable"

    def add_to(self, document: Document) -> None:
        enter(document, "stability", method_entry(self.method), _stable(self))


def stable_step(modes: Modes, method: Method | str) -> StableStep:
    """The step above which a simulation blows up. Every eigenvalue counts, not only the chosen modes."""
    with workspace(modes.model, modes.setup) as work:
        result = stable_step_in(work, modes, as_method(method))
    modes.setup.warn(result.warnings)
    return result


def stable_step_in(work: Workspace, modes: Modes, method: Method, confirm: float | None = None) -> StableStep:
    """With a step to `confirm`, the result is lowered if that step lies in a window that the search had missed."""
    known, key, form = modes.stable_steps, method.key(), method.closed_form(work.model)
    if key not in known:
        progress.info("stable step of %s", method.name)
        with _naming(method):
            known[key] = commuting.onsets(work, modes, form) if form else SchemeStability(work, modes, method).onsets()
    if confirm:
        known[key] = confirmed(work, modes, method, confirm)
    found: Onsets = known[key]
    warnings = method.warnings_in(work)
    if found.blind_from < (1 - NEAR) * min(found.step, found.searched_up_to):
        warnings += (
            f"Under {method.name}, rounding hides some eigenvalues above h = {wording.duration(found.blind_from)}. "
            "Longer steps were only sampled, and growth in a narrow range of them cannot be ruled out.",
        )
    return StableStep(
        method, found.step, found.blowup, warnings, modes, found.masking_step, found.masked, found.searched_up_to
    )


def confirmed(work: Workspace, modes: Modes, method: Method, h: float) -> Onsets:
    """The method's known onsets, lowered if a search at the step h finds growth. Nothing is stored."""
    found: Onsets = modes.stable_steps[method.key()]
    # Just below the stable step was searched already, and no window fits in there except before a standstill.
    near = 0 if found.blowup and found.blowup.stalled else NEAR / 3
    if h >= (1 - near) * found.step or method.closed_form(work.model):
        return found
    with _naming(method):
        return SchemeStability(work, modes, method).confirmed(found, h)


@contextmanager
def _naming(method: Method) -> Iterator[None]:
    try:
        yield
    except KernelError as error:
        raise KernelError(f"the stable step of {method.name} could not be found: {error}") from error


def _stable(stable: StableStep) -> Document:
    blowup, masked = stable.limited_by, stable.masked
    return {
        "stable_step": stable.step,
        "limited_by": blowup
        and {
            "cause": blowup.cause,
            **point(blowup.eigenvalue),
            "of_model": blowup.of_model,
            "z": point(blowup.z),
            "stalled": blowup.stalled and dict(zip(("index", "name"), blowup.stalled, strict=True)),
            "states": [state_entry(state) for state in blowup.states],
        },
        "searched_up_to": stable.searched_up_to,
        "masking_step": stable.masking_step,
        "masked": masked and {**point(masked.eigenvalue), "states": list(map(state_entry, masked.participation))},
    }
