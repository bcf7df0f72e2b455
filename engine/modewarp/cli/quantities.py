"""Numbers as people type them: with a unit, as a fraction, or in cycles. Each reader is a `type` for argparse."""

import re
from argparse import ArgumentTypeError
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

# A cycle is one of this frequency where neither the model nor the user gives another.
USUAL_HZ = 60.0

# How many of each make a second. The two signs for micro look the same.
_PER_SECOND = {"": 1, "s": 1, "sec": 1, "ms": 1e3, "msec": 1e3, "us": 1e6, "\u00b5s": 1e6, "\u03bcs": 1e6, "ns": 1e9}
_CYCLES = dict.fromkeys(("cy", "cyc", "cycle", "cycles"), 1)
_TIMES, _DAMPINGS = ("--step", "--delay"), ("--damping-below", "--damping")


@dataclass(frozen=True)
class Duration:
    """A time in seconds, or `in_cycles` of the grid, whose frequency is known only once a model is read."""

    amount: float
    in_cycles: bool = False

    def seconds(self, frequency_hz: float | None) -> float:
        return self.amount / (frequency_hz or USUAL_HZ) if self.in_cycles else self.amount


def duration(text: str) -> Duration:
    amount, unit = _split(text, _PER_SECOND | _CYCLES, "a time; write seconds as 0.01 or 1/120, or 10ms, or 0.25cyc")
    return Duration(amount, unit in _CYCLES)


def percent(text: str) -> float:
    return _split(text, {"": 1, "%": 1}, "a percentage; write five percent as 5 or 5%")[0]


def hertz(text: str) -> float:
    return _split(text, {"": 1, "hz": 1}, "a frequency; write it in Hz, such as 50 or 0.7Hz")[0]


def number(text: str) -> float:
    return _split(text, {"": 1}, "a number; write it with a decimal point and no unit")[0]


def numbers(text: str) -> list[float]:
    return list(map(number, text.split(",")))


def band(text: str) -> tuple[float, float | None]:
    try:
        low, high = text.split(":")
        return hertz(low or "0"), hertz(high) if high else None
    except (ValueError, ArgumentTypeError):
        raise ArgumentTypeError(f"{text!r} is not LO:HI in Hz, such as 0.1:2.5") from None


def load_shares(text: str) -> tuple[float, ...]:
    if text.count(",") != 3:
        raise ArgumentTypeError(f"{text!r} is not four percentages PI,PZ,QI,QZ, such as 100,0,0,100")
    return tuple(map(percent, text.split(",")))


def setting(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE; write it in quotes, such as 'Ks G30=12'")
    return name.strip(), number(value)


def likely_slips(words: Sequence[str]) -> Iterator[str]:
    """Warnings for what a command line may say, but probably does not mean, such as a bare number in another unit."""
    if sum(word.partition("=")[0] == "--dyr" for word in words) > 1:
        yield "--dyr is given twice, and only the last file was read; join the files of one case into one"
    for flag, text in pairwise(part for word in words for part in word.split("=", 1)):
        if flag == "--loads" and "%" not in text and 0 < max(shares := load_shares(text)) <= 1:
            meant = ",".join(f"{100 * share:g}" for share in shares)
            yield f"{flag} {text} is in percent, so nearly all load is constant power; did you mean {flag} {meant}?"
        try:
            value = float(text)
        except ValueError:
            continue
        if flag in _TIMES and 1 <= value < 1e3:
            yield f"{flag} {value:g} is {value:g} s; did you mean ms? Then write {flag} {value:g}ms."
        elif flag in _DAMPINGS and 0 < value < 1:
            yield f"{flag} {value:g} is {value:g} %, not a ratio; did you mean {flag} {100 * value:g}%?"


def _split(text: str, units: Mapping[str, float], wanted: str) -> tuple[float, str]:
    """A number or a fraction, divided by what `units` has for its unit; and that unit."""
    bare = text.strip().lower()
    unit = max((unit for unit in units if bare.endswith(unit)), key=len)
    numerator, slash, denominator = bare.removesuffix(unit).partition("/")
    try:
        return float(numerator) / ((float(denominator) if slash else 1) * units[unit]), unit
    except (ValueError, ZeroDivisionError):
        comma = ", with a point for the comma" if re.search(r"\d,\d", text) else ""
        raise ArgumentTypeError(f"{text!r} is not {wanted}{comma}") from None
