"""Counts eigenvalues by the argument principle on det(J - sE), with no Krylov method.

The determinant comes from the LU factors. Its logarithm f is known only modulo 2πi, and between two points it may
wind many times. So each stretch of the path also gets f' at its ends and middle, and is halved until the integral
of f' agrees with f on both halves, in modulus and in phase. Two stretches that were one are first tried together,
on all their five points: the many far eigenvalues are smooth, and a rule of higher order lets them take longer steps.

Eigenvalues beside the path force short steps too. So det is divided by s - λ for each hint λ, whose own turn is added
again exactly. That is an identity for any λ: a hint that is wrong, missing or repeated only costs time.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..errors import KernelError
from ..parallel.ranks import Ranks
from ..pencil.factoring import Pencil

log = logging.getLogger("modewarp.progress")

# An eigenvalue that a stretch has not resolved spoils the agreement by about 1.
_AGREEMENT = 0.2
# The difference quotient for f' spans this fraction of the stretch: the first, or so many times the noise in f,
# but no more than the last.
_DIFFERENCE, _ABOVE_NOISE, _LONGEST_DIFFERENCE = 1e-4, 50, 0.1
# The noise is measured at points this far apart, relative to |s|.
_NOISE_STEP = 1e-7
# Each state turns the phase by about the relative step. With more than this many, the step shrinks, lest f wind.
_STATES = 1000
# A task has this many points, of two determinants each.
_POINTS = 2
# A hint counts within this many lengths of a stretch.
_HINTED = 3
_MOST_HALVINGS = 45
# Halving does not help where the determinant is rounding noise: the stretches then only multiply.
_MOST_RUNS = 1000

LogFactor = Callable[[Sequence[complex]], Array]


def phase_change(
    pencil: Pencil, ranks: Ranks, paths: Sequence[Array], hints: Array, log_factor: LogFactor | None = None
) -> float:
    """The change of arg det(J - sE) along the paths. `hints` are where eigenvalues are thought to lie.

    `log_factor` gives, at each of some points, the logarithm of a function that multiplies the determinant.
    """
    if (solvers := pencil.solvers.with_determinants()) is not pencil.solvers:
        pencil = pencil.fork(solvers)
    known: dict[complex, Array] = {}
    # A run is a stretch of the path, or the two halves of one, as its ends and middles.
    runs = [_halved([complex(a), complex(b)]) for path in paths for a, b in pairwise(path) if a != b]
    total, most = 0.0, len(runs) + _MOST_RUNS
    (noise,) = ranks.map(f"noise {pencil.name}", partial(_measure_noise, pencil), [min(np.concatenate(runs), key=abs)])

    def change_on(points: list[complex]) -> float | None:
        s, (f, derivative) = np.array(points), np.array([known[s] for s in points]).T
        near = s[:, None] - hints[abs(hints - s[len(s) // 2]) < _HINTED * abs(s[-1] - s[0])]
        rest = _change(s, f - np.log(near).sum(axis=1), derivative - s * (1 / near).sum(axis=1))
        return None if rest is None else rest + float(np.angle(near[1:] / near[:-1]).sum())

    for _ in range(_MOST_HALVINGS):
        if not runs:
            if pencil.large:  # Its factors fill four lanes, which nothing after this needs.
                pencil.close()
            return total
        if len(runs) > most:
            break
        wanted = {s: own[2] - own[0] for run in runs for own in _stretches(run) for s in own if s not in known}
        log.info("counting eigenvalues: %d points on the contour", len(known) + len(wanted))
        tasks = np.split(np.array(list(wanted.items())), range(_POINTS, len(wanted), _POINTS))
        samples = ranks.map(f"determinant {pencil.name} {noise!r}", partial(_sample, pencil, log_factor, noise), tasks)
        known.update(zip(wanted, np.concatenate(samples), strict=True))
        unsettled = []
        for run in runs:
            together = change_on(run)
            for stretch in _stretches(run) if together is None else ():
                alone = change_on(stretch)
                unsettled += [_halved(stretch)] if alone is None else []
                total += alone or 0.0
            total += together or 0.0
        runs = unsettled
    raise KernelError(
        f"the eigenvalues cannot be counted: one lies within rounding of the contour, near {runs[0][0]:.6g}"
    )


def _measure_noise(pencil: Pencil, s: complex) -> float:
    """The rounding noise in f at s, times |s|. Beside slow eigenvalues it grows as 1/|s| towards the origin."""
    f = pencil.log_determinants(list(s * (1 + _NOISE_STEP * np.arange(4))))
    return float(abs(np.diff(_wrapped(np.diff(f)))).max() * abs(s))


def _sample(pencil: Pencil, log_factor: LogFactor | None, noise: float, points: Array) -> Array:
    """For rows of s and its chord: f, and its derivative in u = log s, in which far and zero eigenvalues are linear."""
    s, chord = points.T
    fraction = np.clip(_ABOVE_NOISE * noise / abs(s), _DIFFERENCE, _LONGEST_DIFFERENCE)
    other = s + fraction * chord / abs(chord) * np.minimum(abs(chord), abs(s) * min(1, _STATES / pencil.n_states))
    both = [*s, *other]
    f, g = (pencil.log_determinants(both) + (log_factor(both) if log_factor else 0)).reshape(2, -1)
    return np.column_stack([f, _wrapped(g - f) / np.log(other / s)])


def _wrapped(z: Array) -> Array:
    wrapped: Array = z.real + 1j * ((z.imag + np.pi) % (2 * np.pi) - np.pi)
    return wrapped


def _halved(points: list[complex]) -> list[complex]:
    return [points[0], *(s for a, b in pairwise(points) for s in (_middle(a, b), b))]


def _stretches(run: list[complex]) -> list[list[complex]]:
    return [run[i : i + 3] for i in range(0, len(run) - 2, 2)]


def _middle(a: complex, b: complex) -> complex:
    """The point of the stretch that halves it in log s, roughly."""
    near, far = (a, b) if abs(a) < abs(b) else (b, a)
    return near + (far - near) / (1 + float(np.sqrt(abs(far) / abs(near))))


def _change(s: Array, f: Array, derivative: Array) -> float | None:
    """The change of Im f over these points, or None if they are too far apart to tell."""
    u = np.log(s / s[len(s) // 2])
    scale = abs(u[-1] - u[0])
    if scale > 2:
        return None
    integral = np.polynomial.polynomial.polyint(np.linalg.solve(np.vander(u / scale, increasing=True), derivative))
    predicted = scale * np.diff(np.polynomial.polynomial.polyval(u / scale, integral))
    misses = _wrapped(np.diff(f) - predicted)
    return float((predicted + misses).imag.sum()) if abs(misses).max() < _AGREEMENT else None
