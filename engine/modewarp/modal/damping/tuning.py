"""Which parameters would damp a mode, and a trial of the best of them on the retuned grid."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.parallel.journal import storable

from ...errors import InputError, ModewarpError, listing
from ...model.dae import Model
from ...model.workspace import Workspace, progress
from ...output import wording
from ...output.document import Document, point
from ..critical import Modes, damping_percent, find_modes_like
from . import naming
from .lines.homotopy import Line, LinePencil, in_units
from .lines.matching import matched
from .projector import factors
from .shifts import Change, Shift

# The difference quotient's step, relative to the parameter. Its error is about as large, and power flows are
# solved far more closely than that.
_STEP = 1e-5
# A trial is large enough to matter, and small enough that an engineer would make it.
_TRIAL_PERCENT = 10
# It confirms the advice if it gains this part of what was predicted.
_CONFIRMED = 0.5
# A parameter that gives fewer points of damping for each percent does nothing: the quotient's rounding is as large.
_NOTHING = 1e-7
# The case must give the model again, with each entry to this part of its row.
_REPRODUCED = 1e-6
_MOST_STEPS = 100


@storable
@dataclass(frozen=True)
class Retuning:
    """The parameter `name` moved from `value` to `new_value`, with the mode's `predicted` and `solved` shifts.

    The retuned grid is searched in full: `least_damped` is the worst of its chosen modes, and it has `unstable` ones.
    """

    name: str
    value: float
    new_value: float
    predicted: Shift
    solved: Shift | None
    least_damped: complex | None
    unstable: int
    confirmed: bool
    sentence: str


@dataclass(frozen=True)
class Tuning:
    """For one mode: the indices of the leading changes, by the size of their effect, and the trial of the first."""

    ranking: tuple[int, ...]
    trial: Retuning | None


def parameters(model: Model) -> dict[str, float]:
    """The names and values of a built-in or ANDES model's parameters."""
    if getattr(model, "tunable", None) is None:
        raise InputError(
            f"{wording.plain(getattr(model, 'title', 'this'))} has matrices but no parameters, which only built-in, "
            "ANDES and PSS/E cases have; export it again with the parameter changed, and give that with --changed"
        )
    values: dict[str, float] = model.tunable.parameters()
    return values


def chosen_parameters(model: Model, pattern: str) -> dict[str, float]:
    values = parameters(model)
    names = list(values)
    found = naming.picked(
        names, lambda i: model.place_of(names[i]), pattern, "--parameter", f"parameter of {model.title}"
    )
    chosen = [names[i] for i in found]
    if not any(values[name] for name in chosen):
        raise InputError(
            f"every parameter that matches {pattern!r} is 0, and a percent of that is nothing; "
            f"give one a value first, as with --set {chosen[0] + '=1'!r}"
        )
    return {name: values[name] for name in chosen}


def retuned(model: Model, values: Mapping[str, float]) -> Model:
    """The model with these parameters changed, at its new equilibrium. A name's first words will do if unique."""
    known = list(parameters(model))
    changes: dict[str, float] = {}
    if not isinstance(values, Mapping):
        raise InputError(f"the new values are a {type(values).__name__}; give a dict such as {{{known[0]!r}: 1.5}}")
    for given, value in values.items():
        names = [given] if given in known else [name for name in known if name.startswith(f"{given} ")]
        if len(names) != 1:
            first, *_ = str(given).split() or [""]
            near = names or [name for name in known if name.lower().startswith(first.lower())] or known
            cause = "names several parameters" if names else "is no parameter"
            raise InputError(f"{given!r} {cause} of {wording.plain(model.title)}; give one such as {listing(near)}")
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"the new value of {names[0]} is {value!r}; give a finite number")
        changes[names[0]] = float(value)
    _baseline(model)
    return _linearised(model, changes)


def _linearised(model: Model, changes: Mapping[str, float]) -> Model:
    settings = ", ".join(f"{name} = {value:g}" for name, value in changes.items())
    try:
        with np.errstate(all="ignore"):
            found = model.tunable.linearised(changes)
        source = f"{model.source} with {settings}".strip() if changes else model.source
        labels: dict[str, Any] = {"title": model.title, "source": source}
        facts = replace(found.facts, frequency_hz=found.facts.frequency_hz or model.facts.frequency_hz)
        return Model(
            found.J, found.E, found.names, **labels, warnings=found.warnings, tunable=found.tunable, facts=facts
        )
    except InputError as error:
        raise InputError(f"with {settings or 'its own parameters'}: {error}") from None


