"""eps_s and eps_p of each mode against the step."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..document import Document
from ..reading import by_method, deciding_limit, finite_or_inf, mode_heading
from ..wording import duration
from . import labels as _text
from .axes import span_x, span_y
from .choice import chosen_modes, cut_note
from .layout import Layout, key, legend_room
from .style import BOUND, INK, MOST_METHODS, MOST_OTHERS, PALE, Look, method_colour, method_line, other_line

MS = 1e3
_LARGEST: Look = {"marker": "v", "markersize": 7, "linestyle": "none", "clip_on": False, "zorder": 5}
_BINDS: Look = {"marker": "o", "markersize": 10, "fillstyle": "none", "linestyle": "none", "color": INK}
_UNSTABLE = "#eceff2"
_MOST_COLUMNS = 3
# A curve may leave the panel at this many times the bound, so that the crossing stays in sight.
_MOST_BOUNDS = 4


def draw(d: Document, modes: Iterable[int] | None) -> Figure:
    places, note = chosen_modes(d, modes)
    curves = by_method(d, "curves")
    names = list(curves)[:MOST_METHODS]
    changing = [name for name in curves if changes_shapes(curves[name])]
    columns = changing[:_MOST_COLUMNS]
    limits = {name: deciding_limit(d, name) for name in curves}
    titles = ["All methods", *(_title(name, limits[name], len(columns)) for name in columns)]

    layout = Layout()
    layout.legend([key(name, **method_line(i)) for i, name in enumerate(names)])
    keys = [key("bound", **BOUND), key("largest accurate step", color=INK, **_LARGEST), key("what sets it", **_BINDS)]
    layout.legend(
        keys
        + ([key(f"above the stable{' or masking' * bool(d['unstable'])} step", facecolor=_UNSTABLE)] if columns else [])
    )
    for place in places:
        states = d["modes"][place]["participation"]
        shown = _leading_states(states, place, [limits[name] for name in columns])
        layout.top += 0.08
        layout.line(mode_heading(d, place), bold=True)
        if columns:
            labels = _text.state_labels([states[k] for k in shown], legend_room(len(shown)))
            layout.legend([key(text, **other_line(i)) for i, text in enumerate(labels)])
        first, *others = layout.grid(titles, len(titles), 1.05 if len(places) > 3 else 1.6)
        _eps_s(first, place, [curves[name] for name in names], limits)
        for ax, name in zip(others, columns, strict=True):
            _eps_p(ax, d, place, shown, limits[name])
    return layout.finish(
        note,
        cut_note(len(names), len(curves), "methods"),
        cut_note(len(columns), len(changing), "methods that change shapes"),
        cut_note(MOST_OTHERS, len(d["modes"][0]["participation"]), "top states") if columns else "",
        "eps_p is 0 under the methods that have no panel." if len(columns) == len(changing) < len(curves) else "",
    )


def changes_shapes(curves: Document) -> bool:
    """This goes by the numbers: on a model without algebraic variables, Heun's method keeps shapes too."""
    return any(any(errors) for curve in curves["modes"] for errors in curve["eps_p"])


def _title(name: str, limit: Document, columns: int) -> str:
    step = f", ▼ {duration(limit['max_step'])}" if limit["max_step"] else ""
    return _text.fitted(name, 8.7 / (columns + 1) - 0.72 - _text.width(step)) + step


def _leading_states(states: Sequence[Document], place: int, limits: Sequence[Document]) -> list[int]:
    causes = [limit["limited_by"] for limit in limits if _binds(limit, place, "eps_p")]
    binding = {cause["state"]["index"] for cause in causes}
    return sorted(sorted(range(len(states)), key=lambda k: states[k]["index"] not in binding)[:MOST_OTHERS])


def _binds(limit: Document, place: int, criterion: str) -> bool:
    cause = limit["limited_by"]
    return bool(cause) and not cause["lost"] and (cause["mode"], cause["criterion"]) == (place, criterion)


def _mark_step(ax: Axes, step: float, colour: str) -> None:
    ax.axvline(MS * step, color=colour, linewidth=0.6, alpha=0.6, zorder=1)
    ax.plot([MS * step], [0.04], transform=ax.get_xaxis_transform(), color=colour, **_LARGEST)


def _eps_s(ax: Axes, place: int, curves: Sequence[Document], limits: dict[str, Document]) -> None:
    bound = limits[curves[0]["method"]]["eps_s"]
    for i, entry in enumerate(curves):
        curve, limit = entry["modes"][place], limits[entry["method"]]
        ax.plot(MS * np.array(curve["step"][1:]), np.array(curve["eps_s"][1:], float), **method_line(i))
        if limit["max_step"]:
            _mark_step(ax, limit["max_step"], method_colour(i))
        if _binds(limit, place, "eps_s"):
            ax.plot([MS * limit["max_step"]], [bound], **_BINDS)
    if bound:
        ax.axhline(bound, **BOUND)
    steps = [h for entry in curves for curve in entry["modes"] for h in curve["step"] if h]
    span_x(ax, "h, ms", MS * min(steps) / 1.2, MS * max(steps) * 1.2, log=True)
    span_y(ax, "eps_s, %", (bound or 5) / 700, (bound or 5) * 6, log=True)


def _eps_p(ax: Axes, d: Document, place: int, shown: Sequence[int], limit: Document) -> None:
    curves = by_method(d, "curves")[limit["method"]]["modes"]
    steps, errors = np.array(curves[place]["step"]), np.array(curves[place]["eps_p"], float)
    bound, largest = limit["eps_p"], limit["max_step"]
    end = min(max(curve["step"][-1] for curve in curves), 3 * largest if largest else np.inf)
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=1)
    for i, k in enumerate(shown):
        ax.plot(MS * steps, errors[:, k], markersize=3.5, **other_line(i))
    seen = np.array([np.interp([*steps[steps < end], end], steps, errors[:, k]) for k in shown])
    reach = 1.15 * max(float(abs(np.nan_to_num(seen)).max()), 1.2 * (bound or 0), 1e-9)
    reach = min(reach, _MOST_BOUNDS * (bound or np.inf))
    for level in (bound, -bound) if bound else ():
        ax.axhline(level, **BOUND)
    if largest:
        _mark_step(ax, largest, INK)
    if _binds(limit, place, "eps_p"):
        there = errors[abs(steps - largest).argmin()]
        ax.plot([MS * largest], [max(there, key=abs)], **_BINDS)
    stability = by_method(d, "stability")[limit["method"]]
    stable = min(finite_or_inf(stability.get(step)) for step in ("stable_step", "masking_step"))
    if stable < end:
        ax.axvspan(MS * stable, MS * (stable + end), facecolor=_UNSTABLE, zorder=0)
    span_x(ax, "h, ms", 0, MS * end * 1.03)
    span_y(ax, "eps_p, %", -reach, reach)
