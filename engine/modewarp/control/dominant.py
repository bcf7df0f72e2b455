"""The dominant poles of a response: those with the largest `‖R‖/|Re s|`, for the residue matrix R.

The band's least damped poles are all ranked. The others that matter are estimated from the response's samples, by
Loewner's interpolation as in Mayo and Antoulas (2007), and the search computes the eigenvalue nearest to each estimate.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from modewarp_kernels.arrays import Array
from modewarp_kernels.lu.kernel import LANES
from modewarp_kernels.search.cover import touches
from modewarp_kernels.search.locating import Search

from ..modal.critical import Mode, modes_of
from ..modal.selection import Selection
from .sweep import WEDGE, Samples, Sweep, is_undamped

# The interpolant leaves out what is below this fraction of the response. It is made of at most so many samples.
_NEGLIGIBLE, _MOST_SAMPLES = 1e-10, 600
# A pole with more damping makes no peak, and its residue mostly cancels with those of its neighbours.
_MOST_DAMPING = 0.5
# At least this many of the least damped poles are ranked, which on a small grid is all.
_RANKED = 30
# A pole does not show if its own peak is under this fraction of the median gain.
_FAINT = 1e-6
# Nor if its term is under that gain at this fraction of |s| from it: rounding leaves such a residue of none.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Pole:
    """A mode, and the norm of its `residue` matrix between the inputs and the outputs."""

    mode: Mode
    residue: float

    @property
    def dominance(self) -> float:
        """The gain of this pole alone at its own frequency."""
        return math.inf if is_undamped(self.mode.space) else self.residue / abs(self.mode.eigenvalue.real)


def find_dominant_poles(sweep: Sweep, count: int, top: int) -> tuple[list[Pole], float]:
    """The band's poles that show in the response, most dominant first, and the damping under which none is missing.

    A defective pole has a residue of NaN.
    """
    work, search, omegas = sweep.work, sweep.search, sweep.samples.omegas
    level = _locate_least_damped(search, Selection(band=(omegas[0] / (2 * math.pi), omegas[-1] / (2 * math.pi))))

    def eligible(s: Array) -> Array:
        inside: Array = (omegas[0] <= s.imag) & (s.imag <= omegas[-1]) & (abs(s.real) < _MOST_DAMPING * abs(s))
        return inside

    (estimates, dominance), *_ = work.ranks.map(f"Loewner {sweep.name}", lambda _: estimate_poles(sweep.samples), [0])
    order = np.argsort(-dominance)
    estimates = estimates[order][eligible(estimates[order])][: count + count // 2]
    while len(unseen := estimates[~search.findings.cover.covers(estimates)]):
        # A little to the side, since a shift that lies on an eigenvalue sees no other.
        search.survey([complex(unseen[0] + 0.1 * unseen[0].real * (1j - 1))])
        estimates = estimates[(estimates != unseen[0]) | search.findings.cover.covers(estimates)]
    found = search.findings
    if len(known := found.located()[0]):
        nearest = abs(estimates[:, None] - known).argmin(axis=1) - len(found.spaces)
        search.resolve(np.isin(np.arange(len(found.holes)), nearest))
    modes = modes_of(work, [space for space in search.findings.spaces if eligible(np.array(space.value))], top)
    regular = [place for place, mode in enumerate(modes) if not mode.space.defective]
    stage = f"residue norms {sweep.name} {[mode.eigenvalue for mode in modes]}"
    residues = np.full(len(modes), math.nan)
    residues[regular] = work.ranks.map_batches(
        stage, lambda batch: sweep.transfer.residue_norms([modes[k].space for k in batch]), regular, LANES
    )
    usual = float(np.median(sweep.samples.gains))

    def shows(pole: Pole) -> bool:
        s = pole.mode.eigenvalue
        return not pole.residue < usual * (_FAINT * abs(s.real) + _ROUNDING * abs(s))

    return sorted(filter(shows, map(Pole, modes, residues.tolist())), key=_rank), 100 * max(level, WEDGE)


def _locate_least_damped(search: Search, band: Selection) -> float:
    """Computes the band's `_RANKED` least damped poles, and returns the last one's damping ratio."""
    bound = search.findings.bound
    while True:
        level = search.least(
            band.score, _RANKED, lambda x: band.region(x, bound), (band.scale(bound)[0], _MOST_DAMPING)
        )
        if not search.resolve(touches(band.region(level, bound), search.findings.holes, search.findings.hole_radii)):
            return level


def _rank(pole: Pole) -> tuple[float, float]:
    return (0.0, 0.0) if math.isnan(pole.residue) else (-pole.dominance, -pole.residue)


def estimate_poles(samples: Samples) -> tuple[Array, Array]:
    """The poles of a rational function through the samples, and the dominance of each.

    Every other sample gives the data `G(λ) v = σ u` on the right, and the rest `uᴴ G(μ) = σ vᴴ` on the left.
    """
    stride = 2 * math.ceil(len(samples.omegas) / _MOST_SAMPLES)
    right, left = slice(0, None, stride), slice(1, None, stride)
    scale = samples.gains.max() or 1.0
    s, gains, u, v = 1j * samples.omegas, samples.gains[:, None] / scale, samples.u, samples.v
    W, V = (gains * u)[right].T, (gains * v.conj())[left]
    mu, lam = s[left, None], s[right]
    VR, LW = V @ v[right].T, u[left].conj() @ W
    loewner, shifted = (VR - LW) / (mu - lam), (mu * VR - lam * LW) / (mu - lam)
    Y, sizes, Xh = la.svd(loewner, full_matrices=False, lapack_driver="gesvd")
    kept = sizes > _NEGLIGIBLE * sizes[0]
    if not kept.any():
        return np.zeros(0, complex), np.zeros(0)
    Yh, X = Y[:, kept].conj().T / sizes[kept, None], Xh[kept].conj().T
    poles, vectors = la.eig(Yh @ shifted @ X)
    seen, excited = W @ X @ vectors, np.linalg.solve(vectors, Yh @ V)
    with np.errstate(divide="ignore"):
        return poles, scale * np.linalg.norm(seen, axis=0) * np.linalg.norm(excited, axis=1) / abs(poles.real)
