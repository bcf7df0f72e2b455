"""G(jω) over a band, at points that are placed by the poles.

G can change quickly only near a pole. So the search first clears a wedge along the imaginary axis, which shows how far
each jω is from the nearest pole, and no step is longer than half of that distance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import CAUTION, Eigenspace
from modewarp_kernels.lu.kernel import LANES
from modewarp_kernels.search.cover import touches
from modewarp_kernels.search.locating import Findings, Search

from ..modal.critical import Modes
from ..modal.damping.signals import Signals, feedthrough
from ..modal.selection import Selection
from ..modal.transfer import Transfer, TransferAt
from ..model.workspace import Workspace, progress

# Every pole with less than this damping ratio is located.
WEDGE = 0.03
_STEP = 0.5
# Points come no nearer than this fraction of its frequency to a pole on the axis itself.
_NEAREST = 1e-5
# No pole announces a notch. So a step is halved, at most so often, while log G changes by more than this.
_MOST_HALVINGS, _MOST_CHANGE = 8, 0.6


@dataclass(frozen=True, eq=False)
class Samples:
    """At each of the rising `omegas`, `G v = gain·u` for the largest singular value. Vectors are rows."""

    omegas: Array
    gains: Array
    u: Array
    v: Array

    @property
    def values(self) -> Array:
        """G itself, for one input and one output."""
        values: Array = self.gains * self.u[:, 0] * self.v[:, 0].conj()
        return values

    def merged(self, other: "Samples") -> "Samples":
        omegas, places = np.unique(np.append(self.omegas, other.omegas), return_index=True)
        pairs = (self.gains, other.gains), (self.u, other.u), (self.v, other.v)
        return Samples(omegas, *(np.concatenate(pair)[places] for pair in pairs))


class Sweep:
    """The response from `inputs` to `outputs` between `low` and `high` rad/s, with steps of at most `widest`·ω."""

    def __init__(
        self, work: Workspace, modes: Modes, inputs: Signals, outputs: Signals, band: tuple[float, float], widest: float
    ) -> None:
        D = feedthrough(modes.model, inputs, outputs)
        self.work, self.transfer = work, Transfer(work, inputs.matrix, outputs.matrix, D)
        self.name = f"{inputs!r} {outputs!r} {D.data.tolist()}"
        self.search = modes.resumed_search(work)
        _locate_light_poles(self.search, *band)
        self.samples = self.sample(_place_points(self.search.findings, *band, widest))
        for _ in range(_MOST_HALVINGS if self.transfer.shape == (1, 1) else 0):
            omegas, values = self.samples.omegas, self.samples.values
            with np.errstate(all="ignore"):
                rough = abs(np.log(values[1:] / values[:-1])) > _MOST_CHANGE
            rough &= np.diff(omegas) > _NEAREST * omegas[1:]
            if not rough.any():
                break
            self.add((omegas[1:] + omegas[:-1])[rough] / 2)

    def sample(self, omegas: Sequence[float] | Array) -> Samples:
        def task(batch: list[float]) -> list[tuple[float, Array, Array]]:
            return self.transfer.evaluate(TransferAt.largest_singular, [1j * omega for omega in batch])

        progress.info("the response at %d frequencies", len(omegas))
        found = self.work.ranks.map_batches(f"response {self.name}", task, list(map(float, omegas)), LANES)
        return Samples(np.array(omegas, float), *map(np.array, zip(*found, strict=True)))

    def add(self, omegas: Sequence[float] | Array) -> None:
        if len(omegas):
            self.samples = self.samples.merged(self.sample(omegas))

    def add_maxima(self, what: str, measure: Callable[[TransferAt], float], places: Sequence[int] | Array) -> None:
        """Adds the point at which `measure` is largest between the neighbours of each of these samples."""
        omegas = self.samples.omegas

        def task(ends: tuple[float, float]) -> float:
            def lack(fraction: float) -> float:
                return -self.transfer.evaluate(measure, [1j * (ends[0] + fraction * (ends[1] - ends[0]))])[0]

            best = minimize_scalar(lack, bounds=(0, 1), method="bounded", options={"xatol": 1e-6}).x
            return float(ends[0] + best * (ends[1] - ends[0]))

        brackets = [(float(omegas[max(k - 1, 0)]), float(omegas[min(k + 1, len(omegas) - 1)])) for k in places]
        self.add(self.work.ranks.map(f"maxima {what} {self.name}", task, brackets))


def local_maxima(values: Array) -> Array:
    """Whether each is larger than the one before it, and no smaller than the next."""
    padded = np.r_[-np.inf, values, -np.inf]
    maxima: Array = (values > padded[:-2]) & (values >= padded[2:])
    return maxima


def is_undamped(space: Eigenspace) -> bool:
    """Whether rounding could account for all of the real part."""
    return abs(space.value.real) <= max(CAUTION * space.error, 1e-13 * abs(space.value))


def _locate_light_poles(search: Search, low: float, high: float) -> None:
    """Clears the wedge a little beyond the band, and computes the poles in it."""
    wider = low * (1 - 2 * WEDGE) / (2 * math.pi), high * (1 + 2 * WEDGE) / (2 * math.pi)
    region = Selection(band=wider).region(WEDGE, search.findings.bound)
    search.clear(lambda: region)
    while search.resolve(touches(region, search.findings.holes, search.findings.hole_radii)):
        search.clear(lambda: region)


def _place_points(findings: Findings, low: float, high: float, widest: float) -> list[float]:
    """An unknown pole lies outside the wedge, outside the discs that the search has cleared, and within its bound."""
    poles, cover = findings.located()[0], findings.cover
    undamped = np.array([is_undamped(space) for space in findings.spaces] + [False] * len(findings.holes), bool)
    poles = np.where(undamped, poles * (1 + _NEAREST * 1j), poles)
    points = [low]
    while (omega := points[-1]) < high:
        cleared = (cover.radii - np.sign(cover.radii) * abs(1j * omega - cover.centres)).max(initial=WEDGE * omega)
        distance = abs(1j * omega - poles).min(initial=max(cleared, omega - findings.bound))
        points.append(min(omega + min(_STEP * distance, widest * omega), high))
    return points
