"""The narrow stretches of h in which another eigenvalue shoots past a mode, and shakes it.

Fixing δ at the mode leaves an eigenproblem in h. With the mode itself taken out, its eigenvalues are the poles of
the mode's eigenvalue and vectors as functions of h. A pole beside the real axis is a peak of the errors that no
sample a few percent away shows. A short Arnoldi run from the mode's own vector finds the poles that it feels, and
their residues give the peaks' heights. The steps slow down there.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from modewarp_kernels.arrays import Array, inverted, length, orthogonalised, random_vectors, real_times
from modewarp_kernels.eigen.continuation import Branch
from modewarp_kernels.parallel.journal import storable
from modewarp_kernels.pencil.factoring import Inverse, Pencil

# A resonance wider than this part of its step is seen by ordinary samples.
_NARROW = 0.25
# Steps slow down within this many widths of a resonance, to this part of the distance from its pole.
_ZONE, _PACE = 4.0, 0.6
# A look from h speaks for the steps up to this many times h.
REACH = 3.0
_ARNOLDI_STEPS = (6, 12)
# A pole is placed if its Ritz residual moves it by less than this part of its width.
_PLACED = 0.3
# A smaller Ritz value stands for a pole at infinity.
_FARTHEST = 1e-30
# A shift between these parts of |δ| from the mode serves as well as any: δ itself moves further over a look's reach.
_NEAREST, _NEAR = 1e-7, 1e-2
# The fields of `Resonances` with an entry for each pole.
_EACH = ("centres", "widths", "shifts", "shares", "walls")


@storable
@dataclass(frozen=True)
class Resonances:
    """One mode's resonances, as seen from the step `start`. They speak for the steps up to `end`.

    `shifts` and `shares` are the peaks' heights, relative to the eigenvalue and to the top shares. A pole that is
    not placed yet stands for all near it, and has to be looked at again from its `wall`, which is else inf.
    """

    start: float
    end: float
    centres: Array
    widths: Array
    shifts: Array
    shares: Array
    walls: Array
    with_shares: bool

    def only(self, chosen: Array) -> "Resonances":
        return replace(self, **{name: getattr(self, name)[chosen] for name in _EACH})

    def plus(self, other: "Resonances") -> "Resonances":
        both: dict[str, Any] = {name: np.append(getattr(self, name), getattr(other, name)) for name in _EACH}
        return replace(self, end=min(self.end, other.end), **both)

    @property
    def horizon(self) -> float:
        """The step from which they have to be looked at again."""
        return float(self.walls.min(initial=self.end))

    def furthest(self, h: float) -> float:
        """How far a step up from h may go."""
        offsets = h - self.centres
        paced = h + _PACE * np.hypot(offsets, self.widths)
        ends = np.maximum(paced, self.centres - _ZONE * self.widths)
        return float(ends[(offsets < _ZONE * self.widths) & np.isinf(self.walls)].min(initial=self.horizon))

    def finest(self, h: float) -> float:
        """The scale in h on which the resonances can bend a curve at h."""
        return float(np.hypot(h - self.centres, self.widths).min(initial=math.inf))


def resonances(
    pencil: Pencil, branches: Sequence[Branch], top: Array, matter: Callable[[Resonances], bool]
) -> Resonances:
    """The resonances ahead of a mode. `top` are the places among the pencil's states whose shares matter.

    On each side, a short look is enough if none of the poles that it has not placed can `matter`.
    """
    h = branches[0].h.real
    right, left = (np.hstack([getattr(branch.space, side) for branch in branches]) for side in ("right", "left"))
    delta = complex(np.concatenate([branch.space.values for branch in branches]).mean())
    nudge, last = 1e-4 * abs(delta) * (0.6 + 0.8j), branches[-1].shift
    # The factors of the step that led here may still be there.
    near = last is not None and right.shape[1] == 1 and _NEAREST < abs(last / delta - 1) < _NEAR
    inverse = pencil.at(h).shift_invert(last if last and near else delta + nudge, nudge)
    V, W = inverse.right(right.T).T, inverse.left(left.T).T
    V, W = V @ inverted(left.T @ inverse.on_states(V, False)), W @ inverted(right.T @ inverse.on_states(W, True))
    p = abs((left * right).sum(axis=1))

    def seen_by(side: _Side, steps: int) -> Resonances:
        with np.errstate(over="ignore", invalid="ignore"):  # In the residues of poles at infinity.
            t, error, moved, vectors = side.poles(steps)
        pole = h + t
        # A real eigenvalue passes at about 4/h² at most, and |δ| away. One that is not placed may be that narrow.
        narrowest = abs(delta) * pole.real**2 / 4
        widths = np.maximum(abs(pole.imag), 1e-2 * narrowest)
        placed = error < _PLACED * widths
        heights = 1 / np.where(placed, widths, np.minimum(widths, narrowest))
        narrow = (widths < _NARROW * pole.real) & (pole.real + _ZONE * widths * placed > h)
        share, changes = np.zeros(len(t)), side.changes(vectors[:, narrow])
        share[narrow] = [(change[top] / p[top]).max(initial=0) + change.sum() / p.sum() for change in changes]
        walls = np.where(placed, np.inf, h + _PACE * abs(t))
        end, shifts = max(REACH * h, float(walls.min(initial=np.inf))), abs(moved / delta) * heights
        return Resonances(h, end, pole.real, widths, shifts, share * heights, walls, bool(len(top))).only(narrow)

    def settled(side: _Side) -> Resonances:
        for steps in _ARNOLDI_STEPS:
            found = seen_by(side, steps)
            if not matter(found.only(np.isfinite(found.walls))):
                break
        return found

    found = settled(_Side(inverse, V, W, left, False))
    return found.plus(settled(_Side(inverse, W, V, right, True))) if len(top) else found


class _Side:
    """An Arnoldi run on `u(t) = v - B Σ tᵏ Jₖ u(t)`, as a linear problem in (u, t u, …).

    u is the mode's vector at h + t, Jₖ are the pencil's Taylor terms, and B is its inverse without the mode.
    """

    def __init__(self, inverse: Inverse, V: Array, W: Array, partner: Array, transposed: bool) -> None:
        self._inverse, self._V, self._transposed = inverse, V.T.copy(), transposed
        pencil = inverse.pencil
        self._n, self._unit = pencil.n, pencil.h.real or 1e-3
        weights = pencil.taylor_weights().real
        self._weights = -(weights * self._unit ** np.arange(1, len(weights) + 1)[:, None]).T
        self._sizes = la.norm(partner, axis=1)
        self._partner = np.zeros((len(self._V), pencil.n), complex)
        if transposed:
            self._partner[:] = pencil.E_times(partner).T
        else:
            self._partner[:, pencil.states] = partner.T
        mix = random_vectors(len(self._V), 1)[:, 0] * math.sqrt(len(self._V))
        w = np.dot(W, mix.conj())
        pulls = np.array([real_times(term, w, not transposed) for term in pencil.terms[1:]])
        self._pull = np.dot(-self._weights.T, pulls.view(float)).view(complex).ravel()
        self._Q = np.empty((_ARNOLDI_STEPS[-1] + 1, len(self._pull)), complex)
        self._H = np.zeros((_ARNOLDI_STEPS[-1] + 1, _ARNOLDI_STEPS[-1]), complex)
        self._Q[0], self._Q[0, : pencil.n] = 0, mix @ self._V
        self._length, self._steps, self._ended = length(self._Q[0]), 0, False
        self._Q[0] /= self._length

    def _extend(self) -> None:
        j, n, inverse = self._steps, self._n, self._inverse
        u, y = self._Q[j : j + 2]
        b = np.dot(self._weights, u.view(float).reshape(-1, 2 * n)).view(complex)
        x = inverse.solve(inverse.pencil.slopes_times(b, self._transposed), self._transposed)
        y[:n], y[n:] = x - np.dot(self._partner @ x, self._V), u[:-n]
        self._H[: j + 2, j] = orthogonalised(self._Q[: j + 2], y)
        self._steps, self._ended = j + 1, not abs(self._H[j + 1, j]) > 1e-13 * length(self._H[:, j])

    def poles(self, steps: int) -> tuple[Array, ...]:
        """The poles t, their errors, the residues of the eigenvalue, and those of u in the run's basis."""
        while self._steps < steps and not self._ended:
            self._extend()
        m, unit = self._steps, self._unit
        theta, X = np.linalg.eig(self._H[:m, :m])
        t = 1 / np.where(abs(theta) < _FARTHEST, _FARTHEST, theta)
        residues = X * (inverted(X)[:, 0] * self._length * t * unit)
        return (
            t * unit,
            abs(self._H[m, m - 1] * X[-1] * t**2) * unit,
            (self._Q[:m] @ self._pull) @ residues * t,
            residues,
        )

    def changes(self, residues: Array) -> Iterator[Array]:
        """The most that each of these residues of u does to the participation factors. A few at a time save memory."""
        for first in range(0, residues.shape[1], 4):
            for vector in residues[:, first : first + 4].T @ self._Q[: self._steps, : self._n]:
                yield abs(self._inverse.on_states(vector, self._transposed)) * self._sizes
