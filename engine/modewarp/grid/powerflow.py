"""The power flow, by Newton's method in polar coordinates, with generators that switch to their reactive limits."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.errors import SingularMatrix
from modewarp_kernels.lu import Pattern
from modewarp_kernels.lu.solvers import choose

from ..errors import NoFlow
from .network import Layout, Network, find_islands, largest_in_each
from .tables import Array, Complex, Grid, Mask, sums

# A bus's mismatch is a sum of terms as large as its admittances, so it is measured against them. This is some ten
# roundings.
MISMATCH_TOLERANCE = 4e-15
# Newton's method takes under ten steps where it converges at all, and a few more for each round of limits.
# Limits that never settle are no solution: held at one, such a plant's voltage is on the wrong side of its set point.
MAX_ITERATIONS = 60
# A step changes no voltage by more than this share of itself, and no branch's angle by more than these radians.
MAX_VOLTAGE_STEP, MAX_ANGLE_STEP = 0.3, 0.7
# After a step below this, in per unit and radians, the reactive powers are good enough to be compared with limits.
NEAR = 0.03
# After a step below this, the Jacobian has changed too little to be factored again.
VERY_NEAR = 1e-4
# A limit or a set point counts as passed beyond this, in per unit, so that rounding switches nothing.
LIMIT_TOLERANCE = 1e-10


def solve(grid: Grid, *, limits: bool = False, loads_keep_power: bool = False) -> Grid:
    """The grid with voltages and units' powers that balance every bus, found from those that it has.

    A `regulated` bus keeps its voltage. With `limits`, it does so only within the sum of its units' reactive limits,
    unless it is a `slack`. Loads follow the voltage with their parts of constant current and admittance, unless they
    keep their power. Raises NoFlow.
    """
    buses, loads = grid.buses, grid.loads
    network = Network(grid)
    follows = not loads_keep_power
    parts = [grid.at_buses(loads, part * follows) for part in (loads.as_current, loads.as_admittance)]
    with np.errstate(all="ignore"):  # Divergence ends in NoFlow.
        v, a = _iterate(grid, network, _Limits(grid, limits), *parts)
    if follows:
        loads = loads.at_voltages((v / buses.v)[loads.bus])
    p, q = network.power(v, a)
    power = _share(grid, p + 1j * q + grid.at_buses(loads, loads.power))
    return replace(grid, buses=replace(buses, v=v, a=a), loads=loads, units=replace(grid.units, power=power))


def mismatch(grid: Grid) -> Complex:
    """The power that is left over at each bus."""
    p, q = Network(grid).power(grid.buses.v, grid.buses.a)
    return grid.at_buses(grid.units, grid.units.power) - grid.at_buses(grid.loads, grid.loads.power) - p - 1j * q


def with_slacks(grid: Grid, size: Array, island: np.ndarray | None = None) -> Grid:
    """Only buses with a unit hold anything. An island with no slack gets its bus with the largest `size` of units."""
    buses = grid.buses
    island = find_islands(grid) if island is None else island
    fed = grid.at_buses(grid.units, np.ones(len(grid.units))) > 0
    slack = buses.slack & fed
    orphans = np.flatnonzero(fed & (sums(island, slack, len(buses)) == 0)[island])
    slack[orphans[largest_in_each(island[orphans], grid.at_buses(grid.units, size)[orphans])]] = True
    return replace(grid, buses=replace(buses, slack=slack, regulated=buses.regulated & fed | slack))


def with_wider_limits(grid: Grid) -> Grid:
    """Reactive limits that a unit is beyond are moved to where it is."""
    units, q = grid.units, grid.units.power.imag
    return replace(grid, units=replace(units, q_min=np.minimum(units.q_min, q), q_max=np.maximum(units.q_max, q)))


class _Limits:
    """Which regulated buses are at a reactive limit: `side` is +1 at the upper one, -1 at the lower, and else 0."""

    def __init__(self, grid: Grid, enforced: bool) -> None:
        buses, units = grid.buses, grid.units
        self.bus = np.flatnonzero(buses.regulated & buses.on & ~buses.slack & enforced)
        self._low, self._high = (grid.at_buses(units, limit)[self.bus] for limit in (units.q_min, units.q_max))
        self._set_point = buses.v[self.bus]
        self._fixed = self._high <= self._low
        self.side = self._fixed.astype(int)

    def switch(self, v: Array, q: Array) -> bool:
        """Hold the buses whose units' q is beyond a limit, and release those whose v has passed the set point."""
        q, free = q[self.bus], self.side == 0
        passed = self.side * (v[self.bus] - self._set_point) > LIMIT_TOLERANCE
        released = passed & ~self._fixed
        above, below = free & (q > self._high + LIMIT_TOLERANCE), free & (q < self._low - LIMIT_TOLERANCE)
        self.side = np.where(released, 0, self.side + above - below)
        return bool((released | above | below).any())

    def impose(self, held: Mask, q: Array) -> None:
        """Mark the buses that hold their voltage, and give the others their limit as their q."""
        held[self.bus] = self.side == 0
        q[self.bus] = np.where(self.side > 0, self._high, np.where(self.side < 0, self._low, 0))


