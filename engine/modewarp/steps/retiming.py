"""A model with other time constants: its stable step, and how far its critical modes have moved."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from modewarp_kernels.parallel.journal import storable

from ..methods.base import method_entry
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

    `eigenvalues` are those that the critical modes have become. `unstable` counts its growing modes.
    """

    step: float
    stable_step: float
    reason: str
    eigenvalues: tuple[complex, ...]
    unstable: int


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
    def sentence(self) -> str:
        if self.target is None:
            return f"{self._stand_ins()} {self._moves()}".strip()
        zeroed = sum(change.new_value == 0 for change in self.changes)
        parts = ((len(self.changes) - zeroed, "raised"), (zeroed, "set to 0"))
        done = " and ".join(f"{count(number, 'time constant')} {what}" for number, what in parts if number)
        steps = f"goes from {wording.duration(self.before.stable.step)} to {wording.duration(self.after.stable_step)}"
        step = wording.duration(self.target, limit=False)
        outcome = (
            f"so {step} no longer blows up, and the step to use is {wording.duration(self.after.step)}"
            if self.after.stable_step > self.target
            else f"which is not enough for {step}: above it, {self.after.reason}"
        )
        method = wording.plain(self.before.method.name)
        return f"With {done}, the stable step of {method} {steps}, {outcome}. {self._moves()}".strip()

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

    def _shifts(self) -> list[tuple[float, float]]:
        """For each critical mode, the percent by which it has moved, and the points of damping that it has gained."""
        pairs = zip(self.modes.eigenvalues, self.after.eigenvalues, strict=False)
        return [(100 * abs(new / old - 1), damping_percent(new) - damping_percent(old)) for old, new in pairs]

    def _moves(self) -> str:
        grown = self.after.unstable - len(self.modes.unstable)
        harm = f" But the changed model has {count(grown, 'more unstable mode')}." * (grown > 0)
        if not (shifts := self._shifts()):
            return harm.strip()
        moved, damping = abs(np.array(shifts)).max(axis=0)
        if moved < 0.001:
            return f"The critical modes move by less than 0.001 %.{harm}"
        return f"The critical modes move by at most {moved:.2g} %, and their damping by {damping:.2g} points.{harm}"

    def add_to(self, document: Document) -> None:
        changes = [{key: value for key, value in vars(own).items() if value is not None} for own in self.changes]
        modes = [
            {**point(s), "moved_percent": moved, "damping_points": points}
            for s, (moved, points) in zip(self.after.eigenvalues, self._shifts(), strict=True)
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


def rerun(there: Workspace, changed: Modes, before: Recommendation) -> Rerun:
    after = recommend(there, changed, before.method, [before.limit.criterion])[0]
    moved = _nearest(there, changed, before.modes)
    return Rerun(after.step, after.stable.step, after.stable.reason, moved, len(changed.unstable))


def _nearest(there: Workspace, changed: Modes, modes: Modes) -> tuple[complex, ...]:
    """For each of the old modes another eigenvalue of the changed model, so that the distances add up to the least.

    A mode that has gained damping may have left the selection, so the search goes on around each.
    """
    search, old = changed.resumed_search(there), modes.eigenvalues
    lost = [s for s in old if not np.isclose(changed.eigenvalues, s, rtol=1e-3).any()]
    search.survey([s + 1e-3 * abs(s) for s in lost])
    holes = search.findings.holes
    if lost and len(holes):
        search.resolve(np.isin(np.arange(len(holes)), abs(np.array(lost)[:, None] - holes).argmin(axis=1)))
    new = np.array([space.value for space in search.findings.spaces for _ in range(space.multiplicity)])
    if len(new) < len(old):
        return ()
    return tuple(map(complex, new[linear_sum_assignment(abs(old[:, None] - new))[1]]))
