"""How far a method moves the modes, and changes their participation, at a given step."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from modewarp_kernels.arrays import Array, random_vectors
from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.path import Sample

from ..methods import LinearMethod, Method, as_method
from ..methods.base import method_entry
from ..modal.critical import Mode, Modes, damping_percent
from ..modal.selection import GROWTH
from ..modal.vectors import column, whole_vectors
from ..model.workspace import Workspace, progress, workspace
from ..output import wording
from ..output.document import Document, enter, point
from ..output.result import Result
from ..validation import step_size
from .failure import Failure, attempt
from .stability import StableStep, stable_step_in
from .stability.ringing import Ringing, ringing
from .tracking.errors import Errors, measure_closed_form
from .tracking.following import check_distinct, find_meetings, make_follower, start_path

# An encounter that could pass this bound may exchange a mode for another.
EXCHANGE = ("eps_p", 100.0)
# ‖Gv - zv‖ above this, relative to G, means that the closed form does not describe G.
_LARGEST_RESIDUAL = 1e-6


@dataclass(frozen=True, eq=False)
class Deformation(Result):
    """One entry for each mode. `eigenvalues` are log(z)/h, as a simulation shows them.

    `eps_s` and `eps_p` [mode, top state] are in percent, and `eps_damping` in points of damping ratio.
    `hidden` holds the model's unstable eigenvalues that look stable, and `exposed` the stable modes that look
    unstable. `ringing` holds an eigenvalue that rings at this step, if any does and the step is stable.
    """

    method: Method
    step: float
    eigenvalues: Array
    eps_s: Array
    eps_p: Array
    eps_damping: Array
    residual: float
    hidden: tuple[complex, ...]
    exposed: tuple[complex, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    ringing: tuple[Ringing, ...] = ()

    @property
    def damping_percent(self) -> Array:
        return np.array([damping_percent(s) for s in self.eigenvalues])

    @property
    def frequency_hz(self) -> Array:
        return self.eigenvalues.imag / (2 * math.pi)

    def add_to(self, document: Document) -> None:
        enter(document, "deformation", method_entry(self.method), deformation_entry(self))


def deformation(modes: Modes, method: Method | str, step: float) -> Deformation:
    """eps_s and eps_p of each mode at this step, in seconds. It warns where the step misleads about stability."""
    cases = [(as_method(method), step_size(step))]
    with workspace(modes.model, modes.setup) as work:
        (result,) = deformations(work, modes, cases)
    modes.setup.warn(result.warnings)
    return result


def deformations(
    work: Workspace, modes: Modes, cases: Sequence[tuple[Method, float]], shapes_kept_up_to: float = 0.0
) -> list[Deformation]:
    """Each mode is followed once for each method, through all of that method's steps.

    If a `Limit` has shown up to which step the shapes are kept, the paths need not look ahead below it.
    """
    steps = {method: sorted({h for other, h in cases if other == method}) for method, _ in cases}
    jobs = (partial(_deformations, work, modes, method, sizes, shapes_kept_up_to) for method, sizes in steps.items())
    results = {(r.method, r.step): r for own in work.ranks.side_by_side(*jobs) for r in own}
    return [results[case] for case in cases]


def _deformations(work: Workspace, modes: Modes, method: Method, steps: list[float], kept: float) -> list[Deformation]:
    progress.info("deformation under %s", method.name)
    form = method.closed_form(work.model)
    stable = attempt(modes, method, "step", partial(stable_step_in, work, modes, method))
    watched = list(modes)
    if isinstance(stable, Failure) or steps[-1] >= min(stable.step, stable.masking_step, stable.searched_up_to):
        watched += [mode for mode in modes.unstable if all(mode.space is not other.space for other in modes)]

    def follow(job: tuple[int, Sequence[float], float]) -> tuple[tuple[Sample, ...], float]:
        """A mode's samples, and its residual at the end. It looks ahead from the step `clear` on."""
        number, stops, clear = job
        mode = watched[number]
        path = start_path(method.family(work), mode)
        for h in stops:
            path = make_follower(work, method, mode).extend(path, max(min(h, clear), path.h))
            path = make_follower(work, method, mode, [EXCHANGE]).extend(path, h)
        return path.samples, max(branch.space.residual for branch in path.branches)

    def rings(h: float) -> tuple[Ringing, ...] | Failure:
        below = isinstance(stable, StableStep) and h < stable.step
        return attempt(modes, method, "deformation", partial(ringing, work, modes, method, h)) if below else ()

    first: Callable[[], list[Any]]
    if form:
        first = partial(work.ranks.map, f"residual {method.key()}", partial(_residual, work, form, modes), steps)
    else:
        jobs = [
            (i, steps, (kept if mode.swings else 0.0) if i < len(modes) else math.inf) for i, mode in enumerate(watched)
        ]
        first = partial(work.ranks.map, f"deformation {method.key()}", follow, jobs)
    outcomes, rung = work.ranks.side_by_side(first, lambda: [rings(h) for h in steps])
    results = []
    for place, h in enumerate(steps):
        warnings = list(method.warnings_in(work))
        if form:
            shown = [measure_closed_form(form, mode, h)[0] for mode in watched]
        else:
            paths = {i: [sample for sample in own if sample.h <= h] for i, (own, _) in enumerate(outcomes)}
            shown = [own[-1].measured for own in paths.values()]
            check_distinct(method, list(zip(watched, shown, strict=True)))
            warnings += meeting_warnings(method, modes, paths)
        pairs = list(zip(watched, shown, strict=True))
        hidden = [(mode, errors) for mode, errors in pairs if errors.parts.real.min() <= GROWTH < mode.eigenvalue.real]
        shown = shown[: len(modes)]
        at = f"At h = {wording.duration(h, limit=False)}, {method.name}"
        warnings += (f"{at} {clause}." for clause in _misleading(modes, h, stable, shown, hidden, rung[place]))
        results.append(
            Deformation(
                method,
                h,
                np.array([errors.eigenvalue for errors in shown], complex),
                np.array([errors.eps_s for errors in shown]),
                np.array([s.eps_p for s in shown]).reshape(len(modes), min(modes.selection.top, work.model.n_states)),
                np.array([errors.eps_damping for errors in shown]),
                outcomes[place] if form else max((residual for _, residual in outcomes), default=0.0),
                tuple(mode.eigenvalue for mode, _ in hidden),
                tuple(mode.eigenvalue for mode, errors in pairs if _exposed(mode, errors)),
                tuple(warnings),
                modes,
                () if isinstance(rung[place], Failure) else rung[place],
            )
        )
    return results


