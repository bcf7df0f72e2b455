"""The modes in the complex plane, and where each method moves them."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from matplotlib.figure import Figure

from ..document import Document
from ..reading import by_method, deformations, method_names, point
from ..wording import duration
from . import labels
from .axes import joined, plot_points
from .choice import cut_note
from .complex_plane import MODEL, NUMBERED, UNSTABLE, number, plane
from .layout import Layout, key
from .style import GREY, MOST_METHODS, PALE, Look, method_colour

_APPARENT: Look = {"marker": "o", "linestyle": "none", "zorder": 3}
# A mode that has moved by more than this many percent may leave the frame, or the others would be one dot.
_FAR = 30


def draw(d: Document) -> Figure:
    modes, unstable = [point(m) for m in d["modes"]], [point(m) for m in d["unstable"]]
    curves, entries = by_method(d, "curves"), deformations(d) if modes else []
    moving = [
        name for name in method_names(d) if modes and (name in curves or any(e["method"] == name for e in entries))
    ]
    names = moving[:MOST_METHODS]
    reach = 3 * max(map(abs, modes), default=math.inf)
    near = [s for s in unstable if abs(s) <= reach]
    framed = [*modes, *near, *_moved([curves[name] for name in names if name in curves], entries)]

    layout = Layout()
    keys = [key("mode of the model", **MODEL), key("equal damping", color=PALE, linewidth=0.8)]
    keys += [key("unstable", **UNSTABLE)] if near else []
    keys += [key("path as h grows", color=GREY)] if names and curves else []
    keys += [key("at the step named", color=GREY, **_APPARENT)] if entries else []
    layout.legend(keys)
    own = {name: [entry for entry in entries if entry["method"] == name] for name in names}
    titles = [_title(name, own[name], curves.get(name)) for name in names] or [""]
    columns, height = (2, 2.7 if len(titles) <= 4 else 1.7) if len(titles) > 1 else (1, 3.6)
    panels = layout.grid(titles, columns, height, above=0.18)
    for ax, name in zip_longest(panels, names):
        paths = []
        if name in curves:
            paths = [np.array(c["real"], float) + 1j * np.array(c["imag"], float) for c in curves[name]["modes"]]
            # Where z crosses the negative axis, log(z) jumps to the lower half-plane.
            paths = [path[np.logical_and.accumulate(path.imag >= 0)] for path in paths]
        if name:
            colour = method_colour(method_names(d).index(name))
            plot_points(ax, joined(paths), color=colour, linewidth=1.6)
            plot_points(ax, [point(s) for entry in own[name] for s in entry["apparent"]], color=colour, **_APPARENT)
        plot_points(ax, modes, **MODEL)
        plot_points(ax, near, **UNSTABLE)
        number(ax, modes, paths, plane(ax, framed))
    return layout.finish(
        cut_note(len(names), len(moving), "methods"),
        cut_note(len(near), len(unstable), "unstable eigenvalues"),
        f"The first {NUMBERED} modes are numbered, where there is room." if len(modes) > 10 else "",
    )


def _title(name: str, entries: Sequence[Document], curves: Document | None) -> str:
    parts = [labels.fitted(name, 1.1)]
    if entries:
        steps = [duration(h, limit=False) for h in sorted(entry["step"] for entry in entries)]
        parts.append(f"h = {', '.join(steps)}" if len(steps) < 3 else f"h = {steps[0]} … {steps[-1]}")
    if curves:
        parts.append(f"paths to {duration(max(curve['step'][-1] for curve in curves['modes']), digits=2)}")
    return ", ".join(parts)


def _moved(curves: Sequence[Document], entries: Sequence[Document]) -> list[complex]:
    samples = [
        (complex(real, imag), eps_s)
        for entry in curves
        for curve in entry["modes"]
        for real, imag, eps_s in zip(curve["real"], curve["imag"], curve["eps_s"], strict=True)
        if eps_s is not None and eps_s < _FAR
    ]
    return [s for s, _ in samples] + [point(s) for entry in entries for s in entry["apparent"]]