def _baseline(model: Model) -> Model:
    """The case as it is. A file or a live system may have changed since the model was made of it."""
    again = _linearised(model, {})
    if again.names == model.names:
        apart, size = (abs(J) + abs(E) for J, E in ((again.J - model.J, again.E - model.E), (model.J, model.E)))
        if (apart.sum(axis=1) <= _REPRODUCED * size.sum(axis=1)).all():
            return again
    raise InputError(
        f"the case behind {wording.plain(model.title)} does not give this model at its equilibrium: it has changed "
        "since, or was linearised during a simulation; load it again"
    )


def to_parameters(
    work: Workspace, modes: Modes, pattern: str, leading: int
) -> tuple[tuple[Change, ...], tuple[Tuning, ...], list[str]]:
    """Each parameter's shifts for one percent, from a difference quotient of the whole linearisation."""
    model, values = modes.model, chosen_parameters(modes.model, pattern)
    names, base = [name for name, value in values.items() if value], _baseline(model)
    regular = [i for i, mode in enumerate(modes) if not mode.space.defective]
    vectors = dict(zip(regular, work.ranks.map("factors", lambda i: factors(work, modes[i]), regular), strict=True))

    def task(name: str) -> list[Array] | None:
        progress.info("parameter %d of %d", names.index(name) + 1, len(names))
        try:
            other = _linearised(model, {name: values[name] * (1 + _STEP)})
            line = Line(base, other, matched(base, other))
        except InputError:
            return None
        if _jumps(line):
            return None
        moved = {i: W.T @ line.change(modes[i].eigenvalue, V) for i, (V, W) in vectors.items()}
        return [np.linalg.eigvals(moved[i]) * 0.01 / _STEP if i in moved else np.zeros(0) for i in range(len(modes))]

    found = dict(zip(names, work.ranks.map("parameters", task, names), strict=True))
    changes = tuple(
        Change(name, values[name], tuple(Shift.of(s, own) for s, own in zip(modes.eigenvalues, parts, strict=True)))
        for name, parts in found.items()
        if parts is not None
    )
    effects = np.array([[_effect(shift) for shift in change.shifts] for change in changes])
    effects = effects.reshape(len(changes), len(modes))
    order = np.argsort(-effects.max(axis=1, initial=0), kind="stable")
    changes, effects = tuple(changes[k] for k in order), effects[order]
    rankings = [
        tuple(int(k) for k in np.argsort(-column, kind="stable")[:leading] if column[k] > _NOTHING)
        for column in effects.T
    ]
    warnings = []
    if zero := [name for name in values if name not in found]:
        warnings.append(f"These parameters are 0, so a percent of them is nothing: {listing(zero)}.")
    if rough := [name for name, parts in found.items() if parts is None]:
        warnings.append(f"The least change of these parameters switches or breaks the model: {listing(rough)}.")
    trials = _trials(work, modes, {i: changes[ranks[0]] for i, ranks in enumerate(rankings) if ranks}, warnings)
    return changes, tuple(Tuning(ranking, trials.get(i)) for i, ranking in enumerate(rankings)), warnings


def _jumps(line: Line) -> bool:
    """Whether a row has changed by a thousand times the parameter's step, as when it is a flag or sits on a limit."""
    (J, E), (J1, E1) = line.ends
    apart, size = (abs(J1 - J) + abs(E1 - E)).sum(axis=1), (abs(J) + abs(E)).sum(axis=1)
    return line.size != line.first.n_variables or bool((apart > 1e3 * _STEP * size).any())


def _effect(shift: Shift) -> float:
    return max((abs(shift.points(part)) for part in shift.parts), default=0.0)


