"""The governors of steam and gas turbines, and of diesel engines. Each drives `pm`, and has the set point `pref`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram, curve, steady_error
from ..device import Family, device
from ..duals import NO_VARIABLE, Signal, minimum, where
from ..tables import Array
from .sources import (
    CLOSED_FORM,
    EPHASORSIM,
    GRIDPACK,
    INTERPSS,
    OPENIPSL,
    POWER_SIMULATIONS,
    RECORDED,
    RUN_END,
    SAMPLED,
)

_STEAM = "#JBUS $M K T1 T2 +T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
# A file gives the shares of the two shafts to two or three digits. In per unit of the first machine.
_SHARE_TOLERANCE = 0.02


def slip(d: Diagram) -> Signal:
    return d.measured("omega") - 1


@device(Family.GOVERNOR, "R +T1 VMAX VMIN T2 +T3 Dt", source=EPHASORSIM, checked=RECORDED)
def TGOV1(d: Diagram, p: Any) -> None:
    """A steam turbine with a reheater."""
    speed = slip(d)
    valve = d.lag("valve", d.reference("pref", -speed / p.R, d.wanted("pm")), p.T1, p.VMIN, p.VMAX)
    d.drive("pm", d.lead_lag("reheat", valve, p.T2, p.T3) - p.Dt * speed)


@device(Family.GOVERNOR, "T1 T2 +T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", source=f"{EPHASORSIM}, {OPENIPSL}", checked=RUN_END)
def IEESGO(d: Diagram, p: Any) -> None:
    """The IEEE standard governor of 1973, with three stages."""
    signal = d.lead_lag("LL", d.lead_lag("relay", p.K1 * slip(d), (p.T3 == 0) * p.T2, p.T1), p.T2, p.T3)
    high = d.lag("chest", d.limit("valve", d.reference("pref", -signal, d.wanted("pm")), p.PMIN, p.PMAX), p.T4)
    middle = d.lag("reheat", p.K2 * high, p.T5)
    d.drive("pm", (1 - p.K2) * high + (1 - p.K3) * middle + d.lag("crossover", p.K3 * middle, p.T6))


@device(Family.GOVERNOR, _STEAM, source=f"{EPHASORSIM}, {OPENIPSL}", checked=SAMPLED)
def IEEEG1(d: Diagram, p: Any) -> None:
    """IEEE type 1 of 1981. The even gains drive a second machine, if JBUS names one."""
    valve = _steam_valve(d, p, slip(d), _steam_flow(d, p), p.PMIN, p.PMAX)
    _steam_turbine(d, p, valve)


@device(
    Family.GOVERNOR,
    f"{_STEAM} db1 err db2 {' '.join(f'GV{k} PGV{k}' for k in range(1, 6))} #IBLOCK",
    source=f"{EPHASORSIM}, {GRIDPACK}",
    checked=CLOSED_FORM,
)
def WSIEG1(d: Diagram, p: Any) -> None:
    """IEEEG1 with a dead band, backlash and a valve curve. IBLOCK sets limits of 0 to the valve's steady position."""
    openings, flows = ([getattr(p, f"{name}{k}") for k in range(1, 6)] for name in ("GV", "PGV"))
    steady = curve(_steam_flow(d, p), flows, openings)
    low = np.where(np.isin(p.IBLOCK, (1, 3)) & (p.PMIN == 0), steady, p.PMIN)
    high = np.where(np.isin(p.IBLOCK, (2, 3)) & (p.PMAX == 0), steady, p.PMAX)
    valve = _steam_valve(d, p, d.dead_band("the speed", slip(d), -abs(p.db1), abs(p.db1)), steady, low, high)
    valve = steady + d.dead_band("the valve", valve - steady, -abs(p.db2), abs(p.db2))
    _steam_turbine(d, p, curve(valve, openings, flows))


def _steam_flow(d: Diagram, p: Any) -> Array:
    return d.wanted("pm") / (p.K1 + p.K3 + p.K5 + p.K7)


def _steam_valve(d: Diagram, p: Any, speed: Signal, steady: Array, low: Array, high: Array) -> Signal:
    order = d.reference("pref", -d.lead_lag("LL", p.K * speed, p.T2, p.T1), steady)
    return d.servo("valve", order, p.T3, (p.UC, p.UO), low, high)


def _steam_turbine(d: Diagram, p: Any, flow: Signal) -> None:
    first, second = 0.0, 0.0
    stages = ("chest", p.T4, p.K1, p.K2), ("reheat", p.T5, p.K3, p.K4), ("crossover", p.T6, p.K5, p.K6)
    for name, T, of_first, of_second in (*stages, ("reheat2", p.T7, p.K7, p.K8)):
        flow = d.lag(name, flow, T)
        first, second = first + of_first * flow, second + of_second * flow
    d.drive("pm", first)
    if np.any(p.JBUS):
        units = d.other_units(p.JBUS, p.M)
        wanted, scale = d.wanted("pm", units), d.mva / d.grid.units.mva[units]
        units = np.where(np.isnan(wanted), NO_VARIABLE, units)
        gap = d.steady(wanted / scale - second)
        d.approximate(abs(gap) > _SHARE_TOLERANCE, "its second machine's power is not the share that K2 to K8 give")
        d.drive("pm", scale * (second + gap), units)


