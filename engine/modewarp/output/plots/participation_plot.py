"""The top states of each mode: their shares as bars and, where no name shows a machine's speed, their phasors."""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..document import Document
from ..reading import case, deformations, method_names, mode_heading, phasor, point
from .axes import span_x, to_inches, write_at
from .choice import chosen_cases, chosen_modes, cut_note
from .labels import state_labels
from .layout import MARGIN, WIDTH, Layout
from .style import GREY, MOST_OTHERS, PALE, Look, method_colour, other_line

_HATCHES = ("", "////", "", "....", "xxxx")
# In inches from the left: the end of the names, the bars, the phasors and their values.
_NAMES, _BARS, _PHASORS, _VALUES = 2.55, 2.85, 6.1, 7.65
# States differ in their units: on a linear scale, a speed beside an angle would be a dot.
_RINGS = 4


def draw(d: Document, modes: Iterable[int] | None) -> Figure:
    places, note = chosen_modes(d, modes)
    entries = deformations(d)
    changing = [entry for entry in entries if any(map(any, entry["eps_p"]))]
    shown = chosen_cases(changing, len(_HATCHES) - 1)
    colours = [GREY, *(method_colour(method_names(d).index(entry["method"])) for entry in shown)]
    looks: list[Look] = [
        {"facecolor": c, "hatch": h, "edgecolor": "white"} for c, h in zip(colours, _HATCHES, strict=False)
    ]

    phasors = not any(mode.get("swing") for mode in d["modes"])
    layout = Layout()
    layout.legend(list(zip(looks, ["the model", *map(case, shown)], strict=True)))
    for place in places:
        states = d["modes"][place]["participation"][:MOST_OTHERS]
        layout.top += 0.04
        layout.line(mode_heading(d, place), bold=True)
        height = max(1.25 * phasors, len(states) * max(0.22, 0.08 * len(looks)))
        bars = layout.panel(_BARS, (_PHASORS - 0.5 if phasors else WIDTH - 0.3) - _BARS, height)
        shares = np.array([100 * state["share"] for state in states])
        errors = [np.zeros(len(states)), *(np.array(entry["eps_p"][place][: len(states)], float) for entry in shown)]
        thickness = min(0.76 / len(looks), 0.5)
        lengths = np.nan_to_num(shares * (1 + np.array(errors) / 100))
        for i, look in enumerate(looks):
            starts = np.arange(len(states)) + (i - len(looks) / 2) * thickness
            bars.barh(starts, lengths[i], thickness, align="edge", linewidth=0.4, **look)
        span_x(bars, "share, %", 0, 1.05 * lengths.max())
        bars.set(yticks=[], ylim=(len(states) - 0.5, -0.5))
        rows = [layout.top + (k + 0.5) * height / len(states) for k in range(len(states))]
        for y, text in zip(rows, state_labels(states, _NAMES - MARGIN), strict=True):
            layout.write(_NAMES if phasors else _BARS - 0.1, y, text, _NAMES - MARGIN, ha="right")
        if phasors:
            _phasors(layout, states, rows)
        layout.top += height + 0.45
    return layout.finish(
        note,
        "Methods that have no bar keep the model's shares." if len(shown) == len(changing) < len(entries) else "",
        cut_note(len(shown), len(changing), "cases that change the shares"),
        cut_note(MOST_OTHERS, len(d["modes"][0]["participation"]), "top states"),
        "Phasors are relative to the top state's; each ring is a factor of 10." if phasors else "",
    )


def _phasors(layout: Layout, states: Sequence[Document], rows: Sequence[float]) -> None:
    layout.write(_VALUES, layout.top - 0.1, "mode shape", 1.2, color=GREY)
    ax = layout.panel(_PHASORS, 1.25, 1.25)
    shapes = [point(state["shape"]) for state in states]
    longest = max(map(abs, shapes))
    for ring in range(1, _RINGS + 1):
        ax.add_artist(Circle((0, 0), ring / _RINGS, fill=False, color=PALE, linewidth=0.6))
    ax.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color=PALE, linewidth=0.6)
    for k, shape in enumerate(shapes):
        length = 1 + math.log10(max(abs(shape) / longest, 10.0**-_RINGS)) / _RINGS
        tip = cmath.rect(length, cmath.phase(shape))
        ax.plot([0, tip.real], [0, tip.imag], markevery=[1], linewidth=1.6, **other_line(k))
        text = phasor({"magnitude": abs(shape), "angle_deg": math.degrees(cmath.phase(shape))})
        layout.write(_VALUES + 0.02, rows[k], " ".join(text.split()).replace("-", "−"), 1.3)
        for x in (_NAMES + 0.14, _VALUES - 0.1):
            layout.mark(x, rows[k], **other_line(k))
    ax.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    ax.set_axis_off()
    write_at(ax, to_inches(ax, -1.25j), "−90°", ha="center", size=7.5, color=GREY)
    write_at(ax, to_inches(ax, -1.1), "180°", ha="right", size=7.5, color=GREY)
