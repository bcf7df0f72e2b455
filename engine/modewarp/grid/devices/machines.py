"""Synchronous machines.

The stator has no speed terms. Its resistance is the real part of the power flow's source impedance. A machine takes
the commands `vf` and `pm`, and offers `omega`, `Pe`, `Qe` and the field current `XadIfd`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..blocks import Diagram, quadratic_saturation
from ..device import Family, device
from ..duals import Signal, cos, hypot, sin, where
from ..tables import Array, Complex
from .sources import CLOSED_FORM, COLIB, OPENIPSL, RECORDED

Saturation = Callable[[Signal, Any], Signal]
_ROUND = "+Td10 +Td20 +Tq10 +Tq20 +H D xd xq xd1 xq1 xd2 xl S10 S12"
_SALIENT = "+Td10 +Td20 +Tq20 +H D xd xq xd1 xd2 xl S10 S12"


@device(Family.SOURCE, "H D", source=OPENIPSL, checked=RECORDED)
def GENCLS(d: Diagram, p: Any) -> None:
    """A constant voltage behind the source impedance. With H = 0 it is an infinite bus.

    Unlike the other machines, it does not divide the mechanical power by the speed.
    """
    z = d.grid.units.impedance[d.device.units]
    current, emf = _steady_phasors(d, z)
    rotor = _Rotor(d, p, np.angle(emf))
    ideal, i0 = z == 0, rotor.to_dq(current)
    i_d, i_q = _stator_currents(rotor, 0.0, abs(emf), np.where(ideal, 1.0, z))
    i_d, i_q = (
        where(ideal, d.algebraic("Id", i0.real, ideal), i_d),
        where(ideal, d.algebraic("Iq", i0.imag, ideal), i_q),
    )
    d.rate("Id", rotor.v_d, 0.0)
    d.rate("Iq", rotor.v_q - abs(emf), 0.0)
    rotor.swing(abs(emf) * i_q, i_d, i_q, as_torque=True)


@device(Family.SOURCE, _ROUND, source=OPENIPSL, checked=RECORDED)
def GENROU(d: Diagram, p: Any) -> None:
    """Round rotor, quadratic saturation."""
    _round_rotor(d, p, _quadratic)


@device(Family.SOURCE, _ROUND, source=OPENIPSL, checked=RECORDED)
def GENROE(d: Diagram, p: Any) -> None:
    """Round rotor, exponential saturation."""
    _round_rotor(d, p, _exponential)


@device(Family.SOURCE, _SALIENT, source=OPENIPSL, checked=RECORDED)
def GENSAL(d: Diagram, p: Any) -> None:
    """Salient poles, quadratic saturation of the d axis."""
    rotor, z, i0, e0 = _started(d, p, None)
    field, e_d = _windings(d, ("e1q", "e2d"), e0.imag, i0.real, p.xd1, p), d.state("e2q", e0.real)
    i_d, i_q = _stator_currents(rotor, e_d, field.emf, z)
    _excite(d, p, field, i_d, field.transient * _quadratic(field.transient, p))
    d.rate("e2q", (p.xq - p.xd2) * i_q - e_d, p.Tq20)
    rotor.swing(e_d * i_d + field.emf * i_q, i_d, i_q)


@device(Family.SOURCE, _SALIENT, source=OPENIPSL, checked=RECORDED)
def GENSAE(d: Diagram, p: Any) -> None:
    """Salient poles, exponential saturation of both axes."""
    rotor, z, i0, e0 = _started(d, p, _exponential)
    field, e_d = _windings(d, ("e1q", "e2d"), e0.imag, i0.real, p.xd1, p), d.state("e2q", e0.real)
    i_d, i_q = _stator_currents(rotor, e_d, field.emf, z)
    saturation = _exponential(hypot(e_d, field.emf), p)
    _excite(d, p, field, i_d, field.emf * saturation)
    d.rate("e2q", (p.xq - p.xd2) * i_q - e_d * (1 + _q_share(p) * saturation), p.Tq20)
    rotor.swing(e_d * i_d + field.emf * i_q, i_d, i_q)


@device(
    Family.SOURCE,
    "+Td10 +Td20 Tq10 +Tq20 +H D xd xq xd1 xq1 xd2 xq2 xl S10 S12 Kis",
    source=f"{OPENIPSL}, {COLIB}",
    checked=CLOSED_FORM,
    aliases="GENTPJU1",
)
def GENTPJ1(d: Diagram, p: Any) -> None:
    """WECC's type J: the air gap's flux, plus Kis times the current, saturates every reactance."""
    d.refuse((p.xd1 <= p.xd2) | (p.xq1 <= p.xq2), "a transient reactance is not above the subtransient one")
    ra, q_share = d.grid.units.impedance[d.device.units].real, p.xq / p.xd
    current, gap = _steady_phasors(d, ra + 1j * p.xl)
    steady = _quadratic(abs(gap) + p.Kis * abs(current), p)
    rotor = _Rotor(d, p, np.angle(gap + 1j * (p.xq - p.xl) / (1 + q_share * steady) * current))
    i0, e0, saturation = rotor.to_dq(current), rotor.to_dq(gap), d.algebraic("saturation", steady)

    def axis(names: str, emf: Array, opposing: Array, x1: Array, x2: Array, share: Any) -> tuple[Signal, ...]:
        """The transient and subtransient voltages, the factor of saturation, and the saturated x2."""
        first, second = names.split()
        drop, factor = opposing / (1 + share * steady), 1 + share * saturation
        voltages = d.state(first, emf + (x1 - p.xl) * drop), d.state(second, emf + (x2 - p.xl) * drop)
        return *voltages, factor, p.xl + (x2 - p.xl) / factor

    e1q, e2q, of_d, x_d = axis("e1q e2q", e0.imag, i0.real, p.xd1, p.xd2, 1.0)
    e1d, e2d, of_q, x_q = axis("e1d e2d", e0.real, -i0.imag, p.xq1, p.xq2, q_share)
    drop_d, drop_q, size = e2d - rotor.v_d, e2q - rotor.v_q, ra * ra + x_d * x_q
    i_d, i_q = (ra * drop_d + x_q * drop_q) / size, (ra * drop_q - x_d * drop_d) / size
    gap_d, gap_q = rotor.v_d + ra * i_d - p.xl * i_q, rotor.v_q + ra * i_q + p.xl * i_d
    d.define("saturation", _quadratic(hypot(gap_d, gap_q) + p.Kis * hypot(i_d, i_q), p))
    field = of_d * (e1q + (p.xd - p.xd1) / (p.xd1 - p.xd2) * (e1q - e2q))
    d.offer("XadIfd", field)
    d.rate("e1q", d.command("vf", field) - field, p.Td10)
    d.rate("e2q", of_d * (e1q - e2q) - (p.xd1 - p.xd2) * i_d, p.Td20)
    d.rate("e1d", -of_q * (e1d + (p.xq - p.xq1) / (p.xq1 - p.xq2) * (e1d - e2d)), p.Tq10)
    d.rate("e2d", of_q * (e1d - e2d) + (p.xq1 - p.xq2) * i_q, p.Tq20)
    rotor.swing(gap_d * i_d + gap_q * i_q, i_d, i_q)


def _round_rotor(d: Diagram, p: Any, saturate: Saturation) -> None:
    rotor, z, i0, e0 = _started(d, p, saturate)
    field = _windings(d, ("e1q", "e2d"), e0.imag, i0.real, p.xd1, p)
    cross = _windings(d, ("e1d", "e2q"), e0.real, -i0.imag, p.xq1, p)
    i_d, i_q = _stator_currents(rotor, cross.emf, field.emf, z)
    saturation = saturate(hypot(cross.emf, field.emf), p)
    _excite(d, p, field, i_d, field.emf * saturation)
    damper, current = _winding_currents(cross, -i_q, p.xq, p.xq1, p)
    d.rate("e1d", -current - cross.emf * saturation * _q_share(p), p.Tq10)
    d.rate("e2q", damper, p.Tq20)
    rotor.swing(cross.emf * i_d + field.emf * i_q, i_d, i_q)


class _Rotor:
    """`delta' = base_speed (omega - 1)` and `2H omega' = (pm - D (omega - 1)) / omega - te`."""

    def __init__(self, d: Diagram, p: Any, angle: Array) -> None:
        self.d, self.p, self.angle = d, p, angle
        load_angle = d.state("delta", d.a0 + angle) - d.a
        self.omega = d.state("omega", 1.0)
        self.v_d, self.v_q = d.v * sin(load_angle), d.v * cos(load_angle)

    def to_dq(self, phasor: Complex) -> Complex:
        """`d + jq` of a steady phasor whose angle is counted from the terminal voltage."""
        return 1j * phasor * np.exp(-1j * self.angle)

    def swing(self, te: Signal, i_d: Signal, i_q: Signal, as_torque: bool = False) -> None:
        d, slip = self.d, self.omega - 1
        pe, qe = self.v_d * i_d + self.v_q * i_q, self.v_q * i_d - self.v_d * i_q
        d.inject(pe, qe)
        d.offer("Pe", pe, exists=True)
        d.offer("Qe", qe)
        d.refuse(self.p.H < 0, "H is negative")
        if "H" in d.device.kind.marked("+"):
            d.approximate(self.p.H == 0, "H is 0, so its rotor is held at rest")
        d.hold("delta", self.p.H == 0)
        d.hold("omega", self.p.H == 0)
        d.rate("delta", d.base_speed * slip, 1.0 * (self.p.H != 0))
        driving = d.command("pm", te) - self.p.D * slip
        d.rate("omega", (driving if as_torque else driving / self.omega) - te, 2 * self.p.H)


class _Windings(NamedTuple):
    """The two windings of an axis: the transient voltage, the damper's flux, and the subtransient voltage of both."""

    transient: Signal
    damper: Signal
    emf: Signal


