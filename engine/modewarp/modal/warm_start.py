"""What the search of one model takes over from that of a similar one. None of it enters the proof."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from modewarp_kernels.arrays import Array, with_data
from modewarp_kernels.lu.solvers import Solvers
from modewarp_kernels.pencil.balance import scaled
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.locating import Search
from modewarp_kernels.search.route import Stop, survey_stop
from modewarp_kernels.search.survey import Survey

from ..model.dae import Model
from ..model.workspace import Prepared

# Units still suit a model while the sum of each of its rows and columns is within this factor of what it was, but for
# this fraction of them. An outage changes a few wholly.
_DRIFT, _FEW = 4.0, 0.02
_STIR = 1e-12


@dataclass(frozen=True)
class Precedent:
    """A prepared model whose units serve similar ones. If they are `many`, so do its condensing and its pivots."""

    prepared: Prepared
    many: bool = False

    @cached_property
    def _pencil(self) -> Pencil:
        """Its entries are stirred. Terms that cancel exactly here would leave no place for the rounding of the next."""
        model = self.prepared.model
        stir = 1 + _STIR * np.random.default_rng(0).uniform(-1, 1, model.J.nnz)
        return Pencil(with_data(model.J, model.J.data * stir), model.E, self.prepared.pencil.solvers, split=True)

    @cached_property
    def _sums(self) -> Array:
        return _sum_lines(self.prepared.model)

    def prepare(self, other: Model, solvers: Solvers) -> list[Prepared]:
        """The other model, for its `Workspace`. The list is empty if the units do not suit it."""
        known, other = self.prepared, other.without_vanishing_lags()
        if other.names != known.model.names:
            return []
        J, E = (scaled(matrix, known.rows, known.columns) for matrix in (other.J, other.E))
        model = other.with_matrices(J, E)
        before, now = self._sums, _sum_lines(model)
        if ((now > _DRIFT * before) | (before > _DRIFT * now)).mean() > _FEW:
            return []
        pencil = Pencil(J, E, solvers, name="model", split=True, like=self._pencil if self.many else None)
        return [Prepared(model, known.rows, known.columns, pencil)]


class RecordingSearch(Search):
    """A search that keeps what each of its shifts has cleared, and that can start along a route."""

    surveys: tuple[Survey, ...] = ()

    def take(self, survey: Survey) -> None:
        self.surveys += (survey,)
        super().take(survey)

    def follow(self, route: Sequence[Stop]) -> None:
        task = partial(survey_stop, self.pencil, floor=self.floor)
        for survey in self.ranks.map(f"route {self.pencil.name} {self.floor!r}", task, route):
            self.take(survey)


def _sum_lines(model: Model) -> Array:
    """The sums of the sizes in each row and in each column, of J and of E."""
    n, sums = model.n_variables, []
    for matrix in (model.J, model.E):
        columns, sizes = np.repeat(np.arange(n), np.diff(matrix.indptr)), abs(matrix.data)
        sums += [np.bincount(matrix.indices, sizes, n), np.bincount(columns, sizes, n)]
    return np.concatenate(sums)
