"""What a trace consists of, and what it comes to in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from modewarp_kernels.arrays import Array

from ...model.dae import Model
from ...output import wording
from ...output.document import Document, point
from ...output.result import Result
from ..critical import Modes, damping_percent


@dataclass(frozen=True)
class Crossing:
    """A mode passes `damping_percent` `at` this fraction of the points' indices, and this `value` of the parameter."""

    at: float
    value: float
    damping_percent: float
    falling: bool
    eigenvalue: complex


@dataclass(frozen=True, eq=False)
class Locus:
    """One mode's `eigenvalues` at the points, with NaN where it does not exist or was lost.

    `path` holds them and the steps between, `at` fractions of the points' indices. `name` is its top state.
    """

    name: str
    eigenvalues: Array
    critical: tuple[bool, ...]
    at: Array
    path: Array
    crossings: tuple[Crossing, ...]

    @property
    def damping_percent(self) -> Array:
        return np.array([damping_percent(s) for s in self.eigenvalues])

    @property
    def worst(self) -> int:
        """The point at which it is least damped; for a real eigenvalue, furthest to the right."""
        return int(np.lexsort((-self.eigenvalues.real, self.damping_percent.round(9)))[0])


@dataclass(frozen=True, eq=False)
class Point:
    """One model of the series, with the eigenvalues of its `chosen` modes and its `unstable` ones."""

    model: Model
    title: str
    value: float
    label: str
    chosen: Array
    unstable: Array

    @property
    def least_damped(self) -> complex | None:
        return min(map(complex, self.chosen), key=damping_percent, default=None)


@dataclass(frozen=True, eq=False)
class Trace(Result):
    """`loci` begin with those of `modes`, which are the first model's."""

    points: tuple[Point, ...]
    loci: tuple[Locus, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Those of the first model, and the warnings that pass on those of the other points."""
        known = tuple(doubt for there in self.points for doubt in there.model.doubts)
        return (*self.modes.model.doubts, *(warning for warning in self.warnings if warning.endswith(known)))

    @property
    def eigenvalues(self) -> Array:
        """[locus, point]."""
        return np.array([locus.eigenvalues for locus in self.loci], complex).reshape(-1, len(self.points))

    @property
    def worst(self) -> tuple[int, int] | None:
        """The point with the least damped of all chosen modes, and that mode's locus."""
        least = [(p, s) for p, there in enumerate(self.points) if (s := there.least_damped) is not None]
        if not least:
            return None
        p, s = min(least, key=lambda entry: round(damping_percent(entry[1]), 9))
        return p, int(np.nanargmin(abs(self.eigenvalues[:, p] - s)))

    @property
    def sentences(self) -> tuple[str, ...]:
        return tuple(_sentences(self))

    def add_to(self, document: Document) -> None:
        document["traces"] = [_locus_entry(locus) for locus in self.loci]
        document["series"] = _series_entry(self)


def _sentences(result: Trace) -> Iterator[str]:
    points = result.points
    if result.worst is None:
        yield "No mode is critical at any point."
    else:
        p, number = result.worst
        s = result.loci[number].eigenvalues[p]
        model, name = result.modes.model, result.loci[number].name
        state = model.label(model.names.index(name)) if name in model.names else wording.plain(name)
        yield (
            f"The worst is {points[p].label}: trace {number + 1} ({state}) has "
            f"{damping_percent(s):.2f} % damping at {s.imag / (2 * math.pi):.3f} Hz."
        )
    unstable = [there for there in points if len(there.unstable)]
    if unstable:
        yield (
            f"{len(unstable)} of {len(points)} points {'is' if len(unstable) == 1 else 'are'} unstable, first "
            f"{unstable[0].label} with {wording.eigenvalue(unstable[0].unstable[0])}."
        )
    crossings = [(crossing, number) for number, locus in enumerate(result.loci, 1) for crossing in locus.crossings]
    for crossing, number in sorted(crossings, key=lambda entry: entry[0].at):
        p = min(int(crossing.at), len(points) - 2)
        if crossing.damping_percent:
            event = f"{'falls below' if crossing.falling else 'rises above'} {crossing.damping_percent:g} % damping"
        else:
            event = "becomes unstable" if crossing.falling else "becomes stable"
        value = "" if all(there.value == q for q, there in enumerate(points)) else f" at {crossing.value:.4g},"
        yield (
            f"Trace {number} {event}{value} {100 * (crossing.at - p):.0f} % of the way from {points[p].label} to "
            f"{points[p + 1].label}."
        )


def _damped(s: complex) -> Document:
    return {**point(s), "damping_percent": damping_percent(s)}


def _locus_entry(locus: Locus) -> Document:
    return {
        "points": [
            None if np.isnan(s) else {**_damped(s), "frequency_hz": s.imag / (2 * math.pi), "critical": critical}
            for s, critical in zip(locus.eigenvalues, locus.critical, strict=True)
        ],
        "name": locus.name,
        "path": [{"at": at, **point(s)} for at, s in zip(locus.at, locus.path, strict=True)],
        "worst": locus.worst,
        "crossings": [
            {"at": c.at, "value": c.value, "damping_percent": c.damping_percent, "falling": c.falling}
            | point(c.eigenvalue)
            for c in locus.crossings
        ],
    }


def _series_entry(result: Trace) -> Document:
    worst = result.worst
    return {
        "points": [
            {
                "title": there.title,
                "source": there.model.source,
                "sha256": there.model.sha256,
                "value": there.value,
                "variables": there.model.n_variables,
                "states": there.model.n_states,
                "least_damped": there.least_damped and _damped(there.least_damped),
                "unstable": len(there.unstable),
            }
            for there in result.points
        ],
        "worst": worst and {"point": worst[0], "trace": worst[1], **_damped(result.eigenvalues[worst[::-1]])},
        "sentences": result.sentences,
    }
