"""Sparse LU solvers. Callers use `Factors`; a library need only give `LU`, which `checked.py` makes `Factors` of."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_times


class LU(Protocol):
    """Factors of complex matrices that share one CSC pattern, which the constructor takes."""

    def factor(self, values: Array) -> None:
        """Factor the matrix with these entries, or raise SingularMatrix."""

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """A new x with M x = b, or Mᵀ x = b. Nothing is conjugated."""

    def close(self) -> None:
        """Free the factors."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """A CSC pattern with no duplicates, and the fixed matrices whose pivots may serve others.

    `reference(rung)` gives the entries of one of them. The rung None is tried first for every matrix.
    """

    indptr: Array
    indices: Array
    reference: Callable[[Any], Array]
    analyses: dict[Hashable, Any] = field(default_factory=dict)
    """What has been found out from each reference, for all who factor on this pattern."""


class Map:
    """A real sparse matrix that acts on the vectors before or after a solve."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sp.csr_matrix(matrix, dtype=float)
        self.size, self.length = self.matrix.shape

    def times(self, columns: Array) -> Array:
        return real_times(self.matrix, columns)

    @cached_property
    def address(self) -> int:
        """Of the kernel's `Map`."""
        entries = self.matrix
        self._arrays = [np.ascontiguousarray(a, np.int32) for a in (entries.indptr, entries.indices)]
        self._arrays.append(np.ascontiguousarray(entries.data))
        self._record = np.array([*entries.shape, *(a.ctypes.data for a in self._arrays)], np.int64)
        return self._record.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Map, (self.matrix,)  # An address means nothing to a copy.


Solve = Callable[[Array, bool, Map | None, Map | None], Array]


class Factors(Protocol):
    """The factors of a few matrices of one `Pattern`, which the constructor takes.

    What is computed for a matrix depends neither on those beside it nor on those before it.
    """

    def together(self, count: int, solving: bool = True) -> int:
        """How many of so many matrices are best factored at once, for `solving` or for their determinants."""

    def factor(self, terms: Array, weights: Array, rungs: Sequence[Hashable]) -> list[bool]:
        """Factor M_i = Σ_t weights[i, t]·terms[t], and say of each whether it is singular.

        `terms` holds real entries, in rows of M that are scaled to about 1. `rungs[i]` names a reference near M_i.
        """

    def solve(self, b: Array, transposed: bool = False, before: Map | None = None, after: Map | None = None) -> Array:
        """after·M⁻¹·before·b, or the same with Mᵀ, for a vector b or for each row of b.

        One matrix serves any number of rows, and several take a row each: that of a singular one gives NaN.
        Raises SingularMatrix if the factors turn out not to solve their matrix.
        """

    def solver(self, i: int) -> Solve:
        """`solve` with matrix i alone."""

    def log_determinants(self) -> Array:
        """log det M_i, with the imaginary part known modulo 2π."""

    def close(self) -> None:
        """Free the factors."""


def combined(terms: Array, weights: Array) -> Array:
    """The entries of Σ_t weights[t]·terms[t]."""
    values = np.empty(terms.shape[1], complex)
    values.real, values.imag = np.real(weights) @ terms, np.imag(weights) @ terms
    return values
