"""Where the next shifts go. The plan does not depend on the number of ranks, so neither does the answer.

Lengths are relative, |ds|/|s|: away from the crowd of eigenvalues, a shift clears a stretch in proportion to
its size.
"""

import numpy as np

from ..arrays import Array

# At most this many shifts a round on one gap: what they find changes the best place for the others.
_MOST_A_GAP = 6
# And this many on all gaps, so that a search that has stalled is noticed before its gaps multiply.
_MOST_A_ROUND = 64
# A shift is expected to clear this part of what its neighbour cleared, to each side.
_CAUTION = 0.95
# No shift is expected to clear more than a factor e^2.5 = 12 to each side.
_LONGEST_REACH = 2.5
# Where the right half-plane is empty, a shift σ there clears the s with |s - σ| / |s + σ*| below about this.
_OPEN_REACH = 0.7
# A corner in the open is served from this many times as far right, since the gap widens that way.
_OUTWARDS = 1.5
_FINE = np.append(0, np.geomspace(1e-10, 0.5, 60))


def next_shifts(gaps: list[Array], shifts: Array) -> list[complex]:
    """Shifts spread over the gaps, at the spacing that the earlier `shifts` beside each gap managed."""
    candidates: list[tuple[complex, float, bool]] = []
    for chain in gaps:
        for shift, reach in _along(chain, shifts):
            # Until a shift has been tried there, the right half-plane is taken to be empty.
            in_the_open = shift.real > 0.02 * abs(shift) and not _reached(shifts, shift)
            place = complex(_OUTWARDS * shift.real, shift.imag) if in_the_open and len(chain) == 1 else shift
            candidates.append((place, reach, in_the_open))
    # A shift beside the imaginary axis also clears far to its right, so those on the left go first.
    candidates.sort(key=lambda candidate: candidate[0].real / abs(candidate[0]) > 0.5)
    chosen = np.zeros(0, complex)
    for shift, reach, in_the_open in candidates:
        needless = (_apart(chosen, shift) <= reach).any() or (in_the_open and _reached(chosen, shift))
        if len(chosen) < _MOST_A_ROUND and not needless:
            chosen = np.append(chosen, shift)
    return list(map(complex, chosen))


def _reached(shifts: Array, point: complex) -> bool:
    return bool((abs(point - shifts) < _OPEN_REACH * abs(point + shifts.conj())).any())


def _apart(points: Array, point: complex) -> Array:
    distance: Array = abs(np.log(points / point))
    return distance


def _along(chain: Array, shifts: Array) -> list[tuple[complex, float]]:
    """Shifts for one gap, each with the distance within which another shift makes it needless."""
    smaller_end = min(abs(chain[0]), abs(chain[-1])) or float(abs(chain).max())
    ends = [end or smaller_end for end in (chain[0], chain[-1])]
    reaches = [min(_apart(shifts, end).min(initial=np.inf), _LONGEST_REACH) for end in ends]
    reaches = [max(reach, 1e-9) for reach in reaches]
    if len(chain) == 1:
        return [(complex(ends[0]), 0.9 * reaches[0])]
    # Samples crowd towards both ends of each edge, since either may be decades nearer the origin.
    half = _FINE if len(chain) < 10 else _FINE[[0, 1, -1]]
    steps = np.diff(chain)[:, None]
    points = np.hstack([chain[:-1, None] + steps * half, chain[1:, None] - steps * half[-2::-1]]).ravel()
    size = np.maximum(abs(points[1:] + points[:-1]) / 2, 0.3 * smaller_end)
    length = np.append(0, np.cumsum(abs(np.diff(points)) / size))
    # The reach is taken to change evenly from one end to the other.
    reach = np.interp(length, [0, length[-1]], reaches)
    needed = np.append(0, np.cumsum(np.diff(length) / (_CAUTION * (reach[1:] + reach[:-1]))))
    count = max(1, int(np.ceil(needed[-1])))
    taken = min(count, _MOST_A_GAP)
    slots = (np.floor((np.arange(taken) + 0.5) * (count / taken)) + 0.5) / count
    places = np.interp(slots * needed[-1], needed, points)
    room = np.interp(slots * needed[-1], needed, reach) * _CAUTION * min(1, max(needed[-1] / count, 0.7))
    # A gap around the origin is served from beside it: zero eigenvalues would drown all others.
    places[abs(places) < 0.3 * smaller_end] = 0.2 * smaller_end * (1 + 1j)
    return list(zip(map(complex, places), map(float, room), strict=True))
