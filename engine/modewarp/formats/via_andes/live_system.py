"""The model of an `andes.System` that a caller holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...matrices import Matrices
from .tunable_system import TunableSystem


def of_system(system: Any) -> Matrices:
    """At its present point, or at its new equilibrium if a parameter has changed."""
    if not all(hasattr(system, part) for part in ("dae", "PFlow", "TDS")):
        raise InputError(f"expected an andes.System but got {type(system).__name__}; use andes.load")
    case = str(system.files.case or "")
    # ANDES derives admittances, loads and set points from the parameters once, and cannot initialise again.
    changed = list(dict.fromkeys(_changed(system))) if system.TDS.initialized else []
    # A second power flow, without the static generators, leaves it at no point at all.
    spoilt = system.TDS.initialized and not np.isfinite(system.dae.xy).all()
    anew = (changed or spoilt) and system.dae.t <= 0
    if not anew and (stale := [name for name in changed if not name.endswith(".u")]):
        raise InputError(
            f"{listing(stale)} changed after the simulation began, and ANDES still uses what it derived from the "
            "old values; load the case again, and make the change before TDS.run"
        )
    tunable = TunableSystem.of(system, Path(case).stem or system.name or "andes")
    return replace(tunable.linearised({}) if anew else tunable.linearised_as(system), source=case)


def _changed(system: Any) -> Iterator[str]:
    """The parameters, settings and buses of devices that differ from those at the initialisation."""
    for name, model in system.exist.pflow_tds.items():
        for key, parameter in model.num_params.items() if model.n else ():
            if isinstance(parameter.v, np.ndarray) and parameter.v.dtype.kind in "fiu":
                present = parameter.v.copy()
                parameter.restore_init()
                same = np.array_equal(parameter.v, present, equal_nan=True)
                parameter.v[:] = present
                if not same:
                    yield f"{name}.{key}"
        used = model.get_inputs() if model.n else {}
        for key in model.config.as_dict():
            if key in used and key not in model.params and np.any(used[key] != getattr(model.config, key)):
                yield f"{name}.config.{key}"
        for link in model.algebs_ext.values() if model.n else ():
            if link.model == "Bus" and link.indexer in model.idx_params.values():
                addresses = dict(zip(system.Bus.idx.v, getattr(system.Bus, link.src).a, strict=True))
                if list(link.a) != [addresses.get(bus) for bus in link.indexer.v]:
                    yield f"{name}.{link.indexer.name}"
