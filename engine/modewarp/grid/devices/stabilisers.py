"""Power system stabilisers. Each drives the `vs` of its unit's exciter."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import Signal, value_of, where
from ..tables import Array
from .sources import ANDES, CLOSED_FORM, DYNAWO, EPHASORSIM, OPENIPSL, RECORDED

_SUMMED_INPUTS = "#MODE #BUSR #MODE2 #BUSR2 K1 K2 T1 T2 T3 +T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
_DUAL_INPUT = "#MODE #BUSR #MODE2 #BUSR2 #M #N +TW1 TW2 T6 +TW3 TW4 T7 KS2 KS3 T8 +T9 KS1 T1 T2 T3 T4"
# PSS/E has room for this many poles in the ramp-tracking filter.
_MOST_POLES = 8


def _input(d: Diagram, name: str, mode: Array, bus: Array) -> Signal:
    """1 is the speed deviation, 2 a bus's frequency, 3 the electrical and 4 the accelerating power, 5 a bus's voltage
    and 6 its rate of change. 0 is no input."""
    d.refuse(~np.isin(mode, range(7)), "its input code is none of 0 to 6")
    signal = (mode == 1) * (d.measured("omega", mode == 1) - 1)
    if np.isin(mode, (3, 4)).any():
        power = d.measured("Pe", np.isin(mode, (3, 4)))
        signal = where(mode == 3, power, where(mode == 4, d.read_command("pm") - power, signal))
    if np.isin(mode, (2, 5, 6)).any():
        v, a = d.bus_voltage(np.where(np.isin(mode, (2, 5, 6)), bus, 0))
        rate = d.filtered_rate(name, where(mode == 2, a / d.base_speed, v), np.isin(mode, (2, 6)))
        signal = where(mode == 5, v, signal + rate)
    return signal


def _stabilise(d: Diagram, signal: Signal, low: Array, high: Array, window: tuple[Array, Array] | None = None) -> None:
    """The output is cut off while the voltage is outside the `window`. The exciter's set point takes up its offset."""
    output = d.limit("vs", signal, low, high)
    if window is not None:
        outside = (value_of(d.v) < window[0]) | (value_of(d.v) > window[1])
        d.report(d.board.limits, "VCU or VCL", outside)
        output = where(outside, 0.0, output)
    d.drive("vs", d.wanted("vs") + output - d.steady(output))


def _window(p: Any, origin: Any) -> tuple[Array, Array]:
    return np.where(p.VCL == 0, -np.inf, origin + p.VCL), np.where(p.VCU == 0, np.inf, origin + p.VCU)


def _washout(d: Diagram, u: Signal, lead: Array, T: Array) -> Signal:
    """`s lead / (1 + sT)`. PSS/E takes the numerator as 1 where `lead` is 0."""
    slow = d.lag("washout", u, T)
    return where((lead == 0) | (T == 0), slow, lead / np.where(T == 0, 1.0, T) * (u - slow))


@device(
    Family.STABILISER,
    "#MODE #BUSR A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 +T6 KS LSMAX LSMIN VCU VCL",
    source=f"{EPHASORSIM}, {ANDES}",
    checked=RECORDED,
)
def IEEEST(d: Diagram, p: Any) -> None:
    """One input, a filter of order 4 and two lead-lags."""
    signal = d.rational("F", _input(d, "rate", p.MODE, p.BUSR), (p.A5, p.A6), (p.A1, p.A2), (p.A3, p.A4))
    signal = d.lead_lag("LL2", d.lead_lag("LL1", signal, p.T1, p.T2), p.T3, p.T4)
    _stabilise(d, _washout(d, p.KS * signal, p.T5, p.T6), p.LSMIN, p.LSMAX, _window(p, 0.0))


@device(Family.STABILISER, _SUMMED_INPUTS, source=f"{EPHASORSIM}, {OPENIPSL}", checked=CLOSED_FORM)
def IEE2ST(d: Diagram, p: Any) -> None:
    """The sum of two inputs, and three lead-lags."""
    _stabilise(d, _summed_inputs(d, p), p.LSMIN, p.LSMAX, _window(p, 0.0))


@device(Family.STABILISER, _SUMMED_INPUTS, source=f"{EPHASORSIM}, {ANDES}", checked=CLOSED_FORM)
def ST2CUT(d: Diagram, p: Any) -> None:
    """IEE2ST whose VCU and VCL count from the steady voltage."""
    _stabilise(d, _summed_inputs(d, p), p.LSMIN, p.LSMAX, _window(p, d.v0))


def _summed_inputs(d: Diagram, p: Any) -> Signal:
    first = d.lag("L1", p.K1 * _input(d, "rate", p.MODE, p.BUSR), p.T1)
    signal = _washout(d, first + d.lag("L2", p.K2 * _input(d, "rate2", p.MODE2, p.BUSR2), p.T2), p.T3, p.T4)
    for k, (lead, T) in enumerate(((p.T5, p.T6), (p.T7, p.T8), (p.T9, p.T10))):
        signal = d.lead_lag(f"LL{k + 1}", signal, lead, T)
    return signal


