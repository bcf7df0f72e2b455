"""Where a singular pencil is singular."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..arrays import Array
from .balance import matching

_ANYWHERE = 0.37 + 0.61j
_ROUNDING = 1e-15
# A perturbation this small makes a balanced matrix regular, and leaves its null space as the dominant direction.
_NUDGE = 1e-12
# Entries of a null vector below this part of the largest are the perturbation's.
_SUPPORT = 1e-5


def is_singular(J: Any, E: Any) -> bool:
    """Whether rounding each entry of J - sE a little changes its solutions wholly. Units play no part in this."""
    M = sp.csc_matrix(J - _ANYWHERE * E if E.nnz else J, copy=True)
    rng = np.random.default_rng(0)
    b, solutions = rng.uniform(1, 2, M.shape[0]), []
    for _ in range(2):
        try:
            solutions.append(splu(M).solve(b))
        except RuntimeError:
            return True
        M.data *= 1 + _ROUNDING * rng.standard_normal(M.nnz)
    return not abs(solutions[1] - solutions[0]).max() < 0.01 * abs(solutions[0]).max()


def null_supports(J: Any, E: Any) -> tuple[Array, Array]:
    """The columns in the right null vectors of a balanced J - sE, and the rows in the left ones, largest first."""
    M = sp.csr_matrix(J - _ANYWHERE * E)
    n = M.shape[0]
    rng = np.random.default_rng(0)
    rows = matching(M.T)
    rows[rows < 0] = np.setdiff1d(np.arange(n), rows)
    nudge = sp.csc_matrix((_NUDGE * rng.uniform(1, 2, n), (rows, np.arange(n))), shape=(n, n))
    factors = splu(sp.csc_matrix(M + nudge))

    def support(direction: str) -> Array:
        sizes = abs(factors.solve(rng.uniform(1, 2, n) * np.exp(2j * np.pi * rng.random(n)), direction))
        order: Array = np.argsort(-sizes, kind="stable")
        return order[sizes[order] > _SUPPORT * sizes.max()]

    return support("N"), support("T")
