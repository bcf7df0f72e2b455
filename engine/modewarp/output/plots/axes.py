"""What the figures do with Matplotlib's axes again and again: plain numbers, complex points, places in inches."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike


def span_x(ax: Axes, name: str, low: float, high: float, log: bool = False, whole: bool = False) -> None:
    """Names the x axis and sets its limits. With `whole`, only whole numbers get a tick."""
    ax.set(xlabel=name, xscale="log" if log else "linear", xlim=(low, high))
    _set_ticks(ax.xaxis, max(5, int(1.7 * measure(ax).real)), whole)


def span_y(ax: Axes, name: str, low: float, high: float, log: bool = False) -> None:
    """Names the y axis and sets its limits."""
    ax.set(ylabel=name, yscale="log" if log else "linear", ylim=(low, high))
    _set_ticks(ax.yaxis, max(4, int(2 * measure(ax).imag)))


def _set_ticks(axis: Axis, most: int, whole: bool = False) -> None:
    """Few ticks, with plain numbers: no offset in a corner, and no powers of ten, which need mathematical text."""
    log, (low, high) = axis.get_scale() == "log", axis.get_view_interval()

    def number(value: float, _place: int | None) -> str:
        noise = not log and abs(value) < 1e-9 * abs(high - low)
        return f"{0 if noise else value:.8g}".replace("e-0", "e-").replace("-", "−")

    if log:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 200 * low else (1, 3), numticks=7))
    else:
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(number))


def plot_points(ax: Axes, points: ArrayLike, **look: Any) -> None:
    """A line through points of the complex plane."""
    if np.size(points):
        ax.plot(np.real(points), np.imag(points), **look)


def joined(paths: Iterable[ArrayLike]) -> Any:
    """Several paths in the complex plane as one line, with gaps."""
    return np.concatenate([[], *(np.r_[path, complex(math.nan, math.nan)] for path in paths)])


def measure(ax: Axes) -> complex:
    """The width and the height in inches, as the real and the imaginary part."""
    return complex(*np.round(np.array(ax.bbox.size) / ax.figure.dpi, 9))


def to_inches(ax: Axes, points: ArrayLike) -> Any:
    """Where points of the complex plane lie on linear axes, in inches from the lower left corner."""
    (left, right), (low, high), size = ax.get_xlim(), ax.get_ylim(), measure(ax)
    x, y = (np.real(points) - left) / (right - left), (np.imag(points) - low) / (high - low)
    return x * size.real + 1j * y * size.imag


def write_at(ax: Axes, place: complex, text: str, **look: Any) -> None:
    """A line of text, at a place in inches from the lower left corner."""
    size = measure(ax)
    ax.text(place.real / size.real, place.imag / size.imag, text, transform=ax.transAxes, va="center", zorder=5, **look)
