"""The rows of a screening, judged against its limits."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..modal.critical import Modes
from ..output import report
from ..output.document import Document
from ..output.result import Result
from .rows import SOLVED, OutageStep, Row, row_entry

_WORST = 10


@dataclass(frozen=True)
class Limits:
    """The least damping in percent, and the step in seconds that must be safe. Growth fails in any case."""

    damping_below: float | None = None
    step: float | None = None

    def judge(self, row: Row) -> Row:
        """The row with its `fails`."""
        least, step = self.damping_below, self.step
        broken = {
            "unstable": bool(row.unstable),
            "damping": least is not None and any(mode.damping_percent < least for mode in row.modes),
            "step": step is not None and any(own.step < step for own in row.steps),
        }
        return replace(row, fails=tuple(name for name, is_broken in broken.items() if is_broken))


@dataclass(frozen=True, eq=False, repr=False)
class Screening(Result):
    """`outages` has a row for each, in the order given. `modes` and `intact` are those of the case with no outage.

    For a list of exports, `modes` are those of the first that can be read, and `intact` is None.
    """

    outages: Sequence[Row]
    intact: Row | None
    limits: Limits
    methods: Sequence[str]
    doubts: tuple[str, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)

    def __repr__(self) -> str:
        return f"<Screening of {len(self.outages)}, of which {len(self.failed)} do not pass>"

    @property
    def failed(self) -> list[Row]:
        """All that do not pass, whatever their status."""
        return [row for row in self.outages if not row.passes]

    @property
    def worst(self) -> list[Row]:
        """Up to ten of those that have modes: by the fastest growth, and then by the least damping."""
        return sorted((row for row in self.outages if row.modes or row.unstable), key=lambda row: row.severity)[:_WORST]

    @property
    def step_for_all(self) -> dict[str, float]:
        """For each method, the step that is safe after every outage that was solved."""
        return {step.method: step.step for _, step in self._binding_steps()}

    def _binding_steps(self) -> list[tuple[Row, OutageStep]]:
        pairs = [(row, step) for row in self.outages if row.status == SOLVED for step in row.steps]
        by_method = ([pair for pair in pairs if pair[1].method == method] for method in self.methods)
        return [min(own, key=lambda pair: pair[1].step) for own in by_method if own]

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Writes results.json, the tables, the figures and the page, and returns the page's path."""
        return report.write(self.to_dict(), folder)

    def add_to(self, document: Document) -> None:
        document["screen"] = {
            "limits": vars(self.limits),
            "methods": self.methods,
            "intact": self.intact and row_entry(self.intact),
            "worst": [row.name for row in self.worst],
            "step_for_all": [{**vars(step), "outage": row.name} for row, step in self._binding_steps()],
            "outages": list(map(row_entry, self.outages)),
        }
