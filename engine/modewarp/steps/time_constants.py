"""The planner's cure for a step that blows up: raise the time constants behind it, or set them to 0.

A state's time constant T divides its equation, so `d ln s / d ln T = -p`, where p is the state's participation in
the eigenvalue s. Each round finds all eigenvalues that are too fast for the step, and slows their leading states by
that rule. The case is then linearised again, until the step is stable.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from decimal import ROUND_CEILING, Context
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import KernelError
from modewarp_kernels.search.cover import touches

from ..errors import InputError, ModewarpError
from ..modal.damping.tuning import parameters, retuned
from ..model.dae import Model
from ..model.workspace import Workspace, progress
from .recommendation import Recommendation
from .retiming import Rerun, Retiming, TimeConstant, rerun, searched
from .stability import StableStep, commuting, stable_step_in
from .stability.onset import FAST

_MOST_ROUNDS = 12
# An eigenvalue is slowed by this factor beyond what the step needs, for the change of other operating points.
_ROOM = 1.1
# The cure aims at a stable step that is longer than the one asked for by this factor.
_BEYOND = 1.02
# The leading states of an eigenvalue have this fraction of the largest participation, and of all together.
_LEADS = 0.5
# A lag is on its own if its eigenvalue is -1/T within this fraction. Without it, no other eigenvalue is much faster.
_ALONE = 0.2


# An eigenvalue, the factor by which it is too fast, and the participation of its leading states, by their indices.
Offender = tuple[complex, float, dict[int, float]]
Outcome = tuple[tuple[TimeConstant, ...], Rerun]


def has_time_constants(model: Model) -> bool:
    return hasattr(model.tunable, "time_constants_of")


def cure_by_time_constants(work: Workspace, before: Recommendation, h: float) -> Retiming | None:
    """None unless the step h blows up in fast states, and the model has their time constants as parameters.

    A lag that is set to 0 may leave a faster loop behind. So raising alone is tried too, and the better cure is given.
    """
    if h < before.stable.step or not has_time_constants(work.given):
        return None
    offenders = list(_find_offenders(work, before.stable, _BEYOND * h))

    def task(removing: bool) -> Outcome | str | None:
        try:
            return _pursue(work, before, _BEYOND * h, _Plan(work.given, removing), offenders)
        except (KernelError, ModewarpError) as error:
            return str(error)

    stage = f"time constants {before.method.key()} {h!r}"
    outcomes = work.ranks.map(stage, task, [True] if offenders else [])
    if any(isinstance(own, str) or (own and any(not change.new_value for change in own[0])) for own in outcomes):
        outcomes += work.ranks.map(stage, task, [False])
    cures = [Retiming(own[0], h, before, own[1]) for own in outcomes if isinstance(own, tuple)]
    if not cures and outcomes and isinstance(outcomes[-1], str):
        raise KernelError(outcomes[-1])
    return min(cures, key=partial(_harm, h), default=None)


def _harm(h: float, cure: Retiming) -> tuple[float, int, float]:
    """First the step, then the grid's stability, then its modes. A block is bypassed only for a clear gain."""
    bypasses = any(change.new_value == 0 for change in cure.changes)
    return -min(cure.after.stable_step, h), cure.after.unstable, cure.moved * (_ROOM if bypasses else 1)


def _pursue(
    work: Workspace, before: Recommendation, h: float, plan: _Plan, offenders: list[Offender]
) -> Outcome | None:
    if not plan.extend(work.given, offenders):
        return None
    rounds = 0
    while True:
        rounds += 1
        progress.info("trial with %d time constants changed", len(plan.changes))
        changed = retuned(work.given, plan.changes)
        with searched(work, before.modes, changed) as (there, modes):
            stable = stable_step_in(there, modes, before.method)
            if stable.step > h or rounds == _MOST_ROUNDS or not plan.extend(changed, _find_offenders(there, stable, h)):
                return plan.listed(), rerun(there, modes, before, [s for s, _, _ in offenders])


