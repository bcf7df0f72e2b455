"""The blocks that controllers are drawn from, with the names and limits of IEEE Std 421.5.

A time constant of 0 bypasses its block, unit by unit. A limit that binds at the equilibrium cuts its path for good, and
a dead band cuts it while the signal is inside. A block has no variable, and reports nothing, for the units where it is
not `used`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .device import Device
from .duals import Signal, maximum, minimum, value_of, where
from .tables import Array
from .wiring import Board, Wiring

# A signal this near to a limit, or to the edge of a dead band, is on it. That is far above the rounding of an
# equilibrium, and far below the last digit of any file.
TOUCHING = 1e-9
# PSS/E's default filter for the frequency of a bus is four of its default steps, which are half a cycle each.
FREQUENCY_FILTER_CYCLES = 2.0


class Diagram(Wiring):
    """Each block takes its name, its input and its parameters, and returns its output."""

    def __init__(self, board: Board, device: Device) -> None:
        super().__init__(board, device)
        self.bounds: dict[str, tuple[Signal, Signal]] = {}

    def reference(self, name: str, signal: Signal, steady: Signal, used: Any = True) -> Signal:
        """A set point plus `signal`, with the set point that makes the sum `steady` at the equilibrium.

        The set point is an algebraic variable, so that it can be the input of a study.
        """
        value = self.steady(value_of(steady) - value_of(signal))
        point = self.algebraic(name, value, used)
        self.define(name, value)
        return point + signal

    def limit(self, name: str, u: Signal, low: Signal = -np.inf, high: Signal = np.inf, used: Any = True) -> Signal:
        """u between its limits. Where it starts at or beyond one, it keeps its distance from that limit."""
        return self._limited(name, u, low, high, used)[0]

    def _limited(self, name: str, u: Signal, low: Signal, high: Signal, used: Any = True) -> tuple[Signal, Any]:
        if not self.board.started:
            above = u >= high - TOUCHING
            below = (u <= low + TOUCHING) & ~above
            for binds, bound, side in ((above, high, "upper"), (below, low, "lower")):
                what = " ".join(self.fields_of(bound)) or f"the {side} limit of {name}"
                self.report(self.board.limits, what, binds & used, abs(u - bound))
            self.steady((above, above | below, u - np.where(above, high, low)))
            return u, above | below
        above, binds, beyond = self.steady(None)
        return where(binds, where(above, high, low) + beyond, clip(u, low, high)), binds

    def dead_band(self, name: str, u: Signal, low: Array, high: Array, used: Any = True) -> Signal:
        """How far u lies outside the band. A band of no width is none."""
        outside, wide = u - clip(u, low, high), high > low
        inside = wide & (abs(value_of(outside)) <= TOUCHING)
        self.report(self.board.dead_bands, f"the dead band of {name}", inside & used)
        return where(inside, 0.0, where(wide, outside, u - low * (low == high)))

    def integrator(
        self, name: str, steady: Signal, low: Signal = None, high: Signal = None, exists: Any = True
    ) -> Signal:
        """The output of an integrator with non-windup limits. `integrate` gives it its input."""
        x = self.state(name, steady, exists)
        if low is None and high is None:
            return x
        low, high = self.bounds[name] = -np.inf if low is None else low, np.inf if high is None else high
        output, self.variables[name].cut = self._limited(name, x, low, high)
        return output

    def integrate(self, name: str, rate: Signal, T: Any = 1.0) -> None:
        """`T x' = rate`, but that x does not move on beyond a limit."""
        if name in self.bounds and self.board.started:
            low, high = map(value_of, self.bounds[name])
            x, push = self.board.values[self.variables[name].slots], value_of(rate)
            rate = where((T != 0) & (((x >= high) & (push > 0)) | ((x <= low) & (push < 0))), 0.0, rate)
        self.rate(name, rate, T)

    def lag(
        self,
        name: str,
        u: Signal,
        T: Array,
        low: Signal = None,
        high: Signal = None,
        used: Any = True,
        rates: tuple[Any, Any] | None = None,
        frozen: Any = False,
    ) -> Signal:
        """`1 / (1 + sT)`, with non-windup limits. Its speed lies between the `rates`, of which one of 0 is no limit."""
        on = (T != 0) & used
        x = self.state(name, u, on)
        output = where(on, x, u)
        if low is not None or high is not None:
            low, high = self.bounds[name] = -np.inf if low is None else low, np.inf if high is None else high
            output, self.variables[name].cut = self._limited(name, output, low, high, used)
        push = u - x
        if rates is not None:
            falling, rising = rates
            push = clip(push, np.where(falling < 0, T * falling, -np.inf), np.where(rising > 0, T * rising, np.inf))
        self.integrate(name, push if frozen is False else where(frozen, 0.0, push), T)
        return output

    def servo(
        self, name: str, u: Signal, T: Array, rates: tuple[Array, Array], low: Signal = None, high: Signal = None
    ) -> Signal:
        """`1 / (1 + sT)`, whose speed lies between the two `rates`, and whose position has non-windup limits."""
        position = self.integrator(name, u, low, high)
        self.move(name, u - position, T, rates)
        return position

    def move(self, name: str, gap: Signal, T: Array, rates: tuple[Array, Array]) -> None:
        """`T x' = gap` for an integrator, with x' between the two `rates`."""
        speed = self.limit(f"the rate of {name}", gap / np.where(T == 0, 1.0, T), *rates, used=T != 0)
        self.integrate(name, where(T == 0, gap, T * speed), T)

    def lead_lag(self, name: str, u: Signal, lead: Array, T: Array, used: Any = True) -> Signal:
        """`(1 + s lead) / (1 + sT)`."""
        x = self.lag(name, u, T, used=used)
        return x + lead / np.where(T == 0, 1.0, T) * (u - x)

    def derivative(self, name: str, u: Signal, gain: Any, T: Array) -> Signal:
        """`s gain / (1 + sT)`, as in a rate feedback. It gives nothing where T is 0."""
        self.approximate((T == 0) & (gain != 0), "a derivative has a gain but no lag, and is left out")
        return gain / np.where(T == 0, 1.0, T) * (u - self.lag(name, u, T, used=gain != 0))

    def washout(self, name: str, u: Signal, T: Array) -> Signal:
        """`sT / (1 + sT)`."""
        return u - (T != 0) * self.lag(name, u, T)

    def pi(
        self,
        name: str,
        error: Signal,
        Kp: Any,
        Ki: Any,
        steady: Signal,
        low: Signal = -np.inf,
        high: Signal = np.inf,
        added: Signal = 0.0,
        used: Any = True,
        frozen: Any = False,
    ) -> Signal:
        """`(Kp + Ki / s) error + added`, whose output is `steady` at the equilibrium. It stops at its limits."""
        direct = Kp * error + added
        total = direct + self.state(name, steady - direct, (Ki != 0) & used)
        output, self.variables[name].cut = self._limited(name, total, low, high, used)
        beyond = value_of(total) - value_of(output)
        self.rate(name, where((beyond * Ki * value_of(error) > 0) | frozen, 0.0, Ki * error))
        return output

    def rational(self, name: str, u: Signal, zeros: tuple[Any, Any], *poles: tuple[Any, Any]) -> Signal:
        """`(1 + b1 s + b2 s²) / Π (1 + a1 s + a2 s²)`, given as pairs. With no pole at all it is bypassed."""
        y, dy, ddy, order = u, 0.0, 0.0, 0
        for k, (a1, a2) in enumerate(poles):
            first, second = (a2 == 0) & (a1 != 0), a2 != 0
            names = f"{name}{2 * k + 1}", f"{name}{2 * k + 2}"
            x, slope = self.state(names[0], y, first | second), self.state(names[1], 0.0, second)
            slope = where(second, slope, (y - x) / np.where(first, a1, 1.0))
            bend = where(second, y - x - a1 * slope, dy - slope) / np.where(second, a2, np.where(first, a1, 1.0))
            self.rate(names[0], slope)
            self.rate(names[1], bend)
            for own in names:
                self.variables[own].time_constants = self.fields_of(a1, a2)
            y, dy, ddy = (where(first | second, *pair) for pair in ((x, y), (slope, dy), (bend, ddy)))
            order = order + first + 2 * second
        self.refuse((order == 1) & (zeros[1] != 0), "its filter has more zeros than poles")
        return y + zeros[0] * dy + zeros[1] * ddy

    def filtered_rate(self, name: str, u: Signal, used: Any = True) -> Signal:
        """The rate of change of a bus's angle or voltage, through the filter that PSS/E has for a bus's frequency."""
        return self.derivative(name, u, 1.0 * used, np.array(FREQUENCY_FILTER_CYCLES / self.grid.frequency_hz))

    def frequency(self, name: str, angle: Signal, used: Any = True) -> Signal:
        """A bus's deviation from the nominal frequency, in per unit."""
        return self.filtered_rate(name, angle, used) / self.base_speed


