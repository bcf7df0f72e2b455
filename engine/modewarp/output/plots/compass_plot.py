"""Mode shapes as compass plots: the machines' speeds, the variables asked for, and those under a method."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError
from ..document import Document
from ..reading import case, deformations, mode_heading, shape
from . import labels
from .axes import joined, plot_points, to_inches, write_at
from .choice import chosen_cases, chosen_modes, cut_note
from .layout import MARGIN, WIDTH, Layout, key
from .style import GREY, PALE

_SIDES = {0: ("with the largest", "#0072b2"), 1: ("against it", "#d55e00"), None: ("small, or in between", GREY)}
_MOST_ARROWS, _MOST_CASES = 40, 2
# A side of the compass has room for this many names. Shorter arrows get none.
_MOST_NAMES, _NAMED = 8, 0.08
# In inches: half the figure, a compass, and a line of names.
_HALF, _SIZE, _PITCH = WIDTH / 2 - MARGIN, 1.75, 0.16
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 73))


@dataclass(frozen=True)
class _Arrow:
    index: int
    name: str
    place: Document | None
    tip: complex
    side: int | None
    is_machine: bool = False


def draw(d: Document, modes: Iterable[int] | None) -> Figure:
    places, note = chosen_modes(d, modes)
    entries = [entry for entry in deformations(d) if "shapes" in entry]
    # A method that keeps shapes is drawn only if no other is there.
    cases = chosen_cases([entry for entry in entries if any(map(any, entry["eps_p"]))] or entries, _MOST_CASES)
    asked = [place for place in places if shape(d["modes"][place])]
    if not asked:
        raise InputError("there is no shape to draw, since no name shows a speed; give mode_shapes(modes, pattern)")
    layout = Layout()
    keys = [key(text, color=colour) for text, colour in _SIDES.values()]
    layout.legend(keys + ([key("the model, behind a method's", color=PALE)] if cases else []))
    if speeds := [place for place in asked if not _are_speeds(d["modes"][place], shape(d["modes"][place]))]:
        _rows(
            layout,
            d,
            {p: s["entries"] for p in speeds if (s := d["modes"][p].get("swing")) and s["of"] == "speeds"},
            [],
        )
    _rows(layout, d, {place: shape(d["modes"][place]) for place in asked}, cases)
    most = max(len(d["modes"][place].get("shape", ())) for place in asked)
    return layout.finish(
        note,
        "The rings are at 0.5 and 1, and the model's largest entry is 1 at 0°.",
        cut_note(_MOST_ARROWS, most, "variables"),
        cut_note(len(cases), len(entries), "methods and steps"),
    )


def _are_speeds(mode: Document, entries: Sequence[Document]) -> bool:
    swing = mode.get("swing")
    if not swing or swing["of"] != "speeds":
        return False
    indices, speeds = ({entry["index"] for entry in own} for own in (entries, swing["entries"]))
    return speeds <= indices and len(indices) <= swing["total"]


def _rows(layout: Layout, d: Document, shapes: dict[int, list[Document]], cases: Sequence[Document]) -> None:
    """Two modes in a row, or one with its shapes under the methods."""
    for count, (place, entries) in enumerate(shapes.items()):
        mode, left = d["modes"][place], MARGIN + (0 if cases else count % 2 * _HALF)
        what = "machine speeds" if _are_speeds(mode, entries) else "the variables asked for"
        layout.write(left, layout.top + 0.14, mode_heading(d, place), _HALF - 0.1, bold=True)
        own = _arrows(mode, entries)
        _compass(layout, left, _HALF, f"{what}, in the model" if cases else what, own, [])
        for column, entry in enumerate(cases):
            moved = {variable["index"]: _tip(variable) for variable in entry["shapes"][place]}
            deformed = [replace(a, tip=moved[a.index]) for a in own if a.index in moved]
            width = _HALF / len(cases)
            _compass(layout, left + _HALF + column * width, width, case(entry), deformed, own)
        if cases or count % 2 or count == len(shapes) - 1:
            layout.top += _SIZE + 0.58


def _tip(entry: Document) -> complex:
    return cmath.rect(entry["magnitude"], math.radians(entry["angle_deg"]))


def _arrows(mode: Document, entries: Sequence[Document]) -> list[_Arrow]:
    """The swing says on which side a machine is. Any other variable goes by its angle."""
    known = {entry["index"]: entry for entry in mode["swing"]["entries"]} if mode.get("swing") else {}
    largest = sorted(entries, key=lambda entry: -entry["magnitude"])[:_MOST_ARROWS]
    if all(entry["index"] in known for entry in largest):
        speeds = bool(known) and mode["swing"]["of"] == "speeds"
        return [
            _Arrow(e["index"], known[e["index"]]["unit"], e.get("place"), _tip(e), known[e["index"]]["group"], speeds)
            for e in largest
        ]
    sides = [int(_tip(e).real < 0) if abs(_tip(e).real) > max(0.2, e["magnitude"] / 2) else None for e in largest]
    return [
        _Arrow(e["index"], e["name"], e.get("place"), _tip(e), side) for e, side in zip(largest, sides, strict=True)
    ]


def _compass(
    layout: Layout, left: float, width: float, title: str, arrows: Sequence[_Arrow], behind: Sequence[_Arrow]
) -> None:
    layout.write(left + width / 2, layout.top + 0.36, title, width - 0.1, ha="center", color=GREY)
    ax = layout.panel(left + (width - _SIZE) / 2, _SIZE, _SIZE, lower=0.48)
    reach = 1.03 * max([1, *(abs(arrow.tip) for arrow in arrows)])
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    ax.set_axis_off()
    plot_points(ax, joined([_CIRCLE, _CIRCLE / 2, [-1, 1], [-1j, 1j]]), color=PALE, linewidth=0.6, zorder=0)
    plot_points(ax, _strokes(behind), color=PALE, linewidth=2.2, zorder=1)
    for side, (_, colour) in reversed(_SIDES.items()):
        plot_points(ax, _strokes([arrow for arrow in arrows if arrow.side == side]), color=colour, linewidth=1.2)
    if (room := (width - _SIZE) / 2 - 0.2) > 0.5:
        for way in (1, -1):
            named = [a for a in arrows if abs(a.tip) >= _NAMED and math.copysign(1, a.tip.real) == way]
            _name(ax, named[:_MOST_NAMES], way, room)


def _strokes(arrows: Sequence[_Arrow]) -> np.ndarray:
    strokes: list[list[complex]] = []
    for tip in (arrow.tip for arrow in arrows if arrow.tip):
        barb = tip / abs(tip) * min(0.1, abs(tip) / 2)
        strokes += [[0, tip], [tip - barb * (1 + 0.4j), tip, tip - barb * (1 - 0.4j)]]
    return np.asarray(joined(strokes))


def _name(ax: Axes, arrows: Sequence[_Arrow], way: int, room: float) -> None:
    """The names stand in a column beside the compass, in the order of their arrows, with a line to each tip."""
    arrows = sorted(arrows, key=lambda arrow: arrow.tip.imag / abs(arrow.tip))
    tips = to_inches(ax, np.array([arrow.tip for arrow in arrows], complex))
    steps = _PITCH * np.arange(len(arrows))
    # As near their tips as they can be: the mean of pushing them apart upwards and downwards.
    free = tips.imag - steps
    heights = steps + (np.maximum.accumulate(free) + np.minimum.accumulate(free[::-1])[::-1]) / 2
    heights = np.clip(heights, steps + 0.05, _SIZE - 0.1 - steps[::-1])
    edge = _SIZE / 2 + way * (_SIZE / 2 + 0.14)
    lines = joined([[tip, complex(edge - 0.03 * way, y)] for tip, y in zip(tips, heights, strict=True)]) / _SIZE
    plot_points(
        ax, lines, transform=ax.transAxes, color=GREY, linewidth=0.4, linestyle=(0, (2, 3)), clip_on=False, zorder=1
    )
    for arrow, y in zip(arrows, heights, strict=True):
        text = labels.with_place(arrow.name, arrow.place, room * labels.SIZE / 8, or_alone=arrow.is_machine)
        write_at(ax, complex(edge, y), text, ha="left" if way > 0 else "right", size=8, color=_SIDES[arrow.side][1])
