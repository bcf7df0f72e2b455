"""Which held variables move a mode under Heun's method.

To first order in h, the held variable j moves s by `-(h·s/2) (wᵀfy)_j y_j / (wᵀv)`. If some algebraic variables
F are not held, they pass the lag on, and fy stands for `fy_H - fy_F g_FF⁻¹ g_FH`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import Array, by_column
from modewarp_kernels.eigen.eigenspace import eigenspaces
from modewarp_kernels.eigen.invariant import TOGETHER, Eigenspace
from modewarp_kernels.errors import KernelError
from modewarp_kernels.lu.superlu import SuperLU

from ..methods import Method
from ..modal.vectors import whole_vectors
from ..model.alignment import aligned, equations
from ..model.workspace import Workspace

LISTED = 10


@dataclass(frozen=True)
class Term:
    """How far one held variable moves the eigenvalue, in 1/s, and its `part` of the sum of all terms' moduli."""

    index: int
    name: str
    shift: complex
    part: float


@dataclass(frozen=True)
class Blame:
    """The largest `terms` for one eigenvalue, and the `total` of all of them."""

    eigenvalue: complex
    total: complex
    terms: tuple[Term, ...]


def find_space(work: Workspace, s: complex) -> Eigenspace:
    """The eigenspace of an eigenvalue of the model that is known already."""
    (found,) = work.ranks.map("eigenspace", lambda s: eigenspaces(work.pencil(), s, TOGETHER * abs(s)), [s])
    if not found:
        raise KernelError(f"the eigenvalue {s:.6g} was not found again")
    return min(found, key=lambda space: abs(space.value - s))


def blames(work: Workspace, method: Method, h: float, spaces: Sequence[Eigenspace]) -> list[Blame]:
    model = work.model
    held = method.held(model)

    def task(space: Eigenspace) -> tuple[complex, Array, Array, float]:
        V, W = whole_vectors(work, space)
        sensitivity = _sensitivity(work, held, W[equations(model)])
        # For a repeated eigenvalue, this is the mean shift of its parts.
        terms = -h * space.value / 2 * held * (sensitivity * V).mean(axis=1)
        size = float(abs(terms).sum())
        leading = np.argsort(-(abs(terms) / (size or 1)).round(9), kind="stable")[:LISTED]
        leading = leading[abs(terms[leading]) > 1e-9 * size]
        return complex(terms.sum()), leading, terms[leading], size

    return [
        Blame(
            space.value,
            total,
            tuple(Term(int(j), model.names[j], complex(t), abs(t) / size) for j, t in zip(leading, terms, strict=True)),
        )
        for space, (total, leading, terms, size) in zip(
            spaces, work.ranks.map(f"blame {method.key()} {h!r}", task, spaces), strict=True
        )
    ]


def _sensitivity(work: Workspace, held: Array, W: Array) -> Array:
    """wᵀfy, a column for each column of W, whose rows are aligned with the variables."""
    model = work.model
    J = aligned(model)[0]
    weights = np.zeros_like(W)
    weights[model.states] = W[model.states]
    free = np.setdiff1d(np.flatnonzero(~held), model.states)
    if len(free):
        block = sp.csc_matrix(J[free][:, free])
        block.sort_indices()
        lu = SuperLU(block.indptr, block.indices)
        lu.factor(block.data)
        weights[free] = -by_column(lambda b: lu.solve(b, transposed=True), (J.T @ weights)[free])
    result: Array = J.T @ weights
    return result
