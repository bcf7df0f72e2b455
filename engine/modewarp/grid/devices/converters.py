"""The converter of a wind or solar plant, and its electrical control, which drives `Ipcmd` and `Iqcmd`.

The converter is a current source in the frame of its terminal voltage. A positive `Iq` delivers reactive power.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blocks import Diagram, clip
from ..device import Family, device
from ..duals import Signal, maximum, minimum, value_of, where
from ..tables import Array
from .sources import ANDES, GRIDPACK, INTERPSS, OPENIPSL, POWER_SIMULATIONS, RECORDED
from .wind_turbines import generator_speed, look_up

# The diagrams divide by no voltage below this.
_LEAST_VOLTAGE = 0.01
_INJECTION = "Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0"
_REGULATORS = "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi"
_ORDERS = "Tiq dPmax dPmin PMAX PMIN Imax Tpord"
_TABLES = " ".join(f"V{axis}{k} I{axis}{k}" for axis in "qp" for k in range(1, 5))


@device(
    Family.SOURCE,
    "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel",
    source=f"{OPENIPSL}, {GRIDPACK}",
    checked=RECORDED,
    aliases="REGCAU1",
)
def REGCA1(d: Diagram, p: Any) -> None:
    """WECC's REGC_A. The sign of the steady reactive power says which of Iqrmax and Iqrmin applies.

    Accel belongs to PSS/E's iteration of the network, and is no part of the equations.
    """
    gain = look_up(d.v, (p.Lvpnt0, p.Lvpnt1), (0.0, 1.0))
    clamp = p.Khv * maximum(d.v - p.Volim, 0.0)
    d.refuse(value_of(gain) == 0, "its voltage is below Lvpnt0, where it gives no active current")

    logic = p.Lvplsw != 0
    sensed = d.lag("Vmeas", d.v, p.Tfltr, used=logic)
    most = where(logic & (value_of(sensed) < p.Brkpt), look_up(sensed, (p.Zerox, p.Brkpt), (0.0, p.Lvpl1)), np.inf)
    order = d.command("Ipcmd", d.power0.real / d.v0 / value_of(gain))
    active = gain * d.lag("Ip", order, p.Tg, -np.inf, most, rates=(0.0, p.Rrpwr))

    q0 = d.power0.imag
    unlimited = (p.Rrpwr <= 0) | (p.Iqrmax <= 0) | (p.Iqrmin >= 0)
    d.report(d.board.oddities, "a rate limit of 0 is read as none, where PSS/E may hold the current", unlimited)
    order = d.command("Iqcmd", q0 / d.v0 + value_of(clamp))
    reactive = d.lag("Iq", order, p.Tg, rates=(p.Iqrmin * (q0 < 0), p.Iqrmax * (q0 > 0)))
    reactive = d.limit("Iq", reactive - clamp, p.Iolim)

    power = d.v * active, d.v * reactive
    d.inject(*power)
    d.offer("Pe", power[0])
    d.offer("Qe", power[1])


@device(
    Family.ELECTRICAL_CONTROL,
    f"#BUSR PFFLAG VFLAG QFLAG PFLAG PQFLAG {_INJECTION} Iqfrz Thld Thld2 {_REGULATORS} Vref1 {_ORDERS} {_TABLES}",
    source=f"{GRIDPACK}, {INTERPSS}",
    checked=ANDES,
    aliases="REECAU1",
)
def REECA1(d: Diagram, p: Any) -> None:
    """WECC's REEC_A. Kqv acts only in a voltage dip. Iqfrz, Thld and Thld2 act only after one, and are not drawn."""
    control = _Control(d, p)
    speed = where(p.PFLAG != 0, generator_speed(d, p.PFLAG != 0), 1.0)
    most = (
        _most_current(control.v, *([getattr(p, f"{name}{axis}{k}") for k in range(1, 5)] for name in "VI"))
        for axis in "pq"
    )
    control.drive(speed, control.dip, p.Vref1, *most)


@device(
    Family.ELECTRICAL_CONTROL,
    f"#BUSR PFFLAG VFLAG QFLAG PQFLAG {_INJECTION} {_REGULATORS} {_ORDERS}",
    source=f"{OPENIPSL}, {POWER_SIMULATIONS}",
    checked=RECORDED,
    aliases="REECBU1",
)
def REECB1(d: Diagram, p: Any) -> None:
    """WECC's REEC_B, for solar plants. Kqv acts at any voltage."""
    _Control(d, p).drive(1.0, True, 0.0, np.inf, np.inf)


