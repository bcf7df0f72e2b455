"""Sparse LU solvers. Callers use `Factors`; a library need only give `LU`, which `checked.py` makes `Factors` of."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_times, with_data
from ..compiled import address, compressed


class LU(Protocol):
    """Factors of complex matrices that share one CSC pattern, which the constructor takes."""

    def factor(self, values: Array) -> None:
        """Factor the matrix with these entries, or raise SingularMatrix."""

    def solve(self, b: Array, transposed: bool = False) -> Array:
        """A new x with M x = b, or Mᵀ x = b. Nothing is conjugated."""

    def close(self) -> None:
        """Free the factors."""


Terms = Sequence[sp.csc_matrix]


def sum_times(terms: Terms, weights: Array, X: Array, transposed: bool = False) -> Array:
    """M X or Mᵀ X for M = Σ_t weights[t]·terms[t], and a vector or columns X."""
    total = weights[0] * real_times(terms[0], X, transposed)
    for weight, term in zip(weights[1:], terms[1:], strict=True):
        product = real_times(term, X, transposed)
        total += product if weight == 1 else weight * product
    result: Array = total
    return result


@dataclass(frozen=True, eq=False)
class Pattern:
    """Real CSC matrices with sorted indices, whose weighted sums are to be factored.

    Some of those are fixed, and their pivots may serve others: `reference(rung)` gives the weights of one. The rung
    None is tried first for every matrix.
    """

    terms: Terms
    reference: Callable[[Any], Sequence[complex]]
    analyses: dict[Hashable, Any] = field(default_factory=dict)
    """What has been found out from each reference, for all who factor on this pattern."""


class Union:
    """The CSC pattern that holds those of all the terms."""

    def __init__(self, terms: Terms) -> None:
        marks = [with_data(term, np.full(term.nnz, 2.0**t)) for t, term in enumerate(terms)]
        union = sum(marks[1:], marks[0]).sorted_indices()
        self.indptr, self.indices = union.indptr, union.indices
        bits = union.data.astype(np.int64)
        self._places = [np.flatnonzero(bits & (1 << t)).astype(self.indptr.dtype) for t in range(len(terms))]

    def values(self, terms: Terms, weights: Sequence[complex] | Array) -> Array:
        """The entries of Σ_t weights[t]·terms[t]."""
        values = np.zeros(len(self.indices), complex)
        for places, term, weight in zip(self._places, terms, weights, strict=True):
            values[places] += weight * term.data
        return values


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
        self._arrays = compressed(self.matrix)
        self._record = np.array([self.size, self.length, *map(address, self._arrays)], np.int64)
        return address(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return Map, (self.matrix,)  # An address means nothing to a copy.


Solve = Callable[[Array, bool, Map | None, Map | None], Array]


class Factors(Protocol):
    """The factors of a few matrices of one `Pattern`, which the constructor takes.

    What is computed for a matrix depends neither on those beside it nor on those before it.
    """

    def together(self, count: int) -> int:
        """How many of so many matrices are best factored at once."""

    def factor(self, terms: Terms, weights: Array, rungs: Sequence[Hashable]) -> list[bool]:
        """Factor M_i = Σ_t weights[i, t]·terms[t], and say of each whether it is singular.

        The terms are the pattern's, or have other entries in the same places. Their rows are scaled to about 1.
        `rungs[i]` names a reference near M_i.
        """

    def solver(self, i: int) -> Solve:
        """The function of (b, transposed, before, after) that gives after·M_i⁻¹·before·b, or the same with M_iᵀ.

        b is a vector, or several as rows. It raises SingularMatrix if the factors turn out not to solve their matrix.
        """

    def log_determinants(self) -> Array:
        """log det M_i, with the imaginary part known modulo 2π."""

    def close(self) -> None:
        """Free the factors."""
