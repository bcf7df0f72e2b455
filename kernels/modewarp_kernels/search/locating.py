"""Finds every eigenvalue of a real pencil in a region of the upper half-plane, and shows that there is no other.

One algorithm serves every backend: survey shifts in rounds, each placed where the region is still uncovered.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..eigen.dense import DenseBlocks
from ..eigen.eigenspace import merged, sparse_eigenspaces
from ..eigen.invariant import CAUTION, SAME, Eigenspace
from ..errors import KernelError
from ..parallel.ranks import Ranks
from ..pencil.factoring import Pencil
from .cover import Cover, Region, enclosing
from .placement import next_shifts
from .survey import HOLE, Survey, survey_shift

log = logging.getLogger("modewarp.progress")

# Where only its place matters, a cluster, as of many identical filters, is represented by this many members.
MOST_COPIES = 16
# Each round at least halves some gap, so a search that needs more rounds for one region is stuck.
_MOST_ROUNDS = 150
# Gaps shorter than this, relative to |s|, are below what double precision can resolve.
_SHORTEST_REACH = 1e-11
# Blurred eigenvalues this near the origin are taken for a defective zero.
_MOST_BLUR = 1e-3
# After this many shifts that have cleared nothing at all, rounding errors have won.
_MOST_BARREN = 30
# An eigenvalue is computed with all others within this part of its size, so that none that is the same is missed.
_NEIGHBOURHOOD = 5 * SAME
# The first level stays this part below the one hoped for: shifts that are clear of the crowd reach far, and find
# the outliers that lower the hope.
_SHORT_OF = 0.35
# Wanted eigenvalues this close are a crowd, and share one shift.
_CROWD = 1e-4


class Uncleared(KernelError):
    """Part of the region could not be cleared. `gaps` are chains of uncovered points.

    More shifts can help only if the search was `out_of_shifts`. Else rounding errors hide what is there.
    """

    def __init__(self, gaps: list[Array], out_of_shifts: bool = False) -> None:
        super().__init__(gaps, out_of_shifts)
        self.gaps, self.out_of_shifts = gaps, out_of_shifts

    def __str__(self) -> str:
        points = np.concatenate(self.gaps)
        return (
            f"the part with Re s from {points.real.min():.6g} to {points.real.max():.6g} and Im s from "
            f"{points.imag.min():.6g} to {points.imag.max():.6g} could not be cleared"
        )


def _none() -> Array:
    return np.zeros(0, complex)


@dataclass(frozen=True)
class Findings:
    """Every eigenvalue in `cover` lies in a hole, in one of the `spaces`, or at the origin.

    They are kept for the upper half-plane only. The first `dense` holes are those of the small blocks.
    `zero` says whether there is an eigenvalue within the search's floor. Those within `blur` of the origin could
    not be located. `defective_zero` says whether rounding moves one of them by nearly the floor or more. No eigenvalue
    is larger than `bound`.
    """

    cover: Cover = field(default_factory=Cover)
    shifts: Array = field(default_factory=_none)
    holes: Array = field(default_factory=_none)
    hole_radii: Array = field(default_factory=lambda: np.zeros(0))
    dense: int = 0
    spaces: tuple[Eigenspace, ...] = ()
    guesses: Array = field(default_factory=_none)
    zero: bool = False
    blur: float = 0.0
    bound: float = np.inf
    defective_zero: bool = False

    def located(self) -> tuple[Array, Array]:
        """The eigenvalues known so far, and how far each may be off. Two holes may show the same one."""
        exact = np.array([space.value for space in self.spaces], complex)
        return np.append(exact, self.holes), np.append(np.zeros(len(exact)), self.hole_radii)

    def without(self, dropped: Array) -> "Findings":
        """These findings less some holes."""
        dense = self.dense - int(dropped[: self.dense].sum())
        return replace(self, holes=self.holes[~dropped], hole_radii=self.hole_radii[~dropped], dense=dense)


class Search:
    """Eigenvalues within `floor` of the origin are not told apart. `most_shifts` bounds the work."""

    def __init__(
        self,
        pencil: Pencil,
        ranks: Ranks,
        floor: float,
        findings: Findings | None = None,
        most_shifts: int | None = None,
    ) -> None:
        self.pencil, self.ranks, self.floor = pencil, ranks, floor
        self.most_shifts = 300 + 3 * len(pencil.core) if most_shifts is None else most_shifts
        self._barren: list[complex] = []
        self.findings = findings or self._of_small_blocks()

    @cached_property
    def _dense(self) -> DenseBlocks:
        return DenseBlocks(self.pencil)

    def _of_small_blocks(self) -> Findings:
        values, places = np.unique(self._dense.values, return_inverse=True)
        radii = np.zeros(len(values))
        np.maximum.at(radii, places, self._dense.errors)
        holes, radii, zero = self._sorted_out(values, radii)
        found = Findings(holes=holes, hole_radii=radii, dense=len(holes), zero=zero)
        if len(self.pencil.core):
            return found
        bound = float((abs(holes) + radii).max(initial=self.floor))
        return replace(found, cover=Cover(np.zeros(2, complex), np.array([2 * bound, -bound])), bound=bound)

    def _sorted_out(self, holes: Array, radii: Array) -> tuple[Array, Array, bool]:
        """The holes that are neither mirror images nor zero, and whether any is zero."""
        zero = abs(holes) + radii <= self.floor
        kept = ~zero & (holes.imag >= -radii)
        return _upper(holes[kept]), radii[kept], bool(zero.any())

    def survey(self, shifts: Sequence[complex]) -> None:
        """Survey these shifts. An infinite one bounds the spectrum."""

        def task(shift: complex) -> Survey:
            return survey_shift(self.pencil, shift, self.floor)

        if len(self.pencil.core):
            for survey in self.ranks.map(f"survey {self.pencil.name} {self.floor!r}", task, shifts):
                self.take(survey)
        found = self.findings
        log.info("%d shifts, %d eigenvalues located", len(found.shifts), len(found.holes) + len(found.spaces))

    def take(self, survey: Survey) -> None:
        """Where the discs of two surveys overlap, the holes of either will do. The smaller ones are kept."""
        old = self.findings
        self._barren += [] if len(survey.radii) else [survey.shift]
        outside = survey.radii < 0
        bound = float((abs(survey.centres) - survey.radii)[outside].min(initial=old.bound))
        if outside.any():  # The outside of a circle may still have holes in it.
            ends = np.append(abs(survey.holes) + survey.hole_radii, abs(self._dense.values) + self._dense.errors)
            bound = ends.max(initial=bound)
        elif np.isinf(survey.shift) and np.isinf(bound):
            raise KernelError("rounding errors leave no bound on the eigenvalues")
        holes, radii, zero = self._sorted_out(survey.holes, survey.hole_radii)
        theirs, their_radii = old.holes[old.dense :], old.hole_radii[old.dense :]
        meet = abs(holes[:, None] - theirs) <= radii[:, None] + their_radii
        outdone = Cover(survey.centres, survey.radii).covers(theirs, their_radii)
        outdone &= ~(meet & (radii[:, None] >= their_radii)).any(axis=0)
        news = ~old.cover.covers(holes, radii) | meet[:, outdone].any(axis=1)
        old = old.without(np.append(np.zeros(old.dense, bool), outdone))
        self.findings = replace(
            old,
            cover=old.cover.plus(survey.centres, survey.radii),
            shifts=old.shifts if np.isinf(survey.shift) else np.append(old.shifts, survey.shift),
            holes=np.append(old.holes, holes[news]),
            hole_radii=np.append(old.hole_radii, radii[news]),
            guesses=np.append(old.guesses, _upper(survey.guesses)),
            zero=old.zero or zero,
            bound=float(bound),
        )

    def clear(self, region: Callable[[], Region]) -> None:
        """Survey until the region is covered. It is asked for afresh each round, and may shrink."""
        for _ in range(_MOST_ROUNDS):
            gaps = self.findings.cover.gaps(region())
            if not gaps:
                return
            shifts = next_shifts(gaps, self.findings.shifts)
            fresh = [s for s in shifts if abs(self.findings.shifts - s).min(initial=np.inf) > _SHORTEST_REACH * abs(s)]
            if not fresh or len(self._barren) > _MOST_BARREN:
                break
            if len(self.findings.shifts) >= self.most_shifts:
                raise Uncleared(gaps, out_of_shifts=True)
            self.survey(fresh[: self.most_shifts - len(self.findings.shifts)])
            if any(abs(shift) < _MOST_BLUR for shift in self._barren):
                self._resolve_origin()
        raise Uncleared(gaps)

    def _resolve_origin(self) -> None:
        """Compute all eigenvalues within `_MOST_BLUR` of the origin together, which covers that disc.

        Beside a defective zero, rounding drowns every survey. The invariant subspace of the whole cluster is well
        conditioned all the same.
        """
        found, centre, radius = self.findings, np.zeros(1, complex), np.array([_MOST_BLUR])
        self._barren = [shift for shift in self._barren if abs(shift) >= _MOST_BLUR]
        holes, radii = np.append(found.holes, centre), np.append(found.hole_radii, radius)
        self.findings = replace(found, cover=found.cover.plus(centre, radius), holes=holes, hole_radii=radii)
        self.resolve(np.arange(len(holes)) == len(found.holes))

    def resolve(self, chosen: Array, most: int | None = None) -> bool:
        """Replace the chosen holes by eigenspaces of about `most` columns at most. False if none is chosen."""
        found = self.findings
        if not chosen.any():
            return False
        radii = np.maximum(1.1 * found.hole_radii, np.maximum(_NEIGHBOURHOOD * abs(found.holes), 0.01 * self.floor))
        discs = enclosing(found.holes[chosen], radii[chosen], _CROWD if most is None else 0.0)
        sparse = np.arange(len(chosen)) >= found.dense
        done, tasks = chosen.copy(), []
        for centre, radius in discs:
            apart = abs(found.holes - centre)
            done |= apart + found.hole_radii <= radius
            tasks.append((centre, radius, int((sparse & (apart <= radius + found.hole_radii)).sum())))
        log.info("eigenvectors of %d eigenvalues", done.sum())

        def task(disc: tuple[complex, float, int]) -> tuple[Eigenspace, ...]:
            return sparse_eigenspaces(self.pencil, disc[0], disc[1], most, expected=disc[2])

        results = iter(self.ranks.map(f"eigenspaces {self.pencil.name} {most}", task, [t for t in tasks if t[2]]))
        found = found.without(done)
        for centre, radius, expected in tasks:
            own = list(next(results)) if expected else []
            reach = max([radius, *(abs(space.value - centre) * (1 + SAME) for space in own)])
            found = self._with(found, merged([*own, *self._dense.within(centre, reach, most)]))
        self.findings = found
        return True

    def _with(self, found: Findings, new: Sequence[Eigenspace]) -> Findings:
        """The findings with these spaces, each in place of those that show a part of it."""
        spaces, zero, blur = list(found.spaces), found.zero, found.blur
        defective_zero = found.defective_zero
        values = np.concatenate([_none(), *(space.values for space in spaces)])
        owners = np.repeat(np.arange(len(spaces)), [space.multiplicity for space in spaces])
        errors = np.array([space.error for space in spaces])[owners]
        replaced = np.zeros(len(spaces), bool)
        for space in new:
            value, spread = space.value, space.spread
            close = max(SAME * abs(value), 10 * space.error)
            if abs(value) <= max(self.floor, min(spread, _MOST_BLUR)):
                zero, blur = True, max(blur, spread if spread > self.floor else 0.0)
                defective_zero |= CAUTION * max(spread, space.error) > self.floor
                continue
            if abs(value.imag) <= max(close / 2, spread):  # It is its own conjugate.
                space = replace(space, values=space.values.real.astype(complex))
            elif value.imag < 0:
                continue
            same = abs(values[:, None] - space.values).min(axis=1) <= np.maximum(close, 10 * errors) / 2
            twins = np.unique(owners[same])
            if sum(spaces[k].multiplicity for k in twins) < space.multiplicity:
                replaced[twins] = True
                spaces.append(space)
        kept = tuple(space for k, space in enumerate(spaces) if k >= len(replaced) or not replaced[k])
        return replace(found, spaces=kept, zero=zero, blur=blur, defective_zero=defective_zero)

    def least(
        self,
        score: Callable[[Array, Array], Array],
        count: int,
        region: Callable[[float], Region],
        scale: tuple[float, float],
    ) -> float:
        """Locate the `count` eigenvalues of least score. Returns the last one's score, or the highest there is.

        `score(s, radius)` is the highest score in that disc, and inf for what does not qualify.
        `region(level)` holds all points up to that score. `scale` is a cautious first level and the highest.
        The level rises from below, so that no time is spent among eigenvalues that turn out not to be wanted.
        """
        first, highest = scale

        def kth(values: Array, radii: Array) -> float:
            return min(_kth_score(values, score(values, radii), count, len(self.findings.spaces)), highest)

        def needed() -> float:
            return kth(*self.findings.located())

        level, low, high = 0.0, -np.inf, first

        def wanted() -> Region:
            return region(min(level, needed()))

        while True:
            guesses = self.findings.guesses[~self.findings.cover.covers(self.findings.guesses)]
            values, radii = self.findings.located()
            hoped = kth(np.append(values, guesses), np.append(radii, 100 * HOLE * abs(guesses)))
            level = min(max(hoped, low), high)
            level -= _SHORT_OF * abs(level) * (low == -np.inf)
            self.clear(wanted)
            if needed() <= level:
                return needed()
            low, high = level + 0.1 * abs(level) + 0.01 * first, max(3 * level, first)


def _kth_score(values: Array, scores: Array, count: int, distinct: int) -> float:
    """The score of the `count`-th best, or inf. But for the first `distinct`, values of one eigenvalue count once."""
    kept: list[complex] = []
    for i in np.argsort(scores)[: np.isfinite(scores).sum()]:
        if i < distinct or abs(np.array(kept) - values[i]).min(initial=np.inf) > SAME * abs(values[i]):
            kept.append(values[i])
        if len(kept) == count:
            return float(scores[i])
    return np.inf


def _upper(points: Array) -> Array:
    mirrored: Array = points.real + 1j * abs(points.imag)
    return mirrored
