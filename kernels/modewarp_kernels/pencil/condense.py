"""Takes the first steps of every LU factorisation once.

Most algebraic variables of a grid model are local to a device or a bus. Eliminating one does not depend on the
shift, so those that cost no fill go before any shift is factored. The pencil keeps its eigenvalues and its
vectors on the states, and never gains entries: the meshed core of the network stays.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Operator, real_times

# Threshold pivoting as in KLU: a pivot is at least this part of its row or of its column.
_PIVOT = 1e-3
# Rows start with entries near 1, so a smaller pivot is what rounding has left of a zero.
_NOISE = 1e-9
# A pivot may touch this many entries for each that it removes. Most of them are there already.
_FILL = 6
# Each power of h makes every factorisation read one more set of entries.
_MOST_TERMS = 4
# A round that removes less than this part of the variables costs more than it saves.
_WORTHWHILE = 0.03


@dataclass(frozen=True)
class Condensed:
    """`terms[k]` is the coefficient of h^k on the `kept` variables.

    For a constant matrix, each round leaves the maps that restore right and left vectors, and the inverses of
    its pivots.
    """

    terms: list[Any]
    kept: Array
    rounds: list[tuple[Any, Any, Array]]

    def restored(self, vectors: Array, left: bool) -> Array:
        for maps in reversed(self.rounds):
            vectors = real_times(maps[left], vectors)
        return vectors

    def solved(self, solve: Operator, B: Array, transposed: bool) -> Array:
        """The solutions on all variables, from a function that solves the condensed system."""
        own = []
        for maps in self.rounds:
            own.append(maps[2][:, None] * B)
            B = real_times(maps[not transposed], B, transposed=True)
        X = solve(B)
        for maps in reversed(self.rounds):
            X = real_times(maps[transposed], X) + own.pop()
        return X


def condense(terms: list[Any], fixed: Array) -> Condensed:
    """Schur complements of the matrix Σ h^k terms[k], on constant diagonal pivots that are not `fixed`."""
    terms = [sp.csr_matrix(term) for term in terms]
    kept, rounds = np.arange(len(fixed)), []
    most_entries = sum(term.nnz for term in terms)
    tie_break = np.random.default_rng(0).random(len(fixed))
    while True:
        chosen = _pivots(terms, fixed[kept], tie_break[kept])
        if chosen.sum() < _WORTHWHILE * len(kept):
            break
        scale = np.zeros(len(kept))
        scale[chosen] = -1 / terms[0].diagonal()[chosen]
        maps = [_substitution(term, chosen, scale, k == 0) for k, term in enumerate(terms)]
        rows = [term[np.flatnonzero(~chosen)] for term in terms]
        products: list[Any] = [None] * (2 * len(terms) - 1)
        for i, row in enumerate(rows):
            for j, substitution in enumerate(maps):
                product = row @ substitution
                products[i + j] = product if products[i + j] is None else products[i + j] + product
        while len(products) > len(terms) and products[-1].nnz == 0:
            products.pop()
        if max(product.nnz for product in products) > most_entries:
            break
        if len(terms) == 1:
            rounds.append((maps[0], _substitution(terms[0], chosen, scale, True, transposed=True), -scale))
        terms, kept = products, kept[~chosen]
    return Condensed(terms, kept, rounds)


def _pivots(terms: list[Any], fixed: Array, tie_break: Array) -> Array:
    """Cheap, stable pivots, no two of which share an entry."""
    n = len(fixed)
    constant = terms[0]
    sizes = abs(constant.data)
    rows, columns = np.repeat(np.arange(n), np.diff(constant.indptr)), constant.indices
    line = np.minimum(np.bincount(rows, sizes, n), np.bincount(columns, sizes, n))
    good = ~fixed & (abs(constant.diagonal()) >= np.maximum(_PIVOT * line, _NOISE))
    powers = np.zeros((2, n), int)  # The highest of h in each row, and in each column.
    for k, term in enumerate(terms[1:], 1):
        good &= term.diagonal() == 0
        powers[0, np.diff(term.indptr) > 0] = powers[1, term.indices] = k
        rows = np.append(rows, np.repeat(np.arange(n), np.diff(term.indptr)))
        columns = np.append(columns, term.indices)
    across, down = np.bincount(rows, minlength=n) - 1, np.bincount(columns, minlength=n) - 1
    good &= (across * down <= _FILL * (across + down + 1)) & (powers.sum(axis=0) < _MOST_TERMS)
    cost = across * down + tie_break
    chosen = np.zeros(n, bool)
    for _ in range(3):  # Luby's algorithm: the cheapest among its neighbours is taken, and rules them out.
        linked = good[rows] & good[columns] & (rows != columns)
        rows, columns = rows[linked], columns[linked]
        cheapest = good.copy()
        cheapest[np.where(cost[rows] > cost[columns], rows, columns)] = False
        chosen |= cheapest
        good &= ~cheapest
        good[rows[cheapest[columns]]] = good[columns[cheapest[rows]]] = False
    return chosen


def _substitution(term: Any, chosen: Array, scale: Array, constant: bool, transposed: bool = False) -> Any:
    """The map from the other variables to all: each chosen one is solved from its row of the term, or its column."""
    rows, columns = np.repeat(np.arange(len(chosen)), np.diff(term.indptr)), term.indices
    if transposed:
        rows, columns = columns, rows
    own = np.flatnonzero(chosen[rows] & (rows != columns))
    rest = np.flatnonzero(~chosen) if constant else own[:0]
    rows, columns = np.append(rows[own], rest), np.append(columns[own], rest)
    values = np.append(term.data[own] * scale[rows[: len(own)]], np.ones(len(rest)))
    place = np.cumsum(~chosen) - 1
    return sp.csr_matrix((values, (rows, place[columns])), shape=(len(chosen), place[-1] + 1))
