"""One predictor-corrector step of an eigenvalue of the pencil (J(h), E), from one h to another.

The predictor is the eigenvalue's Taylor polynomial. The corrector factors the pencil there, once, and finds the
subspace that continues the old one. The step's error is its *mixing*: the fraction of the old spectral projector that
has passed to other eigenvalues. Mixing grows with the square of the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..eigen.invariant import SAME, TOGETHER, Eigenspace, joined, split_with_speed
from ..errors import SingularMatrix
from ..parallel.journal import storable
from ..pencil.factoring import Pencil
from .crowds import CROWD, cut_crowd, restore_twins, split_off_twins
from .subspace import CONVERGED, RitzPairs, correct_by_arnoldi, correct_by_iteration

# A step with more mixing is refused. Between orthogonal eigenvectors, that would be a turn of 14°.
MOST_MIXING = 0.06
# Less mixing than this is no sign that another eigenvalue is near.
SLIGHT_MIXING = 2e-3
# A neighbour with less overlap than this is not coupled.
_UNCOUPLED = 1e-9
# A neighbour has converged if its left and right Ritz values agree to this fraction of its distance.
_AGREED = 0.2
# A shift lies in this direction from an eigenvalue: a unit along neither axis, on which neighbours tend to line up.
ASIDE = 0.6 + 0.8j
# The shift lies this far beside the estimate, relative to it. A second try has to be nearer than close neighbours.
_OFFSETS = (1e-6, 1e-9)
# A step that fails is cut to no less than this fraction, unless it is known where the trouble lies.
_SHORTEST_RETRY = 0.2


@storable
@dataclass(frozen=True)
class Branch:
    """An eigenspace at one h, the first two derivatives of its eigenvalue in h, and the shift that has found it."""

    h: complex
    space: Eigenspace
    slope: complex = 0j
    curvature: complex = 0j
    shift: complex = np.inf


class Accepted(NamedTuple):
    """The branches at the new h."""

    branches: list[Branch]
    mixing: float


class Split(NamedTuple):
    """The old branches, with a crowd among them cut into parts. The step is to be taken again with these."""

    branches: list[Branch]


class Shorten(NamedTuple):
    """The step has failed. It is to be taken again, at this fraction of its length."""

    reason: str
    fraction: float = _SHORTEST_RETRY


_SPREAD_OUT = Shorten("its crowd has spread among other eigenvalues")
_UNCONVERGED = Shorten("its vectors do not converge")


def take_step(pencil: Pencil, branches: Sequence[Branch]) -> Accepted | Split | Shorten:
    """Takes all branches to the pencil's h."""
    reached, mixing = list[Branch](), 0.0
    for i, branch in enumerate(branches):
        for space, twins in split_off_twins(pencil, branch.space):
            try:
                outcome = _step_branch(pencil, replace(branch, space=space))
            except (SingularMatrix, np.linalg.LinAlgError):
                return Shorten("the pencil is singular there")
            if outcome is _SPREAD_OUT and len(parts := cut_crowd(branch.space)) > 1:
                return Split([*branches[:i], *(replace(branch, space=part) for part in parts), *branches[i + 1 :]])
            if isinstance(outcome, Shorten):
                return outcome
            reached += (replace(part, space=restore_twins(part.space, twins)) for part in outcome.branches)
            mixing = max(mixing, outcome.mixing)
    return Accepted(reached, mixing)


def scale_increment(mixing: float) -> float:
    """The factor on a step's length that would bring its mixing to half the most that is allowed."""
    return max(_SHORTEST_RETRY, (MOST_MIXING / 2 / mixing) ** 0.5) if mixing else np.inf


