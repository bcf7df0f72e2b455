"""Places headings, legends and axes on a Matplotlib figure, which grows from the top down.

Places are in inches from the top left corner. Matplotlib's layout engines are not used, since they need the
figure's height beforehand, and collapse on long names.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D, Bbox

from . import labels
from .style import GREY, INK, Look

WIDTH, MARGIN = 9.0, 0.12
# A line of text, and what a legend's entry takes besides its text.
_LINE, _HANDLE = 0.2, 0.58
# Room for the numbers and the name of an axis: left of a panel, and below it.
_LEFT, _BELOW = 0.72, 0.5

# An entry of a legend: a look, and what it stands for.
Key = tuple[Look, str]


def key(text: str, **look: Any) -> Key:
    return look, text


def legend_room(keys: int) -> float:
    """The inches that each text of a legend may take."""
    return (WIDTH - 2 * MARGIN) / min(keys, 3) - _HANDLE


class Layout:
    """`top` is how far down the figure is filled. `finish` makes that its height, and returns it."""

    def __init__(self) -> None:
        self.top = MARGIN
        self._figure = Figure((WIDTH, 1))
        self._to_fractions = Affine2D()
        self._inches = self._to_fractions + self._figure.transFigure
        self._boxes: dict[Axes, Bbox] = {}
        self._set_height(1)

    def write(self, x: float, y: float, text: str, room: float, bold: bool = False, **look: Any) -> None:
        """A line of text, centred on y and shortened to `room` inches."""
        text, weight = labels.fitted(text, room, bold), "bold" if bold else "normal"
        self._figure.text(x, y, text, transform=self._inches, va="center", weight=weight, **look)

    def mark(self, x: float, y: float, **look: Any) -> None:
        self._figure.add_artist(Line2D([x], [y], transform=self._inches, **look))

    def line(self, text: str, bold: bool = False, **look: Any) -> None:
        self.write(MARGIN, self.top + _LINE / 2, text, WIDTH - 2 * MARGIN, bold, **look)
        self.top += _LINE

    def legend(self, keys: Sequence[Key]) -> None:
        """As many columns as fit, and at least three."""
        if not keys:
            return
        room = WIDTH - 2 * MARGIN
        texts = [labels.fitted(text, legend_room(len(keys))) for _, text in keys]
        widths = [labels.width(text) + _HANDLE for text in texts]
        columns = len(keys) if sum(widths) <= room else max(3, int(room / max(widths)))
        legend = self._figure.legend(
            [Patch(**look) if "facecolor" in look else Line2D([], [], **look) for look, _ in keys],
            [""] * len(keys),
            ncols=columns,
            loc="upper left",
            bbox_to_anchor=(MARGIN, self.top + 0.03),
            bbox_transform=self._inches,
            frameon=False,
            borderpad=0,
            borderaxespad=0,
            handlelength=2.4,
            handletextpad=0.6,
            columnspacing=1.6,
        )
        # Before 3.10, Matplotlib drops an entry whose text starts with an underscore.
        for label, text in zip(legend.get_texts(), texts, strict=True):
            label.set_text(text)
        self.top += _LINE * math.ceil(len(keys) / columns) + 0.04

    def panel(self, left: float, width: float, height: float, lower: float = 0.0) -> Axes:
        """Axes that start `lower` inches below `top`, which stays where it is."""
        box = Bbox.from_bounds(left, self.top + lower + height, width, -height)
        ax = self._figure.add_axes(box.transformed(self._to_fractions).bounds)
        ax.tick_params(labelsize=labels.SIZE - 0.5, labelcolor=INK, color=GREY, length=3, pad=2)
        ax.xaxis.set_label_coords(0.5, -0.24 / height)
        ax.yaxis.set_label_coords(-0.48 / width, 0.5)
        self._boxes[ax] = box
        return ax

    def grid(self, titles: Sequence[str], columns: int, height: float, above: float = 0.0) -> list[Axes]:
        """A panel for each title, with `above` inches kept free between the two."""
        pitch = (WIDTH - 2 * MARGIN) / columns
        panels = []
        for start in range(0, len(titles), columns):
            self.top += _LINE + 0.04 + above
            for column, title in enumerate(titles[start : start + columns]):
                ax = self.panel(MARGIN + column * pitch + _LEFT, pitch - _LEFT - 0.08, height)
                ax.set_title(labels.fitted(title, pitch - _LEFT), loc="left", y=1 + above / height)
                panels.append(ax)
            self.top += height + _BELOW
        return panels

    def finish(self, *notes: str) -> Figure:
        """Writes the notes that are not empty at the foot."""
        for text in textwrap.wrap(" ".join(filter(None, notes)), 120):
            self.line(text, color=GREY)
        self._set_height(self.top + MARGIN / 2)
        return self._figure

    def _set_height(self, height: float) -> None:
        self._figure.set_figheight(height)
        self._to_fractions.clear().scale(1 / WIDTH, -1 / height).translate(0, 1)
        for ax, box in self._boxes.items():
            ax.set_position(box.transformed(self._to_fractions))
