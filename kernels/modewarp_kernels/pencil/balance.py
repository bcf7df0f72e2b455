"""Scales and orders the rows and columns of a pencil, so that its units and its order no longer matter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from ..arrays import Array, with_data

# Each fit runs this many steps at most, and stops when a step would change no scale by more bits than the next.
_MOST_STEPS = 200
_SETTLED = 0.04
# An entry this many bits from 1 counts for less in the next fit: it is a rounded zero, or stands for infinity.
_OUTLIER = 6.0
_FITS = 3
_SWEEPS = 4
# Rows are in their variables' order if no more than this part of the diagonal is empty.
_EMPTY_DIAGONAL = 0.3


def balance(matrices: Sequence[Any]) -> tuple[Array, Array]:
    """Powers of two for the rows and for the columns that bring the entries of all the matrices near 1.

    A least-squares fit of log|a_ij| + r_i + c_j = 0 (Curtis and Reid's scaling) gives the same scaled matrix
    from any units, which repeated division by the sums does not. But where a machine is idle, most entries of
    a line are rounded zeros and would outvote the others. So small entries count for little from the start.
    """
    n = matrices[0].shape[0]
    side_by_side = sp.hstack(list(map(sp.csc_matrix, matrices)), format="csc")
    # Each column holds the entries of all the matrices, and those that share a place stay apart.
    by_column = side_by_side[:, np.arange(side_by_side.shape[1]).reshape(-1, n).T.ravel()]
    pattern = sp.csc_matrix((by_column.data, by_column.indices, by_column.indptr[:: len(matrices)].copy()), (n, n))
    bits, scales = np.log2(abs(pattern.data)), np.zeros((2, n))

    def scale_by(more: Array) -> None:
        scales[:] += more
        bits[:] += more[0].take(pattern.indices) + np.repeat(more[1], np.diff(pattern.indptr))

    scale_by(_sweeps(with_data(pattern, bits)))
    for _ in range(_FITS):
        scale_by(_fit(with_data(pattern, 1 / (1 + (bits / _OUTLIER) ** 2) ** 2), bits))
    rows, columns = np.exp2((scales + _sweeps(with_data(pattern, bits))).round())
    return rows, columns


def _sweeps(bits: sp.csc_matrix) -> Array:
    """The bits for the rows and for the columns that bring their sums towards 1, from those of the entries."""
    sizes = with_data(bits, np.exp2(np.clip(bits.data, -500, 500)))
    transposed, scales = sizes.T, np.ones((2, bits.shape[0]))
    for _ in range(_SWEEPS):
        sums = scales * [sizes @ scales[1], transposed @ scales[0]]
        scales /= np.sqrt(np.where(sums > 0, sums, 1))
    return np.log2(scales)


def refitted(matrices: Sequence[Any], rows: Array, columns: Array, fixed: Array) -> tuple[Array, Array]:
    """The scales of the rows and of the other columns that go with those of the `fixed` columns."""
    sizes = sp.csr_matrix(sum(abs(matrix) for matrix in matrices))
    free = ~np.isin(np.arange(len(columns)), fixed)
    for _ in range(_MOST_STEPS):
        rows = 1 / (sizes @ columns)
        change = np.where(free, columns * (sizes.T @ rows), 1)
        columns = columns / change
        if abs(np.log2(change)).max() < 2.5 * _SETTLED:
            break
    return np.exp2(np.log2(rows).round()), np.exp2(np.log2(columns).round())


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """A CSC matrix with its rows and columns scaled. It shares the pattern's arrays."""
    data = matrix.data * rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    return type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _fit(W: sp.csc_matrix, bits: Array) -> Array:
    """The r and c that minimise Σ W·(bits + r_i + c_j)², by conjugate gradients on the equations for c alone."""
    WT, n, ones = W.T, W.shape[0], np.ones(W.shape[0])
    across, down = (side @ ones + 1e-300 for side in (W, WT))
    weighted = W.data * bits
    row_bits, column_bits = (with_data(side, weighted) @ ones for side in (W, WT))
    c, direction, last = np.zeros(n), np.zeros(n), 1.0
    residual = WT @ (row_bits / across) - column_bits
    for _ in range(_MOST_STEPS):
        change = residual / down
        if abs(change).max() < _SETTLED:
            break
        size = float(residual @ change)
        direction, last = change + size / last * direction, size
        product = down * direction - WT @ (W @ direction / across)
        length = size / float(direction @ product)
        c += length * direction
        residual -= length * product
    return np.array([-(row_bits + W @ c) / across, c])


def matching(pattern: Any) -> Array:
    """A column for each row, no two alike, or -1 where there is none left.

    SciPy starts from each row's first entry, and can take minutes from a poor start. So the diagonal goes first.
    """
    pattern = sp.csr_matrix(pattern)
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    order = np.argsort(2 * rows + (pattern.indices != rows), kind="stable")
    reordered = sp.csr_matrix((pattern.data[order], pattern.indices[order], pattern.indptr), pattern.shape)
    columns: Array = maximum_bipartite_matching(reordered, perm_type="column")
    return columns


def transversal(E: Any, J: Any) -> Array | None:
    """An order of the rows that puts large entries on the diagonal, or None if the given one will do.

    Orderings for sparsity take their pivots from the diagonal. The entries are up to about 1.
    """
    if ((E.diagonal() == 0) & (J.diagonal() == 0)).mean() <= _EMPTY_DIAGONAL:
        return None
    costs = sp.csr_matrix(abs(E) + abs(J))
    if (matching(costs) < 0).any():
        return None
    # Whole numbers: SciPy's matching can go round for ever on costs that differ by rounding.
    costs.data = 1 + np.clip(-np.log2(costs.data), 0, 60).round()
    return np.argsort(min_weight_full_bipartite_matching(costs)[1])
