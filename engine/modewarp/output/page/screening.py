"""What the page of a screening shows."""

from collections.abc import Sequence
from typing import Any

from ..document import Document
from ..reading import count, size
from ..repeating import suggested_lines
from ..tables import screen_tables as tables
from ..tables import step_tables

_WORST, _SHORTEST = 25, 10


def contents(d: Document, plates: Sequence[Any]) -> dict[str, Any]:
    """The values of the template screen.html."""
    screen, noun, ranked = d["screen"], tables.noun(d), tables.ranked(d)
    rows, rest = screen["outages"], ranked[_WORST:]
    note = "An unstable one is shown with its fastest growing eigenvalue. The top state takes most part in the mode."
    return {
        "title": d["model"]["title"] if screen["intact"] else count(len(rows), "model"),
        "summary": f"{count(len(rows), noun)} screened" + (f" · {size(d)}" if screen["intact"] else ""),
        "noun": noun,
        "passes": all(row["passes"] for row in rows),
        "verdict": tables.verdict(d),
        "doubt": tables.shared_doubt(d),
        "findings": [*tables.findings(d), *tables.remarks(d)],
        "warnings": d["warnings"],
        "plates": {plate.kind: plate for plate in plates},
        "worst": tables.ranking(d, "", ranked[:_WORST], wide=True, note=note),
        "rest": tables.ranking(d, "", rest, wide=True),
        "steps": [table for table in tables.shortest_steps(d, _SHORTEST) if table.rows],
        "unanswered": tables.without_answer(d, tables.unanswered(d)),
        "own_warnings": tables.own_warnings(d),
        "commands": suggested_lines(d, (ranked or rows)[0]),
        "provenance": step_tables.provenance(d),
    }
