"""A screening in words and tables, for the terminal and for the page."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ..document import Document
from ..reading import count, doubt_sentence, finite_or_inf, named, value
from ..wording import duration
from . import Table

_STATUS = {"no-flow": "no power flow", "doubtful": "no trustworthy answer"}
_FAILS = {"damping": "too little damping", "step": "step not safe"}
_MOST_BUSES = 4
# The default band starts here.
_LOWEST_HZ = 0.1


def noun(d: Document) -> str:
    return "outage" if d["screen"]["intact"] else "model"


def critical_mode(row: Document) -> Document | None:
    """The eigenvalue that grows fastest, or else the least damped mode."""
    return next(iter((*row["unstable"], *row["modes"])), None)


def ranked(d: Document) -> list[Document]:
    """The rows that have a mode, worst first."""

    def severity(row: Document) -> tuple[float, float]:
        growth = max((mode["real"] for mode in row["unstable"]), default=0.0)
        return -growth, row["modes"][0]["damping_percent"] if row["modes"] else 100.0

    return sorted(filter(critical_mode, d["screen"]["outages"]), key=severity)


def unanswered(d: Document) -> list[Document]:
    return [row for row in d["screen"]["outages"] if row["status"] != "solved"]


def verdict(d: Document) -> str:
    """How many fail, and why."""
    rows, limits = d["screen"]["outages"], d["screen"]["limits"]
    # Each row is counted once, under its worst cause.
    failing = (row for row in rows if not row["passes"])
    causes = Counter(row["fails"][0] if row["status"] == "solved" else row["status"] for row in failing)
    damping = None if limits["damping_below"] is None else f"{limits['damping_below']:g} %"
    step = limits["step"] and duration(limits["step"], limit=False)
    words = {
        "unstable": ("is unstable", "are unstable"),
        "damping": (f"is damped less than {damping}", f"are damped less than {damping}"),
        "step": (f"needs a step below {step}", f"need a step below {step}"),
        "no-flow": ("has no power flow", "have no power flow"),
        "doubtful": ("has no trustworthy answer", "have no trustworthy answer"),
    }
    total = count(len(rows), noun(d))
    if not causes:
        kept = [
            "stable",
            *([f"damped by {damping} or more{_in_band(d)}"] if damping else []),
            *([f"safe at {step}"] if step else []),
        ]
        return f"All {total} pass: each is {_listed(kept)}." if len(rows) > 1 else f"It passes: {_listed(kept)}."
    parts = [f"{causes[cause]:,} {forms[causes[cause] > 1]}" for cause, forms in words.items() if causes[cause]]
    failed = causes.total()
    return f"{failed:,} of {total} {'do' if failed > 1 else 'does'} not pass: {_listed(parts)}."


def shared_doubt(d: Document) -> str:
    """The intact case's. That of an export is in its own row."""
    return doubt_sentence(d) if d["screen"]["intact"] else ""


def findings(d: Document) -> Iterator[str]:
    """The least damping and the steps for all, each beside that of the intact grid."""
    screen = d["screen"]
    intact, solved = screen["intact"], [row for row in screen["outages"] if row["status"] == "solved"]
    after = "after" if intact else "in"
    if intact and not intact["passes"]:
        yield f"The intact grid does not pass either: {why_not(d, intact)}."
    if growing := [row for row in solved if row["unstable"]]:
        worst = max(growing, key=lambda row: row["unstable"][0]["real"])
        mode = worst["unstable"][0]
        yield f"The fastest growth is {value(mode, 4)} 1/s, {after} {worst['name']}, led by {named(mode['state'])}."
    if with_modes := [row for row in solved if row["modes"]]:
        worst = min(with_modes, key=lambda row: row["modes"][0]["damping_percent"])
        before = f"; intact, it is {_damping(intact['modes'][0])} %" if intact and intact["modes"] else ""
        yield f"The least damping{_in_band(d)} is {_damping(worst['modes'][0])} %, {after} {worst['name']}{before}."
    for row in ranked(d)[:1]:
        if row["status"] != "solved":
            how = "is unstable" if row["unstable"] else f"has {_damping(row['modes'][0])} % damping"
            yield f"The worst may be {row['name']}: it {how}, but that answer is not trustworthy."
    every = f"every {noun(d)}" + (" that was solved" if unanswered(d) else "")
    for entry in screen["step_for_all"]:
        own = [step for step in (intact["steps"] if intact else ()) if step["method"] == entry["method"]]
        before = f"; intact, it is {duration(own[0]['step'])}" if own else ""
        if entry["step"] is None:
            yield f"With {entry['method']}, any step is safe {after} {every}."
        elif entry["step"] == 0:
            yield f"With {entry['method']}, no step is safe {after} {entry['outage']}{before}."
        else:
            yield (
                f"With {entry['method']}, a step of {duration(entry['step'])} is safe {after} {every}. "
                f"It is set by {entry['bound_by'].replace('nyquist', 'aliasing')} {after} {entry['outage']}{before}."
            )


