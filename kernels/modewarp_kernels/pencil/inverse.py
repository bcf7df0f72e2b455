"""The operators on a pencil's states that an LU factorisation gives."""

import copy
from typing import Generic, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..lu import Map, Solve, Terms, sum_times
from .rayleigh import Matrices

Owner = TypeVar("Owner", bound=Matrices)


class StateMaps:
    """From the states to the right-hand sides of M and of Mᵀ, and from their solutions back to the states."""

    def __init__(self, E_states: sp.csc_matrix, states: Array) -> None:
        chosen = sp.csr_matrix((np.ones(len(states)), states, np.arange(len(states) + 1)), E_states.shape[::-1])
        self.states = states
        self.before = Map(E_states), Map(chosen.T)
        self.after = Map(chosen), Map(E_states.T)


class InverseOf(Generic[Owner]):
    """Solves with one factored matrix M, for a vector or for each row of an array.

    M is J - σE, unless `Pencil.factor` was given a weight. `apply` is T, the state block of M⁻¹E. Its eigenvalues are
    1/(s - σ).
    """

    def __init__(self, pencil: Owner, shift: complex, solve: Solve, maps: StateMaps, M: tuple[Terms, Array]) -> None:
        self.pencil, self.shift, self._M = pencil, shift, M
        self._solve, self._before, self._after, self._states = solve, maps.before, maps.after, maps.states

    def times(self, X: Array, transposed: bool = False) -> Array:
        """M X or Mᵀ X, for columns."""
        return sum_times(*self._M, X, transposed)

    def between(self, maps: StateMaps) -> Self:
        """The same inverse, as an operator on other states."""
        other = copy.copy(self)
        other._before, other._after, other._states = maps.before, maps.after, maps.states
        return other

    def solve(self, b: Array, transposed: bool = False) -> Array:
        return self._solve(b, transposed, None, None)

    def refined(self, b: Array, transposed: bool = False) -> Array:
        """`solve` with one more refinement, after which the error no longer depends on the units."""
        x = self.solve(b, transposed)
        x += self.solve(b - self.times(x.T, transposed).T, transposed)
        return x

    def right(self, x: Array) -> Array:
        """M⁻¹E x on all variables."""
        return self._solve(x, False, self._before[False], None)

    def left(self, x: Array) -> Array:
        """M⁻ᵀ x on all equations, for x on the states."""
        return self._solve(x, True, self._before[True], None)

    def on_states(self, Z: Array, transposed: bool) -> Array:
        """The part that is T x or Tᵀ x of a result of `right` or `left`, or of several as columns."""
        return self._after[True].times(Z) if transposed else Z.take(self._states, 0)

    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        before, after = self._before[transposed], self._after[transposed]
        if refined:
            return after.times(self.refined(before.times(x.T).T, transposed).T).T
        return self._solve(x, transposed, before, after)
