"""The eigenvalues of a pencil's small blocks, by LAPACK. Equal blocks are done once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array, inverted
from ..pencil.factoring import Pencil
from .invariant import CAUTION, SAME, Eigenspace, separated

# The first-order error of an exactly defective eigenvalue is infinite. Rounding scatters a fivefold one this far.
_MOST_SCATTER = 1e-3


class DenseBlocks:
    """`values` has the eigenvalues of each distinct block, and `errors` how far each may be off."""

    def __init__(self, pencil: Pencil) -> None:
        self._n = pencil.n_states
        matrices = [batch.state_matrices(pencil.h) for batch in pencil.batches]
        self._batches = [(batch, A, *_spectrum(A)) for batch, A in zip(pencil.batches, matrices, strict=True)]
        self.values = np.concatenate([np.zeros(0, complex), *(entry[2].ravel() for entry in self._batches)])
        self.errors = np.concatenate([np.zeros(0), *(entry[3].ravel() for entry in self._batches)])

    def within(self, centre: complex, radius: float, most: int | None) -> Iterator[Eigenspace]:
        """The eigenspaces in a disc, until they have `most` columns."""
        room = most or self._n
        for batch, A, values, errors in self._batches:
            inside = abs(values - centre) <= radius + errors
            for kind in np.flatnonzero(inside.any(axis=1)):
                states = batch.states[batch.kinds == kind]
                for space in _spaces(A[kind]):
                    if inside[kind, abs(values[kind] - space.values[0]).argmin()]:
                        count = min(len(states), max(room // space.multiplicity, 1))
                        yield replace(repeated(space, states[:count], self._n), complete=count == len(states))
                        room -= count * space.multiplicity
                if most and room <= 0:
                    return


def repeated(space: Eigenspace, states: Array, n: int) -> Eigenspace:
    """The space of one block, in each of the equal blocks with these `states` [block, state], of n in all."""
    count, m = len(states), space.multiplicity
    # Pages of zeros that are never written take no memory.
    right, left = np.zeros((2, count * m, n), complex)
    places = np.arange(count * m).reshape(count, m, 1), states[:, None]
    right[places], left[places] = space.right.T, space.left.T
    return replace(space, values=np.tile(space.values, count), right=right.T, left=left.T)


def _spectrum(A: Array) -> tuple[Array, Array]:
    """The eigenvalues [block, i] and their errors, from the residuals and from one rounding of each entry."""
    values, V = np.linalg.eig(A)
    try:
        W = np.linalg.inv(V)
    except np.linalg.LinAlgError:
        W = np.array([inverted(vectors) for vectors in V])
    with np.errstate(all="ignore"):
        misses = abs(A @ V - V * values[:, None]) + EPS * abs(A) @ abs(V)
        errors = CAUTION * np.einsum("bij,bji->bi", abs(W), misses)
    scale = np.maximum(abs(values).max(axis=1, keepdims=True), 1)
    return values + 0j, np.fmin(errors, _MOST_SCATTER * scale)


def _spaces(A: Array) -> Iterator[Eigenspace]:
    S, (units, _) = la.matrix_balance(A, permute=False, separate=True)
    for space in separated(S, 0.0, SAME):
        X, Y = space.right, space.left
        block, size = Y.T @ S @ X, abs(S).max() or 1.0
        residual = max(abs(S @ X - X @ block).max() / abs(X).max(), abs(Y.T @ S - block @ Y.T).max() / abs(Y).max())
        error = space.error if len(block) > 1 else EPS * float((abs(Y).T @ abs(S) @ abs(X))[0, 0])
        yield replace(space, right=X * units[:, None], left=Y / units[:, None], residual=residual / size, error=error)