def remarks(d: Document) -> Iterator[str]:
    rows = d["screen"]["outages"]
    if cutting := [row for row in rows if row["lost_buses"]]:
        most = max(cutting, key=lambda row: max(row["lost_mw"], row["lost_load_mw"]))
        yield (
            f"{count(len(cutting), 'outage')} cut{'s' * (len(cutting) == 1)} buses off, and the largest island is "
            f"kept. Most is lost after {most['name']}: {lost(most)}."
        )
    if warned := [row for row in rows if row["warnings"]]:
        have = "have warnings of their own" if len(warned) > 1 else "has a warning of its own"
        yield f"{count(len(warned), noun(d))} {have}. That of {warned[0]['name']}: {warned[0]['warnings'][0]}"


def why_not(d: Document, row: Document) -> str:
    """A clause for a row that does not pass."""
    if row["status"] != "solved":
        return str(row["reason"])
    limits = d["screen"]["limits"]
    if row["fails"][0] == "unstable":
        return f"it is unstable, with the eigenvalue {value(row['unstable'][0], 4)}"
    if row["fails"][0] == "damping":
        return f"it is damped less than {limits['damping_below']:g} %"
    return f"it needs a step below {duration(limits['step'], limit=False)}"


def lost(row: Document) -> str:
    buses = [str(bus) for bus in row["lost_buses"]]
    more = f" and {len(buses) - _MOST_BUSES:,} more" if len(buses) > _MOST_BUSES else ""
    parts = [f"bus{'es' * (len(buses) > 1)} {', '.join(buses[:_MOST_BUSES])}{more}"] if buses else []
    powers = (row["lost_mw"], "generation"), (row["lost_load_mw"], "load")
    return "; ".join([*parts, *(f"{mw:,.{0 if abs(mw) >= 10 else 1}f} MW of {kind}" for mw, kind in powers if mw)])


def outcome(row: Document) -> str:
    if row["status"] != "solved":
        return str(_STATUS.get(row["status"], row["status"]))
    return "passes" if row["passes"] else str(_FAILS.get(row["fails"][0], row["fails"][0]))


def least_step(row: Document) -> Document | None:
    return min(row["steps"], key=lambda step: finite_or_inf(step["step"]), default=None)


def ranking(d: Document, title: str, rows: Sequence[Document], wide: bool = False, note: str = "") -> Table:
    """A `wide` table also has each row's outcome, its eigenvalue, and what it has lost."""
    methods = d["screen"]["methods"]
    losses = wide and any(map(lost, rows))
    heads = [noun(d), *["outcome", "eigenvalue, 1/s"] * wide, "damping, %", "Hz", *methods, "top state"]

    def cells(row: Document) -> list[str]:
        mode, steps = critical_mode(row), {step["method"]: duration(step["step"]) for step in row["steps"]}
        assert mode is not None
        return [
            row["name"] if wide or row["status"] == "solved" else f"{row['name']} ({row['status']})",
            *[outcome(row), value(mode, 4)] * wide,
            _damping(mode) if mode["imag"] else "unstable",
            f"{mode['frequency_hz']:.3f}",
            *(steps.get(method, "?") for method in methods),
            named(mode["state"]),
            *[lost(row)] * losses,
        ]

    align = "t" + "tn" * wide + "nn" + "n" * len(methods) + "t" + "t" * losses
    return Table(title, align, [*heads, *["lost"] * losses], list(map(cells, rows)), note)


def shortest_steps(d: Document, most: int) -> Iterator[Table]:
    for method in d["screen"]["methods"]:
        pairs = [(row, step) for row in d["screen"]["outages"] for step in row["steps"] if step["method"] == method]
        pairs.sort(key=lambda pair: finite_or_inf(pair[1]["step"]))
        rows = [[row["name"], duration(step["step"]), step["sentence"]] for row, step in pairs[:most]]
        yield Table(f"The shortest steps of {method}", "tnt", [noun(d), "step to use", "why"], rows)


def without_answer(d: Document, rows: Sequence[Document], note: str = "") -> Table:
    def cause(row: Document) -> str:
        return f"{row['reason']}" + (f" (lost: {lost(row)})" if lost(row) else "")

    cells = [[row["name"], row["status"], cause(row)] for row in rows]
    return Table("Without an answer, and so not passed", "ttt", [noun(d), "status", "why"], cells, note)


def own_warnings(d: Document) -> Table:
    rows = [[row["name"], list(row["warnings"])] for row in d["screen"]["outages"] if row["warnings"]]
    return Table(f"Warnings of single {noun(d)}s", "tt", [noun(d), "warnings"], rows)


def _in_band(d: Document) -> str:
    """Nothing is known of the damping outside a band that leaves out some of the usual one."""
    low, high = d["selection"]["band"]
    if high is None:
        return f" above {low:g} Hz" if low > _LOWEST_HZ else ""
    return f" from {low:g} to {high:g} Hz"


def _damping(mode: Document) -> str:
    return f"{mode['damping_percent']:z.2f}"


def _listed(parts: Sequence[str]) -> str:
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else parts[0]