def _trials(work: Workspace, modes: Modes, best: Mapping[int, Change], warnings: list[str]) -> dict[int, Retuning]:
    """Modes with the same advice share one retuned grid."""
    advice: dict[tuple[str, int], list[int]] = {}
    for i, change in best.items():
        strongest = max(map(change.shifts[i].points, change.shifts[i].parts), key=abs)
        advice.setdefault((change.name, int(math.copysign(_TRIAL_PERCENT, strongest))), []).append(i)

    def task(job: tuple[str, int]) -> list[tuple[int, Retuning]] | str:
        (name, percent), mine = job, advice[job]
        value = best[mine[0]].value or 0.0
        progress.info("trial of %s", name)
        try:
            other = _linearised(modes.model, {name: value * (1 + percent / 100)})
            after = find_modes_like(work, modes, other)[1]
        except ModewarpError as error:
            return f"The trial of {modes.model.label(name)} gave no answer: {error}."
        line = LinePencil(
            Line(modes.model, other, matched(modes.model, other)), (work.rows, work.columns), work.solvers
        )
        with line.pencil:
            return [(i, _retuning(work, modes, i, best[i], percent, line, after)) for i in mine]

    results = work.ranks.map("trials", task, list(advice))
    warnings += (result for result in results if isinstance(result, str))
    return {i: trial for result in results if not isinstance(result, str) for i, trial in result}


def _retuning(
    work: Workspace, modes: Modes, i: int, change: Change, percent: int, line: LinePencil, after: Modes
) -> Retuning:
    s, value = modes[i].eigenvalue, change.value or 0.0
    predicted = Shift.of(s, percent * np.array(change.shifts[i].parts))
    arrived = line.follow_to_end(in_units(modes[i].space, work.units), _MOST_STEPS)
    solved = None if arrived is None else Shift.of(s, arrived - s)
    least = min(map(complex, after.eigenvalues), key=damping_percent, default=None)
    helps = solved is not None and solved.damping_points > max(_CONFIRMED * predicted.damping_points, _NOTHING)
    new = value * (1 + percent / 100)
    trial = Retuning(change.name, value, new, predicted, solved, least, len(after.unstable), helps, "")
    if harm := _harm(modes, trial):
        trial = replace(trial, confirmed=False)
    before = modes[i].damping_percent
    outcome = (
        "the mode could not be followed"
        if solved is None
        else f"its damping goes from {before:.2f} % to {before + solved.damping_points:.2f} %"
    )
    place = wording.bracketed(modes.model.place_of(change.name))
    sentence = (
        f"With {wording.plain(change.name)}{place} at {new:.4g} in place of {value:.4g}, {outcome} "
        f"(predicted: {before + predicted.damping_points:.2f} %).{harm}"
    )
    return replace(trial, sentence=sentence)


def _harm(modes: Modes, trial: Retuning) -> str:
    """What the trial does to the grid as a whole, if that is worse than before."""
    if trial.unstable > len(modes.unstable):
        return f" But the retuned grid has {trial.unstable} unstable mode{'s' * (trial.unstable > 1)}."
    before = min(mode.damping_percent for mode in modes)
    if trial.least_damped is not None and round(damping_percent(trial.least_damped), 2) < round(before, 2):
        return (
            f" But the grid's least damping falls from {before:.2f} % to {damping_percent(trial.least_damped):.2f} %."
        )
    return ""


def tuning_entry(changes: Sequence[Change], number: int, tuning: Tuning) -> Document:
    def ranked(k: int) -> Document:
        change, shift = changes[k], changes[k].shifts[number]
        part = max(shift.parts, key=lambda part: abs(shift.points(part)))
        named = {"change": k, "name": change.name, "value": change.value}
        return {**named, "damping_points": shift.points(part), **point(part)}

    return {"ranking": [ranked(k) for k in tuning.ranking], "trial": tuning.trial and _trial_entry(tuning.trial)}


def _trial_entry(trial: Retuning) -> Document:
    before, least = damping_percent(trial.predicted.eigenvalue), trial.least_damped
    return {
        "name": trial.name,
        "value": trial.value,
        "new_value": trial.new_value,
        "percent": round(100 * (trial.new_value / trial.value - 1)),
        "predicted": point(trial.predicted.value),
        "solved": trial.solved and point(trial.solved.value),
        "damping_before": before,
        "damping_predicted": before + trial.predicted.damping_points,
        "damping_solved": trial.solved and before + trial.solved.damping_points,
        "least_damped": least and {**point(least), "damping_percent": damping_percent(least)},
        "unstable": trial.unstable,
        "confirmed": trial.confirmed,
        "sentence": trial.sentence,
    }
