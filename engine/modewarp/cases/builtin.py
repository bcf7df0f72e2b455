"""The cases in `data/`, whose format is described in docs/cases.md."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from ..errors import InputError, NoFlow
from ..formats.psse import read_con
from ..grid.case import Case
from ..grid.device import Device
from ..grid.devices import simple
from ..grid.system import System
from .grids import builtin_grid, columns, positions

FORMAT = {"format": "modewarp-case", "version": 1}
DEVICES = {
    "machines": simple.machine,
    "exciters": simple.exciter,
    "stabilisers": simple.stabiliser,
    "governors": simple.governor,
    "agc": simple.agc,
    "converters": simple.converter,
}
_TABLES = (*DEVICES, "generation", "loads", "capacitors", "branches")
# These columns say where a unit is.
_PLACES = ("name", "machine", "bus", "from", "to")


@dataclass(frozen=True, eq=False)
class BuiltinCase(Case):
    """A parameter's name is its column, its unit and its table, as in `Ks G30 stabiliser` or `x 1-2 branch`."""

    def parameters(self) -> dict[str, float]:
        return {name: float(row[k]) for name, row, k in _cells(read_case(self.title))} | dict(self.changes)

    def _changed(self, changes: Mapping[str, float]) -> BuiltinCase:
        try:
            return build(self.title, {**self.changes, **changes})
        except NoFlow as error:
            raise InputError(f"{error}; change the values less") from None


def system(name: str) -> System:
    """The nonlinear system of a built-in case, at its equilibrium."""
    return build(name).system


def build(name: str, changes: Mapping[str, float] | None = None) -> BuiltinCase:
    return assemble(read_case(name), name, changes or {})


def assemble(data: dict[str, Any], name: str, changes: Mapping[str, float]) -> BuiltinCase:
    for parameter, row, k in _cells(data):
        row[k] = changes.get(parameter, row[k])
    grid, machines = builtin_grid(data), columns(data["machines"])
    loads = np.arange(len(grid.loads))
    devices = [Device(simple.load, loads, [""] * len(loads), {"exponent": np.full(len(loads), data["load_exponent"])})]
    for key, kind in DEVICES.items():
        if key in data:
            table = columns(data[key])
            labels = table["name" if "name" in table else "machine"].tolist()
            buses = table["bus"] if "bus" in table else machines["bus"][positions(labels, machines["name"])]
            units, values = (
                positions(buses, grid.buses.number[grid.units.bus]),
                {key: table[key] for key in kind.fields},
            )
            devices.append(Device(kind, units, labels, values, other_labels={"integral": ["AGC"] * len(labels)}))
    return BuiltinCase(grid, tuple(devices), name, f"built-in case {name}", changes=changes, read_outages=read_con)


def read_case(name: str) -> dict[str, Any]:
    case = json.loads((files("modewarp.cases") / "data" / f"{name}.json").read_text(encoding="utf-8"))
    if any(case.get(key) != value for key, value in FORMAT.items()):
        raise InputError(f"the data of {name} are in a format that this version cannot read; reinstall it")
    if "extends" not in case:
        return case
    base = read_case(case["extends"])
    for key in DEVICES.keys() & base.keys():
        base[key] = [row for row in base[key] if row[0] not in case["without"]]
    return base | case


def _cells(case: dict[str, Any]) -> Iterator[tuple[str, list[Any], int]]:
    for table in _TABLES:
        header, *rows = case.get(table, [[]])
        kind = "branch" if table == "branches" else table.removesuffix("s")
        for row in rows:
            unit = {"from": f"{row[0]}-{row[1]}", "bus": f"Bus {row[0]}"}.get(header[0], row[0])
            yield from ((f"{key} {unit} {kind}", row, k) for k, key in enumerate(header) if key not in _PLACES)
