"""Takes the first steps of every LU factorisation once.

Most algebraic variables of a grid model are local to a device or a bus. Eliminating one does not depend on the
shift, so those that cost no fill go before any shift is factored. The pencil keeps its eigenvalues and its
vectors on the states, and never gains entries: the meshed core of the network stays.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Operator, real_times, with_data
from ..memory import LARGE, give_back

# Threshold pivoting as in KLU: a pivot is at least this part of its row or of its column.
_PIVOT = 1e-3
# A pivot that was chosen for a similar matrix may fall to this fraction of the threshold.
_LEEWAY = 0.1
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
    """The `kept` variables.

    For a constant matrix, each round leaves the maps that restore right and left vectors, the variables that it
    took, and the inverses of their pivots.
    """

    kept: Array
    rounds: list[tuple[Any, Any, Array, Array]]

    def restored(self, vectors: Array, left: bool) -> Array:
        for maps in reversed(self.rounds):
            vectors = real_times(maps[left], vectors)
        return vectors

    def solved(self, solve: Operator, B: Array, transposed: bool) -> Array:
        """The solutions on all variables, from a function that solves the condensed system."""
        own = []
        for maps in self.rounds:
            own.append(maps[3][:, None] * B.take(maps[2], 0))
            B = real_times(maps[not transposed], B, transposed=True)
        X = solve(B)
        for maps in reversed(self.rounds):
            X = real_times(maps[transposed], X)
            X[maps[2]] += own.pop()
        return X


def condense(terms: list[sp.csc_matrix], fixed: Array, like: Condensed | None = None) -> Condensed:
    """Schur complements of the matrix Σ h^k terms[k], on constant diagonal pivots that are not `fixed`.

    They take the place of the terms in the list, so that the memory of each round is freed in the next.
    A constant matrix takes the pivots of one that it is `like`, for as many rounds as they suit it.
    """
    kept, rounds = np.arange(len(fixed)), list[tuple[Any, Any, Array, Array]]()
    most_entries = sum(term.nnz for term in terms)
    tie_break = np.random.default_rng(0).random(len(fixed))
    while True:
        if most_entries > LARGE:
            give_back()
        if like and len(rounds) == len(like.rounds):
            break
        chosen = np.zeros(len(kept), bool)
        if like:
            chosen[like.rounds[len(rounds)][2]] = True
        if not (like and _suit(chosen, terms[0], fixed[kept])):
            like, chosen = None, _pivots(terms, fixed[kept], tie_break[kept])
        if chosen.sum() < _WORTHWHILE * len(kept):
            break
        scale = np.zeros(len(kept))
        scale[chosen] = -1 / terms[0].diagonal()[chosen]
        maps = [_substitution(term, chosen, scale, k == 0) for k, term in enumerate(terms)]
        products = _products(maps, terms, np.flatnonzero(~chosen))
        if max(product.nnz for product in products) > most_entries:
            break
        if len(terms) == 1:
            right = _substitution(terms[0].tocsr(), chosen, scale, True)
            rounds.append((right, maps[0], np.flatnonzero(chosen), -scale[chosen]))
        terms[:], kept = products, kept[~chosen]
    return Condensed(kept, rounds)


def _products(maps: list[sp.csr_matrix], terms: list[sp.csc_matrix], columns: Array) -> list[sp.csc_matrix]:
    """The terms of (Σ hʲ maps[j])ᵀ (Σ hᵏ terms[k]), in these columns."""
    products: list[Any] = [None] * (2 * len(terms) - 1)
    transposes = [(j, matrix.T) for j, matrix in enumerate(maps) if matrix.nnz]
    for k, term in enumerate(terms):
        part = term[:, columns]
        for j, transpose in transposes:
            product = transpose @ part
            products[j + k] = product if products[j + k] is None else products[j + k] + product
    while len(products) > len(terms) and (products[-1] is None or products[-1].nnz == 0):
        products.pop()
    return products


def _stable(matrix: Any, threshold: float) -> Array:
    """Whether each diagonal entry is at least this fraction of its row or of its column, and above the noise."""
    sizes, ones = with_data(matrix, abs(matrix.data)), np.ones(matrix.shape[0])
    stable: Array = sizes.diagonal() >= np.maximum(threshold * np.minimum(sizes @ ones, sizes.T @ ones), _NOISE)
    return stable


def _suit(chosen: Array, matrix: Any, fixed: Array) -> bool:
    """Whether the pivots of a similar matrix are stable in this one too, and share no entry."""
    if fixed[chosen].any() or not _stable(matrix, _LEEWAY * _PIVOT)[chosen].all():
        return False
    return not chosen[_entries(matrix, np.flatnonzero(chosen))[1]].any()


def _pivots(terms: list[Any], fixed: Array, tie_break: Array) -> Array:
    """Cheap, stable pivots, no two of which share an entry."""
    n = len(fixed)
    good = ~fixed & _stable(terms[0], _PIVOT)
    counts = np.array([(np.diff(term.indptr), np.bincount(term.indices, minlength=n)) for term in terms])
    powers = np.zeros((2, n), int)  # The highest of h in each column, and in each row.
    for k, term in enumerate(terms[1:], 1):
        good &= term.diagonal() == 0
        powers[counts[k] > 0] = k
    down, across = counts.sum(axis=0) - 1
    good &= (across * down <= _FILL * (across + down + 1)) & (powers.sum(axis=0) < _MOST_TERMS)
    candidates = np.flatnonzero(good)
    rows, columns = np.hstack([_entries(term, candidates)[:2] for term in terms])
    cost = across * down + tie_break
    chosen = np.zeros(n, bool)
    for _ in range(3):  # Luby's algorithm: the cheapest among its neighbours is taken, and rules them out.
        linked = np.flatnonzero(good.take(rows) & good.take(columns))
        rows, columns = rows.take(linked), columns.take(linked)
        cheapest = good.copy()
        cheapest[np.where(cost.take(rows) > cost.take(columns), rows, columns)] = False
        chosen |= cheapest
        good &= ~cheapest
        good[rows[cheapest.take(columns)]] = good[columns[cheapest.take(rows)]] = False
    return chosen


def _entries(term: Any, lines: Array) -> tuple[Array, Array, Array]:
    """The lines, indices and values of the entries off the diagonal in these rising rows of CSR, or columns of CSC."""
    starts = term.indptr.take(lines)
    counts = term.indptr.take(lines + 1) - starts
    places = np.arange(counts.sum()) + np.repeat(starts - counts.cumsum() + counts, counts)
    lines, indices = np.repeat(lines, counts), term.indices.take(places)
    off = np.flatnonzero(lines != indices)
    return lines.take(off), indices.take(off), term.data.take(places.take(off))


def _substitution(term: Any, chosen: Array, scale: Array, constant: bool) -> Any:
    """The map from the other variables to all: each chosen one is solved from its line of the term."""
    lines, indices, values = _entries(term, np.flatnonzero(chosen))
    n, place = len(chosen), np.cumsum(~chosen, dtype=term.indices.dtype) - 1
    starts = np.zeros(n + 1, place.dtype)
    np.cumsum(np.bincount(lines, minlength=n) + (~chosen & constant), out=starts[1:])
    solved = np.arange(len(lines)) + (place.take(lines) + 1) * constant
    columns, data = np.repeat(place, np.diff(starts)), np.ones(starts[-1])
    columns[solved], data[solved] = place.take(indices), values * scale.take(lines)
    return sp.csr_matrix((data, columns, starts), shape=(n, place[-1] + 1))
