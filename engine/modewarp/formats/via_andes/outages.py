"""Outages of an ANDES case. Its power flow becomes a `Grid`, whose solution after an outage is written back."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import listing
from ...grid import powerflow
from ...grid.network import find_islands
from ...grid.outages import Outage, apply_outage
from ...grid.tables import Branches, Buses, Grid, Loads, Shunts, Units, sums
from ...matrices import Lost, Place
from .case_data import LINKS, CaseData, Row, device_label, is_given
from .places import OWNERS, Key

# In per unit. It stands for a jumper in our power flow only: ANDES then solves with the real one.
_JUMPER = 1e-7j
# ANDES would turn a load into an impedance when its voltage leaves a band. And since its power flow starts at the
# solution, its usual tolerance would hide a small change of a parameter.
_SETTINGS = {"PQ.pq2z": 0, "PFlow.tol": 1e-9}


@dataclass(frozen=True)
class SolvedCase:
    """A case with its solved power flow. `keys` has the device of each row of each of the grid's tables."""

    case: CaseData
    grid: Grid
    keys: dict[str, list[Key]]

    @classmethod
    def of(cls, case: CaseData, system: Any, places: dict[Key, Place]) -> SolvedCase:
        """`system` is the case's, after its power flow and before its dynamics are initialised."""
        tables: dict[str, tuple[Any, list[Key]]] = {
            "buses": _buses(system, places),
            "branches": _branches(system, places),
            "units": _units(system, case, places),
            "loads": _loads(system),
            "shunts": _shunts(system),
        }
        grid = Grid(float(system.config.mva), float(system.config.freq), *(table for table, _ in tables.values()))
        # A part with no generator is dead, or is fed through a converter. Outages leave it as it is.
        island = find_islands(grid)
        fed = sums(island, grid.at_buses(grid.units, grid.units.mva), len(island))[island] > 0
        grid = powerflow.with_wider_limits(grid.switched(grid.buses.on & fed))
        return cls(
            case, powerflow.with_slacks(grid, grid.units.mva), {name: keys for name, (_, keys) in tables.items()}
        )

    def without(self, outage: Outage) -> tuple[CaseData, Lost, list[str]]:
        """The case at its new operating point, without the devices that were lost; what was lost; and doubts."""
        after, lost = apply_outage(self.grid, outage)
        gone = {
            keys[k]
            for name, keys in self.keys.items()
            for k in np.flatnonzero(getattr(self.grid, name).on & ~getattr(after, name).on)
        }
        blinded = _add_dependents(self.case, gone)
        edits, models = self._edits(after), {name: list[Row]() for name in (*self.case.models, "Slack", "Shunt")}
        for name, devices in self.case.models.items():
            for row in devices.rows:
                if (key := (devices.group, row.get("idx"))) not in gone:
                    kind, edited = _converted(name, {**row, **edits.get(key, {})})
                    models[kind].append(edited)
        kinds = {"Slack": self.case.models.get("PV"), "Shunt": self.case.models.get("ShuntSw"), **self.case.models}
        kept = {name: replace(own, rows=tuple(models[name])) for name, own in kinds.items() if own and models[name]}
        case = replace(self.case, models=kept, settings={**self.case.settings, **_SETTINGS})
        doubt = f"devices that measure or drive something that the outage takes are left out: {listing(blinded)}"
        return case, lost, [doubt] if blinded else []

    def _edits(self, after: Grid) -> dict[Key, dict[str, Any]]:
        """Each unit holds the voltage that it has reached, so that ANDES finds the same solution."""
        buses, units, loads, shunts = after.buses, after.units, after.loads, after.shunts
        edits: dict[Key, dict[str, Any]] = {}
        for k in np.flatnonzero(buses.on):
            edits[self.keys["buses"][k]] = {"v0": buses.v[k], "a0": buses.a[k]}
        slacks = {("StaticGen", row["idx"]) for name, row in self.case.in_group("StaticGen") if name == "Slack"}
        has_slack = {units.bus[k] for k in np.flatnonzero(units.on) if self.keys["units"][k] in slacks}
        for k in np.flatnonzero(units.on):
            key, bus = self.keys["units"][k], units.bus[k]
            edits[key] = {"p0": units.power[k].real, "q0": units.power[k].imag, "v0": buses.v[bus]}
            if key in slacks or (buses.slack[bus] and bus not in has_slack):
                edits[key]["a0"] = buses.a[bus]
                has_slack.add(bus)
        for k in np.flatnonzero(loads.on & ~loads.stand_in):
            edits[self.keys["loads"][k]] = {"p0": loads.power[k].real, "q0": loads.power[k].imag}
        for k in np.flatnonzero(shunts.on & shunts.switched):
            base = {"Sn": after.base_mva, "Vn": buses.kv[shunts.bus[k]]}
            edits[self.keys["shunts"][k]] = {"g": shunts.admittance[k].real, "b": shunts.admittance[k].imag, **base}
        return edits


