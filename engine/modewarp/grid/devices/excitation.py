"""What exciters share: the voltage error, the rectifier, and the load compensator that acts on any of them.

An exciter drives `vf`, and takes the commands `vs` of a stabiliser and `droop` of a compensator. No limiter of
under- or overexcitation is modelled, so the gates for those are idle.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import Signal, hypot, maximum, value_of, where
from ..tables import Array
from .sources import ANDES, CLOSED_FORM, OPENIPSL


@device(Family.COMPENSATOR, "rc xc", source=f"{OPENIPSL}, {ANDES}", checked=CLOSED_FORM)
def IEEEVC(d: Diagram, p: Any) -> None:
    """The exciter senses `|V + (rc + j xc) I|`."""
    droop = compound_voltage(d, 1.0, p.rc + 1j * p.xc) - d.v
    d.drive("droop", d.wanted("droop") + droop - d.steady(droop))


def voltage_error(d: Diagram, TR: Any, steady: Signal, stabilised: Any = True) -> Signal:
    """`vref - v / (1 + s TR) + vs`, which is `steady` at the equilibrium."""
    sensed = d.lag("vm", d.v + d.command("droop", 0.0), TR)
    return d.reference("vref", stabilised * d.command("vs", 0.0) - sensed, steady)


def compound_voltage(d: Diagram, of_voltage: Any, of_current: Any) -> Signal:
    """`|of_voltage V + of_current I|` at the terminals, for complex gains."""
    needed = of_current != 0
    active, reactive = d.measured("Pe", needed) / d.v, d.measured("Qe", needed) / d.v
    real = of_voltage.real * d.v + of_current.real * active + of_current.imag * reactive
    return hypot(real, of_voltage.imag * d.v + of_current.imag * active - of_current.real * reactive)


def field_current(d: Diagram, *gains: Array) -> Signal:
    """The machine's field current, for the units where one of these gains uses it."""
    return d.measured("XadIfd", np.any([gain != 0 for gain in gains], axis=0))


def rectified(voltage: Signal, drop: Signal) -> Signal:
    """`voltage FEX(drop / voltage)`: a bridge's output in its three modes, where `drop` is KC times its current."""
    load = value_of(drop) / value_of(voltage)
    middle = maximum(0.75 * voltage * voltage - drop * drop, np.finfo(float).tiny) ** 0.5
    heavy = where(load < 0.75, middle, 1.732 * maximum(voltage - drop, 0.0))
    return where(load <= 0.433, voltage - 0.577 * maximum(drop, 0.0), heavy)


def before_rectifier(output: Array, drop: Array) -> Array:
    """The voltage that `rectified` turns into `output`."""
    light, middle = output + 0.577 * np.maximum(drop, 0), np.sqrt((output**2 + drop**2) / 0.75)
    return np.where(drop <= 0.433 * light, light, np.where(drop < 0.75 * middle, middle, output / 1.732 + drop))
