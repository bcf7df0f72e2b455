"""The rows of a screening's CSV tables."""

from collections.abc import Iterator
from typing import Any

from ..document import Document
from ..reading import finite_or_inf
from ..repeating import command_line
from ..tables.screen_tables import critical_mode, least_step

_MODE = "real imag frequency_hz damping_percent state bus bus_name unit area"


def _rows(d: Document) -> list[Document]:
    return list(d.get("screen", {}).get("outages", ()))


def _mode(mode: Document | None) -> list[Any]:
    if mode is None:
        return [None] * len(_MODE.split())
    values = {**mode, "state": mode["state"]["name"], **mode["state"].get("place", {})}
    return [values.get(column) for column in _MODE.split()]


def _step(step: Document | None) -> list[Any]:
    return [step["method"], finite_or_inf(step["step"]), step["bound_by"]] if step else [None] * 3


def _outages(d: Document) -> Iterator[list[Any]]:
    """One row each, with its critical mode and the least of its steps."""
    for row in _rows(d):
        outcome = [row["status"], "yes" if row["passes"] else "no", " ".join(row["fails"]), len(row["unstable"])]
        lost = [" ".join(map(str, row["lost_buses"])), row["lost_mw"], row["lost_load_mw"]]
        words = [row["reason"], " ".join(row["warnings"]), command_line(d, row, "modes")]
        yield [row["name"], *outcome, *_mode(critical_mode(row)), *_step(least_step(row)), *lost, *words]


def _modes(d: Document) -> Iterator[list[Any]]:
    for row in _rows(d):
        for kind in ("modes", "unstable"):
            yield from ([row["name"], kind, number, *_mode(mode)] for number, mode in enumerate(row[kind], 1))


def _steps(d: Document) -> Iterator[list[Any]]:
    return ([row["name"], *_step(step), step["sentence"]] for row in _rows(d) for step in row["steps"])


TABLES = {
    "outages": (
        f"outage status passes fails unstable {_MODE} method step_s bound_by lost_buses lost_mw lost_load_mw reason "
        "warnings command",
        _outages,
    ),
    "outage_modes": (f"outage list mode {_MODE}", _modes),
    "outage_steps": ("outage method step_s bound_by sentence", _steps),
}
