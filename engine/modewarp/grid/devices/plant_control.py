"""The controller of a whole wind or solar plant. It drives the electrical control's `Qext` and `Pref`, or `Pref0` of
the torque control where there is one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import NO_VARIABLE, Signal, cos, hypot, sin, value_of, where
from ..tables import Array, Complex, Grid, Index, Mask, sums
from .sources import INTERPSS, OPENIPSL, RECORDED

_FIELDS = (
    "#BUSR #BUS1 #BUS2 $CKT VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin "
    "Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup"
)


@device(
    Family.PLANT_CONTROL,
    _FIELDS,
    source=f"{OPENIPSL}, {INTERPSS}",
    checked=RECORDED,
    aliases="REPCAU1 REPCTA1 REPCTAU1",
)
def REPCA1(d: Diagram, p: Any) -> None:
    """WECC's REPC_A. It measures the flow from BUS1 into the branch to BUS2, or else the unit's own power."""
    (qext, takes_q), (pref0, takes_pref0) = (_wanted(d, name) for name in ("Qext", "Pref0"))
    pref, takes_p = np.where(takes_pref0, pref0, d.wanted("Pref")), p.Fflag != 0
    v, a = d.bus_voltage(p.BUSR)
    flow = _measure_flow(d, p, takes_p | takes_q)

    by_voltage = p.RefFlag != 0
    sensed = d.lag("Vmeas", _compensated(p, v, a, flow), p.Tfltr, used=takes_q & by_voltage)
    reactive = d.lag("Qmeas", flow.q, p.Tfltr, used=takes_q & ~by_voltage)
    error = where(
        by_voltage,
        d.reference("Vref", -sensed, 0.0, takes_q & by_voltage),
        d.reference("Qref", -reactive, 0.0, takes_q & ~by_voltage),
    )
    _drive(d, "Qext", _reactive_order(d, p, error, v, np.nan_to_num(qext), takes_q), takes_q)

    error = d.reference("Plant_pref", -d.lag("Pmeas", flow.p, p.Tp, used=takes_p), 0.0, takes_p)
    order = _active_order(d, p, error + _droop(d, p, a, takes_p), pref, takes_p)
    _drive(d, "Pref0", order, takes_p & takes_pref0)
    _drive(d, "Pref", order, takes_p & ~takes_pref0)


def _wanted(d: Diagram, name: str) -> tuple[Array, Mask]:
    """A command's steady value, and which units take that command."""
    steady = d.wanted(name, d.device.units)
    return steady, ~np.isnan(steady)


def _drive(d: Diagram, name: str, signal: Signal, units: Mask) -> None:
    d.drive(name, signal, np.where(units, d.device.units, NO_VARIABLE))


def _reactive_order(d: Diagram, p: Any, error: Signal, v: Signal, steady: Any, used: Any) -> Signal:
    frozen = value_of(v) < p.Vfrz
    d.report(d.board.limits, "Vfrz", frozen & used)
    error = d.dead_band("the error", error, -abs(p.dbd1), abs(p.dbd2), used)
    error = d.limit("the error", error, p.emin, p.emax, used)
    order = d.pi("PIQ", error, p.Kp, p.Ki, steady, p.Qmin, p.Qmax, used=used, frozen=frozen)
    return d.lead_lag("LL", order, p.Tft, p.Tfv, used)


def _active_order(d: Diagram, p: Any, error: Signal, steady: Any, used: Any) -> Signal:
    error = d.limit("the power's error", error, p.femin, p.femax, used)
    return d.lag("Pext", d.pi("PIP", error, p.Kpg, p.Kig, steady, p.Pmin, p.Pmax, used=used), p.Tg, used=used)


def _droop(d: Diagram, p: Any, angle: Signal, used: Any) -> Signal:
    """Dup acts below the nominal frequency and Ddn above it. A small swing around it meets their mean."""
    used = used & ((p.Ddn != 0) | (p.Dup != 0))
    fall = d.dead_band("the frequency", -d.frequency("frequency", angle, used), -abs(p.fdbd1), abs(p.fdbd2), used)
    return ((p.Dup + p.Ddn) / 2 + (p.Dup - p.Ddn) / 2 * np.sign(value_of(fall))) * fall


class _Flow(NamedTuple):
    """A power, and the voltage of the bus where it is measured."""

    p: Signal
    q: Signal
    v: Signal
    a: Signal


def _compensated(p: Any, v: Signal, a: Signal, flow: _Flow) -> Signal:
    """`|V - (Rc + jXc) I|` with VCFlag, and else `v + Kc q`."""
    along, across = (p.Rc * flow.p + p.Xc * flow.q) / flow.v, (p.Xc * flow.p - p.Rc * flow.q) / flow.v
    beyond = hypot(v * cos(a - flow.a) - along, v * sin(a - flow.a) - across)
    return where(p.VCFlag != 0, where((p.Rc == 0) & (p.Xc == 0), v, beyond), v + p.Kc * flow.q)


def _measure_flow(d: Diagram, p: Any, needed: Any) -> _Flow:
    """On the unit's base. A negative BUS1 turns the flow's sign."""
    found, near, far, own, mutual = d.steady(None if d.board.started else _find_branches(d.grid, p, d.bus))
    d.approximate(
        ~found & (p.BUS1 != 0) & (p.BUS2 != 0), "its branch is not in service, so it measures the unit's own power"
    )
    unit = _Flow(d.measured("Pe", needed & ~found), d.measured("Qe", needed & ~found), d.v, d.a)
    if not found.any():
        return unit
    v, v_far, a, a_far = map(d.board.read, (len(d.grid.buses) + near, len(d.grid.buses) + far, near, far))
    size, turn = np.where(p.BUS1 < 0, -1, 1) * d.grid.base_mva / d.mva, a - a_far - np.angle(mutual)
    active = size * v * (own.real * v + abs(mutual) * v_far * cos(turn))
    reactive = size * v * (abs(mutual) * v_far * sin(turn) - own.imag * v)
    return _Flow(where(found, active, unit.p), where(found, reactive, unit.q), v, a)


def _find_branches(grid: Grid, p: Any, otherwise: Index) -> tuple[Mask, Index, Index, Complex, Complex]:
    """Which records name a branch of the grid, its ends, and y of `I[near] = own V[near] + mutual V[far]`."""
    branches, shunts, numbers = grid.branches, grid.shunts, grid.buses.number
    near, far = np.r_[branches.start, branches.end], np.r_[branches.end, branches.start]
    sides = np.flatnonzero(np.isin(numbers[near], abs(p.BUS1)))
    circuits = branches.circuit[sides % max(len(branches), 1)]
    keys = zip(numbers[near[sides]].tolist(), numbers[far[sides]].tolist(), circuits.tolist(), strict=True)
    side_of = dict(zip(keys, sides.tolist(), strict=True))
    named = zip(abs(p.BUS1).tolist(), abs(p.BUS2).tolist(), p.CKT.tolist(), strict=True)
    side = np.array([side_of.get(key, NO_VARIABLE) for key in named], np.intp)
    found = side != NO_VARIABLE
    if not found.any():
        return found, otherwise, otherwise, np.zeros(len(side), complex), np.zeros(len(side), complex)
    mine = shunts.rows(shunts.on & (shunts.branch >= 0))
    at_ends = sums(mine.branch + len(branches) * (mine.bus != branches.start[mine.branch]), mine.admittance, len(near))
    own, mutual = np.r_[branches.y_ss, branches.y_ee] + at_ends, np.r_[branches.y_se, branches.y_es]
    return found, np.where(found, near[side], otherwise), np.where(found, far[side], otherwise), own[side], mutual[side]
