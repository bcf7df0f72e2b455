"""The dominant poles of a response: those with the largest `‖R‖/|Re s|`, for the residue matrix R.

The search locates the band's least damped poles, and those around the places where Loewner's interpolation of the
samples (Mayo and Antoulas, 2007) expects others. One value of G beside each shows which are worth computing.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from modewarp_kernels.arrays import Array, random_vectors
from modewarp_kernels.lu.kernel import LANES

from ..modal.critical import Mode, modes_of
from ..modal.selection import Selection
from .sweep import WEDGE, Samples, Sweep, is_undamped

# The interpolant leaves out what is below this fraction of the response. It is made of at most so many samples.
_NEGLIGIBLE, _MOST_SAMPLES = 1e-10, 600
# A pole with more damping makes no peak, and its residue mostly cancels with those of its neighbours.
_MOST_DAMPING = 0.5
# At least this many of the least damped poles are ranked, which on a small grid is all.
_RANKED = 100
# A pole is judged from this many times its uncertainty away, along at most so many directions.
_BESIDE, _PROBES = 10, 6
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
    spare = count + count // 2 + 2  # The estimates' order is not quite the true one.
    band, bound = Selection(band=(omegas[0] / (2 * math.pi), omegas[-1] / (2 * math.pi))), search.findings.bound
    level = search.least(band.score, _RANKED, lambda x: band.region(x, bound), (band.scale(bound)[0], _MOST_DAMPING))

    def eligible(s: Array) -> Array:
        inside: Array = (omegas[0] <= s.imag) & (s.imag <= omegas[-1]) & (abs(s.real) < _MOST_DAMPING * abs(s))
        return inside

    (estimates, dominance), *_ = work.ranks.map(f"Loewner {sweep.name}", lambda _: estimate_poles(sweep.samples), [0])
    order = np.argsort(-dominance)
    estimates = estimates[order][eligible(estimates[order])][:spare]
    while len(unseen := estimates[~search.findings.cover.covers(estimates)]):
        # A little to the side, since a shift that lies on an eigenvalue sees no other.
        search.survey([complex(unseen[0] + 0.1 * unseen[0].real * (1j - 1))])
        estimates = estimates[(estimates != unseen[0]) | search.findings.cover.covers(estimates)]
    found = search.findings
    holes = np.flatnonzero(eligible(found.holes))
    promise = _estimate_dominance(sweep, found.holes[holes], found.hole_radii[holes])
    search.resolve(np.isin(np.arange(len(found.holes)), holes[np.argsort(-promise, kind="stable")[:spare]]))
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


def _estimate_dominance(sweep: Sweep, poles: Array, radii: Array) -> Array:
    """For poles that are known to within these radii. Just beside one, G is its residue over the distance."""
    outputs, inputs = sweep.transfer.shape
    columns = min(outputs, inputs)
    probes = np.eye(columns) if columns <= _PROBES else random_vectors(columns, _PROBES)

    def task(batch: list[complex]) -> list[float]:
        return sweep.transfer.evaluate(lambda G: float(np.linalg.norm(G.times(probes, outputs < inputs))), batch)

    distances = _BESIDE * np.maximum(radii, 1e-9 * abs(poles))
    gains = sweep.work.ranks.map_batches(f"beside {sweep.name}", task, (poles + distances).tolist(), LANES)
    estimates: Array = np.array(gains) * distances / np.maximum(abs(poles.real), radii)
    return estimates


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
