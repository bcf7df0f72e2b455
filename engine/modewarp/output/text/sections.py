"""What each command prints."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import zip_longest

from .. import wording
from ..document import Document
from ..reading import (
    any_swings,
    by_method,
    case,
    count,
    doubt_sentence,
    doubts,
    failures,
    label,
    method_notes,
    models_in_doubt,
    named,
    of_model,
    percent,
    point,
    repeated,
    retimings,
    size,
    solvers,
    stable_step,
    value,
)
from ..tables import Table, control_tables, damping_tables, step_tables
from ..wording import duration
from .layout import grid, paragraph, table

Section = Callable[[Document], Iterator[str]]


def render(command: str, documents: Sequence[Document]) -> str:
    steps: list[Section] = [_limits, _stability, _masking, _notes, _summary]
    sections: dict[str, list[Section]] = {
        "modes": [_modes, _evidence, _swings, _shapes],
        "deform": [_modes, _evidence, _deformation, _swings, _shapes, _notes],
        "max-step": [_verdict, _modes, _evidence, *steps],
        "study": [_verdict, _modes, _evidence, _swings, _shapes, _spectrum, _deformation, *steps],
        "check": [_checks, _notes],
        "explain": [_explanations, _notes],
        "sensitivity": [_modes, _evidence, _cures],
        "residues": [_modes, _evidence, _cures],
        "response": [_control],
        "tune": [_control],
        "trace": [_cures],
    }
    blocks = [block for d in documents for section in (_heading, *sections[command]) for block in section(d) if block]
    if "comparison" in documents[0]:
        blocks.append(_comparison(documents))
    return "\n\n".join(blocks)


def methods(entries: Sequence[Document]) -> str:
    tools = [entry for entry in entries if "simulator" in entry]
    own = [
        [e["usage"], str(e["order"]), "yes" if e["keeps_shapes"] else "no", e["summary"]]
        for e in entries
        if e not in tools
    ]
    note = (
        "The order is the power of h with which eps_s falls. It is 2 for theta:0.5, and 1 for heun-exact:0. Holding "
        "algebraic variables costs heun:R an order. --method also takes a .toml file with a Butcher tableau, multistep "
        "coefficients, or any step as its difference equations."
    )
    steps = [duration(e["default_step"], limit=False) if e["default_step"] else "–" for e in tools]
    known = [
        [e["usage"], tool["scheme"], step, f"we {tool['evidence']}: {tool['source']}"]
        for e, step in zip(tools, steps, strict=True)
        for tool in [e["simulator"]]
    ]
    equations: dict[tuple[str, ...], list[str]] = {}
    for entry in tools:
        equations.setdefault(tuple(entry["equations"]), []).append(entry["name"])
    return "\n\n".join(
        [
            table([["method", "order", "keeps shapes", ""], *own], "<><<"),
            paragraph(note, hanging=""),
            table([["simulator", "its step", "default", "source"], *known], "<<><"),
            *(
                "\n".join([paragraph(f"One step of {', '.join(names)}"), *(paragraph(line, "  ") for line in lines)])
                for lines, names in equations.items()
            ),
        ]
    )


def _printed(tables: Iterable[Table]) -> Iterator[str]:
    for own in tables:
        if own.rows:
            cells = [[[cell] if isinstance(cell, str) else cell for cell in row] for row in (own.heads, *own.rows)]
            lines = [line for row in cells for line in zip_longest(*row, fillvalue="")]
            lines[0] = tuple(head[:1].lower() + head[1:] for head in lines[0])
            align = own.align.replace("t", "<").replace("n", ">")
            body = grid(lines) if align.rstrip(">") == "<" else table(lines, align)
            yield "\n".join(filter(None, [paragraph(own.title), body, paragraph(own.note, hanging="")]))


def _heading(d: Document) -> Iterator[str]:
    backend = d["backend"]
    yield paragraph(f"{d['model']['title']}: {size(d)} ({solvers(d)}, {count(backend['ranks'], 'rank')})")
    yield paragraph(doubt_sentence(d))


def _mode_table(modes: Sequence[Document], heads: list[str], columns: Callable[[Document], list[str]]) -> str:
    rows = [["#", "eigenvalue, 1/s", *heads, "share", "top states [index]"]]
    for number, mode in enumerate(modes, 1):
        first = [str(number), repeated(mode), *columns(mode)]
        for state in mode["participation"]:
            rows.append([*first, f"{100 * state['share']:.1f} %", label(state)])
            first = [""] * len(first)
    return table(rows, ">" * (len(heads) + 3) + "<")


def _modes(d: Document) -> Iterator[str]:
    if d["modes"]:
        yield "Critical modes\n" + _mode_table(
            d["modes"],
            ["f, Hz", "damping"],
            lambda m: [f"{m['frequency_hz']:.3f}", f"{m['damping_percent']:z.2f} %"],
        )
    else:
        yield "No oscillating mode meets the selection."
    if d["unstable"]:
        yield "Unstable eigenvalues\n" + _mode_table(
            d["unstable"], ["time constant"], lambda m: [f"{m['time_constant']:.4g} s"]
        )


def _evidence(d: Document) -> Iterator[str]:
    search = d["search"]
    text = "" if d["unstable"] else "No eigenvalue is unstable. "
    text += f"No mode is missing: the region is covered by {count(len(search['discs']), 'disc')}."
    if search["verified"]:
        counts = search["verified"]
        text += f" Verified: {count(counts['counted'], 'eigenvalue')} counted in it, and {counts['found']} found."
    yield paragraph(text, hanging="")


def _swings(d: Document) -> Iterator[str]:
    return _printed([damping_tables.swings(d)])


def _shapes(d: Document) -> Iterator[str]:
    return _printed(damping_tables.shapes(d))


def _cures(d: Document) -> Iterator[str]:
    for tables in (damping_tables.changes, damping_tables.parameters, damping_tables.residues, damping_tables.traces):
        yield from _printed(tables(d))
    yield "\n".join(map(paragraph, damping_tables.advice(d)))


def _control(d: Document) -> Iterator[str]:
    yield "\n".join(map(paragraph, control_tables.advice(d)))
    for tables in (control_tables.response, control_tables.controller, control_tables.closed_loop):
        yield from _printed(tables(d))


def _spectrum(d: Document) -> Iterator[str]:
    if d["zero_modes"] is None:
        return
    ratio = "undefined" if d["stiffness_ratio"] is None else f"{d['stiffness_ratio']:.4g}"
    yield f"The stiffness ratio is {ratio}, with {count(d['zero_modes'], 'zero mode')} left out."


def _deformation(d: Document) -> Iterator[str]:
    for entry in d.get("deformation", ()) if d["modes"] else ():
        rows = [["#", "f, Hz", "damping", "eps_s, %", "eps_p of the top states, %"]]
        for i, shown in enumerate(entry["apparent"]):
            eps_p = " ".join(f"{percent(error, '+'):>9}" for error in entry["eps_p"][i])
            apparent = [f"{shown['frequency_hz']:.3f}", f"{shown['damping_percent']:z.2f} %"]
            rows.append([str(i + 1), *apparent, percent(entry["eps_s"][i]), eps_p])
        title = f"The modes as {entry['method']} shows them at h = {duration(entry['step'], limit=False)}"
        yield paragraph(title) + "\n" + table(rows, ">>>><")


def _limits(d: Document) -> Iterator[str]:
    names = list(by_method(d, "recommended"))
    if not names:
        return
    rows: dict[str, list[str]] = {}
    for entry in d["limits"]:
        rows.setdefault(wording.criterion(entry), []).append(duration(entry["max_step"], digits=4))
    rows["stable"] = list(map(stable_step, d["stability"]))
    if d["unstable"]:
        rows["masks no growth"] = [duration(entry.get("masking_step"), digits=4) for entry in d["stability"]]
    yield "Largest step\n" + grid([["", *names], *([bounds, *cells] for bounds, cells in rows.items())])
    causes: dict[tuple[str, str], list[str]] = {}
    for entry in d["limits"]:
        if cause := entry["limited_by"]:
            bound = wording.criterion({cause["criterion"]: entry[cause["criterion"]]})
            where = f"mode {cause['mode'] + 1}" + (f", {label(cause['state'])}" if cause["state"] else "")
            where += ", which is lost there" if cause["lost"] else ""
            causes[entry["method"], bound] = [entry["method"], bound, where]
    if causes:
        yield "What limits accuracy\n" + table(list(causes.values()), "<<<")


def _blowup(entry: Document) -> list[list[str]]:
    cause = entry["limited_by"]
    how = {"fast": "too fast", "damping": "pushed over", "stall": "stalled"}[cause["cause"]]
    first, rows = [entry["method"], value(cause, 4) if of_model(cause) else "–", how], []
    for state in (state for k, state in enumerate(cause["states"]) if not k or state["share"] >= 5e-4):
        rows.append([*first, f"{100 * state['share']:.1f} %", label(state)])
        first = [""] * len(first)
    return rows


def _stability(d: Document, only: str | None = None) -> Iterator[str]:
    entries = [e for e in d.get("stability", ()) if e["limited_by"] and only in (None, e["method"])]
    rows = [row for entry in entries for row in _blowup(entry)]
    if rows:
        head = ["", "eigenvalue, 1/s", "cause", "share", "states [index]"]
        others = [
            paragraph(f"Under {e['method']}, {wording.blowup(e['limited_by'])}.", hanging="")
            for e in entries
            if not of_model(e["limited_by"])
        ]
        yield "\n".join(["What blows up above the stable step", table([head, *rows], "<><><"), *others])


def _masking(d: Document) -> Iterator[str]:
    return _printed([step_tables.masking_steps(d)])


def _summary(d: Document) -> Iterator[str]:
    """The answer once more, since a terminal shows the end of a long output."""
    if not (entries := d.get("recommended")):
        return
    rows = [
        ["", *(entry["method"] for entry in entries)],
        ["step to use", *(duration(entry["step"]) for entry in entries)],
        ["bound by", *(entry["bound_by"] or "nothing" for entry in entries)],
    ]
    for key in ("network", "implicit"):
        rates = [entry[f"{key}_solves_per_second"] for entry in entries]
        rows.append([f"{key} solves", *map(wording.rate, rates)])
    caveats = ["the model is in doubt"] * bool(doubts(d)) + ["the grid itself is unstable"] * bool(d["unstable"])
    beware = f"Beware: {', and '.join(caveats)}." if caveats else ""
    yield "\n".join(filter(None, ["The step to use, and its work for each simulated second", grid(rows), beware]))


def _verdict(d: Document) -> Iterator[str]:
    lines = [*_instability(d), *(entry["sentence"] for entry in d.get("recommended", ())), *retimings(d)]
    yield "\n".join(map(paragraph, lines))


def _instability(d: Document) -> list[str]:
    worst = d["unstable"][:1]
    return [wording.instability(point(mode), named(mode["participation"][0]), len(d["unstable"])) for mode in worst]


def _notes(d: Document) -> Iterator[str]:
    yield "\n".join(map(paragraph, failures(d)))
    yield "\n".join(map(paragraph, method_notes(d)))


def _comparison(documents: Sequence[Document]) -> str:
    lines = ["The step that is safe for all models"]
    for entry in documents[0]["comparison"]:
        title = documents[entry["model"]]["model"]["title"]
        special = {None: "any step", 0: f"no step is safe for {title}"}
        step = special.get(entry["step"], f"use a step of at most {duration(entry['step'])}: {title} binds")
        lines.append(paragraph(f"With {entry['method']}, {step}."))
    return "\n".join(filter(None, [*lines, paragraph(models_in_doubt(documents))]))


def _checks(d: Document) -> Iterator[str]:
    for entry in d.get("checks", ()):
        recommended = by_method(d, "recommended")[entry["method"]]
        if entry["safe"]:
            but = ["the model is in doubt"] * bool(entry["doubts"]) + ["the grid is unstable"] * bool(d["unstable"])
            but += ["only its stability was checked"] * (not any_swings(d))
            growth = "It adds no growth of its own" if d["unstable"] else "It is stable"
            lines = [
                f"Yes: {case(entry)} is safe{', but ' * bool(but)}{' and '.join(but)}.",
                f"{growth}, and keeps {wording.criterion(recommended)}." if any_swings(d) else f"{growth}.",
            ]
        else:
            lines = [f"No: {case(entry)} is not safe.", *entry["reasons"]]
        lines += entry["notes"]
        there = (e for e in d.get("deformation", ()) if (e["method"], e["step"]) == (entry["method"], entry["step"]))
        rings = [ring for own in there for ring in own.get("ringing", ())]
        lines += [f"Beware: {label(ring['state'])} rings, with z = {value(ring['z'], 4)}." for ring in rings]
        if recommended["step"] and (entry["safe"] or entry["step"] > recommended["step"]):
            lines.append(f"The step to use is at most {duration(recommended['step'])}.")
        lines += retimings(d, entry["method"])
        yield "\n".join([paragraph(lines[0]), *(paragraph(line, "  ") for line in lines[1:])])


def _explanations(d: Document) -> Iterator[str]:
    yield "\n".join(map(paragraph, _instability(d)))
    for entry in d.get("explanations", ()):
        recommended = by_method(d, "recommended")[entry["method"]]
        accurate, stable = (wording.up_to(recommended[key]) for key in ("max_step", "stable_step"))
        if searched := by_method(d, "stability")[entry["method"]].get("searched_up_to"):
            stable = f"up to at least {duration(searched)}"
        # Each step that was asked about has an entry. The first and the last tell what holds for all.
        own = [other for other in d["explanations"] if other["method"] == entry["method"]]
        if entry is own[0]:
            yield paragraph(f"{recommended['sentence']} It is accurate {accurate}, and stable {stable}.", hanging="")
            yield from _stability(d, entry["method"])
        yield from _held(entry)
        if entry is own[-1]:
            yield from _printed(step_tables.time_constants(d, entry["method"]))
            yield "\n".join(map(paragraph, _advice(d, entry, recommended)))


def _advice(d: Document, entry: Document, recommended: Document) -> Iterator[str]:
    """What was tried, and then what else would help."""
    yield from (retimed := retimings(d, entry["method"]))
    yield from (trial["sentence"] for trial in entry["trials"])
    if entry.get("cure"):
        yield entry["cure"]["sentence"]
    if recommended["bound_by"] == "stability" and not retimed:
        cause = by_method(d, "stability")[entry["method"]]["limited_by"]
        if not entry["trials"] and cause and cause["cause"] == "fast":
            yield "For a case with parameters, --step H names the time constants that would make H stable."
        yield "An implicit method such as dirk has no stable step to keep to."
    elif recommended["bound_by"] == "masking":
        yield "A method that damps less, such as trapezoidal, masks less."
    elif recommended["bound_by"] == "accuracy" and not (entry["trials"] or retimed):
        yield "A larger step needs a method of higher order: see `modewarp methods`."


def _held(entry: Document) -> Iterator[str]:
    at = f"at h = {duration(entry['step'], limit=False)}"
    if entry["culprit"] and entry["culprit"]["variables"]:
        rows = [[value(v, 4), f"{100 * v['part']:.1f} %", label(v)] for v in entry["culprit"]["variables"]]
        title = paragraph(f"The held variables that move {value(entry['culprit'])} {at}")
        yield title + "\n" + table([["shift, 1/s", "part", "variable [index]"], *rows], ">><")
    if entry["held"]:
        rows = [["#", "sum of the terms", "true shift", "leading variable"]]
        for number, mode in enumerate(entry["held"], 1):
            leader = label(mode["variables"][0]) if mode["variables"] else "none"
            rows.append([str(number), value(mode["sum"], 4), value(mode["shift"], 4), leader])
        yield f"Each mode's shift {at}, in 1/s\n" + table(rows, ">>><")
