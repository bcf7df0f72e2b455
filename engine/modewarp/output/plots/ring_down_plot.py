"""The free response of the first mode, exact and as each method simulates it."""

import math

import numpy as np
from matplotlib.figure import Figure

from ..document import BLOWN_UP, Document
from ..reading import case, label, method_names, mode_heading, point
from .axes import measure, span_x, span_y, write_at
from .choice import chosen_cases, cut_note
from .layout import Layout, key
from .style import GREY, INK, MOST_METHODS, method_colour

_EXACT = "#b4bdc5"
# With fewer steps than this, each gets a dot.
_FEW = 120


def draw(d: Document) -> Figure:
    ring = d["ring_down"]
    runs, s = chosen_cases(ring["runs"], MOST_METHODS), point(d["modes"][ring["mode"]])
    # The simulations stop at the same growth.
    end = min(ring["duration"], math.log(BLOWN_UP) / s.real) if s.real > 0 else ring["duration"]
    times = np.linspace(0, end, 400)
    exact = np.exp(s * times).real
    reach = 1.3 * abs(exact).max()

    layout = Layout()
    layout.line(f"{mode_heading(d, ring['mode'])}, seen in {label(ring['state'])}", bold=True)
    layout.legend([key("exact", color=_EXACT, linewidth=3.5), key("simulated", color=INK, linewidth=1.1)])
    panels = layout.grid([case(run) for run in runs], min(len(runs), 2), 1.6)
    for ax, run in zip(panels, runs, strict=True):
        values = np.array(run["value"], float)
        colour = method_colour(method_names(d).index(run["method"]))
        ax.plot(times, exact, color=_EXACT, linewidth=3.5)
        dots = "o" if len(values) < _FEW else ""
        ax.plot(run["time"], values.clip(-9 * reach, 9 * reach), color=colour, linewidth=1.1, marker=dots, markersize=2)
        span_x(ax, "t, s", 0, end)
        span_y(ax, "x / x(0)", -reach, reach)
        if ending := _ending(run, ring["duration"]):
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            write_at(ax, measure(ax) - (0.04 + 0.09j), ending, ha="right", size=8, color=GREY, bbox=backing)
    return layout.finish(cut_note(len(runs), len(ring["runs"]), "runs"))


def _ending(run: Document, duration: float) -> str:
    time, value = run["time"][-1], run["value"][-1]
    if value is None or abs(value) >= BLOWN_UP:
        return f"blows up: stopped at {time:.3g} s"
    return f"stopped at {time:.3g} s, to bound the work" if time < duration - run["step"] / 2 else ""
