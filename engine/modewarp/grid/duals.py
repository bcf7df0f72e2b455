"""Forward-mode differentiation of elementwise expressions, with dual numbers.

An equation is written once, for all units of a kind at a time. On arrays it gives its value, and on `Dual`s its exact
derivatives as well.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .tables import Array, Index

Signal: TypeAlias = Any  # A number, an Array or a Dual.
# Entry k of a vector depends on the variable `columns[k]` with the derivative `slopes[k]`.
Term: TypeAlias = tuple[Index, Any]
NO_VARIABLE = -1


class Dual:
    """A vector, and its derivatives as a sum of terms. Terms that share one array of columns are added up."""

    __slots__ = ("terms", "value")
    __array_ufunc__ = None  # Makes `array * dual` call `__rmul__`, and not loop over the array.

    def __init__(self, value: Array, terms: dict[int, Term]) -> None:
        self.value, self.terms = value, terms

    @classmethod
    def variables(cls, value: Array, columns: Index) -> Dual:
        return cls(value, {id(columns): (columns, 1.0)})

    def chain(self, value: Array, slope: Any) -> Dual:
        """An elementwise function of this vector, given its value and its derivative."""
        return Dual(value, {key: (columns, slopes * slope) for key, (columns, slopes) in self.terms.items()})

    def __neg__(self) -> Dual:
        return self.chain(-self.value, -1.0)

    def __add__(self, other: Signal) -> Dual:
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.terms)
        terms = dict(self.terms)
        for key, (columns, slopes) in other.terms.items():
            terms[key] = columns, terms[key][1] + slopes if key in terms else slopes
        return Dual(self.value + other.value, terms)

    def __sub__(self, other: Signal) -> Dual:
        return self + -other

    def __rsub__(self, other: Signal) -> Dual:
        return -self + other

    def __mul__(self, other: Signal) -> Dual:
        if not isinstance(other, Dual):
            return self.chain(self.value * other, other)
        return self.chain(self.value * other.value, other.value) + other.chain(np.zeros(1), self.value)

    def __truediv__(self, other: Signal) -> Dual:
        return self * other**-1.0

    def __rtruediv__(self, other: Signal) -> Dual:
        return self**-1.0 * other

    def __pow__(self, exponent: float | Array) -> Dual:
        return self.chain(self.value**exponent, exponent * self.value ** (exponent - 1))

    __radd__ = __add__
    __rmul__ = __mul__


def value_of(x: Signal) -> Any:
    return x.value if isinstance(x, Dual) else x


def sin(x: Signal) -> Signal:
    return x.chain(np.sin(x.value), np.cos(x.value)) if isinstance(x, Dual) else np.sin(x)


def cos(x: Signal) -> Signal:
    return x.chain(np.cos(x.value), -np.sin(x.value)) if isinstance(x, Dual) else np.cos(x)


def hypot(x: Signal, y: Signal) -> Signal:
    return (x * x + y * y) ** 0.5


def where(condition: Any, chosen: Signal, other: Signal) -> Signal:
    """As `numpy.where`. What is not chosen may be infinite or undefined."""
    value = np.where(condition, value_of(chosen), value_of(other))
    if not isinstance(chosen, Dual) and not isinstance(other, Dual):
        return value
    first, second = (x.terms if isinstance(x, Dual) else {} for x in (chosen, other))
    terms = {}
    for key, (columns, _) in (first | second).items():
        slopes = (own[key][1] if key in own else 0.0 for own in (first, second))
        terms[key] = columns, np.where(condition, *slopes)
    return Dual(value, terms)


def maximum(x: Signal, y: Signal) -> Signal:
    return where(value_of(x) >= value_of(y), x, y)


def minimum(x: Signal, y: Signal) -> Signal:
    return where(value_of(x) <= value_of(y), x, y)


def overlaid(base: Array, parts: Sequence[tuple[Index, Index, Signal]]) -> Signal:
    """A copy of `base` with `signal[taken]` at `places`, for each part `(places, taken, signal)`. No place repeats."""
    value = np.array(base, float)
    terms: list[Term] = []
    for places, taken, signal in parts:
        value[places] = value_of(signal)[taken]
        for k, (columns, slopes) in enumerate(signal.terms.values() if isinstance(signal, Dual) else ()):
            if k == len(terms):
                terms.append((np.full(len(value), NO_VARIABLE), np.zeros(len(value))))
            terms[k][0][places] = columns[taken]
            terms[k][1][places] = slopes[taken] if np.ndim(slopes) else slopes
    return Dual(value, {id(columns): (columns, slopes) for columns, slopes in terms}) if terms else value
