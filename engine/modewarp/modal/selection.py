"""Which modes are wanted, and the region of the plane that has to be cleared to be sure of them."""

import math
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.search.cover import box, clip

from ..errors import InputError
from ..validation import positive, whole

# An eigenvalue grows if its real part is above this, in 1/s. It is also the default size of a zero mode.
GROWTH = 1e-6
LOWEST_HZ = 0.1
# The region reaches this far, relative to |s|, past the last mode, so that no mode lies on its edge.
_MARGIN = 1e-9
# The region of the real eigenvalues is a wedge along the axis, with this slope.
_WEDGE = 1e-3
# A cautious first size, in 1/s, for the slowest of them.
_SLOW = 0.05
_OR_REAL = "or ask for the slowest real eigenvalues with --real"


@dataclass(frozen=True)
class Selection:
    """The `k` least damped modes of the band; or all with `damping_below` percent; or the k `near` a frequency.

    With `real`, they are the k real eigenvalues nearest to the origin, but for the zero modes.
    """

    k: int = 5
    top: int = 3
    band: tuple[float, float | None] | None = None
    damping_below: float | None = None
    near: float | None = None
    zero_tol: float = GROWTH
    real: bool = False

    def __post_init__(self) -> None:
        if self.real and (self.band, self.damping_below, self.near) != (None, None, None):
            raise InputError("real eigenvalues have no frequency, and all the same damping; ask for them with -k alone")
        if isinstance(self.near, int | float) and self.near == 0:
            raise InputError(f"the frequency to look near is 0; give one such as 0.7 (Hz), {_OR_REAL}")
        vars(self).update(
            real=bool(self.real),
            k=whole(self.k, "k", 1),
            top=whole(self.top, "top", 1),
            zero_tol=positive(self.zero_tol, "the zero tolerance", "1e-4"),
            near=None if self.near is None else positive(self.near, "the frequency to look near", "0.7 (Hz)"),
        )
        if self.damping_below is not None:
            if not (isinstance(self.damping_below, int | float) and -100 <= self.damping_below <= 100):
                raise InputError(f"the damping bound is {self.damping_below!r}; give a percentage from -100 to 100")
            if self.near is not None:
                raise InputError("modes are chosen by damping or by nearness, not both; use a band with the damping")
        try:
            low, high = self.hertz
            valid = 0 <= low < high or self.real
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                f"the band is {self.band!r}; give LO and HI in Hz with 0 ≤ LO < HI, such as 0.1:2.5, {_OR_REAL}"
            )

    @property
    def hertz(self) -> tuple[float, float]:
        if self.real:
            return 0.0, 0.0
        if self.band is None:
            return (LOWEST_HZ if self.near is None else 0.0), math.inf
        low, high = self.band
        return float(low), math.inf if high is None else float(high)

    @property
    def floor(self) -> float:
        """Eigenvalues this near the origin are not told apart, and those to the right of it grow."""
        return min(self.zero_tol, GROWTH)

    def _omegas(self) -> tuple[float, float]:
        low, high = self.hertz
        return max(2 * math.pi * low, self.floor), 2 * math.pi * high

    def score(self, s: Array, radius: Array) -> Array:
        """The damping ratio, the distance or the size, at its worst within `radius`. It is inf outside the band."""
        low, high = self._omegas()
        blur = np.maximum(radius, _MARGIN * abs(s))
        if self.real:
            return np.where((abs(s.imag) <= radius) & (abs(s) > self.zero_tol), abs(s) + blur, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = (blur - s.real) / abs(s) if self.near is None else abs(s - 2j * math.pi * self.near) + blur
        eligible = (s.imag - radius >= low) & (s.imag + radius <= high) & (abs(s) > self.zero_tol)
        return np.where(eligible, score, np.inf)

    def scale(self, bound: float) -> tuple[float, float]:
        """A cautious first score to search up to, and the highest."""
        if self.real:
            return _SLOW, 1.01 * bound + 2 * self.zero_tol
        if self.near is None:
            return 0.12, 1.0
        return 0.2 * math.pi * self.near, 2 * math.pi * self.near + 1.01 * bound

    def region(self, level: float, bound: float) -> list[Array]:
        """The right half-plane, and what is left of it with a score up to `level`, both out to `bound`."""
        edge = 1.01 * bound + 1
        low, high = self._omegas()
        polygons = [box(self.floor, edge, 0, edge)]
        if self.real:
            first, last = self.zero_tol, max(level, 2 * self.zero_tol)
            return [*polygons, np.array([-last, -first, first * (1j * _WEDGE - 1), last * (1j * _WEDGE - 1)])]
        if low >= edge:
            return polygons
        left = box(-edge, self.floor, low, min(high, edge))
        if self.near is not None:
            for outward in np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24):
                left = clip(left, 2j * math.pi * self.near + level * outward, -outward)
        elif level < 1:
            left = clip(left, 0, complex(math.sqrt(1 - max(level, -1) ** 2), level))
        return [*polygons, left] if len(left) > 2 else polygons

    def first_shifts(self) -> list[complex]:
        """Where any grid needs a shift: by the origin, among the rotor swings, and above them."""
        shifts = [0.03 + 0.03j, 1.5j, 5j, 9j, 15j, 100j]
        return shifts if self.near is None else [*shifts, 2j * math.pi * self.near - 1e-3 * self.near]
