"""Exciters that are a machine of their own: with a commutator (DC), or an alternator with diodes (AC)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram, clip, quadratic_saturation, steady_error
from ..device import Family, device
from ..duals import Signal, maximum, value_of, where
from ..tables import Array
from .excitation import before_rectifier, compound_voltage, field_current, rectified, voltage_error
from .sources import ANDES, CLOSED_FORM, EPHASORSIM, INTERPSS, OPENIPSL, RECORDED, RUN_END, SAMPLED

_SATURATION = "E1 SE1 E2 SE2"
_TYPE_AC = f"TR TB TC KA TA VRMAX VRMIN +TE KF +TF KC KD KE {_SATURATION}"
_TYPE_DC = "TR KA TA TB TC VRMAX VRMIN KE +TE {} +TF1 Switch " + _SATURATION


class _Commutator:
    """`TE vf' = vr - (KE + SE(vf)) vf`.

    As in PSS/E, VRMAX = 0 asks for the limits that just reach the ceiling E2, and KE = 0 for the field rheostat's
    setting at which the regulator starts at a tenth of VRMAX.
    """

    def __init__(self, d: Diagram, p: Any, low: float | None = None) -> None:
        self.d, self.p, vf = d, p, d.wanted("vf")
        self.high = np.where(p.VRMAX == 0, (p.SE2 + np.maximum(p.KE, 0)) * p.E2, p.VRMAX)
        self.low = np.where(p.VRMAX == 0, -self.high, p.VRMIN)
        self.output = d.integrator("efd", vf, low)
        saturation = quadratic_saturation(self.output, p.E1, p.SE1, p.E2, p.SE2)
        self.load = np.where(p.KE == 0, (self.high / 10 - d.steady(saturation)) / vf, p.KE) * self.output + saturation
        self.steady = d.steady(self.load)

    def error_less_regulator(self, lead: Any = 0.0) -> Signal:
        """The voltage error less the rate feedback from the regulator's output, which the caller closes as `vr_out`."""
        d, p, used = self.d, self.p, self.p.KF != 0
        feedback = d.derivative("WF", d.algebraic("vr_out", self.steady, used), p.KF, p.TF1)
        return voltage_error(d, p.TR, self.steady / p.KA) - d.lead_lag("LF", feedback, lead, p.TF2, used)

    def regulate(self, error: Signal, supply: Signal = 1.0) -> Signal:
        """Amplifies the error within the limits times `supply`, drives the field, and returns vr."""
        d, p = self.d, self.p
        vr = d.lag("vr", p.KA * error, p.TA, supply * self.low, supply * self.high)
        d.integrate("efd", vr - self.load, p.TE)
        d.drive("vf", self.output)
        return vr


def _type_dc(d: Diagram, p: Any, KF: Array, supply: Signal, low: float | None) -> None:
    exciter = _Commutator(d, p, low)
    error = voltage_error(d, p.TR, exciter.steady / p.KA) - d.derivative("WF", exciter.output, KF, p.TF1)
    exciter.regulate(d.lead_lag("LL", error, p.TC, p.TB), supply)


@device(Family.EXCITER, f"TR KA TA VRMAX VRMIN KE +TE KF +TF Switch {_SATURATION}", source=EPHASORSIM, checked=RUN_END)
def IEEET1(d: Diagram, p: Any) -> None:
    """IEEE type 1 of 1968."""
    exciter = _Commutator(d, p)
    exciter.regulate(voltage_error(d, p.TR, exciter.steady / p.KA) - d.derivative("WF", exciter.output, p.KF, p.TF))


@device(Family.EXCITER, f"TR KA TA VRMAX VRMIN KE +TE KF +TF1 +TF2 {_SATURATION}", source=EPHASORSIM, checked=RUN_END)
def IEEET2(d: Diagram, p: Any) -> None:
    """IEEE type 2 of 1968, whose rate feedback comes from the regulator's output."""
    exciter = _Commutator(d, p)
    d.define("vr_out", exciter.regulate(exciter.error_less_regulator()))


