"""Follows eigenvalues of the pencil (J + h·slope, E) as h changes.

Each step factors once, at the predicted eigenvalue, and builds a short Krylov space from the last vectors on
each side. The new eigenvalue is the one whose spectral projector overlaps the old one, not the nearest. The
same spaces show the neighbours, so a step that jumped over a close encounter is taken again, shorter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..arrays import Array, length, orthogonalised, orthonormal
from ..errors import KernelError, SingularMatrix
from ..parallel.journal import storable
from ..pencil.factoring import Inverse, Pencil
from .crowds import MANY, iterated, one_of_each, parts
from .dense import repeated
from .invariant import SAME, TOGETHER, Eigenspace, joined, split_with_speed
from .overlap import ranked

# A step is too long if more than this part of the projector passes to other eigenvalues.
_MOST_MIXING = 0.06
# A close encounter inside a step matters if this part of the projector passes over at its height.
_HIDDEN_MIXING = 2e-3
# Two eigenvalues *meet* if a change of h by this part of itself would mix their projectors thoroughly.
_MEETING = 0.1
# Steps this short, relative to h, mean that two eigenvalues coincide. The path then goes around the point.
_SHORTEST = 1e-5
# Relative residual of the Ritz vectors. One more inverse iteration comes free and adds several digits.
_CONVERGED = 1e-7
_LEAST_BLOCKS, _MOST_BLOCKS = 3, 10
# A shift lies this part of |s| beside the estimate. In a crowd, a second one has to come closer than the neighbours.
_NUDGES = (1e-6, 1e-9)
# From a shift this much further away than they are from one another, a crowd's members cannot be told apart.
_BLURRED = 0.1
# What is left of a vector below this part of it is no new direction.
_ROUNDING = 1e-14
_MOST_TRIES = 400
_SHORT_OF = 0.8
# Where a crowd's width is more than this part of its step, a shorter step would not help the iteration much.
_SPREAD_OUT = 0.1


@storable
@dataclass(frozen=True)
class Branch:
    """An eigenspace at one h, with the first two derivatives of its eigenvalue and a `stride` to try next."""

    h: complex
    space: Eigenspace
    slope: complex = 0j
    bend: complex = 0j
    stride: float = np.inf
    meeting: float = 0.0
    """Above 1 where another eigenvalue is meeting this one."""
    shift: complex | None = None
    """Where the step that led here factored the pencil."""
    twins: Array | None = None
    """Within a step: the states [block, state] of the equal blocks for which the first one's space stands."""


class Lost(KernelError):
    """An eigenvalue could not be followed any further."""


def advance(pencil: Pencil, branches: Sequence[Branch], target: complex) -> tuple[Branch, ...]:
    """One step of all branches together: to `target`, or as far towards it as is safe."""
    distinct = [replace(b, space=space, twins=twins) for b in branches for space, twins in one_of_each(pencil, b.space)]
    return tuple(_with_twins(branch, pencil.n_states) for branch in _advance(pencil, distinct, target))


def _with_twins(branch: Branch, n: int) -> Branch:
    if branch.twins is None:
        return branch
    space, own = branch.space, branch.twins[0]
    space = repeated(replace(space, right=space.right[own], left=space.left[own]), branch.twins, n)
    return replace(branch, space=space, twins=None)


def _advance(pencil: Pencil, branches: Sequence[Branch], target: complex) -> tuple[Branch, ...]:
    h = branches[0].h.real
    try:
        return _stride(pencil, branches, target, _SHORTEST)
    except Lost:
        if h == 0 or branches[0].h.imag or target.imag:
            raise
    # Analytic continuation through complex h sends two eigenvalues that coincide on to two distinct ones.
    width = float(np.copysign(min(30 * _SHORTEST * h, abs(target - h)), target.real - h))
    end = target if abs(width) == abs(target - h) else h + width
    for waypoint in (h + 0.5j * abs(width), end + 0.5j * abs(width), end):
        branches = [replace(branch, bend=0j, stride=abs(width)) for branch in branches]
        for _ in range(_MOST_TRIES):
            if branches[0].h != waypoint:
                branches = _stride(pencil, branches, waypoint, 1e-5 * _SHORTEST)
        if branches[0].h != waypoint:
            raise _lost(branches)
    return tuple(replace(branch, meeting=np.inf) for branch in branches)


