"""Where an eigenvalue starts to grow, and where an unstable one stops."""

import math
from dataclasses import dataclass

from ...modal.critical import Mode, Participant
from ...modal.selection import GROWTH

# A stable step is proved at this part below itself. Closer would mean resolving clusters of fast eigenvalues.
MARGIN = 1e-4
# The step at which an eigenvalue crosses the circle is located to this part of itself.
PRECISION = MARGIN / 10
# Below this step, rounding in log|z|/h reaches the threshold of growth.
SHORTEST_STEP = 1e-9
# This part of 1/|s| for the fastest eigenvalue is as good as h = 0, where a singular gy makes G's pencil degenerate.
TINY = 1e-3
# Two steps, or two values of z, that differ by less than this part belong to the same event.
NEAR = 0.03
# A mode that turns z this far from 1 leaves the unit circle because it is fast.
FAST = 0.5
# No iteration on h takes more steps than this.
MOST_TRIES = 150


@dataclass(frozen=True)
class Blowup:
    """The model's `eigenvalue` that starts to grow, its `z` there, and the states of that growing mode.

    `cause` is "fast" for a mode that is too fast for the step, and "damping" for a slow one that the method
    pushes over the axis. It is "stall" where the step brings a fast state to a standstill, and so turns a slow
    mode unstable: `stalled` is then that state's (index, name).

    Unless `of_model`, `eigenvalue` is none of the model's. For a stall it is minus that state's own rate, with the
    held variables fixed. It is (z - 1)/h for a mode that could not be traced back to the model, such as a parasitic
    root.
    """

    eigenvalue: complex
    z: complex
    cause: str
    states: tuple[Participant, ...]
    stalled: tuple[int, str] | None = None
    of_model: bool = True

    @property
    def undamped(self) -> bool:
        """Whether it is an oscillation of the model that neither grows nor decays."""
        return self.of_model and abs(self.eigenvalue.real) <= GROWTH < self.eigenvalue.imag


@dataclass(frozen=True)
class Onsets:
    """The stable step with its `blowup`, and the masking step with the `masked` mode.

    `searched_up_to` is where the search ended, if it found no blow-up and cannot speak for all steps. From
    `blind_from` on, rounding errors hid the steps at which real eigenvalues cross.
    """

    step: float = math.inf
    blowup: Blowup | None = None
    masking_step: float = math.inf
    masked: Mode | None = None
    searched_up_to: float = math.inf
    blind_from: float = math.inf


def cause_of(s: complex, h: float) -> str:
    return "fast" if abs(s) * h > FAST else "damping"
