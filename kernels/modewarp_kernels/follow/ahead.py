"""The *encounters* to come: narrow stretches of h in which another eigenvalue shoots past the one that is followed.

Let s move along its tangent, `s + s't` at h + t. Then `(J(h + t) - (s + s't)E) u = 0` is a polynomial eigenproblem in
t. With s itself deflated, its eigenvalues are the poles of s and of its vectors as functions of t. A pole close to the
real axis is a peak, as wide as that distance, which no sample a little further away shows. A short Arnoldi run on
the companion form, from s's own vector, finds the poles that s feels. Their residues give the peaks' heights.

A state's *share* is |pₖ| / Σ|p|, for the participation factors p.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..arrays import EPS, Array, inverted, random_vectors, real_times
from ..eigen.krylov import KrylovBasis
from ..parallel.journal import storable
from ..pencil.factoring import Inverse, Pencil
from .step import ASIDE, Branch

# A continuation step goes at most this fraction of the way to anything that is known to lie ahead.
PACE = 0.6
# An encounter reaches this many of its widths to each side. If that is as far as h = 0, ordinary steps see it.
_ZONE = 4.0
# A pole has converged if its Ritz residual moves it by less than this fraction of its width.
_PLACED = 0.3
# The longer run is made only if a relevant pole has not converged in the shorter.
_ARNOLDI_STEPS = (6, 12)
# No encounter is taken to be narrower than this fraction of its h, where rounding would leave no step to take.
_ROUNDED = 1e-10
# No width is taken to be below the lookout's `narrowest`, divided by this.
_WIDTH_LEEWAY = 100
# The factors of the last step serve again if their shift is within this many of the lookout's offsets of s.
_SHIFT_LEEWAY = 100


@dataclass(frozen=True)
class Lookout:
    """How to look ahead.

    Poles that have converged at h are trusted up to `reach`·h. With a reach of 1, each step needs a new look.
    Eigenvalues within `offset`·|s| of s are not seen. A pole that has not converged may be as narrow as
    `narrowest(s, h)`. `states` are those whose shares are of interest.
    """

    reach: float
    offset: float
    narrowest: Callable[[complex, Array], Array | float]
    states: Sequence[int] | Array = ()


@storable
@dataclass(frozen=True)
class Encounters:
    """What a look from h = `start` has found. It holds up to `end`. A step to `first` stays short of every pole.

    The arrays have an entry for each encounter. `value_peaks` and `share_peaks` are the peaks' heights, relative to
    |s| and to the states' shares. A pole that has not converged needs a new look at h = `recheck_at`, which is else
    inf. Only the `relevant` encounters hold a step back.
    """

    start: float
    end: float
    first: float
    centres: Array
    widths: Array
    value_peaks: Array
    share_peaks: Array
    recheck_at: Array
    relevant: Array

    def join(self, other: "Encounters") -> "Encounters":
        """The encounters of two looks from one h."""
        arrays = {name: np.append(own, vars(other)[name]) for name, own in vars(self).items() if np.ndim(own)}
        return Encounters(self.start, min(self.end, other.end), min(self.first, other.first), **arrays)

    def heed(self, more: Array) -> "Encounters":
        """With those made relevant too for which `more` is true."""
        return replace(self, relevant=self.relevant | more)

    @property
    def valid_up_to(self) -> float:
        """The h that no step may pass without a new look."""
        return float(self.recheck_at[self.relevant].min(initial=self.end))

    def find_furthest_h(self, h: float) -> float:
        """The highest h that a step from h may reach: to the edge of an encounter, and inside it at a pace."""
        ends = np.maximum(h + PACE * np.hypot(h - self.centres, self.widths), self.centres - _ZONE * self.widths)
        ahead = self.relevant & np.isinf(self.recheck_at) & (h < self.centres + _ZONE * self.widths)
        # From h = 0, a broad peak at a tiny h is as easily stepped over as a narrow one.
        return float(ends[ahead].min(initial=self.valid_up_to if h else min(self.valid_up_to, self.first)))

    def distance(self, h: float) -> float:
        """From h to the nearest relevant pole. That is the finest scale on which a quantity can change there."""
        return float(np.hypot(h - self.centres, self.widths)[self.relevant].min(initial=np.inf))


def look_ahead(
    pencil: Pencil, branches: Sequence[Branch], last_shift: complex, lookout: Lookout, matters: Callable[..., Array]
) -> Encounters:
    """The encounters of all branches, of which those are relevant for which `matters(encounters)` holds.

    The pencil may still hold its factors at `last_shift`. If that is near enough, they serve again.
    """
    participation, found = abs(np.sum([branch.space.projector_diagonal for branch in branches], axis=0)), []
    for branch in reversed(branches):
        space, s = branch.space, branch.space.value
        nudge = lookout.offset * (abs(s) + lookout.offset) * ASIDE
        near = space.multiplicity == 1 and abs(last_shift - s) < _SHIFT_LEEWAY * abs(nudge)
        inverse = pencil.at(branch.h).shift_invert(last_shift if near else s + nudge, nudge)
        V, W = inverse.right(space.right.T).T, inverse.left(space.left.T).T
        V = V @ inverted(space.left.T @ inverse.on_states(V, False))
        W = W @ inverted(space.right.T @ inverse.on_states(W, True))
        # The poles are the same on both sides, but the left vectors can have peaks of their own.
        for transposed in (False, True)[: 1 + bool(len(lookout.states))]:
            problem = _PoleProblem(inverse, s, V, W, transposed)
            krylov = KrylovBasis(problem.apply, problem.start, _ARNOLDI_STEPS[-1])
            for steps in _ARNOLDI_STEPS:
                krylov.extend(steps)
                seen = problem.find_encounters(krylov, lookout, participation)
                seen = seen.heed(matters(seen))
                if np.isinf(seen.recheck_at[seen.relevant]).all():
                    break
            found.append(seen)
    return reduce(Encounters.join, found)


class _PoleProblem:
    """The equation `u = v - B Σ tᵏ Jₖ u`, as a linear problem in (u, t u, t² u, …) with eigenvalues 1/t.

    u is the eigenvector at h + t, and v that at h. Jₖ are the Taylor terms of J(h + t) - s'tE, and B is the inverse
    without s's own part. V and W are s's right and left vectors on all variables, with WᵀEV = I. t is in units of h.
    The eigenvalue moves by `Δs = wᵀ(J(h + t) - J(h)) u`, for its left vector w. That is t `_pull` · (u, t u, …).
    """

    def __init__(self, inverse: Inverse, s: complex, V: Array, W: Array, transposed: bool) -> None:
        pencil, m = inverse.pencil, V.shape[1]
        self._inverse, self._s, self._transposed = inverse, s, transposed
        self._unit = pencil.h.real or 1 / (abs(s) + 1)  # At h = 0, s's own time scale stands in for h.
        weights = pencil.taylor_weights().real
        self._weights = -(weights * self._unit ** np.arange(1, len(weights) + 1)[:, None]).T
        V, W = (W, V) if transposed else (V, W)
        dual = inverse.on_states(W, not transposed)
        self._own, self._dual_sizes = V.T.copy(), np.linalg.norm(dual, axis=1)
        self._dual = dual.T.copy()
        mix = random_vectors(m, 1)[:, 0] * m**0.5  # One mixture stands for all the copies of a repeated eigenvalue.
        pulls = np.array([real_times(term, W @ mix.conj(), not transposed) for term in pencil.terms[1:]])
        self._pull = np.dot(-self._weights.T, pulls.view(float)).view(complex).ravel()
        self.start = np.append(V @ mix, np.zeros(len(self._pull) - pencil.n))
        self._drift = self._pull[: pencil.n] @ self.start[: pencil.n] / m  # s', in units of h

    def apply(self, u: Array) -> Array:
        pencil, transposed = self._inverse.pencil, self._transposed
        powers = np.dot(self._weights, u.view(float).reshape(-1, 2 * pencil.n)).view(complex)
        b = pencil.slopes_times(powers, transposed)
        if transposed:
            b[pencil.states] += self._drift * pencil.E_times(u[: pencil.n], transposed)
        else:
            b += pencil.E_times(self._drift * u.take(pencil.states))
        x = self._inverse.solve(b, transposed)
        x -= np.dot(self._dual @ self._inverse.on_states(x, transposed), self._own)
        return np.concatenate([x, u[: -pencil.n]])

    def find_encounters(self, krylov: KrylovBasis, lookout: Lookout, participation: Array) -> Encounters:
        """What the Arnoldi run shows so far. `participation` has the size of each state's participation factor."""
        h, n = self._inverse.pencil.h.real, self._inverse.pencil.n
        Q, (theta, X) = krylov.Q[: krylov.steps], np.linalg.eig(krylov.H[: krylov.steps])
        t = self._unit / np.where(abs(theta) < EPS**2, EPS**2, theta)
        centres, narrowest = h + t.real, lookout.narrowest(self._s, h + t.real)
        widths = np.maximum(np.maximum(abs(t.imag), narrowest / _WIDTH_LEEWAY), _ROUNDED * abs(centres))
        converged = krylov.ritz_residuals(X) * abs(t) ** 2 / self._unit < _PLACED * widths
        short_of = h + PACE * np.hypot(t.real, widths)
        end = max(lookout.reach * h, float(short_of[~converged].min(initial=np.inf)))
        converged &= lookout.reach > 1  # A look that serves for one step vouches for no pole: each is to be rechecked.
        # The encounters are the poles too narrow for ordinary steps to see, and not yet left behind.
        (narrow,) = np.nonzero((_ZONE * widths < centres) & (centres + _ZONE * widths * converged > h))
        peaks = 1 / np.where(converged, widths, np.minimum(widths, narrowest))[narrow]
        with np.errstate(over="ignore", invalid="ignore"):  # At poles that are all but infinite.
            residues = (X * (inverted(X)[:, 0] * krylov.start_coordinates[0, 0] * t))[:, narrow]
            moves = abs((Q @ self._pull) @ residues * t[narrow] / self._unit / (self._s or 1))
        shares, top = np.zeros(len(narrow)), list(lookout.states)
        for i, residue in enumerate(residues.T if top else ()):
            change = abs(self._inverse.on_states(residue @ Q[:, :n], self._transposed)) * self._dual_sizes
            shares[i] = (change[top] / participation[top]).max() + change.sum() / participation.sum()
        first, recheck_at = float(short_of.min()), np.where(converged, np.inf, short_of)[narrow]
        centres, widths, relevant = centres[narrow], widths[narrow], np.zeros(len(narrow), bool)
        return Encounters(h, end, first, centres, widths, moves * peaks, shares * peaks, recheck_at, relevant)
