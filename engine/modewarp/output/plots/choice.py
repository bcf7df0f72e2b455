"""The modes and states that are drawn."""

from collections.abc import Iterable, Sequence
from numbers import Integral

from ...errors import InputError
from ..document import Document
from ..reading import leading_modes

MODES_A_FIGURE = 5


def chosen_modes(document: Document, modes: Iterable[int] | None) -> tuple[list[int], str]:
    """The places of the modes to draw, and a note if the default leaves some out."""
    total = len(document["modes"])
    if not total:
        raise InputError("the result has no mode to draw; widen the band")
    if modes is None:
        places = leading_modes(document, MODES_A_FIGURE)
        return places, f"{len(places)} of the {total} modes are drawn." if len(places) < total else ""
    places = list(modes) if isinstance(modes, Iterable) else []
    if not places or not all(isinstance(i, Integral) and 0 <= i < total for i in places):
        raise InputError(f"modes is {modes!r}; give a list of places from 0 to {total - 1}, such as [0]")
    return places, ""


def chosen_cases(entries: Sequence[Document], most: int) -> list[Document]:
    """At most this many, in their order: each method's longest step, then its next, and so on."""
    ranks = [sum(other["method"] == e["method"] and other["step"] > e["step"] for other in entries) for e in entries]
    return [entries[i] for i in sorted(sorted(range(len(entries)), key=ranks.__getitem__)[:most])]


def cut_note(shown: int, total: int, things: str) -> str:
    return f"{shown} of the {total} {things} are drawn." if shown < total else ""