def _iterate(grid: Grid, network: Network, limits: _Limits, current: Complex, admittance: Complex) -> tuple[Array, ...]:
    """v and a. Equation k (p, then q) is paired with variable k (a, then v), and gives way to it where that is held."""
    buses, n = grid.buses, len(grid.buses)
    start, end = grid.branches.start[grid.branches.on], grid.branches.end[grid.branches.on]
    generation = grid.at_buses(grid.units, grid.units.power)
    constant = grid.at_buses(grid.loads, grid.loads.power) - current - admittance
    scheduled, target = np.r_[generation.real, generation.imag], np.r_[buses.a, buses.v]
    held = np.r_[buses.slack | ~buses.on, buses.regulated | ~buses.on]
    limits.impose(held[n:], scheduled[n:])
    scale = np.tile(1 / (1 + network.stiffness()), 2)
    tolerance = MISMATCH_TOLERANCE * (1 + abs(buses.a).max())  # An angle's rounding grows with it.
    linear = _Linearised(network.layout)
    z, last_step, worst = target.copy(), np.inf, 0
    a, v = z[:n], z[n:]
    for _ in range(MAX_ITERATIONS):
        change = v / buses.v
        drawn = constant + change * (current + change * admittance)
        needed = np.concatenate(network.power(v, a)) + np.concatenate([drawn.real, drawn.imag])
        residual = np.where(held, z - target, scale * (needed - scheduled))
        solved = abs(residual).max() <= tolerance
        if (solved or last_step < NEAR) and limits.switch(v, needed[n:]):
            limits.impose(held[n:], scheduled[n:])
            residual, last_step = np.where(held, z - target, scale * (needed - scheduled)), np.inf
        elif solved:
            return np.where(held[n:], buses.v, v), np.where(held[:n], buses.a, a)
        if not np.isfinite(residual).all():
            break
        worst = int(abs(residual / scale).argmax()) % n
        try:
            if last_step > VERY_NEAR:
                slope = (current + 2 * change * admittance) / buses.v
                linear.factor(network.jacobian(v, a)[2], slope, scale, held)
            step = linear.solve(residual)
        except SingularMatrix:
            break
        turn, swell = abs(step[start] - step[end]).max(initial=0), abs(step[n:] / v).max()
        z -= step / max(1, turn / MAX_ANGLE_STEP, swell / MAX_VOLTAGE_STEP)
        last_step = max(turn, swell)
    raise NoFlow(f"the power flow does not converge, and is furthest from a balance at {buses.label[worst]}")


class _Linearised:
    """The factors of the power flow's Jacobian. A held variable has a row of the identity, so the pattern is fixed."""

    def __init__(self, layout: Layout) -> None:
        self._pattern, self._order, self._diagonal = _analyse(layout)
        self._layout, self._matrix = layout, self._pattern.terms[0].copy()
        self._factors = choose("scipy").factors(self._pattern)

    def factor(self, values: Array, load_slope: Complex, scale: Array, held: Mask) -> None:
        blocks, matrix = values.reshape(4, -1), self._matrix
        blocks[1, self._layout.diagonal] += load_slope.real
        blocks[3, self._layout.diagonal] += load_slope.imag
        matrix.data = values.take(self._order) * np.where(held, 0, scale).take(matrix.indices)
        matrix.data[self._diagonal[held]] = 1
        if self._factors.factor([matrix], np.ones((1, 1)), [None])[0]:
            raise SingularMatrix("the power flow's Jacobian is singular")

    def solve(self, residual: Array) -> Array:
        return np.ascontiguousarray(self._factors.solver(0)(residual.astype(complex), False, None, None).real)


@lru_cache(maxsize=2)
def _analyse(layout: Layout) -> tuple[Pattern, np.ndarray, np.ndarray]:
    """The Jacobian's pattern, the order of its entries by columns, and the places of its diagonal among those.

    The LU takes its ordering and pivots from a matrix with a dominant diagonal, so they depend on no operating point.
    """
    size = 2 * layout.n
    order = np.argsort(layout.columns * size + layout.rows)
    rows, columns = layout.rows[order], layout.columns[order]
    values = np.where(rows == columns, 1.0, 1 / size)
    matrix = sp.csc_matrix((values, rows, np.searchsorted(columns, np.arange(size + 1))), shape=(size, size))
    return Pattern([matrix], lambda rung: [1.0]), order, np.flatnonzero(rows == columns)


def _share(grid: Grid, generation: Complex) -> Complex:
    """The units' powers that add up to each bus's `generation`.

    They share the change by their ratings. One that reaches a reactive limit leaves the rest to those that have room.
    """
    units = grid.units
    power = units.power * units.on

    def portions(total: np.ndarray, values: np.ndarray, among: Mask) -> np.ndarray:
        weight = units.mva * among
        together = grid.at_buses(units, weight)[units.bus]
        return (total - grid.at_buses(units, values))[units.bus] * weight / np.where(together > 0, together, 1)

    low, high = np.minimum(units.q_min, power.imag), np.maximum(units.q_max, power.imag)
    rising = (generation.imag > grid.at_buses(units, power.imag))[units.bus]
    room = units.on
    while True:
        power.imag = np.clip(power.imag + portions(generation.imag, power.imag, room), low, high)
        left = room & np.where(rising, power.imag < high, power.imag > low)
        if np.array_equal(left, room):
            return power + portions(generation, power, units.on)
        room = left