def clip(u: Signal, low: Signal, high: Signal) -> Signal:
    """For a limit that it is normal to rest on. Others are drawn with `Diagram.limit`, which reports them."""
    return minimum(maximum(u, low), high)


def steady_error(output: Signal, Kp: Array, Ki: Array) -> Signal:
    """The input that holds a PI controller's output."""
    return np.where(Ki != 0, 0.0, output / Kp)


def curve(u: Signal, xs: Sequence[Any], ys: Sequence[Any]) -> Signal:
    """The polygon through the points, continued at both ends. A point that is not right of the last one is unused.

    With no two points it is u itself.
    """
    output, x0, y0, found = u, xs[0], ys[0], False
    for x1, y1 in zip(xs[1:], ys[1:], strict=True):
        valid = x1 > x0
        line = y0 + (u - x0) * ((y1 - y0) / np.where(valid, x1 - x0, 1.0))
        output = where(valid & ((value_of(u) >= x0) | np.logical_not(found)), line, output)
        x0, y0, found = np.where(valid, x1, x0), np.where(valid, y1, y0), found | valid
    return output


def quadratic_saturation(u: Signal, e1: Any, s1: Array, e2: Any, s2: Array) -> Signal:
    """`u S(u) = B (u - A)²` above A, through the two points `S(e) = s`. A 0 among them means no saturation."""
    given = (e1 * s1 > 0) & (e2 * s2 > 0) & (e1 != e2)
    root1, root2 = np.sqrt(np.where(given, e1 * s1, 0.0)), np.sqrt(np.where(given, e2 * s2, 0.0))
    slope = (root2 - root1) / np.where(given, e2 - e1, 1.0)
    above = maximum(u - (e1 - root1 / np.where(slope == 0, 1.0, slope)), 0.0)
    return slope * slope * above * above
