"""The controllers of whole wind and solar plants, which act through the units' electrical controls."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..blocks import Diagram
from ..device import Family, device
from ..duals import NO_VARIABLE, Signal, cos, hypot, sin, value_of, where
from ..tables import Array, Complex, Grid, Index, Mask, sums
from .sources import INTERPSS, OPENIPSL, POWERWORLD, RECORDED

_METER = "#BUSR #BUS1 #BUS2 $CKT"
_VALUES = (
    "Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin "
    "Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup"
)


@device(
    Family.PLANT_CONTROL,
    f"{_METER} VCFlag RefFlag Fflag {_VALUES}",
    source=f"{OPENIPSL}, {INTERPSS}",
    checked=RECORDED,
    aliases="REPCAU1 REPCTA1 REPCTAU1",
)
def REPCA1(d: Diagram, p: Any) -> None:
    """WECC's REPC_A. It measures the flow from BUS1 into the branch to BUS2, or else the unit's own power."""
    plant, takes_p = _Plant(d), p.Fflag != 0
    found, branch = _measure_branch(d, p, d.mva)
    _tell_reversed(d, p, branch, plant.takes_q)
    named, needed = (p.BUS1 != 0) & (p.BUS2 != 0), ~found & (takes_p | plant.takes_q)
    d.approximate(named & needed, "its branch is not in service, so it measures the unit's own power")
    own = d.measured("Pe", needed), d.measured("Qe", needed), d.v, d.a
    flow = _Flow(*(where(found, *pair) for pair in zip(branch, own, strict=True)))

    v, a = d.bus_voltage(p.BUSR)
    reactive = _reactive_order(d, p, v, a, flow, p.RefFlag != 0, 0.0, plant.q0, plant.takes_q)
    power = d.lag("Pmeas", flow.p, p.Tp, used=takes_p)
    plant.drive(_active_order(d, p, power, a, plant.p0, takes_p), reactive, takes_p)


@device(Family.SITE_CONTROL, f"{_METER} #VCFlag #RefFlag #Fflag {_VALUES} MVA", source=f"{INTERPSS}, {POWERWORLD}")
def PLNTBU1(d: Diagram, p: Any) -> None:
    """WECC's REPC_B: REPC_A for several units, on the base MVA or else the grid's. RefFlag 2 holds the power factor.

    Its orders are changes, which each unit gets on its own base.
    """
    d.on = np.ones_like(d.on)  # It works on when the unit that it is filed under trips.
    (site,), mva = d.values_of(Family.PLANT_CONTROL, "SITE"), np.where(p.MVA > 0, p.MVA, d.grid.base_mva)
    by_voltage, by_factor, takes_p = p.RefFlag == 1, p.RefFlag == 2, p.Fflag != 0
    found, flow = _measure_branch(d, p, mva)
    _tell_reversed(d, p, flow, True)
    compensates = np.where(p.VCFlag != 0, (p.Rc != 0) | (p.Xc != 0), p.Kc != 0)
    d.refuse(~np.isin(p.RefFlag, (0, 1, 2)), "RefFlag is none of 0 to 2")
    d.refuse(~found & (takes_p | compensates | ~by_voltage), "it names no branch in service to measure")

    v, a = d.bus_voltage(np.where(p.BUSR != 0, p.BUSR, site))
    power = d.lag("Pmeas", flow.p, p.Tp, used=takes_p | by_factor)
    of_factor = d.steady(None if d.board.started else np.where(by_factor & (flow.p != 0), flow.q / flow.p, 0.0)) * power
    reactive = _reactive_order(d, p, v, a, flow, by_voltage, of_factor, 0.0, np.ones_like(takes_p))
    active = _active_order(d, p, power, a, 0.0, takes_p)
    for units in d.steady(None if d.board.started else _units_of_sites(d, site)):
        d.drive("Wext", reactive * (mva / d.grid.units.mva[units]), units)
        d.drive("Pext", active * (takes_p * mva / d.grid.units.mva[units]), units)


@device(Family.PLANT_CONTROL, "#SITE Tw Kw Kz Wmax Wmin Pmax Pmin", source=INTERPSS, aliases="REAX3BU1 REAX4BU1")
def REAXB1(d: Diagram, p: Any) -> None:
    """A unit's share of the orders of the PLNTBU1 at the bus SITE."""
    plant = _Plant(d)
    reactive = d.lag("Qord", plant.q0 + p.Kw * d.command("Wext", 0.0), p.Tw, p.Wmin, p.Wmax, plant.takes_q)
    plant.drive(d.lag("Pord", plant.p0 + p.Kz * d.command("Pext", 0.0), p.Tw, p.Pmin, p.Pmax), reactive, True)


