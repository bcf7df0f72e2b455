"""A bound on one of a mode's errors, as an event on its path: the first step size h at which the error passes it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.follow.ahead import Encounters
from modewarp_kernels.follow.events import Event, find_zero
from modewarp_kernels.follow.path import Follower, Sample

from ...methods import LinearMethod, Method
from ...modal.critical import Mode
from ...model.workspace import Workspace
from .following import Errors, apparent, closed_errors, make_follower

# The name of an error, and its threshold in percent or points, such as ("eps_p", 5).
Bound = tuple[str, float]

# A peak's height is estimated to first order, so it is taken to be up to this many times more.
_PEAK_MARGIN = 4
# A peak below this fraction of the bound cannot move the first crossing much.
_NEGLIGIBLE = 0.02
# An encounter that changes a mode's shares by this many percent may exchange it for another.
EXCHANGE = 100.0


def excess(errors: Errors, bound: Bound) -> float:
    """By how much the error is above the bound's threshold."""
    return float(np.max(abs(getattr(errors, bound[0])))) - bound[1]


def event_for(bound: Bound) -> Event:
    """The event that the bound is passed. Each sign of each error is an entry, since their largest size has kinks."""
    name, threshold = bound
    return lambda sample: np.outer([1, -1], getattr(sample.measured, name)).ravel() - threshold


def watch_bounds(work: Workspace, method: Method, mode: Mode, bounds: Sequence[Bound]) -> Follower:
    """A follower that slows down at each encounter which could carry an error up to its bound."""
    return make_follower(work, method, mode, partial(_threatens, bounds), any(name == "eps_p" for name, _ in bounds))


def watch_exchanges(work: Workspace, method: Method, mode: Mode) -> Follower:
    """A follower that slows down at each encounter which could exchange the mode for another."""
    return make_follower(
        work, method, mode, lambda _, encounters: 100 * _PEAK_MARGIN * encounters.share_peaks > EXCHANGE
    )


def _threatens(bounds: Sequence[Bound], samples: Sequence[Sample], encounters: Encounters) -> Array:
    threats, steps = np.zeros(len(encounters.centres), bool), [sample.h for sample in samples]
    for bound in bounds:
        room = -np.interp(encounters.centres, steps, [excess(sample.measured, bound) for sample in samples])
        peaks = 100 * _PEAK_MARGIN * (encounters.share_peaks if bound[0] == "eps_p" else encounters.value_peaks)
        threats |= (room > 0) & (peaks > np.maximum(room, _NEGLIGIBLE * bound[1]))
    return threats


def find_crossing_in_closed_form(method: LinearMethod, mode: Mode, bound: Bound, end: float) -> Errors | None:
    """The errors where the bound is first passed below the step size `end`, bracketed on a geometric grid."""
    (name, threshold), s = bound, mode.eigenvalue
    if name == "eps_p":
        return None
    steps = np.geomspace(min(1e-4 * threshold / abs(s), 1e-3 * end), end, 1200)
    shown = apparent(method.principal_root(s, steps), steps)
    error = abs(shown - s) / abs(s) if name == "eps_s" else abs(shown.real / abs(shown) - s.real / abs(s))
    if not len(passed := np.flatnonzero(100 * error > threshold)):
        return None

    def errors_at(h: float) -> Errors:
        return closed_errors(method, mode, np.array([h]))[0]

    grid = np.c_[np.append(0, steps), np.append(0, 100 * error) - threshold]
    low, high = grid[passed[0] : passed[0] + 2].tolist()
    return errors_at(find_zero(lambda h: (h, excess(errors_at(h), bound)), low, high, 1e-12, math.nan))
