"""The straight line `(1 - t)·first + t·second` between two models, as a pencil in t.

A model that lacks some of the other's variables is given them as *ghosts*: they keep their equations, so they
follow the grid, but nothing depends on them. So a tripped unit lets go of the grid little by little.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import splu

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.follow.path import Follower, Lost, Path
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.lu.solvers import Solvers
from modewarp_kernels.pencil.balance import balance, scaled
from modewarp_kernels.pencil.factoring import Pencil

from ....model.dae import Model
from .matching import Matching

# In 1/s, above a grid's swings: there the network alone says how a current that is fed into it moves the voltages.
_FAST = 613.0 + 97.0j


@dataclass(frozen=True, eq=False)
class Line:
    """Its variables and equations are the first model's, and then those that only the second has."""

    first: Model
    second: Model
    matching: Matching

    @cached_property
    def columns(self) -> Array:
        """The place on the line of each of the second model's variables."""
        return _places(self.matching.columns, self.first.n_variables)

    @cached_property
    def size(self) -> int:
        return self.first.n_variables + int((self.matching.columns < 0).sum())

    @cached_property
    def ends(self) -> tuple[tuple[Any, Any], ...]:
        """J and E at t = 0, and at t = 1."""
        own = np.arange(self.first.n_variables)
        places = [(own, own), (_places(self.matching.rows, len(own)), self.columns)]
        placed = [
            tuple(_placed(matrix, *where, self.size) for matrix in (model.J, model.E))
            for model, where in zip((self.first, self.second), places, strict=True)
        ]
        return tuple(_with_ghosts(placed[k], placed[1 - k], *places[k]) for k in (0, 1))

    @cached_property
    def adds_entries(self) -> bool:
        """Whether the second model has a variable, or an entry, that the first lacks."""
        before, after = (abs(J) + abs(E) for J, E in self.ends)
        return self.size > self.first.n_variables or (before + after).nnz > before.nnz

    def change(self, s: complex, V: Array) -> Array:
        """`(ΔJ - sΔE) V` on the first model's equations, for its right vectors V of the eigenvalue s."""
        (J, E), (J1, E1) = self.ends
        n = len(V)
        if self.size > n:
            ghosts = sp.csc_array(J - s * E)[n:]
            V = np.vstack([V, -splu(sp.csc_matrix(ghosts[:, n:])).solve(ghosts[:, :n] @ V)])
        result: Array = ((J1 - J) @ V - s * ((E1 - E) @ V))[:n]
        return result


class LinePencil:
    """The pencil of a line. `scales` balance the rows and columns of its first model.

    E must not depend on t. So each state whose column of E changes gets one more variable d, with `x' = d`, and
    that column moves into J. The eigenvalues stay, and so do both vectors on the states.
    """

    def __init__(self, line: Line, scales: tuple[Array, Array], solvers: Solvers) -> None:
        self.line = line
        matrices = [matrix for end in line.ends for matrix in end]
        rows, self._units = scales if line.size == len(scales[0]) else balance(matrices)
        J, E, J1, E1 = (scaled(matrix, rows, self._units) for matrix in matrices)
        slope, moved = J1 - J, sp.csc_array(E1 - E)
        moved.eliminate_zeros()
        changing = np.diff(moved.indptr) > 0
        self._states = np.flatnonzero(changing | (np.diff(E.indptr) > 0))
        if changing.any():
            pick = sp.csc_array(sp.identity(line.size, format="csc")[:, np.flatnonzero(changing)])
            none = sp.csc_array((pick.shape[1], pick.shape[1]))
            J = sp.bmat([[J, -E @ pick], [None, sp.identity(pick.shape[1])]])
            slope = sp.bmat([[slope, -moved @ pick], [None, none]])
            E = sp.bmat([[E - E @ pick @ pick.T, None], [pick.T, none]], format="csc")
            E.eliminate_zeros()
        self.pencil = Pencil(J, E, solvers, slope, "line")

    def start(self, space: Eigenspace) -> Path:
        """The path at t = 0 of an eigenspace on the first model's states, in the user's units."""
        states = self.line.first.states
        right, left = np.zeros((2, len(self._states), space.multiplicity), complex)
        places = np.searchsorted(self._states, states)
        right[places], left[places] = space.right, space.left
        return Path.start(Branch(0.0, in_units(replace(space, right=right, left=left), 1 / self._units[self._states])))

    def arrival(self, branch: Branch) -> Eigenspace | None:
        """The eigenspace at t = 1 on the second model's states, in the user's units. None if it is the ghosts'."""
        space = in_units(branch.space, self._units[self._states])
        places = np.searchsorted(self._states, self.line.columns[self.line.second.states])
        space = replace(space, right=space.right[places], left=space.left[places])
        return space if space.projector_diagonal.sum().real > space.multiplicity / 2 else None

    def follow_to_end(self, space: Eigenspace, most_steps: int) -> Array | None:
        """The eigenvalues at t = 1 of a space as for `start`. None if so many steps do not get there.

        It does not look ahead. So it passes a mode that it hardly couples with, as first order does.
        """
        try:
            return Follower(self.pencil, most_steps).extend(self.start(space), 1.0).samples[-1].values
        except Lost:
            return None