def meeting_warnings(
    method: Method, modes: Modes, samples: Mapping[int, Sequence[Sample]], until: float = math.inf
) -> list[str]:
    """`samples` has those of each mode's path, by the mode's number from 0."""
    return [
        f"Under {method.name}, mode {i + 1} ({wording.eigenvalue(mode.eigenvalue)}) meets another mode near "
        f"h = {wording.duration(h)}. From there on it is doubtful which is which."
        for i, mode in enumerate(modes)
        for h in find_meetings(samples.get(i, ()), until)
    ]


def true_states(work: Workspace, mode: Mode) -> Array:
    """A right vector of the whole model in which the mode's top state moves: a column of its projector."""

    def vector() -> Array:
        weights = mode.space.left[np.searchsorted(work.model.states, mode.participation[0].index)]
        x: Array = whole_vectors(work, column(mode.space, weights))[0][work.model.states, 0]
        return x

    return work.cached(f"true states {mode.eigenvalue!r}", vector)


def _residual(work: Workspace, method: LinearMethod, modes: Modes, h: float) -> float:
    """The largest ‖Gv - zv‖, relative to G and v: one application of G confirms each closed form."""
    vectors = [(mode.eigenvalue, true_states(work, mode)) for mode in modes if not mode.space.defective]
    with ExitStack() as stack:
        G = method.operator(work, h, stack)
        noise = random_vectors(method.steps * work.model.n_states, 1)[:, 0]
        size = max(1.0, float(np.linalg.norm(G(noise, False))))
        worst = 0.0
        for s, x in vectors:
            z = 1 + method.principal_root(s, np.array([h]))[0]
            v = np.outer(z ** np.arange(method.steps)[::-1], x).ravel()
            worst = max(worst, float(np.linalg.norm(G(v, False) - z * v) / np.linalg.norm(v) / max(size, abs(z))))
    if not worst <= _LARGEST_RESIDUAL:
        raise KernelError(f"one step of {method.name} at h = {h:g} s misses the closed form by {worst:.1e}")
    return worst


