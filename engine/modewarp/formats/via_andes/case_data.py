"""An ANDES case as plain data, from which any number of systems can be built, in any process.

ANDES initialises a system only once, and cannot pickle one.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError
from .quiet_calls import explained, new_system, quiet

Row: TypeAlias = Mapping[str, Any]
# These switch a device on, or say how it is rated, drawn or started. They are no settings to tune.
_FIXED = ("u", "ue", "Vn", "Vn1", "Vn2", "fn", "xcoord", "ycoord", "trans", "subidx", "MODE", "MODE2")
_FIXED_MODELS = ("Bus", "Area", "Toggle", "Toggler", "Fault", "Alter")
# The group that each of these columns points into. ANDES itself declares only some of them.
LINKS = {
    "gen": "StaticGen",
    "syn": "SynGen",
    "avr": "Exciter",
    "reg": "RenGen",
    "ree": "RenExciter",
    "rego": "RenGovernor",
    "rea": "RenAerodynamics",
    "rep": "RenPitch",
    "dev": "DG",
    "pq": "StaticLoad",
    **dict.fromkeys(("bus", "bus1", "bus2", "busr", "busr2", "igreg", "busa", "busb", "busc"), "ACNode"),
    **dict.fromkeys(("busf", "busf2", "busfreq", "busroc"), "FreqMeasurement"),
    **dict.fromkeys(("syn2", "sg"), "SynGen"),
    "line": "ACLine",
    "pll": "PLL",
}


@dataclass(frozen=True)
class Devices:
    """The devices of one model, a row each, in the case's own units."""

    group: str
    rows: tuple[Row, ...]
    tunable: tuple[str, ...]
    never_zero: tuple[str, ...]
    """The parameters for whose 0 ANDES takes a default value."""
    time_constants: Mapping[str, str]
    """By the name of their state."""


@dataclass(frozen=True)
class CaseData:
    models: Mapping[str, Devices]
    settings: Mapping[str, Any]
    """By names like `PV.pv2pq`."""
    folder: str
    """Where the files of its time series are."""

    @classmethod
    def of(cls, system: Any) -> CaseData:
        """With a system's present parameters and settings."""
        used = {name: model for name, model in system.models.items() if model.n}
        # A dynamic model switches off the static one that it replaces.
        replaced = {
            (link.model, target)
            for model in (used.values() if system.TDS.initialized else ())
            for link in model.idx_params.values()
            if link.replaces
            for target, on in zip(link.v, model.u.v, strict=True)
            if on
        }
        owners = {"System": system, "PFlow": system.PFlow, "TDS": system.TDS, **used}
        settings = {
            f"{name}.{key}": value
            for name, owner in owners.items()
            for key, value in owner.config.as_dict(refresh=True).items()
        }
        models = {name: _devices(name, model, replaced) for name, model in used.items()}
        return cls(models, settings, str(system.files.case_path or ""))

    def build(self) -> Any:
        """A system that is not yet set up."""
        with quiet() as heard, explained("build the changed case again", heard):
            _, system = new_system(settings=[f"{name}={value}" for name, value in self.settings.items()])
            system.files.case_path = self.folder
            for name, devices in self.models.items():
                for row in devices.rows:
                    system.add(name, dict(row))
        return system

    def in_group(self, group: str) -> Iterator[tuple[str, Row]]:
        return ((name, row) for name, own in self.models.items() if own.group == group for row in own.rows)

    def parameters(self) -> Iterator[tuple[str, str, int, str]]:
        """Each one's name, with its model, row and column."""
        for name, devices in self.models.items():
            for key in devices.tunable:
                for k, row in enumerate(devices.rows):
                    if isinstance(row[key], numbers.Real) and math.isfinite(row[key]):
                        yield f"{key} {device_label(name, row['idx'])}", name, k, key

    def changed(self, changes: Mapping[str, float]) -> CaseData:
        rows = {name: list(devices.rows) for name, devices in self.models.items()}
        for parameter, name, k, key in self.parameters() if changes else ():
            if changes.get(parameter) == 0 and key in self.models[name].never_zero:
                raise InputError(f"ANDES would take a default value for {parameter} = 0; give it another value")
            if parameter in changes:
                rows[name][k] = {**rows[name][k], key: changes[parameter]}
        return replace(self, models={name: replace(own, rows=tuple(rows[name])) for name, own in self.models.items()})


def device_label(model: str, idx: Any) -> str:
    """As in the names of its variables, such as `EXDC2 1`."""
    return (str(idx) if model in str(idx) else f"{model} {idx}").replace("_", " ")


def is_given(value: Any) -> bool:
    return value is not None and value == value  # An empty cell may come as NaN.


def _devices(name: str, model: Any, replaced: set[tuple[str, Any]]) -> Devices:
    columns = {key: values for key, values in model.as_dict().items() if key != "uid" and key not in model.params_ext}
    if model.group == "StaticGen":  # A unit's ID, which ANDES does not export.
        columns["subidx"] = model.subidx.v
    for key, parameter in model.num_params.items():
        if key in columns and parameter.vin is not None and np.any(parameter.pu_coeff != 1):
            columns[key] = parameter.v / parameter.pu_coeff
    lists = (values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values())
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True)]
    for row in rows if "idx" in columns else ():
        if replaced & {(name, row["idx"]), (model.group, row["idx"])}:
            row["u"] = 1
    tunable = [key for key in model.num_params if key in columns and key not in _FIXED]
    return Devices(
        model.group,
        tuple(rows),
        () if name in _FIXED_MODELS or "idx" not in columns else tuple(tunable),
        tuple(key for key in tunable if model.num_params[key].get_property("non_zero")),
        {key: state.t_const.name for key, state in model.states.items() if state.t_const is not None},
    )
