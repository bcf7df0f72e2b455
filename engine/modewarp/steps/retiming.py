"""A model with other time constants: its stable step, and how far its critical modes have moved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import KernelError
from modewarp_kernels.parallel.journal import storable

from ..errors import listing
from ..methods.base import method_entry
from ..methods.simulators import has_own_integrator
from ..modal.critical import Modes, damping_percent, find_modes
from ..model.dae import Model
from ..model.workspace import Setup, Workspace, workspace
from ..output import wording
from ..output.document import Document, enter, point
from ..output.reading import count
from ..output.result import Result
from .recommendation import Recommendation, recommend

_NAMED = 3


@storable
@dataclass(frozen=True)
class TimeConstant:
    """The parameter `name` goes from `value` to `new_value`, in seconds. `file` and `line` are its record's.

    In a model that has only matrices, it is the time constant of the state with this `name` and `index`.
    """

    name: str
    value: float
    new_value: float
    file: str | None = None
    line: int | None = None
    index: int | None = None


@storable
@dataclass(frozen=True)
class Rerun:
    """The changed model's step to use and `stable_step`, and what happens above that, as a clause.

    `eigenvalues` are those that the critical modes have become, with None for one that was itself too fast for the
    step. `unstable` counts its growing modes, and `newest` names the one that is farthest from those before.
    """

    step: float
    stable_step: float
    reason: str
    eigenvalues: tuple[complex | None, ...]
    unstable: int
    newest: str


@dataclass(frozen=True, eq=False)
class Retiming(Result):
    """The time constants to change, and the model `after` that.

    They were chosen to make the step `target` stable. With no target, they are so short that they stand for 0.
    """

    changes: tuple[TimeConstant, ...]
    target: float | None
    before: Recommendation = field(repr=False)
    after: Rerun
    warnings: tuple[str, ...] = ()

    @property
    def modes(self) -> Modes:
        return self.before.modes

    @property
    def moved(self) -> float:
        """The percent by which the critical modes have moved at most."""
        return max((moved for moved, _ in self._shifts().values()), default=0.0)

    @property
    def sentence(self) -> str:
        if self.target is None:
            return f"{self._stand_ins()} {self._moves()}".strip()
        zeroed = sum(change.new_value == 0 for change in self.changes)
        parts = ((len(self.changes) - zeroed, "raised"), (zeroed, "set to 0"))
        (number, what), *rest = (part for part in parts if part[0])
        done = f"{count(number, 'time constant')} {what}" + "".join(f" and {n:,} {what}" for n, what in rest)
        steps = f"goes from {wording.duration(self.before.stable.step)} to {wording.duration(self.after.stable_step)}"
        step = wording.duration(self.target, limit=False)
        outcome = (
            f"so {step} no longer blows up, and the step to use is {wording.duration(self.after.step)}"
            if self.after.stable_step > self.target
            else f"which is not enough for {step}: above it, {self.after.reason}"
        )
        method = wording.plain(self.before.method.name)
        return f"With {done}, the stable step of {method} {steps}, {outcome}. {self._moves()}".strip() + self._spared()

    def _spared(self) -> str:
        spared = sum(has_own_integrator(self.before.method, change.name) for change in self.changes)
        which = f"{spared:,} of the changes" if self.changes[1:] else "The change"
        where = (
            "that exciter with an integrator of its" if spared == 1 else "those exciters with an integrator of their"
        )
        return f" {which} may not be needed, since PSS/E advances {where} own." if spared else ""

    def _stand_ins(self) -> str:
        label = self.modes.model.label
        names = [f"{label(c.name if c.index is None else c.index)} ({c.value:.2g} s)" for c in self.changes[:_NAMED]]
        more = f" and {len(self.changes) - _NAMED} more states" * (len(self.changes) > _NAMED)
        s, them = ("s", "them") if self.changes[1:] else ("", "it")
        return (
            f"The time constant{s} of {', '.join(names)}{more} stand{'' if s else 's'} for 0. Remove {them}, and "
            f"{wording.plain(self.before.method.name)} is stable {wording.up_to(self.after.stable_step)}, "
            f"with a step to use of {wording.duration(self.after.step)}."
        )

    def _shifts(self) -> dict[int, tuple[float, float]]:
        """By a critical mode's position, the percent by which it has moved, and the points of damping gained."""
        return {
            i: (100 * abs(new / old - 1), damping_percent(new) - damping_percent(old))
            for i, (old, new) in enumerate(zip(self.modes.eigenvalues, self.after.eigenvalues, strict=True))
            if new is not None
        }

    def _moves(self) -> str:
        grown = self.after.unstable - len(self.modes.unstable)
        harm = f" But the changed model has {count(grown, 'more unstable mode')}: {self.after.newest}." * (grown > 0)
        slowed = [str(number) for number, s in enumerate(self.after.eigenvalues, 1) if s is None]
        text = f"The change slows critical mode{'s' * (len(slowed) > 1)} {listing(slowed)} on purpose. " * bool(slowed)
        if shifts := list(self._shifts().values()):
            moved, damping = abs(np.array(shifts)).max(axis=0)
            points = f"{damping:#.2g}" if damping < 9.95 else f"{damping:.0f}"
            size = f"at most {float(f'{moved:.2g}'):g} %, and their damping by {points} points"
            text += (
                f"The {'other' if slowed else 'critical'} modes move by {size if moved >= 1e-3 else 'under 0.001 %'}."
            )
        return text.strip() + harm

    def add_to(self, document: Document) -> None:
        changes = [{key: value for key, value in vars(own).items() if value is not None} for own in self.changes]
        shifts = self._shifts()
        modes = [
            None if s is None else {**point(s), "moved_percent": shifts[i][0], "damping_points": shifts[i][1]}
            for i, s in enumerate(self.after.eigenvalues)
        ]
        entry = {"target": self.target, "changes": changes, "modes": modes, "sentence": self.sentence}
        entry |= {"step": self.after.step, "stable_step": self.after.stable_step, "unstable": self.after.unstable}
        enter(document, "time_constants", method_entry(self.before.method), entry)


