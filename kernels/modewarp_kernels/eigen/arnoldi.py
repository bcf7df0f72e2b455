"""Where a short Arnoldi run shows that an operator has no eigenvalue, in floating point.

The run leaves `T Q = Q H + β q eₘᵀ + F`, where F is all that rounding has done, in the solves too. Multiplied by a
unit left eigenvector w of μ, that gives for the start vector x and r = (μ - H)⁻¹e₁

    |wᵀx| ≤ β|rₘ| + |wᵀF r|.

A random x has |wᵀx| ≥ η/√n except with probability η². So no eigenvalue lies where the right side is smaller,
however far from normal T is, whether or not anything has converged, and whether or not Q is orthogonal.
The right side is subharmonic away from H's eigenvalues, so its largest value in a region is on the boundary.
"""

import numpy as np

from ..arrays import EPS, Array, inverted, length, random_vectors
from ..pencil.normalised import OnStates
from .krylov import KrylovBasis

# η: a given eigenvalue escapes with probability η² = 1e-8.
_ETA = 1e-4
# F is measured along one random direction, and taken to be this many times larger. That keeps the chance at η².
_CAUTION = 5.0
_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24)


class Arnoldi:
    """Arnoldi's method for an operator on n states, from the random start that `seed` gives."""

    def __init__(self, operator: OnStates, n: int, most_steps: int, seed: int = 0) -> None:
        self._operator = operator
        self.basis = KrylovBasis(operator.apply, random_vectors(n, 1, seed)[:, 0], most_steps)

    def run(self, steps: int) -> "Exclusion":
        """Go on to this many steps in all, or until the space is invariant.

        One more application of T then shows F g for a random g, with each column relative to its own size.
        """
        self.basis.extend(steps)
        Q, H, m = self.basis.Q, self.basis.H, self.basis.steps
        sizes = np.maximum(np.linalg.norm(H, axis=0), 1e-150)
        g = np.sqrt(m) * random_vectors(m, 1, seed=99)[:, 0] / sizes
        error = self._operator.apply(g @ Q[:m], refined=True) - (H @ g) @ Q
        inside = (Q[:m] @ error.conj()).conj()
        H = np.vstack([H, np.zeros((m + 1 - len(H), m))])
        return Exclusion(H, sizes, inside, length(error - inside @ Q[:m]), _ETA / np.sqrt(Q.shape[1]))


class Exclusion:
    """The bound on |wᵀx|, as a function of μ. `theta` are the Ritz values.

    F g = Q a + f. Most of it lies along the dominant eigenvectors, in Q a, of which another eigenvalue's w sees
    little: the relation bounds wᵀQ a as it does wᵀx, with a in place of e₁.
    """

    def __init__(self, H: Array, sizes: Array, a: Array, f: float, least: float) -> None:
        m = H.shape[1]
        self.norm = float(np.linalg.norm(H)) or 1.0
        self.theta, X = np.linalg.eig(H[:m])
        lengths = np.maximum(abs(np.diag(H, -1)), EPS * sizes)
        # β|rₘ| = Π h / Π|μ - θ| reaches half the bound where the geometric mean of |μ - θ| is this.
        self.level = float(np.exp((np.log(lengths).sum() - np.log(least / 2)) / m))
        inverse = inverted(X)
        # Decomposing H is one more rounding error.
        self._f = f + EPS * np.sqrt(m)
        self.error = self._f + length(a)
        """The size of F, relative to T."""
        scaled = sizes[:, None] * X
        self._r = scaled * inverse[:, 0] * (2 * _CAUTION / least)
        self._a = np.vstack([_CAUTION * self.error * scaled, lengths[-1] * X[-1]]) * (inverse @ a)
        self._residues = np.linalg.norm(self._r, axis=0) * self.error

    def converged(self, distances: Array) -> Array:
        """Whether the first term is small enough, at points with these distances [Ritz value, ...] from them."""
        with np.errstate(all="ignore"):
            # An overflow, to inf or to nan, is far above the bound.
            return ~(np.multiply.reduce(distances * (1 / self.level)) <= 1)

    def holds(self, mu: Array) -> Array:
        """Whether each point is shown not to be an eigenvalue."""
        points = mu.ravel()
        distances = abs(points - self.theta[:, None])
        shown = self.converged(distances)
        with np.errstate(all="ignore"):
            (doubtful,) = (shown & ~(self._residues @ np.reciprocal(distances, out=distances) < 1)).nonzero()
            if len(doubtful):
                poles = 1 / (points[doubtful] - self.theta[:, None])
                parts = self._a @ poles
                seen = self._f + abs(parts[-1]) + np.linalg.norm(parts[:-1], axis=0)
                shown[doubtful] = np.linalg.norm(self._r @ poles, axis=0) * seen < 1
        return shown.reshape(mu.shape)

    def excludes_beyond(self, size: float) -> bool:
        """Whether no eigenvalue is larger than this."""
        closest = size * np.append(_CIRCLE, np.exp(1j * np.angle(self.theta)))
        return bool(abs(self.theta).max() < size and self.holds(closest).all())
