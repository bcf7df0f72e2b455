"""The gain, phase and delay margins of a loop, from `L(jω) = -K(jω)·exp(-jωT)·G(jω)`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq

from modewarp_kernels.arrays import Array

from ..modal.transfer import TransferAt
from .loop import Controller
from .sweep import Sweep, local_maxima

# The least margins that are usually asked for.
LEAST_GAIN_DB, LEAST_PHASE_DEG = 6.0, 30.0

# Two crossings may hide between samples where log|L|, or the angle from -180°, turns back within this of 0.
_NEAR_MISS = 0.2
# A phase crossover is solved for if its samples put log|L| within this of the best one's.
_CONTENDER = 1.0
# L has settled to its value at ω = 0 if it changes by less than this fraction between the first samples.
_SETTLED = 1e-3


@dataclass(frozen=True)
class Margins:
    """Of all crossovers, the nearest to instability, with its frequency in rad/s. A margin is inf if there is none.

    A negative `gain_db` is a fall of the gain, and a negative `phase_deg` a lead. `delay` is the time to add.
    """

    gain_db: float = math.inf
    gain_rad_s: float | None = None
    phase_deg: float = math.inf
    phase_rad_s: float | None = None
    delay: float = math.inf


def find_margins(sweep: Sweep, controller: Controller) -> Margins:
    """`sweep` has G from the controller's input to its output, at all frequencies."""

    def loop_at(G: TransferAt) -> complex:
        return complex(-controller.rational(G.s) * np.exp(-G.s * controller.delay) * G.matrix().item())

    def at(omega: float) -> complex:
        return sweep.transfer.evaluate(loop_at, [1j * omega])[0]

    def root(function: Callable[[float], float], low: float, high: float) -> tuple[float, complex]:
        omega = float(brentq(function, low, high, xtol=1e-12 * low))
        return omega, at(omega)

    _add_near_misses(sweep, controller, loop_at)
    omegas, L, phases = sample_loop(sweep, controller)
    with np.errstate(divide="ignore"):
        sizes = np.log(abs(L))

    def gain_crossover(k: int) -> tuple[float, complex]:
        return root(lambda omega: abs(at(omega)) - 1, omegas[k], omegas[k + 1])

    def phase_crossover(task: tuple[int, float]) -> tuple[float, complex]:
        def past(omega: float) -> float:
            lag = (omega - omegas[task[0]]) * controller.delay  # It may be many turns, and the rest is less than one.
            return float(phases[task[0]] + np.angle(at(omega) / L[task[0]] * np.exp(1j * lag)) - lag - task[1])

        return root(past, omegas[task[0]], omegas[task[0] + 1])

    stage = f"{sweep.name} {controller!r}"
    places = np.flatnonzero(np.diff(sizes > 0)).tolist()
    at_unit_gain = sweep.work.ranks.map(f"crossovers {stage}", gain_crossover, places)
    reversed_ = sweep.work.ranks.map(
        f"reversals {stage}", phase_crossover, _phase_crossings(omegas, sizes, phases, controller.delay)
    )
    if L[0].real < 0 and abs(L[1] / L[0] - 1) < _SETTLED:
        reversed_ = [*reversed_, (0.0, L[0].real)]
    gain_db, gain_rad_s = min(
        ((-20 * math.log10(abs(v)), w) for w, v in reversed_), key=_size, default=(math.inf, None)
    )
    phases_left = [(math.degrees(np.angle(-value)), omega) for omega, value in at_unit_gain]
    phase_deg, phase_rad_s = min(phases_left, key=_size, default=(math.inf, None))
    delay = min((math.radians(phase % 360) / omega for phase, omega in phases_left), default=math.inf)
    # A gain that stays above 1 at all frequencies bears no delay at all.
    return Margins(gain_db, gain_rad_s, phase_deg, phase_rad_s, 0.0 if sizes[-1] > 0 else delay)


def _size(margin: tuple[float, float | None]) -> float:
    return abs(margin[0])


def sample_loop(sweep: Sweep, controller: Controller) -> tuple[Array, Array, Array]:
    """ω, L, and its unwrapped phase. The delay's part of that is exact, so the samples need not follow its turns."""
    omegas = sweep.samples.omegas
    rational = -controller.rational(1j * omegas) * sweep.samples.values
    lags = omegas * controller.delay
    return omegas, rational * np.exp(-1j * lags), np.unwrap(np.angle(rational)) - lags


def _add_near_misses(sweep: Sweep, controller: Controller, loop_at: Callable[[TransferAt], complex]) -> None:
    """Samples the turning points at which log(-L) comes near to having no real part, or no imaginary one."""

    def measure(direction: complex, G: TransferAt) -> float:
        return float((direction * np.log(-loop_at(G))).real)

    for direction in (1, -1, 1j, -1j):
        omegas, L, _ = sample_loop(sweep, controller)
        with np.errstate(all="ignore"):
            values = (direction * np.log(-L)).real
        near = local_maxima(values) & (values < 0) & (values > -_NEAR_MISS)
        near[[0, -1]] = False
        near[:-1] &= np.diff(omegas) * controller.delay < 1
        sweep.add_maxima(f"{direction} {controller!r}", partial(measure, direction), np.flatnonzero(near))


def _phase_crossings(omegas: Array, sizes: Array, phases: Array, delay: float) -> list[tuple[int, float]]:
    """The sample before each crossing of an odd multiple of π that may give the margin, and that multiple."""
    turns = np.floor((phases + math.pi) / (2 * math.pi))
    # At a pole or a zero on the axis the phase jumps by π, where |L| is infinite or zero.
    smooth = abs(np.diff(phases + omegas * delay)) < math.pi / 2
    found = []
    for k in np.flatnonzero((np.diff(turns) != 0) & smooth & np.isfinite(sizes[1:] + sizes[:-1])).tolist():
        low, high = sorted(turns[k : k + 2])
        for level in sorted({(2 * low + 1) * math.pi, (2 * high - 1) * math.pi}):
            fraction = (level - phases[k]) / (phases[k + 1] - phases[k])
            found.append((abs(sizes[k] + fraction * (sizes[k + 1] - sizes[k])), k, float(level)))
    found.sort()
    return [(k, level) for size, k, level in found[:8] if size < found[0][0] + _CONTENDER]
