"""What is kept of one outage: a row with no vector in it, so that thousands take little memory."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace

from modewarp_kernels.parallel.journal import storable

from ..matrices import Place
from ..modal.results import Mode, damping_percent
from ..model.dae import Model
from ..output.document import Document, point

SOLVED, NO_FLOW, DOUBTFUL = "solved", "no-flow", "doubtful"


@storable
@dataclass(frozen=True)
class OutageMode:
    """An eigenvalue, with the name, the `share` and the `place` of the state that takes most part in it."""

    eigenvalue: complex
    multiplicity: int
    state: str
    share: float
    place: Place | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "place", self.place and Place(*self.place))  # Saved work gives a plain tuple.

    @classmethod
    def of(cls, mode: Mode, model: Model) -> "OutageMode":
        top = mode.participation[0]
        return cls(mode.eigenvalue, mode.multiplicity, top.name, top.share, model.place_of(top.index))

    @property
    def frequency_hz(self) -> float:
        return self.eigenvalue.imag / (2 * math.pi)

    @property
    def damping_percent(self) -> float:
        return damping_percent(self.eigenvalue)


@storable
@dataclass(frozen=True)
class OutageStep:
    """The step to use with a method, as in `Recommendation`. `sentence` says what binds it."""

    method: str
    step: float
    bound_by: str | None
    sentence: str


@storable
@dataclass(frozen=True)
class Row:
    """One outage. Unless its `status` is "solved", `reason` says why, and what it lists may be incomplete.

    `lost_mw` is the generation that was tripped or cut off. `fails` names the limits that it does not keep: "unstable",
    "damping" and "step". `shifts` is the work that its proof took.
    """

    name: str
    status: str = SOLVED
    reason: str = ""
    lost_buses: tuple[int | str, ...] = ()
    lost_mw: float = 0.0
    lost_load_mw: float = 0.0
    modes: tuple[OutageMode, ...] = ()
    unstable: tuple[OutageMode, ...] = ()
    steps: tuple[OutageStep, ...] = ()
    warnings: tuple[str, ...] = ()
    shifts: int = 0
    fails: tuple[str, ...] = ()

    @property
    def passes(self) -> bool:
        return self.status == SOLVED and not self.fails

    def without_warnings(self, known: Container[str]) -> "Row":
        return replace(self, warnings=tuple(warning for warning in self.warnings if warning not in known))

    @property
    def severity(self) -> tuple[float, float]:
        """Sorts the worst first: by the fastest growth, and then by the least damping."""
        growth = max((mode.eigenvalue.real for mode in self.unstable), default=0.0)
        return -growth, self.modes[0].damping_percent if self.modes else math.inf


def row_entry(row: Row) -> Document:
    return {
        **vars(row),
        "modes": list(map(_mode_entry, row.modes)),
        "unstable": list(map(_mode_entry, row.unstable)),
        "steps": list(map(vars, row.steps)),
        "passes": row.passes,
    }


def _mode_entry(mode: OutageMode) -> Document:
    place = {"place": mode.place._asdict()} if mode.place else {}
    return {
        **point(mode.eigenvalue),
        "frequency_hz": mode.frequency_hz,
        "damping_percent": mode.damping_percent,
        "multiplicity": mode.multiplicity,
        "state": {"name": mode.state, "share": mode.share, **place},
    }
