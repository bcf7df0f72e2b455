"""Inverse iteration and subspace iteration: the power method on T = (A - σ)⁻¹, for the eigenvalues nearest to σ.

Each step lowers the component along another eigenvector by the ratio of the distances from σ.
"""

from functools import partial

import numpy as np
import scipy.linalg as la

from ..arrays import Array, Operator, inverted, length, orthonormal, peak, random_vectors
from ..pencil.factoring import Inverse
from ..pencil.normalised import OnStates

# With a shift that is tens of times nearer to one eigenvalue than to the others, this many steps give several digits.
STEPS = 5


def iterate_inverse(apply: Operator, start: Array, steps: int = STEPS) -> Array:
    """The unit vector along Tˢᵗᵉᵖˢ·start. For columns, an orthonormal basis of their span. Zero rows stay zero."""
    x = _normalise(start)
    for _ in range(steps):
        x = _normalise(apply(x))
    return x


def find_nearest_vectors(T: OnStates, n: int, steps: int = STEPS) -> tuple[Array, Array]:
    """The right and the left unit vector of the eigenvalue nearest to the shift, from a random start."""
    start = random_vectors(n, 1)[:, 0]
    return iterate_inverse(T.apply, start, steps), iterate_inverse(partial(T.apply, transposed=True), start, steps)


def _normalise(x: Array) -> Array:
    x = x / (peak(x) or 1)  # The squares in a length could overflow.
    unit: Array = x / (length(x) or 1) if x.ndim == 1 else x @ inverted(orthonormal(x)[1])
    return unit


class SubspaceIteration:
    """Subspace iteration with Rayleigh-Ritz projection. Vectors are columns, but `apply` takes and gives rows.

    After a `step`, X is orthonormal, `Y = T X` and `H = Xᴴ Y`. The next step starts from Y, which the caller may
    replace to widen or narrow the block. Unlike a Krylov space, a block holds several copies of one eigenvalue.
    """

    X: Array
    H: Array

    def __init__(self, apply: Operator, start: Array) -> None:
        self._apply, self.Y = apply, start

    def step(self) -> None:
        self.X = orthonormal(self.Y)[0]
        self.Y = self._apply(self.X.T).T
        self.H = la.blas.zgemm(1, self.X, self.Y, trans_a=2)

    def residual(self, U: Array, per_eigenvalue: bool = False) -> float:
        """How far the span of `X U` is from invariant, for orthonormal columns U. A few random mixtures tell that.

        It is relative to T's largest eigenvalue there. With `per_eigenvalue`, each direction is scaled by its own
        eigenvalue, and the residual of a defective one never gets small.
        """
        if not U.size:
            return 0.0
        S, mix = U.conj().T @ self.H @ U, random_vectors(U.shape[1], 2, seed=5)
        before, after = (inverted(S) @ mix, mix) if per_eigenvalue else (mix, S @ mix)
        return length(self.Y @ (U @ before) - self.X @ (U @ after)) / length(after)


class RecordingInverse:
    """T or Tᵀ as an `apply` for a vector or for rows, which keeps each solution on all the pencil's variables.

    Combined as the basis vectors of a Ritz vector are, they give it on all variables, one inverse iteration further
    and with no more solves. `latest` has those of the last call, and `solved` all, if there is `room` for them.
    """

    latest: Array

    def __init__(self, inverse: Inverse, transposed: bool, room: int = 0) -> None:
        self._inverse, self._transposed = inverse, transposed
        self._rows, self._count = np.empty((room, inverse.pencil.n), complex), 0

    def __call__(self, x: Array) -> Array:
        self.latest = (self._inverse.left if self._transposed else self._inverse.right)(x)
        if len(self._rows):
            first, self._count = self._count, self._count + len(np.atleast_2d(x))
            self._rows[first : self._count] = self.latest
        return self._inverse.on_states(self.latest.T, self._transposed).T

    @property
    def solved(self) -> Array:
        return self._rows[: self._count]
