"""A model's `Facts` as the JSON text that each format that we write keeps beside the matrices."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import AGAIN, InputError
from ..matrices import Cut, Delay, Facts, Lost, Place, Ports, Records
from ..output.severity import doubts_among


def encode(facts: Facts) -> str:
    """ASCII with no blank, so that a format may break it into lines. The variables of a unit share one place."""
    numbers = {place: number for number, place in enumerate(dict.fromkeys(facts.places or ()))}
    content = {
        "doubts": facts.doubts,
        "records": facts.records,
        "frequency_hz": facts.frequency_hz,
        "lost": facts.lost,
        "cuts": facts.cuts,
        "step": facts.step,
        "delays": facts.delays,
        "port_names": facts.ports and (facts.ports.inputs, facts.ports.outputs),
        "places": list(numbers),
        "place_of_variable": [numbers[place] for place in facts.places or ()],
    }
    return json.dumps(content, separators=(",", ":"), default=lambda number: number.item()).replace(" ", "\\u0020")


def decode(text: str | None, warnings: Sequence[str], ports: Ports | None = None) -> Facts:
    """Releases before 0.3 stored no facts, and told of their doubts in the `warnings`."""
    if not text:
        return Facts(doubts=doubts_among(warnings), ports=ports)
    try:
        content = json.loads(text)
        places = [place and Place(*_each(place, int, str, type(None))) for place in content["places"]]
        table, (records, frequency, lost) = (
            dict(enumerate(places)),
            map(content.get, ("records", "frequency_hz", "lost")),
        )
        if not all(number is None or 0 < number < math.inf for number in (frequency, content.get("step"))):
            raise ValueError(frequency)
        if content.get("port_names") is not None:
            inputs, outputs = (_each(names, str) for names in _each(content["port_names"], list))
            if ports and (len(outputs), len(inputs)) == ports.D.shape:  # Else someone has given the file other ones.
                ports = replace(ports, inputs=inputs, outputs=outputs)
        return Facts(
            doubts=_each(content["doubts"], str),
            records=None if records is None else Records(*_each(records, int)),
            places=tuple(table[number] for number in content["place_of_variable"]) or None,
            frequency_hz=frequency,
            lost=None if lost is None else Lost(_each(lost[0], int, str), *_each(lost[1:], int, float)),
            cuts=tuple(_cut(*cut) for cut in _each(content.get("cuts", []), list)),
            ports=ports,
            delays=tuple(_delay(*delay) for delay in _each(content.get("delays", []), list)),
            step=content.get("step"),
        )
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(f"the doubts and places that modewarp stored in it are damaged; {AGAIN}") from None


def _cut(device: str, what: str, beyond: float, line: int | None, place: Any) -> Cut:
    if not 0 <= beyond < math.inf:
        raise ValueError(beyond)
    where = Place(*_each(place, int, str, type(None)))
    return Cut(str(device), str(what), beyond, None if line is None else int(line), where)


def _delay(seconds: float, order: int, *sides: Any) -> Delay:
    if not (0 < seconds < math.inf and order in range(1, 100)):
        raise ValueError(seconds)
    measured, driven = (tuple((int(index), float(weight)) for index, weight in side) for side in sides)
    return Delay(float(seconds), int(order), measured, driven)


def _each(values: Any, *kinds: type) -> tuple[Any, ...]:
    if not isinstance(values, list) or not all(isinstance(value, kinds) for value in values):
        raise TypeError(values)
    return tuple(values)
