"""A PSS/E case: the power flow of a `.raw` or `.rawx` file, with the devices of a `.dyr` file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..grid.case import Case
from ..grid.device import Device, Family
from ..grid.devices.loads import netted, zip_load
from ..grid.findings import list_findings
from ..grid.system import System
from ..grid.tables import Grid, Index
from ..grid.wiring import Finding
from ..matrices import Matrices
from .psse import account, read_con, read_dyr, read_grid
from .psse.dynamics import Entry, Fate, enter_records, make_devices

OPTIONS = ("dyr", "frequency", "loads")
# In percent: P as constant current and admittance, then Q.
CONSTANT_ADMITTANCE = (0.0, 100.0, 0.0, 100.0)
# For what stands in for a DC line or a FACTS device.
_CONSTANT_CURRENT = (100.0, 0.0, 100.0, 0.0)


def recognises(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in (".raw", ".rawx", ".dyr")


def read(
    path: Path,
    dyr: str | Path | None = None,
    frequency: float | None = None,
    loads: Sequence[float] = CONSTANT_ADMITTANCE,
) -> Matrices:
    if path.suffix.lower() == ".dyr":
        raise FileError(path, "dynamic data alone is no case; give the .raw file, and this one with --dyr")
    if dyr is None:
        raise FileError(path, "a PSS/E power flow has no dynamics; give them with --dyr FILE.dyr")
    flow = read_grid(path, frequency)
    entries = enter_records(read_dyr(dyr), flow)
    while True:
        owners = make_devices(entries)
        unmodelled = _without_model(flow.grid, list(owners), Family.SOURCE)
        system = System(flow.grid, devices := (*owners, *_static_devices(flow.grid, list(owners), loads)))
        if not _leave_out(system, owners, entries):
            break
    if not any(
        device.kind.family is Family.SOURCE and np.any(own.is_state & own.exists)
        for device, _, own, _ in system.variables()
    ):
        raise FileError(dyr, f"no generator in service has a model with a state: {account.tell_why_none(entries)}")
    for finding in system.board.approximations:
        for entry in _entries_of(finding, owners):
            entry.fate, entry.reason = Fate.APPROXIMATED, ", and ".join(filter(None, (entry.reason, finding.what)))
    case = Case(
        flow.grid,
        devices,
        path.stem,
        str(path),
        dyr=Path(dyr),
        network=flow,
        read_outages=read_con,
        warnings=(*flow.warnings, *account.tell_warnings(entries)),
        doubts=(*account.tell_doubts(entries, unmodelled, flow.grid), *((0.0, text) for text in flow.doubts)),
        approximated=frozenset(list_findings(system.board.approximations)),
        records=account.count_records(entries),
    )
    return case.with_system(system).matrices()


def _without_model(grid: Grid, devices: Sequence[Device], family: Family) -> Index:
    """The units, or the loads, that have no device of this family."""
    bare = np.ones(len(grid.loads if family is Family.LOAD else grid.units), bool)
    for device in devices:
        if device.kind.family is family:
            bare[device.units] = False
    return np.flatnonzero(bare)


def _static_devices(grid: Grid, devices: Sequence[Device], percent: Sequence[float]) -> list[Device]:
    static = []
    for kind in (zip_load, netted):
        rows = _without_model(grid, devices, kind.family)
        stand_in = grid.loads.stand_in[rows] if kind is zip_load else np.zeros(len(rows), bool)
        shares = np.where(stand_in[:, None], _CONSTANT_CURRENT, percent) / 100
        static.append(Device(kind, rows, [kind.name] * len(rows), dict(zip(kind.fields, shares.T, strict=True))))
    return static


def _entries_of(finding: Finding, owners: dict[Device, list[Entry]]) -> list[Entry]:
    return [owners[finding.device][k] for k in finding.at] if finding.device in owners else []


def _leave_out(system: System, owners: dict[Device, list[Entry]], entries: Sequence[Entry]) -> bool:
    """Takes the innermost device that cannot be used from each unit, and says whether there was one.

    Those further out may have failed only because of it, so they are judged once it is gone.
    """
    board = system.board
    lacking = {entry.unit for entry in entries if not entry.fate.as_given and entry.fate is not Fate.REPLACED}
    sources = {entry.unit for device, own in owners.items() if device.kind.family is Family.SOURCE for entry in own}
    findings = [(finding, Fate.IDLE) for finding in board.idle]
    findings += [(finding, Fate.REFUSED) for finding in (*board.refusals, *system.unbalanced())]
    done = set[object]()
    for finding, fate in sorted(findings, key=lambda item: item[0].device.kind.family):
        for entry in _entries_of(finding, owners):
            if (entry.unit or entry) not in done:
                done.add(entry.unit or entry)
                has_target = entry.unit in sources and finding.device.kind.family in (Family.EXCITER, Family.GOVERNOR)
                entry.fate = Fate.ORPHANED if fate is Fate.IDLE and entry.unit in lacking and not has_target else fate
                entry.reason = finding.what if fate is Fate.REFUSED else ""
    return bool(done)
