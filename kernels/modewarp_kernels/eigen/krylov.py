"""An orthonormal basis of a Krylov space that can be extended: Arnoldi's method, for one start vector or a block.

With the basis vectors as the columns of Q, it keeps `T Q[:, :steps] = Q H`. The eigenvalues of H's square part are
the Ritz values, which approach those of T from the largest down. Vectors are stored as rows.
A block is orthogonalised one vector at a time, as in Ruhe's variant of block Arnoldi. So `steps` counts vectors.
"""

import numpy as np
import scipy.linalg as la

from ..arrays import Array, Operator, length, orthonormal

# A second pass of Gram-Schmidt is worth its time if the first has left less than this fraction of the vector.
_CANCELLED = 0.1
# What Gram-Schmidt leaves of a vector is no new direction if it is below this fraction of it.
_ROUNDING = 1e-14


class KrylovBasis:
    """The span of `start`, T·start, T²·start, …, with room for `most_steps` products with T.

    If `start` is a vector, `apply` gets one vector at a time. If it is a block of rows, `apply` gets rows.
    The start vectors, as columns, are `Q.T[:, :len(R)] @ R` for `R = start_coordinates`.
    """

    def __init__(self, apply: Operator, start: Array, most_steps: int) -> None:
        self._apply, self._in_blocks = apply, start.ndim == 2
        first, self.start_coordinates = orthonormal(np.atleast_2d(start).T)
        n, width = first.shape
        self._most_steps = min(most_steps, n)
        self._Q = np.empty((self._most_steps + width, n), complex)
        self._H = np.zeros((len(self._Q), self._most_steps), complex)
        self._Q[:width] = first.T
        self._size = width
        self.steps = 0
        """The number of basis vectors that T has been applied to."""

    @property
    def Q(self) -> Array:
        """The basis as rows. Those after the first `steps` are next to be multiplied by T."""
        return self._Q[: self._size]

    @property
    def H(self) -> Array:
        """T in the basis: `H[:steps]` is square, and the rows below it give the residuals of the Ritz vectors."""
        return self._H[: self._size, : self.steps]

    @property
    def invariant(self) -> bool:
        """Whether T leads to no new direction. The Ritz values are then eigenvalues, and H is square."""
        return self.steps == self._size

    def extend(self, steps: int | None = None) -> None:
        """Go on to this many steps in all, or by one block. It stops early if the space is invariant or full."""
        end = min(self._size if steps is None else steps, self._most_steps)
        while self.steps < end and not self.invariant:
            waiting = self._Q[self.steps : min(self._size, end)]
            for product in self._apply(waiting) if self._in_blocks else [self._apply(waiting[0])]:
                parts = _orthogonalise(self._Q[: self._size + 1], product, len(self._Q))
                self._H[: len(parts), self.steps] = parts
                self._size += bool(self._size < len(product) and parts[-1].real > _ROUNDING * length(parts))
                self.steps += 1

    def ritz_residuals(self, coordinates: Array) -> Array:
        """‖T x - θ x‖ for each Ritz vector x, given as a column of coordinates in the first `steps` basis vectors."""
        residuals: Array = np.hypot.reduce(abs(self.H[self.steps :] @ coordinates), initial=0.0)
        return residuals


def _orthogonalise(Q: Array, y: Array, room: int) -> Array:
    """Classical Gram-Schmidt, with the reorthogonalisation of Daniel, Gragg, Kaufman and Stewart (DGKS).

    Q's last row becomes the unit vector that y adds to the others. Returns y's coefficients in all rows, and spoils y.
    The basis has `room` for so many rows.
    """
    rows, parts = Q[:-1].T, np.zeros(len(Q), complex)
    for _ in range(2):
        along = la.blas.zgemv(1, rows, y, trans=2)
        y = la.blas.zgemv(-1, rows, along, 1, y, overwrite_y=True)
        parts[:-1] += along
        parts[-1] = rest = length(y)
        # In a space that the basis can fill, the last remainder is dropped. So no error may build up there.
        if rest > _CANCELLED * length(along) and len(y) > room:
            break
    np.multiply(y.view(float), 1 / (rest or 1), out=Q[-1].view(float))
    return parts
