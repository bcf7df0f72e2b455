"""How numbers and names are written in messages, tables and verdicts."""

import math
from collections.abc import Mapping
from decimal import ROUND_DOWN, Context, Decimal
from typing import Any

# A real part below this fraction of the imaginary part is what rounding leaves of 0.
_NOISE = 1e-10
# A mode with this much damping, or more, is not said to swing.
DEAD_PERCENT = 90


def eigenvalue(s: complex, digits: int = 5) -> str:
    real = 0.0 if abs(s.real) <= _NOISE * abs(s.imag) else s.real
    return f"{real:.{digits}g}" if s.imag == 0 else f"{real:.{digits - 1}g}{s.imag:+.{digits}g}j"


def place(where: Mapping[str, Any] | None) -> str:
    """A "place" of the document, such as `bus 101 HOUSTON 4, unit 1`."""
    bus, name, unit = ((where or {}).get(key) for key in ("bus", "bus_name", "unit"))
    words = list(dict.fromkeys(str(word) for word in (bus, name) if word not in (None, "")))
    words[1:] = (f"'{word}'" if word.isdigit() else word for word in words[1:])  # Else it reads as a second number.
    return ", ".join([f"bus {' '.join(words)}"] * bool(words) + [f"unit {unit}"] * bool(unit))


def located(name: str, where: Mapping[str, Any] | None) -> str:
    """A name with its place, if it has one."""
    return f"{name} at {text}" if (text := place(where)) else name


def rounded_down(step: float, digits: int) -> float:
    """A limit is never shown larger than it is."""
    return float(Context(prec=digits, rounding=ROUND_DOWN).create_decimal(Decimal(repr(float(step)))))


def duration(seconds: float | None, limit: bool = True, digits: int = 3) -> str:
    """A step with its unit. A `limit` is rounded down to `digits`."""
    if seconds is None or math.isinf(seconds):
        return "∞"
    if limit:
        seconds = rounded_down(seconds, digits)
    if seconds >= 1 or seconds < 1e-9:
        return f"{seconds:.5g} s"
    return f"{seconds / 1e-3:.5g} ms" if seconds >= 1e-4 else f"{seconds / 1e-6:.5g} µs"


def bracketed(where: Any) -> str:
    """A `Place` or None, to follow a name where `at` would be misread: ` (bus 101 HOUSTON 4, unit 1)`."""
    return f" ({plain(text)})" if (text := place(where and where._asdict())) else ""


def up_to(limit: float | None) -> str:
    return (
        "at any step" if limit is None or math.isinf(limit) else f"up to {duration(limit)}" if limit else "at no step"
    )


def criterion(bounds: Mapping[str, Any]) -> str:
    """The bounds of an entry of the document, such as `eps_s < 5 %, eps_p < 5 %`."""
    units = {"eps_s": "%", "eps_p": "%", "eps_damping": "point" if bounds.get("eps_damping") == 1 else "points"}
    return ", ".join(f"{name} < {bounds[name]:g} {unit}" for name, unit in units.items() if bounds.get(name))


def rate(per_second: float | None) -> str:
    if per_second is None:
        return "–"
    return f"{per_second:,.0f}" if 100 <= per_second < 1e12 else f"{per_second:.3g}"


def blowup(cause: Mapping[str, Any]) -> str:
    """Why a run grows, from the `limited_by` of a stable step in the document."""
    if cause["cause"] == "stall":
        stalled = cause["stalled"]["name"] if cause["stalled"] else "a state"
        return f"the step brings {stalled} to a standstill, and the run drifts away"
    if not cause.get("of_model", True):
        z = eigenvalue(complex(cause["z"]["real"], cause["z"]["imag"]), 3)
        return f"a simulated mode passes z = {z}, and cannot be traced to an eigenvalue of the model"
    return "too fast for the step" if cause["cause"] == "fast" else "pushed over the axis"


def instability(s: complex, state: str, count: int) -> str:
    """The sentence for a grid with `count` growing modes, of which s grows fastest."""
    which = f"The grid itself is unstable{f', with {count:,} growing modes' if count > 1 else ''}"
    return f"{which}: {eigenvalue(s, 4)} ({state}) doubles every {duration(math.log(2) / s.real)}."


def plain(name: str) -> str:
    """A user's name on one line, with nothing in it that a terminal would act on."""
    return name if name.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
