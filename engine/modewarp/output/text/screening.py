"""What `screen` prints: the answer, then the worst outages, and how to look at one."""

from collections.abc import Iterator

from ..document import Document
from ..reading import count, size
from ..repeating import suggested_lines
from ..tables import Table
from ..tables import screen_tables as tables
from ..wording import plain
from .layout import paragraph, table

_MOST_ROWS = 10


def render(d: Document) -> str:
    return "\n\n".join(filter(None, _blocks(d)))


def _blocks(d: Document) -> Iterator[str]:
    screen, noun = d["screen"], tables.noun(d)
    if screen["intact"]:
        yield paragraph(f"{d['model']['title']}: {size(d)}")
    yield "\n".join(map(paragraph, filter(None, [tables.verdict(d), tables.shared_doubt(d), *tables.findings(d)])))
    worst, unanswered = tables.ranked(d), tables.unanswered(d)
    yield _table(tables.ranking(d, f"The worst {noun}s", worst[:_MOST_ROWS]))
    more = len(unanswered) - _MOST_ROWS
    rest = f"And {count(more, f'more {noun}')}; --out and --json have all." if more > 0 else ""
    yield _table(tables.without_answer(d, unanswered[:_MOST_ROWS], rest))
    yield "\n".join(map(paragraph, tables.remarks(d)))
    if lines := suggested_lines(d, (worst or screen["outages"])[0]):
        # A command is not wrapped, so that it can be pasted.
        yield "\n".join([f"To look at one {noun}:", *(f"  {plain(line)}" for line in lines)])


def _table(t: Table) -> str:
    if not t.rows:
        return ""
    rows = [[cell if isinstance(cell, str) else " ".join(cell) for cell in row] for row in (t.heads, *t.rows)]
    align = "".join("<" if kind == "t" else ">" for kind in t.align)
    return "\n".join(filter(None, [f"{t.title}:", table(rows, align), t.note and paragraph(t.note, "  ")]))