@device(Family.GOVERNOR, "R +T1 +T2 +T3 AT KT VMAX VMIN Dt", source=EPHASORSIM, checked=RECORDED)
def GAST(d: Diagram, p: Any) -> None:
    """A gas turbine, with a limit on its exhaust temperature."""
    speed, pm = slip(d), d.wanted("pm")
    exhaust = d.state("exhaust", pm)
    order = d.limit("the load", d.reference("pref", -speed / p.R, pm), high=p.AT + p.KT * (p.AT - exhaust))
    fuel = d.lag("fuel", d.lag("valve", order, p.T1, p.VMIN, p.VMAX), p.T2)
    d.rate("exhaust", fuel - exhaust, p.T3)
    d.drive("pm", fuel - p.Dt * speed)


@device(
    Family.GOVERNOR,
    "#Rselect #Fswitch R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng +Tfload "
    "Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka +Ta Trate db Tsa Tsb Rup Rdown",
    source=f"{EPHASORSIM}, {OPENIPSL}, {GRIDPACK}, {INTERPSS}",
    checked=SAMPLED,
)
def GGOV1(d: Diagram, p: Any) -> None:
    """GE's general governor, on the base Trate if that is given.

    Its acceleration limiter is idle at any equilibrium, and only its filter is drawn. The delay Teng is a Padé
    approximant of order 2.
    """
    speed, size = slip(d), np.where(p.Trate > 0, p.Trate / d.mva, 1.0)
    steady = d.wanted("pm") / size / p.Kturb + p.Wfnl
    stroke = d.state("valve", steady)
    fuel = stroke * (1 + (p.Fswitch != 0) * speed)
    output = d.algebraic("fsr", steady, p.Rselect == -2)

    power = d.lag("pelec", d.measured("Pe") / size, p.Tpelec)
    reset = d.pi("reset", d.steady(power) - power, 0.0, p.Kimw, 0.0, -1.1 * p.R, 1.1 * p.R, used=p.Kimw != 0)
    droop = p.R * ((p.Rselect == 1) * power + (p.Rselect == -1) * stroke + (p.Rselect == -2) * output)
    # Without an integrator, an error must hold the valve open, and so lie beyond the dead band.
    error = steady_error(steady, p.Kpgov, p.Kigov)
    error = d.reference("pref", reset - speed - droop, error + np.sign(error) * p.db)
    error = d.limit("the error", d.dead_band("the error", error, -p.db, p.db), p.minerr, p.maxerr)
    # The integrator tracks the order with the lag Kpgov / Kigov, so it integrates the derivative's part too.
    derivative, tracks = d.derivative("D", error, p.Kdgov, p.Tdgov), p.Kpgov != 0
    error = error + tracks * derivative / np.where(tracks, p.Kpgov, 1.0)
    order = d.pi("PI", error, p.Kpgov, p.Kigov, steady, p.Vmin, p.Vmax, ~tracks * derivative)

    heat = d.lead_lag("heat", fuel * (1 + speed) ** np.minimum(p.Dm, 0), p.Tsa, p.Tsb)
    margin = p.Ldref / p.Kturb + p.Wfnl - d.lag("exhaust", heat, p.Tfload)
    tracker = d.state("load", steady, p.Kpload * p.Kiload != 0)
    order = d.limit("the load", order, high=where(p.Kpload != 0, minimum(tracker + p.Kpload * margin, 1.0), np.inf))
    d.rate("load", p.Kiload / p.Kpload * (order - tracker))
    d.lag("acceleration", speed, p.Ta, used=p.Ka != 0)
    d.define("fsr", order)

    d.move("valve", order - stroke, p.Tact, (p.Rclose, p.Ropen))
    burnt = _delayed(d, p.Kturb * (fuel - p.Wfnl), p.Teng)
    d.drive("pm", size * (d.lead_lag("turbine", burnt, p.Tc, p.Tb) - np.maximum(p.Dm, 0) * speed))


@device(
    Family.GOVERNOR,
    "#FEEDBACK T1 T2 T3 K T4 T5 T6 TD TMAX TMIN DROOP TE",
    source=f"{EPHASORSIM}, {POWER_SIMULATIONS}",
    checked=CLOSED_FORM,
)
def DEGOV1(d: Diagram, p: Any) -> None:
    """Woodward's diesel governor, whose droop acts on the throttle, or with FEEDBACK = 1 on the electrical power."""
    speed, steady, on_power = slip(d), d.wanted("pm"), p.FEEDBACK != 0
    power = d.lag("pelec", d.measured("Pe"), p.TE, used=on_power)
    droop = p.DROOP * where(on_power, power, d.algebraic("throttle", steady, ~on_power))
    control = d.rational("box", d.reference("pref", -speed - droop, 0.0), (p.T3, 0.0), (p.T1, p.T1 * p.T2))
    rate = d.lag("L2", d.lag("L1", p.K * control, p.T5), p.T6)
    throttle = d.limit("the throttle", d.integrator("actuator", steady, p.TMIN, p.TMAX) + p.T4 * rate, p.TMIN, p.TMAX)
    d.integrate("actuator", rate)
    d.define("throttle", throttle)
    d.drive("pm", _delayed(d, throttle, p.TD) * (1 + speed))


def _delayed(d: Diagram, u: Signal, T: Array) -> Signal:
    d.approximate(T != 0, f"its delay {' '.join(d.fields_of(T))} is a Padé approximant of order 2")
    return d.rational("delay", u, (-T / 2, T**2 / 12), (T / 2, T**2 / 12))
