"""The passive network: what the buses send into the branches and shunts, and its derivatives."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .tables import Array, Complex, Grid, Index, Mask, sums


class Layout:
    """Where the admittance matrix and the Jacobian have entries. That depends only on which buses the branches join."""

    def __init__(self, n: int, start: Index, end: Index) -> None:
        buses = np.arange(n)
        rows, columns = np.r_[buses, start, start, end, end], np.r_[buses, start, end, start, end]
        entries, self.entry_of_term = np.unique(rows * n + columns, return_inverse=True)
        self.n, self.diagonal = n, self.entry_of_term[:n]
        self.i, self.j = np.divmod(entries, n)
        self.row_starts = np.searchsorted(self.i, buses)
        self.rows = np.r_[self.i, self.i, self.i + n, self.i + n]
        self.columns = np.r_[self.j, self.j + n, self.j, self.j + n]


@lru_cache(maxsize=2)
def _shared_layout(n: int, start: bytes, end: bytes) -> Layout:
    return Layout(n, np.frombuffer(start, np.intp), np.frombuffer(end, np.intp))


class Network:
    """`p + jq = V conj(Y V)` with `V = v exp(ja)`. The variables are a, then v, and the equations p, then q.

    A branch that is off keeps its places in the Jacobian, with zeros. So all outages of a grid share one `layout`.
    """

    def __init__(self, grid: Grid) -> None:
        buses, branches = grid.buses, grid.branches
        ends = (end.astype(np.intp, copy=False).tobytes() for end in (branches.start, branches.end))
        self.layout = _shared_layout(len(buses), *ends)
        shunt = buses.on * buses.shunt + grid.at_buses(grid.shunts, grid.shunts.admittance)
        terms = np.concatenate([shunt, branches.y_ss, branches.y_se, branches.y_es, branches.y_ee])
        self._conjugates: Complex = sums(self.layout.entry_of_term, terms, len(self.layout.i)).conj()

    def admittance(self) -> sp.csr_matrix:
        """Y."""
        layout = self.layout
        return sp.csr_matrix((self._conjugates.conj(), (layout.i, layout.j)), shape=(layout.n, layout.n))

    def stiffness(self) -> Array:
        """For each bus, the sum of the sizes of its admittances."""
        return np.add.reduceat(abs(self._conjugates), self.layout.row_starts)

    def power(self, v: Array, a: Array) -> tuple[Array, Array]:
        """p and q."""
        power = self._terms(v, a)[1]
        return power.real, power.imag

    def jacobian(self, v: Array, a: Array) -> tuple[Index, Index, Array]:
        """Rows, columns and values, with each place once."""
        terms, power = self._terms(v, a)
        layout = self.layout
        by_a = -1j * terms
        by_a[layout.diagonal] += 1j * power
        terms[layout.diagonal] += power
        by_v = terms * (1 / v).take(layout.j)
        return layout.rows, layout.columns, np.concatenate([by_a.real, by_v.real, by_a.imag, by_v.imag])

    def _terms(self, v: Array, a: Array) -> tuple[Complex, Complex]:
        """`V[i] conj(Y[i, j] V[j])` for each entry of Y, and their sum over j."""
        V = v * np.exp(1j * a)
        terms = V.take(self.layout.i) * self._conjugates * V.conj().take(self.layout.j)
        return terms, np.add.reduceat(terms, self.layout.row_starts)


def find_islands(grid: Grid, joining: Mask | None = None) -> Index:
    """For each bus, the number of its island, from 0 up. The branches that are on join buses, or else these."""
    branches, n = grid.branches, len(grid.buses)
    joining = branches.on if joining is None else joining
    links = sp.csr_matrix((np.ones(joining.sum()), (branches.start[joining], branches.end[joining])), shape=(n, n))
    island: Index = connected_components(links, directed=False)[1].astype(np.intp)
    return island


def largest_in_each(group: Index, size: Array) -> Index:
    """The position of the largest member of each group, and the first of those that are equal."""
    order = np.argsort(-size, kind="stable")
    return order[np.unique(group[order], return_index=True)[1]]