def in_units(space: Eigenspace, units: Array) -> Eigenspace:
    return replace(space, right=space.right * units[:, None], left=space.left / units[:, None])


def _places(indices: Array, n: int) -> Array:
    return np.where(indices < 0, n + np.cumsum(indices < 0) - 1, indices)


def _placed(matrix: Any, rows: Array, columns: Array, size: int) -> Any:
    if matrix.shape[0] == size and all(np.array_equal(order, np.arange(size)) for order in (rows, columns)):
        return matrix
    entries = sp.coo_array(matrix)
    return sp.csc_array((entries.data, (rows[entries.row], columns[entries.col])), shape=(size, size))


def _with_ghosts(own: tuple[Any, ...], other: tuple[Any, ...], rows: Array, columns: Array) -> tuple[Any, Any]:
    """One end's J and E, with the other end's equations in the rows that it has none for."""
    size = own[0].shape[0]
    if len(rows) == size:
        return own[0], own[1]
    rows, columns = (np.setdiff1d(np.arange(size), present) for present in (rows, columns))
    keep = sp.csr_array((np.ones(len(rows)), (rows, rows)), shape=(size, size))
    J, E = (sp.csc_array(keep @ matrix) for matrix in other)
    try:
        splu(sp.csc_matrix((J - (0.37 + 0.61j) * E)[rows][:, columns]))
    except RuntimeError:
        J = J + _resistances(other[0], other[1], rows, columns)
    return sp.csc_array(own[0] + J), sp.csc_array(own[1] + E)


def _resistances(J: Any, E: Any, rows: Array, columns: Array) -> Any:
    """For ghosts that their own equations do not give, such as the current of a closed switch.

    It opens through the resistance that it sees in the grid. With the other sign, a mode would pass through infinity.
    """
    M = sp.csr_array(J - _FAST * E)
    own = maximum_bipartite_matching(sp.csr_matrix(M[rows][:, columns] != 0), perm_type="column")
    if (own < 0).any():
        rows, columns = rows[own < 0], np.delete(columns, own[own >= 0])
    # Variables that only the other end has are in no equation here.
    unused = np.flatnonzero(abs(M).sum(axis=1) == 0), np.flatnonzero(abs(M).sum(axis=0) == 0)
    try:
        solve = splu(sp.csc_matrix(M + sp.coo_array((np.ones(len(unused[0])), unused), shape=M.shape))).solve
        seen = np.array([solve(np.eye(1, M.shape[0], i)[0])[k].real for i, k in zip(rows, columns, strict=True)])
    except (RuntimeError, ValueError):  # The search refuses that model, with the cause.
        seen = np.zeros(len(rows))
    return sp.csc_array((1 / np.where(seen, seen, -1), (rows, columns)), shape=M.shape)
