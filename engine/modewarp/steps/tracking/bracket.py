"""The step at which a function of h passes 0, inside a bracket."""

import math
from collections.abc import Callable

# After so many secants, the bracket is only halved.
_MOST_SECANTS = 10

Point = tuple[float, float]


def zero_between(function: Callable[[float], Point], low: Point, high: Point, h: float, precision: float) -> float:
    """By secants from the estimate h. Points are (step, value), and of the ends only the `high` value is positive.

    The function may stop short of the step that it is given, inside the bracket, where it meets a positive value.
    """
    points, (below, above) = [low, high], (low[0], high[0])
    while True:
        step, value = function(h if below < h < above else (below + above) / 2)
        below, above = (below, step) if value > 0 else (step, above)
        other = min(points, key=lambda point: abs(point[0] - step))
        points.append((step, value))
        slope = (value - other[1]) / (step - other[0])
        h = step - value / slope if slope > 0 and len(points) < _MOST_SECANTS + 2 else math.nan
        if abs(h - step) < precision * h or value == 0:
            return h if below <= h <= above else step
        if above - below < precision * above:
            return below
