"""Counts the eigenvalues in the searched region a second way, by the argument principle.

The search gives the region, and hints that only make the count quicker. So it cannot pass on a mode that it has missed
or invented.
"""

from collections.abc import Sequence

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import KernelError
from modewarp_kernels.search.count import LogFactor, phase_change
from modewarp_kernels.search.cover import clip, contains, touches
from modewarp_kernels.search.locating import Findings, Search

from ..model.workspace import Workspace
from .delay import TrueDelays
from .selection import Selection

# The right half-plane is counted this many times further out than the search's bound, to check that too.
_BEYOND = 30
# A winding number is a whole number up to rounding.
_WHOLE = 0.01
# The region is widened by at most half this part of its level.
_ROOM = 0.1
# The contour stays this far from a defective zero, in 1/s, and this many times further than rounding scatters it.
_CLEAR_OF, _SCATTERS = 1e-3, 30


def _members(findings: Findings) -> Array:
    """Each copy of each eigenvalue found. Close ones that count as one mode may lie on both sides of a contour."""
    own = (np.full(s.multiplicity, s.value) if s.defective else s.values for s in findings.spaces)
    return np.concatenate([np.zeros(0, complex), *own])


def count_half(work: Workspace, paths: Sequence[Array], findings: Findings, log_factor: LogFactor | None = None) -> int:
    """The eigenvalues inside the upper half of a contour and its mirror image."""
    turns = phase_change(work.pencil(), work.ranks, paths, findings.located()[0], log_factor) / np.pi
    if abs(turns - round(turns)) > _WHOLE:
        raise KernelError(f"the count of eigenvalues came to {turns:.3f}, which is no whole number")
    return round(turns)


def with_room(search: Search, selection: Selection, level: float) -> list[Array]:
    """The cleared region of this level, widened to halfway to the next eigenvalue.

    The count is quicker, and is safe from rounding in the determinant, if no eigenvalue lies close to the contour.
    """
    room = _ROOM * max(abs(level), selection.scale(search.findings.bound)[0])

    def region() -> list[Array]:
        members, found = _members(search.findings), search.findings
        s, radii = np.append(members, found.holes), np.append(np.zeros(len(members)), found.hole_radii)
        lowest = 2 * selection.score(s, 0 * radii) - selection.score(s, radii)
        beyond = lowest[selection.score(s, radii) > level]
        spare = np.nan_to_num(beyond - level, nan=room, posinf=room).min(initial=room)
        return selection.region(level + max(spare, 0) / 2, search.findings.bound)

    with np.errstate(invalid="ignore"):
        search.clear(region)
        while search.resolve(touches(region(), search.findings.holes, search.findings.hole_radii)):
            search.clear(region)
        return region()


def verify(work: Workspace, selection: Selection, region: Sequence[Array], findings: Findings) -> tuple[int, int]:
    """The numbers of eigenvalues (counted, found) in a `Selection.region` and its mirror image.

    Beside a defective zero, the determinant is rounding noise. The contour then leaves out a square around it.
    """
    axis, far = region[0].real.min(), _BEYOND * region[0].real.max()
    margin = max(_CLEAR_OF, _SCATTERS * findings.blur) if findings.defective_zero else 0.0
    values = _members(findings)
    inside = (values.real > axis) & (np.maximum(values.real, values.imag) > margin)
    outline, paths = [far, far + 1j * far, axis + 1j * far], []
    if selection.real:
        left = clip(region[1], -margin, -1)
        if len(left):  # Its mirror image closes the path.
            ends = np.array([left.real.max(), left.real.min()])
            paths.append(np.array([ends[0], *(ends * (1 + 1j * left.imag.max() / ends[1])), ends[1]]))
            inside |= contains(np.append(paths[0], paths[0][-2:0:-1].conj()), values)
    elif len(region) > 1 and len(left := clip(region[1], 1j * margin, 1j)) > 2:
        inside |= contains(left, values)
        on_axis = np.isclose(left.real, axis, rtol=1e-6, atol=0)
        if on_axis.sum() >= 2:  # The two parts share an edge: go around both.
            top = np.flatnonzero(on_axis)[left[on_axis].imag.argmax()]
            outline += list(np.roll(left, -top))
        else:
            paths.append(np.append(left, left[0]))
    paths.append(np.array([*outline, *([axis + 1j * margin, margin + 1j * margin, margin] if margin else [axis])]))
    log_factor = TrueDelays(work).log_factors if work.given.facts.delays else None
    return count_half(work, paths, findings, log_factor), int(inside.sum() + np.count_nonzero(values[inside].imag))
