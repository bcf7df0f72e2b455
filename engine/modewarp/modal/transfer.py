"""The transfer matrix `G(s) = C (sE - J)⁻¹B + D`, applied by sparse solves and formed only if one side is short."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import Array, inverted, random_vectors, real_times
from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.eigen.krylov import KrylovBasis
from modewarp_kernels.errors import KernelError
from modewarp_kernels.pencil.factoring import Inverse
from modewarp_kernels.pencil.ports import condense_ports

from ..model.workspace import Workspace

Value = TypeVar("Value")

# With up to this many inputs, or outputs, a solve for each is cheaper than an iteration.
_SHORT = 12
# The Lanczos iteration ends at this relative residual. The singular value's error is about its square.
_RESIDUAL = 1e-6
_MOST_STEPS = 200
# A point that lies on a pole moves by this fraction of its size.
_NUDGE = 1e-12
# A pole's vectors come from two inverse iterations at this fraction of |s| from it.
_BESIDE = 1e-9


class Transfer:
    """From the inputs that are the columns of `B` to the outputs that are the columns of `Ct`, in the user's units.

    Its own B, Ct and D are those of the condensed pencil, so a point costs no work on the eliminated variables.
    """

    def __init__(self, work: Workspace, B: Any, Ct: Any, D: Any = None) -> None:
        self._pencil = work.coupled()
        self.shape: tuple[int, int] = Ct.shape[1], B.shape[1]
        balanced = sp.diags(work.rows) @ B, sp.diags(work.columns) @ Ct
        self.B, self.Ct, direct = condense_ports(self._pencil.given, *balanced)
        self.D = sp.csc_matrix(self.shape if D is None else D) - direct

    def evaluate(self, job: Callable[["TransferAt"], Value], points: Sequence[complex]) -> list[Value]:
        """The job at each point, on this rank."""
        nudges = [_NUDGE * abs(s) for s in points]
        return self._pencil.at_shifts(lambda inverse: job(TransferAt(self, inverse)), points, nudges)

    def residue_norms(self, spaces: Sequence[Eigenspace]) -> list[float]:
        """The largest singular value of each pole's residue `C V WᵀB`, which is not formed. None may be defective."""
        waiting = iter(spaces)

        def job(inverse: Inverse) -> float:
            space = next(waiting)
            V = inverse.right(inverse.apply(space.right.T)).T
            W = inverse.left(inverse.apply(space.left.T, transposed=True)).T
            pairing = inverse.on_states(W, transposed=True).T @ inverse.on_states(V, transposed=False)
            seen, excited = (np.asarray(np.linalg.qr(side, "r")) for side in (self.Ct.T @ V, self.B.T @ W))
            return float(np.linalg.norm(seen @ inverted(pairing) @ excited.T, 2))

        nudges = [max(_BESIDE * abs(s.value), 100 * s.error, 10 * s.spread) for s in spaces]
        return self._pencil.at_shifts(job, [s.value + nudge for s, nudge in zip(spaces, nudges, strict=True)], nudges)


class TransferAt:
    """G at one point. It is valid until the model is factored at another."""

    def __init__(self, transfer: Transfer, inverse: Inverse) -> None:
        self._transfer, self._inverse = transfer, inverse
        self.shape, self.s = transfer.shape, inverse.shift

    def _solve(self, columns: Array, transposed: bool = False) -> Array:
        """(sE - J)⁻¹ or its transpose, times columns."""
        return -self._inverse.solve(np.ascontiguousarray(columns.T, complex), transposed).T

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
        slope = -self._inverse.on_states(left, transposed=True).T @ self._inverse.on_states(right, transposed=False)
        return (real_times(own.Ct, right, transposed=True) + own.D.toarray()).item(), slope.item()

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
