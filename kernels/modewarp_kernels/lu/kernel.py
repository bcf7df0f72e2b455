"""The compiled kernel's calls: the pattern of the factors for given pivots, and their numbers in one lane or four."""

import copy
import ctypes
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, random_vectors
from ..compiled import address, compressed
from ..errors import SingularMatrix
from . import Map, Terms
from .superlu import log_sign

LANES = 4
# Up to this growth of the entries, rounding cannot leave a backward error that a library's solve would be refined for.
_SAFE_GROWTH = 1e3
# Growth often does no harm. Beyond it, the factors must solve a random system in both directions this well.
_BACKWARD_ERROR = 1e-13
_MOST_ENTRIES = 2**31 - 1


class Plan:
    """The patterns of L and U for a CSC pattern and a library's pivots, which gave it about `entries` in both."""

    def __init__(
        self, library: ctypes.CDLL, indptr: Array, indices: Array, row_places: Array, column_places: Array, entries: int
    ) -> None:
        self.library, self.n = library, len(row_places)
        given = (indptr, indices, row_places, column_places, np.argsort(column_places))
        indptr, indices, *self._given = (np.ascontiguousarray(array, np.int32) for array in given)
        self.order = self._given[-1]
        n, room = self.n, max(entries, self.n)
        work = np.empty(3 * n, np.int32)
        while True:
            u_start, u_row, l_start, l_row = (np.empty(size, np.int32) for size in (n + 1, room) * 2)
            plan = self._recorded(u_start, u_row, l_start, l_row)
            if library.find_pattern(plan, address(indptr), address(indices), room, address(work)):
                break
            if room == _MOST_ENTRIES:
                raise MemoryError("the factors have too many entries")
            room = min(2 * room, _MOST_ENTRIES)
        u_row, l_row = u_row[: u_start[n]].copy(), l_row[: l_start[n]].copy()
        by_rows = sp.csc_matrix((np.ones(len(u_row), bool), u_row, u_start), (n, n)).tocsr()
        panels = np.empty((4, n), np.int8)
        Ut = by_rows.indptr.astype(np.int32, copy=False), by_rows.indices.astype(np.int32, copy=False)
        self.address = self._recorded(u_start, u_row, l_start, l_row, *panels[:2], *Ut, *panels[2:])
        self.entries = n + len(l_row) + len(u_row)
        library.find_panels(self.address)

    def _recorded(self, *found: Array) -> int:
        """The address of the kernel's `Plan`, whose arrays this object keeps alive."""
        self._found = found
        self._record = np.array([self.n, *(array.ctypes.data for array in (*self._given, *found))], np.int64)
        return self._record.ctypes.data

    @cached_property
    def log_sign(self) -> complex:
        return log_sign(*self._given[:2])


class Space:
    """Memory that is used again from one factorisation to the next, which spares the system's clearing of it."""

    def __init__(self) -> None:
        self._memory = np.empty(0)

    def address(self, doubles: int) -> int:
        """Of at least this many doubles, on a cache line. Asking for more than before voids the last address."""
        if len(self._memory) < doubles + 8:
            self._memory = np.empty(0)
            self._memory = np.empty(doubles + 8)
        return -(-self._memory.ctypes.data // 64) * 64


class Numbers:
    """The factors of Σ_t weights[i, t]·terms[t] with a plan's pivots. `sound[i]` says whether those suit matrix i."""

    def __init__(self, plan: Plan, terms: Terms, weights: Array, space: Space) -> None:
        if [term.shape[1] for term in terms] != [plan.n] * weights.shape[1] or not 0 < len(weights) <= LANES:
            raise ValueError(f"weights of shape {weights.shape} do not go with these {len(terms)} terms")
        library, count = plan.library, len(weights)
        self._plan, self._space, self._count = plan, space, count
        width = 1 if count == 1 else LANES
        values = space.address(2 * width * plan.entries + 13 * plan.n + 8)
        work = values + -(-2 * width * plan.entries // 8) * 64
        self._record = np.array([plan.address, values, width, work], np.int64)
        self._address = self._record.ctypes.data
        self._one, self._several = library.solve_one, library.solve_spread if width == 1 else library.solve_four
        arrays = [array for term in terms for array in compressed(term)]
        table = np.array(list(map(address, arrays)), np.int64)
        weights = np.ascontiguousarray(weights.take(range(width), 0, mode="clip"), complex)
        growth = np.empty(width)
        (library.factor_one if width == 1 else library.factor_four)(
            self._address, address(table), len(terms), address(weights), address(growth)
        )
        self.sound = [size <= _SAFE_GROWTH for size in growth.tolist()[:count]]
        self.errors = [0.0 if sound else np.inf for sound in self.sound]
        """The backward errors, where they had to be measured."""
        doubtful = [i for i in range(count) if _SAFE_GROWTH < growth[i] < np.inf]
        if doubtful:
            b = random_vectors(plan.n, 1, seed=7)[:, 0]
            (x, lost_x), (y, lost_y) = (
                self._solved(np.tile(b, (count, 1)), side, None, None) for side in (False, True)
            )
            for i in doubtful:
                vectors = (vector.ctypes.data for vector in (weights[i], b, x[i], y[i]))
                error = library.backward_error(self._address, address(table), len(terms), *vectors)
                self.errors[i] = np.inf if (lost_x | lost_y) >> i & 1 else error
                self.sound[i] = self.errors[i] <= _BACKWARD_ERROR

    def lane(self, i: int) -> "Numbers":
        """Those of matrix i alone, for solving."""
        if self._count == 1:
            return self
        other = copy.copy(self)
        other._record = self._record + np.array([0, 8 * i, 0, 0])
        other._address, other._count = other._record.ctypes.data, 1
        other._one = other._several = self._plan.library.solve_lane
        return other

    def solve(self, b: Array, transposed: bool, before: Map | None = None, after: Map | None = None) -> Array:
        """As `Factors.solver` describes. The factors are those of one matrix, or one `lane`."""
        x, lost = self._solved(b, transposed, before, after)
        if lost:
            raise SingularMatrix("the LU factors are singular")
        return x

    def _solved(self, b: Array, transposed: bool, before: Map | None, after: Map | None) -> tuple[Array, int]:
        """The solutions, and a bit for each lane that overflowed."""
        n, b = self._plan.n, np.ascontiguousarray(b, complex)
        length, size = before.length if before else n, after.size if after else n
        count = 1 if b.ndim == 1 else len(b)
        fits = b.ndim < 3 and b.shape[-1] == length and self._count in (1, count)
        if not fits or (before and before.size != n) or (after and after.length != n):
            raise ValueError(f"an array of shape {b.shape} does not go with {self._count} matrices of size {n}")
        x = np.empty(size if b.ndim == 1 else (count, size), complex)
        if not (b.size and x.size):
            return np.zeros_like(x), 0
        solve = self._one if count == 1 else self._several
        maps = before and before.address, after and after.address
        return x, solve(self._address, transposed, maps[0], maps[1], address(b), address(x), count)

    def log_determinants(self) -> Array:
        logarithms = np.empty(self._count, complex)
        for i in range(self._count):
            self._plan.library.log_determinant(self._address, i, logarithms[i:].ctypes.data)
        return logarithms + self._plan.log_sign
