"""The colours, lines and Matplotlib settings that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style

from . import labels

INK, GREY, PALE = "#1c2329", "#66727d", "#c9d1d8"
# Okabe and Ito's colours for methods, and Tol's for states and models. Shapes and dashes repeat what colour says.
_METHOD_COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00", "#cc79a7", "#56b4e9", "#000000", "#8c8c8c")
_OTHER_COLOURS = ("#332288", "#cc6677", "#44aa99", "#999933", "#882255", "#6699cc")
MARKERS = "osD^vPX*"
DASHES: tuple[Any, ...] = ("-", (0, (5, 1.5)), (0, (1.5, 1.2)), (0, (5, 1.2, 1.2, 1.2)))
MOST_METHODS, MOST_OTHERS = len(_METHOD_COLOURS), len(_OTHER_COLOURS)

# Keyword arguments of a Matplotlib line or, if there is a face colour among them, of a patch.
Look = dict[str, Any]

BOUND: Look = {"color": GREY, "linewidth": 0.9, "linestyle": (0, (4, 3)), "zorder": 1}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are made inside this. It puts our settings in place of the user's, which come back afterwards."""
    settings = {
        "font.family": labels.families(),
        "font.size": labels.SIZE,
        "text.color": INK,
        "text.parse_math": False,  # A name may hold dollar signs.
        "axes.edgecolor": GREY,
        "axes.labelcolor": INK,
        "axes.titlesize": labels.SIZE,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "lines.linewidth": 1.4,
        "lines.solid_capstyle": "butt",
        "lines.markersize": 4.5,
        "svg.fonttype": "none",
        "svg.hashsalt": "modewarp",  # Without it, the ids in an SVG file are random.
    }
    with matplotlib.style.context(["default", settings]):
        yield


def method_colour(place: int) -> str:
    return _METHOD_COLOURS[place % MOST_METHODS]


def method_line(place: int) -> Look:
    return {"color": method_colour(place), "linestyle": DASHES[place % len(DASHES)]}


def other_line(place: int) -> Look:
    return {"color": _OTHER_COLOURS[place], "marker": MARKERS[place]}
