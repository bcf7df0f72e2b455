"""How far a change of the model moves each mode: `Δs = wᵀ(ΔJ - sΔE) v / wᵀE v`.

The parts of a repeated mode move by the eigenvalues of `Wᵀ(ΔJ - sΔE) V`, for `WᵀE V = I`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from modewarp_kernels.arrays import Array

from ...errors import InputError
from ...model.dae import Model
from ...model.workspace import Workspace, progress, workspace
from ...output import wording
from ...output.document import Document
from ...output.result import Result
from ...validation import whole
from ..critical import Mode, Modes
from . import naming
from .lines.homotopy import Line, LinePencil, in_units
from .lines.matching import matched, unmatched
from .pairing import cheapest
from .projector import NONE, damping_points, defective_warnings, factors, mode_name
from .shifts import Change, Contribution, Shift, change_entry
from .tuning import Tuning, to_parameters, tuning_entry

# First order holds if it misses the true shift by less than this part of it, ...
_MISS = 0.2
# ... or by less than this many points of damping, or this many percent of |s|, which nobody would act on.
_NEGLIGIBLE = 0.01
# A mode that takes more steps than this to follow has met others on the way.
_MOST_STEPS = 100
# Parts whose vectors are more nearly parallel than this cannot be told apart.
_PARALLEL = 1e6


@dataclass(frozen=True, eq=False)
class Sensitivity(Result):
    """`changes` has one entry for each changed model, or for each parameter.

    With parameters, `tuning` has each mode's ranking of them, and the trial of the first.
    """

    changes: tuple[Change, ...]
    tuning: tuple[Tuning, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    doubts: tuple[str, ...] = ()
    """Those of the model, and of the changed ones."""

    @property
    def shifts(self) -> Array:
        """[change, mode], with NaN for a defective mode."""
        return self._table("value", complex)

    @property
    def damping_points(self) -> Array:
        return self._table("damping_points", float)

    def _table(self, name: str, kind: type) -> Array:
        return np.array([[getattr(shift, name) for shift in change.shifts] for change in self.changes], kind)

    def add_to(self, document: Document) -> None:
        document["sensitivity"] = [change_entry(change) for change in self.changes]
        if self.tuning:
            document["tuning"] = [tuning_entry(self.changes, number, own) for number, own in enumerate(self.tuning)]


def sensitivity(
    modes: Modes, changed: Model | Sequence[Model] | None = None, *, parameter: str | None = None, leading: int = 10
) -> Sensitivity:
    """Each mode's shift from its model to each `changed` one, with the `leading` equations behind it.

    Or its shift for one percent more of each `parameter` that matches, with a trial of the best one.
    """
    with workspace(modes.model, modes.setup) as work:
        result = sensitivity_in(work, modes, changed, parameter, leading)
    modes.setup.warn(result.warnings)
    return result


def sensitivity_in(
    work: Workspace, modes: Modes, changed: Model | Sequence[Model] | None, parameter: str | None, leading: int = 10
) -> Sensitivity:
    leading = whole(leading, "leading", 1)
    if (changed is None) == (parameter is None):
        raise InputError("a sensitivity is to changed models or to parameters; give one of the two")
    tuning: tuple[Tuning, ...] = ()
    doubts = modes.model.doubts
    if parameter is None:
        lines = lines_to(modes.model, changed)
        changes, warnings = _to_models(work, modes, lines, leading)
        known = tuple(doubt for line in lines for doubt in line.second.doubts)
        doubts += tuple(warning for warning in warnings if warning.endswith(known))
    else:
        changes, tuning, warnings = to_parameters(work, modes, parameter, leading)
    return Sensitivity(changes, tuning, (*defective_warnings(modes, "first-order shift"), *warnings), modes, doubts)


def lines_to(model: Model, changed: Any) -> list[Line]:
    """Raises `InputError` unless each changed model has all of the model's variables."""
    others = list(changed) if isinstance(changed, list | tuple) else [changed]
    if not others or not all(isinstance(other, Model) for other in others):
        raise InputError("changed is no model, nor a list of them; make each with modewarp.load or modewarp.Model")
    lines = [Line(model, other, matched(model, other)) for other in others]
    for line in lines:
        if line.size > line.second.n_variables:
            raise unmatched(model, line.second, "a lost variable is no small change, so follow the modes with trace")
    return lines


