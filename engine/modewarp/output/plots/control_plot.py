"""The Bode plot of a response, and a designed loop's modes and margins."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from ..document import Document
from ..reading import count, point
from ..tables.control_tables import signal
from .axes import measure, plot_points, span_x, span_y, write_at
from .complex_plane import MODEL, UNSTABLE, clear, plane
from .layout import Layout, key
from .style import BOUND, GREY, Look, method_colour

_CURVE: Look = {"color": method_colour(0)}
_MARK: Look = {"marker": "o", "color": method_colour(3), "linestyle": "none", "markersize": 6, "zorder": 4}
_POLE: Look = {"marker": "v", "color": GREY, "linestyle": "none", "markersize": 5, "zorder": 3}
_CLOSED: Look = {**_MARK, "color": method_colour(0), "markerfacecolor": "none", "markersize": 7}
_MOVE: Look = {"color": method_colour(3), "linewidth": 1.1, "zorder": 2}
# The gain's axis spans at most this ratio, so that a deep notch does not flatten the peaks.
_RANGE = 1e5
_NUMBERED = 5


def draw_response(d: Document) -> Figure:
    own, layout = d["response"], Layout()
    peak, single = own["peak"], own["phase_deg"] is not None
    ends = [
        signal(own[ranking][0]) if own[f"{side}s"] == 1 else count(own[f"{side}s"], side)
        for ranking, side in (("amplified", "input"), ("seen", "output"))
    ]
    layout.line(f"From {ends[0]} to {ends[1]}", bold=True)
    size = "no bound" if peak["gain"] is None else f"{peak['gain']:.5g}"
    keys = [key(f"peak: {size} at {peak['frequency_hz']:.4g} Hz", **_MARK)]
    layout.legend(keys + [key("dominant poles, by rank", **_POLE)] * bool(own["poles"]))
    ax = _bode(layout, own, "Gain" if single else "Gain: the largest singular value")[0]
    low, high = ax.get_ylim()
    ax.plot(peak["frequency_hz"], peak["gain"] or max(own["gain"]), **_MARK)
    taken: list[complex] = []
    first, last = ax.get_xlim()
    for number, pole in enumerate(own["poles"][:_NUMBERED], 1):
        ax.plot(pole["frequency_hz"], low * (high / low) ** 0.025, **_POLE)
        place = measure(ax).real * math.log(pole["frequency_hz"] / first) / math.log(last / first) + 0.2j
        while not clear(place, taken, 0.08, 0.1):
            place += 0.13j
        taken.append(place)
        write_at(ax, place, str(number), ha="center", size=8, color=GREY)
    return layout.finish()


def draw_loop(d: Document) -> Figure:
    loop, layout = d["loop"], Layout()
    layout.line(f"A loop from {signal(loop['output'])} to {signal(loop['input'])}", bold=True)
    keys = [key("the grid alone", **MODEL), key("with the loop", **_CLOSED), key("the tuned mode", **_MOVE)]
    layout.legend(keys + [key("unstable with the loop", **UNSTABLE)] * bool(loop["unstable"]))
    (ax,) = layout.grid(["The modes"], 1, 3.0, above=0.12)
    moved = [point(loop["before"]), point(loop["after"])]
    worse = [point(mode["before"]) for mode in loop["worse"] if mode["before"]]
    # Among the well damped, the modes chosen before and after are seldom the same ones.
    opened, closed = (
        [point(mode) for mode in modes if mode["damping_percent"] < loop["compared_below"]]
        for modes in (d["modes"], (*loop["modes"], *loop["worse"]))
    )
    opened, closed = [*opened, *worse, moved[0]], [*closed, moved[1]]
    unstable = list(map(point, loop["unstable"]))
    plane(ax, [*opened, *closed, *unstable])
    for points, look in ((moved, _MOVE), (opened, MODEL), (closed, _CLOSED), (unstable, UNSTABLE)):
        plot_points(ax, points, **look)
    return layout.finish()


def draw_margins(d: Document) -> Figure:
    loop, layout = d["loop"], Layout()
    curve = loop["open_loop"]
    layout.line("The open loop, L = −K·exp(−sT)·G", bold=True)
    looks = {"gain": {**_MOVE, "linestyle": "-"}, "phase": {**_MOVE, "color": method_colour(1), "linestyle": "-."}}
    margins = {"gain": (loop["gain_margin_db"], " dB"), "phase": (loop["phase_margin_deg"], "°")}
    given = {name: margin for name, margin in margins.items() if margin[0] is not None}
    keys = [key(f"{name} margin, {size:.1f}{unit}", **looks[name]) for name, (size, unit) in given.items()]
    layout.legend([*keys, key("|L| = 1, and −180°", **BOUND)])
    gain, phase = _bode(layout, curve, "Gain", reaching=1.0)
    gain.axhline(1, **BOUND)
    low, high = phase.get_ylim()
    for turn in range(math.ceil((low - 180) / 360), math.floor((high - 180) / 360) + 1):
        phase.axhline(180 + 360 * turn, **BOUND)
    for name in given:
        for ax in (gain, phase):
            ax.axvline(loop[f"{name}_margin_rad_s"] / (2 * math.pi), **looks[name])
    return layout.finish()


def _bode(layout: Layout, curve: Document, title: str, reaching: float = 0.0) -> list[Axes]:
    """The gain, on an axis `reaching` at least that high, and the phase if there is one."""
    hertz, gain = np.array(curve["frequency_hz"]), np.array(curve["gain"], float)
    panels = layout.grid([title], 1, 2.4)
    panels[0].plot(hertz, gain, **_CURVE)
    span_y(panels[0], "", max(gain.min(), gain.max() / _RANGE) / 2, 1.6 * max(gain.max(), reaching), log=True)
    if (phase := curve["phase_deg"]) is not None:
        panels += layout.grid(["Phase, degrees"], 1, 1.6)
        panels[1].plot(hertz, phase, **_CURVE)
        span_y(panels[1], "", min(phase) - 20, max(phase) + 20)
        doublings = max(math.ceil(math.log2((max(phase) - min(phase) + 40) / 270)), 0)
        panels[1].yaxis.set_major_locator(MultipleLocator(45 * 2**doublings))
    for ax in panels:
        span_x(ax, "f, Hz", hertz[0], hertz[-1], log=True)
    return panels
