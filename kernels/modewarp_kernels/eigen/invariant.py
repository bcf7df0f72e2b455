"""The invariant subspace of one eigenvalue, and how a larger one falls into such."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from ..arrays import EPS, Array, inverted, length, orthonormal
from ..parallel.journal import storable
from ..pencil.factoring import Pencil
from ..pencil.rayleigh import Matrices

# Eigenvalues this close, relative to their size, are one eigenvalue with a multiplicity.
SAME = 1e-7
# Eigenvalues this close are followed together: rounding splits a defective one by up to about this much.
TOGETHER = 1e-4
# A first-order estimate of an eigenvalue's error is taken to be up to this many times more.
CAUTION = 30


@storable
@dataclass(frozen=True)
class Eigenspace:
    """The invariant subspace of one eigenvalue, or of a tight cluster, on the states.

    `left` is Eᵀw, scaled so that leftᵀ right = I. `values` holds an eigenvalue for each column. `error`
    estimates how far rounding can move them. `complete` is False if the cluster has more members than columns.
    """

    values: Array
    right: Array
    left: Array
    residual: float
    error: float = 0.0
    defective: bool = False
    complete: bool = True

    @cached_property
    def value(self) -> complex:
        return complex(self.values.mean())

    @property
    def multiplicity(self) -> int:
        return len(self.values)

    @property
    def spread(self) -> float:
        """How far its eigenvalues lie from their mean."""
        return float(abs(self.values - self.value).max())

    @property
    def projector_diagonal(self) -> Array:
        diagonal: Array = np.einsum("ij,ij->i", self.left, self.right)
        return diagonal

    def conjugate(self) -> "Eigenspace":
        """That of the conjugate eigenvalue, which a real pencil has too."""
        return replace(self, values=self.values.conj(), right=self.right.conj(), left=self.left.conj())

    def find_overlaps(self, other: "Eigenspace") -> Array:
        """[own column, other's column]: the trace of the product of their spectral projectors."""
        overlaps: Array = (self.left.T @ other.right) * (self.right.T @ other.left)
        return overlaps


def upper(values: Any) -> Any:
    """The one of each conjugate pair that stands for both. Rounding leaves a real eigenvalue beside the axis."""
    return values.real + 1j * abs(values.imag) * (abs(values.imag) > SAME * abs(values))


def joined(spaces: Sequence[Eigenspace]) -> Eigenspace:
    """The sum of the spaces."""
    if len(spaces) == 1:
        return spaces[0]
    return Eigenspace(
        np.concatenate([space.values for space in spaces]),
        np.hstack([space.right for space in spaces]),
        np.hstack([space.left for space in spaces]),
        max(space.residual for space in spaces),
        max(space.error for space in spaces),
        any(space.defective for space in spaces),
        all(space.complete for space in spaces),
    )


def clusters(values: Array, errors: Array, same: float, widest: float = 0.0) -> list[Array]:
    """The places of the values that are one eigenvalue: as close as `same`, or as their errors.

    A chain of close neighbours that is long in all is cut where they are furthest apart.
    """
    if len(values) < 2:
        return [np.arange(1)] * len(values)
    linked = abs(values[:, None] - values) <= np.maximum(same * abs(values), np.minimum(errors[:, None], errors))
    count, labels = connected_components(linked, directed=False)
    groups, widest = [], widest or same
    for group in (np.flatnonzero(labels == label) for label in range(count)):
        own = values[group]
        if same > EPS and abs(own - own.mean()).max() > widest * abs(own).max():
            groups += [group[part] for part in clusters(own, errors[group], same / 2, widest)]
        else:
            groups.append(group)
    return groups


def split(pencil: Pencil, V: Array, W: Array, same: float) -> tuple[Eigenspace, ...]:
    """Splits right and left invariant subspaces, given on all variables, into their distinct eigenvalues.

    Their values, residuals and errors are those of the pencil as it was given, before it was condensed.
    """
    V, right, W, left = _paired(pencil, V, W)
    return _split_paired(*pencil.whole(V, W), right, left, same, None)[0]


def split_with_speed(
    pencil: Matrices, V: Array, W: Array, same: float, noise: float | None = None
) -> tuple[tuple[Eigenspace, ...], complex]:
    """Also the mean derivative of the eigenvalues in h. The `noise` of their quotient is measured unless given."""
    V, right, W, left = _paired(pencil, V, W)
    return _split_paired(pencil, V, W, right, left, same, noise)


def _split_paired(
    pencil: Matrices, V: Array, W: Array, right: Array, left: Array, same: float, noise: float | None
) -> tuple[tuple[Eigenspace, ...], complex]:
    S, speed, residual = pencil.quotient(V, W)
    noise = pencil.noise(V, W) if noise is None else noise
    if len(S) == 1:
        return (Eigenspace(S[0], right, left, residual, noise),), speed
    return tuple(
        Eigenspace(part.values, right @ part.right, left @ part.left, residual, part.error, part.defective)
        for part in separated(S, noise, same)
    ), speed


def _paired(pencil: Matrices, V: Array, W: Array) -> tuple[Array, Array, Array, Array]:
    """Other bases V and W, each followed by its part on the states: `right`, and `left` = EᵀW, with leftᵀ right = I."""
    right, left = V.take(pencil.states, 0), pencil.E_times(W, transposed=True)
    if V.shape[1] == 1:
        scale = 1 / (length(right) or 1)
        partner = 1 / (complex(np.dot(left[:, 0], right[:, 0])) * scale or np.inf)
        return V * scale, right * scale, W * partner, left * partner
    # In these units the two sides are equally large on each state, so no scaling makes them look ill-conditioned.
    units = _units(right, left)
    right, R = orthonormal(right / units)
    left, L = orthonormal(left * units)
    inverse = inverted(left.T @ right).T
    V, W = np.dot(V, inverted(R)), np.dot(W, inverted(L) @ inverse)
    return V, right * units, W, np.dot(left, inverse) / units


def _units(right: Array, left: Array) -> Array:
    sizes = [np.linalg.norm(side / np.linalg.norm(side, axis=0), axis=1) for side in (right, left)]
    least = 1e-3 * np.sqrt(sizes[0] @ sizes[1] / len(right)) + 1e-150
    units: Array = np.sqrt((sizes[0] + least) / (sizes[1] + least))[:, None]
    return units


def separated(S: Array, noise: float, same: float) -> Iterator[Eigenspace]:
    """The distinct eigenvalues of a small matrix whose entries are known to within `noise`."""
    T, U = la.schur(S, output="complex")
    values, left, right = la.eig(T, left=True)
    left, right = (U @ left).conj(), U @ right
    noise = max(noise, EPS * float(la.norm(S)))
    errors = noise / np.maximum(abs((left * right).sum(axis=0)), EPS)
    for group in clusters(values, CAUTION * errors, same):
        mine = values[group]
        if len(group) == 1:
            X, Y = right[:, group], left[:, group]
        else:  # The first Schur vectors span a right invariant subspace, and the last a left one.
            chosen = np.isin(abs(np.diag(T)[:, None] - values).argmin(axis=1), group)
            X = la.lapack.ztrsen(chosen, T, U, job="N")[1][:, : len(group)]
            Y = la.lapack.ztrsen(~chosen, T, U, job="N")[1][:, -len(group) :].conj()
        Y = Y @ inverted(Y.T @ X).T
        block = Y.T @ S @ X
        spread = float(abs(mine - mine.mean()).max())
        # A semisimple eigenvalue leaves a multiple of the identity here.
        departure = float(la.norm(block - mine.mean() * np.eye(len(mine))))
        defective = len(group) > 1 and departure > max(1e-5 * abs(mine.mean()), 1e3 * spread, 1e3 * noise)
        error = max(noise * float(np.linalg.norm(Y, axis=0).max()), spread if defective else 0.0)
        yield Eigenspace(block[0] if len(group) == 1 else mine, X, Y, 0.0, error, defective)
