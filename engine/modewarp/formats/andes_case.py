"""ANDES's own case files, to which a `.dyr` file may add dynamics."""

from __future__ import annotations

import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import listing
from ..matrices import Facts, Matrices, Records
from ..size_limits import check_workbook
from ..text_file import read_text
from .psse import read_dyr
from .via_andes.dyr_records import add_dynamics
from .via_andes.quiet_calls import explained, new_system, quiet
from .via_andes.tunable_system import TunableSystem

OPTIONS = ("dyr",)


def recognises(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in (".xlsx", ".json")


def read(path: Path, dyr: str | Path | None = None) -> Matrices:
    records = [] if dyr is None else read_dyr(dyr)
    with quiet() as heard, explained(f"read it{f' with {dyr}' if dyr else ''}", heard):
        andes, system = _parse(path)
        notes, count = add_dynamics(andes, system, records) if records else ([], None)
        known = Facts(tuple(_left_out(heard.warnings, count)), count)
        tunable = TunableSystem.of(system, path.stem, notes + heard.warnings, known)
    return tunable.linearised_as(system)


def _parse(path: Path) -> tuple[Any, Any]:
    """ANDES, and a system that is not yet set up."""
    with tempfile.TemporaryDirectory(prefix="modewarp-") as scratch:
        copy = Path(scratch, f"case{path.suffix.lower()}")
        if copy.suffix == ".xlsx":
            check_workbook(path)
            copy.write_bytes(path.read_bytes())
        else:
            # ANDES opens JSON in the locale's encoding, and escapes read the same in all.
            copy.write_text("".join(c if c.isascii() else json.dumps(c)[1:-1] for c in read_text(path)), "ascii")
        andes, system = new_system(copy)
        if not andes.io.parse(system):
            raise ValueError("it is no ANDES case")
    system.files.case_path = str(path.absolute().parent)
    for series in (path.parent / name for name in system.TimeSeries.path.v):
        if series.name.endswith("xlsx") and series.is_file():
            check_workbook(series)
    return andes, system


def _left_out(heard: list[str], records: Records | None) -> Iterator[str]:
    """ANDES tells of each row of a model that it lacks."""
    if unknown := [match[1] for line in heard if (match := re.match(r"ANDES: <(.*)> is not an existing model", line))]:
        yield f"{len(unknown)} of the case's devices are left out, since ANDES has no {listing(dict.fromkeys(unknown))}"
    if records and records.as_given < records.read:
        yield f"{records.read - records.as_given} of the {records.read} dynamic records are left out or replaced"