def _converted(model: str, row: dict[str, Any]) -> tuple[str, Row]:
    """A generator that holds an angle is a slack, and a switched shunt stays as it is."""
    if model == "ShuntSw":
        return "Shunt", {key: row[key] for key in ("idx", "u", "name", "bus", "Sn", "Vn", "g", "b", "fn")}
    return "Slack" if model == "PV" and "a0" in row else model, row


def _add_dependents(case: CaseData, gone: set[Key]) -> list[str]:
    """Add the devices that refer to one that is gone. Returns those among them whose own unit or bus is left."""
    links: dict[Key, list[Key]] = {}
    owners: dict[Key, tuple[Key | None, str]] = {}
    for name, devices in case.models.items():
        for row in devices.rows:
            key, targets = (devices.group, row.get("idx")), {k: (LINKS[k], row[k]) for k in LINKS.keys() & row.keys()}
            if "model" in row:  # An event names the model or group of its device.
                kind = case.models.get(row["model"])
                targets = {"dev": (kind.group if kind else row["model"], row.get("dev"))}
            if devices.group == "StaticGen":
                targets.pop("busr", None)  # ANDES does not use it.
            for target in targets.values():
                links.setdefault(target, []).append(key)
            if devices.group not in ("ACLine", "ACShort"):
                owner = next((targets[k] for k in OWNERS if k in targets and is_given(targets[k][1])), None)
                owners[key] = owner, device_label(name, row.get("idx"))
    tripped, waiting = set(gone), list(gone)
    while waiting:
        found = set(links.get(waiting.pop(), ())) - gone
        gone |= found
        waiting += found
    following = gone - tripped
    return [label for key, (owner, label) in owners.items() if key in following and owner not in gone]


def _members(system: Any, *groups: str) -> list[Any]:
    return [model for group in groups for model in system.groups[group].models.values() if model.n]


def _keys(models: list[Any]) -> list[Key]:
    return [(model.group, idx) for model in models for idx in model.idx.v]


def _positions(system: Any, link: Any) -> list[int]:
    return [system.Bus.uid[idx] for idx in link.v]


def _buses(system: Any, places: dict[Key, Place]) -> tuple[Buses, list[Key]]:
    bus, keys = system.Bus, _keys([system.Bus])
    own = [places[key] for key in keys]
    held = {name: np.zeros(bus.n, bool) for name in ("PV", "Slack")}
    for model in _members(system, "StaticGen"):
        held[model.class_name][np.array(_positions(system, model.bus))[model.ue.v == 1]] = True
    table = Buses.of(
        bus.n,
        on=(bus.u.v == 1) & ~np.isin(np.arange(bus.n), bus.islanded_buses),
        number=[place.bus if isinstance(place.bus, int) else -1 - k for k, place in enumerate(own)],
        label=[f"Bus {_tag(place)}" for place in own],
        name=[place.bus_name or "" for place in own],
        area=[place.area if isinstance(place.area, int) else 0 for place in own],
        v=bus.v.v,
        a=bus.a.v,
        kv=bus.Vn.v,
        regulated=held["PV"] | held["Slack"],
        slack=held["Slack"],
    )
    return table, keys


def _tag(place: Place) -> str:
    return "_".join(str(place.bus).split())