@device(
    Family.EXCITER,
    f"TR KA TA TB TC VRMAX VRMIN KE +TE KF +TF1 +TF2 {_SATURATION}",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def IEEEX2(d: Diagram, p: Any) -> None:
    """IEEET2 with a lead-lag."""
    exciter = _Commutator(d, p)
    d.define("vr_out", exciter.regulate(d.lead_lag("LL", exciter.error_less_regulator(), p.TC, p.TB)))


@device(
    Family.EXCITER,
    f"TR KA TA VRMAX VRMIN KE +TE KF +TF1 TF2 TF3 {_SATURATION}",
    source=f"{EPHASORSIM}, {ANDES}",
    checked=CLOSED_FORM,
)
def ESAC5A(d: Diagram, p: Any) -> None:
    """IEEE type AC5A: a brushless exciter, drawn as one with a commutator."""
    exciter = _Commutator(d, p, 0.0)
    d.define("vr_out", exciter.regulate(exciter.error_less_regulator(p.TF3)))


@device(
    Family.EXCITER,
    f"TR KP KI KD TD KA TA VRMAX VRMIN +TE KE {_SATURATION}",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def ESAC8B(d: Diagram, p: Any) -> None:
    """Basler's DECS: a PID controller on an exciter that is drawn as one with a commutator."""
    exciter = _Commutator(d, p, 0.0)
    steady = exciter.steady / p.KA
    error = voltage_error(d, p.TR, steady_error(steady, p.KP, p.KI))
    exciter.regulate(d.pi("PI", error, p.KP, p.KI, steady, added=d.derivative("D", error, p.KD, p.TD)))


@device(
    Family.EXCITER,
    "TR KA TA VRMAX VRMIN +TE KF +TF KP KI VBMAX KE",
    source=f"{EPHASORSIM}, {ANDES}",
    checked=CLOSED_FORM,
)
def IEEET3(d: Diagram, p: Any) -> None:
    """IEEE type 3 of 1968: a compound source, which the regulator adds to."""
    efd = d.state("efd", d.wanted("vf"))
    source, drop = compound_voltage(d, p.KP, 1j * p.KI), 0.78 * d.measured("XadIfd")
    supply = maximum(source * source - drop * drop, np.finfo(float).tiny) ** 0.5
    error = voltage_error(d, p.TR, d.steady(p.KE * efd - supply) / p.KA) - d.derivative("WF", efd, p.KF, p.TF)
    vr = d.lag("vr", p.KA * error, p.TA, p.VRMIN, p.VRMAX)
    d.rate("efd", d.limit("vb", vr + supply, 0.0, p.VBMAX) - p.KE * efd, p.TE)
    d.drive("vf", efd)


@device(Family.EXCITER, _TYPE_DC.format("KF1"), source=EPHASORSIM, checked=RUN_END)
def IEEEX1(d: Diagram, p: Any) -> None:
    """IEEE type DC1 of 1979."""
    _type_dc(d, p, p.KF1, 1.0, None)


@device(Family.EXCITER, _TYPE_DC.format("KF1"), source=f"{EPHASORSIM}, {ANDES}", checked=CLOSED_FORM)
def EXDC2(d: Diagram, p: Any) -> None:
    """IEEE type DC2 of 1981, whose regulator is fed from the terminals."""
    _type_dc(d, p, p.KF1, d.v, None)


@device(Family.EXCITER, _TYPE_DC.format("KF"), source=EPHASORSIM, checked=SAMPLED)
def ESDC1A(d: Diagram, p: Any) -> None:
    """IEEE type DC1A."""
    _type_dc(d, p, p.KF, 1.0, 0.0)


@device(Family.EXCITER, _TYPE_DC.format("KF"), source=EPHASORSIM, checked=RUN_END)
def ESDC2A(d: Diagram, p: Any) -> None:
    """IEEE type DC2A, whose regulator is fed from the terminals."""
    _type_dc(d, p, p.KF, d.v, 0.0)


class _Alternator:
    """`TE ve' = vr - vfe`, with the exciter's field current `vfe = (KE + SE(ve)) ve + KD ifd`, and its diodes."""

    def __init__(self, d: Diagram, p: Any, low: Signal = 0.0, most_vfe: Array | None = None) -> None:
        self.d, self.p, current = d, p, field_current(d, p.KC, p.KD)
        steady, high = before_rectifier(d.wanted("vf"), p.KC * d.steady(current)), None
        if most_vfe is not None:
            per_volt = p.KE + quadratic_saturation(steady, p.E1, p.SE1, p.E2, p.SE2) / steady
            high = (np.where(most_vfe == 0, np.inf, most_vfe) - p.KD * value_of(current)) / per_volt
        ve = d.integrator("ve", steady, low, high)
        self.vfe = p.KE * ve + quadratic_saturation(ve, p.E1, p.SE1, p.E2, p.SE2) + p.KD * current
        self.steady = d.steady(self.vfe)
        self.output = rectified(ve, p.KC * current)
        d.drive("vf", self.output)

    def excite(self, vr: Signal) -> None:
        self.d.integrate("ve", vr - self.vfe, self.p.TE)

    def stabilised_error(self, steady: Signal, fed_back: Signal) -> Signal:
        """The voltage error less the rate feedback, through the lead-lag."""
        d, p = self.d, self.p
        return d.lead_lag("LL", voltage_error(d, p.TR, steady) - d.derivative("WF", fed_back, p.KF, p.TF), p.TC, p.TB)


@device(Family.EXCITER, _TYPE_AC, source=EPHASORSIM, checked=RECORDED)
def EXAC1(d: Diagram, p: Any) -> None:
    """IEEE type AC1 of 1981."""
    exciter = _Alternator(d, p)
    error = exciter.stabilised_error(exciter.steady / p.KA, exciter.vfe)
    exciter.excite(d.lag("vr", p.KA * error, p.TA, p.VRMIN, p.VRMAX))


@device(Family.EXCITER, _TYPE_AC, source=f"{EPHASORSIM}, {INTERPSS}", checked=CLOSED_FORM)
def EXAC1A(d: Diagram, p: Any) -> None:
    """EXAC1 whose rate feedback comes from the field voltage."""
    exciter = _Alternator(d, p)
    error = exciter.stabilised_error(exciter.steady / p.KA, exciter.output)
    exciter.excite(d.lag("vr", p.KA * error, p.TA, p.VRMIN, p.VRMAX))


@device(
    Family.EXCITER,
    f"TR TB TC KA TA VAMAX VAMIN +TE KF +TF KC KD KE {_SATURATION} VRMAX VRMIN",
    source=OPENIPSL,
    checked=RECORDED,
)
def ESAC1A(d: Diagram, p: Any) -> None:
    """IEEE type AC1A."""
    exciter = _Alternator(d, p)
    va = d.lag("va", p.KA * exciter.stabilised_error(exciter.steady / p.KA, exciter.vfe), p.TA, p.VAMIN, p.VAMAX)
    exciter.excite(d.limit("vr", va, p.VRMIN, p.VRMAX))


@device(
    Family.EXCITER,
    f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN +TE KL KH KF +TF KC KD KE VLR {_SATURATION}",
    source=f"{EPHASORSIM}, {ANDES}",
    checked=SAMPLED,
)
def EXAC2(d: Diagram, p: Any) -> None:
    """IEEE type AC2 of 1981, with a feedback and a limiter of the exciter's field current."""
    exciter = _Alternator(d, p)
    va = d.limit("the exciter's field current", _first_stage(d, p, exciter), high=p.KL * (p.VLR - exciter.vfe))
    exciter.excite(d.limit("vr", p.KB * va, p.VRMIN, p.VRMAX))


@device(
    Family.EXCITER,
    f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN +TE VFEMAX KH KF +TF KC KD KE {_SATURATION}",
    source=f"{EPHASORSIM}, {OPENIPSL}",
    checked=RUN_END,
)
def ESAC2A(d: Diagram, p: Any) -> None:
    """IEEE type AC2A, with a feedback of the exciter's field current."""
    exciter = _Alternator(d, p, 0.0, p.VFEMAX)
    exciter.excite(d.limit("vr", p.KB * _first_stage(d, p, exciter), p.VRMIN, p.VRMAX))


def _first_stage(d: Diagram, p: Any, exciter: _Alternator) -> Signal:
    """What the gain KB of a type AC2 amplifies."""
    error = exciter.stabilised_error(exciter.steady * (1 / p.KB + p.KH) / p.KA, exciter.vfe)
    return d.lag("va", p.KA * error, p.TA, p.VAMIN, p.VAMAX) - p.KH * exciter.vfe


@device(
    Family.EXCITER,
    f"TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN +TE VFELIM KH VHMAX TH TJ KC KD KE {_SATURATION}",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def ESAC6A(d: Diagram, p: Any) -> None:
    """IEEE type AC6A, with a limiter of the exciter's field current above VFELIM."""
    exciter = _Alternator(d, p)
    overload = d.lead_lag("vh", clip(p.KH * (exciter.vfe - p.VFELIM), 0.0, p.VHMAX), p.TJ, p.TH, used=p.KH != 0)
    error = voltage_error(d, p.TR, (exciter.steady + d.steady(overload)) / p.KA)
    va = d.lead_lag("LL", p.KA * d.lead_lag("va", error, p.TK, p.TA), p.TC, p.TB)
    exciter.excite(d.limit("vr", d.limit("va", va, p.VAMIN, p.VAMAX) - overload, d.v * p.VRMIN, d.v * p.VRMAX))


@device(
    Family.EXCITER,
    "TR KPR KIR KDR TDR VRMAX VRMIN KPA KIA VAMAX VAMIN KP KL KF1 KF2 KF3 +TF3 KC KD KE +TE VFEMAX VEMIN "
    + _SATURATION,
    source=f"{EPHASORSIM}, {OPENIPSL}",
    checked=CLOSED_FORM,
)
def AC7B(d: Diagram, p: Any) -> None:
    """IEEE type AC7B: a PID controller of the voltage, and a PI controller of the field. KP = 0 is a supply of 1."""
    exciter, supply = _Alternator(d, p, p.VEMIN, p.VFEMAX), where(p.KP == 0, 1.0, p.KP * d.v)
    feedback, va = p.KF1 * exciter.output + p.KF2 * exciter.vfe, exciter.steady / d.steady(supply)
    vr = steady_error(va, p.KPA, p.KIA) + d.steady(feedback)
    error = voltage_error(d, p.TR, steady_error(vr, p.KPR, p.KIR)) - d.derivative("WF", exciter.vfe, p.KF3, p.TF3)
    vr = d.pi("PI", error, p.KPR, p.KIR, vr, p.VRMIN, p.VRMAX, d.derivative("D", error, p.KDR, p.TDR))
    va = d.pi("inner", vr - feedback, p.KPA, p.KIA, va, p.VAMIN, p.VAMAX)
    exciter.excite(d.limit("the exciter's field voltage", supply * va, low=-p.KL * exciter.vfe))


@device(
    Family.EXCITER,
    f"TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE +TE VFEMAX VEMIN {_SATURATION}",
    source=f"{EPHASORSIM}, {ANDES}",
    checked=CLOSED_FORM,
)
def AC8B(d: Diagram, p: Any) -> None:
    """IEEE type AC8B, with a PID controller."""
    exciter = _Alternator(d, p, p.VEMIN, p.VFEMAX)
    steady = exciter.steady / p.KA
    error = voltage_error(d, p.TR, steady_error(steady, p.kP, p.kI))
    pid = d.pi("PI", error, p.kP, p.kI, steady, p.VPMIN, p.VPMAX, d.derivative("D", error, p.kD, p.Td))
    exciter.excite(d.lag("vr", p.KA * pid, p.TA, p.VRMIN, p.VRMAX))
