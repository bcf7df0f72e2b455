"""One predictor-corrector step of an eigenvalue of the pencil (J(h), E), from one h to another.

The predictor is the eigenvalue's Taylor polynomial. The corrector factors the pencil there, once, and finds the
subspace that continues the old one. The step's error is its *mixing*: the fraction of the old spectral projector that
has passed to other eigenvalues. Mixing grows with the square of the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ..eigen.invariant import SAME, TOGETHER, Eigenspace, joined, split_with_speed
from ..errors import SingularMatrix
from ..parallel.journal import storable
from ..pencil.factoring import Inverse, Pencil
from .crowds import CROWD, cut_crowd, drop_twins, restore_twins
from .subspace import CONVERGED, RitzPairs, continue_by_arnoldi, continue_by_iteration

# A step with more mixing is refused. Between orthogonal eigenvectors, that would be a turn of 14°.
MOST_MIXING = 0.06
# Less overlap than this with one neighbour is neither reported nor taken for a sign of a jump.
_SLIGHT_MIXING = 2e-3
# A neighbour with less overlap than this is not coupled.
_UNCOUPLED = 1e-9
# A neighbour has converged if its left and right Ritz values agree to this fraction of its distance.
_AGREED = 0.2
# A shift lies in this direction from an eigenvalue: a unit along neither axis, on which neighbours tend to line up.
ASIDE = 0.6 + 0.8j
# The shift lies this far beside the estimate, relative to it. A second try has to be nearer than close neighbours.
_OFFSETS = (1e-6, 1e-9)
# A step that fails is cut to no less than this fraction, unless it is known where the trouble lies.
SHORTEST_RETRY = 0.2


@storable
@dataclass(frozen=True)
class Branch:
    """An eigenspace at one h, with the first and second derivatives of its eigenvalue in h: `slope` and `bend`."""

    h: complex
    space: Eigenspace
    slope: complex = 0j
    bend: complex = 0j


@dataclass(frozen=True)
class Accepted:
    """The branches at the new h. `neighbour_overlap` is that with the strongest neighbour, or 0 if it is slight."""

    branches: tuple[Branch, ...]
    mixing: float
    neighbour_overlap: float
    shift: complex


@dataclass(frozen=True)
class Split:
    """The old branches, with a crowd among them cut into parts. The step is to be taken again with these."""

    branches: tuple[Branch, ...]


class Reason(Enum):
    SINGULAR = "the pencil is singular there"
    UNCONVERGED = "its vectors do not converge"
    SPREAD = "its crowd has spread among other eigenvalues"
    MIXED = "it mixes with other eigenvalues"
    JUMPED = "it passes too close to another eigenvalue"


@dataclass(frozen=True)
class Shorten:
    """The step has failed. It is to be taken again, at this fraction of its length."""

    reason: Reason
    fraction: float = SHORTEST_RETRY


def take_step(pencil: Pencil, branches: Sequence[Branch]) -> Accepted | Split | Shorten:
    """Takes all branches to the pencil's h.

    A repeated eigenvalue with fewer than `CROWD` copies arrives as several branches if it comes apart.
    """
    reached: list[Branch] = []
    mixing = strongest = 0.0
    for i, branch in enumerate(branches):
        for space, twins in drop_twins(pencil, branch.space):
            try:
                outcome = _step_branch(pencil, replace(branch, space=space))
            except (SingularMatrix, np.linalg.LinAlgError):
                return Shorten(Reason.SINGULAR)
            if isinstance(outcome, Shorten):
                if outcome.reason is not Reason.SPREAD or len(parts := cut_crowd(branch.space)) == 1:
                    return outcome
                return Split((*branches[:i], *(replace(branch, space=part) for part in parts), *branches[i + 1 :]))
            reached += (replace(part, space=restore_twins(part.space, twins)) for part in outcome.branches)
            mixing, strongest, shift = (
                max(mixing, outcome.mixing),
                max(strongest, outcome.neighbour_overlap),
                outcome.shift,
            )
    return Accepted(tuple(reached), mixing, strongest, shift)


def scale_increment(mixing: float) -> float:
    """The factor on a step's increment that would bring its mixing to half the most that is allowed."""
    return max(SHORTEST_RETRY, (MOST_MIXING / 2 / mixing) ** 0.5) if mixing else np.inf


