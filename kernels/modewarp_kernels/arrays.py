"""Array types, and the seeded random vectors that every iteration starts from."""

import copy
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from .compiled import address, compressed, if_loaded
from .memory import LARGE

Array = NDArray[Any]
Operator = Callable[[Array], Array]

EPS = float(np.finfo(float).eps)


def random_vectors(n: int, count: int, seed: int = 0) -> Array:
    """`count` complex Gaussian columns of unit length, the same on every rank and in every run."""
    return _one_random(n, seed) if count == 1 and n <= LARGE else _random(n, count, seed)


@lru_cache(maxsize=8)
def _one_random(n: int, seed: int) -> Array:
    """Drawing it takes as long as a solve. Eight large ones would take more memory than that is worth."""
    vector = _random(n, 1, seed)
    vector.flags.writeable = False
    return vector


def _random(n: int, count: int, seed: int) -> Array:
    vectors = np.random.default_rng(seed).standard_normal((count, 2 * n))
    vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    return vectors.view(np.complex128).T


def by_column(operator: Operator, block: Array) -> Array:
    """The operator applied to each column."""
    return np.array([operator(column) for column in block.T]).T


def real_times(matrix: Any, columns: Array, transposed: bool = False) -> Array:
    """A real CSR or CSC matrix, or its transpose, times complex columns. SciPy would convert the matrix each time."""
    size, length = matrix.shape[::-1] if transposed else matrix.shape
    x, shape = np.ascontiguousarray(columns, complex), (size, *columns.shape[1:])
    if x.size == len(x) == length and (library := if_loaded()) and matrix.indices.itemsize == 4:
        arrays, y = compressed(matrix), np.zeros(shape, complex)
        add = library.add_by_rows if (matrix.format == "csr") != transposed else library.add_by_columns
        add(len(arrays[0]) - 1, *map(address, (*arrays, x, y)))
        return y
    parts = x.view(float).reshape(len(x), 2 * math.prod(shape[1:]))
    product: Array = ((matrix.T if transposed else matrix) @ parts).view(complex).reshape(shape)
    return product


def with_data(matrix: Any, data: Array) -> Any:
    """Other entries in the same sparse pattern. SciPy's constructor would check the pattern each time."""
    other = copy.copy(matrix)
    other.data = data
    return other


def length(x: Array) -> float:
    """The Euclidean norm of all entries, at a fifth of NumPy's cost for a complex array."""
    flat = x if x.ndim == 1 else x.ravel(order="K")
    return math.sqrt(np.vdot(flat, flat).real)


def peak(x: Array) -> float:
    """The largest real or imaginary part, in size."""
    parts = np.ascontiguousarray(x).view(float).ravel()
    return float(max(parts.max(), -parts.min()))


def orthonormal(block: Array) -> tuple[Array, Array]:
    """Q and R with block = Q R."""
    if block.shape[1] == 1:
        norm = length(block) or 1.0
        return block * (1 / norm), np.array([[norm]])
    Q, R = la.qr(block, mode="economic", check_finite=False)
    return Q, R


def inverted(matrix: Array) -> Array:
    """The inverse of a small matrix, however ill-conditioned; the pseudo-inverse if it is exactly singular."""
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrix, 0)
