"""The cheapest surveys that clear a region of one pencil, as a route for many similar pencils to follow.

A search places its shifts blindly, runs each for the same number of steps and describes each result by a few discs of
its own choice. With hindsight, half as many runs of the right lengths do, if their discs are cut to fit. A route is
only a suggestion: each pencil that follows it checks each disc by its own run, and the search closes any gap.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..pencil.factoring import Pencil
from .cover import Cover, Region, contains
from .survey import STEPS, Survey, Surveyor

# The lengths of a run that a route chooses from, and the changes of a chosen length that it then tries.
_LENGTHS, _CHANGES = (12, 22, 34, 48), (-9, -6, -3, 0, 3, 7)
# A run whose discs do not hold is read again after so many further steps.
_FURTHER = 6, 18
# A disc is offered with its centre at each of these fractions of the way to the rim, along each of these rays.
_FRACTIONS = np.array([0.01, 0.03, 0.08, 0.15, 0.3, 0.45, 0.6, 0.75, 0.88])
_RAYS = np.exp(2j * np.pi * np.arange(48) / 48)
# The discs are chosen to cover the points at these fractions of the way.
_MARKS = np.array([0.02, 0.1, 0.3, 0.6, 0.8, 0.9, 0.95])
# The check leaves this fraction of a disc, or less. An offer keeps so many discs.
_CLEARANCE, _MOST_DISCS = 0.99, 16
# A shift lies beside the imaginary axis, or left of it, while its real part is below this fraction of its size.
_BESIDE = 0.05
# A similar pencil's eigenvalues are taken to lie within this many times the bound.
_BEYOND_BOUND = 1.1
_WIDER = 1.001
# Each round adds the gaps that the last has left to the points that must be covered.
_MOST_ROUNDS = 30

# A shift, and the lengths at which its run is read.
Run = tuple[complex, Sequence[int]]


@dataclass(frozen=True)
class Stop:
    """A shift, the length of its run, and the discs to confirm there. With none, the run chooses its own."""

    shift: complex
    steps: int = STEPS
    centres: Array = field(default_factory=lambda: np.zeros(0, complex))
    radii: Array = field(default_factory=lambda: np.zeros(0))
    units: Array = field(default_factory=lambda: np.zeros(0))
    """Of the states, as the run on the first pencil has found them."""


def survey_stop(pencil: Pencil, stop: Stop, floor: float) -> Survey:
    """Where the discs do not hold, the run goes on, which costs less than another shift."""
    if not len(stop.radii):
        return Surveyor(pencil, stop.shift, floor, stop.steps).survey(stop.steps)
    lengths = [stop.steps + more for more in (0, *_FURTHER)]
    surveyor = Surveyor(pencil, stop.shift, floor, lengths[-1], stop.units)
    for steps in lengths[:-1]:
        if survey := surveyor.confirm(steps, stop.centres, stop.radii):
            return survey
    return surveyor.survey(lengths[-1], stop.centres, stop.radii)


def prune_route(surveys: Sequence[Survey], region: Region) -> list[Stop]:
    """A route at no cost: the shifts of a search, without those whose part of the region the others cover too."""
    if not surveys or not region:
        return []
    points = np.append(_on_edges(surveys, region), _inside(surveys, region))
    covered = np.array([Cover(own.centres, own.radii).covers(points) for own in surveys])
    kept = np.ones(len(surveys), bool)
    for k in np.argsort([own.radii.max(initial=0) / abs(own.shift) for own in surveys]):
        if np.isfinite(surveys[k].shift):
            kept[k] = (covered[kept][:, covered[k]].sum(axis=0) == 1).any()
    return [Stop(own.shift) for own, needed in zip(surveys, kept, strict=True) if needed]


def plan_route(
    pencil: Pencil,
    surveys: Sequence[Survey],
    region: Region,
    gather_offers: Callable[[Sequence[Run]], Iterable[Sequence[Stop]]],
    refine: bool = False,
) -> list[Stop]:
    """The cheapest route over the region, from the `surveys` of a search that has cleared it, with infinity's first.

    Each shift is run again and read at a few lengths, and the cheapest of these offers are chosen. To `refine`
    that, the chosen shifts are read at lengths nearby, and the choice is made once more. `gather_offers` calls
    `make_offers` for each run, in order, on whatever workers there are.
    """
    outside, finite = surveys[0], [survey for survey in surveys[1:] if len(survey.radii)]
    # Each pencil chooses its own discs around infinity, so only the bound on its spectrum is counted on.
    known = Cover().plus(outside.centres[outside.radii < 0][:1], _BEYOND_BOUND * outside.radii[outside.radii < 0][:1])
    inside = _inside(finite, region)

    def choose(runs: Sequence[Run], earlier: Sequence[Stop]) -> list[Stop]:
        offers = [offer for own in gather_offers(runs) for offer in own]
        return _cover_cheaply(pencil, [*earlier, *offers], region, known, inside)

    stops = choose([(shift, _LENGTHS) for shift in _list_candidates(finite, region)], [])
    if refine:
        stops = choose([(stop.shift, [stop.steps + change for change in _CHANGES]) for stop in stops], stops)
    return [Stop(outside.shift), *stops]


def _cover_cheaply(pencil: Pencil, offers: Sequence[Stop], region: Region, known: Cover, inside: Array) -> list[Stop]:
    """A weighted set cover of points that stand for the region. What the chosen discs leave open adds more points."""
    if not offers:
        return []
    costs = np.array([_estimate_cost(pencil, offer.steps) for offer in offers])

    def tabulate(points: Array) -> Array:
        return np.array([Cover(offer.centres, offer.radii).covers(points) for offer in offers])

    points = np.append(_on_edges(offers, region), inside)
    points = points[~known.covers(points)]
    table, chosen = tabulate(points), np.zeros(0, int)
    for _ in range(_MOST_ROUNDS):
        if (table.any(axis=0) & ~table[chosen].any(axis=0)).any():
            chosen = _choose_offers(table, costs)
        stops, cover = _keep_needed_discs([offers[i] for i in chosen], points), known
        for stop in stops:
            cover = cover.plus(stop.centres, stop.radii)
        left = np.concatenate([np.zeros(0, complex), *map(_along, cover.gaps(region))])
        if not (more := tabulate(left)).any():
            break
        points, table = np.append(points, left), np.hstack([table, more])
    return stops


def _list_candidates(surveys: Sequence[Survey], region: Region) -> list[complex]:
    """The shifts that the search needed. A grid's eigenvalues lie to the left, so each is also tried further right."""
    beside = (own for own in surveys if own.shift.real < _BESIDE * abs(own.shift) and own.radii[0] < abs(own.shift))
    return [*(stop.shift for stop in prune_route(surveys, region)), *(own.shift + own.radii[0] for own in beside)]


