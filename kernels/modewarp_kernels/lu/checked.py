"""A library's LU as `Factors`: one matrix at a time, with the first solve in each direction checked against it."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import SingularMatrix
from . import LU, Map, Pattern, Solve, Terms, Union, sum_times

# A backward error above this means that pivoting lost digits: every solve is then refined once.
_REFINE_ABOVE = 1e-13
# Factors that still leave this backward error after refinement do not solve the matrix.
_REJECT_ABOVE = 1e-10


class Refining:
    """Solves with Σ_t weights[t]·terms[t] through factors that may have lost digits, or `surely` have."""

    def __init__(
        self, solve: Callable[[Array, bool], Array], terms: Terms, weights: Array, surely: bool = False
    ) -> None:
        self._solve, self._terms, self._weights = solve, terms, weights
        self._refine_above = -1.0 if surely else _REFINE_ABOVE
        self._refine: dict[bool, bool] = {}

    def solve(self, b: Array, transposed: bool = False, before: Map | None = None, after: Map | None = None) -> Array:
        if b.ndim == 2:
            rows = [self.solve(row, transposed, before, after) for row in b]
            return np.array(rows, complex).reshape(len(b), after.size if after else self._terms[0].shape[0])
        x = self._solved(before.times(b) if before else b, transposed)
        return after.times(x) if after else x

    def _residual(self, b: Array, x: Array, transposed: bool) -> Array:
        residual: Array = b - sum_times(self._terms, self._weights, x, transposed)
        return residual

    def _solved(self, b: Array, transposed: bool) -> Array:
        x = self._solve(b, transposed)
        refine = self._refine.get(transposed)
        if refine is False:
            return x
        residual = self._residual(b, x, transposed)
        if refine is None:
            if not np.isfinite(x).all():
                raise SingularMatrix("the LU factors are singular")
            size = abs(self._weights).sum() * abs(x).max()
            if size == 0:
                return x
            self._refine[transposed] = bool(abs(residual).max() > self._refine_above * size)
            if not self._refine[transposed]:
                return x
        x += self._solve(residual, transposed)
        if refine is None and not abs(self._residual(b, x, transposed)).max() <= _REJECT_ABOVE * size:
            raise SingularMatrix("the LU factors do not solve the matrix")
        return x


class Checked:
    def __init__(self, library: Callable[[Array, Array], LU], pattern: Pattern) -> None:
        self._union = Union(pattern.terms)
        self._lu: Any = library(self._union.indptr, self._union.indices)
        self._matrix: tuple[Terms, Array] | None = None

    def together(self, count: int) -> int:
        return 1

    def factor(self, terms: Terms, weights: Array, rungs: Sequence[Hashable] = ()) -> list[bool]:
        (mine,), self._matrix = weights, None
        with suppress(SingularMatrix):
            self._lu.factor(self._union.values(terms, mine))
            self._matrix = terms, mine
        return [self._matrix is None]

    def solver(self, i: int) -> Solve:
        """Each one checks for itself, so that nothing depends on who has solved before."""
        if self._matrix is None:
            raise SingularMatrix("the matrix is singular")
        return Refining(self._lu.solve, *self._matrix).solve

    def log_determinants(self) -> Array:
        """Only for a library that shows its factors."""
        return np.array([self._lu.log_determinant() if self._matrix else -np.inf], complex)

    def close(self) -> None:
        self._lu.close()
