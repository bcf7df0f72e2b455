"""The transfer matrix `G(s) = C (sE - J)⁻¹B + D`, applied by sparse solves and formed only if one side is short."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import Array, random_vectors, real_times
from modewarp_kernels.eigen.krylov import KrylovBasis
from modewarp_kernels.errors import KernelError
from modewarp_kernels.pencil.factoring import Inverse

from ..model.workspace import Workspace

Value = TypeVar("Value")

# With up to this many inputs, or outputs, a solve for each is cheaper than an iteration.
_SHORT = 12
# The Lanczos iteration ends at this relative residual. The singular value's error is about its square.
_RESIDUAL = 1e-6
_MOST_STEPS = 200
# A point that lies on a pole moves by this fraction of its size.
_NUDGE = 1e-12


class Transfer:
    """From the inputs that are the columns of `B` to the outputs that are the columns of `Ct`, in the user's units."""

    def __init__(self, work: Workspace, B: Any, Ct: Any, D: Any = None) -> None:
        self.work = work
        self.B, self.Ct = sp.csc_matrix(sp.diags(work.rows) @ B), sp.csc_matrix(sp.diags(work.columns) @ Ct)
        self.shape: tuple[int, int] = Ct.shape[1], B.shape[1]
        self.D = sp.csc_matrix(self.shape if D is None else D)

    def evaluate(self, job: Callable[["TransferAt"], Value], points: Sequence[complex]) -> list[Value]:
        """The job at each point, on this rank."""
        nudges = [_NUDGE * abs(s) for s in points]
        return self.work.coupled().at_shifts(lambda inverse: job(TransferAt(self, inverse)), points, nudges)


class TransferAt:
    """G at one point. It is valid until the model is factored at another."""

    def __init__(self, transfer: Transfer, inverse: Inverse) -> None:
        self._transfer, self._inverse = transfer, inverse
        self.shape, self.s = transfer.shape, inverse.shift

    def _solve(self, columns: Array, transposed: bool = False) -> Array:
        """(sE - J)⁻¹ or its transpose, times columns."""

        def solve(rows: Array, transposed: bool) -> Array:
            return np.array([self._inverse.solve(row, transposed) for row in rows])

        return -self._inverse.pencil.given.solved(solve, columns, transposed)

    def times(self, columns: Array, transposed: bool = False) -> Array:
        """G or Gᵀ, times columns."""
        own = self._transfer
        into, out_of = (own.Ct, own.B) if transposed else (own.B, own.Ct)
        solved = self._solve(real_times(into, columns), transposed)
        return real_times(out_of, solved, transposed=True) + real_times(own.D, columns, transposed)

    def matrix(self) -> Array:
        outputs, inputs = self.shape
        return self.times(np.eye(inputs)) if inputs <= outputs else self.times(np.eye(outputs), transposed=True).T

    def value_and_slope(self) -> tuple[complex, complex]:
        """G and dG/ds, for one input and one output."""
        own = self._transfer
        right, left = self._solve(own.B.toarray()), self._solve(own.Ct.toarray(), transposed=True)
        return (own.Ct.T @ right + own.D.toarray()).item(), -(left.T @ (own.work.model.E @ right)).item()

    def largest_singular(self) -> tuple[float, Array, Array]:
        """σ, u and v with `G v = σ u`. If both sides are long, they come from Lanczos's iteration on GᴴG."""
        if min(self.shape) <= _SHORT:
            U, sizes, Vh = np.linalg.svd(self.matrix(), full_matrices=False)
            return float(sizes[0]), U[:, 0].copy(), Vh[0].conj()

        def gram(x: Array) -> Array:
            return self.times(self.times(x[:, None]).conj(), transposed=True).conj()[:, 0]

        basis = KrylovBasis(gram, random_vectors(self.shape[1], 1)[:, 0], _MOST_STEPS)
        for _ in range(_MOST_STEPS):
            basis.extend()
            squares, vectors = np.linalg.eigh(basis.H[: basis.steps])
            if basis.ritz_residuals(vectors[:, -1:])[0] <= _RESIDUAL * squares[-1]:
                v = vectors[:, -1] @ basis.Q[: basis.steps]
                image = self.times(v[:, None])[:, 0]
                size = float(np.linalg.norm(image))
                return size, image / (size or 1), v
        raise KernelError(f"the gain at {self.s:.6g} did not converge; choose fewer inputs or outputs")
