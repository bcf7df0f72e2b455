"""Users' names in a figure: cut to the room that there is."""

import re
from collections.abc import Sequence
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from .. import wording
from ..document import Document
from ..reading import label
from ..wording import located, plain

SIZE = 9.0
FONT = "DejaVu Sans"
# Matplotlib's own font has Greek and Cyrillic, but no East Asian script. Those of these that are installed fill in.
_FALLBACKS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
# In em: the width of the box that stands for a missing glyph, and what hinting may add to any width.
_UNKNOWN, _SLACK = 1.2, 1.04
_BOLD = 1.16


def families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [FONT, *(name for name in _FALLBACKS if name in installed), "sans-serif"]


@cache
def _font() -> FT2Font:
    font = FT2Font(str(font_manager.findfont(font_manager.FontProperties(family=[FONT], weight="normal"))))
    font.set_size(100, 72)
    return font


@cache
def _em(character: str) -> float:
    if not _font().get_char_index(ord(character)):
        return _UNKNOWN
    return _font().load_char(ord(character)).linearHoriAdvance / _font().load_char(ord("—")).linearHoriAdvance


def width(text: str, bold: bool = False) -> float:
    """In inches."""
    return sum(map(_em, text)) * SIZE / 72 * _SLACK * (_BOLD if bold else 1)


def fitted(text: str, room: float, bold: bool = False) -> str:
    """The text within `room` inches. The middle goes, since names tend to differ at their ends."""
    text = plain(text)
    short, keep = text, min(len(text), 200) // 2
    while keep and width(short, bold) > room:
        short, keep = f"{text[:keep]}…{text[-keep:]}", keep - 1
    return short


def with_place(name: str, place: Document | None, room: float, or_alone: bool = False) -> str:
    """A name with as much of its place as fits: all of it, the bus and the unit, the bus, or nothing.

    With `or_alone`, the name goes before the place does: a machine is better known by its bus.
    """
    shorter = [(place or {}) | dict.fromkeys(dropped) for dropped in ((), ("bus_name",), ("bus_name", "unit"))]
    texts = [located(name, own) for own in shorter] + [wording.place(own) for own in shorter if or_alone]
    return next((text for text in map(plain, texts) if text and width(text) <= room), fitted(name, room))


def state_labels(states: Sequence[Document], room: float) -> list[str]:
    """Names that are too long lose the words that they all start with, and then those that they all end with."""
    words = [re.findall(r"[^\W_]+|.", plain(state["name"])) for state in states]
    marks = {0: "", -1: ""}

    def labels() -> list[str]:
        names = (marks[0] + "".join(own) + marks[-1] for own in words)
        return [label({"index": state["index"], "name": name}) for state, name in zip(states, names, strict=True)]

    for end in marks if len(states) > 1 else ():
        while all(own[1:] and own[end] == words[0][end] for own in words) and max(map(width, labels())) > room:
            marks[end] = "…"
            for own in words:
                del own[end]
    return [with_place(text, state.get("place"), room) for text, state in zip(labels(), states, strict=True)]
