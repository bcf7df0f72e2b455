"""A scheme's eigenvalues at one step: which of them are new outside the circle, and where they come from."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import TOGETHER, Eigenspace, upper
from modewarp_kernels.eigen.iteration import find_nearest_vectors
from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.path import Follower, Lost, Path
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.cover import touches
from modewarp_kernels.search.locating import MOST_COPIES, Search

from ...methods import Method
from ...modal.critical import Modes, Participant, mode_of, shares
from ...model.workspace import Workspace
from .circle import outside, outwards
from .onset import MARGIN, NEAR

# This many growing eigenvalues are followed back at a time.
_FOLLOWED = 3


def search_at(work: Workspace, modes: Modes, method: Method, h: float) -> Search:
    """A search for G's eigenvalues δ."""
    return Search(method.family(work).pencil.at(h), work.ranks, modes.selection.floor)


def is_new(delta: Array, error: Array | float, own: Array) -> Array:
    """Whether each δ is none of the `own`, which the model's unstable eigenvalues have become."""
    apart = abs(delta.real + 1j * abs(delta.imag) - own[:, None])
    new: Array = (apart > TOGETHER * abs(delta) + error).all(axis=0)
    return new


def new_growth(search: Search, modes: Modes, own: Array, hints: Sequence[complex] = ()) -> list[Eigenspace]:
    """A few eigenvalues that grow and are not among the `own`. If it gives none, there is none."""
    h, blur = search.pencil.h.real, modes.findings.blur

    def doubts(delta: Array, error: Array) -> tuple[Array, Array]:
        """How far outside each is, and how far off that may be. It is -inf for those that are not new."""
        new = is_new(delta, error, own) & (abs(delta) > blur)
        return np.where(new, outwards(delta, h), -np.inf), error * abs(1 + h * delta)

    def sure() -> bool:
        distance, doubt = doubts(search.findings.holes, search.findings.hole_radii)
        return bool((distance > doubt).any())

    region: list[Array] = []
    search.survey(hints)
    while True:
        if not sure() and math.isinf(search.findings.bound):
            search.survey([complex(math.inf)])
        if not sure() and not region:
            # G's slow eigenvalues lie near the model's, mapped by z = exp(sh), so the same shifts clear beside them.
            seeds = np.expm1(h * modes.axis_shifts[abs(modes.axis_shifts) * h < 1]) / h
            search.survey(seeds[~search.findings.cover.covers(seeds)].tolist())
            region = outside(h, search.findings.bound)
        search.clear(lambda region=region: [] if sure() else region)  # type: ignore[misc]
        found = search.findings
        distance, doubt = doubts(found.holes, found.hole_radii)
        chosen = (distance > -2 * doubt) & (touches(region, found.holes, found.hole_radii) | (distance > doubt))
        chosen &= distance >= np.sort(distance[chosen])[-_FOLLOWED:].min(initial=np.inf)
        try:
            unsettled = search.resolve(chosen, MOST_COPIES)
        except KernelError:
            if not sure():
                raise
            # Its hole shows that it grows, however blurred it is. The vectors are needed only to name it.
            hole = complex(found.holes[(distance - doubt).argmax()])
            return search.ranks.map(f"blurred {search.pencil.name}", partial(_blurred, search.pencil), [hole])
        spaces = search.findings.spaces
        # The mean of a defective eigenvalue's parts is far better than each.
        values = [s.value if s.defective else s.values[outwards(s.values, h).argmax()] for s in spaces]
        distance, doubt = doubts(
            np.array(values, complex), np.array([10 * s.error * (not s.defective) for s in spaces])
        )
        growing = [spaces[i] for i in np.argsort(-distance, kind="stable") if distance[i] > doubt[i]]
        if growing or not unsettled:
            return growing[:_FOLLOWED]


def _blurred(pencil: Pencil, delta: complex) -> Eigenspace:
    """Vectors for an eigenvalue that is known only roughly, by inverse iteration."""
    inverse = pencil.shift_invert(delta * (1 + NEAR * 1j), MARGIN * delta)
    right, left = find_nearest_vectors(inverse, pencil.n_states)
    return Eigenspace(np.array([delta]), right[:, None], left[:, None] / (left @ right), math.inf, complete=False)


def origin(work: Workspace, modes: Modes, method: Method, branch: Branch, most_steps: int) -> complex | None:
    """The model's eigenvalue that a branch comes from. None for a parasitic root, or if it is lost on the way."""
    pencil = method.family(work).pencil

    def task(start: Branch) -> complex | None:
        try:
            s = Follower(pencil, most_steps).extend(Path.start(start), 0.0).branches[0].space.value
        except Lost:
            return None
        # A parasitic δ tends to infinity, which rounding brings near.
        return upper(s) if abs(s) <= (1 + NEAR) * modes.findings.bound else None

    return work.ranks.map(f"origin {pencil.name} {most_steps}", task, [branch])[0]


def participants(work: Workspace, method: Method, space: Eigenspace, top: int) -> tuple[Participant, ...]:
    """The leading states of an eigenspace of G. A parasitic root may move only what is carried beside them."""
    family = method.family(work)
    on_states = replace(space, right=family.on_states(space.right), left=family.on_states(space.left))
    if abs(on_states.projector_diagonal).sum() > TOGETHER:
        return mode_of(work, on_states, top).participation
    share = shares(space.projector_diagonal)
    index = int(family.variables[np.unique(family.terms[1].nonzero()[1])[share.round(9).argmax()]])
    return (Participant(index, work.model.names[index], float(share.max()), 1 + 0j),)
