"""What the commands that take a method ask about the modes."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..errors import InputError
from ..methods import Method, configured
from ..modal.critical import Modes
from ..model.dae import Model
from ..model.workspace import Workspace
from ..output.document import Document
from ..output.result import Result
from ..output.wording import plain
from ..steps.accuracy import Criterion
from ..steps.distortion import deformations
from ..steps.explanation import explanation
from ..steps.failure import Failure, attempt
from ..steps.full_study import study_in
from ..steps.method_doubts import find_doubts, keep_defined
from ..steps.recommendation import advise, method_list
from ..steps.shape_change import shapes_under
from ..steps.stand_ins import remove_stand_ins
from ..steps.verdict import Check, checked
from ..validation import step_size
from .arguments import GROUPS
from .quantities import USUAL_HZ, Duration


@dataclass(frozen=True)
class Remark(Result):
    """Warnings and doubts that belong to no other result."""

    warnings: tuple[str, ...]
    modes: Modes
    doubts: tuple[str, ...] = ()

    def add_to(self, document: Document) -> None:
        """It has no key of its own."""


@dataclass(frozen=True, repr=False)
class StepQuestion:
    command: str
    methods: list[Method]
    steps: list[Duration]
    criterion: Criterion
    drawn: bool
    shape: str | None
    frequency_hz: float | None
    by_default: bool
    """Whether the user has left the choice of methods to us."""
    brief: bool
    """Whether only a verdict is printed, so that nobody sees the limits beyond it."""

    @classmethod
    def of(cls, a: Namespace) -> StepQuestion:
        methods = method_list(configured(a.method, **{group: getattr(a, group) for group in GROUPS}))
        steps = list(a.step or ())
        for step in steps:
            step_size(step.seconds(a.frequency))
        for method in methods if a.command in ("deform", "check") and not steps else ():
            if method.default_step is None:
                raise InputError(f"{plain(method.name)} has no default step; give yours with --step, such as 0.5cyc")
        criterion = Criterion(a.eps_s, a.eps_p, a.eps_damping)
        drawn, brief = a.out is not None, a.command == "check" and a.out is None and not a.json
        return cls(a.command, methods, steps, criterion, drawn, a.shape, a.frequency, a.method is None, brief)

    def __repr__(self) -> str:
        return repr((self.command, [method.key() for method in self.methods], self.steps, self.criterion))

    def admit(self, model: Model) -> None:
        for method in self._defined_on(model)[0]:
            method.closed_form(model)  # A pattern that matches no name is refused now.

    def _defined_on(self, model: Model) -> tuple[list[Method], tuple[str, ...]]:
        return keep_defined(model, self.methods) if self.by_default else (self.methods, ())

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]:
        """A part that cannot be vouched for is among them as a `Failure`."""
        frequency = self.frequency_hz or modes.model.facts.frequency_hz
        steps = list(dict.fromkeys(step.seconds(frequency) for step in self.steps))
        methods, warnings = self._defined_on(modes.model)
        if frequency is None and any(step.in_cycles for step in self.steps):
            guess = f"The model stores no frequency, so a cycle is taken as 1/{USUAL_HZ:g} s; else give --frequency."
            warnings += (guess,)
        return [*self._results(work, modes, methods, steps), Remark(warnings, modes)]

    def _results(self, work: Workspace, modes: Modes, methods: list[Method], steps: list[float]) -> list[Result]:
        def steps_of(method: Method) -> list[float]:
            return steps or [step_size(method.default_step)]

        if self.command == "study":
            study = study_in(work, modes, methods, self.criterion, steps)
            shapes = shapes_under(work, study.deformation if self.shape is not None else [], self.shape)
            return [study.with_curves(work) if self.drawn else study, *shapes]
        if self.command == "deform":
            cases = {m: partial(deformations, work, modes, [(m, h) for h in steps_of(m)]) for m in methods}
            shown = work.ranks.side_by_side(*(partial(attempt, modes, m, "deformation", cases[m]) for m in cases))
            found = [entry for own in shown if not isinstance(own, Failure) for entry in own]
            shapes = shapes_under(work, found if self.drawn or self.shape is not None else [], self.shape)
            doubted = [Remark((), modes, find_doubts(work, method)) for method in methods]
            return [*found, *shapes, *doubted, *(own for own in shown if isinstance(own, Failure))]
        advice, results = advise(work, modes, methods, [self.criterion], whole=not self.brief), []
        for entry in advice.recommended:
            parts: list[Result] = []
            if self.command == "check":
                calls = (partial(checked, work, entry, h) for h in steps_of(entry.method))
                parts = [attempt(modes, entry.method, "check", call) for call in calls]
                parts = [part.brief() if self.brief and isinstance(part, Check) else part for part in parts]
            elif self.command == "explain":
                sizes: list[float | None] = [*steps] or [None]
                asked = (partial(explanation, work, entry, h) for h in sizes)
                parts = [attempt(modes, entry.method, "explanation", call) for call in asked]
            # A check or an explanation brings its own step to use, which a check may have lowered.
            results += [entry, *parts] if all(isinstance(part, Failure) for part in parts) else parts
            if self.command != "explain" and (removal := remove_stand_ins(work, entry)):
                results.append(removal)
        return [*results, *advice.failures]
