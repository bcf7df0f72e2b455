"""Ringing: an eigenvalue that dies within one step, but whose z changes sign at each step and hardly shrinks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import Eigenspace, upper
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.search.locating import MOST_COPIES, Search

from ...methods import LinearMethod, Method
from ...modal.critical import Modes, Participant, mode_of
from ...model.workspace import Workspace
from .commuting import beyond, edge
from .spectrum_at import origin, participants, search_at

# It rings if h·Re s is below the first, Re z is negative, and |z| is above the second.
_DIES, _LASTS = -1.0, 0.9
_QUARTER = 1j * np.exp(0.5j * np.pi * np.linspace(0, 1, 40))
# So many eigenvalues of a scheme are traced back, each in so many steps, to see whether they die within a step.
_MOST_TRACED = 6


@dataclass(frozen=True)
class Ringing:
    """The model's `eigenvalue`, or None for a root that could not be traced back to it; its `z`; its top `state`."""

    eigenvalue: complex | None
    z: complex
    state: Participant


def ringing(work: Workspace, modes: Modes, method: Method, h: float) -> tuple[Ringing, ...]:
    """One eigenvalue that rings at this stable step, if there is any: the worst that the search has met."""
    form = method.closed_form(work.model)
    return _closed(work, modes, form, h) if form else _of_scheme(work, modes, method, h)


def _lasting(z: Array) -> Array:
    """|z| for those that alternate and last, and else 0."""
    return np.where((z.real < 0) & (abs(z) > _LASTS), abs(z), 0.0)


def _top(states: Sequence[Participant]) -> Participant:
    """Equal devices have equal shares. They go by name, so that the order of the variables does not matter."""
    return min(states, key=lambda state: (-round(state.share, 6), state.name))


def _worst(search: Search, score: Callable[[Array], Array], region: list[Array]) -> Eigenspace | None:
    """The known eigenvalue of highest score. The region, outside which all scores are 0, is searched for one."""
    while True:
        search.clear(lambda: [] if score(search.findings.located()[0]).any() else region)
        found = search.findings
        scores = score(found.located()[0])
        if not scores.any():
            return None
        if not search.resolve(np.arange(len(found.holes)) == scores.argmax() - len(found.spaces), MOST_COPIES):
            return found.spaces[scores.argmax()]
        scores = score(np.array([space.value for space in search.findings.spaces], complex))
        if scores.any():
            return search.findings.spaces[scores.argmax()]


def _closed(work: Workspace, modes: Modes, method: LinearMethod, h: float) -> tuple[Ringing, ...]:
    def score(q: Array) -> Array:
        return np.where(q.real < _DIES, _lasting(1 + method.roots(q)).max(axis=-1), 0.0)

    radii = edge(lambda q: score(q) > 0) / h
    if radii.min() > modes.findings.bound:
        return ()
    search = modes.resumed_search(work)
    space = _worst(search, lambda s: score(s * h), beyond(radii, search))
    if space is None:
        return ()
    roots = 1 + method.roots(np.array(space.value * h))
    state = _top(mode_of(work, space, MOST_COPIES).participation)
    return (Ringing(space.value, upper(roots[_lasting(roots).argmax()]), state),)


def _of_scheme(work: Workspace, modes: Modes, method: Method, h: float) -> tuple[Ringing, ...]:
    slow: list[complex] = []

    def score(delta: Array) -> Array:
        return np.where(np.isin(delta, slow), 0.0, _lasting(1 + h * delta))

    ring = (np.append(_LASTS * _QUARTER, 1.001 * _QUARTER[::-1]) - 1) / h
    search = search_at(work, modes, method, h)
    search.survey([complex(math.inf)])
    while len(slow) < _MOST_TRACED and (space := _worst(search, score, [ring])):
        s = origin(work, modes, method, Branch(h, space), _MOST_TRACED)
        if s is None or h * s.real < _DIES:
            return (Ringing(s, upper(1 + h * space.value), _top(participants(work, method, space, MOST_COPIES))),)
        slow.append(space.value)
    return ()