@device(Family.STABILISER, f"{_DUAL_INPUT} VSTMAX VSTMIN", source=EPHASORSIM, checked=RECORDED)
def PSS2A(d: Diagram, p: Any) -> None:
    """IEEE type PSS2A: the integral of the accelerating power, made from two inputs."""
    inputs = _input(d, "rate", p.MODE, p.BUSR), _input(d, "rate2", p.MODE2, p.BUSR2)
    _stabilise(d, _dual_input(d, p, *inputs), p.VSTMIN, p.VSTMAX)


@device(
    Family.STABILISER,
    f"{_DUAL_INPUT} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN VSTMAX VSTMIN",
    source=OPENIPSL,
    checked=RECORDED,
)
def PSS2B(d: Diagram, p: Any) -> None:
    """IEEE type PSS2B: PSS2A with limits on its inputs, and a third lead-lag."""
    first = d.limit("the first input", _input(d, "rate", p.MODE, p.BUSR), p.VS1MIN, p.VS1MAX)
    second = d.limit("the second input", _input(d, "rate2", p.MODE2, p.BUSR2), p.VS2MIN, p.VS2MAX)
    _stabilise(d, d.lead_lag("LL3", _dual_input(d, p, first, second), p.T10, p.T11), p.VSTMIN, p.VSTMAX)


def _dual_input(d: Diagram, p: Any, first: Signal, second: Signal) -> Signal:
    first = d.lag("L1", d.washout("W2", d.washout("W1", first, p.TW1), p.TW2), p.T6)
    second = d.lag("L2", p.KS2 * d.washout("W4", d.washout("W3", second, p.TW3), p.TW4), p.T7)
    signal, fits = first + p.KS3 * second, (p.M * p.N <= _MOST_POLES) & (p.M >= 0) & (p.N >= 0)
    d.refuse(~fits, f"M times N is not between 0 and {_MOST_POLES}")
    # The ramp-tracking filter ((1 + s T8) / (1 + s T9)^M)^N, one pole at a time.
    poles = np.where(fits, p.M * p.N, 0)
    for k in range(int(poles.max())):
        lead = np.where(k % np.maximum(p.M, 1) == 0, p.T8, 0.0)
        signal = d.lead_lag(f"RT{k + 1}", signal, lead, p.T9, used=k < poles)
    return d.lead_lag("LL2", d.lead_lag("LL1", p.KS1 * (signal - second), p.T1, p.T2), p.T3, p.T4)


@device(
    Family.STABILISER,
    "#MODE #BUSR #MODE2 #BUSR2 KS1 T1 TW1 KS2 T2 TW2 TW3 A1 A2 A3 A4 A5 A6 A7 A8 VSTMAX VSTMIN",
    source=f"{EPHASORSIM}, {DYNAWO}",
    checked=CLOSED_FORM,
)
def PSS3B(d: Diagram, p: Any) -> None:
    """IEEE type PSS3B: the sum of two inputs, and two filters of order 2."""
    first = d.washout("W1", d.lag("L1", p.KS1 * _input(d, "rate", p.MODE, p.BUSR), p.T1), p.TW1)
    second = d.washout("W2", d.lag("L2", p.KS2 * _input(d, "rate2", p.MODE2, p.BUSR2), p.T2), p.TW2)
    signal = d.rational("F", d.washout("W3", first + second, p.TW3), (p.A1, p.A2), (p.A3, p.A4))
    _stabilise(d, d.rational("G", signal, (p.A5, p.A6), (p.A7, p.A8)), p.VSTMIN, p.VSTMAX)


@device(Family.STABILISER, "KT +T T1T3 +T3 T2T4 +T4 HLIM", source=EPHASORSIM, checked=RECORDED)
def STAB1(d: Diagram, p: Any) -> None:
    """A washout and two lead-lags on the speed. KT, T1T3 and T2T4 are the ratios K/T, T1/T3 and T2/T4."""
    signal = p.KT * d.washout("washout", d.measured("omega") - 1, p.T)
    signal = d.lead_lag("LL2", d.lead_lag("LL1", signal, p.T1T3 * p.T3, p.T3), p.T2T4 * p.T4, p.T4)
    _stabilise(d, signal, -p.HLIM, p.HLIM)


@device(Family.STABILISER, "K2 +T2 K3 +T3 K4 K5 +T5 HLIM", source=OPENIPSL, checked=CLOSED_FORM)
def STAB2A(d: Diagram, p: Any) -> None:
    """ASEA's stabiliser on the electrical power."""
    signal = -d.measured("Pe")
    for name in ("W1", "W2", "W3"):
        signal = p.K2 * d.washout(name, signal, p.T2)
    signal = p.K3 * d.lag("L1", signal, p.T3) + p.K4 * signal
    _stabilise(d, p.K5 * d.lag("L3", p.K5 * d.lag("L2", signal, p.T5), p.T5), -p.HLIM, p.HLIM)
