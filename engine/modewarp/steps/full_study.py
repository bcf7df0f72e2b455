"""The whole study of one model: modes, limits under the paper's criteria, stable steps and the verdict."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, NoTrustworthyAnswer
from ..methods import Method
from ..modal.critical import Modes, critical_modes
from ..modal.stiffness import Spectrum, spectrum
from ..model.dae import Model
from ..model.workspace import Workspace, workspace
from ..output import report
from ..output.document import Document
from ..output.result import Result
from ..output.severity import worst_first
from ..validation import step_size
from . import ring_down
from .accuracy import Criterion, Limit
from .distortion import Deformation, deformations
from .explanation import Explanation, explanation
from .failure import Failure, attempt
from .method_doubts import keep_defined
from .recommendation import Recommendation, method_list, recommend
from .ring_down import Run, ring_downs
from .stability import StableStep
from .tracking.curves import Curve, refine_curves

# The rows of the paper's Table I.
PAPER_CRITERIA = (Criterion(5, None), Criterion(None, 5), Criterion(None, 10), Criterion(5, 5))


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """`limits` go by method, then by criterion. `stiffness_ratio` is None if all eigenvalues are zero modes.

    What is named in `failures` is left out; for the stiffness, `stiffness_ratio` and `zero_modes` are None.
    """

    modes: Modes
    stiffness_ratio: float | None
    zero_modes: int | None
    limits: tuple[Limit, ...]
    recommended: tuple[Recommendation, ...]
    deformation: tuple[Deformation, ...]
    explanations: tuple[Explanation, ...]
    _curves: Sequence[Sequence[Curve]] = field(repr=False)
    _spectrum: Spectrum | Failure
    _ring_downs: tuple[Run, ...] | None = None
    failures: tuple[Failure, ...] = ()
    _left_out: tuple[str, ...] = ()

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.modes.model.doubts, *(d for own in self.recommended for d in own.doubts))))

    @property
    def stability(self) -> tuple[StableStep, ...]:
        return tuple(entry.stable for entry in self.recommended)

    @property
    def warnings(self) -> tuple[str, ...]:
        parts: tuple[Any, ...] = (self.modes, self._spectrum, *self.limits, *self.recommended, *self.deformation)
        return tuple(worst_first((*self._left_out, *(text for part in parts for text in part.warnings)), self.doubts))

    def __repr__(self) -> str:
        parts: tuple[Recommendation | Failure, ...] = (*self.recommended, *self.failures)
        doubts = [f"The model is in doubt: {doubt}." for doubt in self.doubts[:1]]
        return "\n".join([f"Study of {self.modes.model.title}", *doubts, *(part.sentence for part in parts)])

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write `results.json`, the tables, the figures and `report.html`, and return the report's path.

        With a communicator, its first rank writes, and the others return at once.
        """
        if self.modes.setup.leads:
            report.prepare(folder)
            report.write(self.with_curves().to_dict(), folder)
        return Path(folder) / "report.html"

    def with_curves(self, work: Workspace | None = None) -> "Study":
        """This study with what only the report needs: finer curves, and ring-downs. Without `work`, on this rank."""
        if self._ring_downs is not None:
            return self
        if work is None:
            with workspace(self.modes.model, self.modes.setup.alone()) as work:
                return self.with_curves(work)
        cases = [(entry.method, entry.step) for entry in self.deformation]
        curves, runs = work.ranks.side_by_side(
            partial(refine_curves, work, self.modes, [entry.method for entry in self.recommended], self._curves),
            partial(ring_downs, work, self.modes, cases),
        )
        return replace(self, _curves=curves, _ring_downs=runs)

    def add_to(self, document: Document) -> None:
        document.update(deformation=[], limits=[], stability=[])
        for part in (*self.limits, *self.explanations, *self.deformation, *self.failures):
            part.add_to(document)
        document.update(stiffness_ratio=self.stiffness_ratio, zero_modes=self.zero_modes)
        document["curves"] = [
            {"method": entry.method.name, "modes": [_curve(curve) for curve in curves]}
            for entry, curves in zip(self.recommended, self._curves, strict=True)
        ]
        if self._ring_downs:
            document["ring_down"] = ring_down.entry(self.modes, self._ring_downs)


def study(
    model: Model | Modes,
    methods: Iterable[Method | str] | None = None,
    *,
    steps: Iterable[float] = (),
    eps_s: float | None = None,
    eps_p: float | None = None,
    eps_damping: float | None = None,
    **options: Any,
) -> Study:
    """Everything about a model, or about modes already found. `options` are those of `critical_modes`.

    The limits cover the paper's four criteria. Bounds given here add one, which then decides the recommended
    steps. The deformation is given at `steps`, or else at each method's recommended step. If a part
    cannot be vouched for, the `partial` of the `NoTrustworthyAnswer` is the study with all the rest.
    """
    chosen, criterion = method_list(methods), Criterion(eps_s, eps_p, eps_damping)
    sizes = [step_size(h) for h in (steps if isinstance(steps, Iterable) else [steps])]
    if isinstance(model, Modes) and options:
        raise InputError(f"these modes are chosen already; give {', '.join(options)} to critical_modes")
    modes = model if isinstance(model, Modes) else critical_modes(model, **options)
    chosen, left_out = keep_defined(modes.model, chosen) if methods is None else (chosen, ())
    with workspace(modes.model, modes.setup) as work:
        result = replace(study_in(work, modes, chosen, criterion, sizes), _left_out=left_out)
    modes.setup.warn(warning for warning in result.warnings if warning not in modes.warnings)
    if result.failures:
        raise NoTrustworthyAnswer(" ".join(failure.sentence for failure in result.failures), result)
    return result


def study_in(
    work: Workspace, modes: Modes, methods: Sequence[Method], criterion: Criterion, steps: Sequence[float]
) -> Study:
    rows = list(dict.fromkeys((*PAPER_CRITERIA, criterion)))

    def of(method: Method) -> tuple[list[Limit], list[Curve], Explanation, list[Deformation] | Failure]:
        advice, row, curve = recommend(work, modes, method, [*rows, criterion])
        cases, kept = [(method, h) for h in steps], row[-1].shapes_kept_up_to
        shown = attempt(modes, method, "deformation", partial(deformations, work, modes, cases, kept))
        if not steps and advice.deformation:
            shown = [advice.deformation]
        return row[:-1], curve, explanation(work, advice, trials=False), shown

    *outcomes, ends = work.ranks.side_by_side(
        *(partial(attempt, modes, method, "step", partial(of, method)) for method in methods),
        partial(attempt, modes, None, "stiffness", partial(spectrum, work, modes)),
    )
    table, curves, explanations, shown = ([o[i] for o in outcomes if not isinstance(o, Failure)] for i in range(4))
    return Study(
        modes,
        None if isinstance(ends, Failure) else ends.stiffness_ratio,
        None if isinstance(ends, Failure) else ends.zero_modes,
        tuple(limit for row in table for limit in row),
        tuple(entry.recommended for entry in explanations),
        tuple(entry for own in shown if not isinstance(own, Failure) for entry in own),
        tuple(explanations),
        curves,
        ends,
        failures=tuple(part for part in (*outcomes, *shown, ends) if isinstance(part, Failure)),
    )


def _curve(curve: Curve) -> Document:
    return {
        "step": [errors.step for errors in curve],
        "real": [errors.eigenvalue.real for errors in curve],
        "imag": [errors.eigenvalue.imag for errors in curve],
        "eps_s": [errors.eps_s for errors in curve],
        "eps_damping": [errors.eps_damping for errors in curve],
        "eps_p": [errors.eps_p for errors in curve],
    }