def _steady_phasors(d: Diagram, z: Complex) -> tuple[Complex, Complex]:
    """The current, and the voltage behind z."""
    current = np.conj(d.power0) / d.v0
    return current, d.v0 + z * current


def _started(d: Diagram, p: Any, saturate_q: Saturation | None) -> tuple[_Rotor, Complex, Complex, Complex]:
    """The rotor, the stator's impedance, and the steady current and subtransient voltage as `d + jq`."""
    d.report(d.board.oddities, "its leakage reactance xl is above the subtransient reactance xd2", p.xl > p.xd2)
    z = d.grid.units.impedance[d.device.units].real + 1j * p.xd2
    current, emf = _steady_phasors(d, z)
    saturation = saturate_q(abs(emf), p) * _q_share(p) if saturate_q else 0.0
    rotor = _Rotor(d, p, np.angle(emf * (1 + saturation) + 1j * (p.xq - p.xd2) * current))
    return rotor, z, rotor.to_dq(current), rotor.to_dq(emf)


def _stator_currents(rotor: _Rotor, e_d: Signal, e_q: Signal, z: Complex) -> tuple[Signal, Signal]:
    y, drop_d, drop_q = 1 / z, e_d - rotor.v_d, e_q - rotor.v_q
    return y.real * drop_d - y.imag * drop_q, y.imag * drop_d + y.real * drop_q


