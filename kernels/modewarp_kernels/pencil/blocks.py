"""The strongly connected blocks of a pencil, whose spectra add up to the pencil's.

A link that only leads from one block to another changes no eigenvalue and no participation factor. But a chain
of such links is as far from normal as a matrix can be, so they are cut before any search.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, with_data
from ..errors import SingularMatrix
from .balance import matching

# Up to these sizes, LAPACK decomposes a block in less time than one shift takes.
_FEW_STATES, _FEW_VARIABLES = 24, 64
# LAPACK's errors go with a block's largest eigenvalue. Beyond this one, they would reach the threshold of growth.
_STIFFEST = 1e7
# A block has a state matrix if its algebraic equations are better conditioned than this.
_CONDITION = 1e7
# Blocks that are equal, and regular, at two arbitrary steps are so at all steps.
_ANY_STEPS = (7.31e-5, 3.17e-4)


def strong_blocks(E: Any, terms: list[Any]) -> tuple[Array, Array]:
    """The block of each row and of each column. An entry of E holds both ways, so the states stay as they are."""
    E, *terms = (with_data(term, term.data != 0) for term in (E, *terms))
    pattern, n = sum(terms, E), E.shape[0]
    column_of = np.arange(n)
    if not pattern.diagonal().all():
        column_of = matching(pattern)
        if (column_of < 0).any():  # A singular pencil, which is refused later.
            return np.zeros(n, int), np.zeros(n, int)
        pattern, E = (matrix[np.argsort(column_of)] for matrix in (pattern, E))
    labels = connected_components((pattern + E.T).T, connection="strong")[1]
    return labels[column_of], labels


@dataclass(frozen=True)
class Batch:
    """Small blocks of one size. Block i has the `states[i]`, and equals the distinct block number `kinds[i]`.

    `entries` [matrix, distinct block, row, column] are those of E, and of J's terms. The states' columns are first.
    """

    states: Array
    kinds: Array
    entries: Array

    def state_matrices(self, h: complex) -> Array:
        """A of each distinct block."""
        try:
            return _state_matrices(*_dense(self.entries, self.states.shape[1], h))
        except np.linalg.LinAlgError:
            raise SingularMatrix("the algebraic equations of a small block are singular") from None


def small_blocks(E: sp.csc_matrix, terms: list[sp.csc_matrix], rows: Array, columns: Array) -> Iterator[Batch]:
    """The blocks of (Σ hᵏ terms[k], E) that are best done densely. `rows` and `columns` give the blocks."""
    is_state = np.diff(E.indptr) > 0
    sizes, counts = np.bincount(columns), np.bincount(columns, is_state).astype(int)
    small = (counts > 0) & (counts <= _FEW_STATES) & (sizes <= _FEW_VARIABLES)
    if not small.any():
        return
    starts = np.cumsum(sizes) - sizes
    by_row, by_column = np.argsort(rows, kind="stable"), np.lexsort((~is_state, columns))
    row_place, column_place = np.argsort(by_row) - starts[rows], np.argsort(by_column) - starts[columns]
    own = np.flatnonzero(small[columns])
    pieces = [matrix[:, own].tocoo() for matrix in (E, *terms)]
    i, j, values = (np.concatenate([getattr(piece, part) for piece in pieces]) for part in ("row", "col", "data"))
    j, matrix = own[j], np.repeat(np.arange(len(pieces)), [piece.nnz for piece in pieces])
    for size, count in np.unique(np.c_[sizes, counts][small], axis=0):
        alike = (sizes == size) & (counts == count)
        mine = np.flatnonzero(alike[columns[j]])
        block = (np.cumsum(alike) - 1)[columns[j[mine]]]
        entries = np.zeros((len(pieces), alike.sum(), size, size))
        entries[matrix[mine], block, row_place[i[mine]], column_place[j[mine]]] = values[mine]
        members = (np.cumsum(is_state) - 1)[by_column[starts[alike, None] + np.arange(count)]]
        good = np.all([_well_conditioned(_dense(entries, count, h)[0]) for h in _ANY_STEPS], axis=0)
        if not good.any():
            continue
        entries, members = entries[:, good], members[good]
        A = np.stack([_state_matrices(*_dense(entries, count, h)) for h in _ANY_STEPS], axis=1)
        flat = np.ascontiguousarray(A.reshape(len(A), -1) + 0.0)
        _, first, kinds = np.unique(flat.view(f"V{flat[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        mild = (count == 1) | (abs(np.linalg.eigvals(A[first, 0])).max(axis=1) <= _STIFFEST)
        if mild.any():
            yield Batch(members[mild[kinds]], (np.cumsum(mild) - 1)[kinds[mild[kinds]]], entries[:, first[mild]])


def _dense(entries: Array, states: int, h: complex) -> tuple[Array, Array]:
    """K = [-E on the states, J on the rest], and J on the states."""
    E, constant, *others = entries
    J = sum((h**k * term for k, term in enumerate(others, 1)), constant)
    return np.concatenate([-E[:, :, :states], J[:, :, states:]], axis=2), J[:, :, :states]


def _state_matrices(K: Array, on_states: Array) -> Array:
    return -np.linalg.solve(K, on_states)[:, : on_states.shape[2]]


def _well_conditioned(K: Array) -> Array:
    for axis in (2, 1):
        K = K / np.maximum(abs(K).max(axis=axis, keepdims=True), 1e-300)
    sizes = np.linalg.svd(K, compute_uv=False)
    result: Array = sizes[:, -1] * _CONDITION > sizes[:, 0]
    return result
