"""Where a short Arnoldi run shows that an operator has no eigenvalue, in floating point.

The run leaves `T Q = Q H + β q eₘᵀ + F`, where F is all that rounding has done, in the solves too. Multiplied by a
unit left eigenvector w of μ, that gives for the start vector x and r = (μ - H)⁻¹e₁

    |wᵀx| ≤ β|rₘ| + |wᵀF r|.

A random x has |wᵀx| ≥ η/√n except with probability η². So no eigenvalue lies where the right side is smaller,
however far from normal T is, whether or not anything has converged, and whether or not Q is orthogonal.
The right side is subharmonic away from H's eigenvalues, so its largest value in a region is on the boundary.
There it is bounded on whole arcs, and not only sampled.
"""

import numpy as np

from ..arrays import EPS, Array, inverted, length, random_vectors
from ..pencil.normalised import OnStates
from .krylov import KrylovBasis

# η: a given eigenvalue escapes with probability η² = 1e-8.
_ETA = 1e-4
# F is measured along one random direction, and taken to be this many times larger. That keeps the chance at η².
_CAUTION = 5.0
# A circle is cut into this many arcs. The bound on each then loses a few percent.
_ARCS = 24
_CIRCLE = np.exp(2j * np.pi * np.arange(_ARCS + 1) / _ARCS)
# A pole's series on an arc is used if its ratio is below this. So many terms then take it to rounding.
_RATIO, _MOST_TERMS = 0.5, 52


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
    little: the relation bounds wᵀQ a as it does wᵀx, with a in place of e₁. So μ is excluded if two things hold:

    - the run has `converged` there: β|rₘ| = Π h / Π|μ - θ| is below half the least |wᵀx|;
    - rounding is below the other half. It is a product of two norms of sums Σ cⱼ/(μ - θⱼ). The sizes of the terms bound
      those at little cost. Beside a defective eigenvalue the terms cancel, and the sums themselves are needed.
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
        self._sizes = np.array([np.linalg.norm(self._r, axis=0), self._seen(self._a)])

    def converged(self, distances: Array) -> Array:
        """Whether the first term is small enough, at points with these distances [Ritz value, ...] from them."""
        with np.errstate(all="ignore"):
            # An overflow, to inf or to nan, is far above the bound.
            return ~(np.multiply.reduce(distances * (1 / self.level)) <= 1)

    @staticmethod
    def _seen(parts: Array) -> Array:
        """What an eigenvector can see of Q a, from the columns of `_a` or from sums of them."""
        seen: Array = abs(parts[-1]) + np.linalg.norm(parts[:-1], axis=0)
        return seen

    def _is_small(self, norms: Array) -> Array:
        """Whether the rounding term is small enough, given bounds on its two norms."""
        small: Array = norms[0] * (self._f + norms[1]) < 1
        return small

    def _norms(self, poles: Array) -> Array:
        """The two norms, for columns of 1/(μ - θ)."""
        return np.array([np.linalg.norm(self._r @ poles, axis=0), self._seen(self._a @ poles)])

    def holds(self, mu: Array) -> Array:
        """Whether each point is shown not to be an eigenvalue."""
        points = mu.ravel()
        distances = abs(points - self.theta[:, None])
        shown = self.converged(distances)
        with np.errstate(all="ignore"):
            (doubtful,) = (shown & ~self._is_small(self._sizes @ np.reciprocal(distances, out=distances))).nonzero()
            if len(doubtful):
                shown[doubtful] = self._is_small(self._norms(1 / (points[doubtful] - self.theta[:, None])))
        return shown.reshape(mu.shape)

    def holds_at_distances(self, distances: Array) -> Array:
        """Whether all points are excluded that are at least so far [Ritz value, ...] from the Ritz values."""
        with np.errstate(all="ignore"):
            shown: Array = self.converged(distances) & self._is_small(np.tensordot(self._sizes, 1 / distances, 1))
        return shown

    def holds_along(self, numerators: Array, denominators: Array, turn: complex = 1) -> Array:
        """Whether every point is excluded on each arc [curve, k] between the points μ = N/D at k and at k + 1.

        Along an arc, N and D run linearly from their first values to `turn` times their second. So μ - θ is a ratio
        of linear functions. If the ends of the upper one make the angle α, |μ - θ| is at least cos(α/2) times a mean of
        its values at the ends, with the same weights for every θ. The product of these is least at an end.
        """
        with np.errstate(all="ignore"):
            lines = numerators - self.theta[:, None, None] * denominators
            lengths = abs(lines)
            directions = lines * (1 / lengths)
            cosines = abs(directions[..., :-1] + turn * directions[..., 1:]) / 2
            lengths *= 1 / abs(denominators)
            first, second = cosines * lengths[..., :-1], cosines * lengths[..., 1:]
            shown: Array = self.converged(first) & self.converged(second)
            poles = 1 / np.minimum(first, second)
            i, k = (shown & ~self._is_small(np.tensordot(self._sizes, poles, 1))).nonzero()
            if len(i):
                largest = np.maximum(abs(denominators[i, k]), abs(denominators[i, k + 1]))
                ends = lines[:, i, k] / largest, turn * lines[:, i, k + 1] / largest
                shown[i, k] = self._is_small_between(*ends, poles[:, i, k])
        return shown

    def _is_small_between(self, first: Array, second: Array, poles: Array) -> Array:
        """The rounding term on arcs where μ - θ runs linearly between these ends, and 1/|μ - θ| is at most `poles`.

        Each 1/(μ - θ) is a geometric series about the middle. Terms of one order are summed before their norm is
        taken, so they still cancel. The rest of each series, and all of one that converges slowly, count by size.
        """
        ratios = (first - second) / (first + second)
        fast = abs(ratios) < _RATIO
        terms, ratios = np.where(fast, 2 / (first + second), 0), np.where(fast, ratios, 0)
        norms = self._sizes @ np.where(fast, 0, poles)
        small, left = np.zeros(first.shape[1], bool), np.arange(first.shape[1])
        for _ in range(_MOST_TERMS):
            norms += self._norms(terms)
            terms *= ratios
            small[left] = self._is_small(norms + self._sizes @ abs(terms) / (1 - _RATIO))
            undecided = self._is_small(norms) & ~small[left]
            if not undecided.any():
                break
            left, norms, terms, ratios = left[undecided], *(part[:, undecided] for part in (norms, terms, ratios))
        return small

    def holds_on_circles(self, centres: Array, radii: Array, pole: complex | None = None) -> Array:
        """Whether every point is excluded on each circle. With a `pole`, they lie in the plane of 1/(μ - pole)."""
        points = centres[:, None] + radii[:, None] * _CIRCLE
        numerators, denominators = (points, np.ones(points.shape)) if pole is None else (1 + pole * points, points)
        shown: Array = self.holds_along(numerators, denominators, np.exp(-1j * np.pi / _ARCS)).all(axis=1)
        return shown

    def excludes_beyond(self, size: float) -> bool:
        """Whether no eigenvalue is larger than this."""
        return bool(abs(self.theta).max() < size and self.holds_on_circles(np.zeros(1), np.array([size]))[0])