class _Control:
    """What REEC_A and REEC_B share. They take the commands `Pref` and `Qext`, and offer the power order as `Pcmd`.

    While the voltage is outside Vdip to Vup, the states of the regulators and of the orders are frozen.
    """

    def __init__(self, d: Diagram, p: Any) -> None:
        self.d, self.p = d, p
        self.ip0, self.iq0 = d.wanted("Ipcmd"), d.wanted("Iqcmd")
        v = d.bus_voltage(p.BUSR)[0]
        self.dip = (value_of(v) < p.Vdip) | (value_of(v) > p.Vup)
        d.report(d.board.limits, "Vdip or Vup", self.dip)
        self.v = d.lag("Vmeas", v, p.Trv)
        self.v0, self.divisor = d.steady(self.v), maximum(self.v, _LEAST_VOLTAGE)

    def drive(self, speed: Signal, injecting: Any, bias: Any, most_p: Signal, most_q: Signal) -> None:
        """The current that PQFLAG puts first may reach Imax, and the other gets what is left of it."""
        d, p = self.d, self.p
        order = speed * d.command("Pref", self.ip0 * self.v0 / value_of(speed))
        order = d.lag("Pord", order, p.Tpord, p.PMIN, p.PMAX, rates=(p.dPmin, p.dPmax), frozen=self.dip)
        d.offer("Pcmd", order)
        active, active_first = order / self.divisor, p.PQFLAG != 0

        taken = clip(active, 0.0, minimum(most_p, p.Imax))
        most_q = minimum(most_q, where(active_first, _rest_of(p.Imax, taken), p.Imax))
        injection = self._injection(injecting & (p.Kqv != 0))
        reactive = injection + self._regulated(self.iq0 - d.steady(injection), bias, most_q)
        reactive = d.limit("Iqcmd", reactive, -most_q, most_q)

        most_p = minimum(most_p, where(active_first, p.Imax, _rest_of(p.Imax, reactive)))
        d.drive("Ipcmd", d.limit("Ipcmd", active, 0.0, most_p))
        d.drive("Iqcmd", reactive)

    def _injection(self, used: Any) -> Signal:
        """The reactive current that supports the voltage. A Vref0 of 0 stands for the steady voltage."""
        d, p = self.d, self.p
        error = np.where(p.Vref0 == 0, self.v0, p.Vref0) - self.v
        current = p.Kqv * d.dead_band("the voltage", error, -abs(p.dbd1), abs(p.dbd2), used)
        return where(used, d.limit("Iqinj", current, p.Iql1, p.Iqh1, used), 0.0)

    def _regulated(self, steady: Array, bias: Any, most: Signal) -> Signal:
        """The reactive current for an order, which is `Qext` or, with PFFLAG, that of the steady power factor.

        QFLAG  VFLAG  the order is
          0     any   a reactive power, which is divided by the voltage
          1      1    a reactive power, whose regulator sets the voltage regulator's reference
          1      0    that reference itself, less the bias
        """
        d, p = self.d, self.p
        by_factor, by_voltage = p.PFFLAG != 0, p.QFLAG != 0
        cascaded, p0, q0 = by_voltage & (p.VFLAG != 0), d.power0.real, d.power0.imag
        order0 = np.where(by_voltage, np.where(cascaded | by_factor, q0, self.v0 - bias), steady * self.v0)
        power = d.lag("Pmeas", d.measured("Pe", by_factor), p.Tp, used=by_factor)
        of_factor = order0 * where(p0 != 0, power / p0, 1.0)
        order = where(by_factor, of_factor, d.command("Qext", np.where(by_factor, np.nan, order0)))

        error = d.limit("Qext", order, p.QMin, p.QMax, cascaded) - d.measured("Qe", cascaded)
        outer = d.pi("PIQ", error, p.Kqp, p.Kqi, self.v0, p.VMIN, p.VMAX, used=cascaded, frozen=self.dip)
        direct = d.limit("Vref", order - order0 + self.v0, p.VMIN, p.VMAX, by_voltage & ~cascaded)
        error = where(cascaded, outer, direct) - self.v
        inner = d.pi("PIV", error, p.Kvp, p.Kvi, steady, -most, most, used=by_voltage, frozen=self.dip)
        return where(by_voltage, inner, d.lag("Iqord", order / self.divisor, p.Tiq, used=~by_voltage, frozen=self.dip))


def _rest_of(total: Array, taken: Signal) -> Signal:
    square = total * total - taken * taken
    return where(value_of(square) > 0, square**0.5, 0.0)


def _most_current(v: Signal, voltages: Sequence[Array], currents: Sequence[Array]) -> Signal:
    """A VDL table. A point whose voltage is below the last one's is unused, and a table of zeros is no limit."""
    xs, ys = [voltages[0]], [currents[0]]
    for x, y in zip(voltages[1:], currents[1:], strict=True):
        ys.append(np.where(x < xs[-1], ys[-1], y))
        xs.append(np.maximum(x, xs[-1]))
    return where(np.any(ys, axis=0), look_up(v, xs, ys), np.inf)
