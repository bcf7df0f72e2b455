"""The *encounters* to come: narrow stretches of h in which another eigenvalue shoots past the one that is followed.

Let s move along its tangent, `s + s't` at h + t. Then `(J(h + t) - (s + s't)E) u = 0` is a polynomial eigenproblem in
t. With s itself deflated, its eigenvalues are the poles of s and of its vectors as functions of t. A pole close to the
real axis is a peak, as wide as that distance, which no sample a little further away shows. A short Arnoldi run on
the companion form, from s's own vector, finds the poles that s feels. Their residues give the peaks' heights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import EPS, Array, inverted, random_vectors, real_times
from ..eigen.krylov import KrylovBasis
from ..parallel.journal import storable
from ..pencil.factoring import Inverse, Pencil
from .step import Branch

# A step goes at most this fraction of the way to anything that is known to lie ahead.
PACE = 0.6
# An encounter reaches this many of its widths to each side. If that is as far as h = 0, ordinary steps see it.
_ZONE = 4.0
# A pole is *placed* if its Ritz residual moves it by less than this fraction of its width.
_PLACED = 0.3
# The longer run is made only if a pole that matters is not placed by the shorter.
_ARNOLDI_STEPS = (6, 12)
# No encounter is taken to be narrower than this fraction of its h, where rounding would leave no step to take.
_ROUNDED = 1e-10
# The least width and the largest offset that are taken differ from those of the `Lookout` by this factor.
_LEEWAY = 100


@dataclass(frozen=True)
class Lookout:
    """How to look ahead.

    Poles that are placed from h are trusted up to `reach`·h. With a reach of 1, each step needs a new look.
    Eigenvalues within `offset`·|s| of s are not seen. A pole that is not placed may be as narrow as `narrowest(s, h)`.
    `states` are those whose shares are of interest.
    """

    reach: float
    offset: float
    narrowest: Callable[[complex, Array], Array | float]
    states: Sequence[int] | Array = ()


@storable
@dataclass(frozen=True)
class Encounters:
    """What a look from h = `start` has found. It holds up to `end`. A step to `first` stays short of every pole.

    The arrays have an entry for each encounter. `shifts` and `shares` are the peaks' heights, relative to |s| and to
    the states' shares. A pole that is not placed has to be looked at again from its `wall`, which is else inf. Only
    the `heeded` encounters hold a step back.
    """

    start: float
    end: float
    first: float
    centres: Array
    widths: Array
    shifts: Array
    shares: Array
    walls: Array
    heeded: Array

    def heed(self, more: Array) -> "Encounters":
        return replace(self, heeded=self.heeded | more)

    @property
    def horizon(self) -> float:
        """The h that no step may pass without a new look."""
        return float(self.walls[self.heeded].min(initial=self.end))

    def limit_step(self, h: float) -> float:
        """How far a step up from h may go: to the edge of an encounter, and inside it at a pace."""
        ends = np.maximum(h + PACE * np.hypot(h - self.centres, self.widths), self.centres - _ZONE * self.widths)
        ahead = self.heeded & np.isinf(self.walls) & (h < self.centres + _ZONE * self.widths)
        # From h = 0, a broad peak at a tiny h is as easily stepped over as a narrow one.
        return float(ends[ahead].min(initial=self.horizon if h else min(self.horizon, self.first)))

    def distance(self, h: float) -> float:
        """From h to the nearest pole. That is the finest scale on which a quantity can change there."""
        return float(np.hypot(h - self.centres, self.widths)[self.heeded].min(initial=np.inf))


def look_ahead(
    pencil: Pencil, branches: Sequence[Branch], factored: complex, lookout: Lookout, matters: Callable[..., Array]
) -> Encounters:
    """The encounters of all branches, with those heeded for which `matters(encounters)` holds.

    The pencil may still be `factored` at the shift of the last step. If that is near enough, it serves again.
    """
    participation, found = abs(np.sum([branch.space.projector_diagonal for branch in branches], axis=0)), []
    for branch in reversed(branches):
        space, s = branch.space, branch.space.value
        nudge = lookout.offset * (abs(s) + lookout.offset) * (0.6 + 0.8j)
        near = space.multiplicity == 1 and abs(factored - s) < _LEEWAY * abs(nudge)
        inverse = pencil.at(branch.h).shift_invert(factored if near else s + nudge, nudge)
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
                if np.isinf(seen.walls[seen.heeded]).all():
                    break
            found.append(seen)
    starts, ends, firsts, *columns = zip(*(vars(seen).values() for seen in found), strict=True)
    return Encounters(starts[0], min(ends), min(firsts), *map(np.concatenate, columns))


class _PoleProblem:
    """The equation `u = v - B Σ tᵏ Jₖ u`, as a linear problem in (u, t u, t² u, …) with eigenvalues 1/t.

    u is the eigenvector at h + t, and v that at h. Jₖ are the Taylor terms of J(h + t) - s'tE, and B is the inverse
    without s's own part. V and W are s's right and left vectors on all variables, with WᵀEV = I. t is in units of h.
    """

    def __init__(self, inverse: Inverse, s: complex, V: Array, W: Array, transposed: bool) -> None:
        pencil, m = inverse.pencil, V.shape[1]
        self._inverse, self._s, self._transposed = inverse, s, transposed
        self._unit = pencil.h.real or 1 / (abs(s) + 1)
        weights = pencil.taylor_weights().real
        self._weights = -(weights * self._unit ** np.arange(1, len(weights) + 1)[:, None]).T
        V, W = (W, V) if transposed else (V, W)
        partner = inverse.on_states(W, not transposed)
        self._own, self._partner_sizes = V.T.copy(), np.linalg.norm(partner, axis=1)
        self._partner = partner.T.copy()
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
        x -= np.dot(self._partner @ self._inverse.on_states(x, transposed), self._own)
        return np.concatenate([x, u[: -pencil.n]])

    def find_encounters(self, krylov: KrylovBasis, lookout: Lookout, participation: Array) -> Encounters:
        """What the Arnoldi run shows so far. `participation` has the size of each state's participation factor."""
        h, n = self._inverse.pencil.h.real, self._inverse.pencil.n
        Q, (theta, X) = krylov.Q[: krylov.steps], np.linalg.eig(krylov.H[: krylov.steps])
        t = self._unit / np.where(abs(theta) < EPS**2, EPS**2, theta)
        centres, narrowest = h + t.real, lookout.narrowest(self._s, h + t.real)
        widths = np.maximum(np.maximum(abs(t.imag), narrowest / _LEEWAY), _ROUNDED * abs(centres))
        placed = krylov.ritz_residuals(X) * abs(t) ** 2 / self._unit < _PLACED * widths
        walls = h + PACE * np.hypot(t.real, widths)
        end = max(lookout.reach * h, float(walls[~placed].min(initial=np.inf)))
        placed &= lookout.reach > 1
        (narrow,) = np.nonzero((_ZONE * widths < centres) & (centres + _ZONE * widths * placed > h))
        peaks = 1 / np.where(placed, widths, np.minimum(widths, narrowest))[narrow]
        with np.errstate(over="ignore", invalid="ignore"):  # At poles that are all but infinite.
            residues = (X * (inverted(X)[:, 0] * krylov.start_coordinates[0, 0] * t))[:, narrow]
            shifts = abs((Q @ self._pull) @ residues * t[narrow] / self._unit / (self._s or 1))
        shares, top = np.zeros(len(narrow)), list(lookout.states)
        for i, residue in enumerate(residues.T if top else ()):
            change = abs(self._inverse.on_states(residue @ Q[:, :n], self._transposed)) * self._partner_sizes
            shares[i] = (change[top] / participation[top]).max() + change.sum() / participation.sum()
        first, walls = float(walls.min()), np.where(placed, np.inf, walls)[narrow]
        heeded = np.zeros(len(narrow), bool)
        return Encounters(h, end, first, centres[narrow], widths[narrow], shifts * peaks, shares * peaks, walls, heeded)
