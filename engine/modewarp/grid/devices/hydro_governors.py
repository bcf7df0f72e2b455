"""The governors of water turbines. Each drives `pm`, and has the set point `pref`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram, curve, steady_error
from ..device import Family, device
from ..duals import Signal, where
from ..tables import Array
from .sources import CLOSED_FORM, EPHASORSIM, INTERPSS, OPENIPSL, POWER_SIMULATIONS, RECORDED
from .thermal_governors import slip


@device(Family.GOVERNOR, "R r +Tr +Tf +Tg VELM GMAX GMIN +Tw At Dt qNL", source=EPHASORSIM, checked=RECORDED)
def HYGOV(d: Diagram, p: Any) -> None:
    """A governor with a temporary droop, `(1 + s Tr) / (r Tr s)`, and a rigid water column."""
    speed, steady, filtered = slip(d), d.wanted("pm") / p.At + p.qNL, p.Tf != 0
    demand = d.reference("pref", -speed, p.R * steady)
    # With no filter, the state is only the integral part of the order.
    state = d.integrator("order", steady, p.GMIN, p.GMAX)
    order = where(filtered, state, (p.r * state + demand) / (p.r + p.R))
    error = demand - p.R * order
    smooth = d.lag("filter", error, p.Tf)
    rate = (smooth / p.Tr + (error - smooth) / np.where(filtered, p.Tf, 1.0)) / p.r
    d.integrate("order", d.limit("the rate of the gate", rate, -p.VELM, p.VELM))
    gate, flow = d.lag("gate", order, p.Tg), d.state("flow", steady)
    head = (flow / gate) ** 2
    d.rate("flow", 1 - head, p.Tw)
    d.drive("pm", p.At * head * (flow - p.qNL) - p.Dt * speed * gate)


@device(
    Family.GOVERNOR,
    "#FEEDBACK Rperm Treg Kp Ki Kd +Ta +Tb Dturb G0 G1 P1 G2 P2 P3 Gmax Gmin Atw +Tw Velmax Velmin",
    source=f"{EPHASORSIM}, {POWER_SIMULATIONS}",
    checked=CLOSED_FORM,
)
def PIDGOV(d: Diagram, p: Any) -> None:
    """A PID governor whose droop acts on the electrical power, or with FEEDBACK = 1 on the gate."""
    speed, steady = slip(d), curve(d.wanted("pm"), *_gate_curve(p)[::-1])
    feedback = where(p.FEEDBACK == 0, d.measured("Pe"), d.algebraic("gate_out", steady, p.FEEDBACK != 0))
    order = _pid(d, -p.Rperm * feedback, speed, steady, p.Treg, (p.Kp, p.Ki, p.Kd), p.Ta)
    gate = d.servo("gate", order, p.Tb, (p.Velmin, p.Velmax), p.Gmin, p.Gmax)
    d.define("gate_out", gate)
    d.drive("pm", _water_column(d, curve(gate, *_gate_curve(p)), p.Atw * p.Tw) - p.Dturb * speed)


@device(
    Family.GOVERNOR,
    "TREG REG KP KI KD +TA +TB VELMX VELMN GATMX GATMN +TW PMAX PMIN D G0 G1 P1 G2 P2 P3",
    source=f"{OPENIPSL}, {POWER_SIMULATIONS}",
    checked=CLOSED_FORM,
)
def WPIDHY(d: Diagram, p: Any) -> None:
    """Woodward's PID governor. Its droop REG is negative."""
    speed, steady = slip(d), curve(d.wanted("pm"), *_gate_curve(p)[::-1])
    order = _pid(d, p.REG * d.measured("Pe"), speed, steady, p.TREG, (p.KP, p.KI, p.KD), p.TA)
    gate = d.servo("gate", order, p.TB, (p.VELMN, p.VELMX), p.GATMN, p.GATMX)
    power = _water_column(d, curve(gate, *_gate_curve(p)), p.TW)
    d.drive("pm", d.limit("pm", power, p.PMIN, p.PMAX) - p.D * speed)


@device(Family.GOVERNOR, "K T1 T2 +T3 PMAX PMIN +T4", source=f"{EPHASORSIM}, {OPENIPSL}", checked=CLOSED_FORM)
def IEEEG2(d: Diagram, p: Any) -> None:
    """IEEE type 2 of 1981: a linear governor and water column."""
    signal = d.lead_lag("gate", d.lag("relay", p.K * slip(d), p.T1), p.T2, p.T3)
    order = d.limit("pm", d.reference("pref", -signal, d.wanted("pm")), p.PMIN, p.PMAX)
    d.drive("pm", d.lead_lag("water", order, -p.T4, p.T4 / 2))


@device(
    Family.GOVERNOR,
    "+TG +TP UO UC PMAX PMIN sigma delta +TR +TW a11 a13 a21 a23",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def IEEEG3(d: Diagram, p: Any) -> None:
    """IEEE type 3 of 1981: a permanent droop sigma, a temporary droop delta, and a linear turbine."""
    gate = d.integrator("gate", d.wanted("pm") / p.a23, p.PMIN, p.PMAX)
    droop = p.sigma * gate + d.derivative("dashpot", gate, p.delta * p.TR, p.TR)
    error = d.reference("pref", -slip(d) - droop, 0.0)
    d.integrate("gate", d.lag("pilot", error / p.TG, p.TP, p.UC, p.UO))
    d.drive("pm", d.lead_lag("water", p.a23 * gate, (p.a11 - p.a13 * p.a21 / p.a23) * p.TW, p.a11 * p.TW))


def _gate_curve(p: Any) -> tuple[list[Any], list[Any]]:
    return [p.G0, p.G1, p.G2, 1.0], [0.0, p.P1, p.P2, p.P3]


def _pid(d: Diagram, droop: Signal, speed: Signal, steady: Array, Treg: Array, gains: Any, Ta: Array) -> Signal:
    """`(Kp + Ki / s + s Kd) / (1 + s Ta)²` of the error."""
    Kp, Ki, Kd = gains
    error = d.lag("droop", d.reference("pref", droop, steady_error(steady, Kp, Ki)), Treg) - speed
    first = d.lag("control", d.pi("PI", error, Kp, Ki, steady), Ta) + d.derivative("D", error, Kd, Ta)
    return d.lag("pilot", first, Ta)


def _water_column(d: Diagram, power: Signal, Tw: Array) -> Signal:
    return d.lead_lag("water", power, -Tw, Tw / 2)
