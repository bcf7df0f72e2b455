"""J and E of an initialised `andes.System`: the derivative of its equations, checked against their differences."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...grid.tables import Array, Index
from .derivative_check import compare_with_differences
from .equations import Equations, undisturbed

# In seconds. It marks a GENCLS whose angle and speed are constants, and no states.
INFINITE_INERTIA = 1e30
# Far below the entries of a row that says something, and far above their rounding.
_PROBE = 1e-10


class Jacobian(NamedTuple):
    J: sp.csr_array
    E: sp.csr_array
    errors: Array
    """By how much each row differs from the differences, as a fraction. It is 0 for a row that agrees."""
    bound: Index
    """The states that are at a limit, or whose rate is."""
    corners: Index
    """The other equations that have a slope for each side of the present point."""


def differentiate(system: Any) -> Jacobian:
    """`Tf x' = f(x, y)`, `0 = g(x, y)`. Where Tf is 0, or a limit holds the state, the variable is algebraic."""
    with undisturbed(system):
        equations = Equations(system)
        J, by_rates = equations.derivative()
        errors, corners = compare_with_differences(equations.residual, equations.point, J)
    time_constants = np.r_[system.dae.Tf, np.zeros(system.dae.m)]
    time_constants[equations.bound_rows(rates=False)] = 0
    E = sp.csr_array(sp.diags(time_constants) - by_rates)
    # The equations of a device that is off say nothing, and leave its variables where they are.
    fixed = _is_empty(J) & _is_empty(E)
    for k in np.flatnonzero(np.asarray(system.GENCLS.M.vin if system.GENCLS.n else []) >= INFINITE_INERTIA):
        fixed[[system.GENCLS.delta.a[k], system.GENCLS.omega.a[k]]] = True
    moves = sp.diags(1.0 - fixed)
    J, E = sp.csr_array(moves @ J - sp.diags(1.0 * fixed)), sp.csr_array(moves @ E)
    padded = np.zeros(len(fixed), bool)
    padded[equations.padded_rows()] = True
    J = J + sp.diags(system.config.diag_eps * _repeated(J, E, padded & _is_empty(E)))
    bound = equations.bound_rows(rates=True)
    return Jacobian(sp.csr_array(J), E, errors, bound, np.setdiff1d(corners, bound))


def _is_empty(matrix: sp.csr_array) -> Any:
    return abs(matrix) @ np.ones(matrix.shape[1]) == 0


def _repeated(J: sp.csr_array, E: sp.csr_array, candidates: Any) -> Any:
    """Those of the candidate rows that follow from other rows, as when two ideal sources hold one bus's voltage.

    They need ANDES's small diagonal, which shares out what the equations leave open. With ε on the candidates'
    diagonal, a solve with the transposed matrix is of the size 1/ε on just these rows.
    """
    try:
        factors = splu(sp.csc_matrix(J - np.e * E + sp.diags(_PROBE * candidates)))  # At any s but an eigenvalue.
    except RuntimeError:  # Singular even so, which the analysis reports with its cause.
        return candidates
    probes = np.random.default_rng(0).standard_normal((len(candidates), 4)) * candidates[:, None]
    return candidates & (_PROBE * np.abs(factors.solve(probes, "T")).max(axis=1) > 1e-2)
