"""A pencil's matrices as they act on vectors, and the Rayleigh quotient of a pair of subspaces."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array, peak, real_times, with_data


class Quotient(NamedTuple):
    """S = WᵀJV for WᵀEV = I, and the mean derivative in h of its eigenvalues.

    The `residual` is the backward error of `J V = E V S` or `Wᵀ J = S Wᵀ E`, whichever is worse.
    """

    S: Array
    speed: complex
    residual: float


class Matrices:
    """J = Σ hᵏ terms[k], and E's state columns. Rows are scaled so that J's entries are up to about 1."""

    def __init__(self, E: sp.csc_matrix, terms: Sequence[sp.csc_matrix]) -> None:
        self.n: int = E.shape[0]
        self.states = np.flatnonzero(np.diff(E.indptr))
        self.n_states = len(self.states)
        self.E_states = E[:, self.states]
        self.h: complex = 0.0
        self.terms = list(terms)
        self._largest_E = float(abs(E.data).max())

    def E_times(self, V: Array, transposed: bool = False) -> Array:
        """E V for V on the states, or Eᵀ V on the states."""
        return real_times(self.E_states, V, transposed)

    def times(self, V: Array, transposed: bool = False) -> Array:
        """J V or Jᵀ V."""
        return self._at_step([real_times(term, V, transposed) for term in self.terms])

    def slope_times(self, V: Array) -> Array:
        """dJ/dh · V."""
        return self._at_step([k * real_times(term, V) for k, term in enumerate(self.terms) if k])

    def slopes_times(self, vectors: Iterable[Array], transposed: bool = False) -> Array:
        """The sum of each term after the first, or its transpose, times its own vector."""
        pairs = zip(self.terms[1:], vectors, strict=True)
        return reduce(iadd, (real_times(term, vector, transposed) for term, vector in pairs))

    def _at_step(self, coefficients: list[Array]) -> Array:
        """The polynomial in h. It uses up the coefficients."""
        value = coefficients.pop()
        while coefficients:
            value *= self.h
            value += coefficients.pop()
        return value

    def quotient(self, V: Array, W: Array) -> Quotient:
        products = [real_times(term, V) for term in self.terms]
        slopes = [k * self.h ** (k - 1) * np.dot(W.ravel(), products[k].ravel()) for k in range(1, len(products))]
        right, left = self._at_step(products), self.times(W, transposed=True)
        S = np.dot(W.T, right)
        right -= self.E_times(np.dot(V.take(self.states, 0), S))
        left[self.states] -= np.dot(self.E_times(W, transposed=True), S.T)
        size = 1 + abs(S).max() * self._largest_E
        return Quotient(
            S, complex(sum(slopes)) / len(S), float(max(peak(right) / peak(V), peak(left) / peak(W)) / size)
        )

    def noise(self, V: Array, W: Array) -> float:
        """What one rounding of each entry of J does to WᵀJV, which does not depend on the units of the variables."""
        V = abs(V)
        sizes = sum(abs(self.h) ** k * (with_data(term, abs(term.data)) @ V) for k, term in enumerate(self.terms))
        return EPS * float((abs(W).T @ sizes).max())