def _to_models(
    work: Workspace, modes: Modes, lines: Sequence[Line], leading: int
) -> tuple[tuple[Change, ...], list[str]]:
    pencils: dict[int, LinePencil] = {}
    work.ranks.defer(lambda: _close(pencils))
    regular = [i for i, mode in enumerate(modes) if not mode.space.defective]

    # V is zero before the mode's block and W after it, so only a new entry can let other blocks move the mode.
    wanted = None if any(line.adds_entries for line in lines) else (NONE, NONE)

    def predicted(i: int) -> list[tuple[Array, tuple[Contribution, ...]]]:
        V, W = factors(work, modes[i], wanted)
        return [_predicted(modes.model, modes[i], W, line.change(modes[i].eigenvalue, V), leading) for line in lines]

    def solved(job: tuple[int, int]) -> Array | None:
        k, i = job
        if k not in pencils:
            _close(pencils)
            pencils[k] = LinePencil(lines[k], (work.rows, work.columns), work.solvers)
        arrived = pencils[k].follow_to_end(in_units(modes[i].space, work.units), _MOST_STEPS)
        return None if arrived is None else arrived - modes[i].eigenvalue

    progress.info("shifts of %d modes", len(regular))
    first_order = dict(zip(regular, work.ranks.map("shifts", predicted, regular), strict=True))
    jobs = [(k, i) for k in range(len(lines)) for i in regular]
    true = dict(zip(jobs, work.ranks.map("true shifts", solved, jobs), strict=True))
    _, *titles = naming.titles([modes.model, *(line.second for line in lines)])
    changes = tuple(
        Change(
            title,
            None,
            tuple(
                _checked(mode.eigenvalue, *first_order[i][k], true[k, i]) if i in regular else Shift.none(mode)
                for i, mode in enumerate(modes)
            ),
        )
        for k, title in enumerate(titles)
    )
    return changes, [text for line, change in zip(lines, changes, strict=True) for text in _doubts(modes, line, change)]


def _close(pencils: dict[int, LinePencil]) -> None:
    while pencils:
        pencils.popitem()[1].pencil.close()


def _predicted(
    model: Model, mode: Mode, W: Array, moved: Array, leading: int
) -> tuple[Array, tuple[Contribution, ...]]:
    """The shifts of the mode's parts, and each equation's term in that of the part that ends least damped."""
    s = mode.eigenvalue
    parts, X = np.linalg.eig(W.T @ moved)
    worst = abs(parts - Shift.of(s, parts).value) <= 1e-6 * abs(parts).max()
    if np.linalg.cond(X) < _PARALLEL:
        W, moved = W @ np.linalg.inv(X)[worst].T, moved @ X[:, worst]
    terms = (W * moved).mean(axis=1)
    sizes = abs(terms) / (abs(terms).sum() or 1)
    rows = [int(row) for row in np.argsort(-sizes.round(9), kind="stable")[:leading] if sizes[row] > 1e-9]
    return parts, tuple(
        Contribution(
            row, model.names[row], complex(terms[row]), float(damping_points(s, terms[row])), float(sizes[row])
        )
        for row in rows
    )


def _checked(s: complex, parts: Array, equations: tuple[Contribution, ...], true: Array | None) -> Shift:
    if true is None:
        return Shift.of(s, parts, equations, None, False)
    true = true[cheapest(abs(parts[:, None] - true))]
    miss = parts - true
    holds = (abs(miss) <= np.maximum(_MISS * abs(true), _NEGLIGIBLE / 100 * abs(s))) & (
        abs(damping_points(s, miss)) <= np.maximum(_MISS * abs(damping_points(s, true)), _NEGLIGIBLE)
    )
    return Shift.of(s, parts, equations, Shift.of(s, true), bool(holds.all()))


def _doubts(modes: Modes, line: Line, change: Change) -> Iterator[str]:
    title = wording.plain(change.name)
    yield from (f"{title}: {warning}" for warning in line.second.warnings if warning not in modes.model.warnings)
    added = np.flatnonzero(line.matching.columns < 0)
    if len(added):
        yield (
            f"{title} has {len(added)} more variable{'s' * (len(added) > 1)}, from "
            f"{wording.plain(line.second.names[added[0]])} on. Any new modes that they bring are not shown; trace does."
        )
    for number, (mode, shift) in enumerate(zip(modes, change.shifts, strict=True)):
        if shift.first_order_holds is False:
            if shift.solved is None:
                outcome = "it meets other modes on the way"
            else:
                outcome = (
                    f"it truly moves by {shift.solved.value:.3g} ({shift.solved.damping_points:+.3g} points), "
                    f"not by {shift.value:.3g} ({shift.damping_points:+.3g})"
                )
            yield f"The change to {title} is too large for first order in {mode_name(number, mode)}: {outcome}."
