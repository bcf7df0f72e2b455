"""Designs a damping loop for one mode, closes it, and says what it does to the whole grid."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..errors import InputError, NoTrustworthyAnswer
from ..methods import Method
from ..modal.critical import Mode, Modes, damping_percent, find_modes
from ..modal.damping.control import leading_pairs, misplaced_equations
from ..modal.damping.signals import Signals, choose_signals
from ..modal.delay import DECAYS
from ..modal.results import mode_entry
from ..model.dae import Model
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document, point
from ..output.result import Result
from ..steps.accuracy import Criterion
from ..steps.recommendation import Recommendation, advise, method_list
from ..validation import positive
from .gain import GainSearch, Trial, Worse
from .lead_lag import LeadLag
from .loop import UP_TO_HZ, Controller, End, checked_delay
from .margins import LEAST_GAIN_DB, LEAST_PHASE_DEG, Margins, sample_loop
from .sweep import Sweep

# With no target given, a mode is brought to this damping, or given the other number of points if it has that already.
_USUAL, _MORE = 10.0, 5.0
# The figure of the open loop starts here.
_LOWEST_HZ = 0.01
_WHY = {
    "locus": "damp it no further",
    "harm": "harm another mode",
    "margin": f"leave a gain margin under {LEAST_GAIN_DB:g} dB",
}


@dataclass(frozen=True, eq=False)
class Loop(Result):
    """The `controller` moves the mode from `before` to `after`. `modes` are the grid's, and `closed` the loop's.

    `limited_by` is None if the mode has its `target` damping. Else more gain would not damp it further ("locus"),
    would "harm" another mode, or would leave too thin a "margin". `short` are the other modes under the target.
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
            why = _WHY[self.limited_by]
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
            growing = wording.eigenvalue(self.closed.unstable[0].eigenvalue)  # A gain that adds one is never taken.
            said.append(f"The grid was unstable, and with the loop it still is: {growing} grows.")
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
    if request.delay and mode.eigenvalue.real < -DECAYS / request.delay:
        raise InputError(
            f"the mode {wording.eigenvalue(mode.eigenvalue)} has died away before a signal that is "
            f"{wording.duration(request.delay, limit=False)} late arrives; give a shorter delay, such as 120ms"
        )
    inputs, outputs, residue = _best_pair(work, modes.model, mode, request)
    shapes = LeadLag.for_residue(mode.eigenvalue, residue, request.washout, request.delay)
    # From far below the washout to far beyond every pole.
    fastest = max(modes.findings.bound, *(1 / min(shape.lead, shape.lag) for shape in shapes))
    sweep = Sweep(work, modes, inputs, outputs, (1e-4 * min(1, 10 / request.washout), 100 * fastest), widest=0.15)
    ends = End.of(modes.model, inputs, "input"), End.of(modes.model, outputs, "output")
    search = GainSearch(sweep, modes, ends, residue, request.delay)
    trials: list[Trial] = []
    for shape in shapes:
        if not any(trial.limited_by is None and not _is_thin(trial.margins) for trial in trials):
            trials += filter(None, [search.run(shape, target)])
    if not trials:
        raise InputError(
            f"one loop cannot reach the target with these signals: at any gain it leaves the mode "
            f"{wording.eigenvalue(mode.eigenvalue)} where it is, or harms another; choose others"
        )
    best = max(trials, key=lambda trial: (min(damping_percent(trial.root), target), abs(trial.margins.gain_db)))
    with workspace(best.model, best.setup) as there:
        closed = find_modes(there, best.setup, modes.selection, modes.evidence.verified is not None, None)
        advice = advise(there, closed, methods, [Criterion()])
    warnings = [
        *misplaced_equations(modes.model, [] if inputs.ports else inputs.indices.tolist()),
        *closed.warnings,
        *(warning for own in advice.recommended for warning in own.warnings),
        *(failure.sentence for failure in advice.failures),
        *_warnings(mode, closed, best.margins),
    ]
    short = (own for own in best.others if own.eigenvalue.imag and own.damping_percent < target)
    return Loop(
        controller=best.design,
        before=mode.eigenvalue,
        after=best.root,
        target=target,
        limited_by=best.limited_by,
        worse=tuple(best.worse),
        short=tuple(sorted(short, key=lambda own: own.damping_percent)),
        margins=best.margins,
        steps=tuple(advice.recommended),
        warnings=tuple(dict.fromkeys(warnings)),
        closed=closed,
        modes=modes,
        _loop=best.controller,
        _signals=(inputs, outputs),
        _compared_below=best.level,
        _open_loop=_open_loop(sweep, best.controller, closed),
    )


def _is_thin(margins: Margins) -> bool:
    return abs(margins.gain_db) < LEAST_GAIN_DB or abs(margins.phase_deg) < LEAST_PHASE_DEG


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
    elif _is_thin(margins):
        yield f"The loop's margins are under the usual {LEAST_GAIN_DB:g} dB and {LEAST_PHASE_DEG:g}°."