def _windings(d: Diagram, names: tuple[str, str], emf: Array, current: Array, x1: Array, p: Any) -> _Windings:
    """From the steady `emf` and the stator's `current` that opposes it."""
    transient = d.state(names[0], emf + (x1 - p.xd2) * current)
    damper = d.state(names[1], emf + (p.xl - p.xd2) * current)
    return _Windings(transient, damper, transient + (x1 - p.xd2) / _leakage(x1, p) * (damper - transient))


def _winding_currents(axis: _Windings, current: Signal, x: Array, x1: Array, p: Any) -> tuple[Signal, Signal]:
    """What drives the damper, and the unsaturated current of the outer winding."""
    damper = axis.transient - axis.damper - (x1 - p.xl) * current
    return damper, axis.transient + (x - x1) * (current + (x1 - p.xd2) / _leakage(x1, p) ** 2 * damper)


def _leakage(x1: Array, p: Any) -> Array:
    """Where the transient and subtransient reactances are equal the damper has no part, whatever xl is."""
    return np.where(x1 == p.xd2, 1.0, x1 - p.xl)


def _excite(d: Diagram, p: Any, field: _Windings, i_d: Signal, saturation: Signal) -> None:
    damper, current = _winding_currents(field, i_d, p.xd, p.xd1, p)
    current = current + saturation
    d.offer("XadIfd", current)
    d.rate("e1q", d.command("vf", current) - current, p.Td10)
    d.rate("e2d", damper, p.Td20)


def _q_share(p: Any) -> Array:
    return (p.xq - p.xl) / (p.xd - p.xl)


def _quadratic(flux: Signal, p: Any) -> Signal:
    return quadratic_saturation(flux, 1.0, p.S10, 1.2, p.S12) / flux


def _exponential(flux: Signal, p: Any) -> Signal:
    given = (p.S10 > 0) & (p.S12 > 0)
    exponent = np.log(np.where(given, p.S12, 1.0) / np.where(given, p.S10, 1.0)) / np.log(1.2)
    return given * p.S10 * flux**exponent
