"""The equations `Tf z' = F(z)` of an initialised `andes.System` near its present point, and their derivative."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...grid.duals import Dual, Signal
from ...grid.tables import Array, Index
from .services import Signals, addresses, applied_functions

# A signal this close to a limit is at it. ANDES moves a limit to an initial value that exceeds it, and then
# rounding would decide.
_AT_LIMIT = 1e-9


@dataclass(frozen=True)
class _Bound:
    """The devices `units` of a model, whose `state`, or else whose state's rate, equals `sign * limit`."""

    model: Any
    state: Any
    units: Index
    limit: Any
    sign: float
    of_rate: bool

    @property
    def rows(self) -> Index:
        return addresses(self.state)[self.units]


class Equations:
    """Use it within `undisturbed`, since evaluating them switches ANDES's flags.

    The equation of a state that a limit holds is `0 = limit - state`.
    """

    def __init__(self, system: Any) -> None:
        from andes.core import discrete

        self._system, self._blocks = system, discrete
        self._models = active_models(system)
        self.point = np.array(system.dae.xy)
        # ANDES clears the equations of a bus with no branch.
        self._idle = np.r_[system.Bus.islanded_a, system.Bus.islanded_v].astype(np.intp) + system.dae.n
        self._bounds: list[_Bound] = []
        self.residual(self.point)
        self._bounds = [bound for model in self._models for bound in self._binding(model) if len(bound.units)]

    def bound_rows(self, *, rates: bool) -> Index:
        """Of the states that a limit holds, and with `rates` also of those whose rate is at a limit."""
        rows = [bound.rows for bound in self._bounds if rates or not bound.of_rate]
        return np.unique(np.concatenate([np.zeros(0, np.intp), *rows]))

    def padded_rows(self) -> Index:
        """Those to whose diagonal ANDES adds a small number."""
        variables = (variable for model in self._models for variable in model.cache.all_vars.values())
        return np.unique(np.concatenate([np.zeros(0, np.intp), *(addresses(v) for v in variables if v.diag_eps)]))

    def residual(self, z: Array) -> Array:
        """As ANDES evaluates it, with its limiters and comparisons switching, but with the same states held."""
        system, dae, blocks = self._system, self._system.dae, self._blocks
        dae.x[:], dae.y[:] = z[: dae.n], z[dae.n :]
        system.vars_to_models()
        dae.clear_fg()
        for model in self._models:
            for _ in range(2 if model.services_var else 1):  # Services and flags may each depend on the other.
                model.s_update_var()
                for block in model.discrete.values():
                    # Other blocks have a memory of earlier steps.
                    instant = isinstance(block, (blocks.Limiter, blocks.LessThan, blocks.Selector))
                    if instant and not isinstance(block, blocks.SortedLimiter):
                        block.check_var()
            for service in applied_functions(model).values():
                _ = service.v  # Reading it updates the array that the equations use.
            model.f_update()
            model.g_update()
        system._e_to_dae(("f", "g"))
        F: Array = np.r_[dae.f, dae.g]
        F[self._idle] = 0
        for bound in self._bounds:
            limit = bound.sign * np.broadcast_to(bound.limit.v, bound.model.n)[bound.units]
            F[bound.rows] = limit if bound.of_rate else limit - z[bound.rows]
        return F

    def derivative(self) -> tuple[sp.csr_array, sp.csr_array]:
        """∂F/∂z and ∂F/∂z', without the small diagonal entries that ANDES adds."""
        self.residual(self.point)
        size, free, bound = len(self.point), _Entries(), _Entries()
        signals = {model.class_name: Signals(model) for model in self._models}
        for model in self._models:
            self._choose_sides(model)
            for rows, columns, values in self._partials(model):
                free.add(rows, columns, values)
            for rows, value in signals[model.class_name].hidden_terms():
                free.add_terms(rows, value, slice(None))
        kept = np.ones(size)
        kept[self._idle] = 0
        # A state's own limit overrides that of its rate, which comes first.
        for own in self._bounds[::-1]:
            units = own.units[kept[own.rows] == 1]
            rows = addresses(own.state)
            bound.add_terms(rows, signals[own.model.class_name].of(own.limit.name) * own.sign, units)
            bound.add(rows[units], rows[units], 0.0 if own.of_rate else -1.0)
            kept[own.rows] = 0
        both = sp.csr_array(sp.diags(kept) @ free.matrix(size) + bound.matrix(size))
        both.eliminate_zeros()
        return both[:, :size], both[:, size:]

    def _binding(self, model: Any) -> Iterator[_Bound]:
        """A state at its limit is held, unless its equation clearly pulls it back."""
        tolerance = self._system.TDS.config.tol
        for block in model.discrete.values():
            if isinstance(block, self._blocks.RateLimiter) and block.enable:
                for side, absent, limit, condition in (
                    (-1, block.rate_no_lower, block.rate_lower, block.rate_lower_cond),
                    (1, block.rate_no_upper, block.rate_upper, block.rate_upper_cond),
                ):
                    if not absent:
                        reached = _reached(block.u.e, limit.v, side) & (True if condition is None else condition.v != 0)
                        yield _Bound(model, block.u, np.flatnonzero(reached), limit, 1, of_rate=True)
            if isinstance(block, self._blocks.AntiWindup):
                for side, limit, sign in _limits(block):
                    reached = _reached(block.u.v, sign * limit.v, side) & (side * block.state.e > -tolerance)
                    yield _Bound(model, block.state, np.flatnonzero(reached), limit, sign, of_rate=False)

    def _choose_sides(self, model: Any) -> None:
        """Set the flags that say on which side of a corner ANDES differentiates."""
        blocks = self._blocks
        for block in model.discrete.values():
            if isinstance(block, blocks.DeadBand) and block.enable:
                # A band of no width passes its input on, though ANDES finds an input of exactly 0 inside it.
                through = (block.zi == 1) & (block.lower.v == block.upper.v)
                block.zi[through], block.zu[through] = 0, 1
            elif type(block) in (blocks.Limiter, blocks.HardLimiter) and block.enable and block.equal:
                for side, limit, sign in _limits(block):
                    reached = (block.zi == 1) & _reached(block.u.v, sign * limit.v, side)
                    block.zi[reached], (block.zu if side > 0 else block.zl)[reached] = 0, 1

    def _partials(self, model: Any) -> Iterator[tuple[Any, Any, Any]]:
        """ANDES's own symbolic derivatives, with services held."""
        model.j_update()
        first = {"f": 0, "x": 0, "g": self._system.dae.n, "y": self._system.dae.n}
        for name in ("fx", "fy", "gx", "gy"):
            constants = list(model.triplets.zip_ijv(f"{name}c"))
            # The constants that come from generated code are the added diagonal, and stand last.
            del constants[len(constants) - len(model.calls.vjac[f"{name}c"]) :]
            for rows, columns, values in (*model.triplets.zip_ijv(name), *constants):
                yield np.asarray(rows, np.intp) + first[name[0]], np.asarray(columns, np.intp) + first[name[1]], values


