"""The *encounters* to come: narrow stretches of h in which another eigenvalue shoots past the one that is followed.

Let s move along its tangent, `s + s't` at h + t. Then `(J(h + t) - (s + s't)E) u = 0` is a polynomial eigenproblem in
t. With s itself deflated, its eigenvalues are the poles of s and of its vectors as functions of t. A pole close to the
real axis is a peak, as wide as that distance, which no sample a little further away shows. A short Arnoldi run on
the companion form, from s's own vector, finds the poles that s feels. Their residues give the peaks' heights.

A state's *share* is |pₖ| / Σ|p|, for the participation factors p.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array, inverted, random_vectors, real_times
from ..eigen.krylov import KrylovBasis
from ..parallel.journal import storable
from ..pencil.factoring import Inverse, Pencil
from .step import ASIDE, Branch

# A step goes a fraction of the way to a pole that lies ahead. The higher the threat, the nearer to the first of these.
_PACES = 0.2, 0.6
# An encounter reaches this many of its widths to each side. If that is as far as h = 0, ordinary steps see it.
_ZONE = 4.0
# A pole has converged if its Ritz residual moves it by less than this fraction of its width.
_PLACED = 0.3
# The longer run is made only if a pole that matters has not converged in the shorter.
_ARNOLDI_STEPS = (6, 12)
# No encounter is taken to be narrower than this fraction of its h, where rounding would leave no step to take.
_ROUNDED = 1e-10
# No width is taken to be below the lookout's `narrowest`, divided by this.
_NARROWER = 100
# A step's factors serve for the look too if their shift is within this many of the lookout's offsets.
_REUSE_WITHIN = 100


@storable
@dataclass(frozen=True)
class Encounter:
    """A peak at h = `centre`. Its heights are relative to |s|, and to the states' shares.

    If its pole has not converged, it needs a new look at h = `recheck_at`, which is else inf.
    """

    centre: float
    width: float
    value_peak: float
    share_peak: float
    recheck_at: float

    def find_furthest_h(self, h: float, threat: float) -> float:
        """The highest h that a step from h may reach: the encounter's edge, and inside it a pace.

        The `threat` is the peak's height over the height that would matter. A straight line over the step Δ, at the
        distance d, misses the curve by about peak·width·Δ²/d³.
        """
        if not threat > 1:
            return math.inf
        if self.recheck_at < math.inf or h >= self.centre + _ZONE * self.width:
            return self.recheck_at
        distance = math.hypot(h - self.centre, self.width)
        pace = min(max(_PACES[0], (distance / self.width / threat) ** 0.5), _PACES[1])
        return max(h + pace * distance, self.centre - _ZONE * self.width)


@storable
@dataclass(frozen=True)
class Look:
    """The encounters that are seen from h = `start`. There is no other up to `end`, and no pole at all up to `free`."""

    start: float
    end: float
    free: float
    encounters: tuple[Encounter, ...]


@dataclass(frozen=True)
class Lookout:
    """How to look ahead. `rate_threat(encounter, samples)` goes by the nearest samples. Above 1, it matters.

    Poles that have converged at h are trusted up to `reach`·h, and with a reach of 1 each step needs a new look.
    Eigenvalues within `offset`·|s| of s are not seen. A pole that has not converged may be as narrow as
    `narrowest(s, h)`. `states` are those whose shares are of interest.
    """

    rate_threat: Callable[..., float]
    reach: float
    offset: float
    narrowest: Callable[[complex, float], float]
    states: Sequence[int] = ()

    def look(self, pencil: Pencil, branches: Sequence[Branch], samples: object) -> Look:
        """The encounters of all branches."""
        participation, looks = abs(np.sum([branch.space.projector_diagonal for branch in branches], axis=0)), []
        for problem in (p for branch in reversed(branches) for p in self._pose_problems(pencil.at(branch.h), branch)):
            krylov = KrylovBasis(problem.apply, problem.start, _ARNOLDI_STEPS[-1])
            for steps in _ARNOLDI_STEPS:
                krylov.extend(steps)
                look = problem.find_encounters(krylov, self, participation)
                if not any(e.recheck_at < math.inf and self.rate_threat(e, samples) > 1 for e in look.encounters):
                    break
            looks.append(look)
        encounters = tuple(encounter for own in looks for encounter in own.encounters)
        return Look(look.start, min(own.end for own in looks), min(own.free for own in looks), encounters)

    def _pose_problems(self, pencil: Pencil, branch: Branch) -> Iterator["_PoleProblem"]:
        """The poles are the same on both sides, but the left vectors can give the shares peaks of their own."""
        space, s = branch.space, branch.space.value
        nudge = self.offset * (abs(s) + self.offset) * ASIDE
        near = space.multiplicity == 1 and abs(branch.shift - s) < _REUSE_WITHIN * abs(nudge)
        inverse = pencil.shift_invert(branch.shift if near else s + nudge, nudge)
        V, W = inverse.right(space.right.T).T, inverse.left(space.left.T).T
        V = V @ inverted(space.left.T @ inverse.on_states(V, False))
        W = W @ inverted(space.right.T @ inverse.on_states(W, True))
        yield _PoleProblem(inverse, s, V, W, transposed=False)
        if self.states:
            yield _PoleProblem(inverse, s, W, V, transposed=True)


class _PoleProblem:
    """The equation `u = v - B Σ tᵏ Jₖ u`, as a linear problem in (u, t u, t² u, …) with eigenvalues 1/t.

    u is the eigenvector at h + t, and v that at h. Jₖ are the Taylor terms of J(h + t) - s'tE, and B is the inverse
    without s's own part. V and W are s's vectors of this side and of the other, with WᵀEV = I. t is in units of h.
    The eigenvalue moves by `Δs = wᵀ(J(h + t) - J(h)) u`, for its left vector w. That is t `_pull` · (u, t u, …).
    """

    def __init__(self, inverse: Inverse, s: complex, V: Array, W: Array, transposed: bool) -> None:
        pencil, m = inverse.pencil, V.shape[1]
        self._inverse, self._s, self._transposed = inverse, s, transposed
        self._unit = pencil.h.real or 1 / (abs(s) + 1)  # At h = 0, s's own time scale stands in for h.
        weights = pencil.taylor_weights().real
        self._weights = -(weights * self._unit ** np.arange(1, len(weights) + 1)[:, None]).T
        self._own, self._dual = V.T.copy(), inverse.on_states(W, not transposed).T.copy()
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

    @cached_property
    def _dual_sizes(self) -> Array:
        sizes: Array = np.linalg.norm(self._dual, axis=0)
        return sizes

    def _find_share_peak(self, peak: Array, participation: Array, states: list[int]) -> float:
        """The most by which this change of the vector changes a share of these states, relative to that share."""
        change = abs(self._inverse.on_states(peak, self._transposed)) * self._dual_sizes
        return float((change[states] / participation[states]).max() + change.sum() / participation.sum())

    def find_encounters(self, krylov: KrylovBasis, lookout: Lookout, participation: Array) -> Look:
        """What the Arnoldi run shows so far. `participation` has the size of each state's participation factor."""
        h, n, top = self._inverse.pencil.h.real, self._inverse.pencil.n, list(lookout.states)
        Q, (theta, X) = krylov.Q[: krylov.steps], np.linalg.eig(krylov.H[: krylov.steps])
        poles = self._unit / np.where(abs(theta) < EPS**2, EPS**2, theta)
        # Each pole's part of the start vector. The vectors of infinite poles are parallel.
        parts = X * np.linalg.pinv(X, EPS)[:, 0] * krylov.start_coordinates[0, 0]
        encounters, free, unsure = [], math.inf, math.inf
        for t, part, residual in zip(poles.tolist(), parts.T, krylov.ritz_residuals(X), strict=True):
            centre, narrowest = h + t.real, lookout.narrowest(self._s, h + t.real)
            width = max(abs(t.imag), narrowest / _NARROWER, _ROUNDED * abs(centre))
            converged = residual * abs(t) ** 2 / self._unit < _PLACED * width
            short_of, trusted = h + _PACES[1] * math.hypot(t.real, width), converged and lookout.reach > 1
            free, unsure = min(free, short_of), unsure if converged else min(unsure, short_of)
            # An encounter is a pole too narrow for ordinary steps to see, and not yet left behind.
            if _ZONE * width < centre and centre + _ZONE * width * trusted > h:
                u = part @ Q * t / (width if trusted else min(width, narrowest))  # Its residue, over its width.
                shares = self._find_share_peak(u[:n], participation, top) if top else 0.0
                value = abs(u @ self._pull * t / self._unit / (self._s or 1))
                encounters.append(Encounter(centre, width, value, shares, math.inf if trusted else short_of))
        # Inside an encounter the tangent is steep. Once it has led far from s, it says nothing about the poles there.
        astray = h + self._unit * (abs(self._s) + 1) / (abs(self._drift) + EPS)
        return Look(h, min(max(lookout.reach * h, unsure), astray), free, tuple(encounters))
