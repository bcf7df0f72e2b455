"""Scales, cuts and condenses a pencil before it is factored, and leads back from there to the one that was given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, real_times, with_data
from ..errors import SingularMatrix
from .balance import transversal
from .blocks import strong_blocks
from .condense import Condensed, condense
from .rayleigh import Matrices


class Links:
    """The `matrix` of the entries that were cut. `drives` says for each state whether one of them leaves its block."""

    def __init__(self, matrix: sp.csc_matrix, rows: Array, columns: Array, states: Array) -> None:
        self.matrix, self._block = matrix, columns[states]
        self.drives = np.isin(self._block, columns[np.diff(matrix.indptr) > 0])
        self._driven = np.isin(self._block, rows[matrix.indices])

    @property
    def exist(self) -> bool:
        """Whether any entry was cut. If none was, the split pencil is the model's own."""
        return bool(self.matrix.nnz)

    def in_blocks_of(self, vector: Array) -> Array:
        """For each state, whether the vector is not zero in its block."""
        return np.isin(self._block, self._block[vector != 0])

    def may_chain(self, vector: Array) -> bool:
        """Whether links may lead from one of the blocks in which the vector is not zero to another."""
        own = vector != 0
        return len(np.unique(self._block[own])) > 1 and self.drives[own].any() and self._driven[own].any()


@dataclass(frozen=True)
class Given:
    """A constant pencil before it was condensed. Its `matrices` have the given rows times `scale`, in this `order`.

    The rows that were left after that are times `rescale` once more.
    """

    matrices: Matrices
    links: Links
    scale: Array
    order: Array | None
    condensed: Condensed
    rescale: Array

    def restored(self, V: Array, W: Array) -> tuple[Matrices, Array, Array]:
        """The matrices, with these right and left vectors on all their variables."""
        restored = self.condensed.restored
        return self.matrices, restored(V, left=False), restored(W * self.rescale[:, None], left=True)

    def solved(
        self, solve: Callable[[Array, bool], Array], B: Array, transposed: bool = False, links: bool = True
    ) -> Array:
        """(J - σE)⁻¹ B, or with the transpose, as the caller gave them. `solve` is that of the reduced pencil.

        Each pass carries the solution one block further along the links, so no rounding ever leads back.
        """
        order, rescale = slice(None) if self.order is None else self.order, self.rescale[:, None]

        def condensed(C: Array) -> Array:
            return rescale * solve(C.T, True).T if transposed else solve((rescale * C).T, False).T

        rest = (B if transposed else (self.scale[:, None] * B)[order]).astype(complex, copy=False)
        X = np.zeros_like(rest)
        while rest.any():
            part = self.condensed.solved(condensed, rest, transposed)
            if not np.isfinite(part).all():
                raise SingularMatrix("the solution overflows along the links between the blocks")
            X += part
            if not links:
                break
            rest = -real_times(self.links.matrix, part, transposed)
        if transposed:
            X[order] = X.copy()
            X *= self.scale[:, None]
        return X


class Reduced(NamedTuple):
    """J = Σ hᵏ terms[k], and the blocks of its `rows` and `columns`. A pencil with a slope has no way back."""

    E: sp.csc_matrix
    terms: list[sp.csc_matrix]
    rows: Array
    columns: Array
    given: Given | None


def reduced(J: Any, E: Any, slope: Any, split: bool, like: Given | None = None) -> Reduced:
    """Rows are scaled by powers of two, so that residuals mean the same in each of them.

    A constant pencil that is `like` another takes that one's order of the rows and, where they suit it, its pivots.
    """
    E, *terms = (sp.csc_matrix(term) for term in (E, J, slope) if term is not None)
    rows, columns = strong_blocks(E, terms) if split else np.zeros((2, E.shape[0]), np.int32)
    within = [rows.take(term.indices) == np.repeat(columns, np.diff(term.indptr)) for term in terms]
    links = _only(terms[0], ~within[0])
    E, *terms = _only(E, E.data != 0), *map(_only, terms, within)
    scale = _scale_rows(E, terms, links)
    order = like.order if like else transversal(E, terms[0])
    if order is not None:
        rows, links, E, *terms = (term[order] for term in (rows, links, E, *terms))
    fixed = np.diff(E.indptr) > 0
    fixed[E.indices] = True
    before = Matrices(E, terms) if slope is None else None
    condensed = condense(terms, fixed, like.condensed if like else None)
    kept = condensed.kept
    # Where nothing was condensed, the terms are still those of `before`.
    E, *terms = E[:, kept][kept], *(term.copy() if before and not condensed.rounds else term for term in terms)
    rescale = _scale_rows(E, terms, most=1)
    for term in (E, *terms):
        term.sum_duplicates()
    given = None
    if before is not None:
        given = Given(before, Links(links, rows, columns, before.states), scale, order, condensed, rescale)
    return Reduced(E, terms, rows[kept], columns[kept], given)


def _only(matrix: sp.csc_matrix, kept: Array) -> sp.csc_matrix:
    """A copy with those of the `kept` entries that are not zero."""
    kept = kept & (matrix.data != 0)
    starts = matrix.indptr - np.searchsorted(np.flatnonzero(~kept), matrix.indptr).astype(matrix.indptr.dtype)
    return sp.csc_matrix((matrix.data[kept].astype(float, copy=False), matrix.indices[kept], starts), matrix.shape)


def _scale_rows(E: sp.csc_matrix, terms: list[sp.csc_matrix], *others: sp.csc_matrix, most: float = np.inf) -> Array:
    """Scales the rows of all, in place, so that the sums of those of E and the first term are about 1."""
    ones = np.ones(E.shape[1])
    sums = sum(with_data(term, abs(term.data)) @ ones for term in (E, terms[0]))
    scale: Array = np.minimum(np.ldexp(1.0, -np.frexp(sums)[1]), most)
    for term in (E, *terms, *others):
        term.data *= scale.take(term.indices)
    return scale
