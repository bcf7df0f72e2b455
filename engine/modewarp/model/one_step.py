"""Whether a state matrix looks like the matrix G of a simulator's step, whose eigenvalues are `z = exp(s h)`."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

HINT = (
    "the matrix looks like a simulator's one-step matrix, with eigenvalues z near 1 and the unit circle, and so "
    "seems very unstable; if it is one, give its step with --discrete H, for the modes s = log(z)/H"
)
# A step that is a little unstable is still a step.
_RADIUS = 1.2
# Enough for a transient growth of a million to count for less than 10 % a step.
_STEPS = 150


def is_hint(warning: str) -> bool:
    """Files of earlier releases hold it with another remedy."""
    return warning.startswith(HINT.partition(";")[0])


def looks_like_a_step(J: sp.csc_array, E: sp.csc_array) -> bool:
    """The trace is the sum of the eigenvalues. A model's is negative, and each slow mode adds 1 to a step's."""
    n = J.shape[0]
    if n < 2 or E.nnz != n or (E.diagonal() != 1).any():
        return False
    with np.errstate(all="ignore"):
        mean = float(np.mean(J.diagonal()))
        return 1 / n <= mean <= _RADIUS and (mean > 0.5 or _spectral_radius(J) <= _RADIUS)


def _spectral_radius(J: sp.csc_array) -> float:
    """An estimate, from the mean growth of a vector."""
    vector, growth = np.random.default_rng(0).standard_normal(J.shape[0]), 0.0
    for _ in range(_STEPS):
        vector = J @ (vector / np.linalg.norm(vector))
        growth += np.log(np.linalg.norm(vector))
    return float(np.exp(growth / _STEPS))
