"""The mechanical side of a wind turbine: its drive train, its blades, and the controls of torque and pitch.

A plant may lack any of them. Without a drive train its speed is constant, and the blades have nothing to act on.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import Signal, value_of, where
from ..tables import Array
from .sources import ANDES, GRIDPACK, INTERPSS, OPENIPSL

_SPEED_CURVE = "p1 sp1 p2 sp2 p3 sp3 p4 sp4 Tn"


def look_up(u: Signal, xs: Sequence[Any], ys: Sequence[Any]) -> Signal:
    """The polygon through the points, level beyond both ends. Where two have one x, it steps."""
    at, output = value_of(u), ys[-1]
    for (x0, y0), (x1, y1) in reversed(list(pairwise(zip(xs, ys, strict=True)))):
        output = where((at < x1) & (at < xs[-1]), y0 + (u - x0) * ((y1 - y0) / (x1 - x0)), output)
    return where(at < xs[0], ys[0], output)


def generator_speed(d: Diagram, needed: Any = True) -> Signal:
    return d.measured("wg", needed, _steady_speed(d))


def _steady_speed(d: Diagram) -> Array:
    curve = d.values_of(Family.TORQUE_CONTROL, *_SPEED_CURVE.split())
    speed: Array = d.steady(None if d.board.started else _best_speed(d, d.power0.real, curve))
    return speed


def _best_speed(d: Diagram, power: Signal, curve: Sequence[Array]) -> Signal:
    """The speed that the torque control asks for at this power. It is 1 where there is no curve."""
    *points, rating = curve
    return where(points[-1] > 0, look_up(power / _size(d, rating), points[::2], points[1::2]), 1.0)


def _size(d: Diagram, rating: Array) -> Array:
    return np.where(rating > 0, rating / d.mva, 1.0)


@device(
    Family.DRIVE_TRAIN,
    "+H DAMP Htfrac Freq1 Dshaft",
    source=f"{OPENIPSL}, {INTERPSS}",
    checked=ANDES,
    aliases="WTDTAU1",
)
def WTDTA1(d: Diagram, p: Any) -> None:
    """WECC's WTGT_A: two masses on a shaft that resonates at Freq1 Hz, or one mass if Htfrac is 0."""
    d.wanted("Ipcmd")  # It is idle on any unit but a converter.
    d.refuse(p.H <= 0, "H is not above 0")
    d.refuse((p.Htfrac < 0) | (p.Htfrac >= 1), "Htfrac is not from 0 to below 1")
    two, steady, power = p.Htfrac > 0, _steady_speed(d), d.measured("Pe")
    generator = d.state("wg", steady)
    turbine = where(two, d.state("wt", steady, two), generator)
    d.offer("speed", turbine)

    braking = power + p.DAMP * (generator - 1) * generator
    driving = d.command("Pmech", braking)
    shaft = d.state("shaft", braking / generator, two) + p.Dshaft * (turbine - generator)
    Ht, Hg = p.H * p.Htfrac, p.H * (1 - p.Htfrac)
    d.rate("shaft", 2 * Ht * Hg / p.H * (2 * np.pi * p.Freq1) ** 2 * (turbine - generator))
    d.rate("wt", driving / turbine - shaft, 2 * Ht)
    d.rate("wg", where(two, shaft - braking / generator, (driving - braking) / generator), 2 * Hg)


@device(Family.AERODYNAMICS, "Ka theta0", source=f"{GRIDPACK}, {ANDES}", aliases="WTARAU1")
def WTARA1(d: Diagram, p: Any) -> None:
    """WECC's WTGAR_A, in a steady wind. The pitch is in degrees, and starts at theta0."""
    pitch = d.command("pitch", p.theta0)
    d.drive("Pmech", d.wanted("Pmech") - p.Ka * pitch * (pitch - p.theta0))


@device(
    Family.TORQUE_CONTROL,
    f"Tflag Kpp Kip Tp Twref Temax Temin {_SPEED_CURVE}",
    source=f"{GRIDPACK}, {INTERPSS}",
    aliases="WTTQAU1",
)
def WTTQA1(d: Diagram, p: Any) -> None:
    """WECC's WTGTRQ_A, on the base Tn (TRATE) if that is given. It follows the speed curve, or with Tflag `Pref0`."""
    steady, size, by_power = d.wanted("Pref"), _size(d, p.Tn), p.Tflag != 0
    speed, power = generator_speed(d), d.lag("Pmeas", d.measured("Pe"), p.Tp)
    pitched = ~np.isnan(d.values_of(Family.PITCH_CONTROL, "Tp")[0])
    best = _best_speed(d, power, [getattr(p, name) for name in _SPEED_CURVE.split()])
    best = d.lag("wref", best, p.Twref, used=~by_power | pitched)
    d.offer("wcmd", best)

    order = d.command("Pref0", d.power0.real)
    error = where(by_power, (order - power) / size / speed, speed - best)
    remote, low, high = d.values_of(Family.ELECTRICAL_CONTROL, "BUSR", "Vdip", "Vup")
    v = value_of(d.bus_voltage(np.nan_to_num(remote))[0])
    torque = d.pi(
        "PI", error, p.Kpp, p.Kip, steady / size / value_of(speed), p.Temin, p.Temax, frozen=(v < low) | (v > high)
    )
    d.drive("Pref", size * torque * speed)


@device(
    Family.PITCH_CONTROL,
    "Kiw Kpw Kic Kpc Kcc Tp thmax thmin dthmax dthmin",
    source=f"{GRIDPACK}, {INTERPSS}",
    aliases="WTPTAU1",
)
def WTPTA1(d: Diagram, p: Any) -> None:
    """WECC's WTGPT_A: one PI controller on the speed, and one on how far the power order is above the plant's.

    Only the sum of their integrals acts, so that is the state: their difference would be a zero mode. The second
    integral starts at 0, and is cut if that is on one of its limits.
    """
    steady = d.wanted("pitch")
    has_torque_control = ~np.isnan(d.wanted("Pref0", d.device.units))
    excess = d.measured("Pcmd", default=0.0) - where(
        has_torque_control, d.read_command("Pref0"), d.read_command("Pref")
    )
    excess = where(np.isnan(value_of(excess)), 0.0, excess - d.steady(excess))
    error = d.measured("speed") - d.measured("wcmd", default=1.0) + p.Kcc * excess
    free = (p.thmin < 0) & (p.thmax > 0)
    d.report(d.board.limits, "the limit of the integral of Kic", ~free & (p.Kic != 0))
    rate = p.Kiw * error + p.Kic * free * excess
    integrates = 1.0 * ((p.Kiw != 0) | (p.Kic != 0))
    order = d.pi("PI", rate, 0.0, integrates, steady, p.thmin, p.thmax, p.Kpw * error + p.Kpc * excess)
    d.drive("pitch", d.lag("pitch", order, p.Tp, rates=(p.dthmin, p.dthmax)))
