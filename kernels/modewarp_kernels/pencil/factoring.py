"""A sparse pencil `J v = s E v`, made ready to be factored at many shifts.

The *states* are the columns of E that are not zero. Krylov vectors have one entry a state.
"""

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array, with_data
from ..errors import SingularMatrix
from ..lu import Factors, Pattern, Terms
from ..lu.solvers import Solvers
from ..memory import LARGE, give_back
from .blocks import small_blocks
from .inverse import InverseOf, StateMaps
from .rayleigh import Matrices
from .reduction import Given, reduced
from .references import reference, rung_of, weights
from .template import Template

# The factors of a singular matrix miss a known solution by about its own size.
_RECOVERY = 1e-4
# Or rounding has left a pivot where there should be none, and its inverse is above this.
_LARGEST_GAIN = 1e12

Result = TypeVar("Result")


@dataclass
class _Held:
    """The factors that a pencil shares with those that `at` returns, and what they were last `asked` for."""

    lu: Factors | None = None
    asked: tuple[complex, tuple[complex, ...], float] | None = None
    singular: Sequence[bool] = ()


class Pencil(Matrices):
    """The pencil (J + h·slope, E), condensed, at h = 0 until `at` says otherwise.

    All its matrices share one analysis, and one set of factors: an operator is valid until the next one is made.

    If it is `split`, the links between its strongly connected blocks are cut. That keeps the eigenvalues and the
    participation factors, but its vectors are then those of one block. `core` has the states of the large blocks.

    A constant pencil may be `like` another of the same variables. If it has no entry where that one has none, it takes
    over the condensing and the LU's analysis. Nothing flows back, so the other serves any number of them alike.
    """

    def __init__(
        self,
        J: Any,
        E: Any,
        solvers: Solvers,
        slope: Any = None,
        name: str = "",
        split: bool = False,
        like: "Pencil | None" = None,
    ) -> None:
        E, terms, rows, columns, self._given = reduced(J, E, slope, split, like.given if like else None)
        super().__init__(E, terms)
        self.batches = tuple(small_blocks(E, terms, rows, columns)) if split else ()
        self.core = np.arange(self.n_states)
        self._maps = self.core_maps = StateMaps(self.E_states, self.states)
        if self.batches:
            self.core = np.delete(self.core, np.concatenate([batch.states.ravel() for batch in self.batches]))
            if len(self.core):
                self.core_maps = StateMaps(self.E_states[:, self.core], self.states[self.core])
        self._entries: Terms = [E, *terms]
        self._shared = Pattern(self._entries, partial(reference, 1 + len(terms)))
        same_variables = like and np.array_equal(self.given.condensed.kept, like.given.condensed.kept)
        if like and same_variables and (placed := like._template.place(self._entries)):
            self._entries, self._shared = placed, like._template.pattern
        self.large = max(term.nnz for term in terms) > LARGE
        self.solvers = solvers
        self._name = name
        self._held = _Held()
        self.notes: dict[Hashable, Any] = {}
        """Small results that are asked for again, by any pencil that `at` returns. Their keys hold h."""
        self.rivals: Iterable[Pencil] = ()
        """Those of them that are large free their factors when this one, being large, makes its own."""

    @cached_property
    def _template(self) -> Template:
        return Template(self._shared)

    @property
    def name(self) -> str:
        return f"{self._name} at {self.h!r}"

    @property
    def given(self) -> Given:
        if self._given is None:
            raise TypeError("a pencil with a slope keeps no way back to the matrices that were given")
        return self._given

    def at(self, h: complex) -> "Pencil":
        other = copy.copy(self)
        other.h = h
        return other

    def fork(self, solvers: Solvers | None = None) -> "Pencil":
        """The same pencil with factors and notes of its own."""
        other = copy.copy(self)
        other.solvers, other._held, other.notes = solvers or self.solvers, _Held(), {}
        return other

    def taylor_weights(self) -> Array:
        """For J(h + t) = J + Σ tᵏ Jₖ: row k - 1 makes Jₖ of the `terms` after the first."""
        powers = range(1, len(self.terms))
        return np.array([[math.comb(j, k) * self.h ** max(j - k, 0) for j in powers] for k in powers])

    def whole(self, V: Array, W: Array) -> tuple[Matrices, Array, Array]:
        """A constant pencil before it was condensed, with these right and left vectors on all its variables."""
        return self._given.restored(V, W) if self._given else (self, V, W)

    def _factors(self) -> Factors:
        if self.large:
            for rival in self.rivals:
                if rival.large and rival._name != self._name:
                    rival.close()
            give_back()
        if self._held.lu is None:
            self._held.lu = self.solvers.factors(self._shared)
        return self._held.lu

    def _batches(self, count: int) -> Iterator[slice]:
        end = 0
        while end < count:
            yield slice(end, end := end + self._factors().together(count - end))

    def _factored(self, shifts: Sequence[complex], state_weight: float = 1.0) -> list["Inverse | None"]:
        """None stands for a singular matrix."""
        (E, *terms), lu = self._entries, self._factors()
        if state_weight != 1:
            columns = np.ones(self.n)
            columns[self.states] = state_weight
            terms = [with_data(term, term.data * np.repeat(columns, np.diff(term.indptr))) for term in terms]
        parts = np.array([weights(shift, self.h, 1 + len(terms)) for shift in shifts])
        step = abs(self.h) if len(terms) > 1 else None
        rungs = [rung_of(abs(shift) / state_weight if state_weight else np.inf, step) for shift in shifts]
        asked = self.h, tuple(shifts), state_weight
        if asked != self._held.asked:
            self._held.asked = None
            self._held.singular, self._held.asked = lu.factor([E, *terms], parts, rungs), asked
        singular = self._held.singular
        return [
            None if singular[i] else InverseOf(self, shift, lu.solver(i), self._maps, ([E, *terms], parts[i]))
            for i, shift in enumerate(shifts)
        ]

    def factor(self, shift: complex, state_weight: float = 1.0) -> "Inverse":
        """The factors of J - shift·E, with J's state columns times `state_weight`."""
        return _regular([shift], self._factored([shift], state_weight))[0]

    def shift_invert(self, shift: complex, nudge: complex) -> "Inverse":
        """The factors of J - shift·E. A shift that lands on an eigenvalue moves by `nudge`, then by more."""
        return self._nudged([shift], [nudge])[0]

    def _nudged(self, shifts: Sequence[complex], nudges: Sequence[complex]) -> list["Inverse"]:
        moved, inverses = list(shifts), self._factored(shifts)
        for attempt in (1, 30, 1000):
            if not all(inverses):
                moved = [moved[i] if done else shifts[i] + attempt * nudges[i] for i, done in enumerate(inverses)]
                inverses = self._factored(moved)
        return _regular(moved, inverses)

    def at_shifts(
        self, job: Callable[["Inverse"], Result], shifts: Sequence[complex], nudges: Sequence[complex]
    ) -> list[Result]:
        """The job with each `shift_invert`. As many as the LU has lanes are factored side by side.

        That pays for jobs of a few solves. Many solves are faster with factors that lie alone in memory.
        """
        results: list[Result] = []
        for batch in self._batches(len(shifts)):
            results += map(job, self._nudged(shifts[batch], nudges[batch]))
        return results

    def log_determinants(self, shifts: Sequence[complex]) -> Array:
        """log det(J - sE) at each shift, but for a constant and modulo 2πi. It needs `Solvers.with_determinants`."""
        logarithms = []
        for batch in self._batches(len(shifts)):
            _regular(shifts[batch], self._factored(shifts[batch]))
            logarithms.append(self._factors().log_determinants())
        return np.concatenate(logarithms)

    def is_regular(self) -> bool:
        """Whether J - sE clearly determines the variables: a singular pencil fails to at every s."""
        known = np.random.default_rng(0).uniform(1, 2, self.n)
        for shift in (0.37 + 0.61j, 71.3 + 29.9j):
            try:
                inverse = self.factor(shift)
                right = inverse.solve(inverse.times(known)) - known
                left = inverse.solve(inverse.times(known, transposed=True), transposed=True) - known
                gain = abs(inverse.solve(known)).max()
            except SingularMatrix:
                continue
            if max(abs(right).max(), abs(left).max()) < _RECOVERY and gain < _LARGEST_GAIN:
                return True
        return False

    def undetermined(self) -> Array:
        """The variables that `J z = b` leaves open: none if J is regular."""
        known = np.random.default_rng(0).uniform(1, 2, self.n)
        # A tiny shift keeps the factors finite. It changes the solution only along the null space.
        inverse = self.shift_invert(1e-13 * (1 + 1j), 1e-13)
        return np.flatnonzero(abs(inverse.solve(self.times(known)) - known) > 100 * _RECOVERY)

    def close(self) -> None:
        lu, self._held.lu, self._held.asked = self._held.lu, None, None
        if lu is not None:
            lu.close()

    def __enter__(self) -> "Pencil":
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        # After an error that this rank may be alone with, freeing shared factors would wait for ever.
        if kind is None or self.solvers.group is None:
            self.close()


def _regular(shifts: Sequence[complex], inverses: list["Inverse | None"]) -> list["Inverse"]:
    if None in inverses:
        raise SingularMatrix(f"the pencil is singular at {shifts[inverses.index(None)]:.6g}")
    return [inverse for inverse in inverses if inverse]


Inverse = InverseOf[Pencil]
