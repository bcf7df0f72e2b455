"""How far a mode can go along a line before it may meet another.

In the eigenvectors of one point, two eigenvalues a gap d apart go on as those of `diag(0, d) + τ·M`, with
`M = Wᵀ J' V`. They coincide at the two complex `τ = d / (M₀₀ - M₁₁ ± 2i√(M₀₁M₁₀))`. Short of those, each is an
analytic function of τ, so a step cannot take one for the other.
"""

import numpy as np

from modewarp_kernels.arrays import Array, length, random_vectors
from modewarp_kernels.eigen.invariant import SAME, Eigenspace
from modewarp_kernels.pencil.factoring import Inverse, Pencil

# This many Arnoldi steps on each side show the nearest three or four neighbours.
_STEPS = 10
# The shift lies this part of |s| from the mode, which would else drown the others.
_OFFSET = 1e-4 * (0.6 + 0.8j)
# A neighbour is known if both sides agree on it to this part of its distance.
_AGREED = 0.05
# A step goes this part of the way to the nearest meeting, or to the furthest neighbour that is known.
_CAUTION = 0.6
# Two modes pass through each other if their two meetings are this close, relative to their distance.
_UNCOUPLED = 1e-7
# Or they pass clear of each other, if the meetings are this many times further off the line than apart, ...
_CLEAR = 3
# ... after the line has been given room to bend by this part of the way there.
_BEND = 0.2


def clear_span(pencil: Pencil, space: Eigenspace) -> float:
    """The step in h that the pencil's eigenvalue can safely take."""
    nudge = _OFFSET * (abs(space.value) + 1e-2)
    inverse = pencil.shift_invert(space.value + nudge, nudge)
    values, V = _ritz_pairs(inverse, space.right[:, 0], transposed=False)
    others, W = _ritz_pairs(inverse, space.left[:, 0], transposed=True)
    twins = abs(values[:, None] - others).argmin(axis=1)
    gaps, own = values - space.value, abs(values - space.value).argmin()
    known = abs(values - others[twins]) < _AGREED * abs(gaps)
    known &= abs(gaps) > max(SAME * abs(space.value), 2 * abs(space.values - space.value).max(), abs(gaps[own]))
    if not known.any():
        return np.inf
    order = np.r_[own, np.flatnonzero(known)]
    V, W = V[:, order], W[:, twins[order]]
    with np.errstate(divide="ignore", invalid="ignore"):
        M = W.T @ pencil.slope_times(V) / (pencil.E_times(W, True) * V[pencil.states]).sum(axis=0)[:, None]
        closing, coupling = M[0, 0] - M.diagonal()[1:], 2j * np.sqrt(M[0, 1:] * M[1:, 0])
        first, second = gaps[known] / (closing + coupling), gaps[known] / (closing - coupling)
        distance, apart = np.minimum(abs(first), abs(second)), abs(first - second)
        aside = np.where(first.real > 0, abs(first.imag), abs(first)) - _BEND * distance
        harmless = (apart < _UNCOUPLED * distance) | (aside > _CLEAR * apart)
        unknown = abs(gaps[known]).max() / abs(M[0, 0]) if len(values) < pencil.n_states else np.inf
    return _CAUTION * float(np.nanmin([np.inf, unknown, *distance[~harmless]]))


def _ritz_pairs(inverse: Inverse, own: Array, transposed: bool) -> tuple[Array, Array]:
    """Eigenvalues near the shift, with their vectors on all variables."""
    solve, n = inverse.left if transposed else inverse.right, len(own)
    x = own / length(own) + 0.5 * (noise := random_vectors(n, 1)[:, 0]) / length(noise)
    Q, solved = np.zeros((min(_STEPS, n), n), complex), []
    H = np.zeros((len(Q) + 1, len(Q)), complex)
    for k in range(len(Q)):
        Q[k] = x / length(x)
        solved.append(solve(Q[k]))
        x = inverse.on_states(solved[k][:, None], transposed)[:, 0]
        size = length(x)
        for _ in range(2):
            along = (Q[: k + 1] @ x.conj()).conj()
            H[: k + 1, k] += along
            x = x - along @ Q[: k + 1]
        H[k + 1, k] = length(x)
        if length(x) <= 1e-13 * size:
            break
    theta, X = np.linalg.eig(H[: len(solved), : len(solved)])
    return inverse.shift + 1 / np.where(theta == 0, 1e-150, theta), np.array(solved).T @ X
