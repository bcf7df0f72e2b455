"""The records of a `.dyr` file: `bus 'MODEL' id values /`, over any number of lines."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path

from ...errors import FileError, quoted
from ...text_file import TextFile
from .records import Record, split_fields

_START = re.compile(r"""\s*[0-9]+[\s,]*(['"]\s*[A-Za-z]\w{2,}\s*['"]|[A-Za-z]\w{3,}\s)""")
_LOOSE_START = re.compile(r"""\s*\w+[\s,]*['"]""")


def read_dyr(path: str | os.PathLike[str]) -> list[Record]:
    """The records in the file's order. Only the last may lack its closing slash."""
    path, records, record = Path(path), list[Record](), None
    for number, line in TextFile(path):
        fields, closed = split_fields(line)
        if line.lstrip().startswith(("@!", "#")) or not (fields or record):
            continue
        if record is None:
            if not _LOOSE_START.match(line) and not _START.match(line):
                if not records and "'" not in line and not fields[0][:1].isdigit():
                    continue  # A title.
                problem = f"expected \"bus 'MODEL' id values /\" but found {quoted(line.strip())}; correct the line"
                raise FileError(path, problem, number)
            record = Record(path, number, [])
        elif _START.match(line) and not record.text(1).upper().startswith("USR"):
            raise record.error(f"the {record.text(1)} record has no closing /; add it")
        record.fields.extend(fields[1:] if line.lstrip().startswith(",") else fields)
        if closed:
            records.append(record)
            record = None
    if record is not None:
        records.append(replace(record, closed=False))
    if not records:
        raise FileError(path, "no PSS/E dynamic data in the file; give a .dyr file")
    return records
