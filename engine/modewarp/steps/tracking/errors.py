"""The paper's errors of a mode, as a run with the step size h shows it, and the bounds on them.

A run shows the exponent log(z)/h, for the eigenvalue z of one step that the mode s has become.
A state's *share* in a mode is |pₖ| / Σ|p|, for the participation factors p.
"""

import math
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.follow.events import Value, find_zero
from modewarp_kernels.parallel.journal import storable

from ...methods import LinearMethod
from ...modal.critical import Mode

# The name of an error, and its threshold in percent or points, such as ("eps_p", 5).
Bound = tuple[str, float]

# A share that is 0 to nine decimals has no relative change; its eps_p is 0.
NO_SHARE = 5e-10


@storable
@dataclass(frozen=True)
class Errors:
    """`parts` are the exponents that the mode has split into, and `eigenvalue` is the one that has moved furthest.

    `eps_p` has an entry for each of the mode's top states.
    """

    step: float
    parts: Array
    eigenvalue: complex
    eps_s: float
    eps_damping: float
    eps_p: Array

    def exceed(self, bound: Bound) -> Array:
        """error - bound and -error - bound, for each entry. Unlike |error| - bound, these are smooth."""
        errors = getattr(self, bound[0])
        return np.array([errors, -errors]).ravel() - bound[1]


def find_exponents(d: Array, h: float | Array) -> Array:
    """log(z)/h, for d = z - 1. NumPy's complex log1p would lose digits at small d."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        near = 0.5 * np.log1p(d.real * (2 + d.real) + d.imag**2)
        size = np.where(abs(d) < 0.5, near, np.log(np.maximum(abs(1 + d), 1e-300)))
    result: Array = (size + 1j * np.arctan2(d.imag, 1 + d.real)) / h
    return result


def _compare(s: complex, shown: Array) -> dict[str, Array]:
    """eps_s = 100 |s - log(z)/h| / |s|, and the change of the damping ratio in points."""
    return {"eps_s": 100 * abs(shown - s) / abs(s), "eps_damping": 100 * (s.real / abs(s) - np.cos(np.angle(shown)))}


def measure_errors(mode: Mode, h: float = 0.0, parts: Array | None = None, shares: Array | None = None) -> Errors:
    """eps_p = 100 (share under the method - share) / share. What is not given has not changed."""
    parts = np.array([mode.eigenvalue]) if parts is None else parts
    before = np.array([state.share for state in mode.participation])
    eps_p = 0 * before if shares is None else 100 * (shares - before) / np.where(before > NO_SHARE, before, np.inf)
    eps_s, eps_damping = _compare(mode.eigenvalue, parts).values()
    return Errors(h, parts, complex(parts[eps_s.argmax()]), float(eps_s.max()), float(max(eps_damping, key=abs)), eps_p)


def measure_closed_form(method: LinearMethod, mode: Mode, *steps: float) -> list[Errors]:
    shown = find_exponents(method.principal_root(mode.eigenvalue, np.array(steps)), np.array(steps))
    return [measure_errors(mode, float(h), shown[[i]]) for i, h in enumerate(steps)]


def find_closed_crossing(method: LinearMethod, mode: Mode, bound: Bound, end: float, up_to: float) -> Errors | None:
    """The errors where the bound is first passed. It is bracketed on a geometric grid to `end`, as far as `up_to`."""
    (name, threshold), s = bound, mode.eigenvalue
    if name == "eps_p":
        return None
    steps = np.geomspace(min(1e-4 * threshold / abs(s), 1e-3 * end), end, 1200)
    steps = steps[: np.searchsorted(steps, up_to) + 1]
    errors = abs(_compare(s, find_exponents(method.principal_root(s, steps), steps))[name])
    if not (errors > threshold).any():
        return None
    low, high = np.c_[np.append(0, steps), np.append(0, errors) - threshold][(errors > threshold).argmax() :][:2]

    def evaluate(h: float) -> Value:
        return h, measure_closed_form(method, mode, h)[0].exceed(bound).max()

    return measure_closed_form(method, mode, find_zero(evaluate, low, high, 1e-12, math.nan))[0]
