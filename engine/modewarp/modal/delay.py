"""The modes of a model with true delays: the roots of `det(J - sE + Σ b·exp(-sT)·cᵀ) = 0`.

J and E hold each delay as a Padé approximant P. With `Δ = exp(-sT) - P(sT)` on a diagonal, and H the transfer matrix
from the delays' ends b to their starts c, the true determinant is `det(J - sE)·det(I - ΔH)`. So the search finds the
approximant's eigenvalues, Newton's method moves each to its root, and the roots are counted on the true determinant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import EPS, Array
from modewarp_kernels.errors import KernelError
from modewarp_kernels.search.cover import clip
from modewarp_kernels.search.locating import Findings

from ..matrices import Delay
from ..model.workspace import Workspace
from ..output import wording
from .selection import Selection
from .transfer import Transfer, TransferAt

REMEDY = "the loop is too strong at high frequencies; give it a low-pass filter, or closed_loop a higher up_to_hz"
# Modes are listed if they fall by less than exp(-this) within the delay.
DECAYS = 2

# An approximant is trusted up to the frequency at which it is off by this much.
_ERROR = 1e-6
_MOST_ORDER = 30
# Newton's method takes its slope from two points at this fraction of |s| on either side.
_BESIDE = 1e-6
_MOST_ITERATIONS = 12
# Between these values of |s|T, the count goes over from the true determinant to the small-gain theorem.
_FADE = (50, 100)


def pade_order(seconds: float, up_to_hz: float) -> int:
    """The least order that is trusted up to this frequency."""
    return next((n for n in range(2, _MOST_ORDER) if _reach(n) >= 2 * math.pi * up_to_hz * seconds), _MOST_ORDER)


def _reach(order: int) -> float:
    """The |x| at which the leading term of the approximant's error, n!²·x²ⁿ⁺¹/((2n)!(2n+1)!), is `_ERROR`."""
    constant = math.factorial(order) ** 2 / (math.factorial(2 * order) * math.factorial(2 * order + 1))
    return float((_ERROR / constant) ** (1 / (2 * order + 1)))


def pade(x: complex, order: int) -> complex:
    """The approximant of exp(-x) = (1 - t)/(1 + t), from Lambert's continued fraction for t = tanh(x/2)."""
    t = 0j
    for k in range(order, 0, -1):
        t = x / (4 * k - 2 + x * t)
    return (1 - t) / (1 + t)


def pade_realisation(seconds: float, order: int) -> tuple[Array, Array, Array, float]:
    """A, b, c and d of `pade(sT)`. The fraction is a ladder network, which stays well conditioned at any order."""
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    inverse, weights = np.linalg.inv(ladder).round(), np.sqrt(4 * np.arange(order) + 2.0)
    A = -weights[:, None] * inverse * weights / seconds
    return A, weights * inverse[:, 0] / seconds, 2 * inverse[0] * weights, float(1 - 2 * inverse[0, 0])


def fastest_decay(delays: Sequence[Delay]) -> float:
    """In 1/s. A delay has endless roots that decay faster, and their damping ratios tend to 0. They are not listed."""
    return min(min(DECAYS, _reach(delay.order) / 2) / delay.seconds for delay in delays)


@dataclass(frozen=True)
class DelayedSelection(Selection):
    """Only modes whose real part is above -`decay`."""

    decay: float = math.inf

    def score(self, s: Array, radius: Array) -> Array:
        return np.where(s.real - radius >= -self.decay, super().score(s, radius), np.inf)

    def region(self, level: float, bound: float) -> list[Array]:
        right, *left = super().region(level, bound)
        return [right, *(part for polygon in left if len(part := clip(polygon, -self.decay, 1)) > 2)]


class TrueDelays:
    """The factor `det(I - ΔH)` by which the true determinant differs from that of the model's matrices."""

    def __init__(self, work: Workspace) -> None:
        self._work, self._delays = work, work.given.facts.delays
        driven, measured = np.zeros((2, work.given.n_variables, len(self._delays)))
        for k, delay in enumerate(self._delays):
            for columns, entries in ((driven, delay.driven), (measured, delay.measured)):
                columns[[index for index, _ in entries], k] = [weight for _, weight in entries]
        self._transfer = Transfer(work, sp.csc_array(driven), sp.csc_array(measured))

    def _both(self, s: complex) -> Array:
        """A row with each delay's exp(-sT), and one with its approximant."""
        return np.array([(np.exp(-s * own.seconds), pade(s * own.seconds, own.order)) for own in self._delays]).T

    def _factor(self, H: TransferAt) -> complex:
        exact, approximant = self._both(H.s)
        return complex(np.linalg.det(np.eye(len(exact)) - (exact - approximant)[:, None] * H.matrix()))

    def log_factors(self, points: Sequence[complex]) -> Array:
        """For the count. Far out, exp(-sT) turns too often to follow, but a loop gain under 1 cannot add a root."""

        def job(H: TransferAt) -> complex:
            turns = abs(H.s) * min(delay.seconds for delay in self._delays)
            if turns > _FADE[0]:
                (exact, approximant), closed = self._both(H.s), H.matrix()
                opened = np.linalg.solve(np.eye(len(exact)) + closed * approximant, closed)
                if max(abs(np.linalg.eigvals(opened * own)).max() for own in (exact, approximant)) >= 1:
                    raise KernelError(f"the delay's roots near {H.s:.4g} cannot be counted: {REMEDY}")
            return complex(np.interp(turns, _FADE, (1, 0)) * np.log(self._factor(H)))

        return np.array(self._transfer.evaluate(job, points))

    def at_true_roots(self, findings: Findings) -> Findings:
        """The findings with each eigenvalue moved to its root. A repeated one is out of the loop's reach."""
        values, located = np.array([space.value for space in findings.spaces], complex), findings.located()[0]
        moved = [
            k
            for k, space in enumerate(findings.spaces)
            if space.multiplicity == 1
            and space.value.real > -2 * fastest_decay(self._delays)
            and abs(np.diff(self._both(space.value), axis=0)).max() > 100 * EPS
        ]
        roots = values.copy()
        roots[moved] = self._work.ranks.map("delay roots", self._root, values[moved].tolist())
        for k in moved:  # Else two may have gone to the same root.
            if not abs(roots[k] - values[k]) < abs(np.delete(located, k) - values[k]).min(initial=np.inf) / 2:
                raise KernelError(f"the delay's root near {wording.eigenvalue(values[k])} was not found: {REMEDY}")
        shifts = np.where(values.imag == 0, roots.real, roots) - values
        spaces = (replace(own, values=own.values + shift) for own, shift in zip(findings.spaces, shifts, strict=True))
        return replace(findings, spaces=tuple(spaces))

    def _root(self, start: complex) -> complex:
        """Newton's method on the factor times s - start, which has no pole there. NaN if it does not converge."""
        s, beside = start, _BESIDE * abs(start)
        for _ in range(_MOST_ITERATIONS):
            left, right = self._transfer.evaluate(lambda H: self._factor(H) * (H.s - start), [s - beside, s + beside])
            s -= (step := beside * (right + left) / (right - left))
            if abs(step) < 0.1 * beside:
                return s
            if not abs(s - start) * max(delay.seconds for delay in self._delays) < math.pi:
                break
        return complex(math.nan)
