"""The steps at which a real eigenvalue of G passes z = 1 or z = -1.

Fixing z in the pencil leaves an eigenproblem in h: `(J(h) - δE) x = 0` with δ = (z - 1)/h, where J is a polynomial.
Arnoldi runs clear the real axis of h from below, up to its first eigenvalue.
"""

import math
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array, real_times
from modewarp_kernels.eigen.arnoldi import Arnoldi, Exclusion
from modewarp_kernels.eigen.iteration import find_nearest_vectors
from modewarp_kernels.parallel.journal import storable
from modewarp_kernels.parallel.ranks import Ranks
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.pencil.normalised import Normalised

from .onset import MARGIN, NEAR

# Zero modes stay at z = 1 for every h, and a scheme may keep a root at z = -1. So that the problem is regular, z is
# taken this far outside the circle: the least in the first run, and more in each next, which lessens rounding.
_BEYOND = np.geomspace(1e-6, 1e-3, 7)
# The distances, relative to h, at which the axis is cut on each side of a Ritz value. Each piece is bounded whole.
_BESIDE = np.geomspace(MARGIN / 10, 1, 60)
# Half as many as a survey takes: only an axis has to be cleared, and the vectors are several times as long.
_STEPS = 16
# A walk that needs more runs is slowed by rounding.
_MOST_RUNS = 4 * len(_BEYOND)
# The two walks go side by side while neither has come more than this many times as far as the other.
_AHEAD = 1.2


class _InStep:
    """The problem about h = σ, made linear. Its eigenvalues are 1/τ for h = σ(1 + τ).

    With `J(h) = Σ τᵏ Jₖ`, it acts on (x, τx, τ²x, …, u). For z = -1, u is x/(1 + τ) on the states; else it is empty.
    """

    def __init__(self, pencil: Pencil, z: int, step: complex, beyond: float) -> None:
        at, offset, used = pencil.at(step), z * beyond / step.real, slice(None if z < 0 else 0)
        self._inverse, self._states = at.shift_invert((z - 1) / step + offset, offset), pencil.states[used]
        self._pencil, self._slopes, self._rate = pencil, pencil.terms[1:], (z - 1) / step
        self._weights = at.taylor_weights() * step ** np.arange(1, len(pencil.terms))[:, None]
        self._powers = len(self._slopes) * pencil.n
        self.n = self._powers + len(self._states)

    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        powers, u = x[: self._powers].reshape(len(self._slopes), -1), x[self._powers :]
        if transposed:
            y = self.equations(x)
            new = -self._weights @ [real_times(slope, y, transposed=True) for slope in self._slopes]
            new[:-1] += powers[1:]
            return np.append(new, -u - self._rate * self._pencil.E_times(y, transposed=True)[: len(u)])
        b = self._pencil.slopes_times(np.dot(-self._weights.T, powers))
        if len(u):
            b -= self._pencil.E_times(self._rate * u)
        new = (self._inverse.refined if refined else self._inverse.solve)(b)
        return np.concatenate([new, *powers[:-1], new.take(self._states) - u])

    def equations(self, left: Array) -> Array:
        """A left vector on the pencil's equations."""
        b = left[: self._pencil.n].copy()
        b[self._states] += left[self._powers :]
        return self._inverse.solve(b, transposed=True)


@storable
@dataclass(frozen=True)
class _Walk:
    """No crossing of z lies below `reached`. The next run is about `step`; if that is None, one may lie there."""

    z: int
    reached: float
    step: complex | None
    runs: int = 0


