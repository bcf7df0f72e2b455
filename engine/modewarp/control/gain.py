"""Chooses a controller's gain: the one that reaches the target, or else the largest that does the grid no harm."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array

from ..errors import NoTrustworthyAnswer
from ..modal.critical import Mode, Modes, damping_percent, find_modes
from ..modal.delay import REMEDY
from ..modal.selection import Selection
from ..model.dae import Model
from ..model.workspace import Setup, Workspace, progress, workspace
from .lead_lag import LeadLag, RootLocus
from .loop import UP_TO_HZ, Controller, End, close
from .margins import LEAST_GAIN_DB, Margins, find_margins
from .sweep import Sweep

# The gain aims this many points above the target, so that rounding leaves the mode on the right side of it.
_ABOVE = 1e-4
# The modes before and after are compared up to this damping at most, and from this frequency up.
_MOST_COMPARED, _LOWEST_HZ = 30.0, 0.01
# A mode got worse if it lost this many points.
_WORSE = 0.005
# It is harmed if it lost this many, and has less than the tuned mode had, or less than both what that has and _POOR.
_HARMED, _POOR = 1.0, 5.0
# An unstable eigenvalue got worse, or is harmed, if its growth rose by these factors.
_FASTER, _MUCH_FASTER = 1.001, 1.5
# A mode of the closed loop comes from one of the grid if their spectral projectors overlap by this much.
_OVERLAP = 0.25
# The largest harmless gain is found to this fraction, in at most so many closed loops.
_PRECISION, _MOST_TRIALS = 0.04, 14
# The delay's stand-in is accurate wherever the loop's gain is above this.
_ACTIVE = 0.05


@dataclass(frozen=True)
class Worse:
    """A `mode` of the closed loop with less damping than `before`, which is None if it is new or was well damped."""

    mode: Mode
    before: complex | None


@dataclass(frozen=True)
class Trial:
    """A closed loop. The tuned mode is at `root`, and the `others` are all with less damping than `level` percent."""

    design: LeadLag
    controller: Controller
    model: Model
    setup: Setup
    root: complex
    level: float
    others: list[Mode]
    worse: list[Worse]
    margins: Margins = field(default_factory=Margins)
    limited_by: str | None = None


class GainSearch:
    """For the first of the `modes`, which has this `residue` between the `ends` that the sweep joins."""

    def __init__(self, sweep: Sweep, modes: Modes, ends: tuple[End, End], residue: complex, delay: float) -> None:
        self._sweep, self._work, self._modes = sweep, sweep.work, modes
        self._ends, self._residue, self._delay = ends, residue, delay
        self._start = modes[0].eigenvalue
        self._band = Selection(top=modes.selection.top, band=(min(_LOWEST_HZ, modes.selection.hertz[0]), None))

    def run(self, shape: LeadLag, target: float) -> Trial | None:
        """The loop with the best gain for a controller of this shape, or None if no gain helps without harm."""
        work, modes = self._work, self._modes
        locus, stage = RootLocus(self._sweep.transfer, shape, self._delay), f"{self._sweep.name} {shape} {self._delay}"
        follow = partial(locus.follow, self._start, self._residue)
        ((gains, roots),) = work.ranks.map(f"locus {stage}", follow, [target + _ABOVE])
        if len(gains) < 2:
            return None
        level = min(max(damping_percent(roots[-1]), *(mode.damping_percent for mode in modes)), _MOST_COMPARED)
        # The grid's own modes are listed further, so that one that is not among them has surely lost damping.
        listed = replace(self._band, damping_below=level + 2 * _HARMED)
        before = find_modes(work, modes.setup, listed, False, None, known=self._sweep.search.findings)

        def harmless(k: float) -> Trial | None:
            (root,) = work.ranks.map(f"root {stage}", lambda k: locus.root_at(k, gains, roots), [k])
            try:
                trial = self._close(shape.times(k), root, before, level)
            except NoTrustworthyAnswer as error:
                if REMEDY not in str(error):
                    raise
                return None  # So much gain at high frequencies brings the delay's own roots near to the axis.
            return None if self._harms(trial) else trial

        best: Trial | None = None
        low, high, k = 0.0, float(gains[-1]), float(gains[-1])
        for _ in range(_MOST_TRIALS):
            if (trial := harmless(k)) is None:
                high = k
            else:
                low, best = k, trial
            if high - low < _PRECISION * high:
                break
            k = math.sqrt(low * high) or high / 4
        if best is None:
            return None
        margins = find_margins(self._sweep, best.controller)
        limited_by = None if damping_percent(best.root) >= target else "locus" if low == gains[-1] else "harm"
        # Damping that falls short anyway is not worth a loop at the edge of instability.
        if limited_by and 0 < margins.gain_db < LEAST_GAIN_DB and self._start.real < 0:
            safer = harmless(low * 10 ** ((margins.gain_db - LEAST_GAIN_DB - _ABOVE) / 20))
            if safer is not None:
                best, margins, limited_by = safer, find_margins(self._sweep, safer.controller), "margin"
        return replace(best, margins=margins, limited_by=limited_by)

    def _close(self, design: LeadLag, root: complex, before: Modes, level: float) -> Trial:
        progress.info("the closed loop with a gain of %.4g", design.gain)
        numerator, denominator = design.polynomials
        loop, samples = (
            Controller(*self._ends, numerator.tolist(), denominator.tolist(), self._delay),
            self._sweep.samples,
        )
        active = samples.omegas[abs(loop.rational(1j * samples.omegas)) * samples.gains > _ACTIVE]
        loop = replace(loop, up_to_hz=float(max(UP_TO_HZ, math.ceil(active.max(initial=0) / (2 * math.pi)))))
        # Saved work is known by its stage's name, which would not tell one closed loop from another.
        model, setup = close(self._modes.model, loop), replace(self._modes.setup, journal=None, prepared=[])
        with workspace(model, setup) as there:
            after = find_modes(there, setup, replace(self._band, damping_below=level + _ABOVE), False, None)
        others = [
            mode
            for mode in dict.fromkeys((*after.unstable, *after))
            if abs(mode.eigenvalue - root) > 1e-6 * abs(root) or mode.multiplicity > 1
        ]
        return Trial(design, loop, model, setup, root, level, others, _got_worse(before, others, self._work, there))

    def _harms(self, trial: Trial) -> bool:
        """Whether the loop only trades its mode for another."""
        least = max(damping_percent(self._start), min(damping_percent(trial.root), _POOR))
        for own in trial.worse:
            before, after = (100 if own.before is None else damping_percent(own.before)), own.mode.damping_percent
            if after < 0 <= round(before, 6) or after < min(before - _HARMED, least):
                return True
            if own.before is not None and _grows_faster(own.mode.eigenvalue, own.before, _MUCH_FASTER):
                return True
        return False


def _grows_faster(after: complex, before: complex, factor: float) -> bool:
    return after.real > factor * before.real > 0


def _got_worse(before: Modes, after: list[Mode], opened: Workspace, closed: Workspace) -> list[Worse]:
    """Each mode comes from the one with the largest trace of the product of their projectors, on the grid's states."""
    olds, n = list(dict.fromkeys((*before.unstable, *before))), len(opened.units)
    scale: Array = (closed.units[:n] / opened.units)[:, None]
    worse = []
    for mode in after:
        right, left = mode.space.right[:n] * scale, mode.space.left[:n] / scale
        overlaps = [abs(np.trace((old.space.left.T @ right) @ (left.T @ old.space.right))) for old in olds]
        old = olds[int(np.argmax(overlaps))] if max(overlaps, default=0) > _OVERLAP else None
        if (
            old is None
            or mode.damping_percent < old.damping_percent - _WORSE
            or _grows_faster(mode.eigenvalue, old.eigenvalue, _FASTER)
        ):
            worse.append(Worse(mode, None if old is None else old.eigenvalue))
    return sorted(worse, key=lambda own: own.mode.damping_percent)
