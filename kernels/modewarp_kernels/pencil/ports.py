"""Carries inputs and outputs through the scaling and the condensing of a pencil, once for all shifts."""

from typing import Any

import scipy.sparse as sp

from .reduction import Given


def condense_ports(given: Given, B: Any, Ct: Any) -> tuple[sp.csc_matrix, sp.csc_matrix, sp.csc_matrix]:
    """B', C'ᵀ and D' with `C (J - σE)⁻¹B = C' M⁻¹B' + D'`, where M is the reduced pencil's matrix at σ.

    The pencil must have no links cut. All stay sparse: D' has only the paths through the eliminated variables.
    """
    B, Ct = sp.csr_matrix(sp.diags(given.scale) @ B), sp.csr_matrix(Ct)
    B = B if given.order is None else B[given.order]
    D = sp.csr_matrix((Ct.shape[1], B.shape[1]))
    for right, left, taken, inverse_pivots in given.condensed.rounds:
        D += Ct[taken].T @ sp.diags(inverse_pivots) @ B[taken]
        B, Ct = sp.csr_matrix(left.T @ B), sp.csr_matrix(right.T @ Ct)
    return sp.csc_matrix(sp.diags(given.rescale) @ B), sp.csc_matrix(Ct), sp.csc_matrix(D)
