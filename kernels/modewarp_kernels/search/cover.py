"""Plane geometry: which parts of a region a set of discs leaves uncovered.

A region is a list of polygons, each an array of complex corners. A union of discs covers a polygon exactly
when it covers its edges, and every point inside it where two circles cross lies in a third disc.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array

Region = Sequence[Array]

# A point must lie this far inside a disc, relative to the radius, to count as covered.
_MARGIN = 1e-12


def _none() -> Array:
    return np.zeros(0, complex)


@dataclass(frozen=True)
class Cover:
    """Discs, and the `corners` of their union. A negative radius stands for the outside of the circle."""

    centres: Array = field(default_factory=_none)
    radii: Array = field(default_factory=lambda: np.zeros(0))
    corners: Array = field(default_factory=_none)

    def covers(self, points: Array, margins: Array | None = None) -> Array:
        """Whether each point lies in one disc, and by its margin at least."""
        if margins is None:
            covered: Array = _inside(points, self.centres, self.radii).any(axis=1)
        else:
            depth = self.radii - np.sign(self.radii) * abs(points[:, None] - self.centres)
            covered = (depth > margins[:, None]).any(axis=1)
        return covered

    def plus(self, centres: Array, radii: Array) -> "Cover":
        """This cover with more discs."""
        kept = self.corners[~_inside(self.corners, centres, radii).any(axis=1)]
        all_centres, all_radii = np.append(self.centres, centres), np.append(self.radii, radii)
        apart = abs(centres[:, None] - all_centres)
        meet = apart < abs(radii)[:, None] + abs(all_radii)
        near = np.flatnonzero(meet.any(axis=0) | (all_radii < 0) | (radii < 0).any())
        new, old = np.nonzero(meet & (apart > abs(abs(radii)[:, None] - abs(all_radii))))
        new += len(self.radii)
        new, old = new[old < new], old[old < new]
        # Measured from the smaller circle, since the radii may differ by many decades.
        swap = abs(all_radii[new]) > abs(all_radii[old])
        small, large = np.where(swap, old, new), np.where(swap, new, old)
        line = all_centres[large] - all_centres[small]
        d, r, R = abs(line), abs(all_radii[small]), abs(all_radii[large])
        along = ((d - R) * (d + R) + r**2) / (2 * d)
        across = np.sqrt(np.maximum(r**2 - along**2, 0))
        points = np.concatenate([all_centres[small] + line / d * (along + sign * across) for sign in (1j, -1j)])
        inside = _inside(points, all_centres[near], all_radii[near])
        inside &= (near != np.tile(small, 2)[:, None]) & (near != np.tile(large, 2)[:, None])
        return Cover(all_centres, all_radii, np.append(kept, points[~inside.any(axis=1)]))

    def gaps(self, region: Region) -> list[Array]:
        """What is uncovered: stretches of the edges as chains of points, then corners inside, one a chain."""
        chains = [chain for polygon in region for chain in self._open_stretches(polygon)]
        for polygon in region:
            chains += list(self.corners[contains(polygon, self.corners)][:, None])
        return chains

    def _open_stretches(self, polygon: Array) -> list[Array]:
        start, end = _edges(polygon)
        # Most edges lie whole in one disc.
        whole = (_inside(start, self.centres, self.radii) & _inside(end, self.centres, self.radii))[
            :, self.radii > 0
        ].any(axis=1)
        start, end = start[~whole], end[~whole]
        direction = (end - start) / abs(end - start)
        # Along each line from its point nearest the origin, where the discs are smallest.
        first, last = (start / direction).real, (end / direction).real
        foot = 1j * (np.where(abs(start) < abs(end), start, end) / direction).imag
        local = self.centres / direction[:, None] - foot[:, None]
        size = self.radii * (1 - _MARGIN * np.sign(self.radii))
        half = np.sqrt(np.maximum((size - local.imag) * (size + local.imag), 0))
        out = self.radii < 0
        infinity = np.full((len(start), out.sum()), np.inf)
        outer = np.where(half[:, out] > 0, half[:, out], -np.inf)
        lows = np.hstack([(local.real - half)[:, ~out], -infinity, local.real[:, out] + outer, last[:, None]])
        highs = np.hstack([(local.real + half)[:, ~out], local.real[:, out] - outer, infinity, last[:, None]])
        lows = np.where(highs > lows, np.minimum(lows, last[:, None]), last[:, None])
        order = np.argsort(lows, axis=1)
        lows, highs = np.take_along_axis(lows, order, 1), np.take_along_axis(highs, order, 1)
        highs = np.maximum(highs, lows)
        reached = np.maximum.accumulate(np.hstack([first[:, None], highs[:, :-1]]), axis=1)
        chains: list[list[complex]] = []
        for edge, k in zip(*np.nonzero(lows > reached), strict=True):
            a = start[edge] if reached[edge, k] == first[edge] else (foot[edge] + reached[edge, k]) * direction[edge]
            b = end[edge] if lows[edge, k] == last[edge] else (foot[edge] + lows[edge, k]) * direction[edge]
            if chains and chains[-1][-1] == a:
                chains[-1].append(b)
            else:
                chains.append([a, b])
        if len(chains) > 1 and chains[-1][-1] == chains[0][0]:
            chains[0] = chains.pop() + chains[0][1:]
        return [np.array(chain) for chain in chains]


def _inside(points: Array, centres: Array, radii: Array) -> Array:
    """[point, disc]: whether the point lies in the disc."""
    offset = points[:, None] - centres
    sign = np.sign(radii)
    inside: Array = sign * (offset.real**2 + offset.imag**2) < sign * (radii * (1 - _MARGIN * sign)) ** 2
    return inside


def _edges(polygon: Array) -> tuple[Array, Array]:
    end = np.roll(polygon, -1)
    return polygon[end != polygon], end[end != polygon]


def _edges_outwards(polygon: Array) -> tuple[Array, Array]:
    """Each edge from its end nearer the origin. Measured from an end that is decades away, small points are lost."""
    a, b = _edges(polygon)
    swap = abs(a) > abs(b)
    return np.where(swap, b, a), np.where(swap, a, b)


def contains(polygon: Array, points: Array) -> Array:
    """Whether each point lies inside the polygon, by counting the edges to its right."""
    a, b = _edges_outwards(polygon)
    x, y = points.real[:, None], points.imag[:, None]
    spans = (a.imag > y) != (b.imag > y)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = a.real + (y - a.imag) * (b.real - a.real) / (b.imag - a.imag)
    inside: Array = (spans & (x < crossing)).sum(axis=1) % 2 == 1
    return inside


def touches(region: Region, centres: Array, radii: Array) -> Array:
    """Whether each disc has a point in the region."""
    result = np.zeros(len(centres), bool)
    for polygon in region:
        a, b = _edges_outwards(polygon)
        local = (centres[:, None] - a) / (b - a)
        distance = abs(local - np.clip(local.real, 0, 1)) * abs(b - a)
        result |= contains(polygon, centres) | (distance <= radii[:, None]).any(axis=1) | (radii < 0)
    return result


def enclosing(centres: Array, radii: Array, crowd: float) -> list[tuple[complex, float]]:
    """Discs around the groups of discs that overlap, or are within the part `crowd` of their size of one another.

    One that meets the real axis takes in its mirror image.
    """
    reach = np.maximum(radii, crowd * abs(centres) / 2)
    left, discs = np.ones(len(centres), bool), []
    while left.any():
        members, done = [int(left.argmax())], 0
        left[members] = False
        while done < len(members):
            i, done = members[done], done + 1
            near = np.flatnonzero(left & (abs(centres - centres[i]) <= reach + reach[i]))
            left[near] = False
            members += near.tolist()
        own, sizes = centres[members], radii[members]
        centre = complex(own.real.min() + own.real.max(), own.imag.min() + own.imag.max()) / 2
        if centre.imag < (abs(own - centre) + sizes).max():
            centre = complex(centre.real)
        discs.append((centre, float((abs(own - centre) + sizes).max())))
    return discs


def clip(polygon: Array, point: complex, normal: complex) -> Array:
    """The part of a convex polygon on the side of the line through `point` that `normal` points to."""
    side = ((polygon - point) * np.conj(normal)).real
    along = 1j * normal / abs(normal)
    kept = []
    for a, b, side_a, side_b in zip(polygon, np.roll(polygon, -1), side, np.roll(side, -1), strict=True):
        if side_a >= 0:
            kept.append(a)
        if side_a * side_b < 0:
            # From the nearer end, which keeps the digits, and then exactly onto the line.
            near, far, s, t = (a, b, side_a, side_b) if abs(side_a) < abs(side_b) else (b, a, side_b, side_a)
            crossing = near + (far - near) * s / (s - t)
            kept.append(point + along * ((crossing - point) * np.conj(along)).real)
    return np.array(kept, complex)


def box(left: float, right: float, bottom: float, top: float) -> Array:
    """A rectangle, anticlockwise."""
    return np.array([complex(left, bottom), complex(right, bottom), complex(right, top), complex(left, top)])
