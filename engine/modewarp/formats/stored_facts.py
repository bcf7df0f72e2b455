"""A model's `Facts` as the JSON text that each format that we write keeps beside the matrices."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

from ..errors import AGAIN, InputError
from ..matrices import Facts, Lost, Place, Records
from ..output.severity import doubts_among


def encode(facts: Facts) -> str:
    """ASCII with no blank, so that a format may break it into lines. The variables of a unit share one place."""
    numbers = {place: number for number, place in enumerate(dict.fromkeys(facts.places or ()))}
    content = {
        "doubts": facts.doubts,
        "records": facts.records,
        "frequency_hz": facts.frequency_hz,
        "lost": facts.lost,
        "places": list(numbers),
        "place_of_variable": [numbers[place] for place in facts.places or ()],
    }
    return json.dumps(content, separators=(",", ":"), default=lambda number: number.item()).replace(" ", "\\u0020")


def decode(text: str | None, warnings: Sequence[str]) -> Facts:
    """Releases before 0.3 stored no facts, and told of their doubts in the `warnings`."""
    if not text:
        return Facts(doubts=doubts_among(warnings))
    try:
        content = json.loads(text)
        places = [place and Place(*_each(place, int, str, type(None))) for place in content["places"]]
        table, (records, frequency, lost) = (
            dict(enumerate(places)),
            map(content.get, ("records", "frequency_hz", "lost")),
        )
        if not (frequency is None or 0 < frequency < math.inf):
            raise ValueError(frequency)
        return Facts(
            doubts=_each(content["doubts"], str),
            records=None if records is None else Records(*_each(records, int)),
            places=tuple(table[number] for number in content["place_of_variable"]) or None,
            frequency_hz=frequency,
            lost=None if lost is None else Lost(_each(lost[0], int, str), *_each(lost[1:], int, float)),
        )
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(f"the doubts and places that modewarp stored in it are damaged; {AGAIN}") from None


def _each(values: Any, *kinds: type) -> tuple[Any, ...]:
    if not isinstance(values, list) or not all(isinstance(value, kinds) for value in values):
        raise TypeError(values)
    return tuple(values)
