"""The command lines that repeat one row of a screening."""

import os
import shlex
import subprocess

from .document import Document


def command_line(d: Document, row: Document, command: str) -> str | None:
    """For `modes`, `check` or `explain`, quoted for this system's shell. None if the screening was no command's."""
    words = d["screen"].get("repeat", {}).get(command)
    if words is None:
        return None
    name = row["name"]
    if d["screen"]["intact"]:
        line = [*words[:1], *([f"--without={name}"] if name.startswith("-") else ["--without", name]), *words[1:]]
    else:
        line = [os.path.join(os.curdir, name) if name.startswith("-") else name, *words]
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["modewarp", command, *line])


def suggested_lines(d: Document, worst: Document) -> list[str]:
    """`modes` for the worst row, and `check` and `explain` for the row that needs the shortest step."""
    screen = d["screen"]
    lines = [command_line(d, worst, "modes")]
    if steps := [entry for entry in screen["step_for_all"] if entry["step"] is not None]:
        binding = {"name": min(steps, key=lambda entry: entry["step"])["outage"]}
        lines += [command_line(d, binding, command) for command in ("check", "explain")]
    return [line for line in lines if line]
