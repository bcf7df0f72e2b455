"""Closes a loop: `numerator(s)/denominator(s)·exp(-s·delay)` times an output is added to the equation of an input."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import Array

from ..errors import InputError, listing
from ..matrices import Delay, Matrices, Ports
from ..modal.damping.signals import Signals, choose_signals, feedthrough, find_lost, port_signals, variable_signals
from ..modal.delay import fastest_decay, pade_order, pade_realisation
from ..model.dae import Model
from ..model.loading import model_of
from ..output import wording
from ..validation import positive

UP_TO_HZ = 10.0
_MOST_ORDER = 40


@dataclass(frozen=True)
class End:
    """One end of a loop, as it is found again in a changed model: by its name, and which `copy` of that name it is."""

    name: str
    copy: int = 0
    port: bool = False

    @classmethod
    def of(cls, model: Model, signal: Signals, side: str) -> End:
        name = signal.names[0]
        return cls(name, _names(model, signal.ports, side)[: signal.indices[0]].count(name), signal.ports)

    def find(self, model: Model, side: str) -> Signals | None:
        found = [k for k, name in enumerate(_names(model, self.port, side)) if name == self.name][self.copy :][:1]
        if not found:
            return None
        return port_signals(model, found, side) if self.port else variable_signals(model, found)


def _names(model: Model, port: bool, side: str) -> tuple[str, ...]:
    return model.names if not port else model.ports.inputs if side == "input" else model.ports.outputs


@dataclass(frozen=True)
class Controller:
    """The coefficients fall in their powers of s. The delay's stand-in is accurate `up_to_hz`."""

    input: End
    output: End
    numerator: Sequence[float]
    denominator: Sequence[float]
    delay: float = 0.0
    up_to_hz: float = UP_TO_HZ

    def __post_init__(self) -> None:
        numerator, denominator = (_coefficients(getattr(self, name), name) for name in ("numerator", "denominator"))
        if not any(denominator):
            raise InputError("the denominator is zero; give its coefficients, such as [0.1, 1] for 0.1 s + 1")
        if len(numerator) > len(denominator):
            raise InputError(
                "the numerator's degree is above the denominator's; add a lag, since no device can do that"
            )
        up_to_hz = positive(self.up_to_hz, "up_to_hz", "10")
        vars(self).update(
            numerator=numerator, denominator=denominator, delay=checked_delay(self.delay), up_to_hz=up_to_hz
        )

    def rational(self, s: Any) -> Any:
        return np.polyval(self.numerator, s) / np.polyval(self.denominator, s)

    def realisation(self) -> tuple[Array, Array, Array, float]:
        """A, b, c and d of the rational part, in controllable canonical form."""
        denominator = np.array(self.denominator) / self.denominator[0]
        numerator = np.r_[np.zeros(len(denominator) - len(self.numerator)), self.numerator] / self.denominator[0]
        order = len(denominator) - 1
        A = np.eye(order, k=-1)
        A[:1] = -denominator[1:]
        return A, np.eye(order, 1).ravel(), numerator[1:] - numerator[0] * denominator[1:], float(numerator[0])


def checked_delay(delay: Any) -> float:
    if isinstance(delay, bool) or not isinstance(delay, numbers.Real) or not 0 <= float(delay) < math.inf:
        raise InputError(f"the delay is {delay!r}; give seconds from 0 up, such as 0.12")
    return float(delay)


def _coefficients(given: Any, name: str) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(given)
    except ValueError:
        values = np.zeros(0)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not 0 < len(values) <= _MOST_ORDER + 1:
        raise InputError(f"the {name} is {given!r}; give real coefficients by falling powers of s, such as [0.1, 1]")
    if not np.isfinite(values).all():
        raise InputError(f"the {name} is {given!r}; give finite coefficients")
    return tuple(map(float, np.trim_zeros(values, "f"))) or (0.0,)


def closed_loop(
    model: Model,
    input: str | int | None,
    output: str | int | None,
    numerator: Sequence[float] | float,
    denominator: Sequence[float] | float,
    delay: float = 0.0,
    *,
    up_to_hz: float = UP_TO_HZ,
) -> Model:
    """The model with `numerator(s)/denominator(s)·exp(-s·delay)` times the output added to the input's equation.

    The input and the output are whole names, patterns that match one name each, or indices of variables. The
    controller's states follow the model's variables. The loop is closed again after `retuned` and after an outage.
    The modes are those of the true delay. All else sees a Padé approximant that is accurate `up_to_hz`.
    """
    if not isinstance(model, Model):
        raise InputError(f"the model is a {type(model).__name__}; make one with modewarp.load or modewarp.Model")
    ends = [_single(model, choice, side) for choice, side in ((input, "input"), (output, "output"))]
    coefficients: list[Any] = [numerator, denominator]
    return close(model, Controller(ends[0], ends[1], coefficients[0], coefficients[1], delay, up_to_hz))


def _single(model: Model, choice: str | int | None, side: str) -> End:
    if isinstance(choice, str) and model.names.count(choice) == 1:
        return End(choice)
    signals = choose_signals(model, choice, side)
    if len(signals) > 1:
        names = listing((f"{name!r} [{index}]" for name, index in zip(signals.names, signals.indices, strict=True)), 4)
        raise InputError(f"a loop has one {side}, and this matches {names}; give a whole name, or a variable's index")
    return End.of(model, signals, side)


