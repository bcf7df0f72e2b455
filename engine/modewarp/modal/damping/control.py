"""Where a damping controller would act best, and the phase that it has to add.

A small controller K(s) that adds `K·z_o` to equation i moves a mode by `K(s)·R`, with the residue
`R = w_i v_o / wᵀE v`. Of a repeated mode it moves one part, by the sum of R over all pairs of vectors.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from modewarp_kernels.arrays import Array

from ...errors import InputError
from ...model.alignment import equations
from ...model.dae import Model
from ...model.workspace import Workspace, workspace
from ...output.document import Document, point
from ...output.result import Result
from ...validation import whole
from ..critical import Mode, Modes
from .projector import damping_points, defective_warnings, factors, mode_name
from .shape import angle_deg
from .signals import Signals, choose_signals

# Sizes that differ by less than this part keep their order, so that every backend lists the same.
_TIE = 1e-7
# Where the parts of a repeated mode cancel, rounding in its vectors leaves up to this part of their sizes.
_CANCELLED = 1e-9


@dataclass(frozen=True)
class Residue:
    """What a mode moves by for each unit added to `J[input, output]`.

    A controller that adds `phase_deg` at the mode moves it straight to the left, by a point of damping for each `gain`.
    For the model's own inputs and outputs, the indices count the columns of B and the rows of C.
    """

    input: int
    output: int
    input_name: str
    output_name: str
    value: complex
    phase_deg: float
    gain: float


@dataclass(frozen=True, eq=False)
class Residues(Result):
    """The leading `pairs` of each mode, largest first. A defective mode has none."""

    pairs: tuple[tuple[Residue, ...], ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)
    _signals: tuple[Signals, Signals] = field(repr=False)

    @property
    def sentences(self) -> tuple[str | None, ...]:
        def advice(mode: Mode, best: Residue) -> str:
            ends = zip(self._signals, (best.input, best.output), strict=True)
            return _advice(mode, best, *(own.label(self.modes.model, own.indices.tolist().index(i)) for own, i in ends))

        return tuple(advice(mode, best[0]) if best else None for mode, best in zip(self.modes, self.pairs, strict=True))

    def add_to(self, document: Document) -> None:
        document["residues"] = [[_entry(pair) for pair in pairs] for pairs in self.pairs]
        document["controllers"] = list(self.sentences)


def residues(modes: Modes, input: str | None, output: str | None, *, leading: int = 10) -> Residues:
    """Each mode's `leading` residues, from the equations of the variables that match `input` to those of `output`.

    A pattern that matches no variable picks among the model's own inputs or outputs, and None takes all of those.
    """
    with workspace(modes.model, modes.setup) as work:
        result = residues_in(work, modes, input, output, leading)
    modes.setup.warn(result.warnings)
    return result


def residues_in(work: Workspace, modes: Modes, input: str | None, output: str | None, leading: int = 10) -> Residues:
    model, leading = modes.model, whole(leading, "leading", 1)
    inputs, outputs = choose_signals(model, input, "input"), choose_signals(model, output, "output")

    def task(number: int) -> list[tuple[int, int, complex]]:
        return leading_pairs(work, modes[number], inputs, outputs, leading)

    stage = f"residues {inputs!r} {outputs!r} {leading} {modes.eigenvalues.tolist()}"
    found = work.ranks.map(stage, task, range(len(modes)))
    pairs = tuple(
        tuple(_residue(inputs, outputs, mode.eigenvalue, *pair) for pair in mine)
        for mode, mine in zip(modes, found, strict=True)
    )
    used = [] if inputs.ports else [pair.input for mine in pairs for pair in mine]
    warnings = (*defective_warnings(modes, "residue"), *_warnings(modes, pairs), *misplaced_equations(model, used))
    return Residues(pairs, warnings, modes, (inputs, outputs))


def leading_pairs(
    work: Workspace, mode: Mode, inputs: Signals, outputs: Signals, count: int
) -> list[tuple[int, int, complex]]:
    """The mode's largest residues, each after the places of its input and its output among the signals."""
    if mode.space.defective:
        return []
    V, W = factors(work, mode, (outputs.matrix.indices, inputs.matrix.indices))
    return _largest(_weighted(inputs, W), _weighted(outputs, V), count)