def _step_branch(pencil: Pencil, old: Branch) -> Accepted | Shorten:
    dh, m = pencil.h - old.h, old.space.multiplicity
    guess = old.space.value + dh * (old.slope + dh * old.bend / 2)
    for offset in _OFFSETS:
        nudge = offset * (abs(guess) + _OFFSETS[0]) * ASIDE
        inverse = pencil.shift_invert(guess + nudge, nudge)
        if m >= CROWD:
            return _step_crowd(inverse, old)
        right = continue_by_arnoldi(inverse, old.space, transposed=False)
        left = right if right.basis is None else continue_by_arnoldi(inverse, old.space, transposed=True)
        if left.basis is not None:
            break
        guess = complex(left.values[:m].mean())
    if right.basis is None or left.basis is None:
        return Shorten(Reason.UNCONVERGED)
    mixing = float(max(abs(np.append(side.overlaps[m:], side.overlaps[:m].sum() - m)).max() for side in (right, left)))
    if not mixing <= MOST_MIXING:
        return Shorten(Reason.MIXED, scale_increment(mixing))
    # A step keeps the projector, and with it what rounding does to a simple eigenvalue.
    spaces, slope = split_with_speed(pencil, right.basis, left.basis, TOGETHER, old.space.error if m == 1 else None)
    if max(space.residual for space in spaces) > CONVERGED:
        return Shorten(Reason.UNCONVERGED)
    value, strongest = right.values[:m].mean(), 0.0
    for j in range(m, len(right.values)):
        gap, overlap = value - right.values[j], float(abs(right.overlaps[j]))
        k = int(abs(left.values - right.values[j]).argmin())
        if overlap > _UNCOUPLED and k >= m and abs(left.values[k] - right.values[j]) < _AGREED * abs(gap):
            strongest = max(strongest, overlap * (overlap > _SLIGHT_MIXING))
            if jumped := _find_jump(gap, (slope - _neighbour_slope(pencil, right, j, left, k)) * dh, overlap):
                return jumped
    return Accepted(_arrive(old, pencil.h, spaces, slope), mixing, strongest, inverse.shift)


def _step_crowd(inverse: Inverse, old: Branch) -> Accepted | Shorten:
    """A crowd stays one branch while it comes apart, for as long as subspace iteration finds it as a whole."""
    before = old.space
    V = continue_by_iteration(inverse, before, transposed=False)
    W = None if V is None else continue_by_iteration(inverse, before, transposed=True)
    if V is None or W is None:
        # If the crowd is wider than the next try would move it, that try would not converge either.
        wide = abs(before.values - before.value).max() > SHORTEST_RETRY * abs(inverse.shift - before.value)
        return Shorten(Reason.SPREAD if wide else Reason.UNCONVERGED)
    spaces, slope = split_with_speed(inverse.pencil, V, W, SAME)
    space = joined(spaces)
    if space.residual > CONVERGED:
        return Shorten(Reason.UNCONVERGED)
    mixing = float(abs(np.linalg.eigvals((before.left.T @ space.right) @ (space.left.T @ before.right)) - 1).max())
    if not mixing <= MOST_MIXING:
        return Shorten(Reason.MIXED, scale_increment(mixing))
    return Accepted(_arrive(old, inverse.pencil.h, [space], slope), mixing, 0.0, inverse.shift)


def _find_jump(gap: complex, change: complex, overlap: float) -> Shorten | None:
    """Two eigenvalues that have exchanged their vectors inside a step show little mixing at its end.

    So their `gap`, which the step has changed by `change`, is extrapolated backwards, linearly in h. Mixing goes
    with the gap's inverse square. If it was more than slight where they were closest, the step should end there.
    """
    back = (gap / change).real if change else 0.0
    closest, before = abs(gap - back * change), abs(gap - change)
    # Two that coincide at the end, to rounding, have not passed each other, and the step could be no shorter.
    if 0 < 1 - back < 1 and closest < min(abs(gap), before) / 2 and overlap * before**2 > _SLIGHT_MIXING * closest**2:
        return Shorten(Reason.JUMPED, float(1 - back))
    return None


def _neighbour_slope(pencil: Pencil, right: RitzPairs, j: int, left: RitzPairs, k: int) -> complex:
    """`wᵀJ'v / wᵀE v`, for the right Ritz vector j and the left one k."""
    v, w = right.coordinates[:, j] @ right.solved, left.coordinates[:, k] @ left.solved
    return complex(w @ pencil.slope_times(v)) / (complex(w @ pencil.E_times(v.take(pencil.states))) or np.inf)


def _arrive(old: Branch, h: complex, spaces: Sequence[Eigenspace], slope: complex) -> tuple[Branch, ...]:
    """`slope` is the mean of all. The parts of a repeated eigenvalue go on at the slopes with which they came apart."""
    dh, mean = h - old.h, np.concatenate([space.values for space in spaces]).mean()
    bend = (slope - old.slope) / dh if old.h and old.slope else 0j  # Where a path starts, its slope is only a guess.
    return tuple(Branch(h, space, slope + (space.value - mean) / dh, bend) for space in spaces)
