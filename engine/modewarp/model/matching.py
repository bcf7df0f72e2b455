"""Which variables or parameters a user's pattern picks."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from modewarp_kernels.arrays import Array

from ..matrices import Place
from ..output import wording


def match_names(pattern: re.Pattern[str], names: Sequence[str], place_at: Callable[[int], Place | None]) -> Array:
    """The indices of the names in which the pattern is found, or if there is none, of those whose place has it.

    Names go first, so that a pattern such as `1$` does not gain every unit 1. A place is searched alone, as in
    `bus 101 HOUSTON 4, unit 1, area 2`, and after its name, so that `^omega.*HOUSTON` picks one plant's speeds.
    """

    def in_place(index: int) -> bool:
        if (place := place_at(index)) is None:
            return False
        text = wording.place(place._asdict()) + ("" if place.area is None else f", area {place.area}")
        return bool(pattern.search(text) or pattern.search(f"{names[index]} at {text}"))

    found = np.flatnonzero([pattern.search(name) is not None for name in names])
    return found if len(found) else np.flatnonzero([in_place(index) for index in range(len(names))])
