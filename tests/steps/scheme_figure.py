"""Draws the figure of "Other schemes" in docs/steps.md: python tests/steps/scheme_figure.py docs/schemes.png

The lines are dense scans, and the marks are modewarp's answers.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import dense

import modewarp as mw
from modewarp.output.plots.axes import span_x, span_y
from modewarp.output.plots.layout import Layout, key
from modewarp.output.plots.style import BOUND, INK, house_style, method_colour

SCAN = {"color": method_colour(0)}
SAMPLE = {"color": INK, "marker": "o", "markersize": 3, "linestyle": "none"}
ANSWER = {"color": method_colour(3), "marker": "v", "markersize": 8, "linestyle": "none", "zorder": 4}


def draw_accuracy(ax):
    """The share that sets the step passes its bound, and comes back."""
    model = mw.load("ieee39")
    study = mw.study(model, ["heun:1"], k=1)
    mode, limit = study.modes[0], mw.max_step(study.modes, "heun:1")
    state = limit.limited_by.state
    curve = study.to_dict()["curves"][0]["modes"][0]
    column = [entry.index for entry in mode.participation].index(state.index)
    steps = np.linspace(0, curve["step"][-1], 300)[1:]
    scan = dense.followed(dense.heun_increment(model, 1), [mode.eigenvalue], steps)
    row = np.searchsorted(model.states, state.index)
    ax.plot(1e3 * steps, [100 * abs(shares[row, 0] / state.share - 1) for _, shares in scan], **SCAN)
    ax.plot(1e3 * np.array(curve["step"]), abs(np.array(curve["eps_p"])[:, column]), **SAMPLE)
    ax.axhline(5, **BOUND)
    ax.plot(1e3 * limit.step, 5, **ANSWER)
    span_x(ax, "h, ms", 0, 1e3 * steps[-1])
    span_y(ax, f"|eps_p| of {state.name}, %", 0, 8)


def draw_window(ax):
    """An oscillator of 300 Hz that the network stiffens grows in a window of steps, long before it blows up."""
    w = 2 * np.pi * 300
    model = mw.Model.from_blocks([[0, w], [-w, -70]], [[0], [-0.3 * w]], [[1, 0]], [[-1]])
    increment, steps = dense.heun_increment(model, 2), np.linspace(0, 1.1e-3, 300)
    ax.plot(1e3 * steps, [abs(1 + h * np.linalg.eigvals(increment(h))).max() for h in steps], **SCAN)
    ax.axhline(1, **BOUND)
    ax.plot(1e3 * mw.stable_step(mw.critical_modes(model, k=1), "heun:2").step, 1, **ANSWER)
    span_x(ax, "h, ms", 0, 1e3 * steps[-1])
    span_y(ax, "largest |z|", 0.996, 1.004)


if __name__ == "__main__":
    with house_style():
        layout = Layout()
        keys = [key("dense scan", **SCAN), key("modewarp's samples", **SAMPLE)]
        layout.legend([*keys, key("bound", **BOUND), key("the step that is given", **ANSWER)])
        titles = ["Accuracy: mode 1 of ieee39 under heun:1", "Stability: a 300 Hz filter under heun:2"]
        accuracy, window = layout.grid(titles, 2, 2.5)
        draw_accuracy(accuracy)
        draw_window(window)
        layout.finish().savefig(sys.argv[1], dpi=100)
