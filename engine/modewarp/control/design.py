"""Designs a damping loop for one mode, closes it, and says what it does to the whole grid."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array

from ..errors import InputError, NoTrustworthyAnswer
from ..methods import Method
from ..modal.critical import Mode, Modes, damping_percent, find_modes
from ..modal.damping.control import leading_pairs, misplaced_equations
from ..modal.damping.signals import Signals, choose_signals
from ..modal.results import mode_entry
from ..modal.selection import Selection
from ..model.dae import Model
from ..model.workspace import Setup, Workspace, progress, workspace
from ..output import wording
from ..output.document import Document, point
from ..output.result import Result
from ..steps.accuracy import Criterion
from ..steps.recommendation import Recommendation, advise, method_list
from ..validation import positive
from .lead_lag import LeadLag, RootLocus
from .loop import UP_TO_HZ, Controller, End, checked_delay, close
from .margins import Margins, find_margins, sample_loop
from .sweep import Sweep

# With no target given, a mode is brought to this damping, or given the other number of points if it has that already.
_USUAL, _MORE = 10.0, 5.0
# The gain aims this many points above the target, so that rounding leaves the mode on the right side of it.
_ABOVE = 1e-4
# The modes before and after are compared up to this damping at most, and from this frequency up.
_MOST_COMPARED, _LOWEST_HZ = 30.0, 0.01
# A mode got worse if it lost this many points.
_WORSE = 0.005
# It is harmed if it lost this many, and has less than the tuned mode had, or less than both what that has and _POOR.
_HARMED, _POOR = 1.0, 5.0
# A mode of the closed loop comes from one of the grid if their spectral projectors overlap by this much.
_OVERLAP = 0.25
# The largest harmless gain is found to this fraction, in at most so many closed loops.
_PRECISION, _MOST_TRIALS = 0.04, 14
# The delay's stand-in is accurate wherever the loop's gain is above this.
_ACTIVE = 0.05
# The usual least margins, in dB and degrees.
_THIN = (6.0, 30.0)


@dataclass(frozen=True)
class Worse:
    """A `mode` of the closed loop with less damping than `before`, which is None if it is new or was well damped."""

    mode: Mode
    before: complex | None


@dataclass(frozen=True, eq=False)
class Loop(Result):
    """The `controller` moves the mode from `before` to `after`. `modes` are the grid's, and `closed` the loop's.

    `limited_by` is None if the mode has its `target` damping. Else it is "locus", where more gain would not damp it
    further, or "harm", where more would harm another mode. `short` are the other modes that are under the target.
    """

    controller: LeadLag
    before: complex
    after: complex
    target: float
    limited_by: str | None
    worse: tuple[Worse, ...]
    short: tuple[Mode, ...]
    margins: Margins
    steps: tuple[Recommendation, ...]
    warnings: tuple[str, ...]
    closed: Modes = field(repr=False)
    modes: Modes = field(repr=False)
    _loop: Controller = field(repr=False)
    _signals: tuple[Signals, Signals] = field(repr=False)
    _compared_below: float = field(repr=False)
    _open_loop: Document = field(repr=False)

    @property
    def model(self) -> Model:
        """The closed loop."""
        return self.closed.model

    @property
    def reached(self) -> bool:
        return self.limited_by is None

    @property
    def input(self) -> str:
        return self._loop.input.name

    @property
    def output(self) -> str:
        return self._loop.output.name

    @property
    def numerator(self) -> tuple[float, ...]:
        return tuple(self._loop.numerator)

    @property
    def denominator(self) -> tuple[float, ...]:
        return tuple(self._loop.denominator)

    @property
    def delay(self) -> float:
        return self._loop.delay

    @property
    def sentences(self) -> tuple[str, ...]:
        ends = [signal.label(self.modes.model) for signal in self._signals[::-1]]
        late = f", {wording.duration(self.delay, limit=False)} late," if self.delay else ""
        said = [
            f"A loop from {ends[0]}{late} to {ends[1]} takes the mode at {self.modes[0].frequency_hz:.3g} Hz from "
            f"{damping_percent(self.before):z.2f} % to {damping_percent(self.after):z.2f} % damping."
        ]
        if self.limited_by:
            why = "damp it no further" if self.limited_by == "locus" else "harm another mode"
            said.append(
                f"One loop cannot reach the target of {self.target:g} % with these signals: more gain would {why}."
            )
        elif self.short:
            least = self.short[0]
            said.append(
                f"One loop cannot bring the whole grid to {self.target:g} %: the mode at {least.frequency_hz:.3g} Hz "
                f"has {least.damping_percent:z.2f} %. Tune another loop for it."
            )
        if self.closed.unstable:
            said.append(f"The closed loop is unstable, with {wording.eigenvalue(self.closed.unstable[0].eigenvalue)}.")
        return tuple(said)

    def add_to(self, document: Document) -> None:
        def damped(s: complex) -> Document:
            return {**point(s), "frequency_hz": s.imag / (2 * math.pi), "damping_percent": damping_percent(s)}

        loop, margins, (input, output) = self._loop, self.margins, self._signals
        counts, delays = self.closed.evidence.verified, self.model.facts.delays
        document["loop"] = {
            "input": {**input.entry(), "copy": loop.input.copy},
            "output": {**output.entry(), "copy": loop.output.copy},
            "numerator": self.numerator,
            "denominator": self.denominator,
            "delay": self.delay,
            "up_to_hz": loop.up_to_hz,
            "stand_in_order": delays[-1].order if self.delay else None,
            "controller": vars(self.controller),
            "target_percent": self.target,
            "reached": self.reached,
            "limited_by": self.limited_by,
            "before": damped(self.before),
            "after": damped(self.after),
            "modes": [mode_entry(mode) for mode in self.closed],
            "unstable": [mode_entry(mode) for mode in self.closed.unstable],
            "verified": counts and dict(zip(("counted", "found"), counts, strict=True)),
            "compared_below": self._compared_below,
            "worse": [
                {**mode_entry(own.mode), "before": None if own.before is None else damped(own.before)}
                for own in self.worse
            ],
            "gain_margin_db": margins.gain_db,
            "gain_margin_rad_s": margins.gain_rad_s,
            "phase_margin_deg": margins.phase_deg,
            "phase_margin_rad_s": margins.phase_rad_s,
            "delay_margin": margins.delay,
            "open_loop": self._open_loop,
            "steps": [
                {"method": own.method.name, "step": own.step, "bound_by": own.bound_by, "sentence": own.sentence}
                for own in self.steps
            ],
            "sentences": self.sentences,
        }


@dataclass(frozen=True)
class Request:
    """What `tune` is asked for."""

    input: str | int | None
    output: str | int | None
    delay: float = 0.0
    damping: float | None = None
    washout: float = 10.0

    def __post_init__(self) -> None:
        if self.damping is not None and not positive(self.damping, "the damping", "10 (percent)") < 100:
            raise InputError(f"the damping is {self.damping!r}; give a percentage under 100, such as 10")
        vars(self).update(delay=checked_delay(self.delay), washout=positive(self.washout, "the washout", "10 (s)"))


def tune(
    modes: Modes,
    input: str | int | None = None,
    output: str | int | None = None,
    *,
    delay: float = 0.0,
    damping: float | None = None,
    washout: float = 10.0,
    methods: Iterable[Method | str] | Method | str | None = None,
) -> Loop:
    """A washout and lead-lag that brings the first of the modes to `damping` percent, by default 10.

    It joins the matching input and output with the largest residue. `delay` and `washout` are in seconds. The closed
    loop is searched in full, and its step is found for each of the `methods`.
    """
    if not isinstance(modes, Modes):
        raise InputError(f"tune takes modes, not a {type(modes).__name__}; give it critical_modes(model)")
    request = Request(input, output, delay, damping, washout)
    with workspace(modes.model, modes.setup) as work:
        result = tune_in(work, modes, request, method_list(methods))
    modes.setup.warn(result.warnings)
    return result


def tune_in(work: Workspace, modes: Modes, request: Request, methods: Sequence[Method]) -> Loop:
    mode, target = _mode_and_target(modes, request.damping)
    inputs, outputs, residue = _best_pair(work, modes.model, mode, request)
    shape = LeadLag.for_residue(mode.eigenvalue, residue, request.washout, request.delay)
    # From far below the washout to far beyond every pole.
    band = 1e-4 * min(1, 10 / request.washout), 100 * max(modes.findings.bound, 1 / shape.lag, 1 / shape.lead)
    sweep = Sweep(work, modes, inputs, outputs, band, widest=0.15)
    locus = RootLocus(sweep.transfer, shape, request.delay)
    stage = f"{sweep.name} {request!r}"
    follow = partial(locus.follow, mode.eigenvalue, residue)
    ((gains, roots),) = work.ranks.map(f"locus {stage}", follow, [target + _ABOVE])
    if len(gains) < 2:
        raise InputError("a zero cancels the mode between this input and this output; choose others")
    level = min(max(damping_percent(roots[-1]), *(own.damping_percent for own in modes)), _MOST_COMPARED)
    compared = Selection(top=modes.selection.top, band=(min(_LOWEST_HZ, modes.selection.hertz[0]), None))
    # The grid's own modes are listed further, so that one that is not among them has surely lost damping.
    before = find_modes(work, modes.setup, replace(compared, damping_below=level + 2 * _HARMED), False, None)
    ends = End.of(modes.model, inputs, "input"), End.of(modes.model, outputs, "output")
    # Saved work is known by its stage's name, which would not tell one closed loop from another.
    setup = replace(modes.setup, journal=None, prepared=[])

    def attempt(k: float) -> _Trial:
        progress.info("the closed loop with a gain of %.4g", k)
        (s,) = work.ranks.map(f"root {stage}", lambda k: locus.root_at(k, gains, roots), [k])
        loop = _controller(sweep, ends, shape.times(k), request.delay)
        own = replace(setup, prepared=[])
        with workspace(close(modes.model, loop), own) as there:
            after = find_modes(there, own, replace(compared, damping_below=level + _ABOVE), False, None)
        others = [m for m in dict.fromkeys((*after.unstable, *after)) if abs(m.eigenvalue - s) > 1e-6 * abs(s)]
        worse = _got_worse(before, others, work.units, there.units)
        return _Trial(k, s, loop, own, after.model, others, worse, _harms(worse, mode.eigenvalue, s))

    trial, limited_by = attempt(float(gains[-1])), None if damping_percent(roots[-1]) >= target else "locus"
    if trial.harms:
        low, high, limited_by = 0.0, trial.gain, "harm"
        for _ in range(_MOST_TRIALS):
            tried = attempt(math.sqrt(low * high) or high / 4)
            low, high = (low, tried.gain) if tried.harms else (tried.gain, high)
            trial = trial if tried.harms else tried
            if high - low < _PRECISION * high:
                break
        if trial.harms:
            lost = wording.eigenvalue(tried.worse[0].mode.eigenvalue)
            raise InputError(f"one loop cannot reach the target: at any gain it harms {lost}; choose other signals")
    with workspace(trial.model, trial.setup) as there:
        closed = find_modes(there, trial.setup, modes.selection, modes.evidence.verified is not None, None)
        advice = advise(there, closed, methods, [Criterion()])
    margins = find_margins(sweep, trial.loop)
    warnings = [
        *misplaced_equations(modes.model, [] if inputs.ports else inputs.indices.tolist()),
        *(warning for result in (closed, *advice.recommended) for warning in result.warnings),
        *(failure.sentence for failure in advice.failures),
        *_warnings(mode, closed, margins),
    ]
    return Loop(
        shape.times(trial.gain),
        mode.eigenvalue,
        trial.root,
        target,
        limited_by,
        tuple(trial.worse),
        tuple(sorted((m for m in trial.others if m.eigenvalue.imag and m.damping_percent < target), key=_damping)),
        margins,
        tuple(advice.recommended),
        tuple(dict.fromkeys(warnings)),
        closed,
        modes,
        trial.loop,
        (inputs, outputs),
        level,
        _open_loop(sweep, trial.loop, closed),
    )


@dataclass(frozen=True)
class _Trial:
    """The loop closed with one `gain`. The tuned mode is at `root`, and the `others` are the next least damped."""

    gain: float
    root: complex
    loop: Controller
    setup: Setup
    model: Model
    others: list[Mode]
    worse: list[Worse]
    harms: bool


def _harms(worse: list[Worse], start: complex, end: complex) -> bool:
    """Whether the loop that takes its mode from `start` to `end` only trades it for another."""
    least = max(damping_percent(start), min(damping_percent(end), _POOR))
    for own in worse:
        before, after = (100 if own.before is None else damping_percent(own.before)), own.mode.damping_percent
        if after < 0 <= before or after < min(before - _HARMED, least):
            return True
    return False


def _damping(mode: Mode) -> float:
    return mode.damping_percent


def _mode_and_target(modes: Modes, damping: float | None) -> tuple[Mode, float]:
    if not len(modes) or modes.selection.real:
        raise InputError("no oscillating mode meets the selection, so there is none to damp; widen it")
    mode = modes[0]
    name = f"the mode {wording.eigenvalue(mode.eigenvalue)}"
    if mode.space.defective:
        raise NoTrustworthyAnswer(f"{name} is defective, so it has no residue to design from; choose another by --near")
    own = mode.damping_percent
    target = damping or (_USUAL if round(own, 2) < _USUAL else min(round(own + _MORE), (own + 100) / 2))
    if own >= target:
        raise InputError(f"{name} has {own:.2f} % damping already; ask for more with --damping, or choose by --near")
    return mode, float(target)


def _best_pair(work: Workspace, model: Model, mode: Mode, request: Request) -> tuple[Signals, Signals, complex]:
    inputs, outputs = choose_signals(model, request.input, "input"), choose_signals(model, request.output, "output")
    stage = f"pair {inputs!r} {outputs!r} {mode.eigenvalue}"
    (pairs,) = work.ranks.map(stage, partial(leading_pairs, work, mode, inputs, outputs), [1])
    if not pairs:
        raise InputError(
            f"no loop between these moves the mode {wording.eigenvalue(mode.eigenvalue)}: the inputs do not reach it, "
            "or the outputs do not show it; choose others"
        )
    i, o, residue = pairs[0]
    return inputs.only(i), outputs.only(o), residue


def _controller(sweep: Sweep, ends: tuple[End, End], design: LeadLag, delay: float) -> Controller:
    numerator, denominator = design.polynomials
    loop = Controller(*ends, numerator.tolist(), denominator.tolist(), delay)
    omegas = sweep.samples.omegas
    active = omegas[abs(loop.rational(1j * omegas)) * sweep.samples.gains > _ACTIVE]
    return replace(loop, up_to_hz=float(max(UP_TO_HZ, math.ceil(active.max(initial=0) / (2 * math.pi)))))


def _got_worse(before: Modes, after: list[Mode], old_units: Array, new_units: Array) -> list[Worse]:
    """Each mode comes from the one with the largest trace of the product of their projectors, on the grid's states."""
    olds, n = list(dict.fromkeys((*before.unstable, *before))), len(old_units)
    scale = (new_units[:n] / old_units)[:, None]
    worse = []
    for mode in after:
        right, left = mode.space.right[:n] * scale, mode.space.left[:n] / scale
        overlaps = [abs(np.trace((old.space.left.T @ right) @ (left.T @ old.space.right))) for old in olds]
        old = olds[int(np.argmax(overlaps))] if max(overlaps, default=0) > _OVERLAP else None
        if old is None or mode.damping_percent < old.damping_percent - _WORSE:
            worse.append(Worse(mode, old and old.eigenvalue))
    return sorted(worse, key=lambda own: own.mode.damping_percent)


def _open_loop(sweep: Sweep, loop: Controller, closed: Modes) -> Document:
    """L(jω) around the modes, for the figure."""
    high = 2 * math.pi * max([UP_TO_HZ, *(2 * mode.frequency_hz for mode in closed)])
    omegas, L, phases = sample_loop(sweep, loop)
    shown = (omegas >= 2 * math.pi * _LOWEST_HZ) & (omegas <= high)
    degrees = np.degrees(phases[shown] - phases[shown][0] + np.angle(L[shown][0]))
    return {"frequency_hz": omegas[shown] / (2 * math.pi), "gain": abs(L[shown]), "phase_deg": degrees}


def _warnings(mode: Mode, closed: Modes, margins: Margins) -> Iterator[str]:
    if mode.multiplicity > 1:
        yield f"The mode is repeated {mode.multiplicity} times, and one loop moves only one of its parts."
    if closed.unstable:
        yield "The closed loop is unstable, so its margins only say how far a further mode is from the axis."
    elif abs(margins.gain_db) < _THIN[0] or abs(margins.phase_deg) < _THIN[1]:
        yield f"The loop's margins are under the usual {_THIN[0]:g} dB and {_THIN[1]:g}°; ask for less damping."
