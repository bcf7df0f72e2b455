"""The state matrix A of a pencil as an operator, without forming it."""

from functools import partial

import numpy as np

from ..arrays import Array, random_vectors
from ..errors import SingularMatrix
from .factoring import Pencil

# The algebraic equations count as singular if their factors cannot recover a known solution this well.
_RECOVERY = 1e-7
# The first backward-Euler step that stands in for 0 when they are, unless a state has a shorter lag.
# Eigenvalues far beyond 1/τ look infinite.
_TAU = 1e-8
# τ·|s| stays below this, so that the series in τA, cut after three terms, is good to 1e-11.
_SERIES = 1e-4


class StateMatrix:
    """`A x` is the u of `E u = J (x, y)`: one solve with K = [-E on the states, J on the rest].

    K is singular if the algebraic equations constrain the states (a singular gy). A then stands for AΠ, where
    Π projects on the states that meet the constraints. With B = (I - τA)⁻¹, which is 0 on the other states
    and exists for any regular pencil, Π = B³ (I - τA)³ and AΠ = B² (AB) B (I - τA)⁴, expanded in I - B.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self.constrained = not self._regular()
        if self.constrained:
            first = min(_TAU, self._shortest_lag())
            self._inverse = pencil.factor(1, first)
            tau = _SERIES / max(self._largest(), 1.0)
            # No shorter than need be: constraints on positions raise the rounding errors by 1/τ².
            if not first <= tau < 10 * first:
                self._inverse = pencil.factor(1, tau)

    def _regular(self) -> bool:
        """Each rate is measured against its column of E, or else rounding would lose that of a very fast state."""
        pencil = self._pencil
        E, known = pencil.E_states, np.random.default_rng(0).uniform(1, 2, pencil.n)
        known[pencil.states] /= np.maximum.reduceat(abs(E.data), E.indptr[:-1])
        try:
            self._inverse = pencil.factor(1, 0.0)
            error = self._inverse.solve(self._inverse.times(known)) / known - 1
        except SingularMatrix:
            return False
        return bool(abs(error[pencil.states]).max() < _RECOVERY)

    def _shortest_lag(self) -> float:
        """The least time constant that a state has by its own entries of E and J."""
        E = self._pencil.E_states
        columns = np.repeat(self._pencil.states, np.diff(E.indptr))
        rates = abs(np.ravel(self._pencil.terms[0][E.indices, columns]) / E.data)
        return 1 / max(float(np.minimum.reduceat(rates, E.indptr[:-1]).max()), 1.0)

    def _largest(self) -> float:
        """The size of the largest finite eigenvalue, within a small factor, by the power method."""
        x = random_vectors(self._pencil.n_states, 1)[:, 0]
        size = 0.0
        for _ in range(6):
            x = self._B(self._B(x))
            y = self._AB(x)
            scale = np.linalg.norm(self._B(x))
            if scale == 0 or not y.any():
                return 0.0
            size = float(np.linalg.norm(self._B(y)) / scale)
            x = y / np.linalg.norm(y)
        return size

    def _B(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        return -self._inverse.apply(x, transposed, refined)

    def _AB(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        pencil, solve = self._pencil, self._inverse.refined if refined else self._inverse.solve
        whole = np.zeros(pencil.n, complex)
        whole[pencil.states] = x
        product = pencil.times(solve(whole, True), transposed=True) if transposed else solve(pencil.times(whole))
        return -product.take(pencil.states)

    def _series(self, x: Array, power: int, transposed: bool, refined: bool = False) -> Array:
        """B⁻ᵖ x = (I - D)⁻ᵖ x for D = I - B, to second order in D, and then B."""
        B = partial(self._B, transposed=transposed, refined=refined)
        once = B(x)
        first, second = power, power * (power + 1) / 2
        return B(x + first * (x - once) + second * (x - 2 * once + B(once)))

    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        if not self.constrained:
            return self._AB(x, transposed, refined)
        x = self._B(self._B(x, transposed, refined), transposed, refined)
        return self._series(self._AB(x, transposed, refined), 4, transposed, refined)

    def project(self, x: Array, transposed: bool = False) -> Array:
        """Π x."""
        if not self.constrained:
            return x
        return self._series(self._B(self._B(x, transposed), transposed), 3, transposed)
