"""The critical modes through a series of operating points.

Every point is searched in full. Each mode that is critical at some point is followed from there in both directions,
along the straight lines between neighbouring models.
"""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError, NoTrustworthyAnswer
from ...model.dae import Model
from ...model.workspace import Setup, Workspace, progress, workspace
from ...output import wording
from ...validation import whole
from ..critical import Modes, find_modes, find_modes_like
from ..selection import GROWTH, Selection
from . import naming
from .joining import Joiner, Searched
from .lines.homotopy import Line, in_units
from .lines.matching import matched
from .loci import Point, Trace

# A killed job loses the run of points that it was in.
_LONGEST_RUN = 10
# More unstable eigenvalues than this come from an export's fixed variables, and not from a grid.
_MOST_UNSTABLE = 50


def trace(
    models: Iterable[Model] | Callable[[Any], Model],
    at: Iterable[float] | None = None,
    *,
    k: int = 5,
    top: int = 3,
    band: tuple[float, float | None] | None = None,
    damping_below: float | None = None,
    near: float | None = None,
    zero_tol: float = GROWTH,
    max_shifts: int | None = None,
    backend: str = "auto",
    lu: str = "auto",
    comm: Any = None,
    ranks_per_solve: int = 1,
) -> Trace:
    """Follows the critical modes through the `models`, or through those that a function gives `at` these values.

    The other arguments are those of `critical_modes`, and hold at each point. Crossings are found for
    `damping_below` and for 0 %.
    """
    selection = Selection(k, top, band, damping_below, near, zero_tol)
    setup = Setup(backend, lu, comm, whole(ranks_per_solve, "ranks_per_solve", 1))
    values = None if at is None else list(at) if isinstance(at, Iterable) else [at]
    if values is not None and not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in values):
        raise InputError("at holds more than finite numbers; give the parameter's value at each point")
    if callable(models):
        if values is None:
            raise InputError("a function needs the values to trace it at; give them, as in at=[1.0, 1.1, 1.2]")
        models = map(models, values)
    return trace_in(list(models) if isinstance(models, Iterable) else [models], setup, selection, max_shifts, values)


def trace_in(
    models: Sequence[Model],
    setup: Setup,
    selection: Selection,
    max_shifts: int | None = None,
    at: Sequence[float] | None = None,
) -> Trace:
    if len(models) < 2 or not all(isinstance(model, Model) for model in models):
        raise InputError("a trace needs two models or more; make each with modewarp.load or modewarp.Model")
    if at is not None and len(at) != len(models):
        raise InputError(f"at has {len(at)} values for {len(models)} models; give one for each")
    lines = {(p, p + 1): Line(a, b, matched(a, b)) for p, (a, b) in enumerate(pairwise(models))}
    titles = naming.titles(models)
    marks = map(wording.plain, titles) if at is None else (f"at {float(value):g}" for value in at)
    labels = [f"point {number} ({mark})" for number, mark in enumerate(marks, 1)]
    with workspace(models[0], setup) as work:
        if work.ranks.size > 1:
            work.ranks.agree([model.sha256 for model in models], "the models")
        modes = find_modes(work, setup, selection, False, max_shifts)
        searched = [_searched(work, modes), *_search_others(work, modes, models, labels, max_shifts)]
        points = tuple(
            Point(model, titles[p], float(p if at is None else at[p]), label, found.chosen, found.unstable)
            for p, (model, label, found) in enumerate(zip(models, labels, searched, strict=True))
        )
        levels = sorted({0.0, float(selection.damping_below or 0)})
        loci, lost = Joiner(work, points, searched, lines, levels).loci()
    warnings = _point_warnings(labels, searched, modes.warnings)
    setup.warn((*modes.warnings, *warnings, *lost))
    return Trace(points, loci, (*warnings, *lost), modes)


def _point_warnings(labels: Sequence[str], searched: Sequence[Searched], given: Sequence[str]) -> list[str]:
    """One that differs from point to point only in its numbers is given for the first of them."""
    kinds: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for label, found in zip(labels, searched, strict=True):
        own = [warning for warning in found.warnings if warning not in given]
        forms = [re.sub(r"[-+]?[\d.]+(e[-+]\d+)?j?", "", warning) for warning in own]
        for k, (form, warning) in enumerate(zip(forms, own, strict=True)):
            kinds.setdefault((form, forms[:k].count(form)), []).append((label, warning))
    return [
        f"At {label}{f', and likewise at {len(others)} more' * bool(others)}: {warning}"
        for (label, warning), *others in kinds.values()
    ]


def _searched(work: Workspace, modes: Modes) -> Searched:
    growing = [mode for mode in modes.unstable if mode.eigenvalue not in modes.eigenvalues]
    critical = [*modes, *growing[:_MOST_UNSTABLE]]
    cut = f"Of {len(modes.unstable)} unstable eigenvalues, only the {_MOST_UNSTABLE} fastest are traced."
    return Searched(
        modes.eigenvalues,
        np.array([mode.eigenvalue for mode in modes.unstable], complex),
        tuple(in_units(mode.space, work.units) for mode in critical),
        tuple(mode.participation[0].name for mode in critical),
        (work.rows, work.columns),
        (*modes.warnings, *[cut] * (len(growing) > _MOST_UNSTABLE)),
    )


def _search_others(
    work: Workspace, first: Modes, models: Sequence[Model], labels: Sequence[str], max_shifts: int | None
) -> list[Searched]:
    """Each worker takes a run of neighbouring points, and starts each from the one before."""

    def task(run: Sequence[int]) -> list[Searched]:
        found, there, modes = [], work, first
        for p in run:
            progress.info("point %d of %d", p + 1, len(models))
            try:
                there, modes = find_modes_like(there, modes, models[p], max_shifts)
            except (InputError, NoTrustworthyAnswer) as error:
                raise type(error)(f"at {labels[p]}: {error}") from None
            found.append(_searched(there, modes))
        return found

    work.release()
    count = max(work.ranks.workers, math.ceil((len(models) - 1) / _LONGEST_RUN))
    runs = [run.tolist() for run in np.array_split(np.arange(1, len(models)), count) if len(run)]
    return [found for run in work.ranks.map("points", task, runs) for found in run]
