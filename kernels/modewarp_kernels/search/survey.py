"""What one Arnoldi run at a shift proves about where the eigenvalues are.

It excludes a wide patch around the shift, less a tiny *hole* around each converged Ritz value. A survey describes
that by a few discs: every eigenvalue of the large blocks that is in one of them lies in one of the holes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..eigen.arnoldi import Arnoldi, Exclusion
from ..parallel.journal import storable
from ..pencil.factoring import Pencil
from ..pencil.normalised import Normalised, Refined
from ..pencil.state_matrix import StateMatrix

# A factorisation costs 10 to 40 solves. Longer runs clear no more for each solve.
STEPS = 32
# A hole locates an eigenvalue if its radius is at most this part of |s|. These are the radii tried, relative to that.
HOLE = 2e-5
_NARROW = np.array([1e-3, 3e-2, 0.3, 0.95])
# Rounding can blur an eigenvalue more widely. If it is among the nearest, no other shift would do better, and this
# many radii are tried, up to the widest.
_WIDE, _AMONG_THE_NEAREST = 12, 0.3
# A hole is at most this part of its distance from the shift, and of |s| unless that is small, in 1/s.
_WIDEST, _SMALL = 0.3, 0.1
# Around infinity it is at most this fraction of its distance from the middle of the spectrum.
_FLAT = 0.02
# Rounding brings infinite eigenvalues near, so nothing is claimed where |μ| is less than this part of ‖H‖.
_TRUSTED = 1e-8
# Solves with a larger error than this would clear little or nothing, so they are refined.
_INEXACT = 1e-7
_MOST_DISCS = 9
# The image of a circle that passes t = 0 within about this fraction of its radius is nearly a line, and is not used.
_ROUND = 1e-3
# Most rays leave the proof within so many doublings of their length.
_FIRST_RUNGS = 7
_RAYS = np.exp(2j * np.pi * np.arange(32) / 32)
_NONE = np.zeros(0)


@storable
@dataclass(frozen=True)
class Survey:
    """Discs as `centres` and `radii`; a negative radius stands for the outside of the circle.

    `guesses` are the nearest Ritz values that have not converged.
    """

    shift: complex
    centres: Array
    radii: Array
    holes: Array
    hole_radii: Array
    guesses: Array


def survey_shift(pencil: Pencil, shift: complex, floor: float) -> Survey:
    """The surroundings of a shift. Eigenvalues within `floor` of the origin need not be told apart.

    An infinite shift surveys the surroundings of infinity, from the state matrix itself: that bounds the spectrum.
    """
    # The searches for growth and for ringing both begin with the bound at their step.
    notes, key = pencil.notes if np.isinf(shift) else {}, ("bound", pencil.h, floor)
    if key not in notes:
        notes[key] = Surveyor(pencil, shift, floor, STEPS).survey(STEPS)
    survey: Survey = notes[key]
    return survey


class Surveyor:
    """One Arnoldi run at a shift, which can be read after any number of steps up to `most_steps`, in rising order.

    `units` are those that a similar pencil's states were given at this finite shift. They spare finding any.
    """

    def __init__(self, pencil: Pencil, shift: complex, floor: float, most_steps: int, units: Array = _NONE) -> None:
        self._floor, self._most_steps, self._refined = floor, most_steps, False
        if np.isinf(shift):
            self.shift, self._T = complex(np.inf), Normalised(StateMatrix(pencil), pencil.core, pencil.n_states)
        else:
            inverse = pencil.shift_invert(shift, 1e-6 * (abs(shift) + floor) * (1 + 1j))
            self.shift = inverse.shift
            n, operator = len(pencil.core), inverse.between(pencil.core_maps)
            self._T = Normalised(operator, pencil.core, n, *((units, True) if len(units) == n else ()))
        self.units = self._T.units
        self._arnoldi = Arnoldi(self._T, self._T.n, most_steps)

    def prove(self, steps: int) -> "Proof":
        exclusion = self._arnoldi.run(steps)
        if exclusion.error > _INEXACT and not self._refined:
            self._arnoldi, self._refined = Arnoldi(Refined(self._T), self._T.n, self._most_steps), True
            exclusion = self._arnoldi.run(steps)
        return Proof(exclusion, centred=bool(np.isinf(self.shift)))

    def survey(self, steps: int, centres: Array = _NONE, radii: Array = _NONE) -> Survey:
        """With discs that it chooses itself and, around a finite shift, as much of the given ones as it shows."""
        proof = self.prove(steps)
        if np.isinf(self.shift):
            return self._around_infinity(proof)
        holes = self.locate(proof)
        centres = centres - self.shift
        room = abs(centres[:, None] - proof.unresolved).min(axis=1, initial=np.inf)
        given = centres, np.minimum(radii, room)
        centres, radii = map(np.concatenate, zip(proof.choose_discs(), given, strict=True))
        radii = proof.check_discs(centres, radii)
        return self._around_shift(proof, centres[radii > 0], radii[radii > 0], *holes)

    def locate(self, proof: "Proof") -> tuple[Array, Array]:
        """The holes around a finite shift, and their radii. The proof then knows which Ritz values are unresolved."""
        return proof.holes(self.shift + proof.poles, np.ones(len(proof.poles)), self._floor, blurred=True)

    def confirm(self, steps: int, centres: Array, radii: Array) -> Survey | None:
        """With these discs around a finite shift, or None unless the run shows them all. That spares choosing any."""
        proof, centres = self.prove(steps), centres - self.shift
        if (abs(centres) + radii >= proof.reach).any():
            return None
        if not proof.holds_on_circles(centres, radii).all():
            return None
        holes = np.zeros(0, complex), np.zeros(0)
        if (abs(proof.poles[:, None] - centres) <= radii).any():
            holes = self.locate(proof)
        # The bound on a circle carries over to its inside only if each Ritz value there lies in a hole.
        if (abs(proof.unresolved[:, None] - centres) <= radii).any():
            return None
        return self._around_shift(proof, centres, radii, *holes)

    def _around_shift(self, proof: "Proof", centres: Array, sizes: Array, holes: Array, radii: Array) -> Survey:
        centres = centres + self.shift
        # Elsewhere a hole says nothing, and may be an infinite eigenvalue that rounding has brought near.
        inside = (abs(holes[:, None] - centres) < sizes + radii[:, None]).any(axis=1)
        return Survey(self.shift, centres, sizes, holes[inside], radii[inside], self.shift + proof.unresolved[:4])

    def _around_infinity(self, proof: "Proof") -> Survey:
        middle = proof.middle
        holes, radii = proof.holes(middle + 1 / proof.poles, abs(proof.poles) ** 2, self._floor, blurred=False)
        centres, sizes = proof.choose_discs()
        sizes = proof.check_discs(centres, sizes)
        power = abs(centres) ** 2 - sizes**2
        round_enough = (sizes > 0) & (abs(power) > _ROUND * sizes**2)
        centres, sizes, power = centres[round_enough], sizes[round_enough], power[round_enough]
        guesses = middle + 1 / proof.unresolved
        return Survey(self.shift, middle + centres.conj() / power, sizes / power, holes, radii, guesses)


class Proof:
    """What one run excludes, in the plane of t = 1/(μ - middle). For a shift, t = s - σ."""

    def __init__(self, exclusion: Exclusion, centred: bool) -> None:
        self.exclusion = exclusion
        theta = self.exclusion.theta
        self.middle = 0j
        if centred:  # Off the real axis, where no eigenvalue is likely to be.
            spread = float(abs(theta).max()) or 1.0
            self.middle = complex((theta.real.min() + theta.real.max()) / 2, 0.003 * spread)
        self.theta = theta - self.middle
        self.reach = 1 / (_TRUSTED * self.exclusion.norm)
        self._trusted = np.flatnonzero(abs(self.theta) * self.reach > 1)
        self.poles = 1 / self.theta[self._trusted]
        self.unresolved = self.poles[np.argsort(abs(self.poles))]

    def holds(self, t: Array) -> Array:
        """Whether each point is shown not to be an eigenvalue."""
        shown: Array = self.exclusion.holds(self.middle + 1 / t) & (abs(t) < self.reach)
        return shown

    def holds_on_circles(self, centres: Array, radii: Array) -> Array:
        """Whether every point of each circle is shown not to be an eigenvalue.

        The bound loses least on short arcs. A large circle that passes close to t = 0 has one long arc there, so one
        that fails is cut again, evenly along its image in the plane of μ. That is a circle too.
        """
        shown = self.exclusion.holds_on_circles(centres, radii, self.middle)
        power = abs(centres) ** 2 - radii**2
        if (again := ~shown & (abs(power) > _ROUND * radii**2)).any():
            images = self.middle + centres[again].conj() / power[again], radii[again] / abs(power[again])
            shown[again] = self.exclusion.holds_on_circles(*images)
        return shown

    def holes(self, s: Array, stretch: Array, floor: float, blurred: bool) -> tuple[Array, Array]:
        """The Ritz values s that are located, and their radii. `stretch` is |dt/ds| at each."""
        t, exclusion = self.poles, self.exclusion
        theta, distance = exclusion.theta[self._trusted], abs(t) / stretch

        def in_mu(radii: Array, i: Any) -> Array:
            """The radii of circles around the Ritz values μ whose images lie within these radii of s."""
            circles: Array = radii / (radii + distance[i]) / abs(t[i])
            return circles

        def choose(radii: Array, tried: Array) -> None:
            """The smallest tried radius that holds, for each Ritz value that has none yet."""
            i, k = np.nonzero(tried & (chosen == 0)[:, None])
            if len(i):
                good = exclusion.holds_on_circles(theta[i], in_mu(radii[i, k], i))
                places, smallest = np.unique(i[good], return_index=True)
                chosen[places] = radii[places, k[good][smallest]]

        # In a crowd, shifts come as near as they must, and the holes shrink with their distance.
        allowed = np.minimum(np.maximum(HOLE * abs(s), floor - abs(s)), _WIDEST * distance)
        narrow = allowed[:, None] * _NARROW
        # On a circle of radius r around θ_i, |μ - θ_j| ≥ ||θ_i - θ_j| - r|. That settles most.
        apart = abs(abs(theta - exclusion.theta[:, None])[..., None] - in_mu(narrow, np.s_[:, None]))
        converged = exclusion.converged(apart) & (narrow < (_WIDEST if blurred else _FLAT) * distance[:, None])
        sure = converged & exclusion.holds_at_distances(apart)
        chosen = np.where(sure.any(axis=1), narrow[np.arange(len(t)), sure.argmax(axis=1)], 0)
        choose(narrow, converged)
        nearest = abs(t).min(initial=np.inf) > _AMONG_THE_NEAREST * abs(t)
        if blurred and (wanted := nearest & converged.any(axis=1) & (chosen == 0)).any():
            widest = _WIDEST * np.minimum(distance, np.maximum(abs(s), _SMALL))
            choose(np.geomspace(allowed, widest, _WIDE + 1, axis=1)[:, 1:], np.tile(wanted[:, None], _WIDE))
        rest = t[chosen == 0]
        self.unresolved = rest[np.argsort(abs(rest))]
        return s[chosen > 0], chosen[chosen > 0]

    def find_rim(self, even: Array) -> Array:
        """How far the proof holds along these rays from t = 0, then along one to each near unresolved Ritz value."""
        targets = self.unresolved[:16]
        rays = np.concatenate([even, targets / abs(targets)])
        sure = 0.5 * min(1 / (abs(self.theta).max() + self.exclusion.level), self.reach)
        ladder = sure * 2.0 ** np.arange(1, 26)
        holds = np.zeros((len(rays), len(ladder)), bool)
        holds[:, :_FIRST_RUNGS] = self.holds(rays[:, None] * ladder[:_FIRST_RUNGS])
        if (further := holds[:, :_FIRST_RUNGS].all(axis=1)).any():
            holds[further, _FIRST_RUNGS:-1] = self.holds(rays[further, None] * ladder[_FIRST_RUNGS:-1])
        holds[len(even) :] &= ladder < abs(targets)[:, None]
        high = ladder[holds.argmin(axis=1)]
        low = high / 2
        high[len(even) :] = np.minimum(high[len(even) :], abs(targets))
        for _ in range(6):
            middle = (low + high) / 2
            inside = self.holds(rays * middle)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        rim: Array = rays * np.minimum(low, 100 * low.min())
        return rim

    def choose_discs(self) -> tuple[Array, Array]:
        """A few large discs inside the rim. They are not yet checked."""
        rim = self.find_rim(_RAYS)
        centres = np.append(0, np.outer([0.15, 0.35, 0.55, 0.75, 0.9], rim[: len(_RAYS)]))
        radii = abs(centres[:, None] - np.append(rim, self.unresolved)).min(axis=1)
        marks = np.outer([0.5, 0.8, 0.93], rim[: len(_RAYS)]).ravel()
        covers = abs(centres[:, None] - marks) < 0.97 * radii[:, None]
        chosen = [0]
        while len(chosen) < _MOST_DISCS:
            covers[:, covers[chosen[-1]]] = False
            if not covers.any():
                break
            chosen.append(int(covers.sum(axis=1).argmax()))
        return centres[chosen], radii[chosen]

    def check_discs(self, centres: Array, radii: Array) -> Array:
        """The radii, each shrunk until the proof holds on its circle, or else 0.

        It then holds inside too, but for the holes, if no unresolved Ritz value lies there.
        """
        radii = np.minimum(radii, self.reach - abs(centres))
        failing = np.arange(len(centres))
        for shrink in (0.99, 0.97, 0.93, 0.85, 0.7, 0.5, 0.3):
            radii[failing] *= shrink
            failing = failing[~self.holds_on_circles(centres[failing], radii[failing])]
            if not len(failing):
                break
        radii[failing] = 0
        return np.maximum(radii, 0)