class _Plant:
    """What a plant control drives: the electrical control's `Qext`, unless that holds its power factor, and `Pref0`
    of the torque control, or else the electrical control's `Pref`."""

    def __init__(self, d: Diagram) -> None:
        qext, pref0 = (d.wanted(name, d.device.units) for name in ("Qext", "Pref0"))
        self.d, self.takes_q, self.has_torque_control = d, ~np.isnan(qext), ~np.isnan(pref0)
        self.p0, self.q0 = np.where(self.has_torque_control, pref0, d.wanted("Pref")), np.nan_to_num(qext)

    def drive(self, active: Signal, reactive: Signal, takes_p: Any) -> None:
        for name, signal, takes in (
            ("Qext", reactive, self.takes_q),
            ("Pref0", active, takes_p & self.has_torque_control),
            ("Pref", active, takes_p & ~self.has_torque_control),
        ):
            self.d.drive(name, signal, np.where(takes, self.d.device.units, NO_VARIABLE))


def _units_of_sites(d: Diagram, sites: Array) -> list[Index]:
    """Each site's first unit, then each one's second, and so on, with NO_VARIABLE where a site has no more."""
    shares = [other for other in d.board.devices[Family.PLANT_CONTROL] if "SITE" in other.values]
    members = ([unit for other in shares for unit in other.units[other.values["SITE"] == site]] for site in sites)
    return [np.array(units, np.intp) for units in zip_longest(*members, fillvalue=NO_VARIABLE)]


def _reactive_order(
    d: Diagram, p: Any, v: Signal, a: Signal, flow: _Flow, by_voltage: Mask, added: Signal, steady: Any, used: Mask
) -> Signal:
    """It holds the voltage at `Vref`, or the reactive power at `Qref + added`."""
    sensed = d.lag("Vmeas", _compensated(p, v, a, flow), p.Tfltr, used=used & by_voltage)
    reactive = d.lag("Qmeas", flow.q, p.Tfltr, used=used & ~by_voltage)
    error = where(
        by_voltage,
        d.reference("Vref", -sensed, 0.0, used & by_voltage),
        d.reference("Qref", added - reactive, 0.0, used & ~by_voltage),
    )
    error = d.dead_band("the error", error, -abs(p.dbd1), abs(p.dbd2), used)
    error, frozen = d.limit("the error", error, p.emin, p.emax, used), value_of(v) < p.Vfrz
    d.report(d.board.limits, "Vfrz", frozen & used)
    order = d.pi("PIQ", error, p.Kp, p.Ki, steady, p.Qmin, p.Qmax, used=used, frozen=frozen)
    return d.lead_lag("LL", order, p.Tft, p.Tfv, used)


def _active_order(d: Diagram, p: Any, power: Signal, angle: Signal, steady: Any, used: Mask) -> Signal:
    error = d.reference("Plant_pref", -power, 0.0, used) + _droop(d, p, angle, used)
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


def _measure_branch(d: Diagram, p: Any, mva: Array) -> tuple[Mask, _Flow]:
    """Which records name a branch of the grid, and its flow on the base `mva`. A negative BUS1 turns its sign."""
    found, near, far, own, mutual = d.steady(None if d.board.started else _find_branches(d.grid, p, d.bus))
    if not found.any():
        return found, _Flow(0.0 * mva, 0.0 * mva, d.v, d.a)
    v, v_far, a, a_far = map(d.board.read, (len(d.grid.buses) + near, len(d.grid.buses) + far, near, far))
    size, turn = found * np.where(p.BUS1 < 0, -1, 1) * d.grid.base_mva / mva, a - a_far - np.angle(mutual)
    active = size * v * (own.real * v + abs(mutual) * v_far * cos(turn))
    return found, _Flow(active, size * v * (abs(mutual) * v_far * sin(turn) - own.imag * v), v, a)


def _tell_reversed(d: Diagram, p: Any, flow: _Flow, takes_q: Any) -> None:
    """A controller that holds a power, and measures it with the wrong sign, runs away."""
    holds_power = (p.Fflag != 0) | (takes_q & (p.RefFlag != 1))
    why = "it measures a power that flows against its unit's, so its feedback may be positive; swap BUS1 and BUS2"
    d.report(d.board.oddities, why, holds_power & (value_of(flow.p) * d.power0.real < 0))


def _find_branches(grid: Grid, p: Any, otherwise: Index) -> tuple[Mask, Index, Index, Complex, Complex]:
    """Which are found, their ends, and the admittances of `I[near] = own V[near] + mutual V[far]`."""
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
