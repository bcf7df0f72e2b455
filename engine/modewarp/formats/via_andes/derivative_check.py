"""A Jacobian against differences of its residual, along a few random directions."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...grid.tables import Array, Index, Mask

_DIRECTIONS = 2
# A short step stays clear of corners. The longer ones are for rows in which ANDES adds and subtracts 1e8.
_STEPS = (1e-6, 1e-4, 1e-2)
# Of the sum of a row's terms.
_TOLERANCE = 1e-5
# A row's constants are rounded too, so a row of tiny entries is judged as one of this size.
_LEAST_ROW = 0.01


class Findings(NamedTuple):
    """Each row's error as a fraction of its terms, or 0 if it passed, and the rows with a slope for each side."""

    errors: Array
    corners: Index


def compare_with_differences(residual: Callable[[Array], Array], z: Array, J: sp.csr_array) -> Findings:
    """A row passes if it agrees at some step. On a corner the two sides differ, and it has to lie between them."""
    errors, corners = np.full(len(z), np.inf), np.ones(len(z), bool)
    for step in _STEPS:
        own, differ = _compare(residual, z, J, step)
        errors, corners = np.fmin(errors, own), corners & differ
        if errors.max() <= _TOLERANCE:
            break
    return Findings(np.where(errors > _TOLERANCE, errors, 0.0), np.flatnonzero(corners))


def _compare(residual: Callable[[Array], Array], z: Array, J: sp.csr_array, step: float) -> tuple[Array, Mask]:
    """With second-order differences to each side."""
    random, here = np.random.default_rng(0), residual(z)
    errors, sides = [], []
    for _ in range(_DIRECTIONS):
        direction = random.choice([-1, 1], len(z)) * random.uniform(0.5, 1, len(z)) * np.maximum(1, np.abs(z))
        ahead, behind = (
            (4 * residual(z + h * direction) - residual(z + 2 * h * direction) - 3 * here) / (2 * h)
            for h in (step, -step)
        )
        slope = J @ direction
        size = np.fmax(np.fmax(abs(J) @ np.abs(direction), np.fmin(np.abs(ahead), np.abs(behind))), _LEAST_ROW)
        errors.append(np.abs(slope - np.clip(slope, np.fmin(ahead, behind), np.fmax(ahead, behind))) / size)
        sides.append(~(np.abs(ahead - behind) <= 2 * _TOLERANCE * size))
    corners = np.any(sides, axis=0)
    # A row with two corners may take one from each side of a direction.
    return np.where(corners, np.min(errors, axis=0), np.max(errors, axis=0)), corners
