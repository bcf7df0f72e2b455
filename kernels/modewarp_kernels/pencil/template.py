"""The pattern of one constant pencil, which takes the entries of similar ones, so that all share one analysis."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, with_data
from ..lu import Pattern, Terms


class Template:
    """Its `pattern` has the entries of the given one. So its pivots never depend on who asks for them first.

    J also stores zeros where E has entries: in a similar pencil a state may be held, by the equation `0 = -z`.
    """

    def __init__(self, given: Pattern) -> None:
        E, J = given.terms
        keys = np.union1d(_keys(E), _keys(J))
        columns, rows = np.divmod(keys, J.shape[0])
        starts = np.searchsorted(columns, np.arange(J.shape[1] + 1))
        wider = sp.csc_matrix(
            (np.zeros(len(keys)), rows.astype(J.indices.dtype), starts.astype(J.indptr.dtype)), J.shape
        )
        wider.data[np.searchsorted(keys, _keys(J))] = J.data
        # The union of the two is the same as before, and so is what has been found out about it.
        self.pattern = Pattern([E, wider], given.reference, given.analyses)
        self._keys = _keys(E), keys

    def place(self, terms: Terms) -> Terms | None:
        """E and J with this pattern, and zeros where they have no entry. None if one has an entry outside it."""
        placed = []
        for term, frame, keys in zip(terms, self.pattern.terms, self._keys, strict=True):
            own = _keys(term)
            places = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
            if not np.array_equal(keys[places], own):
                return None
            placed.append(with_data(frame, np.bincount(places, term.data, len(keys))))
        return placed


def _keys(matrix: Any) -> Array:
    """A number for each entry of a CSC matrix with sorted indices. They rise."""
    columns = np.arange(matrix.shape[1], dtype=np.int64) * matrix.shape[0]
    keys: Array = np.repeat(columns, np.diff(matrix.indptr)) + matrix.indices
    return keys