def _step_branch(pencil: Pencil, old: Branch) -> Accepted | Shorten:
    """A few copies of an eigenvalue arrive as several branches if they come apart. A crowd stays one."""
    before, dh, m = old.space, pencil.h - old.h, old.space.multiplicity
    guess, crowd = before.value + dh * (old.slope + dh * old.curvature / 2), m >= CROWD
    correct = correct_by_iteration if crowd else correct_by_arnoldi
    for offset in _OFFSETS:
        nudge = offset * (abs(guess) + _OFFSETS[0]) * ASIDE
        inverse = pencil.shift_invert(guess + nudge, nudge)
        right = correct(inverse, before, False)
        if (mixing := abs(right.overlaps[m:]).max(initial=0)) > MOST_MIXING and right.basis is not None:
            return _refuse_mixing(mixing)
        left = right if right.basis is None else correct(inverse, before, True)
        if left.basis is not None or crowd:
            break
        guess = complex(left.values[:m].mean())
    if right.basis is None or left.basis is None:
        # If the crowd is wider than a shorter step would move it, that step would not converge either.
        return _SPREAD_OUT if crowd and before.spread > _SHORTEST_RETRY * abs(guess - before.value) else _UNCONVERGED
    # A step keeps the projector, and with it what rounding does to a simple eigenvalue.
    same, noise = SAME if crowd else TOGETHER, before.error if m == 1 else None
    spaces, slope = split_with_speed(pencil, right.basis, left.basis, same, noise)
    after = joined(spaces)
    kept = np.linalg.eigvals((before.left.T @ after.right) @ (after.left.T @ before.right))
    mixing = float(abs(np.concatenate([kept - 1, right.overlaps[m:], left.overlaps[m:]])).max())
    if not mixing <= MOST_MIXING:
        return _refuse_mixing(mixing)
    if after.residual > CONVERGED:
        return _UNCONVERGED
    for j in range(m, len(right.values)):
        gap, overlap = after.value - right.values[j], float(abs(right.overlaps[j]))
        k = int(abs(left.values - right.values[j]).argmin())
        coupled = overlap > _UNCOUPLED and k >= m and abs(left.values[k] - right.values[j]) < _AGREED * abs(gap)
        if coupled and (refusal := refuse_passing(gap, (slope - _find_slope(pencil, right, j, left, k)) * dh, overlap)):
            return refusal
    curvature = (slope - old.slope) / dh if old.h and old.slope else 0j  # Where a path starts, its slope is a guess.
    parts = [after] if crowd else spaces
    # Parts go on at the slopes with which they came apart.
    return Accepted(
        [Branch(pencil.h, p, slope + (p.value - after.value) / dh, curvature, inverse.shift) for p in parts], mixing
    )


def _refuse_mixing(mixing: float) -> Shorten:
    return Shorten("it mixes with other eigenvalues", scale_increment(mixing))


def refuse_passing(gap: complex, change: complex, overlap: float) -> Shorten | None:
    """Two eigenvalues that have passed each other inside a step show little mixing at its end.

    So their `gap`, which the step has changed by `change`, is extrapolated backwards, linearly in h. Mixing goes with
    the square of the step over the gap. If that is more than slight both to where they were closest and from there,
    the step should end there.
    """
    back = (gap / change).real if change else 0.0
    closest, lesser = abs(gap - back * change), min((1 - back) * abs(gap), back * abs(gap - change))
    # Two that coincide at the end, to rounding, have not passed each other, and the step could be no shorter.
    if 0 < 1 - back < 1 and overlap * lesser**2 > SLIGHT_MIXING * closest**2:
        return Shorten("it passes too close to another eigenvalue", float(1 - back))
    return None


def _find_slope(pencil: Pencil, right: RitzPairs, j: int, left: RitzPairs, k: int) -> complex:
    """`wᵀJ'v / wᵀE v`, for the right Ritz vector j and the left one k."""
    v, w = right.coordinates[:, j] @ right.solved, left.coordinates[:, k] @ left.solved
    return complex(w @ pencil.slope_times(v)) / (complex(w @ pencil.E_times(v.take(pencil.states))) or np.inf)
