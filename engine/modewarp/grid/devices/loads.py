"""Loads, generators that have no model, and the static var compensator."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import Signal
from .sources import CLOSED_FORM, GRIDPACK, OPENIPSL, RECORDED


@device(Family.LOAD, "#PI #PZ #QI #QZ")
def zip_load(d: Diagram, p: Any) -> None:
    """PSS/E's CONL: these shares of the constant power become constant current and constant admittance."""
    loads, rows = d.grid.loads, d.device.units
    active, reactive = _zip(d, p, loads.as_current[rows], loads.as_admittance[rows])
    d.inject(-active, -reactive)


@device(Family.SOURCE, "#PI #PZ #QI #QZ")
def netted(d: Diagram, p: Any) -> None:
    """A generator that has no model is a negative load, as after PSS/E's GNET."""
    d.inject(*_zip(d, p, 0j, 0j))


def _zip(d: Diagram, p: Any, current: Any, admittance: Any) -> tuple[Signal, Signal]:
    linear = d.v / d.v0 - 1
    square = linear * (linear + 2)
    rest = d.power0 - current - admittance
    return (
        d.power0.real + (current.real + p.PI * rest.real) * linear + (admittance.real + p.PZ * rest.real) * square,
        d.power0.imag + (current.imag + p.QI * rest.imag) * linear + (admittance.imag + p.QZ * rest.imag) * square,
    )


@device(
    Family.LOAD,
    "a1 a2 a3 a4 a5 a6 a7 a8 n1 n2 n3 n4 n5 n6",
    source=GRIDPACK,
    checked=CLOSED_FORM,
    aliases="IEELBL IEELOW IEELZN IEELAR IEELAL",
)
def IEEL(d: Diagram, p: Any) -> None:
    """`P ~ (a1 v^n1 + a2 v^n2 + a3 v^n3) (1 + a7 Δf)`, and Q likewise."""
    change = d.frequency("frequency", d.a, (p.a7 != 0) | (p.a8 != 0))
    active = (p.a1 * d.v**p.n1 + p.a2 * d.v**p.n2 + p.a3 * d.v**p.n3) * (1 + p.a7 * change)
    reactive = (p.a4 * d.v**p.n4 + p.a5 * d.v**p.n5 + p.a6 * d.v**p.n6) * (1 + p.a8 * change)
    scales = [d.steady(part) for part in (active, reactive)]
    d.refuse((scales[0] == 0) | (scales[1] == 0), "its shares add up to 0")
    d.inject(-d.power0.real / scales[0] * active, -d.power0.imag / scales[1] * reactive)


@device(Family.SOURCE, "K T1 T2 +T3 T4 T5 RMIN VMAX VMIN CBASE", source=OPENIPSL, checked=RECORDED)
def CSVGN1(d: Diagram, p: Any) -> None:
    """A reactor of the unit's MVA under thyristor control, beside a capacitor of CBASE Mvar."""
    steady = p.CBASE / d.mva - d.power0.imag / d.v0**2
    error = d.reference("vref", -d.v, -steady / p.K)
    order = d.rational("LL", -p.K * error, (p.T1 + p.T2, p.T1 * p.T2), (p.T3, np.zeros(1)), (p.T4, np.zeros(1)))
    reactor = d.lag("reactor", d.limit("the order", order, p.VMIN, p.VMAX), p.T5, p.RMIN / d.mva, 1.0)
    d.inject(d.power0.real * (d.v / d.v0) ** 2, (p.CBASE / d.mva - reactor) * d.v * d.v)
