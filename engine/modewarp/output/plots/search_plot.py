"""The region that was searched, and the discs that cover it."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon, Wedge
from matplotlib.path import Path

from ..document import Document
from ..reading import count, point
from .axes import plot_points, span_x, span_y
from .complex_plane import MODEL, UNSTABLE
from .layout import Layout, key

_DISC, _DISC_EDGE, _REGION, _BEYOND = "#d6e8f4", "#5b9fc9", "#d55e00", "#e6e9ec"


def draw(d: Document) -> Figure:
    evidence = d["search"]
    modes, unstable = [point(m) for m in d["modes"]], [point(m) for m in d["unstable"]]
    corners = [point(corner) for polygon in evidence["region"] for corner in polygon]
    whole = 1.05 * max((max(abs(s.real), s.imag) for s in corners), default=evidence["bound"] + 1)
    close = 1.4 * max(map(abs, modes or unstable), default=whole / 20)

    layout = Layout()
    keys = [key("region", color=_REGION), key("disc", facecolor=_DISC, edgecolor=_DISC_EDGE)]
    if any(disc["outside"] for disc in evidence["discs"]):
        keys.append(key("outside of a circle, known too", facecolor=_BEYOND))
    keys += [key("critical mode", **MODEL)] if modes else []
    keys += [key("unstable", **UNSTABLE)] if unstable else []
    layout.legend(keys)
    panels = layout.grid([f"The whole region, with {count(len(evidence['discs']), 'disc')}", "Close up"], 2, 2.6)
    for ax, reach, left in zip(panels, (whole, close), (0.4, 0.8), strict=True):
        _cover(ax, evidence, max(whole, close))
        plot_points(ax, modes, **MODEL)
        plot_points(ax, unstable, **UNSTABLE)
        # In the panel's proportions, so that discs are round.
        span_x(ax, "Re s, 1/s", -left * reach, (1.445 - left) * reach)
        span_y(ax, "Im s, rad/s", -0.05 * reach, reach)
    return layout.finish()


def _cover(ax: Axes, evidence: Document, reach: float) -> None:
    discs = []
    for disc in evidence["discs"]:
        centre, radius = (disc["real"], disc["imag"]), disc["radius"]
        if disc["outside"]:
            outer = radius + abs(point(disc)) + 3 * reach
            ax.add_artist(Wedge(centre, outer, 0, 360, width=outer - radius, color=_BEYOND, linewidth=0, zorder=0))
        else:
            discs.append(Path.circle(centre, radius))
    if discs:
        ax.add_artist(PathPatch(Path.make_compound_path(*discs), facecolor=_DISC, edgecolor=_DISC_EDGE, linewidth=0.5))
    for polygon in evidence["region"]:
        ax.add_artist(Polygon([(s["real"], s["imag"]) for s in polygon], fill=False, color=_REGION, zorder=2))
