"""The circle outside which an eigenvalue grows, in the plane of δ = (z - 1)/h, and the step at which one crossed it."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.follow.events import locate_event, step_watching
from modewarp_kernels.follow.path import Follower, Lost, Path, Sample
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.pencil.factoring import Pencil

from ...modal.selection import GROWTH
from .onset import FAST, MOST_TRIES, NEAR, PRECISION, SHORTEST_STEP

# On the way back, h is divided by at most this at a time.
_LONGEST_DROP = 30


def outwards(delta: Array, h: float) -> Array:
    """(|z|² - e^(2h·GROWTH)) / 2h for z = 1 + hδ: about the distance of δ outside the circle."""
    result: Array = delta.real + h * abs(delta) ** 2 / 2 - (math.expm1(2 * h * GROWTH) / (2 * h) if h else GROWTH)
    return result


def outermost(branches: Sequence[Branch]) -> Branch:
    return max(branches, key=lambda branch: outwards(branch.space.values, branch.h.real).max())


def outside(h: float, bound: float) -> list[Array]:
    """The region outside the circle, in the upper half-plane. Its chords err on the safe side."""
    angles = np.concatenate([np.geomspace(1e-3 * h, 0.05, 100, endpoint=False), np.linspace(0.05, np.pi, 130)])
    radius = math.exp(h * GROWTH) / h
    edge = math.expm1(h * GROWTH) / h
    circle = edge + radius * (-2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles))
    far = 1.01 * max(bound, 2 * radius)
    return [np.concatenate([[edge, far, far + 1j * far, -far + 1j * far, -far, circle[-1].real], circle[-2::-1]])]


def follow_back(pencil: Pencil, branch: Branch, stable: float, tiny: float) -> tuple[float, Branch] | None:
    """The step at which a growing eigenvalue left the circle, and its branch there.

    None if it is lost on the way, gets below the step `stable`, or leads back to an unstable eigenvalue of the model,
    with which it has changed places. It is 0 for a parasitic root that does not head for the circle at a `tiny` step.
    """

    def inside(sample: Sample) -> float:  # Relative to |δ|, which for a parasitic root grows like 1/h.
        return -float((outwards(sample.values, sample.h) / (1 + abs(sample.values))).max())

    follower, path, target = Follower(pencil, MOST_TRIES), Path.start(branch), branch.h.real / _LONGEST_DROP
    with suppress(Lost):
        while path.h >= stable:
            before, path = path, step_watching(follower, path, target, [inside])
            (h0, y0), (h, y) = ((sample.h, inside(sample)) for sample in path.samples[-2:])
            if y > 0:
                h, path = locate_event(follower, before, path.samples, inside, PRECISION)
                return h, outermost(path.branches)
            # It aims just beyond where the secant meets the circle, since further inside the eigenvalues crowd.
            target = (1 - PRECISION) * h - (1 + NEAR) * y * (h - h0) / (y - y0) if y > y0 else 0.0
            parasitic = h * abs(values := path.samples[-1].values).max() > FAST
            if h < SHORTEST_STEP or (h < tiny and target <= 0 and parasitic):
                unstable = not parasitic and outwards(values, h).max() > h * abs(values).max() ** 2
                return None if unstable else (0.0, outermost(path.branches))
            target = max(target, h / _LONGEST_DROP)
    return None
