"""The path of a mode from h = 0, under a method with no closed form.

Such a method has a pencil whose eigenvalues are δ = (z - 1)/h, for the eigenvalues z of one step.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from modewarp_kernels.eigen.invariant import TOGETHER, Eigenspace
from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.ahead import Encounter, Lookout
from modewarp_kernels.follow.path import Follower, Path, Sample
from modewarp_kernels.follow.step import Branch

from ...methods import Method
from ...methods.base import Family
from ...modal.critical import Mode, shares
from ...model.workspace import Workspace
from .errors import NO_SHARE, Bound, Errors, find_exponents, measure_errors

# Encounters that are found at the step size h are trusted up to this many times h.
REACH = 3.0
# A peak's height is estimated to first order, so it is taken to be up to this many times more.
_PEAK_MARGIN = 4
# A peak below this fraction of a bound cannot move the first crossing much.
_NEGLIGIBLE = 0.02
# A mode that gives up half its projector within this fraction of h has only changed places with a passing eigenvalue.
_SUDDEN = 0.02
# Two modes *meet* if a change of h by this fraction would mix them. Meetings less than twice that apart are one.
# A meeting is what the samples show afterwards. An *encounter* is foreseen, and may be too weak to mix anything.
_MEETING = 0.1


def start_branch(family: Family, space: Eigenspace) -> Branch:
    """An eigenspace of the model, at h = 0. If z = exp(sh), then δ = s + h s²/2 + …"""
    return Branch(0.0, family.start(space), slope=space.value**2 / 2)


def start_path(family: Family, mode: Mode) -> Path:
    return Path.start(start_branch(family, mode.space), measured=measure_errors(mode))


def make_follower(work: Workspace, method: Method, mode: Mode, bounds: Sequence[Bound] = ()) -> Follower:
    """A follower that measures the mode's `Errors`, and slows down where an encounter could pass one of the bounds."""
    family = method.family(work)
    top = np.searchsorted(work.model.states, [state.index for state in mode.participation])

    def measure(branches: Sequence[Branch]) -> Errors:
        h, deltas = branches[0].h.real, np.concatenate([branch.space.values for branch in branches])
        participation = family.on_states(np.sum([branch.space.projector_diagonal for branch in branches], axis=0))
        return measure_errors(mode, h, find_exponents(h * deltas, h), shares(participation)[top])

    def rate(encounter: Encounter, samples: Sequence[Sample]) -> float:
        return max(_rate_threat(encounter, samples, bound) for bound in bounds)

    watched = [k for k, state in zip(top, mode.participation, strict=True) if state.share > NO_SHARE]
    # An encounter's width is distance / speed ≥ |δ| / (2/h)²: a real eigenvalue passes about |δ| away, and no faster
    # than that, since z stays within a few units of 1.
    lookout = Lookout(rate, REACH, TOGETHER, lambda s, h: abs(s) * h**2 / 4, watched * ("eps_p" in dict(bounds)))
    return Follower(family.pencil, lookout=lookout if bounds else None, sudden=_SUDDEN, measure=measure)


def _rate_threat(encounter: Encounter, samples: Sequence[Sample], bound: Bound) -> float:
    """Its peak over the room that the nearest samples leave below the bound."""
    peak = 100 * _PEAK_MARGIN * (encounter.share_peak if bound[0] == "eps_p" else encounter.value_peak)
    if peak <= _NEGLIGIBLE * bound[1]:
        return 0.0
    excess = np.interp(encounter.centre, [s.h for s in samples], [s.measured.exceed(bound).max() for s in samples])
    return peak / max(-float(excess), _NEGLIGIBLE * bound[1])


def find_meetings(samples: Sequence[Sample], until: float = math.inf) -> list[float]:
    """The step size at the height of each meeting with another mode that begins below `until`."""
    meetings: list[list[Sample]] = []
    for sample in (sample for sample in samples if sample.mixing_rate * _MEETING > 1):
        if meetings and sample.h < (1 + 2 * _MEETING) * meetings[-1][-1].h:
            meetings[-1].append(sample)
        elif sample.h <= until:
            meetings.append([sample])
    return [max(meeting, key=lambda sample: sample.mixing_rate).h for meeting in meetings]


def check_distinct(method: Method, shown: Sequence[tuple[Mode, Errors]]) -> None:
    """At one step size, two modes never land on one eigenvalue. If they seem to, one of them was followed wrongly."""
    for (a, first), (b, second) in combinations(shown, 2):
        if abs(first.parts[:, None] - second.parts).min() < 1e-9 * abs(first.eigenvalue):
            raise KernelError(
                f"under {method.name} the modes {a.eigenvalue:.5g} and {b.eigenvalue:.5g} "
                f"cannot be told apart at h = {first.step:.4g} s"
            )
