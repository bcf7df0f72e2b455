"""The largest errors of several models on one plot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...errors import InputError
from ..document import Document
from ..reading import by_method, titles
from .axes import span_x, span_y
from .choice import cut_note
from .deformation_plot import MS, changes_shapes
from .layout import Layout, key
from .style import BOUND, DASHES, INK, MOST_OTHERS, other_line


def draw(documents: Sequence[Document]) -> Figure:
    drawable = [(title, d) for title, d in zip(titles(documents), documents, strict=True) if d["modes"]]
    models = drawable[:MOST_OTHERS]
    if not models:
        raise InputError("there is no mode to compare; give a list of studies that have modes")
    entries = [entry for _, d in models for entry in d["curves"]]
    changing = list(dict.fromkeys(entry["method"] for entry in entries if changes_shapes(entry)))
    every = list(dict.fromkeys([*changing, *(entry["method"] for entry in entries)]))
    dashes = dict(zip(every, DASHES, strict=False))
    errors = {"eps_p": "largest |eps_p|, %"} if changing else {}
    errors["eps_s"] = "largest eps_s, %"

    layout = Layout()
    layout.legend([key(title, **other_line(i)) for i, (title, _) in enumerate(models)])
    layout.legend([*(key(name, color=INK, linestyle=dash) for name, dash in dashes.items()), key("bound", **BOUND)])
    panels = layout.grid(["Mode shapes", "Eigenvalues"][-len(errors) :], len(errors), 3.0)
    for ax, (error, axis_label) in zip(panels, errors.items(), strict=True):
        lines = []
        for i, (_, d) in enumerate(models):
            for name, entry in by_method(d, "curves").items():
                if name in dashes and (error == "eps_s" or changes_shapes(entry)):
                    steps, largest = _envelope(entry, error)
                    ax.plot(MS * steps, largest, linestyle=dashes[name], markevery=[0, -1], **other_line(i))
                    lines.append((steps, largest))
        bounds = sorted({entry[error] for _, d in models for entry in d["recommended"]} - {None})
        for bound in bounds:
            ax.axhline(bound, **BOUND)
        steps, largest = map(np.concatenate, zip(*lines, strict=True))
        levels = np.array([*largest[largest > 0], *bounds] or [1.0])
        span_x(ax, "h, ms", MS * steps.min() / 1.3, MS * steps.max() * 1.3, log=True)
        span_y(ax, axis_label, max(levels.min(), levels.max() / 3e3) / 1.5, levels.max() * 1.5, log=True)
    return layout.finish(
        cut_note(len(models), len(documents), "models"),
        cut_note(len(dashes), len(every), "methods"),
        "Methods that keep shapes have eps_p = 0." if len(changing) < len(every) else "",
    )


def _envelope(curves: Document, error: str) -> tuple[np.ndarray, np.ndarray]:
    """Each mode has its own samples. The largest error is known only as far as all of them were followed."""
    end = min(curve["step"][-1] for curve in curves["modes"])
    steps = np.unique([h for curve in curves["modes"] for h in curve["step"] if 0 < h <= end])
    columns = [
        np.interp(steps, curve["step"], column)
        for curve in curves["modes"]
        for column in np.array(curve[error], float).reshape(len(curve["step"]), -1).T
    ]
    return steps, np.fmax.reduce(np.abs(columns))
