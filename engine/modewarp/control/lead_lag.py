"""The classical damping controller: washout and lead-lag by the residue's phase, and a gain by the root locus."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import KernelError

from ..modal.damping.projector import damping_points
from ..modal.results import damping_percent
from ..modal.transfer import Transfer, TransferAt

# One stage gives at most this phase, since its gain at high frequencies grows quickly with more.
_STAGE, _MOST_STAGES = math.radians(55), 4
# A step along the locus is at most this fraction of |s|. It is halved if Newton's method moves it by a quarter.
_STRIDE, _CORRECTION = 0.02, 0.25
# The locus ends where more gain gives less than this fraction of the damping that it gave at first.
_SPENT = 0.01
_MOST_STEPS, _MOST_ITERATIONS, _CONVERGED = 400, 8, 1e-9


@dataclass(frozen=True)
class LeadLag:
    """`gain · sTw/(1 + sTw) · ((1 + s·lead)/(1 + s·lag))^stages`, with Tw the `washout`. Times are in seconds."""

    gain: float
    washout: float
    lead: float
    lag: float
    stages: int

    @classmethod
    def for_residue(cls, s: complex, residue: complex, washout: float, delay: float) -> list["LeadLag"]:
        """Those of gain ±1 that move the mode s straight to the left, by the phase that they add, least first.

        Their stages make up for the washout and the delay too. A change of sign turns a lead into a lag, which is the
        same to this mode but not to the others.
        """
        needed = -cmath.phase(-residue * s * washout / (1 + s * washout) * cmath.exp(-s * delay))
        designs = []
        for half_turns in range(-2, 3):
            sign, phase = (-1.0) ** half_turns, needed + half_turns * math.pi
            if abs(phase) > _MOST_STAGES * _STAGE:
                continue
            stages = max(math.ceil(abs(phase) / _STAGE), 1)
            root = math.tan(math.pi / 4 + phase / stages / 2)  # The square root of lead/lag.
            designs.append((abs(phase), cls(sign, washout, root / s.imag, 1 / (root * s.imag), stages)))
        return [design for _, design in sorted(designs, key=lambda entry: entry[0])]

    def times(self, factor: float) -> "LeadLag":
        return replace(self, gain=self.gain * factor)

    @property
    def polynomials(self) -> tuple[Array, Array]:
        """The numerator and the denominator, by falling powers of s."""
        numerator, denominator = np.array([self.gain * self.washout, 0]), np.array([self.washout, 1])
        for _ in range(self.stages):
            numerator, denominator = np.convolve(numerator, [self.lead, 1]), np.convolve(denominator, [self.lag, 1])
        return numerator, denominator


class RootLocus:
    """Where a mode goes as the gain k of a controller K rises: the root of `1/h(s) = k`, for `h = K·exp(-sT)·G`.

    1/h is smooth at the mode itself, so Newton's method on it is Martins's dominant pole algorithm.
    """

    def __init__(self, plant: Transfer, controller: LeadLag, delay: float) -> None:
        self._plant, self._polynomials, self._delay = plant, controller.polynomials, delay

    def _controller(self, s: complex) -> tuple[complex, complex]:
        """K·exp(-sT), and the derivative of its logarithm."""
        (N, dN), (D, dD) = ((np.polyval(p, s), np.polyval(np.polyder(p), s)) for p in self._polynomials)
        return complex(N / D) * cmath.exp(-s * self._delay), complex(dN / N - dD / D) - self._delay

    def _correct(self, s: complex, k: float, within: float) -> tuple[complex, complex] | None:
        """The root near s and its ds/dk, or None if there is none `within` that distance."""
        start = s
        for _ in range(_MOST_ITERATIONS):
            (G, dG), (K, logarithmic) = self._plant.evaluate(TransferAt.value_and_slope, [s])[0], self._controller(s)
            slope = -K * G / (logarithmic + dG / G)
            s += (step := (k - 1 / (K * G)) * slope)
            if not abs(s - start) <= within:
                return None
            if abs(step) < _CONVERGED * abs(s):
                return s, slope
        return None

    def follow(self, s: complex, residue: complex, target: float) -> tuple[Array, Array]:
        """Rising gains from 0 and their roots, until the damping is `target` percent or stops rising."""
        slope = residue * self._controller(s)[0]
        gains, roots, stride = [0.0], [s], _STRIDE * abs(s)
        first = float(damping_points(s, np.array(slope)))
        for _ in range(_MOST_STEPS):
            k = gains[-1] + stride / abs(slope)
            found = self._correct(s + (k - gains[-1]) * slope, k, _CORRECTION * stride)
            if found is None:
                stride /= 2
                if stride < 100 * _CONVERGED * abs(s):  # The locus ends in a zero, or meets another.
                    break
                continue
            if damping_percent(found[0]) < damping_percent(s) and len(gains) > 1:
                break
            (s, slope), stride = found, min(1.5 * stride, _STRIDE * abs(s))
            gains.append(k)
            roots.append(s)
            if damping_percent(s) >= target:
                path = np.array(gains), np.array(roots)
                k = brentq(lambda k: damping_percent(self.root_at(k, *path)) - target, gains[-2], k, xtol=1e-10 * k)  # noqa: B023
                gains[-1], roots[-1] = k, self.root_at(k, *path)
                break
            if damping_points(s, np.array(slope)) < _SPENT * first:
                break
        return np.array(gains), np.array(roots)

    def root_at(self, k: float, gains: Array, roots: Array) -> complex:
        """For a gain between those that `follow` gave."""
        guess = complex(np.interp(k, gains, roots))
        if k in gains:
            return guess
        if (found := self._correct(guess, k, _STRIDE * abs(guess))) is None:
            raise KernelError(f"the mode was lost near {guess:.5g} as the loop's gain rose")
        return found[0]