def follow(pencil: Pencil, branches: Sequence[Branch], target: complex, most_steps: int) -> tuple[Branch, ...]:
    """The branches at `target`."""
    for _ in range(most_steps):
        if branches[0].h == target:
            return tuple(branches)
        branches = advance(pencil, branches, target)
    raise _lost(branches)


def _lost(branches: Sequence[Branch]) -> Lost:
    return Lost(f"the eigenvalue {branches[0].space.value:.6g} was lost at h = {branches[0].h.real:.6g}")


def _stride(pencil: Pencil, branches: Sequence[Branch], target: complex, shortest: float) -> tuple[Branch, ...]:
    start = branches[0].h
    whole = abs(target - start)
    span = min(branch.stride for branch in branches)
    span, refused = whole if span >= whole / 1.15 else span, np.inf
    while span == whole or span > max(shortest * abs(start), 1e-13 * whole):
        at = pencil.at(target if span == whole else start + (target - start) * (span / whole))
        reached: list[Branch] = []
        for i, branch in enumerate(branches):
            outcome = _step(at, branch)
            if outcome is None:  # A crowd that has spread out among other eigenvalues goes on in parts.
                branches = [*branches[:i], *(replace(branch, space=p) for p in parts(branch.space)), *branches[i + 1 :]]
                break
            if isinstance(outcome, float):
                span, refused = span * outcome, span
                branches = [replace(branch, stride=span) for branch in branches]
                break
            reached += [replace(part, twins=branch.twins) for part in outcome]
        else:
            # What made the longer step fail still lies ahead.
            return tuple(replace(part, stride=min(part.stride, _SHORT_OF * (refused - span))) for part in reached)
    raise _lost(branches)


@dataclass(frozen=True)
class _Side:
    """Ritz values of one side, by falling overlap with the old projector, and a `basis` for the new space.

    That is None if the run has not converged. The Ritz vectors, on all variables, are the rows of `solved` combined
    by the columns of `coordinates`.
    """

    values: Array
    overlaps: Array
    basis: Array | None
    solved: Array
    coordinates: Array

    def vector(self, j: int) -> Array:
        vector: Array = self.coordinates[:, j] @ self.solved
        return vector


def _step(pencil: Pencil, old: Branch) -> list[Branch] | float | None:
    """The branch at the pencil's h, perhaps split; or the factor by which to shorten the step."""
    dh = pencil.h - old.h
    m = old.space.multiplicity
    guess = old.space.value + dh * (old.slope + dh * old.bend / 2)
    try:
        for part in _NUDGES:
            nudge = part * (abs(guess) + 1e-6) * (0.6 + 0.8j)
            inverse = pencil.shift_invert(guess + nudge, nudge)
            if m >= MANY:
                return _crowd_step(inverse, old)
            right = _side(inverse, old.space.right, old.space.left, transposed=False)
            left = right if right.basis is None else _side(inverse, old.space.left, old.space.right, transposed=True)
            if left.basis is not None:
                break
            guess = complex(left.values[:m].mean())
    except (SingularMatrix, la.LinAlgError):
        return 0.3
    if right.basis is None or left.basis is None:
        return 0.1
    mixing = max(max(abs(side.overlaps[:m].sum() - m), abs(side.overlaps[m:]).max(initial=0)) for side in (right, left))
    if not mixing <= _MOST_MIXING:
        return _shorter(mixing)
    # A step keeps the projector, and with it what rounding does to a simple eigenvalue.
    spaces, slope = split_with_speed(pencil, right.basis, left.basis, TOGETHER, old.space.error if m == 1 else None)
    if max(space.residual for space in spaces) > _CONVERGED:
        return 0.3

    value = right.values[:m].mean()
    meeting = 0.0
    for j in range(m, len(right.values)):
        gap = value - right.values[j]
        overlap = abs(right.overlaps[j])
        twin = int(abs(left.values - right.values[j]).argmin())
        if overlap < 1e-9 or twin < m or abs(left.values[twin] - right.values[j]) > 0.2 * abs(gap):
            continue  # Not coupled, or not a converged neighbour.
        if old.h != 0 and abs(dh) < 0.5 * abs(old.h) and overlap > _HIDDEN_MIXING:
            meeting = max(meeting, np.sqrt(overlap) * abs(pencil.h / dh) * _MEETING)
        closing = (slope - _speed(pencil, right.vector(j), left.vector(twin))) * dh
        back = (gap / closing).real if closing else 0.0  # The closest approach, as a part of the step.
        if 0.02 < back < 0.98:
            closest, before = abs(gap - back * closing), abs(gap - closing)
            # Mixing goes with the inverse square of the gap.
            if closest < 0.5 * min(abs(gap), before) and overlap * before**2 > _HIDDEN_MIXING * closest**2:
                return float(1 - back)
    if len(spaces) == 1:
        return [replace(_continued(old, pencil.h, spaces[0], slope, mixing, meeting), shift=inverse.shift)]
    # The parts of a repeated eigenvalue that has split go on at the speeds with which they came apart.
    stride = _next_stride(dh, mixing)
    return [Branch(pencil.h, part, slope + (part.value - value) / dh, 0j, stride, meeting) for part in spaces]


