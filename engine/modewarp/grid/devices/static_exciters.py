"""Exciters with no rotating machine."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram, quadratic_saturation, steady_error
from ..device import Family, device
from ..duals import Signal, maximum, minimum, value_of, where
from .excitation import compound_voltage, field_current, rectified, voltage_error
from .sources import ANDES, CLOSED_FORM, EPHASORSIM, INTERPSS, OPENIPSL, POWER_SIMULATIONS, RECORDED, RUN_END, SAMPLED


@device(Family.EXCITER, "TATB +TB K TE EMIN EMAX", source=EPHASORSIM, checked=RECORDED)
def SEXS(d: Diagram, p: Any) -> None:
    """The simplified exciter."""
    d.drive("vf", _simple_regulator(d, p, d.wanted("vf")))


@device(Family.EXCITER, "TATB +TB K TE EMIN EMAX #CSWITCH rcrfd", source=EPHASORSIM, checked=RUN_END)
def SCRX(d: Diagram, p: Any) -> None:
    """A bridge that is fed from the terminals, or from a solid supply. Its crowbar acts on a negative field current."""
    supply = where(p.CSWITCH == 0, d.v, 1.0)
    output = supply * _simple_regulator(d, p, d.wanted("vf") / d.steady(supply))
    current = field_current(d, p.rcrfd)
    d.drive("vf", where((p.rcrfd != 0) & (value_of(current) < 0), -p.rcrfd * current, output))


def _simple_regulator(d: Diagram, p: Any, steady: Signal) -> Signal:
    error = d.lead_lag("LL", voltage_error(d, 0.0, steady / p.K), p.TATB * p.TB, p.TB)
    return d.lag("efd", p.K * error, p.TE, p.EMIN, p.EMAX)


@device(Family.EXCITER, "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF +TF", source=EPHASORSIM, checked=RECORDED)
def EXST1(d: Diagram, p: Any) -> None:
    """IEEE type ST1 of 1981."""
    vf = d.wanted("vf")
    error = voltage_error(d, p.TR, vf / p.KA) - d.derivative("WF", d.algebraic("vr_out", vf, p.KF != 0), p.KF, p.TF)
    vr = d.lag("vr", p.KA * d.lead_lag("LL", d.limit("vi", error, p.VIMIN, p.VIMAX), p.TC, p.TB), p.TA)
    d.define("vr_out", vr)
    drop = p.KC * field_current(d, p.KC)
    d.drive("vf", d.limit("vf", vr, d.v * p.VRMIN - drop, d.v * p.VRMAX - drop))


@device(
    Family.EXCITER,
    "UELc VOSc TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF +TF KLR ILR",
    source=EPHASORSIM,
    checked=RECORDED,
)
def ESST1A(d: Diagram, p: Any) -> None:
    """IEEE type ST1A. With VOSc = 2 the stabiliser acts after the amplifier."""
    vf, current = d.wanted("vf"), field_current(d, p.KC, p.KLR)
    overload = maximum(p.KLR * (current - p.ILR), 0.0)
    error = voltage_error(d, p.TR, (vf + d.steady(overload)) / p.KA, stabilised=p.VOSc != 2)
    error = error - d.derivative("WF", d.algebraic("vr_out", vf, p.KF != 0), p.KF, p.TF)
    error = d.lead_lag("LL1", d.lead_lag("LL", d.limit("vi", error, p.VIMIN, p.VIMAX), p.TC, p.TB), p.TC1, p.TB1)
    vr = d.lag("va", p.KA * error, p.TA, p.VAMIN, p.VAMAX) + (p.VOSc == 2) * d.read_command("vs") - overload
    d.define("vr_out", vr)
    d.drive("vf", d.limit("vf", vr, d.v * p.VRMIN, d.v * p.VRMAX - p.KC * current))


@device(
    Family.EXCITER,
    "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN",
    source=f"{EPHASORSIM}, {ANDES}",
    checked=CLOSED_FORM,
)
def ESST3A(d: Diagram, p: Any) -> None:
    """IEEE type ST3A: a compound source, and an inner loop on the field voltage."""
    vf, vb = d.wanted("vf"), _bridge_supply(d, p, p.VBMAX)
    feedback = minimum(p.KG * d.algebraic("vf_out", vf, p.KG != 0), p.VGMAX)
    error = voltage_error(d, p.TR, d.steady(vf / vb / p.KM + feedback) / p.KA)
    error = d.lead_lag("LL", d.limit("vi", error, p.VIMIN, p.VIMAX), p.TC, p.TB)
    vr = d.lag("vr", p.KA * error, p.TA, p.VRMIN, p.VRMAX)
    output = vb * d.lag("inner", p.KM * (vr - feedback), p.TM, p.VMMIN, p.VMMAX)
    d.define("vf_out", output)
    d.drive("vf", output)


@device(
    Family.EXCITER,
    "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP",
    source=f"{EPHASORSIM}, {OPENIPSL}",
    checked=SAMPLED,
)
def ESST4B(d: Diagram, p: Any) -> None:
    """IEEE type ST4B: as ST3A, with two PI controllers."""
    vf, vb = d.wanted("vf"), _bridge_supply(d, p, p.VBMAX)
    vm = vf / d.steady(vb)
    vr = steady_error(vm, p.KPM, p.KIM) + p.KG * vf
    error = voltage_error(d, p.TR, steady_error(vr, p.KPR, p.KIR))
    error = d.lag("vr", d.pi("PI", error, p.KPR, p.KIR, vr, p.VRMIN, p.VRMAX), p.TA)
    error = error - p.KG * d.algebraic("vf_out", vf, p.KG != 0)
    output = vb * d.pi("inner", error, p.KPM, p.KIM, vm, p.VMMIN, p.VMMAX)
    d.define("vf_out", output)
    d.drive("vf", output)


@device(
    Family.EXCITER,
    "TR KA TA VRMAX VRMIN KE +TE KF +TF KP KI KC EFDMAX",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def EXST2(d: Diagram, p: Any) -> None:
    """IEEE type ST2 of 1981: a compound source, which the regulator adds to."""
    efd = d.integrator("efd", d.wanted("vf"), 0.0, p.EFDMAX)
    vb = rectified(compound_voltage(d, p.KP, 1j * p.KI), p.KC * field_current(d, p.KC))
    error = voltage_error(d, p.TR, d.steady(p.KE * efd - vb) / p.KA) - d.derivative("WF", efd, p.KF, p.TF)
    d.integrate("efd", d.lag("vr", p.KA * error, p.TA, p.VRMIN, p.VRMAX) + vb - p.KE * efd, p.TE)
    d.drive("vf", efd)


@device(
    Family.EXCITER,
    "TR VIMAX VIMIN KJ TC TB KA TA VRMAX VRMIN KG KP KI EFDMAX KC XL VGMAX THETAP",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def EXST3(d: Diagram, p: Any) -> None:
    """IEEE type ST3 of 1981: a compound source, and an inner loop on the field voltage."""
    vf, vb = d.wanted("vf"), _bridge_supply(d, p, np.inf)
    feedback = minimum(p.KG * d.algebraic("vf_out", vf, p.KG != 0), p.VGMAX)
    error = d.limit("vi", voltage_error(d, p.TR, d.steady(vf / vb / p.KA + feedback) / p.KJ), p.VIMIN, p.VIMAX)
    vr = d.lag("vr", p.KA * (p.KJ * d.lead_lag("LL", error, p.TC, p.TB) - feedback), p.TA, p.VRMIN, p.VRMAX)
    output = d.limit("vf", vb * vr, high=p.EFDMAX)
    d.define("vf_out", output)
    d.drive("vf", output)


def _bridge_supply(d: Diagram, p: Any, ceiling: Any) -> Signal:
    """VB. It is normal for it to rest on its ceiling, which leaves the regulator in control."""
    gain = p.KP * np.exp(1j * np.radians(p.THETAP))
    source = compound_voltage(d, gain, 1j * (p.KI + gain * p.XL))
    return minimum(rectified(source, p.KC * field_current(d, p.KC)), ceiling)


@device(
    Family.EXCITER,
    "TR TC1 TB1 TC2 TB2 KR VRMAX VRMIN T1 KC TUC1 TUB1 TUC2 TUB2 TOC1 TOB1 TOC2 TOB2",
    source=f"{EPHASORSIM}, {OPENIPSL}",
    checked=RUN_END,
)
def ST5B(d: Diagram, p: Any) -> None:
    """IEEE type ST5B. Its last eight values serve the limiters of under- and overexcitation, which are idle."""
    drop = p.KC * field_current(d, p.KC)
    error = voltage_error(d, p.TR, (d.wanted("vf") + d.steady(drop)) / p.KR)
    error = d.lead_lag("LL2", d.lead_lag("LL1", error, p.TC1, p.TB1), p.TC2, p.TB2)
    vr = d.limit("vr", p.KR * error, p.VRMIN, p.VRMAX)
    d.drive("vf", d.lag("efd", vr - drop, p.T1, d.v * p.VRMIN, d.v * p.VRMAX))


@device(
    Family.EXCITER,
    "#OEL TR KPA KIA KDA TDA VAMAX VAMIN KFF KM KCI KLR ILR VRMAX VRMIN KG +TG",
    source=f"{EPHASORSIM}, {POWER_SIMULATIONS}",
    checked=CLOSED_FORM,
)
def ST6B(d: Diagram, p: Any) -> None:
    """IEEE type ST6B: a PID controller, an inner loop on the field voltage, and a limiter of the field current."""
    vf = d.wanted("vf")
    va = (vf / d.v0 + p.KM * p.KG * vf) / (p.KFF + p.KM)
    error = voltage_error(d, p.TR, steady_error(va, p.KPA, p.KIA))
    va = d.pi("PI", error, p.KPA, p.KIA, va, p.VAMIN, p.VAMAX, d.derivative("D", error, p.KDA, p.TDA))
    vg = d.lag("vg", p.KG * d.algebraic("vf_out", vf, p.KG != 0), p.TG)
    vr = d.limit("vr", p.KFF * va + p.KM * (va - vg), p.VRMIN, p.VRMAX)
    ceiling = maximum(p.KLR * (p.KCI * p.ILR - field_current(d, p.KLR)), p.VRMIN)
    output = d.v * d.limit("the field current", vr, high=ceiling)
    d.define("vf_out", output)
    d.drive("vf", output)


@device(
    Family.EXCITER,
    "TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF +TF1 TF2 EFDMAX EFDMIN KE TE E1 SE1 E2 SE2 KP KI KC",
    source=f"{EPHASORSIM}, {INTERPSS}",
    checked=CLOSED_FORM,
)
def EXPIC1(d: Diagram, p: Any) -> None:
    """A PI regulator on a compound source. With KP = KI = 0 the source is 1, and with TE = 0 no exciter follows."""
    vf, rotating, fed = d.wanted("vf"), p.TE != 0, (p.KP != 0) | (p.KI != 0)
    source = compound_voltage(d, np.where(fed, p.KP, 1.0), 1j * p.KI)
    vb = where(fed, rectified(source, p.KC * field_current(d, p.KC)), 1.0)
    efd = d.state("efd", vf, rotating)
    load = where(rotating, p.KE * efd + quadratic_saturation(efd, p.E1, p.SE1, p.E2, p.SE2), vf)
    vr = d.steady(load / vb)
    feedback = d.derivative("WF", d.algebraic("vr_out", vr, p.KF != 0), p.KF, p.TF1)
    error = voltage_error(d, p.TR, 0.0) - d.lag("LF", feedback, p.TF2, used=p.KF != 0)
    va = d.pi("PI", error, p.KA * p.TA1, p.KA, vr, p.VR2, p.VR1)
    vr = d.limit("vr", d.rational("LL", va, (p.TA3, 0.0), (p.TA2, 0.0), (p.TA4, 0.0)), p.VRMIN, p.VRMAX)
    d.define("vr_out", vr)
    output = d.limit("vf", vb * vr, p.EFDMIN, p.EFDMAX)
    d.rate("efd", output - load, p.TE)
    d.drive("vf", where(rotating, efd, output))


@device(
    Family.EXCITER, "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC", source=f"{EPHASORSIM}, {ANDES}", checked=CLOSED_FORM
)
def EXAC4(d: Diagram, p: Any) -> None:
    """IEEE type AC4 of 1981: a controlled rectifier on an alternator that regulates itself."""
    error = d.limit("vi", voltage_error(d, p.TR, d.wanted("vf") / p.KA), p.VIMIN, p.VIMAX)
    vr, drop = d.lag("vr", p.KA * d.lead_lag("LL", error, p.TC, p.TB), p.TA), p.KC * field_current(d, p.KC)
    d.drive("vf", d.limit("vf", vr, p.VRMIN - drop, p.VRMAX - drop))
