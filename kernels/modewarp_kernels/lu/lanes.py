"""Our own LU, which factors several matrices of one pattern side by side in vector lanes.

SuperLU chooses the ordering and the pivots, once, for the pattern's first reference matrix. Where they lose a few
digits, as at small shifts, each solve is refined. A matrix that they do not suit at all gets those of the reference on
its own rung, and failing that is factored afresh by SuperLU. That comes last, since pivots off the diagonal can
multiply the entries of the factors. Which way it goes depends on that matrix alone.
"""

import ctypes
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..errors import SingularMatrix
from . import Pattern, Solve, Terms, Union
from .checked import Checked, Refining
from .kernel import LANES, Numbers, Plan, Space
from .superlu import SuperLU, factored

# Four lanes of factors with more entries than this would take over 1 GB.
_MOST_FOR_LANES = 16_000_000
# The plans of other rungs are seldom needed, and with more entries than this they are not worth keeping.
_MOST_KEPT = 4_000_000
# With more entries than this they do not stay in the cache, and a lane that is left empty takes its time all the same.
_CACHED = 100_000
# Up to this backward error, the solves will do even where the matrix is too ill-conditioned for refining to gain much.
_MENDABLE = 1e-11


class _Mended(Refining):
    """Factors with the kept pivots, which have lost a few digits."""

    def __init__(self, numbers: Numbers, terms: Terms, weights: Array) -> None:
        super().__init__(numbers.solve, terms, weights, surely=True)
        self.log_determinants = numbers.log_determinants


class Lanes:
    def __init__(self, library: ctypes.CDLL, pattern: Pattern) -> None:
        self._pattern, self._library, self._shape = pattern, library, pattern.terms[0].shape
        self._space = Space()
        self._singular: list[bool] = []
        self._together: Numbers | None = None
        self._apart: dict[int, Numbers | _Mended | Checked] = {}

    def together(self, count: int) -> int:
        plan = self._plan(None)
        if not plan or plan.entries > _MOST_FOR_LANES or (plan.entries > _CACHED and count < LANES):
            return 1
        return min(count, LANES)

    def _plan(self, rung: Hashable) -> Plan | None:
        """None if the reference is singular."""
        pattern, key = self._pattern, (self._library, rung)
        if key not in pattern.analyses:
            union = Union(pattern.terms)
            given = union.indptr, union.indices
            matrix = sp.csc_matrix((union.values(pattern.terms, pattern.reference(rung)), *given[::-1]), self._shape)
            del union
            try:
                lu = factored(matrix)
            except SingularMatrix:
                pattern.analyses[key] = None
            else:
                pivots = lu.perm_r.copy(), lu.perm_c.copy(), lu.nnz
                del lu, matrix
                pattern.analyses[key] = Plan(self._library, *given, *pivots)
        plan: Plan | None = pattern.analyses[key]
        return plan

    def factor(self, terms: Terms, weights: Array, rungs: Sequence[Hashable]) -> list[bool]:
        self._together, self._apart, self._singular = None, {}, [False] * len(weights)
        plan = self._plan(None)
        together = Numbers(plan, terms, weights, self._space) if plan else None
        if together and len(rungs) > 1 and min(together.errors) > _MENDABLE:  # No lane is of use.
            together, self._space = None, Space()
        for i, rung in enumerate(rungs):
            if together and together.sound[i]:
                self._together = together
                continue
            kept = together.lane(i) if together and together.errors[i] <= _MENDABLE else None
            if not kept and rung is not None and (own := self._plan(rung)):
                alone = Numbers(own, terms, weights[i : i + 1], self._space if len(rungs) == 1 else Space())
                if alone.sound[0]:
                    self._apart[i] = alone
                    continue
                kept = alone if alone.errors[0] <= _MENDABLE else None
            if kept:
                self._apart[i] = _Mended(kept, terms, weights[i])
                continue
            self._apart[i] = checked = Checked(partial(SuperLU, order=plan.order if plan else None), self._pattern)
            (self._singular[i],) = checked.factor(terms, weights[i : i + 1])
        return list(self._singular)

    def solver(self, i: int) -> Solve:
        if self._together and i not in self._apart:
            return self._together.lane(i).solve
        apart = self._apart[i]
        return apart.solver(0) if isinstance(apart, Checked) else apart.solve

    def log_determinants(self) -> Array:
        logarithms = self._together.log_determinants() if self._together else np.empty(len(self._singular), complex)
        for i, factors in self._apart.items():
            (logarithms[i],) = factors.log_determinants()
        return logarithms

    def close(self) -> None:
        self._together, self._apart, self._space = None, {}, Space()
        analyses = self._pattern.analyses
        for key, plan in list(analyses.items()):
            if key != (self._library, None) and plan and plan.entries > _MOST_KEPT:
                del analyses[key]