def close(model: Model, controller: Controller) -> Model:
    for end, side in ((controller.input, "input"), (controller.output, "output")):
        if end.find(model, side) is None:
            raise InputError(f"{wording.plain(model.title)} lacks the loop's {side} {end.name!r}; give the loop's grid")
    if model.facts.step is not None:
        raise InputError("a loop cannot be closed on a one-step matrix; give the model's Jacobian")
    return model_of(_closed(model, controller))


class ClosedCase:
    """The case behind a closed loop. It answers as the open one does, with the loop closed on each model."""

    def __init__(self, case: Any, controller: Controller) -> None:
        self._case, self._controller = case, controller

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Unpickling asks for such names before there is a case.
            raise AttributeError(name)
        member = getattr(self._case, name)

        def call(*arguments: Any, **keywords: Any) -> Any:
            result = member(*arguments, **keywords)
            return _closed(model_of(result), self._controller) if isinstance(result, Matrices) else result

        return call if callable(member) else member


def _closed(model: Model, controller: Controller) -> Matrices:
    """The signal goes from the output through the delay, and then through the rational part."""
    n, warnings = model.n_variables, list(model.warnings)
    label = next(f"Loop {k}" for k in range(1, n + 2) if not any(name.endswith(f" Loop {k}") for name in model.names))
    inputs, outputs = _in_service(model, controller.input, "input"), _in_service(model, controller.output, "output")
    if inputs is None or outputs is None:
        lost = controller.input if inputs is None else controller.output
        warnings.append(f"The loop is open, since the model has lost {wording.plain(lost.name)}.")
        return Matrices(model.J, model.E, model.names, model.title, model.source, warnings, model.tunable, model.facts)
    order = pade_order(controller.delay, controller.up_to_hz) if controller.delay else 0
    Ak, bk, ck, dk = controller.realisation()
    Ad, bd, cd, dd = pade_realisation(controller.delay, order) if order else (np.zeros((0, 0)), [], [], 1.0)
    own = model.ports
    # What passes straight through D needs the loop's input and output as algebraic variables. No other loop has any,
    # so that a method that holds the algebraic variables treats the grid as before.
    into = own.D[:, inputs.indices] if inputs.ports else sp.csc_array((len(own.outputs), 1))
    out_of = own.D[outputs.indices] if outputs.ports else sp.csc_array((1, len(own.inputs)))
    ends = ["input", "output"] if into.nnz or out_of.nnz else []
    added = [*(f"control{k + 1}" for k in range(len(Ak))), *(f"delay{k + 1}" for k in range(order)), *ends]
    size, first_delay = n + len(added), n + len(Ak)

    def placed(block: Any, row: int = 0, column: int = 0, shape: tuple[int, int] = (size, size)) -> sp.csc_array:
        entries = sp.coo_array(block)
        return sp.csc_array((entries.data, (entries.row + row, entries.col + column)), shape=shape)

    def vector(values: Any, start: int = 0) -> sp.csc_array:
        return placed(values if sp.issparse(values) else np.reshape(values, (-1, 1)), start, shape=(size, 1))

    J = placed(model.J) + placed(Ak, n, n) + placed(Ad, first_delay, first_delay)
    B, C = placed(own.B, shape=(size, len(own.inputs))), placed(own.C, shape=(len(own.outputs), size))
    b, c = vector(inputs.matrix), vector(outputs.matrix)
    if ends:
        u, y = vector([1.0], size - 2), vector([1.0], size - 1)
        J += (b - u) @ u.T + y @ (c - y + u @ feedthrough(model, inputs, outputs)).T
        B, C, b, c = B + y @ out_of, C + into @ u.T, u, y
    driven = vector(bk, n) + dk * b
    J += b @ vector(ck, n).T + vector(bd, first_delay) @ c.T + driven @ (vector(cd, first_delay) + dd * c).T
    facts = replace(
        model.facts,
        places=model.facts.places and (*model.facts.places, *[None] * len(added)),
        ports=model.facts.ports and Ports(sp.csc_array(B), sp.csc_array(C), own.D, own.inputs, own.outputs),
    )
    if order:
        facts = replace(facts, delays=(*facts.delays, Delay(controller.delay, order, _pairs(c), _pairs(driven))))
        warnings.append(
            f"{label} has a delay of {wording.duration(controller.delay, limit=False)}. The modes are roots of the "
            f"true equation, down to Re s = {-fastest_decay(facts.delays):.3g} 1/s. Steps and all else are those of a "
            f"stand-in, Padé's of order {order}, whose states a real delay line does not have."
        )
    return Matrices(
        J,
        placed(model.E) + placed(np.eye(len(Ak) + order), n, n),
        [*model.names, *(f"{name} {label}" for name in added)],
        model.title,
        f"{model.source} with a loop from {controller.output.name} to {controller.input.name}".strip(),
        warnings,
        model.tunable and ClosedCase(model.tunable, controller),
        facts,
    )


def _in_service(model: Model, end: End, side: str) -> Signals | None:
    signal = end.find(model, side)
    return None if signal is None or (not signal.ports and find_lost(model)[signal.indices[0]]) else signal


def _pairs(column: sp.csc_array) -> tuple[tuple[int, float], ...]:
    return tuple(zip(column.indices.tolist(), column.data.tolist(), strict=True))
