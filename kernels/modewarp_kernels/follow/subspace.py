"""The corrector: finds the invariant subspace that continues an old one, after the pencil has changed a little.

It belongs to the Ritz values whose spectral projectors overlap the old projector, which need not be the nearest.
The *overlap* of two projectors is the trace of their product: 1 for the same eigenvector, and 0 for two of one matrix.
Each corrector finds one side: the right vectors, or the left ones if `transposed`.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array, inverted, length, random_vectors
from ..eigen.invariant import Eigenspace
from ..eigen.iteration import RecordingInverse, SubspaceIteration
from ..eigen.krylov import KrylovBasis
from ..pencil.factoring import Inverse

# The relative residual of the Ritz vectors. One more inverse iteration comes free, and adds several digits.
CONVERGED = 1e-7
# The inverse is applied to this many blocks of vectors. The first few are always taken: they show the neighbours.
_LEAST_BLOCKS, _MOST_BLOCKS = 3, 10
# This many random columns take up the neighbours that are as near to the shift as a crowd.
_SPARE = 4


class RitzPairs(NamedTuple):
    """A `basis` of the new subspace, or None if it has not converged; and Ritz values by falling overlap.

    The basis is on all variables, and so is the vector of value j, which is `coordinates[:, j] @ solved`.
    """

    basis: Array | None
    values: Array = np.zeros(0)
    overlaps: Array = np.zeros(0)
    coordinates: Array = np.zeros(0)
    solved: Array = np.zeros(0)


def correct_by_arnoldi(inverse: Inverse, old: Eigenspace, transposed: bool) -> RitzPairs:
    """Block Arnoldi with shift-invert, started from the old vectors."""
    start, dual = (old.left, old.right) if transposed else (old.right, old.left)
    m = old.multiplicity
    solves = RecordingInverse(inverse, transposed, _MOST_BLOCKS * m)
    krylov = KrylovBasis(solves, start.T, _MOST_BLOCKS * m)
    for blocks in range(_LEAST_BLOCKS, _MOST_BLOCKS + 1):
        krylov.extend(blocks * m)
        H, Q = krylov.H[: krylov.steps], krylov.Q[: krylov.steps]
        theta, X, overlaps, U = _rank_by_overlap(H, krylov.start_coordinates, Q @ dual)
        if converged := U is not None and length(krylov.ritz_residuals(U)) <= CONVERGED * abs(theta[:m]).min():
            break
    values = inverse.shift + 1 / np.where(theta == 0, 1e-150, theta)
    return RitzPairs(solves.solved.T @ U if converged else None, values, overlaps, X, solves.solved)


def correct_by_iteration(inverse: Inverse, old: Eigenspace, transposed: bool) -> RitzPairs:
    """Subspace iteration, for a crowd. It shows no neighbours, and gives up as soon as it proves too slow.

    While no neighbour is in the way, the first columns settle. If they do not, the crowd is picked by its overlap.
    """
    start, dual = (old.left, old.right) if transposed else (old.right, old.left)
    n, m = start.shape
    solves = RecordingInverse(inverse, transposed)
    iteration = SubspaceIteration(solves, np.hstack([start, random_vectors(n, min(_SPARE, n - m), seed=6)]))
    last, picking = np.inf, False
    for remaining in range(_MOST_BLOCKS)[::-1]:
        iteration.step()
        X, H = iteration.X, iteration.H
        U = _rank_by_overlap(H, X.conj().T @ start, X.T @ dual)[-1] if picking else np.eye(len(H), m)
        if U is None:
            break
        residual = iteration.residual(U, per_eigenvalue=True)
        if residual <= CONVERGED:
            return RitzPairs(solves.latest.T @ U if picking else solves.latest[:m].T)
        slow = residual * (residual / last) ** remaining > CONVERGED
        if slow and picking:
            break
        last, picking = np.inf if slow else residual, picking or slow
    return RitzPairs(None)


def _rank_by_overlap(H: Array, start: Array, dual: Array) -> tuple[Array, Array, Array, Array | None]:
    """H is the operator in a basis Q. The m old vectors are `Q start`, and `dual` is Qᵀ times those of the other side.

    Returns H's eigenvalues, vectors and overlaps, largest first; and Schur vectors for the first m, if they separate.
    """
    m = start.shape[1]
    theta, X = np.linalg.eig(H)
    overlaps = ((X.T @ dual) * (inverted(X)[:, : len(start)] @ start)).sum(axis=1)
    order = np.argsort(-abs(overlaps), kind="stable")
    theta, X, overlaps = theta[order], X[:, order], overlaps[order]
    if m == 1:
        return theta, X, overlaps, X[:, :1]
    _, U, count = la.schur(H, output="complex", sort=lambda z: abs(theta - z).argmin() < m)
    return theta, X, overlaps, U[:, :m] if count == m else None
