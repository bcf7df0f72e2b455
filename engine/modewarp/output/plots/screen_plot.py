"""A screening: all its modes in the complex plane, and its rows ranked by damping and by step."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..document import Document
from ..reading import point
from ..tables.screen_tables import critical_mode, noun, ranked
from . import labels
from .axes import measure, plot_points, span_x, span_y, to_inches, write_at
from .complex_plane import MODEL, clear, plane
from .layout import Layout, key
from .style import BOUND, GREY, INK, Look, method_line

_PASSES, _FAILS = "#0072b2", "#d55e00"
_DOT: Look = {"marker": "o", "linestyle": "none", "markersize": 4.5, "markeredgewidth": 0, "zorder": 2}
_LIMIT: Look = BOUND | {"color": _FAILS, "linewidth": 1.1}
_INTACT: Look = MODEL | {"marker": "X", "markersize": 8, "markeredgecolor": "white", "markeredgewidth": 0.8}
# More points than this are drawn as a picture inside the SVG file, which would else be slow to open.
_MANY = 1500
_NAMED = 8
# Rotor swings lie within this distance of the origin, in rad/s.
_SWINGS = 20.0


def draw_plane(d: Document) -> Figure:
    """Where fast modes would squeeze the rotor swings together, those get a second panel."""
    screen = d["screen"]
    limit, intact = screen["limits"]["damping_below"], _eigenvalues([screen["intact"]] if screen["intact"] else [])
    s = _eigenvalues(screen["outages"])
    layout = Layout()
    keys = [
        key(f"a mode of one {noun(d)}", **_DOT, color=_PASSES),
        *[key("one that fails", **_DOT, color=_FAILS)] * bool(_fails(s, limit).any()),
        *[key("the intact grid", **_INTACT)] * bool(len(intact)),
        *([key(f"the limit of {limit:g} %", **_LIMIT)] if limit is not None else []),
    ]
    layout.legend(keys)
    reaches = {"": math.inf}
    if abs(s).min() < _SWINGS < abs(s).max() / 2:
        reaches = {"All modes": math.inf, f"Those within {_SWINGS:g} rad/s of the origin": _SWINGS}
    worst = [(point(critical_mode(row) or {}), row["name"]) for row in ranked(d)[:_NAMED]]
    for ax, reach in zip(layout.grid(list(reaches), 1, 4.4, above=0.15), reaches.values(), strict=True):
        taken = _draw_modes(ax, s[abs(s) < reach], intact[abs(intact) < reach], limit)
        for mode, name in worst:
            if abs(mode) < reach:
                _name(ax, mode, name, taken)
    return layout.finish()


def _fails(s: np.ndarray, limit: float | None) -> np.ndarray:
    failing: np.ndarray = (s.real > 0) | (-100 * s.real < (limit or 0) * abs(s))
    return failing


def _draw_modes(ax: Axes, s: np.ndarray, intact: np.ndarray, limit: float | None) -> list[complex]:
    """Returns the places of the labels. The frame has room for names to the right of the worst modes."""
    shown, failing = np.append(s, intact), _fails(s, limit)
    furthest = shown[shown.real.argmax()]
    taken = plane(ax, [*shown, furthest + 0.2 * (max(furthest.real, 0) - shown.real.min())])
    crowd: Look = {"alpha": 0.35, "markersize": 3.5, "rasterized": True} if len(s) > _MANY else {"alpha": 0.7}
    plot_points(ax, s[~failing], **_DOT | crowd, color=_PASSES)
    plot_points(ax, s[failing], **_DOT | crowd | {"alpha": 0.8}, color=_FAILS)
    plot_points(ax, intact, **_INTACT)
    if limit is not None:
        way = complex(-limit / 100, math.sqrt(1 - (limit / 100) ** 2))
        plot_points(ax, [0, 2 * abs(s).max() * way], **_LIMIT, scalex=False, scaley=False)
    return taken


def _eigenvalues(rows: Sequence[Document]) -> np.ndarray:
    found = (s for row in rows for s in dict.fromkeys(map(point, (*row["modes"], *row["unstable"]))))
    return np.array(list(found), complex)


def _name(ax: Axes, s: complex, name: str, taken: list[complex]) -> None:
    """To the right of the point, where only worse modes lie, if there is room."""
    text = labels.fitted(name, 1.5)
    half = labels.width(text) * 4 / labels.SIZE
    place = complex(to_inches(ax, s)) + half + 0.06
    if place.real < measure(ax).real - half and clear(place, taken, half + 0.55, 0.13):
        taken.append(place)
        write_at(ax, place, text, ha="center", size=8, color=INK)


def draw_ranking(d: Document) -> Figure:
    """Each panel has its own order, worst first. The axis of ranks is logarithmic, since few rows differ much."""
    screen = d["screen"]
    rows, intact, limits = screen["outages"], screen["intact"] or {"modes": [], "steps": []}, screen["limits"]

    def dampings(own: Sequence[Document]) -> list[float]:
        return sorted(row["modes"][0]["damping_percent"] for row in own if row["modes"])

    def steps(own: Sequence[Document], method: str) -> list[float]:
        return sorted(1e3 * s["step"] for row in own for s in row["steps"] if s["method"] == method and s["step"])

    panels = [("Least damping", "%", dampings(rows), dampings([intact]), limits["damping_below"], _PASSES)]
    for place, method in enumerate(screen["methods"]):
        limit, colour = limits["step"] and 1e3 * limits["step"], method_line(place)["color"]
        panels.append((f"Step to use with {method}", "ms", steps(rows, method), steps([intact], method), limit, colour))
    panels = [panel for panel in panels if panel[2]]
    layout = Layout()
    keys = [key("the intact grid", color=GREY, linewidth=0.9)] * bool(screen["intact"])
    layout.legend(keys + [key("the limit", **_LIMIT)] * any(panel[4] is not None for panel in panels))
    axes = layout.grid([panel[0] for panel in panels], 3 if len(panels) == 3 else min(len(panels), 2), 2.3)
    for ax, (_, unit, values, before, limit, colour) in zip(axes, panels, strict=True):
        ranks = np.arange(1, len(values) + 1)
        ax.plot(ranks, values, color=colour)
        ax.plot(ranks[:100], values[:100], **_DOT, color=colour)
        for level in before:
            ax.axhline(level, color=GREY, linewidth=0.9, zorder=1)
        if limit is not None:
            ax.axhline(limit, **_LIMIT)
        levels = [values[0], values[-1], *before, *([] if limit is None else [limit])]
        margin = 0.08 * (max(levels) - min(levels)) or 0.1 * abs(levels[0]) or 1
        span_x(ax, f"rank of the {noun(d)}", 0.85, 1.2 * max(len(values), 3), log=True)
        span_y(ax, unit, min(levels) - margin, max(levels) + margin)
    return layout.finish()