def first_crossings(
    pencil: Pencil, ranks: Ranks, low: float, high: float, start: float, stalls_until: float
) -> dict[int, float]:
    """For z = ±1, the first step from `low` up that cannot be shown to be no crossing. The first runs are at `start`.

    Steps count only up to `high` and to the other's crossing; for z = 1, up to `stalls_until` times as far. Else inf.
    """
    walks = {z: _Walk(z, low, start * (1 + 0.1j)) for z in (-1, 1)}
    while True:
        least = min([high, *(walk.reached for walk in walks.values() if walk.step is None)])
        ends = {-1: least, 1: stalls_until * least}
        going = [walk for z, walk in walks.items() if walk.step is not None and walk.reached < ends[z]]
        if not going:
            return {z: walk.reached if walk.step is None else math.inf for z, walk in walks.items()}
        # One that is far ahead waits, since the other may end the search before it gets there.
        behind = min(walk.reached for walk in going)
        tasks = [(walk, low, stalls_until * high) for walk in going if walk.reached <= _AHEAD * behind]
        walks |= {walk.z: walk for walk in ranks.map(f"real {pencil.name}", lambda task: _on(pencil, *task), tasks)}


def _on(pencil: Pencil, walk: _Walk, low: float, high: float) -> _Walk:
    """The walk after one more run."""
    z, step, beyond = walk.z, complex(walk.step or 0), _BEYOND[min(walk.runs, len(_BEYOND) - 1)]
    reached, nearest = _cleared(*_run(pencil, z, step, beyond), step, walk.reached, high)
    if reached >= high:
        return _Walk(z, reached, step)
    if reached == walk.reached and abs(step - reached) < MARGIN * reached:
        return _Walk(z, reached, None)
    if abs(nearest - reached) < MARGIN / 4 * reached:
        h = float(nearest.real)
        if walk.runs:  # The eigenvalue was on the circle a little earlier.
            ritz = _run(pencil, z, h * (1 - beyond + 1j * MARGIN), _BEYOND[0])[1]
            h = float(ritz.real[(abs(ritz - h) < NEAR * h) & (abs(ritz.imag) < MARGIN * h)].min(initial=h))
        return _Walk(z, h if h > low else reached, None)
    if walk.runs + 1 == _MOST_RUNS:  # The caller goes on from here, if nothing has blown up by then.
        return _Walk(z, reached, None)
    # A crowd, or a complex eigenvalue beside the axis, is in the way. It is seen better from nearer by.
    beside = min(abs(nearest - reached), reached, abs(step - reached)) / 4
    return _Walk(z, reached, complex(reached, beside), walk.runs + 1)


def _run(pencil: Pencil, z: int, step: complex, beyond: float) -> tuple[Exclusion, Array]:
    """An Arnoldi run about this step, and its Ritz values as steps."""
    T = _InStep(pencil, z, step, beyond)
    exclusion = Arnoldi(Normalised(T, np.arange(T.n), T.n), T.n, _STEPS).run(_STEPS)
    return exclusion, step * (1 + 1 / exclusion.theta[exclusion.theta != 0])


def _cleared(exclusion: Exclusion, ritz: Array, step: complex, low: float, high: float) -> tuple[float, complex]:
    """How far up from `low` the run shows the axis to be empty, and the Ritz value nearest to there."""
    near = ritz.real[(abs(ritz.imag) < ritz.real) & (ritz.real < 2 * high)]
    points = np.append(np.outer(near, 1 + np.r_[-_BESIDE, _BESIDE]), np.geomspace(low, high, 200))
    # However small its hole, a real Ritz value ends the stretch.
    real = ritz.real[abs(ritz.imag) < _BESIDE[0] * ritz.real]
    points = np.unique(np.concatenate([points, near, [low, high]]).clip(low, high))
    failing = ~exclusion.holds_along(np.full((1, len(points)), step), points[None] - step)[0] | np.isin(
        points[1:], real
    )
    reached = float(points[failing.argmax()]) if failing.any() else high
    return reached, complex(ritz[abs(ritz - reached).argmin()]) if len(ritz) else step


def null_vectors(pencil: Pencil, step: float) -> tuple[Array, Array]:
    """The right and the left vector, on the states, of the eigenvalue that passes z = 1 at this step."""
    T = _InStep(pencil, 1, step * (1 + MARGIN * 1j), _BEYOND[0])
    right, left = find_nearest_vectors(T, T.n)
    return right[pencil.states], pencil.E_times(T.equations(left), transposed=True)