@contextmanager
def searched(work: Workspace, modes: Modes, model: Model) -> Iterator[tuple[Workspace, Modes]]:
    """Inside a task: a changed model's workspace, and its modes under the same selection."""
    setup = Setup(work.solvers.eigensolver, work.solvers.lu)
    with workspace(model, setup) as there:
        yield there, find_modes(there, setup, modes.selection, False, None)


def rerun(there: Workspace, changed: Modes, before: Recommendation, slowed: Sequence[complex] = ()) -> Rerun:
    """The eigenvalues that were `slowed` are not looked for again."""
    after = recommend(there, changed, before.method, [before.known_limit.criterion], whole=False)[0]
    old = before.modes.eigenvalues
    kept = np.flatnonzero([not np.isclose(slowed, s).any() for s in old])
    moved = tuple(map(dict(zip(kept, _nearest(there, changed, old[kept]), strict=True)).get, range(len(old))))
    grew = np.array([0, *(mode.eigenvalue for mode in before.modes.unstable)])
    new = max(changed.unstable, key=lambda mode: abs(mode.eigenvalue - grew).min(), default=None)
    newest = (
        f"{wording.eigenvalue(new.eigenvalue, 4)} ({changed.model.label(new.participation[0].index)})" if new else ""
    )
    return Rerun(after.step, after.stable.step, after.stable.reason, moved, len(changed.unstable), newest)


def _nearest(there: Workspace, changed: Modes, old: Array) -> tuple[complex, ...]:
    """For each of the old modes another eigenvalue of the changed model, so that the distances add up to the least.

    A mode that has gained damping may have left the selection, so the search goes on around each.
    """
    search = changed.resumed_search(there)
    lost = [s for s in old if not np.isclose(changed.eigenvalues, s, rtol=1e-3).any()]
    search.survey([s + 1e-3 * abs(s) for s in lost])
    holes = search.findings.holes
    if lost and len(holes):
        search.resolve(np.isin(np.arange(len(holes)), abs(np.array(lost)[:, None] - holes).argmin(axis=1)))
    new = np.array([space.value for space in search.findings.spaces for _ in range(space.multiplicity)])
    if len(new) < len(old):
        raise KernelError("the critical modes were not found again in the changed model")
    return tuple(map(complex, new[linear_sum_assignment(abs(old[:, None] - new))[1]]))
