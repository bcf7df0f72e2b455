"""The root locus of the traced modes, and their damping against the point."""

import numpy as np
from matplotlib.figure import Figure

from ..document import Document
from ..reading import named, point
from .axes import plot_points, span_x, span_y
from .choice import cut_note
from .complex_plane import plane
from .layout import Layout, key
from .style import BOUND, GREY, INK, MOST_METHODS, Look, method_colour

_FIRST: Look = {"marker": "o", "markersize": 6.5, "linestyle": "none", "markerfacecolor": "white", "zorder": 3}
_LAST: Look = {"marker": "s", "markersize": 5.5, "linestyle": "none", "zorder": 3}
_WORST: Look = {"marker": "o", "markersize": 13, "fillstyle": "none", "linestyle": "none", "color": INK, "zorder": 4}
_CROSSING: Look = {"marker": "x", "markersize": 7, "linestyle": "none", "color": INK, "zorder": 4}
_MOST_TRACES = 2 * MOST_METHODS


def draw(d: Document) -> Figure:
    points, worst = d["series"]["points"], d["series"]["worst"]
    least = [locus["points"][locus["worst"]]["damping_percent"] for locus in d["traces"]]
    shown = {int(i): d["traces"][i] for i in sorted(np.argsort(least, kind="stable")[:_MOST_TRACES])}
    looks: dict[int, Look] = {
        i: {"color": method_colour(n), "linestyle": "-" if n < MOST_METHODS else "--"} for n, i in enumerate(shown)
    }
    # Values that were given go on the axis if they keep their order.
    values, places = np.array([there["value"] for there in points]), np.arange(len(points))
    given = (values != places).any() and abs(np.sign(np.diff(values)).sum()) == len(points) - 1
    along = values if given else places + 1
    levels = sorted({0, d["selection"]["damping_below"] or 0})

    layout = Layout()
    layout.legend([key(f"{i + 1}: {named(locus)}", **looks[i]) for i, locus in shown.items()])
    keys = [key("first point", color=GREY, **_FIRST), key("last point", color=GREY, **_LAST)]
    keys += [key("worst", **_WORST)] if worst else []
    keys += [key("passes a level", **_CROSSING)] if any(locus["crossings"] for locus in shown.values()) else []
    layout.legend(keys)
    roots, damping = layout.grid(["Root locus", "Damping"], 2, 3.6, above=0.18)
    framed, dampings = [], [*levels]
    for i, locus in shown.items():
        path, at = np.array([point(s) for s in locus["path"]]), np.array([s["at"] for s in locus["path"]])
        look = {**looks[i], "marker": "o", "markersize": 3, "markevery": np.flatnonzero(at % 1 == 0).tolist()}
        ratios = -100 * path.real / np.maximum(abs(path), 1e-300)
        plot_points(roots, path, **look)
        for there, end in ((locus["points"][0], _FIRST), (locus["points"][-1], _LAST)):
            plot_points(roots, [point(there)] if there else [], color=look["color"], **end)
        framed += path.tolist()
        # A real eigenvalue has 100 % or -100 %, which would flatten all the others.
        damping.plot(np.interp(at, places, along), np.where(path.imag > 0, ratios, np.nan), **look)
        dampings += ratios[path.imag > 0].tolist()
        for crossing in locus["crossings"]:
            plot_points(roots, [point(crossing)], **_CROSSING)
            damping.plot([np.interp(crossing["at"], places, along)], [crossing["damping_percent"]], **_CROSSING)
    if worst:
        plot_points(roots, [point(worst)], **_WORST)
        damping.plot([along[worst["point"]]], [worst["damping_percent"]], **_WORST)
    plane(roots, framed)
    for level in levels:
        damping.axhline(level, **BOUND)
    wide, tall = 0.04 * (along[-1] - along[0]), 0.06 * max(np.ptp(dampings), 1)
    span_x(
        damping, "parameter, as given" if given else "point, from 1", along[0] - wide, along[-1] + wide, whole=not given
    )
    span_y(damping, "damping, %", min(dampings) - tall, max(dampings) + tall)
    return layout.finish(
        "Dots are the points, and the lines follow each mode between them.",
        "Real eigenvalues have no line on the right." if any(s.imag == 0 for s in framed) else "",
        cut_note(len(shown), len(least), "traces"),
    )