def _branches(system: Any, places: dict[Key, Place]) -> tuple[Branches, list[Key]]:
    """ANDES has no circuit IDs, so parallel branches count from 1. A jumper has no label, and so no outage."""
    line, jumper = system.Line, system.Jumper
    counts, circuits, labels = Counter[frozenset[Any]](), list[str](), list[str]()
    for ends in zip(line.bus1.v, line.bus2.v, strict=True):
        counts[frozenset(ends)] += 1
        circuits.append(str(counts[frozenset(ends)]))
        labels.append(f"{'-'.join(_tag(places['ACNode', end]) for end in ends)} {circuits[-1]}")

    def table(model: Any, **columns: Any) -> Branches:
        ends = {"start": _positions(system, model.bus1), "end": _positions(system, model.bus2)}
        return Branches.of(model.n, on=np.asarray(model.ue.v) == 1, **ends, **columns)

    series = np.asarray(line.yhk.v, complex)
    lines = table(
        line,
        circuit=circuits,
        label=labels,
        impedance=1 / np.where(series == 0, 1, series),
        charging=2 * (np.asarray(line.gh.v) + 1j * np.asarray(line.bh.v)),  # ANDES puts that of the start at both ends.
        ratio=np.asarray(line.tap.v) * np.exp(1j * np.asarray(line.phi.v)),
    )
    return Branches.stacked([lines, table(jumper, impedance=_JUMPER)]), _keys([line, jumper])


def _units(system: Any, case: CaseData, places: dict[Key, Place]) -> tuple[Units, list[Key]]:
    """A generator's rating is that of the machines or converters that stand for it, if any do.

    Its reactive limits count only with `pv2pq`, as in ANDES. Cases without it often have arbitrary ones.
    """
    ratings = Counter[Any]()
    for row in (row for devices in case.models.values() for row in devices.rows if "gen" in row and row["u"]):
        ratings[row["gen"]] += row.get("Sn", 0)
    models = _members(system, "StaticGen")
    tables = [
        Units.of(
            model.n,
            on=model.ue.v == 1,
            bus=_positions(system, model.bus),
            id=[places[key].unit for key in _keys([model])],
            mva=[ratings[idx] or rating for idx, rating in zip(model.idx.v, model.Sn.v, strict=True)],
            power=model.p.v + 1j * model.q.v,
            q_min=model.qmin.v if model.qlim.enable else -np.inf,
            q_max=model.qmax.v if model.qlim.enable else np.inf,
        )
        for model in models
    ]
    return Units.stacked(tables), _keys(models)


def _drawn(model: Any) -> Any:
    """The power that each device takes from its bus, which is its term in the bus's equations."""
    return model.a.e + 1j * model.v.e


def _loads(system: Any) -> tuple[Loads, list[Key]]:
    """Motors and converters draw their present power, until ANDES solves with their own equations."""
    models = _members(system, "StaticLoad", "Motor", "StaticACDC", "Interface")
    tables = [
        Loads.of(
            model.n,
            **_attached(system, model),
            power=_drawn(model),
            stand_in=model.group != "StaticLoad",
        )
        for model in models
    ]
    return Loads.stacked([Loads.of(0, bus=0, power=0), *tables]), _keys(models)


def _shunts(system: Any) -> tuple[Shunts, list[Key]]:
    models = _members(system, "StaticShunt")
    tables = [
        Shunts.of(
            model.n,
            **_attached(system, model),
            admittance=np.conj(_drawn(model)) / np.where(model.v.v == 0, 1, model.v.v) ** 2,
            switched=model.class_name == "ShuntSw",
        )
        for model in models
    ]
    return Shunts.stacked([Shunts.of(0), *tables]), _keys(models)


def _attached(system: Any, model: Any) -> dict[str, Any]:
    """The columns that loads and shunts share. Their IDs count from 1 at each bus."""
    counts, ids = Counter[Any](), []
    for bus in model.bus.v:
        counts[bus] += 1
        ids.append(str(counts[bus]))
    return {"on": model.ue.v == 1, "bus": _positions(system, model.bus), "id": ids}
