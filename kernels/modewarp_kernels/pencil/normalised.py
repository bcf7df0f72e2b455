"""An operator on the states of a pencil's large blocks, in the units that bring it nearest to normal.

No one set of units suits the resolvent at every shift, and scaling J's entries can raise its norm by many decades.
So each operator is balanced on its own, as Chen and Demmel do: from the sizes of T x and Tᵀ x for a random x.
"""

from typing import Protocol

import numpy as np

from ..arrays import Array, length, random_vectors

# The units are good enough once the norms of the rows and those of the columns have this cosine.
_BALANCED = 0.1
# But in a chain of huge entries only the ends show it: states with this part of the norm, and this lopsided.
_ENDS, _LOPSIDED = 0.1, 1e4
# A sweep about halves the decades by which the units are off, and doubles hold 600.
_MOST_SWEEPS = 12
# A row or column counts as at least this part of a typical one, since those of constrained states are zero.
_LEAST = 1e-6


class OnStates(Protocol):
    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        """T x or Tᵀ x, as a new array. If `refined`, with other rounding errors than without, and no larger ones."""


class Normalised:
    """D⁻¹ T D on the states `core`, of `n_states` in all. The units change only where that lowers the norm.

    They start from the given `units`, and stay at those if they are `settled`.
    """

    def __init__(
        self, operator: OnStates, core: Array, n_states: int, units: Array | None = None, settled: bool = False
    ) -> None:
        self.n, self.units = len(core), np.ones(len(core))
        self._operator, self._core, self._n_states = operator, core, n_states
        self._scales: Array | None = None
        if units is not None and (units != 1).any():
            self._use(units)
        for sweep in range(0 if settled else _MOST_SWEEPS):
            x = random_vectors(self.n, 1, seed=100 + sweep)[:, 0]
            rows, columns = abs(self.apply(x)), abs(self.apply(x, transposed=True))
            overlap = rows @ columns
            if not (overlap > 0 and _unbalanced(rows, columns)):
                break
            least = _LEAST * np.sqrt(overlap / self.n)
            self._use(self.units * np.sqrt((rows + least) / (columns + least)))

    def _use(self, units: Array) -> None:
        self.units, self._scales = units, np.array([units, 1 / units], complex)

    def expanded(self, x: Array, transposed: bool = False) -> Array:
        """Right vectors, or left ones, on all the states and in their own units. Several are rows."""
        if self._scales is not None:
            x = x * self._scales[int(transposed)]
        if self.n == self._n_states:
            return x
        whole = np.zeros((*x.shape[:-1], self._n_states), complex)
        whole.T[self._core] = x.T
        return whole

    def restricted(self, whole: Array, transposed: bool = False) -> Array:
        x = whole if self.n == self._n_states else whole.take(self._core, axis=-1)
        return x if self._scales is None else x * self._scales[int(not transposed)]

    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        return self.restricted(self._operator.apply(self.expanded(x, transposed), transposed, refined), transposed)


class Refined:
    """The operator with every solve refined."""

    def __init__(self, operator: OnStates) -> None:
        self._operator = operator

    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        return self._operator.apply(x, transposed, refined=True)


def _unbalanced(rows: Array, columns: Array) -> bool:
    larger = np.maximum(rows, columns)
    ends = larger[larger > _LOPSIDED * np.minimum(rows, columns)]
    return bool(rows @ columns < _BALANCED * length(rows) * length(columns) or length(ends) > _ENDS * length(larger))
