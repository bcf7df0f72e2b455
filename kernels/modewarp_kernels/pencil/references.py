"""The fixed matrices whose pivots an LU may keep for others.

They form a ladder, at the powers of one number in |shift| and in |h|, and off the axes. Most matrices are served by
the first rung, at 100 rad/s and 10 ms.
"""

import math

_RATIO = 100.0
_FIRST, _LAST = (1, -1), 6

Rung = tuple[int, int] | None


def weights(shift: complex, h: complex, count: int) -> list[complex]:
    """Those of E and of J's terms in J(h) - shift·E."""
    return [-complex(shift), *(h**k for k in range(count - 1))]


def rung_of(shift: float, h: float | None) -> Rung:
    """The rung for these sizes, or None for the first. `h` is None where J does not depend on it."""
    rung = _power(shift), _FIRST[1] if h is None else _power(h)
    return None if rung == _FIRST else rung


def _power(size: float) -> int:
    return round(math.log(min(max(size, _RATIO**-_LAST), _RATIO**_LAST), _RATIO))


def reference(count: int, rung: Rung) -> list[complex]:
    """The `weights` of the matrix on this rung."""
    shift, h = (_RATIO**power for power in rung or _FIRST)
    return weights(shift * (0.617 + 0.787j), 0.937 * h, count)
