"""The modes `s = log(z)/h` of a simulator's one-step matrix G.

The search runs on (G - E)/h, Middleton and Goodwin's delta operator. Its eigenvalues δ = (z - 1)/h are near s for slow
modes, so the shifts and tolerances that suit a Jacobian suit it too. The wanted region is mapped from s to δ.
"""

import math
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.search.cover import clip

from .selection import Selection

# A mode that falls by more than exp(-this) in one step is as good as algebraic, and is not listed.
_DEEPEST = 7.0
# The image of an edge is drawn as chords that span this angle of z.
_CHORD = 0.02


def exponents(delta: Array, step: float) -> Array:
    """s for each δ of the upper half-plane. A negative z swings at the Nyquist frequency."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithms = np.log1p(delta * step)
    s: Array = (np.maximum(logarithms.real, -1e3) + 1j * abs(logarithms.imag)) / step
    return s


@dataclass(frozen=True)
class DiscreteSelection(Selection):
    """It scores and outlines values of δ, by their s."""

    step: float = 1.0

    def score(self, s: Array, radius: Array) -> Array:
        z = abs(1 + s * self.step)
        scores = super().score(exponents(s, self.step), radius / np.maximum(z, math.exp(-_DEEPEST)))
        return np.where(z - radius * self.step > math.exp(-_DEEPEST), scores, np.inf)

    def scale(self, bound: float) -> tuple[float, float]:
        return super().scale((_DEEPEST + math.pi) / self.step)

    def region(self, level: float, bound: float) -> list[Array]:
        """A chord cuts towards z = 0, so it only adds to a region that lies outside a spiral. A disc is widened."""
        h = self.step
        outermost = math.log(2 + 2 * h * bound)
        polygons = []
        for polygon in super().region(level * (1 if self.near is None else 1.02), max(_DEEPEST, outermost) / h):
            for point, normal in ((1j * math.pi / h, -1j), (-_DEEPEST / h, 1), (outermost / h, -1)):
                polygon = clip(polygon, point, normal) if len(polygon) else polygon
            if len(polygon) > 2:
                edges = [
                    np.linspace(a, b, 1 + int(abs((b - a).imag) * h / _CHORD), endpoint=False)
                    for a, b in zip(polygon, np.roll(polygon, -1), strict=True)
                ]
                polygons.append(np.expm1(h * np.concatenate(edges)) / h)
        return polygons

    def first_shifts(self) -> list[complex]:
        wanted = [s for s in super().first_shifts() if s.imag * self.step < math.pi]
        return [complex(np.expm1(s * self.step)) / self.step for s in wanted]
