"""The frequency response over a band: its peak, the mode behind it, and where a forcing is amplified and seen most."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from modewarp_kernels.arrays import Array, random_vectors

from ..errors import InputError
from ..modal.critical import Mode, Modes, critical_modes
from ..modal.damping.signals import Signals, choose_signals
from ..modal.results import mode_entry
from ..modal.transfer import TransferAt
from ..model.dae import Model
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document
from ..output.result import Result
from ..validation import whole
from .dominant import Pole, find_dominant_poles
from .sweep import Sweep, local_maxima

# A band with no upper end goes this far, or to twice the fastest of the chosen modes. One from 0 starts at the other.
_HIGHEST_HZ, _LOWEST_HZ = 10.0, 1e-4
# Steps are at most this fraction of the frequency, so that the plot is smooth.
_WIDEST = 0.03
# With steps of half the distance to a pole, a peak is at most 6 % above its best sample. This leaves room.
_CONTENDER = 0.8
# A mode is behind a peak only if its own term gives this fraction of it.
_BEHIND = 0.2
# The gain of an undamped pole is judged at this fraction of its frequency from it.
_BESIDE = 1e-8
# A long side is ranked from this many random probes, and three times `leading` of its signals are then solved for.
_PROBES = 32


@dataclass(frozen=True)
class Peak:
    """The largest gain of the band. It is inf at an undamped mode. `mode` is None if no mode accounts for it."""

    gain: float
    rad_s: float
    mode: Mode | None

    @property
    def frequency_hz(self) -> float:
        return self.rad_s / (2 * math.pi)


@dataclass(frozen=True)
class Ranked:
    """An input with the norm of its column of G at the peak, or an output with that of its row."""

    index: int
    name: str
    gain: float


@dataclass(frozen=True, eq=False)
class Response(Result):
    """`gain` is |G|, or G's largest singular value. `phase_deg` is unwrapped, and None for several signals.

    `poles` are the dominant ones in order, and none with less damping than `complete_below` percent is missing. At the
    peak, a forcing is `amplified` most at these inputs, and `seen` most at these outputs.
    """

    frequency_hz: Array
    gain: Array
    phase_deg: Array | None
    peak: Peak
    poles: tuple[Pole, ...]
    complete_below: float
    amplified: tuple[Ranked, ...]
    seen: tuple[Ranked, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    _signals: tuple[Signals, Signals] = field(repr=False)

    @property
    def sentence(self) -> str:
        peak, (inputs, outputs), mode = self.peak, self._signals, self.peak.mode
        ends = [_called(self.modes.model, inputs, "input"), _called(self.modes.model, outputs, "output")]
        size = "has no bound" if math.isinf(peak.gain) else f"peaks at {peak.gain:.6g}"
        text = f"From {ends[0]} to {ends[1]}, the gain {size}, at {peak.frequency_hz:.5g} Hz ({peak.rad_s:.6g} rad/s)."
        if mode is not None:
            state = self.modes.model.label(mode.participation[0].index)
            text += (
                f" The mode behind it is {wording.eigenvalue(mode.eigenvalue)}, with {mode.damping_percent:z.3g} % "
                f"damping and the top state {state}."
            )
        most = [
            f"{verb} most at {own.label(self.modes.model, own.indices.tolist().index(ranking[0].index))}"
            for own, ranking, verb in ((inputs, self.amplified, "amplified"), (outputs, self.seen, "seen"))
            if len(own) > 1
        ]
        return text + f" A forcing there is {', and '.join(most)}." * bool(most)

    def add_to(self, document: Document) -> None:
        def ranked(signals: Signals, ranking: tuple[Ranked, ...]) -> list[Document]:
            key = "port" if signals.ports else "index"
            return [{key: own.index, "name": own.name, "gain": own.gain} for own in ranking]

        (inputs, outputs), peak = self._signals, self.peak
        document["response"] = {
            "inputs": len(inputs),
            "outputs": len(outputs),
            "frequency_hz": self.frequency_hz,
            "gain": self.gain,
            "phase_deg": self.phase_deg,
            "peak": {
                "gain": peak.gain,
                "rad_s": peak.rad_s,
                "frequency_hz": peak.frequency_hz,
                "mode": peak.mode and mode_entry(peak.mode),
            },
            "poles": [
                {**mode_entry(pole.mode), "residue": pole.residue, "dominance": pole.dominance} for pole in self.poles
            ],
            "complete_below": self.complete_below,
            "amplified": ranked(inputs, self.amplified),
            "seen": ranked(outputs, self.seen),
            "sentence": self.sentence,
        }


def response(
    model: Model | Modes,
    input: str | int | None = None,
    output: str | int | None = None,
    *,
    band: tuple[float, float | None] | None = None,
    leading: int = 10,
    **options: Any,
) -> Response:
    """The response from the inputs to the outputs that match the patterns, by default all of the model's own.

    `band` is in Hz, by default from 0.1 to 10, or to twice the fastest critical mode. `leading` poles, inputs and
    outputs are listed. `options` are those of `critical_modes`, whose result may be given in place of the model.
    """
    if isinstance(model, Modes) and (options or band is not None):
        raise InputError("the modes bring their own band and solvers; give the model instead, or leave those out")
    if isinstance(model, Model):  # A wrong pattern is refused before the search.
        choose_signals(model, input, "input"), choose_signals(model, output, "output")
    modes = model if isinstance(model, Modes) else critical_modes(model, band=band, **options)
    with workspace(modes.model, modes.setup) as work:
        result = response_in(work, modes, input, output, leading)
    modes.setup.warn(result.warnings)
    return result


def response_in(
    work: Workspace, modes: Modes, input: str | int | None, output: str | int | None, leading: int = 10
) -> Response:
    leading = whole(leading, "leading", 1)
    inputs, outputs = choose_signals(modes.model, input, "input"), choose_signals(modes.model, output, "output")
    sweep = Sweep(work, modes, inputs, outputs, _band(modes), _WIDEST)
    if not sweep.samples.gains.any():
        raise InputError("the response is zero: no path leads from these inputs to these outputs; choose others")
    poles, complete_below = find_dominant_poles(sweep, leading, modes.selection.top)
    peak = _find_peak(sweep, poles)
    there = 1j * peak.rad_s * (1 + _BESIDE * math.isinf(peak.gain))

    def rank(side: int) -> tuple[Array, Array]:
        return sweep.transfer.evaluate(lambda G: _largest_columns(G, bool(side), leading), [there])[0]

    rankings = [
        tuple(
            Ranked(int(signals.indices[k]), signals.names[k], math.inf if math.isinf(peak.gain) else float(gain))
            for k, gain in zip(*found, strict=True)
        )
        for signals, found in zip(
            (inputs, outputs), work.ranks.map(f"ranking {sweep.name} {there} {leading}", rank, [0, 1]), strict=True
        )
    ]
    samples = sweep.samples
    phase = np.degrees(np.unwrap(np.angle(samples.values))) if sweep.transfer.shape == (1, 1) else None
    listed = tuple(pole for pole in poles if not math.isnan(pole.residue))[:leading]
    warnings = tuple(_warnings(modes, peak, poles, samples.omegas))
    hertz = samples.omegas / (2 * math.pi)
    amplified, seen = rankings
    return Response(
        hertz, samples.gains, phase, peak, listed, complete_below, amplified, seen, warnings, modes, (inputs, outputs)
    )


def _band(modes: Modes) -> tuple[float, float]:
    """In rad/s."""
    if modes.selection.real:
        raise InputError("a response goes over a band of frequencies; leave --real out")
    low, high = modes.selection.hertz
    if math.isinf(high):
        high = max([_HIGHEST_HZ, 10 * low, *(2 * mode.frequency_hz for mode in (*modes, *modes.unstable))])
    return 2 * math.pi * (low or min(_LOWEST_HZ, high / 100)), 2 * math.pi * high


def _find_peak(sweep: Sweep, poles: list[Pole]) -> Peak:
    if poles and math.isinf(poles[0].dominance):
        return Peak(math.inf, poles[0].mode.eigenvalue.imag, poles[0].mode)
    gains = sweep.samples.gains
    contenders = np.flatnonzero(local_maxima(gains) & (gains >= _CONTENDER * gains.max()))
    sweep.add_maxima("gain", lambda G: G.largest_singular()[0], contenders)
    best = sweep.samples.gains.argmax()
    gain, omega = float(sweep.samples.gains[best]), float(sweep.samples.omegas[best])

    def term(pole: Pole) -> float:
        s = pole.mode.eigenvalue
        if math.isnan(pole.residue):  # A defective pole has no such term, and accounts for a peak within its width.
            return _BEHIND * gain * (abs(omega - s.imag) < abs(s.real))
        return pole.residue / abs(1j * omega - s)

    behind = max(poles, key=term, default=None)
    return Peak(gain, omega, behind.mode if behind and term(behind) >= _BEHIND * gain else None)


def _largest_columns(G: TransferAt, transposed: bool, count: int) -> tuple[Array, Array]:
    """The places and the norms of the largest columns of G or of Gᵀ.

    Of many, the candidates are chosen by an estimate. A column's part along the leading singular vector is known, and
    random probes measure the rest.
    """
    rows, columns = G.shape[::-1] if transposed else G.shape
    candidates = np.arange(columns)
    if columns > 3 * count + _PROBES:
        _, u, v = G.largest_singular()
        along = (v if transposed else u.conj())[:, None]
        probes = random_vectors(rows, _PROBES) * math.sqrt(rows / _PROBES) if rows > _PROBES else np.eye(rows)
        probes = np.hstack([along, probes - along @ (along.conj().T @ probes)])
        estimates = np.linalg.norm(G.times(probes, not transposed), axis=1)
        candidates = np.argsort(-estimates, kind="stable")[: 3 * count]
    norms = np.array([np.linalg.norm(G.times(np.eye(columns, 1, -k), transposed)) for k in candidates])
    order = np.argsort(-(norms / (norms.max() or 1)).round(9), kind="stable")[:count]
    return candidates[order], norms[order]


def _called(model: Model, signals: Signals, noun: str) -> str:
    return f"{len(signals):,} {noun}s" if len(signals) > 1 else signals.label(model)


def _warnings(modes: Modes, peak: Peak, poles: list[Pole], omegas: Array) -> Iterator[str]:
    if modes.unstable:
        yield (
            f"The model is unstable ({wording.eigenvalue(modes.unstable[0].eigenvalue)}), so a forced run never "
            "settles to this response. It is that of the transfer function alone."
        )
    if np.isclose(peak.rad_s, omegas[[0, -1]], rtol=1e-6, atol=0).any():
        yield f"The gain is largest at the end of the band, {peak.frequency_hz:.3g} Hz; a wider --band may find more."
    for pole in poles:
        if math.isnan(pole.residue):
            name = wording.eigenvalue(pole.mode.eigenvalue)
            yield f"The pole {name} is defective, so it has no residue and is not among the dominant poles."