class _Plan:
    """The new values of time constants, by their names. Some may be 0 if it is `removing` lags."""

    def __init__(self, model: Model, removing: bool) -> None:
        self._model, self._given, self._removing = model, parameters(model), removing
        self._removable: dict[str, bool] = {}
        self.changes: dict[str, float] = {}

    def extend(self, changed: Model, offenders: Iterable[Offender]) -> bool:
        """Slows each eigenvalue through its leading states. False if none of them has a time constant."""
        values, wanted = self._given | self.changes, dict[str, float]()
        for s, factor, states in offenders:
            blocks = {index: changed.tunable.time_constants_of(changed.names[index]) for index in states}
            share = sum(states[index] for index, names in blocks.items() if names)
            # Where the leading states are not all of it, the next round makes up for what is left.
            stretch = (_ROOM * factor) ** (1 / min(max(share, _LEADS), 1))
            for names in blocks.values():
                # As in PowerWorld's autocorrection, a value that is nearer to 0 than to what it needs becomes 0.
                alone = len(names) == 1 and stretch > 2 and abs(s * values[names[0]] + 1) < _ALONE
                kept = not (alone and self._removing and self._may_remove(names[0]))
                # Two names are A1 and A2 of a filter `1 + A1 s + A2 s²`, which keeps its shape.
                for power, name in enumerate(names, 1):
                    if values[name] > 0:
                        wanted[name] = max(wanted.get(name, 0.0), kept * _rounded_up(stretch**power * values[name]))
        self.changes |= wanted
        return bool(wanted)

    def _may_remove(self, name: str) -> bool:
        """Whether 0 bypasses this time constant's block. One is tried for its whole kind, such as `TR ESST4B`."""
        kind = name.rpartition(" ")[0]
        if kind not in self._removable:
            try:
                self._removable[kind] = retuned(self._model, {name: 0}).n_states < self._model.n_states
            except InputError:
                self._removable[kind] = False
        return self._removable[kind]

    def listed(self) -> tuple[TimeConstant, ...]:
        """In the order of the file."""
        origin_of = getattr(self._model.tunable, "origin_of", lambda name: None)
        found = []
        for name in (name for name in self._given if name in self.changes):
            file, line = origin_of(name) or (None, None)
            found.append(TimeConstant(name, self._given[name], self.changes[name], file and str(file), line))
        return tuple(sorted(found, key=lambda change: (change.file or "", change.line or 0)))


def _find_offenders(work: Workspace, stable: StableStep, h: float) -> Iterator[Offender]:
    """All eigenvalues that are too fast for the step h."""
    blowup, form = stable.limited_by, stable.method.closed_form(work.model)
    if blowup is None or (blowup.cause == "damping" and not form):
        return
    reach = abs(blowup.eigenvalue) * stable.step

    def blows_up(q: Array) -> Array:
        """A scheme has no region of stability in q = sh, so a circle stands in for it."""
        outside = (abs(1 + form.roots(q)) > 1).any(axis=-1) if form else abs(q) > reach
        return np.asarray(outside & (abs(q) > FAST))

    search, radii = stable.modes.resumed_search(work), commuting.edge(blows_up) / h
    region = commuting.beyond(radii, search)
    search.clear(lambda: region)
    search.resolve(touches(region, search.findings.holes, search.findings.hole_radii))
    for space in search.findings.spaces:
        factor = abs(space.value) / np.interp(abs(np.angle(space.value)), np.angle(region[0][: len(radii)]), radii)
        p = abs(space.projector_diagonal) / space.multiplicity
        if factor > 1 and space.value.real < 0:
            falling = np.sort(p)[::-1]
            least = min(_LEADS * falling[0], falling[np.searchsorted(falling.cumsum(), _LEADS * p.sum())])
            leading = np.flatnonzero(p >= least * (1 - 1e-6))
            yield space.value, float(factor), dict(zip(work.model.states[leading].tolist(), p[leading], strict=True))
    if not form and stable.step:
        yield blowup.eigenvalue, h / stable.step, {blowup.stalled[0] if blowup.stalled else blowup.states[0].index: 1.0}


def _rounded_up(value: float) -> float:
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{value:.9g}"))