def _exposed(mode: Mode, errors: Errors) -> bool:
    return bool(mode.eigenvalue.real <= GROWTH and errors.parts.real.max() > 1.01 * GROWTH)


def _misleading(
    modes: Modes,
    h: float,
    stable: StableStep | Failure,
    shown: Sequence[Errors],
    hidden: Sequence[tuple[Mode, Errors]],
    rung: tuple[Ringing, ...] | Failure,
) -> Iterator[str]:
    """What the method does at this step that a user would not expect, as clauses."""
    for mode, errors in hidden:
        looks = wording.eigenvalue(errors.parts[errors.parts.real.argmin()])
        yield f"makes the unstable mode {wording.eigenvalue(mode.eigenvalue)} look stable: it shows as {looks}"
    for number, (mode, errors) in enumerate(zip(modes, shown, strict=True), 1):
        if _exposed(mode, errors):
            kind = "undamped" if mode.eigenvalue.real >= -GROWTH else "stable"
            yield f"makes the {kind} mode {number} ({wording.eigenvalue(mode.eigenvalue)}) look unstable"
    if h > modes.nyquist_step:
        yield f"is above the Nyquist step of {wording.duration(modes.nyquist_step)}: modes are aliased"
    if isinstance(stable, Failure):
        yield f"may blow up, since {stable.reason}"
    elif h > stable.step:
        where = f"above its stable step of {wording.duration(stable.step)}" if stable.step else "at any step"
        yield f"makes a stable mode look unstable: {where}, {stable.reason}"
    if isinstance(rung, Failure):
        yield f"may make a fast state ring, since {rung.reason}"
        return
    for ring in rung:
        z = f"z = {wording.eigenvalue(ring.z, 3 if abs(ring.z) < 0.999 else 6)}"
        root = f"its root {z}"
        if ring.eigenvalue is not None:
            root = f"the eigenvalue {wording.eigenvalue(ring.eigenvalue, 4)} dies within a step, but its {z}"
        state = modes.model.label(ring.state.index)
        yield f"rings in the state {state}: {root} flips sign at each step, and hardly decays"


def deformation_entry(result: Deformation) -> Document:
    return {
        "step": result.step,
        "eps_s": result.eps_s.tolist(),
        "eps_p": result.eps_p.tolist(),
        "eps_damping": result.eps_damping.tolist(),
        "apparent": [
            {**point(s), "frequency_hz": f, "damping_percent": damping}
            for s, f, damping in zip(result.eigenvalues, result.frequency_hz, result.damping_percent, strict=True)
        ],
        "looks_stable": [point(s) for s in result.hidden],
        "looks_unstable": [point(s) for s in result.exposed],
        "ringing": [
            {
                **({"real": None, "imag": None} if ring.eigenvalue is None else point(ring.eigenvalue)),
                "z": point(ring.z),
                "state": {"index": ring.state.index, "name": ring.state.name},
            }
            for ring in result.ringing
        ],
        "residual": result.residual,
    }
