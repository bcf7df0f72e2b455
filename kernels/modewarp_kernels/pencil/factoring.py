"""A sparse pencil `J v = s E v`, made ready to be factored at many shifts.

The *states* are the columns of E that are not zero. Krylov vectors have one entry a state.
"""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..errors import SingularMatrix
from ..lu import Factors, Pattern
from ..lu.lockstep import in_lockstep
from ..lu.solvers import Solvers
from ..memory import give_back
from .balance import transversal
from .blocks import Batch, cut, small_blocks, strong_blocks
from .condense import condense
from .inverse import InverseOf, StateMaps
from .rayleigh import Matrices
from .references import reference, rung_of, weights

# The factors of a singular matrix miss a known solution by about its own size.
_RECOVERY = 1e-4
# Or rounding has left a pivot where there should be none, and its inverse is above this.
_LARGEST_GAIN = 1e12
# With more entries than this, saving memory is worth a few percent of the time.
_LARGE = 500_000

Result = TypeVar("Result")


class Pencil(Matrices):
    """The pencil (J + h·slope, E), condensed, at h = 0 until `at` says otherwise.

    All its matrices share one pattern, analysed once, and one set of factors: an operator is valid until the
    next one is made. Rows are scaled by powers of two, so that residuals mean the same in each of them.

    If it is `split`, the links between its strongly connected blocks are cut. That keeps the eigenvalues and the
    participation factors, but its vectors are then those of one block. `core` has the states of the large blocks,
    and `drives` says for each state whether a link leaves its block.
    """

    def __init__(
        self, J: Any, E: Any, solvers: Solvers, slope: Any = None, name: str = "", split: bool = False
    ) -> None:
        E, *terms = (sp.csc_matrix(term) for term in (E, J, slope) if term is not None)
        rows, columns = strong_blocks(E, terms) if split else np.zeros((2, E.shape[0]), int)
        terms, (links, *_) = map(list, zip(*(cut(term, rows, columns) for term in terms), strict=True))
        self._row_scale = _row_scale([E, terms[0]])
        links, E, *terms = (_scaled(term, self._row_scale) for term in (links, E, *terms))
        self._rows = transversal(sum(abs(term) for term in (E, terms[0])))
        if self._rows is not None:
            rows, links, E, *terms = (term[self._rows] for term in (rows, links, E, *terms))
        self._links = links
        self._block = columns[np.diff(E.indptr) > 0]
        self.drives = np.isin(self._block, columns[np.diff(links.indptr) > 0])
        self._driven = np.isin(self._block, rows[links.indices])
        fixed = np.diff(E.indptr) > 0
        fixed[E.indices] = True
        self._whole = None
        if slope is None:
            self._whole = Matrices(E, terms)
        condensed = condense(terms, fixed)
        terms = [E[:, condensed.kept][condensed.kept], *map(sp.csc_matrix, condensed.terms)]
        self._condensed = replace(condensed, terms=[])
        self._rescale = np.minimum(_row_scale(terms[:2]), 1)
        terms = [_scaled(term, self._rescale) for term in terms]
        super().__init__(terms[0], terms[1:])
        pattern = sp.csc_matrix(sum(abs(term) for term in terms))
        pattern.sort_indices()
        self.indptr, self.indices = pattern.indptr, pattern.indices
        keys = _keys(pattern)
        self._E, *self._values = self._entries = np.zeros((len(terms), len(keys)))
        for values, term in zip(self._entries, terms, strict=True):
            values[np.searchsorted(keys, _keys(term))] = term.data
        rows, columns = rows[condensed.kept], columns[condensed.kept]
        self.batches = tuple(small_blocks(pattern, rows, columns, self.states, self._E, self._J_at)) if split else ()
        self.core = np.arange(self.n_states)
        if self.batches:
            self.core = np.delete(self.core, np.concatenate([batch.states.ravel() for batch in self.batches]))
        self._shared = Pattern(self.indptr, self.indices, partial(reference, self._entries))
        self._maps = self.core_maps = StateMaps(terms[0][:, self.states], self.states)
        if self.batches and len(self.core):
            self.core_maps = StateMaps(terms[0][:, self.states[self.core]], self.states[self.core])
        self.solvers = solvers
        self._name = name
        self._lu: list[Factors] = []  # Shared with the pencils that `at` returns.
        self.rivals: Iterable[Pencil] = ()
        """Those of them that are large free their factors when this one, being large, makes its own."""

    @property
    def name(self) -> str:
        return f"{self._name} at {self.h!r}"

    @property
    def large(self) -> bool:
        return len(self.indices) > _LARGE

    @property
    def is_cut(self) -> bool:
        return bool(self._links.nnz)

    def at(self, h: complex) -> "Pencil":
        other = copy.copy(self)
        other.h = h
        return other

    def fork(self, solvers: Solvers | None = None) -> "Pencil":
        """The same pencil with factors of its own."""
        other = copy.copy(self)
        other.solvers, other._lu = solvers or self.solvers, []
        return other

    def _J_at(self, h: complex) -> Array:
        return sum((h**k * values for k, values in enumerate(self._values) if k), self._values[0])

    def small_blocks(self) -> list[tuple[Batch, Array]]:
        """Each batch of small blocks, with the state matrices of its distinct ones."""
        J = self._J_at(self.h) if self.batches else self._E
        return [(batch, batch.state_matrices(J, self._E)) for batch in self.batches]

    def taylor_weights(self) -> Array:
        """For J(h + t) = J + Σ tᵏ Jₖ: row k - 1 makes Jₖ of the `terms` after the first."""
        powers = range(1, len(self.terms))
        return np.array([[math.comb(j, k) * self.h ** max(j - k, 0) for j in powers] for k in powers])

    def in_blocks_of(self, vector: Array) -> Array:
        """For each state, whether the vector is not zero in its block."""
        return np.isin(self._block, self._block[vector != 0])

    def may_chain(self, vector: Array) -> bool:
        """Whether links may lead from one of the blocks in which the vector is not zero to another."""
        own = vector != 0
        return len(np.unique(self._block[own])) > 1 and self.drives[own].any() and self._driven[own].any()

    def whole(self, V: Array, W: Array) -> tuple[Matrices, Array, Array]:
        """A constant pencil before it was condensed, with these right and left vectors on all its variables."""
        if self._whole is None:
            return self, V, W
        restored = self._condensed.restored
        return self._whole, restored(V, left=False), restored(W * self._rescale[:, None], left=True)

    def solved_as_given(self, inverse: "Inverse", B: Array, transposed: bool = False, links: bool = True) -> Array:
        """(J - σE)⁻¹ B, or with the transpose, for the constant J and E that the caller gave, links and all.

        Each pass carries the solution one block further along the links, so no rounding ever leads back.
        """
        rows = np.arange(len(B)) if self._rows is None else self._rows
        between, scale = (self._links.T if transposed else self._links), self._rescale[:, None]

        def condensed(C: Array) -> Array:
            return scale * inverse.refined(C.T, True).T if transposed else inverse.refined((scale * C).T).T

        rest = (B if transposed else (self._row_scale[:, None] * B)[rows]).astype(complex)
        X = np.zeros_like(rest)
        while rest.any():
            part = self._condensed.solved(condensed, rest, transposed)
            X, rest = X + part, -(between @ part) * links
            if not np.isfinite(part).all():
                raise SingularMatrix("the solution overflows along the links between the blocks")
        solution: Array = X[np.argsort(rows)] * self._row_scale[:, None] if transposed else X
        return solution

    def _factors(self) -> Factors:
        if self.large:
            for rival in self.rivals:
                if rival.large and rival._name != self._name:
                    rival.close()
            give_back()
        if not self._lu:
            self._lu.append(self.solvers.factors(self._shared))
        return self._lu[0]

    def _batches(self, count: int, solving: bool = True) -> Iterator[slice]:
        end = 0
        while end < count:
            yield slice(end, end := end + self._factors().together(count - end, solving))

    def _factored(self, shifts: Sequence[complex], state_weight: float = 1.0) -> list["Inverse | None"]:
        """None stands for a singular matrix."""
        entries, lu = self._entries, self._factors()
        if state_weight != 1:
            columns = np.ones(self.n)
            columns[self.states] = state_weight
            entries = entries.copy()
            entries[1:] *= np.repeat(columns, np.diff(self.indptr))
        parts = np.array([weights(shift, self.h, len(entries)) for shift in shifts])
        step = abs(self.h) if len(entries) > 2 else None
        rungs = [rung_of(abs(shift) / state_weight if state_weight else np.inf, step) for shift in shifts]
        singular = lu.factor(entries, parts, rungs)
        return [
            None if singular[i] else InverseOf(self, shift, lu.solver(i), self._maps, state_weight)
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
        """The job with each `shift_invert`. As many as the LU has lanes are factored and solved side by side."""
        results = []
        for batch in self._batches(len(shifts)):
            inverses = self._nudged(shifts[batch], nudges[batch])
            jobs = [lambda solve, inverse=inverse: job(inverse.through(solve)) for inverse in inverses]
            results += in_lockstep(self._lu[0], jobs)
        return results

    def log_determinants(self, shifts: Sequence[complex]) -> Array:
        """log det(J - sE) at each shift, but for a constant and modulo 2πi. It needs `Solvers.with_determinants`."""
        logarithms = []
        for batch in self._batches(len(shifts), solving=False):
            _regular(shifts[batch], self._factored(shifts[batch]))
            logarithms.append(self._lu[0].log_determinants())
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
        while self._lu:
            self._lu.pop().close()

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


def _row_scale(terms: list[sp.csc_matrix]) -> Array:
    sums = sum(np.bincount(term.indices, abs(term.data), term.shape[0]) for term in terms)
    scale: Array = np.ldexp(1.0, -np.frexp(sums)[1])
    return scale


def _scaled(matrix: sp.csc_matrix, rows: Array) -> sp.csc_matrix:
    scaled = matrix.copy()
    scaled.data = scaled.data * rows[scaled.indices]
    scaled.eliminate_zeros()
    return scaled


def _keys(matrix: sp.csc_matrix) -> Array:
    n = matrix.shape[0]
    keys: Array = np.repeat(np.arange(n, dtype=np.int64) * n, np.diff(matrix.indptr)) + matrix.indices
    return keys


Inverse = InverseOf[Pencil]
