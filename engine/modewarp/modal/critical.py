"""Searches a model for its critical modes, and says what is doubtful about them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modewarp_kernels import petsc
from modewarp_kernels.arrays import EPS, Array
from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.parallel.ranks import Ranks
from modewarp_kernels.search.cover import touches
from modewarp_kernels.search.locating import Findings, Uncleared
from modewarp_kernels.search.route import Stop, prune_route
from modewarp_kernels.search.survey import STEPS

from ..errors import InputError, NoTrustworthyAnswer
from ..model.dae import Model
from ..model.workspace import Setup, Workspace, translated, workspace
from ..output import wording
from ..validation import whole
from .delay import REMEDY, DelayedSelection, TrueDelays, fastest_decay
from .discrete import DiscreteSelection, exponents
from .hints import check_sign, is_mirrored
from .regularity import check_regular
from .results import Evidence, Mode, Modes, Participant, damping_percent, leading_states, mode_of, shares, state_entry
from .selection import GROWTH, Selection
from .vectors import column, is_chained, whole_vectors
from .verification import verify, with_room
from .warm_start import Precedent, RecordingSearch

__all__ = [
    "Evidence",
    "Mode",
    "Modes",
    "Participant",
    "blur_warnings",
    "critical_modes",
    "damping_percent",
    "find_modes",
    "find_modes_like",
    "mode_of",
    "modes_of",
    "shares",
    "state_entry",
]

# An eigenvalue is badly conditioned if rounding moves it by more than this part of itself, ...
_DOUBTFUL_ERROR = 1e-8
# ... or if its participation factors, which add up to 1, have moduli that add up to more than this. That sum is its
# condition number in the best units.
_DOUBTFUL_CONDITION = 1e3
# A real unstable eigenvalue below this, in 1/s, may be the angle reference.
_TINY = 1e-2
# Exports keep their entries to this part, or better.
_EXPORTED = 1e-4


def critical_modes(
    model: Model,
    k: int = 5,
    *,
    top: int = 3,
    band: tuple[float, float | None] | None = None,
    damping_below: float | None = None,
    near: float | None = None,
    real: bool = False,
    zero_tol: float = GROWTH,
    verify: bool = False,
    max_shifts: int | None = None,
    backend: str = "auto",
    lu: str = "auto",
    comm: Any = None,
    ranks_per_solve: int = 1,
) -> Modes:
    """The k least damped modes of the `band` in Hz (from 0.1 Hz up by default), and all unstable eigenvalues.

    `damping_below` takes all modes under that percentage instead, and `near` the k nearest to that frequency.
    With `real`, they are the k slowest real eigenvalues, but for the zero modes.
    `verify` counts the eigenvalues a second way. With `comm`, every rank must make the call, and each gets the
    result. Raises `NoTrustworthyAnswer`, with the partial result, if the region could not be cleared.
    """
    selection = Selection(k, top, band, damping_below, near, zero_tol, real)
    setup = Setup(backend, lu, comm, whole(ranks_per_solve, "ranks_per_solve", 1))
    with workspace(model, setup, one_step=True) as work:
        modes = find_modes(work, setup, selection, verify, max_shifts)
    setup.warn(modes.warnings)
    return modes


def find_modes_like(
    work: Workspace, modes: Modes, other: Model, max_shifts: int | None = None
) -> tuple[Workspace, Modes]:
    """The same search of a similar model, by this worker alone. It starts from the units and shifts of the last."""
    route = prune_route(modes.surveys, modes.evidence.region)
    with translated(), Ranks() as alone:
        there = Workspace(other, work.solvers, alone, Precedent(work.alone.prepared[0]).prepare(other, work.solvers))
        alone.defer(there.release)
        return there, find_modes(there, there.alone, modes.selection, False, max_shifts, route)


def find_modes(
    work: Workspace,
    setup: Setup,
    selection: Selection,
    count: bool,
    max_shifts: int | None,
    route: Sequence[Stop] = (),
    known: Findings | None = None,
) -> Modes:
    """The search starts along the `route` of a similar model, or goes on from what is `known` of this one."""
    budget = None if max_shifts is None else whole(max_shifts, "max_shifts", 1)
    asked, selection, facts = selection, _fitted(selection, work.given), work.given.facts
    if count and facts.step is not None:
        raise InputError("the modes of a one-step matrix cannot be counted a second way; leave --verify out")
    count = count or bool(facts.delays)
    if known is None:
        check_regular(work)
    search = RecordingSearch(work.pencil(), work.ranks, selection.floor, known, budget)
    small = len(work.pencil().core) <= STEPS  # The first survey then finds everything.
    if route and not small:
        search.follow(route[: budget and budget + 1])
    elif known is None:
        search.survey([complex(math.inf), *([] if small else selection.first_shifts()[:budget])])
    bound = search.findings.bound
    hints = check_sign(work.given, search.findings, selection.floor, len(work.pencil().core) if budget is None else 0)
    level = 0.0
    try:
        while True:
            if selection.damping_below is None:
                level = search.least(
                    selection.score, selection.k, lambda x: selection.region(x, bound), selection.scale(bound)
                )
            else:
                level = selection.damping_below / 100 + 1e-6
                search.clear(lambda level=level: selection.region(level, bound))  # type: ignore[misc]
            found = search.findings
            if not search.resolve(touches(selection.region(level, bound), found.holes, found.hole_radii)):
                break
    except Uncleared as error:
        found = search.findings
        best = np.argsort(selection.score(found.holes, found.hole_radii))[: selection.k]
        search.resolve(np.isin(np.arange(len(found.holes)), best) | (found.holes.real > 0))
        partial = _modes(work, setup, asked, search.findings, search.findings, [], (*hints, f"Incomplete: {error}."))
        remedy = "raise --max-shifts" if error.out_of_shifts else _remedy(selection, np.concatenate(error.gaps))
        raise NoTrustworthyAnswer(
            f"modes may be missing: {error} in {len(found.shifts)} shifts; {remedy}", partial
        ) from None
    region = with_room(search, selection, level) if count else selection.region(level, bound)
    exact = TrueDelays(work).at_true_roots(search.findings) if facts.delays else search.findings
    modes = replace(_modes(work, setup, asked, search.findings, exact, region, hints), surveys=search.surveys)
    if count:
        counted, located = verify(work, selection, region, exact)
        modes = replace(modes, evidence=replace(modes.evidence, verified=(counted, located)))
        if counted != located:
            raise NoTrustworthyAnswer(
                f"the region holds {counted} eigenvalues by the argument principle, but the search found {located}; "
                + (REMEDY if facts.delays else "try the other backend, and report this model"),
                modes,
            )
    return modes


def _fitted(selection: Selection, model: Model) -> Selection:
    """The selection as the search has to apply it to a one-step matrix, or to a model with delays."""
    if model.facts.step is not None:
        return DiscreteSelection(**vars(selection), step=model.facts.step)
    if model.facts.delays:
        return DelayedSelection(**vars(selection), decay=fastest_decay(model.facts.delays))
    return selection


def _remedy(selection: Selection, gaps: Array) -> str:
    """For a part of the plane that more shifts would not clear."""
    cause = "rounding errors hide the eigenvalues there"
    if gaps.real.max() < selection.floor:
        return f"{cause}, so leave that part out with --band or a lower -k"
    return f"{cause}, so look in the model for extreme gains or a long chain of equal lags in a loop"


def _modes(
    work: Workspace,
    setup: Setup,
    selection: Selection,
    findings: Findings,
    exact: Findings,
    region: list[Array],
    warnings: tuple[str, ...] = (),
) -> Modes:
    """`exact` are the findings with each eigenvalue at its true root, which differs only under a delay."""
    model, spaces = work.given, findings.spaces
    values = np.array([space.value for space in exact.spaces], complex)
    scores = _fitted(selection, model).score(values, np.zeros(len(values)))
    values = values if model.facts.step is None else exponents(values, model.facts.step)
    # Modes that tie, as undamped ones do, go by frequency.
    order = [i for i in np.lexsort((values.imag, scores.round(10))) if np.isfinite(scores[i])]
    if selection.damping_below is None:
        order = order[: selection.k]
    else:
        order = [i for i in order if damping_percent(values[i]) < selection.damping_below]
    growing = np.flatnonzero((values.real > selection.floor) & (abs(values) > selection.zero_tol))
    growing = growing[np.argsort(-values.real[growing])]
    listed = list(dict.fromkeys([*order, *growing]))
    found = zip(listed, modes_of(work, [spaces[i] for i in listed], selection.top), strict=True)
    made = {i: replace(mode, eigenvalue=complex(values[i])) for i, mode in found}
    chosen, unstable = (tuple(made[i] for i in places) for places in (order, growing))
    if region and selection.damping_below is None and len(chosen) < selection.k:
        where, kind = ("model", "real eigenvalue") if selection.real else ("band", "oscillating mode")
        held = f"only {len(chosen)} {kind}{'s' * (len(chosen) > 1)}" if chosen else f"no {kind}"
        warnings += (f"The {where} holds {held}, fewer than the {selection.k} asked for.",)
    doubts = dict.fromkeys(doubt for mode in (*chosen, *unstable) for doubt in _doubts(mode, findings))
    cover = findings.cover
    used = touches(region, cover.centres, cover.radii) if region else np.ones(len(cover.radii), bool)
    discs = tuple((complex(c), float(r)) for c, r in zip(cover.centres[used], cover.radii[used], strict=True))
    backend = {
        "eigensolver": work.solvers.eigensolver,
        "lu": work.solvers.lu,
        "ranks": work.ranks.size,
        "ranks_per_solve": setup.ranks_per_solve,
    }
    evidence = Evidence(tuple(region), discs, findings.bound, len(findings.shifts))
    missing = petsc.load_warnings() if setup.backend == "auto" else ()
    warnings = (*missing, *model.warnings, *warnings, *doubts, *blur_warnings(findings))
    return Modes(model, unstable, evidence, backend, warnings, chosen, selection, setup, findings)


def modes_of(work: Workspace, spaces: Sequence[Eigenspace], top: int) -> list[Mode]:
    """The modes, with what the links between the blocks add: a defect, or a top state that is only driven."""
    links = work.pencil().given.links

    def linked(space: Eigenspace) -> bool:
        home = links.in_blocks_of(space.projector_diagonal)
        return links.may_chain(home) or bool(links.drives[home].any() and not home[leading_states(space, top)].all())

    def task(space: Eigenspace) -> tuple[bool, Array | None]:
        if space.defective or (links.may_chain(space.projector_diagonal) and is_chained(work, space)):
            return True, None
        V, _ = whole_vectors(work, column(space, space.left[leading_states(space, 1)[0]]))
        return False, V[work.model.states, 0]

    places = [i for i, space in enumerate(spaces) if linked(space)]
    found = dict(zip(places, work.ranks.map(f"links {top}", task, [spaces[i] for i in places]), strict=True))
    outcomes = (found.get(i, (space.defective, None)) for i, space in enumerate(spaces))
    return [
        mode_of(work, replace(space, defective=True) if defective else space, top, response)
        for space, (defective, response) in zip(spaces, outcomes, strict=True)
    ]


def blur_warnings(findings: Findings) -> tuple[str, ...]:
    if not findings.blur:
        return ()
    return (
        f"Rounding blurs the eigenvalues within {10 ** math.ceil(math.log10(findings.blur)):g} of the origin, as it "
        "does a defective zero. They count as zero modes, and growth slower than that cannot be ruled out.",
    )


def _doubts(mode: Mode, findings: Findings) -> Iterator[str]:
    s, space = mode.eigenvalue, mode.space
    name = wording.eigenvalue(s)
    condition = abs(space.projector_diagonal).sum() / mode.multiplicity
    if space.defective:
        yield (
            f"The eigenvalue {name} is defective: it has fewer eigenvectors than its multiplicity of "
            f"{mode.multiplicity}. The least change of the model splits it, so do not rely on its participation "
            "or its deformation."
        )
    elif condition > _DOUBTFUL_CONDITION or space.error > _DOUBTFUL_ERROR * max(abs(s), _TINY):
        yield (
            f"The eigenvalue {name} is badly conditioned (condition number {condition:.1e}; rounding alone moves "
            f"it by {space.error:.0e}). Do not rely on its last digits or its participation."
        )
    # Only rounding of entries that nearly cancel can have moved a zero eigenvalue.
    if s.imag == 0 and 0 < s.real < min(_TINY, _EXPORTED * space.error / EPS):
        split = is_mirrored(s.real, findings)
        if split or not findings.zero:  # A grid has one reference.
            what = "half of the double zero of angle and speed, split" if split else "the angle reference, moved"
            yield (
                f"The unstable eigenvalue {name} has a time constant of {1 / s.real:.4g} s. It may be {what} by "
                "rounding in the export; a larger --zero-tol counts it as a zero mode."
            )
