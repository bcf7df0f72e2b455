"""The stable and masking steps of a method whose z is a function of sh.

The known eigenvalues give a step. Then the part of the plane in which an eigenvalue would grow earlier is
searched, until it holds none. Parasitic roots count like the principal one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.search.cover import touches
from modewarp_kernels.search.locating import MOST_COPIES, Search

from ...methods import LinearMethod
from ...modal.critical import Modes, mode_of
from ...modal.selection import GROWTH
from ...modal.stiffness import largest_eigenvalue
from ...model.workspace import Workspace
from ..tracking.errors import find_exponents
from .onset import MARGIN, SHORTEST_STEP, Blowup, Onsets, cause_of

# Rays into the left half-plane, by their angle from the imaginary axis. Beside it the edge changes fastest.
_ANGLES = np.concatenate([[0], np.geomspace(1e-9, 0.02, 70, endpoint=False), np.linspace(0.02, np.pi / 2, 200)])
_RAYS = np.append(1j * np.exp(1j * _ANGLES[:-1]), -1)
_LARGEST_Q = 1e6
_LADDER = np.concatenate([np.geomspace(1e-9, 0.1, 30), np.geomspace(0.11, 30, 60), np.geomspace(40, _LARGEST_Q, 12)])
# |z| exceeds 1 by less than this only through rounding.
_ROUNDING = 1e-13
# Steps in each decade at which roots are counted. An unstable eigenvalue may stop growing for a short stretch.
_SAMPLES, _UNSTABLE_SAMPLES = 40, 400


def onsets(work: Workspace, modes: Modes, method: LinearMethod) -> Onsets:
    found = _blowup(work, modes, method)
    step, i = _first_change(method, np.array([mode.eigenvalue for mode in modes.unstable]), -1, _UNSTABLE_SAMPLES)
    return replace(found, masking_step=step, masked=modes.unstable[i]) if step < found.step else found


def _blowup(work: Workspace, modes: Modes, method: LinearMethod) -> Onsets:
    radii = _stability_radii(method)
    a_stable = np.isinf(radii).all()
    search = modes.resumed_search(work)
    if not a_stable:
        largest_eigenvalue(search, modes.selection.zero_tol)
    while True:
        found = search.findings
        values = found.located()[0]
        unstable = values.real > GROWTH
        groups = ((values[unstable], _UNSTABLE_SAMPLES), (values[~unstable & ~a_stable], _SAMPLES))
        changes = [(*_first_change(method, group, 1, samples), group) for group, samples in groups]
        step, i, group = min(changes, key=lambda change: change[0])
        if math.isfinite(step) and search.resolve(found.holes == group[i], MOST_COPIES):
            continue
        # Where no known eigenvalue ever grows, all that any step would carry outside has to be cleared.
        reach = radii / (step * (1 - MARGIN)) if 0 < step < math.inf else np.where(np.isinf(radii), np.inf, 0.0)
        region = beyond(reach, search) if step > 0 and not a_stable else []
        search.clear(lambda region=region: region)  # type: ignore[misc]
        if len(search.findings.shifts) > len(found.shifts):
            continue
        # A hole is too wide to tell on which side of the edge a lightly damped eigenvalue lies.
        unsure = touches(region, found.holes, found.hole_radii) & (-found.holes.real < 1e3 * found.hole_radii)
        if search.resolve(unsure, MOST_COPIES):
            continue
        if math.isinf(step):
            return Onsets()
        s = complex(group[i])
        roots = 1 + method.roots(np.array(s * step))
        states = mode_of(work, next(space for space in found.spaces if space.value == s), modes.selection.top)
        z = complex(roots[abs(abs(roots) - 1).argmin()])
        return Onsets(step, Blowup(s, z, cause_of(s, step), states.participation))


@lru_cache(maxsize=32)
def _stability_radii(method: LinearMethod) -> Array:
    """The edge of the method's stability region. Screening asks for it once an outage."""
    return edge(lambda q: (abs(1 + method.roots(q)) > 1 + _ROUNDING).any(axis=-1))


def edge(holds: Callable[[Array], Array]) -> Array:
    """The |q| from which on this first holds along each ray into the left half-plane, or inf."""
    there = holds(_RAYS[:, None] * _LADDER)
    ever, first = there.any(axis=1), there.argmax(axis=1)
    low, high = np.append(0, _LADDER)[first][ever], _LADDER[first][ever]
    for _ in range(20 if ever.any() else 0):
        middle = (low + high) / 2
        out = holds(_RAYS[ever] * middle)
        low, high = np.where(out, low, middle), np.where(out, middle, high)
    radii = np.full(len(_RAYS), np.inf)
    radii[ever] = low
    return radii


def beyond(radii: Array, search: Search) -> list[Array]:
    """The left half-plane beyond these radii on the rays, with the strip up to where growth starts."""
    far = 1.01 * search.findings.bound + 1
    radii = np.clip(radii, 2 * search.floor, far)
    corners = [-1.01 * far, 1.01 * far * (-1 + 1j), search.floor + 1.01j * far, search.floor + 1j * radii[0]]
    return [np.append(radii * _RAYS, corners)]


def _first_change(method: LinearMethod, s: Array, sign: int, samples: int) -> tuple[float, int]:
    """The first step at which one of the eigenvalues gains a growing root (`sign` 1) or loses one, and which."""
    if not len(s):
        return math.inf, 0

    def counts(steps: Array) -> Array:
        """[step, eigenvalue]"""
        growth = find_exponents(method.roots(steps[:, None] * s), steps[:, None, None]).real
        result: Array = sign * (growth > GROWTH).sum(axis=2)
        return result

    low, before = 0.0, sign * (s.real > GROWTH)
    # So short a step cannot yet make an unstable eigenvalue look stable, or the reverse, by rounding.
    start = min(SHORTEST_STEP, 1e-3 / abs(s).max())
    for decade in range(math.ceil(math.log10(_LARGEST_Q / abs(s).min() / start))):
        steps = start * 10.0 ** (decade + np.arange(samples) / samples)
        if decade and steps[-1] * abs(s).max() < 0.1 and (s.real <= GROWTH).all():
            steps = steps[-1:]  # Growth is still monotone in h.
        table, steps = np.vstack([before, counts(steps)]), np.append(low, steps)
        passed = np.flatnonzero((np.diff(table, axis=0) > 0).any(axis=1))
        if len(passed):
            (low, high), before = steps[passed[0] : passed[0] + 2], table[passed[0]]
            while low and high - low > 1e-12 * high:
                middle = (low + high) / 2
                low, high = (low, middle) if (counts(np.array([middle])) > before).any() else (middle, high)
            return float(low), int((counts(np.array([high]))[0] - before).argmax())
        low, before = steps[-1], table[-1]
    return math.inf, 0