def make_offers(pencil: Pencil, floor: float, region: Region, run: Run) -> list[Stop]:
    """A stop for each of the run's lengths."""
    shift, lengths = run
    surveyor = Surveyor(pencil, shift, floor, lengths[-1])
    return [_make_offer(surveyor, steps, region) for steps in lengths]


def _make_offer(surveyor: Surveyor, steps: int, region: Region) -> Stop:
    """The discs that reach furthest into the region and along its edges after so many steps, checked."""
    proof, shift = surveyor.prove(steps), surveyor.shift
    surveyor.locate(proof)
    rim = proof.find_rim(_RAYS)
    centres = np.append(0, np.outer(_FRACTIONS, rim[: len(_RAYS)]))
    radii = abs(centres[:, None] - np.append(rim, proof.unresolved)).min(axis=1)
    marks = shift + np.outer(_MARKS, rim[: len(_RAYS)]).ravel()
    points = np.append(_within(region, marks), _on_edges([Stop(shift, steps, shift + centres, 0.97 * radii)], region))
    chosen = _cover_greedily(abs(shift + centres[:, None] - points) < _CLEARANCE * radii[:, None])[:_MOST_DISCS]
    centres, radii = centres[chosen], proof.check_discs(centres[chosen], radii[chosen])
    return Stop(surveyor.shift, steps, surveyor.shift + centres[radii > 0], radii[radii > 0], surveyor.units)


