"""The CSV tables of a frequency response and of a designed loop: each one's columns, and its rows."""

from collections.abc import Callable, Iterator
from typing import Any

from ..document import Document
from ..reading import finite_or_inf

Rows = Iterator[list[Any]]

_MODE = "real imag frequency_hz damping_percent"


def _mode(mode: Document) -> list[Any]:
    return [*(mode[key] for key in _MODE.split()), mode["participation"][0]["index"], mode["participation"][0]["name"]]


def _points(curve: Document | None) -> Rows:
    if curve:
        phases = curve["phase_deg"] or [None] * len(curve["gain"])
        yield from map(list, zip(curve["frequency_hz"], curve["gain"], phases, strict=True))


def _peak(d: Document) -> Rows:
    if peak := d.get("response", {}).get("peak"):
        mode = _mode(peak["mode"]) if peak["mode"] else [None] * 6
        yield [finite_or_inf(peak["gain"]), peak["rad_s"], *mode]


def _poles(d: Document) -> Rows:
    for number, pole in enumerate(d.get("response", {}).get("poles", ()), 1):
        yield [number, pole["residue"], finite_or_inf(pole["dominance"]), *_mode(pole)]


def _forcing(d: Document) -> Rows:
    for key, side in (("amplified", "input"), ("seen", "output")):
        for own in d.get("response", {}).get(key, ()):
            yield [side, own.get("index"), own.get("port"), own["name"], finite_or_inf(own["gain"])]


def _loop(d: Document) -> Rows:
    if loop := d.get("loop"):
        ends = [loop[side].get(key) for side in ("input", "output") for key in ("index", "name")]
        design = [loop["controller"][key] for key in ("gain", "washout", "lead", "lag", "stages")]
        damping = [loop["target_percent"], *(loop[key]["damping_percent"] for key in ("before", "after"))]
        margins = [finite_or_inf(loop[key]) for key in ("gain_margin_db", "phase_margin_deg", "delay_margin")]
        yield [*ends, *design, loop["delay"], *damping, "yes" if loop["reached"] else "no", *margins]


def _loop_modes(d: Document) -> Rows:
    for kind in ("modes", "unstable", "worse"):
        for mode in d.get("loop", {}).get(kind, ()):
            yield [kind, *_mode(mode), mode["before"]["damping_percent"] if mode.get("before") else None]


def _loop_steps(d: Document) -> Rows:
    return ([own["method"], finite_or_inf(own["step"]), own["bound_by"]] for own in d.get("loop", {}).get("steps", ()))


TABLES: dict[str, tuple[str, Callable[[Document], Rows]]] = {
    "response": ("frequency_hz gain phase_deg", lambda d: _points(d.get("response"))),
    "peak": (f"gain rad_s {_MODE} index state", _peak),
    "poles": (f"pole residue dominance {_MODE} index state", _poles),
    "forcing": ("side index port name gain", _forcing),
    "loop": (
        "input input_name output output_name gain washout_s lead_s lag_s stages delay_s target_percent damping_before "
        "damping_after reached gain_margin_db phase_margin_deg delay_margin_s",
        _loop,
    ),
    "loop_modes": (f"list {_MODE} index state damping_before", _loop_modes),
    "loop_gain": ("frequency_hz gain phase_deg", lambda d: _points(d.get("loop", {}).get("open_loop"))),
    "loop_steps": ("method step_s bound_by", _loop_steps),
}
PLACED = dict.fromkeys(("peak", "poles", "forcing", "loop_modes"), ("index",)) | {"loop": ("input", "output")}
