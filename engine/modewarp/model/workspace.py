"""Where and with what an analysis runs. Whatever a workspace creates in PETSc or MPI, it frees."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import KernelError, Unavailable
from modewarp_kernels.lu.solvers import Solvers, choose
from modewarp_kernels.parallel.journal import Journal
from modewarp_kernels.parallel.ranks import Ranks
from modewarp_kernels.pencil.balance import scaled
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.pencil.units import in_good_units

from ..errors import InputError, NoTrustworthyAnswer
from .dae import Model

Value = TypeVar("Value")
Terms = Callable[[], tuple[Any, Any, Any]]

progress = logging.getLogger("modewarp.progress")
_warnings = logging.getLogger("modewarp.warnings")


@dataclass(frozen=True)
class Prepared:
    """The balanced model, the scales of its `rows` and `columns`, and its condensed pencil, which holds no factors."""

    model: Model
    rows: Array
    columns: Array
    pencil: Pencil

    @classmethod
    def of(cls, given: Model, solvers: Solvers) -> "Prepared":
        if given.facts.step is not None:  # The delta operator: see modal/discrete.py.
            given = given.with_matrices((given.J - given.E) / given.facts.step, given.E)
        rows, columns, pencil = in_good_units(given.J, given.E, solvers, "model")
        model = given.with_matrices(scaled(given.J, rows, columns), scaled(given.E, rows, columns))
        return cls(model, rows, columns, pencil)


@dataclass(frozen=True)
class Setup:
    """The caller's choice of solvers and ranks."""

    backend: str = "auto"
    lu: str = "auto"
    comm: Any = None
    ranks_per_solve: int = 1
    journal: Journal | None = None
    prepared: list[Prepared] = field(default_factory=list, repr=False)
    """The model, once it is prepared, for later calls on the same modes."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy prepares the model again, since the solvers' libraries cannot be pickled."""
        return Setup, (self.backend, self.lu, self.comm, self.ranks_per_solve, self.journal)

    def alone(self) -> "Setup":
        """For work that one rank does without the others."""
        return Setup(self.backend, self.lu, prepared=self.prepared)

    @property
    def leads(self) -> bool:
        """Whether this is the rank that speaks and writes."""
        return self.comm is None or self.comm.rank == 0

    def warn(self, warnings: Iterable[str]) -> None:
        if self.leads:
            for warning in warnings:
                _warnings.warning("%s", warning)


class Workspace:
    """All numerics run on `model`, the `given` one balanced: its J is diag(rows)·J·diag(columns).

    So a right vector times `columns` is the user's, and a left one times `rows`. `units` are the states' columns.
    A simulator's one-step matrix is refused unless the caller knows what to do with a `one_step`.
    """

    def __init__(
        self, given: Model, solvers: Solvers, ranks: Ranks, prepared: list[Prepared], one_step: bool = False
    ) -> None:
        if given.facts.step is not None and not one_step:
            raise InputError(
                "a one-step matrix has only its modes and their shapes; give the model's Jacobian for this"
            )
        given = given.without_vanishing_lags()
        if not prepared:
            prepared.append(Prepared.of(given, solvers))
        self.given, self.solvers, self.ranks = given, solvers, ranks
        self.model, self._own = prepared[0].model, prepared[0].pencil
        self.rows, self.columns = prepared[0].rows, prepared[0].columns
        self.units = self.columns[given.states]
        self.alone = Setup(solvers.eigensolver, solvers.lu, prepared=prepared)
        """For later work on this model that one rank does without the others."""
        self._pencils: dict[str, Pencil] = {}
        self._cache: dict[str, Any] = {}

    def pencil(self, name: str = "model", terms: Terms | None = None) -> Pencil:
        """For eigenvalues: the model's split pencil, or the one with `terms` (J, E, slope). Each is built once.

        Of large pencils, only the one last factored keeps its factors.
        """
        return self._built(name, terms, split=True)

    def coupled(self, name: str = "model", terms: Terms | None = None) -> Pencil:
        """As `pencil`, for applying the matrices to vectors: it keeps the links between the blocks."""
        if terms is None and not self._own.given.links.exist:
            return self.pencil()
        return self._built(f"{name}, coupled", terms or (lambda: (self.model.J, self.model.E, None)), split=False)

    def _built(self, name: str, terms: Terms | None, split: bool) -> Pencil:
        if name not in self._pencils:
            if terms:
                J, E, slope = terms()
                pencil = Pencil(J, E, self.solvers, slope, f"{name} on {self._own.name}", split)
            else:
                pencil = self._own.fork(self.solvers)
            self._pencils[name], pencil.rivals = pencil, self._pencils.values()
        return self._pencils[name]

    def cached(self, name: str, make: Callable[[], Value]) -> Value:
        if name not in self._cache:
            self._cache[name] = make()
        value: Value = self._cache[name]
        return value

    def release(self, keep: Iterable[str] = ()) -> None:
        """Free the pencils and their factors, but for those named."""
        for name in sorted(self._pencils.keys() - set(keep)):
            self._pencils.pop(name).close()


@contextmanager
def translated() -> Iterator[None]:
    """Turns the kernels' errors into the public ones."""
    try:
        yield
    except Unavailable as error:
        raise InputError(str(error)) from None
    except KernelError as error:
        raise NoTrustworthyAnswer(f"no trustworthy answer: {error}") from error


@contextmanager
def workspace(model: Model, setup: Setup, one_step: bool = False) -> Iterator[Workspace]:
    if not isinstance(model, Model):
        raise InputError(f"the model is a {type(model).__name__}; make one with modewarp.load or modewarp.Model")
    with translated(), Ranks(setup.comm, setup.ranks_per_solve, setup.journal) as ranks:
        solvers = choose(setup.backend, setup.lu, ranks.group)
        if ranks.size > 1:
            ranks.agree((model.sha256, solvers.eigensolver, solvers.lu), "the model or the solvers")
        # Threads only slow these small dense products, fight with the other ranks, and change the rounding.
        with _blas(solvers.eigensolver).limit(limits=1):
            work = Workspace(model, solvers, ranks, setup.prepared, one_step)
            ranks.defer(work.release)
            yield work


@cache
def _blas(_eigensolver: str) -> ThreadpoolController:
    """The BLAS libraries that are loaded once this eigensolver is."""
    return ThreadpoolController()
