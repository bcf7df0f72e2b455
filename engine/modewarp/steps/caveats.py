"""What a run at a step would show that its yes or no does not tell: growth, and damping that is far off."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from modewarp_kernels.errors import KernelError

from ..methods.simulators import has_own_integrator
from ..modal.critical import Modes, mode_of
from ..modal.selection import GROWTH, Selection
from ..model.workspace import Workspace
from ..output import wording
from .accuracy import Criterion, find_limits
from .distortion import Deformation, deformations
from .interface_error import find_space
from .stability import StableStep

# Damping is told of if it is off by more than this fraction of itself. A bound in points misses a light one.
_FIFTH = 0.2
# Growth is told over a run of this many seconds, as long as a usual transient stability run.
_RUN = 20.0
# In percent: the least damping that is printed as more than 0.
_VISIBLE = 0.005


def tell_instability(modes: Modes) -> Iterator[str]:
    if modes.unstable:
        worst = modes.unstable[0]
        yield wording.instability(
            worst.eigenvalue, modes.model.label(worst.participation[0].index), len(modes.unstable)
        )


def tell_unchecked(modes: Modes) -> Iterator[str]:
    if not any(mode.swings for mode in modes):
        narrowed = (modes.selection.damping_below, modes.selection.band) != (None, Selection().band)
        remedy = " Leave out --damping-below and --band to check the least damped modes." * narrowed
        yield f"No chosen mode swings, so accuracy was not checked.{remedy}"


def tell_own_integrator(stable: StableStep) -> Iterator[str]:
    blowup = stable.limited_by
    if blowup and blowup.cause == "fast" and has_own_integrator(stable.method, blowup.states[0].name):
        yield "PSS/E advances that exciter with an integrator of its own, so it may run at a longer step."


def tell_damping(work: Workspace, there: Deformation) -> tuple[list[str], float | None]:
    """Sentences on the modes whose damping is far off, and the step that keeps it for all but undamped ones."""
    modes, seen = there.modes, there.damping_percent
    real = np.array([mode.damping_percent for mode in modes])
    undamped = abs(modes.eigenvalues.real) <= GROWTH
    sentences = []
    if (damped := np.flatnonzero(undamped & (seen >= _VISIBLE))).size:
        i = damped[seen[damped].argmax()]
        sentences.append(f"{_mode(modes, i)} is undamped, but shows {seen[i]:.2f} % damping.")
    off = [i for i, mode in enumerate(modes) if mode.swings and not undamped[i] and abs(seen[i] / real[i] - 1) > _FIFTH]
    if not off:
        return sentences, None
    i = max(off, key=lambda i: abs(seen[i] / real[i] - 1))
    digits = max(2, 1 - math.floor(math.log10(abs(real[i]))))
    others = f", and {len(off) - 1} more {'mode is' if len(off) == 2 else 'modes are'} far off" * (len(off) > 1)
    sentences.append(
        f"{_mode(modes, i)} shows {seen[i]:z.{digits}f} % damping in place of {real[i]:.{digits}f} %{others}."
    )
    try:
        step = wording.rounded_down(min(_keeping_step(work, there, i) for i in off), 3)
    except KernelError as error:
        return [*sentences, f"The step that would keep the damping was not found: {error}."], None
    if step < there.step:  # Else only aliasing has spoilt the damping.
        sentences[-1] += f" A step of at most {wording.duration(step)} keeps the damping within a fifth of itself."
        return sentences, step
    return sentences, None


def _mode(modes: Modes, i: int) -> str:
    return f"Mode {i + 1} ({modes[i].frequency_hz:.3g} Hz)"


def _keeping_step(work: Workspace, there: Deformation, i: int) -> float:
    mode = there.modes[i]
    bound = Criterion(eps_damping=_FIFTH * abs(mode.damping_percent))
    return find_limits(work, replace(there.modes, _chosen=(mode,)), [there.method], [bound])[0][0][0].step


def tell_growth(work: Workspace, there: Deformation, stable: StableStep) -> Iterator[str]:
    """How fast the method makes undamped modes grow, if one of them sets its stable step or grows at this step."""
    modes, blowup = there.modes, stable.limited_by
    rates = [seen.real for s, seen in zip(modes.eigenvalues, there.eigenvalues, strict=True) if abs(s.real) <= GROWTH]
    if not (blowup and blowup.undamped) and max(rates, default=0.0) <= GROWTH:
        return
    if blowup and blowup.undamped and not np.isclose(modes.eigenvalues, blowup.eigenvalue).any():
        rates += _rates_of(work, there, blowup.eigenvalue)
    if (rate := max(rates, default=0.0)) * _RUN > math.log(2):
        yield f"At this step, an undamped mode doubles every {wording.duration(math.log(2) / rate)}."
    elif rate > GROWTH:
        yield f"At this step, an undamped mode grows by {100 * math.expm1(rate * _RUN):.2g} % in {_RUN:g} s."
    elif rates:
        yield f"At this step, no undamped mode grows by more than {100 * GROWTH * _RUN:g} % in {_RUN:g} s."


def _rates_of(work: Workspace, there: Deformation, s: complex) -> list[float]:
    """The growth rate that the method gives an eigenvalue that is not among the chosen modes."""
    try:
        alone = replace(there.modes, _chosen=(mode_of(work, find_space(work, s), there.modes.selection.top),))
        return [float(deformations(work, alone, [(there.method, there.step)])[0].eigenvalues[0].real)]
    except KernelError:
        return []
