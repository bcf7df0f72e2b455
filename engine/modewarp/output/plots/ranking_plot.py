"""Ranked bars for each mode: the changes that move it most, and its largest residues."""

import math
from collections.abc import Callable, Iterable, Sequence

from matplotlib.figure import Figure

from ..document import Document
from ..reading import mode_heading
from .axes import span_x
from .choice import chosen_modes, cut_note
from .labels import with_place
from .layout import MARGIN, WIDTH, Key, Layout, key
from .style import GREY

_MORE, _LESS = "#0072b2", "#d55e00"
_MOST_BARS = 8
# In inches: where the bars start, the room for the note after them, and a row.
_BARS, _NOTE, _ROW = 3.6, 1.55, 0.185

# A name, a length, and a note.
Bar = tuple[str, float, str]


def sensitivity(d: Document, modes: Iterable[int] | None) -> Figure:
    """Parameters or models by their effect. For a single other model, its equations."""

    def ranked(place: int) -> list[Bar]:
        if "tuning" in d:
            return [
                (_placed(e["name"], e), e["damping_points"], f"now {e['value']:.4g}")
                for e in d["tuning"][place]["ranking"]
            ]
        shifts = [(change["change"], change["shifts"][place]) for change in d["sensitivity"]]
        bars = [(name, s["damping_points"], _solved(s)) for name, s in shifts if s["damping_points"] is not None]
        if len(shifts) == 1 and bars:
            equations = [
                (_placed(f"equation of {e['name']} [{e['index']}]", e), e["damping_points"], "")
                for e in shifts[0][1]["equations"]
            ]
            return [("all equations", *bars[0][1:]), *sorted(equations, key=lambda bar: -abs(bar[1]))]
        return sorted(bars, key=lambda bar: -abs(bar[1]))

    keys = [key("adds damping", facecolor=_MORE), key("takes damping away", facecolor=_LESS)]
    return _rankings(d, modes, ranked, f"damping, points{' for +1 %' if 'tuning' in d else ', to first order'}", keys)


def _placed(name: str, entry: Document) -> str:
    return with_place(name, entry.get("place"), _BARS - MARGIN - 0.1)


def _solved(shift: Document) -> str:
    return f"solved: {shift['solved']['damping_points']:+z.3g}".replace("-", "−") if shift["solved"] else ""


def residues(d: Document, modes: Iterable[int] | None) -> Figure:
    def ranked(place: int) -> list[Bar]:
        room = (_BARS - MARGIN - 0.4) / 2
        return [
            (
                " → ".join(
                    with_place(pair[f"{end}_name"], pair.get(f"{end}_place"), room) for end in ("output", "input")
                ),
                pair["magnitude"],
                _phase(pair["phase_deg"]),
            )
            for pair in d["residues"][place]
        ]

    return _rankings(
        d,
        modes,
        ranked,
        "|residue|, 1/s for unit gain",
        [key("measure → act on, with the phase that the controller has to add", facecolor=_MORE)],
    )


def _phase(degrees: float) -> str:
    """A change of sign gives 180°, as in the advice."""
    turned = abs(degrees) > 90
    degrees -= math.copysign(180, degrees) * turned
    return f"{'reverse, ' * turned}{abs(degrees):.0f}° of {'lag' if degrees < 0 else 'lead'}"


def _rankings(
    d: Document, modes: Iterable[int] | None, ranked: Callable[[int], list[Bar]], axis: str, keys: Sequence[Key]
) -> Figure:
    places, note = chosen_modes(d, modes)
    rankings = {place: ranked(place) for place in places}
    layout = Layout()
    layout.legend(keys)
    for place, bars in rankings.items():
        bars = bars[:_MOST_BARS]
        layout.top += 0.04
        layout.line(mode_heading(d, place), bold=True)
        if not any(length for _, length, _ in bars):
            layout.line("Nothing moves it." if bars else "There is no number for this mode.", color=GREY)
            continue
        ax = layout.panel(_BARS, WIDTH - _BARS - _NOTE, _ROW * len(bars))
        lengths = [0, *(length for _, length, _ in bars)]
        span_x(ax, axis, 1.05 * min(lengths), 1.05 * max(lengths))
        ax.set(yticks=[], ylim=(len(bars), 0))
        ax.axvline(0, color=GREY, linewidth=0.8)
        for row, (name, length, text) in enumerate(bars):
            ax.barh(row + 0.5, length, 0.7, facecolor=_MORE if length > 0 else _LESS)
            layout.write(_BARS - 0.1, layout.top + (row + 0.5) * _ROW, name, _BARS - MARGIN - 0.1, ha="right")
            layout.write(WIDTH - _NOTE + 0.1, layout.top + (row + 0.5) * _ROW, text, _NOTE - 0.15, color=GREY)
        layout.top += _ROW * len(bars) + 0.42
    return layout.finish(note, cut_note(_MOST_BARS, max(map(len, rankings.values())), "leading entries"))
