"""How far a screening has come, and the time that is left."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..model import workspace
from .rows import Row

# A child of the logger that `quietly` filters. A filter does not act on a child's records.
_log = workspace.progress.getChild("screen")
# Seconds between two reports: at first, and at most. They grow with the run, so that a log stays short.
_SHORTEST, _LONGEST = 0.5, 10.0


@contextmanager
def quietly() -> Iterator[None]:
    """Holds back the progress of each single search."""

    def hold_back(_: logging.LogRecord) -> bool:
        return False

    workspace.progress.addFilter(hold_back)
    try:
        yield
    finally:
        workspace.progress.removeFilter(hold_back)


class Progress:
    """Of `total` outages. The rows that were `saved` by an earlier run do not count for the pace."""

    def __init__(self, total: int, saved: Sequence[Row]) -> None:
        self._total, self._done, self._before = total, len(saved), len(saved)
        self._failed = sum(not row.passes for row in saved)
        self._started = self._shown = time.monotonic()

    def count(self, row: Row) -> None:
        self._done, self._failed, now = self._done + 1, self._failed + (not row.passes), time.monotonic()
        elapsed, left = now - self._started, self._total - self._done
        if left and now - self._shown < min(max(elapsed / 30, _SHORTEST), _LONGEST):
            return
        self._shown = now
        rest = f", {_roughly(elapsed * left / (self._done - self._before))} left" if left else ""
        _log.info("%s", f"{self._done:,} of {self._total:,} screened, {self._failed:,} not passed{rest}")


def _roughly(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