def _crowd_step(inverse: Inverse, old: Branch) -> list[Branch] | float | None:
    """As `_step`, by subspace iteration. The crowd stays one branch as it splits; None if that no longer works."""
    pencil, before = inverse.pencil, old.space
    V = iterated(inverse, before.right, before.left, False, _CONVERGED)
    W = None if V is None else iterated(inverse, before.left, before.right, True, _CONVERGED)
    if V is None or W is None:
        spread = abs(before.values - before.value).max()
        moved = abs(inverse.shift - before.value)
        return None if spread > _SPREAD_OUT * moved and len(parts(before)) > 1 else 0.3
    spaces, slope = split_with_speed(pencil, V, W, SAME)
    space = joined(spaces)
    if space.residual > _CONVERGED:
        return 0.3
    kept = (before.left.T @ space.right) @ (space.left.T @ before.right)
    mixing = float(abs(np.linalg.eigvals(kept) - 1).max())
    if not mixing <= _MOST_MIXING:
        return _shorter(mixing)
    return [_continued(old, pencil.h, space, slope, mixing, 0.0)]


def _speed(pencil: Pencil, v: Array, w: Array) -> complex:
    """The derivative in h of the eigenvalue with these vectors."""
    return complex(w @ pencil.slope_times(v)) / (complex(w @ pencil.E_times(v.take(pencil.states))) or np.inf)


def _shorter(mixing: float) -> float:
    return float(np.clip(np.sqrt(0.5 * _MOST_MIXING / mixing), 0.1, 0.6)) if np.isfinite(mixing) else 0.3


def _next_stride(dh: complex, mixing: float) -> float:
    return abs(dh) * float(np.clip(np.sqrt(0.5 * _MOST_MIXING / max(mixing, 1e-12)), 0.7, 4))


def _continued(old: Branch, h: complex, space: Eigenspace, slope: complex, mixing: float, meeting: float) -> Branch:
    bend = (slope - old.slope) / (h - old.h) if old.h != 0 and old.slope != 0 else 0j
    return Branch(h, space, slope, bend, max(_next_stride(h - old.h, mixing), min(old.stride, 1e300) / 2), meeting)


def _side(inverse: Inverse, start: Array, partner: Array, transposed: bool) -> _Side:
    """Block Arnoldi from the old vectors of one side. `partner` holds those of the other. Vectors are rows here."""
    n, m = start.shape
    solve = inverse.left if transposed else inverse.right
    room = (_MOST_BLOCKS + 1) * m
    Q, Z = np.empty((room, n), complex), np.empty((room, inverse.pencil.n), complex)
    H, seen = np.zeros((room, room), complex), np.zeros((room, m), complex)
    first, coordinates = orthonormal(start)
    Q[:m] = first.T
    done, known = 0, m
    for blocks in range(1, _MOST_BLOCKS + 1):
        begin, done = done, known
        Z[begin:done], seen[begin:done] = solve(Q[begin:done]), np.dot(Q[begin:done], partner)
        for i in range(begin, done):
            parts = orthogonalised(Q[: known + 1], inverse.on_states(Z[i], transposed))
            known += known < n and parts[-1].real > _ROUNDING * length(parts)
            H[:known, i] = parts[:known]
        if blocks >= _LEAST_BLOCKS or known == done:
            theta, X, overlaps, U = ranked(H[:done, :done], coordinates, seen[:done])
            values = inverse.shift + 1 / np.where(theta == 0, 1e-150, theta)
            if U is None:
                break
            if length(H[done:known, :done] @ U) <= _CONVERGED * abs(theta[:m]).min():
                return _Side(values, overlaps, np.dot(U.T, Z[:done]).T, Z[:done], X)
            if abs(values - values[0]).max() < _BLURRED * abs(values[0] - inverse.shift):
                break
    return _Side(values, overlaps, None, Z[:done], X)
