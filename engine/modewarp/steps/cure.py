"""A cure for a blow-up: the fewest states to sub-step, tried out."""

import math
import re
import shlex
from dataclasses import dataclass, field

import numpy as np

from ..methods import substeps
from ..methods.groups import rates
from ..model.alignment import aligned
from ..model.dae import Model
from ..model.workspace import Workspace
from ..output import wording
from ..output.document import Document
from .recommendation import Recommendation, recommend
from .stability import StableStep, stable_step_in

# N sub-steps allow at most N times the step. No state is added for what is left beyond this part of that.
_ENOUGH = 0.9
_MOST_SUBSTEPS = 16
# States are added this many times, where the coupling makes more of them fast than their own rates show.
_MOST_TRIES = 6
# A state leads a blow-up if its share is at least this part of the largest.
_LEADS = 0.5
# A step has changed if it differs by more than this factor.
NOTICEABLE = 1.02
# The sentence names this many states, and gives a pattern up to this length.
_NAMED, _LONGEST_PATTERN = 6, 60


@dataclass(frozen=True, eq=False)
class Cure:
    """Heun's method with `substeps` sub-steps for the `states`, given as (index, name), in place of `before`."""

    substeps: int
    states: tuple[tuple[int, str], ...]
    before: Recommendation = field(repr=False)
    after: Recommendation

    @property
    def pattern(self) -> str | None:
        """For `--fast`: a regular expression that matches just these states, if their names allow one."""
        return _pattern(self.before.modes.model, {index for index, _ in self.states})

    @property
    def gain(self) -> float:
        """The new step to use over the old."""
        return self.after.step / self.before.step

    @property
    def network_solves_saved(self) -> float:
        """In each simulated second, at the steps to use."""
        return self.before.network_solves_per_second - self.after.network_solves_per_second

    @property
    def sentence(self) -> str:
        names = ", ".join(self.before.modes.model.label(index) for index, _ in self.states[:_NAMED])
        names += f" and {len(self.states) - _NAMED} more states" * (len(self.states) > _NAMED)
        pair, saved = (self.before, self.after), self.network_solves_saved
        stable = " to ".join(wording.duration(r.stable.step) for r in pair)
        step = " to ".join(wording.duration(r.step) for r in pair)
        work = f"saves {wording.rate(saved)}" if saved > 0 else f"costs {wording.rate(-saved)} more"
        method, pattern = self.after.method.name, self.pattern
        if pattern and pattern.isprintable() and len(pattern) <= _LONGEST_PATTERN:
            method = f"--method {method} --fast {shlex.quote(pattern)}"
        return (
            f"With {self.substeps} sub-steps for {names} ({method}), the stable step goes from "
            f"{stable}, and the step to use from {step}. That {work} network solves for each simulated second."
        )

    def entry(self) -> Document:
        return {
            "method": self.after.method.name,
            "substeps": self.substeps,
            "states": [{"index": index, "name": name} for index, name in self.states],
            "fast": self.pattern,
            "step": self.after.step,
            "stable_step": self.after.stable.step,
            "gain": self.gain,
            "network_solves_saved": self.network_solves_saved,
            "sentence": self.sentence,
        }


def cure(work: Workspace, before: Recommendation) -> Cure | None:
    """None unless an explicit method blows up in a few fast states, and sub-steps for them raise its stable step."""
    model, modes, leading = work.model, before.modes, _leading(before.stable)
    if before.method.implicit_solves or not leading or not before.step:
        return None
    (speed,) = work.ranks.map("rates", lambda _: rates(model), [0])
    chosen = (2 * _ENOUGH * speed > speed.max()) | np.isin(model.states, list(leading))
    gap = speed.max() / max(speed[~chosen].max(initial=0), speed.max() / _MOST_SUBSTEPS, 1e-300)
    count, fast = max(2, math.ceil(_ENOUGH * gap)), set(model.states[chosen].tolist())
    tried: list[tuple[StableStep, list[int]]] = []

    def trial(states: set[int]) -> StableStep:
        tried.append((stable_step_in(work, modes, substeps(count, sorted(states))), sorted(states)))
        work.release(keep=["model"])
        return tried[-1][0]

    # A state that only takes part in another's fast mode may not need the sub-steps.
    J, E = (abs(matrix.diagonal()) for matrix in aligned(model))
    alone = {index for index in fast if count * J[index] > speed.max() * E[index]}
    if alone and alone != fast:
        trial(alone)
    while len(tried) < _MOST_TRIES and len(fast) < model.n_states:
        stable = trial(fast)
        if stable.step >= _ENOUGH * count * before.stable.step or _leading(stable) <= fast:
            break
        fast |= _leading(stable)
    best = max((stable.step for stable, _ in tried), default=0.0)
    if best <= NOTICEABLE * before.stable.step:
        return None
    stable, indices = next(entry for entry in tried if NOTICEABLE * entry[0].step >= best)
    after = recommend(work, modes, stable.method, [before.limit.criterion])[0]
    return Cure(count, tuple((index, model.names[index]) for index in indices), before, after)


def _pattern(model: Model, indices: set[int]) -> str | None:
    """A name's first word stands for all that begin with it, if they are all wanted."""
    kinds = [name.partition(" ")[0] + " " for name in model.names]
    others = {kind for index, kind in enumerate(kinds) if index not in indices}
    names = {index: model.names[index] for index in sorted(indices)}
    parts = (
        re.escape(kinds[index]) if " " in name and kinds[index] not in others else re.escape(name) + "$"
        for index, name in names.items()
    )
    if set(names.values()) & {name for index, name in enumerate(model.names) if index not in indices}:
        return None
    # With no blank in it, it is never broken across lines.
    return "^(" + "|".join(dict.fromkeys(parts)).replace("\\ ", "\\x20") + ")"


def _leading(stable: StableStep) -> set[int]:
    """The fast states that blow up."""
    blowup = stable.limited_by
    if blowup is None or blowup.cause == "damping":
        return set()
    if blowup.stalled:
        return {blowup.stalled[0]}
    return {state.index for state in blowup.states if state.share >= _LEADS * blowup.states[0].share}
