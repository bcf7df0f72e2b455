"""The devices of the built-in and synthetic cases. They have no limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import cos, sin


@device(Family.SOURCE, "H D xd xq x1d x1q T1d0 T1q0")
def machine(d: Diagram, p: Any) -> None:
    """The two-axis machine, without stator resistance. A 1 stands for a prime:

    delta'    = base_speed (omega - 1)          vd = v sin(delta - a) = e1d + x1q iq
    2H omega' = pm - pe - D (omega - 1)         vq = v cos(delta - a) = e1q - x1d id
    T1d0 e1q' = vf - e1q - (xd - x1d) id        pe = vd id + vq iq
    T1q0 e1d' = -e1d + (xq - x1q) iq            qe = vq id - vd iq
    """
    current = np.conj(d.power0) / d.v0
    steady = np.angle(d.v0 + 1j * p.xq * current)
    current = 1j * current * np.exp(-1j * steady)
    load_angle, slip = d.state("delta", d.a0 + steady) - d.a, d.state("omega", 1.0) - 1
    e1q = d.state("e1q", d.v0 * np.cos(steady) + p.x1d * current.real)
    e1d = d.state("e1d", (p.xq - p.x1q) * current.imag)
    v_d, v_q = d.v * sin(load_angle), d.v * cos(load_angle)
    i_d, i_q = (e1q - v_q) / p.x1d, (v_d - e1d) / p.x1q
    pe, field = v_d * i_d + v_q * i_q, e1q + (p.xd - p.x1d) * i_d
    d.inject(pe, v_q * i_d - v_d * i_q)
    d.rate("delta", d.base_speed * slip)
    d.rate("omega", d.command("pm", pe) - pe - p.D * slip, 2 * p.H)
    d.rate("e1q", d.command("vf", field) - field, p.T1d0)
    d.rate("e1d", (p.xq - p.x1q) * i_q - e1d, p.T1q0)


@device(Family.EXCITER, "Tr Tc Tb Ka Ta")
def exciter(d: Diagram, p: Any) -> None:
    """EXST1 without rate feedback: `Ka / (1 + s Ta) · (1 + s Tc) / (1 + s Tb) · (vref + vs - v / (1 + s Tr))`."""
    error = d.v0 + d.wanted("vf") / p.Ka + d.command("vs", 0.0) - d.lag("vm", d.v, p.Tr)
    d.drive("vf", d.lag("efd", p.Ka * d.lead_lag("avr", error, p.Tc, p.Tb), p.Ta))


@device(Family.STABILISER, "Ks Tw T1 T2 T3 T4")
def stabiliser(d: Diagram, p: Any) -> None:
    """IEEEST on the speed, without a filter: a washout and two lead-lags."""
    washed = d.washout("washout", p.Ks * (d.measured("omega") - 1), p.Tw)
    d.drive("vs", d.lead_lag("pss2", d.lead_lag("pss1", washed, p.T1, p.T2), p.T3, p.T4))


@device(Family.GOVERNOR, "#mva R T1 T2 T3")
def governor(d: Diagram, p: Any) -> None:
    """TGOV1 without turbine damping, on the base `mva`, or on its unit's if that is 0."""
    size = np.where(p.mva > 0, p.mva / d.mva, 1.0)
    valve = d.lag("valve", d.command("order", d.wanted("pm")) / size - (d.measured("omega") - 1) / p.R, p.T1)
    d.drive("pm", size * d.lead_lag("reheat", valve, p.T2, p.T3))


@device(Family.DISPATCH, "Ki")
def agc(d: Diagram, p: Any) -> None:
    """`integral' = 1 - mean(omega)` over its machines, and each one's order rises by `Ki · integral`, in MW."""
    integral = d.state("integral", 0.0, shared=True)
    d.rate("integral", d.on * (1 - d.measured("omega")) / max(d.on.sum(), 1))
    d.drive("order", d.wanted("order") + p.Ki / d.mva * integral)


@device(Family.SOURCE, "Tp Kp Ki Tf R Tv Kv Ti")
def converter(d: Diagram, p: Any) -> None:
    """A current source in the frame of a PLL, `vd + j vq = v exp(j (a - pll_angle))`:

    Tp pll_vq' = vq - pll_vq                    Tf df' = pll_angle' / base_speed - df
    pll_pi'    = Ki pll_vq                      Tv dv' = v - v0 - dv
    pll_angle' = Kp pll_vq + pll_pi             Ti id' = id0 - df / R - id
    p + jq     = (vd + j vq) (id - j iq)        Ti iq' = iq0 + Kv dv - iq
    """
    current, sensed = np.conj(d.power0) / d.v0, d.state("pll_vq", 0.0)
    slip = p.Kp * sensed + d.state("pll_pi", 0.0)
    error = d.a - d.state("pll_angle", d.a0)
    v_d, v_q = d.v * cos(error), d.v * sin(error)
    d.rate("pll_vq", v_q - sensed, p.Tp)
    d.rate("pll_pi", p.Ki * sensed)
    d.rate("pll_angle", slip)
    df, dv = d.lag("df", slip / d.base_speed, p.Tf), d.lag("dv", d.v - d.v0, p.Tv)
    i_d, i_q = d.lag("id", current.real - df / p.R, p.Ti), d.lag("iq", current.imag + p.Kv * dv, p.Ti)
    d.inject(v_d * i_d + v_q * i_q, v_q * i_d - v_d * i_q)


@device(Family.LOAD, "#exponent")
def load(d: Diagram, p: Any) -> None:
    """The power flow's power times `(v / v0) ** exponent`."""
    factor = (d.v / d.v0) ** p.exponent
    d.inject(-d.power0.real * factor, -d.power0.imag * factor)
