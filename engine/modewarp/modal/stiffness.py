"""The two ends of the spectrum: the stiffness ratio, and the zero modes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.search.cover import Region
from modewarp_kernels.search.locating import MOST_COPIES, Search

from ..model.workspace import Workspace, progress
from .critical import Modes, blur_warnings
from .verification import count_half

# No eigenvalue is smaller, or larger, than the one found by more than this part.
_SLACK = 3e-5
# Chords this short stay within 1e-5 of the circle.
_HALF_CIRCLE = np.append(np.exp(1j * np.pi * np.arange(360) / 360), -1)


@dataclass(frozen=True)
class Spectrum:
    """The least and the largest |s|, zero modes left out. Both are None if there are only zero modes."""

    smallest: float | None
    largest: float | None
    zero_modes: int
    warnings: tuple[str, ...]

    @property
    def stiffness_ratio(self) -> float | None:
        return self.largest / self.smallest if self.largest and self.smallest else None


def spectrum(work: Workspace, modes: Modes) -> Spectrum:
    progress.info("stiffness ratio and zero modes")
    search, zero_tol = modes.resumed_search(work), modes.selection.zero_tol
    smallest = _smallest(search, zero_tol)
    largest = None if smallest is None else abs(largest_eigenvalue(search, smallest / 2))
    zeros = 0
    found = search.findings
    inside = abs(found.located()[0]) <= zero_tol
    if found.zero or inside.any() or found.cover.gaps([zero_tol * _HALF_CIRCLE[::20]]):
        # Any contour between the zero modes and the next eigenvalue will do. The count is then exact, however
        # many they are and whether or not they are defective.
        beyond = smallest or max(1.0, 100 * zero_tol)
        radius = max(beyond / 8, math.sqrt(beyond * zero_tol))
        chords = max(2, math.ceil(math.pi / math.acos(zero_tol / radius) / 1.9))
        zeros = count_half(work, [radius * np.exp(1j * np.pi * np.arange(chords + 1) / chords)], found)
    return Spectrum(smallest, largest, zeros, blur_warnings(found))


def _confirmed(
    search: Search,
    score: Callable[[Array, Array], Array],
    region: Callable[[float], Region],
    scale: tuple[float, float],
) -> float:
    """The least score of any eigenvalue. A hole only may hold one, so the best is computed in full."""
    while True:
        level = search.least(score, 1, region, scale)
        found = search.findings
        if not search.resolve(score(found.holes, found.hole_radii) == level, MOST_COPIES):
            return level


def _smallest(search: Search, zero_tol: float) -> float | None:
    def size(s: Array, _radius: Array) -> Array:
        return np.where(abs(s) > zero_tol, abs(s), np.inf)

    highest = 1.01 * search.findings.bound + 2 * zero_tol

    def ring(radius: float) -> list[Array]:
        """A defective zero blurs its surroundings, so they are left out."""
        inner = zero_tol * _HALF_CIRCLE[::-20]
        return [np.append(max(radius * (1 - _SLACK), 1.001 * zero_tol) * _HALF_CIRCLE, inner)]

    level = _confirmed(search, size, ring, (0.05, highest))
    return level if level < highest else None


def largest_eigenvalue(search: Search, least: float) -> complex:
    """The eigenvalue of largest modulus, or 0 if none is above `least`."""
    edge = 1.01 * search.findings.bound + 2 * least

    def inverse(s: Array, _radius: Array) -> Array:
        return 1 / np.maximum(abs(s), least)

    def outside(level: float) -> list[Array]:
        radius = min((1 + _SLACK) / level, 0.999 * edge)
        return [np.append(radius * _HALF_CIRCLE[::-1], edge * np.array([1, 1 + 1j, -1 + 1j, -1]))]

    _confirmed(search, inverse, outside, (2 / edge, 1 / least))
    values = np.append(search.findings.located()[0], 0)
    return complex(values[abs(values).argmax()])
