"""How far a method moves the modes, and changes their participation, at a given step."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from modewarp_kernels.arrays import Array, random_vectors
from modewarp_kernels.errors import KernelError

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
from .tracking import following
from .tracking.following import Course, Sample, Track
from .tracking.sweep import watchful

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


def deformations(work: Workspace, modes: Modes, cases: Sequence[tuple[Method, float]]) -> list[Deformation]:
    """Each mode is followed once for each method, through all of that method's steps."""
    steps = {method: sorted({h for other, h in cases if other == method}) for method, _ in cases}
    jobs = (partial(_deformations, work, modes, method, sizes) for method, sizes in steps.items())
    results = {(r.method, r.step): r for own in work.ranks.side_by_side(*jobs) for r in own}
    return [results[case] for case in cases]


def _deformations(work: Workspace, modes: Modes, method: Method, steps: list[float]) -> list[Deformation]:
    progress.info("deformation under %s", method.name)
    form = method.closed_form(work.model)
    stable = attempt(modes, method, "step", partial(stable_step_in, work, modes, method))
    watched, calm = list(modes), following.calm(work).get(method.key(), 0.0)
    if isinstance(stable, Failure) or steps[-1] >= min(stable.step, stable.masking_step, stable.searched_up_to):
        watched += [mode for mode in modes.unstable if all(mode.space is not other.space for other in modes)]

    def follow(job: tuple[int, Track | None, Sequence[float]]) -> tuple[tuple[Track, ...], float]:
        course, tracks = Course(work, method, watched[job[0]]), []
        track = job[1] or course.start()
        for h in job[2]:
            track = (watchful if job[0] < len(modes) and h > calm else following.followed)(course, track, h)
            tracks.append(following.without_vectors(track))
        return tuple(tracks), max(branch.space.residual for branch in track.branches)

    def rings(h: float) -> tuple[Ringing, ...] | Failure:
        below = isinstance(stable, StableStep) and h < stable.step
        return attempt(modes, method, "deformation", partial(ringing, work, modes, method, h)) if below else ()

    first: Callable[[], list[Any]]
    if form:
        first = partial(work.ranks.map, f"residual {method.key()}", partial(_residual, work, form, modes), steps)
    else:
        starts = {i: track for i, track in enumerate(following.kept(work, method)) if 0 < track.step <= steps[0]}
        jobs = [(i, starts.get(i), steps) for i in range(len(watched))]
        first = partial(work.ranks.map, f"deformation {method.key()}", follow, jobs)
    outcomes, rung = work.ranks.side_by_side(first, lambda: [rings(h) for h in steps])
    results = []
    for place, h in enumerate(steps):
        warnings = list(method.warnings_on(work.model))
        if form:
            samples = [following.closed_samples(form, mode, np.array([h]))[0] for mode in watched]
        else:
            tracks = [own[place] for own, _ in outcomes]
            samples = [track.samples[-1] for track in tracks]
            following.check_distinct(method, watched, samples)
            warnings += meeting_warnings(method, modes, tracks)
        pairs = list(zip(watched, samples, strict=True))
        hidden = [(mode, sample) for mode, sample in pairs if sample.parts.real.min() <= GROWTH < mode.eigenvalue.real]
        samples = samples[: len(modes)]
        at = f"At h = {wording.duration(h, limit=False)}, {method.name}"
        warnings += (f"{at} {clause}." for clause in _misleading(modes, h, stable, samples, hidden, rung[place]))
        results.append(
            Deformation(
                method,
                h,
                np.array([sample.eigenvalue for sample in samples], complex),
                np.array([sample.eps_s for sample in samples]),
                np.array([s.eps_p for s in samples]).reshape(len(modes), min(modes.selection.top, work.model.n_states)),
                np.array([sample.eps_damping for sample in samples]),
                outcomes[place] if form else max((residual for _, residual in outcomes), default=0.0),
                tuple(mode.eigenvalue for mode, _ in hidden),
                tuple(mode.eigenvalue for mode, sample in pairs if _exposed(mode, sample)),
                tuple(warnings),
                modes,
                () if isinstance(rung[place], Failure) else rung[place],
            )
        )
    return results


def meeting_warnings(method: Method, modes: Modes, tracks: Sequence[Track], until: float = math.inf) -> list[str]:
    return [
        f"Under {method.name}, mode {number} ({wording.eigenvalue(mode.eigenvalue)}) meets another mode near "
        f"h = {wording.duration(h)}. From there on it is doubtful which is which."
        for number, (mode, track) in enumerate(zip(modes, tracks, strict=False), 1)
        for h in following.meeting_steps(track, until)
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


def _exposed(mode: Mode, sample: Sample) -> bool:
    return bool(mode.eigenvalue.real <= GROWTH and sample.parts.real.max() > 1.01 * GROWTH)


def _misleading(
    modes: Modes,
    h: float,
    stable: StableStep | Failure,
    samples: Sequence[Sample],
    hidden: Sequence[tuple[Mode, Sample]],
    rung: tuple[Ringing, ...] | Failure,
) -> Iterator[str]:
    """What the method does at this step that a user would not expect, as clauses."""
    for mode, sample in hidden:
        shown = wording.eigenvalue(sample.parts[sample.parts.real.argmin()])
        yield f"makes the unstable mode {wording.eigenvalue(mode.eigenvalue)} look stable: it shows as {shown}"
    for number, (mode, sample) in enumerate(zip(modes, samples, strict=True), 1):
        if _exposed(mode, sample):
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
