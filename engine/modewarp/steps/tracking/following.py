"""What a mode of the model has become at the step size h: in closed form, or at the end of its path from h = 0.

A method with no closed form has a pencil whose eigenvalues are δ = (z - 1)/h, for the eigenvalues z of one step.
A state's *share* in a mode is |pₖ| / Σ|p|, for the participation factors p.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import TOGETHER, Eigenspace
from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.ahead import Encounters, Lookout
from modewarp_kernels.follow.path import Follower, Path, Sample
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.parallel.journal import storable

from ...methods import LinearMethod, Method
from ...methods.base import Family
from ...modal.critical import Mode, damping_percent, shares
from ...model.workspace import Workspace

# A share that is 0 to nine decimals has no relative change; its eps_p is 0.
_NO_SHARE = 5e-10
# Encounters that are found at the step size h are trusted up to this many times h.
REACH = 3.0
# A mode that gives up half its projector within this fraction of h has only changed places with a passing eigenvalue.
_SUDDEN = 0.02
# Two modes *meet* if a change of h by this fraction would mix them. Meetings less than twice that apart are one.
# A meeting is what the samples show afterwards. An *encounter* is foreseen, and may be too weak to mix anything.
_MEETING = 0.1


@storable
@dataclass(frozen=True)
class Errors:
    """A mode as a run with this step size shows it. `parts` are log(z)/h for each eigenvalue that it has split into.

    `eigenvalue` is the part that has moved furthest. `eps_damping` is the change of the damping ratio in points.
    """

    step: float
    parts: Array
    eigenvalue: complex
    eps_s: float
    eps_damping: float
    eps_p: Array


def apparent(d: Array, h: float | Array) -> Array:
    """The exponent log(z)/h that a run shows, for d = z - 1. NumPy's complex log1p would lose digits at small d."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        near = 0.5 * np.log1p(d.real * (2 + d.real) + d.imag**2)
        size = np.where(abs(d) < 0.5, near, np.log(np.maximum(abs(1 + d), 1e-300)))
    result: Array = (size + 1j * np.arctan2(d.imag, 1 + d.real)) / h
    return result


def measure_errors(mode: Mode, h: float = 0.0, parts: Array | None = None, eps_p: Array | None = None) -> Errors:
    """eps_s = 100 |s - log(z)/h| / |s|. What is not given has not changed."""
    s = mode.eigenvalue
    parts = np.array([s]) if parts is None else parts
    worst = complex(parts[abs(parts - s).argmax()])
    damping = float(max((damping_percent(part) - mode.damping_percent for part in parts), key=abs))
    eps_p = np.zeros(len(mode.participation)) if eps_p is None else eps_p
    return Errors(h, parts, worst, 100 * abs(worst - s) / abs(s), damping, eps_p)


def closed_errors(method: LinearMethod, mode: Mode, steps: Array) -> list[Errors]:
    values = apparent(method.principal_root(mode.eigenvalue, steps), steps)  # That root is given as z - 1.
    return [measure_errors(mode, float(h), values[[i]]) for i, h in enumerate(steps)]


def start_path(family: Family, space: Eigenspace, measured: Errors | None = None) -> Path:
    """The path of an eigenspace of the model, at h = 0. If z = exp(sh), then δ = s + h s²/2 + …"""
    return Path.start(Branch(0.0, family.start(space), slope=space.value**2 / 2), measured)


def make_follower(
    work: Workspace,
    method: Method,
    mode: Mode,
    matters: Callable[[Sequence[Sample], Encounters], Array] | None = None,
    with_shares: bool = True,
) -> Follower:
    """A follower that measures the mode's `Errors`, with eps_p = 100 (share under the method - share) / share.

    It looks ahead only if it is told which encounter `matters`.
    """
    family = method.family(work)
    top = np.searchsorted(work.model.states, [state.index for state in mode.participation])
    before = np.array([state.share for state in mode.participation])

    def measure(branches: Sequence[Branch]) -> Errors:
        h, deltas = branches[0].h.real, np.concatenate([branch.space.values for branch in branches])
        after = shares(family.on_states(np.sum([branch.space.projector_diagonal for branch in branches], axis=0)))[top]
        eps_p = np.where(before > _NO_SHARE, 100 * (after - before) / np.maximum(before, _NO_SHARE), 0.0)
        return measure_errors(mode, h, apparent(h * deltas, h), eps_p)

    if matters is None:
        return Follower(family.pencil, sudden=_SUDDEN, measure=measure)
    # An encounter's width is distance / speed ≥ |δ| / (2/h)²: a real eigenvalue passes about |δ| away, and no faster
    # than that, since z stays within a few units of 1.
    lookout = Lookout(REACH, TOGETHER, lambda delta, h: abs(delta) * h**2 / 4, top[(before > _NO_SHARE) & with_shares])
    return Follower(family.pencil, lookout=lookout, matters=matters, sudden=_SUDDEN, measure=measure)


def find_meetings(samples: Sequence[Sample], until: float = math.inf) -> list[float]:
    """The step size at the height of each meeting with another mode that begins below `until`."""
    meetings: list[list[Sample]] = []
    for sample in (sample for sample in samples if sample.mixing_rate * _MEETING > 1):
        if meetings and sample.h < (1 + 2 * _MEETING) * meetings[-1][-1].h:
            meetings[-1].append(sample)
        elif sample.h <= until:
            meetings.append([sample])
    return [max(meeting, key=lambda sample: sample.mixing_rate).h for meeting in meetings]


def check_distinct(method: Method, modes: Sequence[Mode], errors: Sequence[Errors]) -> None:
    """Two modes never land on one eigenvalue. If they seem to, one of them was followed wrongly."""
    for i, first in enumerate(errors):
        for j, second in enumerate(errors[:i]):
            if abs(first.parts[:, None] - second.parts).min() < 1e-9 * abs(first.eigenvalue):
                raise KernelError(
                    f"under {method.name} the modes {modes[j].eigenvalue:.5g} and {modes[i].eigenvalue:.5g} "
                    f"cannot be told apart at h = {first.step:.4g} s"
                )
