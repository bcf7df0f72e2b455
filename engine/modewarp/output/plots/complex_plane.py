"""A panel of the complex plane, with lines of equal damping, and labels that keep clear of one another."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .axes import measure, plot_points, span_x, span_y, to_inches, write_at
from .style import GREY, INK, PALE, Look

MODEL: Look = {"marker": "x", "color": INK, "linestyle": "none", "markersize": 5.5, "zorder": 4}
UNSTABLE: Look = {"marker": "*", "color": "#b2182b", "linestyle": "none", "markersize": 10, "zorder": 3}
# In percent, the round ones first: a line is left out if its label has no room.
_DAMPINGS = (0, 5, 10, 20, 3, 15, 30, 50, 1, 2, 7, 40, 70, 90, -5, -10, -20, -1, -2, -50)
NUMBERED = 20


def plane(ax: Axes, points: Sequence[complex]) -> list[complex]:
    """Frames the points and the imaginary axis, the distance to which matters. Returns the labels' places."""
    z = np.array(points or [-1, 1j], complex)
    left, right, low, high = min(z.real.min(), 0), max(z.real.max(), 0), z.imag.min(), z.imag.max()
    size = abs(z).max() or 1
    wide, tall = max(right - left, 0.02 * size), max(high - low, 0.2 * size)
    span_x(ax, "Re s, 1/s", left - 0.16 * wide, right + 0.08 * wide)
    span_y(ax, "Im s, rad/s", low - 0.1 * tall, high + 0.1 * tall)
    return _damping_lines(ax)


def clear(place: complex, taken: ArrayLike, wide: float, tall: float) -> bool:
    gaps = np.asarray(taken, complex) - place
    return not ((abs(gaps.real) <= wide) & (abs(gaps.imag) <= tall)).any()


def _damping_lines(ax: Axes) -> list[complex]:
    """Each is labelled where it leaves the frame."""
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    taken: list[complex] = []
    for percent in _DAMPINGS:
        way = complex(-percent / 100, math.sqrt(1 - (percent / 100) ** 2))
        end = way * high / way.imag
        at_top = left <= end.real <= right
        if not at_top:
            end = way * left / way.real
        place = to_inches(ax, end)
        if at_top or (percent > 0 and end.imag > max(low, 0) and 0.1 < place.imag < measure(ax).imag - 0.2):
            place += 0.08j if at_top else 0.2 + 0.08j
            if clear(place, taken, 0.42, 0.24):
                taken.append(place)
                plot_points(ax, [0, end], color=PALE if percent else GREY, linewidth=0.8, zorder=1)
                write_at(ax, place, f"{percent} %", ha="center", size=8, color=GREY)
    return taken


def number(ax: Axes, modes: Sequence[complex], paths: Sequence[np.ndarray], taken: list[complex]) -> None:
    """Each number goes beside its mode, clear of the other modes, the paths and the labels."""
    filled = [np.linspace(path[:-1], path[1:], 5).ravel() for path in paths]
    marks = to_inches(ax, np.concatenate([np.array(modes, complex), *filled]))
    for count, mark in enumerate(marks[: min(len(modes), NUMBERED)], 1):
        for offset in (0.11 + 0.1j, -0.11 + 0.1j, 0.14j, 0.15, -0.15, -0.11 - 0.1j, 0.11 - 0.1j, -0.19):
            place = mark + offset
            if clear(place, marks, 0.105, 0.09) and clear(place, taken, 0.24, 0.13):
                taken.append(place)
                write_at(ax, place, str(count), ha="center", size=8)
                break