def _estimate_cost(pencil: Pencil, steps: int) -> float:
    """In microseconds, roughly. A clock would make the route, and so the last digits, differ from run to run."""
    solve = 20 + 0.0025 * pencil.terms[0].nnz
    gram_schmidt = 10 + 0.0005 * len(pencil.core) * steps
    return 17 * solve + steps * (solve + gram_schmidt) + 1000 + steps**2


def _widen(discs: Sequence[Survey | Stop]) -> tuple[Array, Array]:
    """All their circles, a little wider: a gap would begin just outside one."""
    centres, radii = (np.concatenate([getattr(own, part) for own in discs]) for part in ("centres", "radii"))
    return centres, abs(radii) * _WIDER ** np.sign(radii)


def _inside(discs: Sequence[Survey | Stop], region: Region) -> Array:
    """Points inside the region, as dense everywhere as the discs."""
    centres, radii = _widen(discs)
    return _within(region, (centres[:, None] + radii[:, None] * _RAYS[::6]).ravel())


def _within(region: Region, points: Array) -> Array:
    inside: Array = points[np.any([contains(polygon, points) for polygon in region], axis=0)]
    return inside


def _on_edges(discs: Sequence[Survey | Stop], region: Region) -> Array:
    """The region's corners, and the points at which its edges leave the discs."""
    edges = [(a, b) for polygon in region for a, b in pairwise([*polygon, polygon[0]]) if a != b]
    centres, radii = _widen(discs)
    return np.concatenate([*region, *(_crossings(a, b, centres, radii) for a, b in edges)])


def _crossings(a: complex, b: complex, centres: Array, radii: Array) -> Array:
    """Where the circles cross the edge from a to b."""
    local = (centres - a) / (b - a)
    squares = (radii / abs(b - a)) ** 2 - local.imag**2
    parts = (local.real[squares > 0] + np.outer([-1, 1], np.sqrt(squares[squares > 0]))).ravel()
    points: Array = a + (b - a) * parts[(parts > 0) & (parts < 1)]
    return points


def _along(gap: Array) -> Array:
    return np.linspace(gap[:-1], gap[1:], 5).ravel() if len(gap) > 1 else gap


def _choose_offers(table: Array, costs: Array) -> Array:
    """The cheapest rows of [offer, point] that cover each point that any covers: a weighted set cover."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # Only a plan needs it, and it is slow to load.

    needs = np.array(list({column.tobytes(): column for column in table.T[table.any(axis=0)]}.values()))
    covering = LinearConstraint(needs.astype(float), 1)
    result = milp(costs, constraints=covering, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0.02})
    return np.flatnonzero(result.x > 0.5)


def _keep_needed_discs(offers: Sequence[Stop], points: Array) -> list[Stop]:
    """Each disc that is left out is one less that can fail."""
    if not offers:
        return []
    table = np.vstack([abs(own.centres[:, None] - points) < own.radii[:, None] for own in offers])
    needed = np.isin(np.arange(len(table)), _cover_greedily(table))
    parts = np.split(needed, np.cumsum([len(own.radii) for own in offers])[:-1])
    pairs = zip(offers, parts, strict=True)
    return [replace(own, centres=own.centres[kept], radii=own.radii[kept]) for own, kept in pairs if kept.any()]


def _cover_greedily(table: Array) -> list[int]:
    """Rows of [disc, point], each the one that covers most of the points that are left."""
    chosen, counts = [], np.count_nonzero(table, axis=1)
    left = np.ones(table.shape[1], bool)
    while counts.any():
        chosen.append(int(counts.argmax()))
        counts -= np.count_nonzero(table[:, left & table[chosen[-1]]], axis=1)
        left &= ~table[chosen[-1]]
    return chosen