def _weighted(signals: Signals, vectors: Array) -> Array:
    """Bᵀ W or C V. What is left where the terms of a sum cancel is rounding."""
    sums = signals.matrix.T @ vectors
    return np.where(abs(sums) > _CANCELLED * (abs(signals.matrix.T) @ abs(vectors)), sums, 0)


def _largest(W: Array, V: Array, count: int) -> list[tuple[int, int, complex]]:
    """The largest nonzero entries of `W Vᵀ`. Rows are tried by falling length, while `|W_i| |V_o|` could still do."""
    lengths, reaches = np.linalg.norm(W, axis=1), np.linalg.norm(V, axis=1)
    outputs = _falling(reaches)[: count if V.shape[1] == 1 else None]  # For one column, the bound is the entry.
    best: list[tuple[int, int, complex]] = []
    for i in _falling(lengths).tolist():
        least = (1 + _TIE) * abs(best[-1][2]) if len(best) == count else 0.0
        near = outputs[lengths[i] * reaches[outputs] > least]
        if not len(near):
            break
        row = V[near] @ W[i]
        row[abs(row) < _CANCELLED * lengths[i] * reaches[near]] = 0
        best += [(i, int(near[k]), complex(row[k])) for k in _falling(abs(row))[:count] if row[k]]
        best = [best[k] for k in _falling(np.array([abs(entry[2]) for entry in best]))[:count]]
    return best


def _falling(sizes: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.argsort(-np.rint(np.log(sizes) / _TIE), kind="stable")


def _residue(inputs: Signals, outputs: Signals, s: complex, i: int, o: int, value: complex) -> Residue:
    gain = 1 / float(damping_points(s, np.array(-abs(value))))
    return Residue(
        int(inputs.indices[i]),
        int(outputs.indices[o]),
        inputs.names[i],
        outputs.names[o],
        value,
        angle_deg(-value.conjugate()),
        gain,
    )


def _advice(mode: Mode, pair: Residue, input: str, output: str) -> str:
    """A change of sign gives 180°, so lead and lag stages never need to give more than 90°."""
    phase = pair.phase_deg
    turned = abs(phase) > 90
    phase -= np.copysign(180, phase) * turned
    return (
        f"Feed {output} into the equation of {input} with "
        f"{'the sign reversed and ' * turned}{abs(phase):.0f}° of {'lag' if phase < 0 else 'lead'} "
        f"at {mode.frequency_hz:.3g} Hz: a gain of {pair.gain:.3g} there adds one point of damping."
    )


def _warnings(modes: Modes, pairs: tuple[tuple[Residue, ...], ...]) -> Iterator[str]:
    for number, (mode, mine) in enumerate(zip(modes, pairs, strict=True)):
        if not mine and not mode.space.defective:
            yield f"No pair moves {mode_name(number, mode)}: the inputs do not reach it, or the outputs do not show it."
        elif mine and mode.multiplicity > 1:
            yield (
                f"One controller moves only one of the {mode.multiplicity} parts of {mode_name(number, mode)}, "
                "which is repeated. The others stay where they are."
            )


def misplaced_equations(model: Model, inputs: Iterable[int]) -> Iterator[str]:
    """A warning if the row of one of these variables is not its own equation."""
    with contextlib.suppress(InputError):  # Where equations and states do not pair, no row is more a state's own.
        own = equations(model)
        for i in sorted(i for i in inputs if own[i] != i)[:1]:
            yield (
                f"An input is the equation of the variable's own index, but this model orders its equations otherwise: "
                f"that of {model.label(i)} is row {own[i]}, not row {i}."
            )


def _entry(pair: Residue) -> Document:
    return {
        "input": pair.input,
        "output": pair.output,
        **point(pair.value),
        "input_name": pair.input_name,
        "output_name": pair.output_name,
        "magnitude": abs(pair.value),
        "angle_deg": angle_deg(pair.value),
        "phase_deg": pair.phase_deg,
        "gain": pair.gain,
    }