def active_models(system: Any) -> list[Any]:
    """Those with equations. A static generator has none once machines have replaced all of its kind."""
    return [model for model in system.exist.pflow_tds.values() if model.n and not model._all_replaced]


@contextmanager
def undisturbed(system: Any) -> Iterator[None]:
    """Put back the variables, residuals, flags and services, so that a caller's simulation can go on."""
    dae, event = system.dae, system.TDS.custom_event
    parts = [
        part for model in active_models(system) for part in (*model.discrete.values(), *model.services_var.values())
    ]
    attributes = [(part, dict(vars(part))) for part in parts]
    arrays = [value for _, own in attributes for value in own.values() if isinstance(value, np.ndarray)]
    saved = [(array, copy.copy(array)) for array in (dae.x, dae.y, dae.f, dae.g, *arrays)]
    try:
        yield
    finally:
        for part, own in attributes:
            vars(part).update(own)
        for array, values in saved:
            array[...] = values
        system.TDS.custom_event = event
        system.vars_to_models()


def _limits(block: Any) -> Iterator[tuple[int, Any, float]]:
    """Each side that a limiter has, with its limit and the limit's sign."""
    if not block.no_lower:
        yield -1, block.lower, block.sign_lower.v
    if not block.no_upper:
        yield 1, block.upper, block.sign_upper.v


def _reached(value: Any, limit: Any, side: int) -> Any:
    return side * (value - limit) >= -_AT_LIMIT * np.maximum(1, np.abs(value))


class _Entries:
    """The entries of a sparse matrix that is twice as wide as it is high. Those at one place add up."""

    def __init__(self) -> None:
        self._parts = [[np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)]]

    def add(self, rows: Index, columns: Index, values: Any) -> None:
        self._parts.append([np.ravel(part) for part in np.broadcast_arrays(rows, columns, values)])

    def add_terms(self, rows: Index, signal: Signal, units: Index | slice) -> None:
        for columns, slopes in signal.terms.values() if isinstance(signal, Dual) else ():
            self.add(rows[units], columns[units], np.broadcast_to(np.real(slopes), rows.shape)[units])

    def matrix(self, size: int) -> sp.csr_array:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        return sp.csr_array((values.astype(float), (rows, columns)), shape=(size, 2 * size))
