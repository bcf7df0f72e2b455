"""A grid and its devices as the nonlinear system `x' = f(x, y)`, `0 = g(x, y)`, at its equilibrium."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .blocks import Diagram
from .device import Device
from .duals import NO_VARIABLE, Dual, value_of
from .network import Network
from .tables import Array, Grid, Index, Mask
from .wiring import UNBALANCED, Board, Finding, Variable


class Pattern:
    """Where a list of entries goes in a CSC matrix that also stores its whole diagonal. An entry may repeat."""

    def __init__(self, n: int, rows: Index, columns: Index) -> None:
        self.given = rows, columns
        self.used = np.flatnonzero((rows != NO_VARIABLE) & (columns != NO_VARIABLE))
        keys = np.r_[np.arange(n, dtype=np.int64) * (n + 1), columns[self.used].astype(np.int64) * n + rows[self.used]]
        entries, places = np.unique(keys, return_inverse=True)
        self.n, self.diagonal, self.places = n, places[:n], places[n:]
        self.columns, self.rows = (part.astype(np.int32) for part in np.divmod(entries, n))
        self.starts = np.searchsorted(self.columns, np.arange(n + 1)).astype(np.int32)

    def entries(self, values: Array) -> Array:
        return np.bincount(self.places, values[self.used], len(self.rows)).astype(float, copy=False)

    def matrix(self, entries: Array) -> sp.csc_array:
        return sp.csc_array((entries, self.rows, self.starts), shape=(self.n, self.n))


class System:
    """The system, with its equilibrium `x0`, `y0` at the grid's solved power flow.

    x holds the devices' states, one kind of state after another. y holds the buses' angles, then their voltages, and
    then the devices' algebraic variables. g begins with the buses' balances of active, then reactive power.

    Which variables there are depends on the parameters alone. One that a limit holds, or whose bus or unit is off,
    stays at its steady value. So the systems of all outages of a grid have the same variables, and `pattern`, that of
    another of them, saves sorting the Jacobian's entries again.
    """

    def __init__(self, grid: Grid, devices: Sequence[Device], pattern: Pattern | None = None) -> None:
        self.grid, self.network, self._pattern = grid, Network(grid), pattern
        self.board = Board(grid)
        self.diagrams = [Diagram(self.board, device) for device in devices if len(device.units)]
        with np.errstate(all="ignore"):  # Bypassed blocks divide by zero. `unbalanced` finds what matters.
            for diagram in sorted(self.diagrams, key=_family):
                diagram.draw()
        self.board.started = True
        self._outermost_first = sorted(self.diagrams, key=_family, reverse=True)

        size, buses = self.board.slots + 1, 2 * len(grid.buses)
        self._steady = np.zeros(size)
        exists, is_state, moves = np.zeros((3, size), bool)
        self._steady[:buses], exists[:buses], moves[:buses] = self.board.values[:buses], True, np.tile(grid.buses.on, 2)
        listed = [np.arange(buses)]
        for diagram, _, variable in self._variables():
            slots = variable.slots
            self._steady[slots], exists[slots], is_state[slots] = variable.steady, variable.exists, variable.is_state
            moves[slots[diagram.on & np.logical_not(variable.cut)]] = True
            listed.append(np.arange(slots[0], slots[-1] + 1))
        slots = np.concatenate(listed)
        self.slots: Index = np.r_[slots[(exists & is_state)[slots]], slots[(exists & ~is_state)[slots]]]
        self.position: Any = np.full(size, NO_VARIABLE, np.int32)
        self.position[self.slots] = np.arange(len(self.slots))
        self.n_states, self.held = int((exists & is_state).sum()), ~moves[self.slots]
        self._z0 = self._steady[self.slots]
        self.x0, self.y0 = self._z0[: self.n_states], self._z0[self.n_states :]

    def _variables(self) -> Iterator[tuple[Diagram, str, Variable]]:
        return ((diagram, *item) for diagram in self.diagrams for item in diagram.variables.items())

    def variables(self) -> Iterator[tuple[Device, str, Variable, Index]]:
        """Each variable of each device, with its units' positions among x and y, or NO_VARIABLE."""
        return ((diagram.device, name, own, self.position[own.slots]) for diagram, name, own in self._variables())

    @cached_property
    def names(self) -> list[str]:
        """The names of x, then of y."""
        names = [""] * (len(self.slots) + 1)
        buses = [f"{name} {label}" for name in "av" for label in self.grid.buses.label.tolist()]
        names[self.n_states : self.n_states + len(buses)] = buses
        for device, name, _, positions in self.variables():
            for k, label in zip(positions.tolist(), device.labels_of(name), strict=True):
                names[k] = f"{name} {label}"
        return names[:-1]

    def equations(self, x: Array, y: Array) -> tuple[Array, Array]:
        """f(x, y) and g(x, y)."""
        z = np.concatenate([x, y])
        rows, terms = zip(*self._evaluate(z, differentiate=False), strict=True)
        residual = self._residual(rows, terms)
        residual[self.held] = 0
        return residual[: len(x)], (residual + self.held * (self._z0 - z))[len(x) :]

    def jacobian(self, x: Array, y: Array) -> sp.csc_array:
        """`[[fx, fy], [gx, gy]]`, exact to rounding."""
        pattern, entries, _ = self._differentiate(np.concatenate([x, y]))
        entries[self.held[pattern.rows]] = 0
        entries[pattern.diagonal[self.n_states :][self.held[self.n_states :]]] = -1
        return pattern.matrix(entries)

    def linearise(self) -> tuple[sp.csc_array, sp.csc_array]:
        """J and E at the equilibrium. J stores zeros, so that all outages give it one pattern.

        What is held has the equation `0 = -z`. So has an integrator that lies on no loop, because a limit, a dead band
        or a gain of 0 cuts it off: it would add a zero mode, and moves no other.
        """
        pattern, entries, _ = self._at_equilibrium
        entries = np.where(self.held[pattern.rows] | self.held[pattern.columns], 0.0, entries)
        pinned = self.held | ((entries[pattern.diagonal] == 0) & _on_no_loop(pattern, entries))
        entries[pinned[pattern.rows] | pinned[pattern.columns]] = 0
        entries[pattern.diagonal[pinned]] = -1
        moving = ~pinned & (np.arange(pattern.n) < self.n_states)
        E = sp.csc_array((np.ones(moving.sum()), np.flatnonzero(moving), np.r_[0, np.cumsum(moving)]), (pattern.n,) * 2)
        return pattern.matrix(entries), E

    def unbalanced(self) -> list[Finding]:
        """The units whose values give no equilibrium, or no finite derivative there.

        Bad steady values spread outwards, to the controllers, and bad commands inwards. So of a unit's devices, the
        innermost that starts badly is to blame, or else the outermost that is evaluated badly.
        """
        if findings := self._blame(self._outermost_first[::-1], _starts_badly):
            return findings
        pattern, entries, residual = self._at_equilibrium
        # A short time constant enlarges its equation, and the rounding in it.
        bad = ~(abs(residual) <= UNBALANCED * np.maximum(abs(entries[pattern.diagonal]), 1))
        bad[pattern.rows[~np.isfinite(entries) & ~self.held[pattern.columns]]] = True
        bad = np.append(bad & ~self.held, False)[self.position]
        return self._blame(self._outermost_first, lambda diagram: _evaluated_badly(diagram, bad))

    def _blame(self, diagrams: Sequence[Diagram], is_bad: Callable[[Diagram], Mask]) -> list[Finding]:
        findings, blamed = [], (np.zeros(len(self.grid.units), bool), np.zeros(len(self.grid.loads), bool))
        for diagram in diagrams:
            units, earlier = diagram.device.units, blamed[diagram.is_load]
            if len(at := np.flatnonzero(is_bad(diagram) & diagram.on & ~earlier[units])):
                earlier[units[at]] = True
                findings.append(Finding("its values give no equilibrium", diagram.device, at, np.zeros(len(at))))
        return findings

    @property
    def pattern(self) -> Pattern:
        return self._at_equilibrium[0]

    @cached_property
    def _at_equilibrium(self) -> tuple[Pattern, Array, Array]:
        return self._differentiate(self._z0)

    def _evaluate(self, z: Array, differentiate: bool) -> list[tuple[Index, Any]]:
        """The devices' terms of the equations, each with its slots."""
        board = self.board
        board.values, board.differentiate, board.terms = self._steady.copy(), differentiate, []
        board.values[self.slots] = z
        with np.errstate(all="ignore"):
            for diagram in self._outermost_first:
                diagram.draw()
        terms, board.terms = board.terms, []
        return terms

    def _bus_voltages(self) -> tuple[Array, Array]:
        """v and a, of the latest evaluation."""
        n = len(self.grid.buses)
        return self.board.values[n : 2 * n], self.board.values[:n]

    def _residual(self, rows: Sequence[Index], terms: Sequence[Any]) -> Array:
        total: Any = np.bincount(
            np.concatenate(rows), np.concatenate([value_of(term) for term in terms]), len(self._steady)
        )
        total[: 2 * len(self.grid.buses)] -= np.concatenate(self.network.power(*self._bus_voltages()))
        return total[self.slots]

    def _differentiate(self, z: Array) -> tuple[Pattern, Array, Array]:
        """The Jacobian's pattern and entries, and the residual."""
        terms = self._evaluate(z, differentiate=True)
        rows, columns, values = self.network.jacobian(*self._bus_voltages())
        parts = [(rows, columns, -values)]
        for slots, term in terms:
            for columns, slopes in term.terms.values() if isinstance(term, Dual) else ():
                parts.append(
                    (slots, columns, slopes if np.shape(slopes) == slots.shape else np.full(len(slots), slopes))
                )
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        given = self.position[rows], self.position[columns]
        if self._pattern is None or not all(map(np.array_equal, given, self._pattern.given)):
            self._pattern = Pattern(len(z), *given)
        return self._pattern, self._pattern.entries(values), self._residual(*zip(*terms, strict=True))


def _family(diagram: Diagram) -> int:
    return diagram.device.kind.family


def _starts_badly(diagram: Diagram) -> Mask:
    return diagram.unfit | ~np.isfinite(sum(own.steady for own in diagram.variables.values()))


def _evaluated_badly(diagram: Diagram, bad_slots: Mask) -> Mask:
    commands = (output.signal for output in diagram.outputs if isinstance(output.signal, Dual))
    slopes = sum(slopes for command in commands for _, slopes in command.terms.values())
    return np.any([bad_slots[own.slots] for own in diagram.variables.values()], axis=0) | ~np.isfinite(slopes)


def _on_no_loop(pattern: Pattern, entries: Array) -> Mask:
    """The variables that are a strongly connected component by themselves."""
    graph = sp.csr_array((entries.copy(), pattern.rows.copy(), pattern.starts.copy()), shape=(pattern.n, pattern.n))
    graph.eliminate_zeros()
    component = connected_components(graph, connection="strong")[1]
    return np.bincount(component)[component] == 1
