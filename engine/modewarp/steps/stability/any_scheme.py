"""The stable and masking steps of a method whose G is no function of A.

Coming up from h = 0, it stops at each real crossing, and at least once in each rung of a ladder. There it
searches the whole outside of the unit circle. An eigenvalue there that does not come from an unstable one of the
model is followed back to where it crossed, and a search just below that step looks for an earlier one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import joined, upper
from modewarp_kernels.errors import KernelError
from modewarp_kernels.follow.crowds import CROWD
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.search.locating import Uncleared

from ...methods import Method
from ...modal.critical import Modes
from ...modal.selection import GROWTH
from ...model.workspace import Workspace, progress
from .circle import follow_back
from .onset import MARGIN, MOST_TRIES, NEAR, SHORTEST_STEP, TINY, Blowup, Onsets, cause_of
from .real_crossings import first_crossings
from .spectrum_at import new_growth, origin, participants, search_at
from .stall import shaken, stalled_state
from .windows import Growth, extend_growth, find_fragile, find_unpaired, group_close

# The ladder's ratio. Its first rung, 8/|s| for the fastest s, is beyond what an explicit step can bear.
_RUNG = 8.0
# Its ratio where rounding errors hide the real crossings.
_BLIND = 1.1
# It ends just beyond the Nyquist step, above which no step is advised, or at this many seconds if that is more.
_LONGEST_STEP = 1.0
# Windows of growth are looked for at these parts of the stable step, and as far before a standstill.
_HALVES = 0.5 ** np.arange(1, 9)
# The name of an eigenvalue is not worth more steps than this.
_MOST_TRACED = 40

Crossing = tuple[float, Branch]


@dataclass(frozen=True)
class _Outside:
    """Eigenvalues that have started to grow below `step`."""

    step: float
    branches: list[Branch]


class SchemeStability:
    def __init__(self, work: Workspace, modes: Modes, method: Method) -> None:
        self._work, self._modes, self._method = work, modes, method
        self._family = method.family(work)
        self._unit = 1 / max(modes.findings.bound, 1e-3)
        # Also those that the user calls zero modes: they grow under G as well.
        self._crowds = group_close([space for space in modes.findings.spaces if space.value.real > GROWTH])
        self._unstable = {0.0: [Growth.of(joined(crowd)) for crowd in self._crowds]}
        self._stalls: list[float] = []
        self._blind_from = math.inf

    def onsets(self) -> Onsets:
        nyquist = self._modes.nyquist_step
        end = max(_LONGEST_STEP, (1 + NEAR) * nyquist if nyquist < math.inf else 0, _RUNG * self._unit)
        crossing = self._earliest(self._climbed(end), end)
        return self._result(Onsets(searched_up_to=end, blind_from=self._blind_from), crossing)

    def confirmed(self, known: Onsets, h: float) -> Onsets:
        """What is known, lowered if the step h, which was taken to be stable, is not."""
        outside = self._search_outside(h)
        return self._result(known, self._earliest(self._narrowed(0.0, outside), h) if outside else None)

    def _climbed(self, end: float) -> Crossing | None:
        stable = 0.0
        for _ in range(MOST_TRIES):
            if stable >= end:
                return None
            rung = min(_RUNG * max(stable, self._unit), end)
            h, z = self._real_crossing(stable, rung)
            if z and h <= stable:  # Rounding hides the real crossings here, so they are looked for as windows are.
                rung, z, self._blind_from = min(_BLIND * stable, end), 0, min(stable, self._blind_from)
            below, above = h * (1 - MARGIN), h * (1 + MARGIN)
            if outside := self._search_outside(below if z else rung):
                return self._narrowed(stable, outside)
            # A real eigenvalue may also cross inwards.
            if z and (outside := self._search_outside(above, [(z - 1) / h + 0.03j * (2 / h if z < 0 else 1)])):
                return h, outside.branches[0]
            stable = above if z else rung
        raise KernelError(f"rounding errors blur the eigenvalues of G at z = ±1 beyond h = {stable:.4g} s")

    def _real_crossing(self, low: float, high: float) -> tuple[float, int]:
        """The first step in between at which an eigenvalue passes z = ±1, and that z. Else `high` and 0."""
        low, start = max(low, TINY * self._unit), max(low, self._unit)
        # A standstill is felt long before it.
        steps = first_crossings(self._family.pencil, self._work.ranks, low, high, start, 1 / _HALVES[0])
        self._stalls += [steps[1]] if steps[1] < math.inf else []
        return min(((step, z) for z, step in steps.items() if step < high), default=(high, 0))

    def _before_stalls(self, end: float) -> list[float]:
        """The steps below `end` that lead up to each standstill."""
        stalls = dict(zip(np.log(self._stalls) // NEAR, self._stalls, strict=True)).values()
        return sorted(h for stall in stalls for h in (stall * (1 - _HALVES)).tolist() if h < end)

    def _narrowed(self, stable: float, above: _Outside) -> Crossing:
        """A step between a stable one and an unstable one at which growth starts, and the eigenvalue that does."""
        for _ in range(MOST_TRIES):
            if above.step - stable < 10 * MARGIN * above.step or above.step < SHORTEST_STEP:
                return stable, above.branches[0]
            first = self._followed_back(above, stable)
            if first and first[0] == 0:
                return first
            # Where none could be followed, halve the bracket.
            h = first[0] * (1 - MARGIN) if first else math.sqrt(stable * above.step) or above.step / _RUNG
            if outside := self._search_outside(h):
                above = outside
            elif first:
                return first
            else:
                stable = h
        raise KernelError(f"it lies between {stable:.4g} and {above.step:.4g} s")

    def _followed_back(self, outside: _Outside, stable: float) -> Crossing | None:
        pencil = self._family.pencil
        tasks = [(branch, stable, TINY * self._unit) for branch in outside.branches]
        found = self._work.ranks.map(f"crossing {pencil.name}", lambda t: follow_back(pencil, *t), tasks)
        return min((c for c in found if c and c[0] >= stable), key=lambda c: c[0], default=None)

    def _earliest(self, crossing: Crossing | None, end: float) -> Crossing | None:
        """The crossing, or that of a window of growth which has closed again before it."""
        while (step := crossing[0] if crossing else end) > SHORTEST_STEP:
            probes = self._before_stalls(step * (1 - 10 * MARGIN))
            jobs = partial(self._weak_steps, step, probes), partial(self._shaken_steps, probes)
            suspects = sorted(set().union(*self._work.ranks.side_by_side(*jobs)))
            window = next(filter(None, self._search_each(suspects)), None)
            if window is None:
                break
            crossing = self._narrowed(0.0, window)
        return crossing

    def _weak_steps(self, step: float, stops: list[float]) -> list[float]:
        """Steps at which a fragile mode grows, and a ladder down to where those that were not followed are safe."""
        work, end = self._work, step * (1 - 10 * MARGIN)
        found, rest = find_fragile(self._modes.resumed_search(work), step)
        spaces = [joined(crowd) for crowd in group_close(found)]
        # A search sees a crowd as one eigenvalue, but following it takes each member.
        usable = [space for space in spaces if space.complete and not space.defective and space.multiplicity < CROWD]
        growths = self._extend([Growth.of(space) for space in usable], [*stops, end])
        lost = len(usable) < len(spaces) or any(not growth.begun and growth.path.h < end for growth in growths)
        return [*(g.path.h for g in growths if g.begun), *(h for h in (step * _HALVES).tolist() if lost or h > rest)]

    def _shaken_steps(self, steps: list[float]) -> list[float]:
        search = partial(search_at, self._work, self._modes, self._method)
        jobs = [partial(shaken, search(h), _deltas(self._own(h))) for h in steps]
        return [h for h, grows in zip(steps, self._work.ranks.side_by_side(*jobs), strict=True) if grows]

    def _extend(self, growths: Sequence[Growth], stops: list[float]) -> list[Growth]:
        tasks = [(growth, stops) for growth in growths]
        return self._work.ranks.map(f"growth {self._method.key()}", lambda t: extend_growth(self._family, *t), tasks)

    def _own(self, h: float) -> list[Growth]:
        """The model's unstable eigenvalues, followed up to h."""
        last = max(step for step in self._unstable if step <= h)
        if last < h:
            self._unstable[h] = self._extend(self._unstable[last], [*self._before_stalls(h), h])
        return self._unstable[h]

    def _search_each(self, steps: Sequence[float]) -> list[_Outside | None]:
        for h in steps:  # In turn, so that no search depends on how far another has come.
            self._own(h)
        return self._work.ranks.side_by_side(*(partial(self._search_outside, h) for h in steps))

    def _search_outside(self, h: float, hints: Sequence[complex] = ()) -> _Outside | None:
        """None if every eigenvalue that grows at h has grown at all smaller steps."""
        progress.info("%s: growing eigenvalues at h = %.4g s", self._method.name, h)
        own = self._own(h)
        for growth in sorted(own, key=lambda growth: growth.path.h):
            reached = growth.path.h
            if growth.begun:
                return _Outside(reached, [growth.begun])
            if reached < h and growth.growing.any():  # It is lost. That is no harm if the method blows up first.
                if reached and (outside := self._search_outside(reached)):
                    return outside
                value = growth.path.branches[0].space.value
                raise KernelError(f"the unstable eigenvalue {value:.5g} was lost at h = {reached:.4g} s")
        if unpaired := find_unpaired([growth for growth in own if growth.path.h == h]):
            return _Outside(h, unpaired)
        search = search_at(self._work, self._modes, self._method, h)
        try:
            spaces = new_growth(search, self._modes, _deltas(own), hints)
        except Uncleared as error:
            shifts = len(search.findings.shifts)
            cause = f"{shifts} shifts do not show all" if error.out_of_shifts else "rounding errors hide some"
            raise KernelError(f"at h = {h:.4g} s, {cause} of the eigenvalues of G") from error
        return _Outside(h, [Branch(h, space) for space in spaces]) if spaces else None

    def _result(self, known: Onsets, crossing: Crossing | None) -> Onsets:
        if crossing:
            known = replace(known, step=float(crossing[0]), blowup=self._blowup(*crossing), searched_up_to=math.inf)
        listed = {mode.eigenvalue: mode for mode in self._modes.unstable}
        for i, crowd in enumerate(self._crowds):
            members = [listed[space.value] for space in crowd if space.value in listed]
            step = min(own[i].masked for own in self._unstable.values())
            if members and step < known.masking_step:
                known = replace(known, masking_step=float(step), masked=min(members, key=lambda m: m.eigenvalue.real))
        return known if known.masking_step < known.step else replace(known, masking_step=math.inf, masked=None)

    def _blowup(self, step: float, branch: Branch) -> Blowup:
        work, method, h = self._work, self._method, branch.h.real
        delta = upper(branch.space.value)
        z, states = 1 + h * delta, participants(work, method, branch.space, self._modes.selection.top)
        for stall in self._stalls:
            if max(abs(z - 1), abs(step / stall - 1)) < NEAR:
                ((index, rate),) = work.ranks.map(
                    f"stall {method.key()}", partial(stalled_state, work, method), [stall]
                )
                return Blowup(complex(-rate), z, "stall", states, (index, work.model.names[index]), of_model=False)
        s = origin(work, self._modes, method, branch, _MOST_TRACED) if step else None
        # A slow eigenvalue that has turned into a fast root has nothing left in common with it.
        if s is None or (cause_of(s, h), cause_of(delta, h)) == ("damping", "fast"):
            return Blowup(delta, z, cause_of(delta, h), states, of_model=False)
        return Blowup(s, z, cause_of(s, h), states)


def _deltas(growths: Sequence[Growth]) -> Array:
    """The eigenvalues δ at the ends of those paths that still grow."""
    deltas = [upper(delta) for growth in growths if growth.growing.any() for delta in growth.path.samples[-1].values]
    return np.unique(np.array(deltas, complex))
