"""The modes, what the methods do to them, and how that was found."""

from collections.abc import Iterator, Sequence

from .. import wording
from ..document import Document
from ..reading import (
    any_swings,
    by_method,
    case,
    count,
    deformations,
    doubts,
    label,
    models_in_doubt,
    named,
    of_model,
    percent,
    repeated,
    size,
    solvers,
    stable_step,
    titles,
    value,
)
from ..wording import duration
from . import MOST_MODES, Cell, Table, cut


def _shares(states: Sequence[Document], key: str = "share") -> list[str]:
    return [f"{100 * state[key]:.1f} % {label(state)}" for state in states]


def verdict(d: Document) -> Table:
    rows = []
    for entry in d.get("recommended", ()):
        step = duration(entry["step"])
        # The columns before it say what the sentence opens with.
        opening = f"With {wording.plain(entry['method'])}, "
        why = entry["sentence"].removeprefix(opening).removeprefix(f"use a step of at most {step}: ")
        rows.append([entry["method"], step, why[:1].upper() + why[1:]])
    rows += [
        [failure["method"], "unknown", "See above."] for failure in d.get("failures", ()) if failure["what"] == "step"
    ]
    bounds = dict.fromkeys(wording.criterion(entry) for entry in d.get("recommended", ()))
    note = f"Accurate means {'; '.join(bounds)} for each critical mode. Steps are rounded down." if bounds else ""
    note += "".join(f" {m['name']} holds only {_holds(m)}." for m in d.get("methods", ()) if m["hold"] is not None)
    return Table("", "tkt", ["Method", "Step to use", "What binds it"], rows, note)


def checks(d: Document) -> Table:
    rows: list[list[Cell]] = []
    fine = "It adds no growth of its own, and is accurate." if d["unstable"] else "It is stable and accurate."
    if not any_swings(d):
        fine = "It adds no growth of its own." if d["unstable"] else "It is stable."
    for entry in d.get("checks", ()):
        answer = ("safe, but in doubt" if entry.get("doubts", doubts(d)) else "safe") if entry["safe"] else "not safe"
        rows.append([case(entry), answer, [*(entry["reasons"] or [fine]), *entry.get("notes", ())]])
    return Table("", "tkt", ["Step checked", "Answer", "Why"], rows)


def comparison(documents: Sequence[Document]) -> Table:
    names = titles(documents)
    rows = [
        [entry["method"], duration(entry["step"]), "none" if entry["step"] is None else names[entry["model"]]]
        for entry in documents[0].get("comparison", ())
    ]
    return Table("", "tkt", ["Method", "Safe for all", "The model that binds"], rows, models_in_doubt(documents))


def models(documents: Sequence[Document]) -> Table:
    rows = [
        [title, f"{d['variables']:,}", f"{d['states']:,}", _stiffness(d), _least_damping(d), str(len(d["unstable"]))]
        for title, d in zip(titles(documents), documents, strict=True)
    ]
    return Table(
        "", "tnnnnn", ["Model", "Variables", "States", "Stiffness ratio", "Least damping, %", "Unstable"], rows
    )


def _stiffness(d: Document) -> str:
    return wording.rate(d["stiffness_ratio"]) if d.get("stiffness_ratio") else "–"


def _least_damping(d: Document) -> str:
    return f"{min(mode['damping_percent'] for mode in d['modes']):z.2f}" if d["modes"] else "–"


def modes(d: Document) -> Table:
    rows: list[list[Cell]] = [
        [str(n), repeated(m), f"{m['frequency_hz']:.3f}", f"{m['damping_percent']:z.2f}", _shares(m["participation"])]
        for n, m in enumerate(d["modes"][:MOST_MODES], 1)
    ]
    heads = ["Mode", "Eigenvalue, 1/s", "f, Hz", "Damping, %", "Share of the top states [index]"]
    return Table("Critical modes", "nnnnt", heads, rows, cut(d["modes"]))


def unstable(d: Document) -> Table:
    rows: list[list[Cell]] = [
        [repeated(m), f"{m['time_constant']:.4g}", _shares(m["participation"])] for m in d["unstable"][:MOST_MODES]
    ]
    heads = ["Eigenvalue, 1/s", "Time constant, s", "Share of the top states [index]"]
    return Table("Unstable eigenvalues", "nnt", heads, rows, cut(d["unstable"]))


def apparent(d: Document) -> Iterator[Table]:
    heads = ["Mode", "f, Hz", "seen as", "Damping, %", "seen as", "eps_s, %", "eps_p of the top states, %"]
    for entry in deformations(d):
        rows = []
        for i, mode in enumerate(d["modes"][:MOST_MODES]):
            pair = (mode, entry["apparent"][i])
            hertz, damping = [f"{m['frequency_hz']:.3f}" for m in pair], [f"{m['damping_percent']:z.2f}" for m in pair]
            eps_p = ", ".join(percent(error, "+") for error in entry["eps_p"][i])
            rows.append([str(i + 1), *hertz, *damping, percent(entry["eps_s"][i]), eps_p])
        misleading = [f"The unstable {value(s)} looks stable." for s in entry["looks_stable"]]
        misleading += [f"The stable {value(s)} looks unstable." for s in entry["looks_unstable"]]
        misleading += [
            f"{label(ringing['state'])} rings, with z = {value(ringing['z'], 3)}."
            for ringing in entry.get("ringing", ())
        ]
        yield Table(case(entry), "nnnnnnt", heads, rows, cut(d["modes"]) + " ".join(misleading))


def largest_steps(d: Document) -> Table:
    """The paper's Table I. Methods go down, since there may be any number of them."""
    steps: dict[str, dict[str, str]] = {}
    for entry in d.get("limits", ()):
        steps.setdefault(entry["method"], {})[wording.criterion(entry)] = duration(entry["max_step"], digits=4)
    criteria = list(dict.fromkeys(criterion for own in steps.values() for criterion in own))
    rows = [[method, *(own.get(criterion, "–") for criterion in criteria)] for method, own in steps.items()]
    note = "The first step at which a mode passes a bound; ∞ if none does"
    note += f" below the Nyquist step of {duration(d['nyquist_step'])}." if d["nyquist_step"] else "."
    return Table("Largest accurate step", "t" + "n" * len(criteria), ["Method", *criteria], rows, note)


def accuracy_causes(d: Document) -> Table:
    rows = {}
    for entry in d.get("limits", ()):
        if cause := entry["limited_by"]:
            bound = wording.criterion({cause["criterion"]: entry[cause["criterion"]]})
            state = label(cause["state"]) if cause["state"] else "the mode is lost there" if cause["lost"] else ""
            step = duration(entry["max_step"], digits=4)
            rows[entry["method"], bound] = [entry["method"], bound, step, str(cause["mode"] + 1), state]
    return Table("What limits accuracy", "ttnnt", ["Method", "Bound", "Passed at", "Mode", "State"], [*rows.values()])


def stable_steps(d: Document) -> Table:
    rows = []
    for entry in d.get("stability", ()):
        why: list[Cell] = ["", "nothing blows up", ""]
        if cause := entry["limited_by"]:
            how = wording.blowup(cause)
            why = [value(cause, 4) if of_model(cause) else "–", how, _shares(cause["states"])]
        rows.append([entry["method"], stable_step(entry), *why])
    heads = ["Method", "Stable up to", "Eigenvalue, 1/s", "Cause", "Share of the states that blow up"]
    return Table("Stable step", "tnntt", heads, rows, "Every eigenvalue counts here, not only the critical modes.")


def masking_steps(d: Document) -> Table:
    rows: list[list[Cell]] = [
        [entry["method"], duration(entry["masking_step"], digits=4), value(masked, 4), _shares(masked["states"])]
        for entry in d.get("stability", ())
        if (masked := entry.get("masked"))
    ]
    heads = ["Method", "Masks from", "Eigenvalue, 1/s", "Share of the states"]
    note = "From this step on, an unstable eigenvalue of the model no longer grows in the simulation."
    return Table("Masking step", "tnnt", heads, rows, note)


def _holds(method: Document) -> str:
    hold = method["hold"]
    if hold is None:
        return "all algebraic variables" if method.get("holds_network", not method["keeps_shapes"]) else "nothing"
    return f"names that match {hold}" if isinstance(hold, str) else count(len(hold), "chosen variable")


def methods(d: Document) -> Table:
    recommended = by_method(d, "recommended")
    rows = []
    for method in d.get("methods", ()):
        entry = recommended.get(method["name"])
        rates = [
            wording.rate(entry[f"{kind}_solves_per_second"] if entry else None) for kind in ("network", "implicit")
        ]
        shapes = "yes" if method["keeps_shapes"] else "no"
        rows.append([method["name"], str(method["order"]), shapes, _holds(method), *rates])
    heads = ["Method", "Order", "Keeps shapes", "Holds in its correctors"]
    if not recommended:
        return Table("Methods", "tntt", heads, [row[:4] for row in rows])
    note = "Solves for each simulated second, at the step to use. An implicit solve takes in the whole model."
    return Table("Methods and their cost", "tnttnn", [*heads, "Network solves", "Implicit solves"], rows, note)


def blame(d: Document) -> Iterator[Table]:
    for entry in d.get("explanations", ()):
        if culprit := entry["culprit"]:
            yield Table(
                f"{case(entry)}: the held variables that move {value(culprit)}",
                "tnn",
                ["Variable [index]", "Shift, 1/s", "Part, %"],
                [[label(v), value(v, 4), f"{100 * v['part']:.1f}"] for v in culprit["variables"]],
            )
        rows: list[list[Cell]] = [
            [str(n), value(mode["sum"], 4), value(mode["shift"], 4), _shares(mode["variables"][:1], "part")]
            for n, mode in enumerate(entry["held"][:MOST_MODES], 1)
        ]
        heads = ["Mode", "Sum of the terms, 1/s", "True shift, 1/s", "Part of the leading variable"]
        yield Table(f"{case(entry)}: each mode's shift", "nnnt", heads, rows, cut(entry["held"]))


def trials(d: Document) -> Table:
    rows = dict.fromkeys(
        (entry["method"], duration(trial["step"]), trial["sentence"])
        for entry in d.get("explanations", ())
        for trial in filter(None, (*entry["trials"], entry.get("cure")))
    )
    return Table("Run again with the method changed", "tnt", ["Method", "New step", "Outcome"], list(rows))


def time_constants(d: Document, method: str | None = None) -> Iterator[Table]:
    """Those to change for a step. The sentence alone tells of those that stand for 0."""
    for entry in d.get("time_constants", ()):
        if entry["target"] and method in (None, entry["method"]):
            changes = entry["changes"]
            files = dict.fromkeys(change["file"] for change in changes if "file" in change)
            lines = [[str(change.get("line", "–"))] * bool(files) for change in changes]
            rows = [
                [*line, named(change), f"{change['value']:g}", f"{change['new_value']:g}"]
                for line, change in zip(lines, changes[:MOST_MODES], strict=False)
            ]
            title = f"Time constants to change for {case({**entry, 'step': entry['target']})}"
            title += f", in {' and '.join(files)}" * bool(files)
            heads = [*["Line"] * bool(files), "Parameter", "Now", "New"]
            yield Table(
                title,
                "n" * bool(files) + "tnn",
                heads,
                rows,
                cut(changes).replace("results.json has", "--json and --out give"),
            )


def _selection(chosen: Document) -> str:
    low, high = chosen["band"]
    band = f"from {low:g} Hz up" if high is None else f"from {low:g} to {high:g} Hz"
    if chosen.get("real"):
        which, band = f"the {chosen['k']} slowest", "real eigenvalues only"
    elif chosen["damping_below"] is not None:
        which = f"all with damping below {chosen['damping_below']:g} %"
    elif chosen["near"] is not None:
        which = f"the {chosen['k']} nearest to {chosen['near']:g} Hz"
    else:
        which = f"the {chosen['k']} least damped"
    return f"{which}, {band}; {count(chosen['top'], 'top state')} each"


def provenance(d: Document) -> Table:
    backend, search = d["backend"], d["search"]
    verified, covered = search["verified"], "the whole region" if search["region"] else "a part of the region"
    facts = {
        "Input": d["model"]["source"] or "matrices given in Python",
        "SHA-256 of J, E and names": d["model"]["sha256"],
        "Size": size(d),
        "Stiffness ratio": d.get("zero_modes") is not None
        and f"{_stiffness(d)}, with {count(d['zero_modes'], 'zero mode')} left out",
        "Modes chosen": _selection(d["selection"]),
        "Search": f"{count(search['shifts'], 'shift')}; {count(len(search['discs']), 'disc')} over {covered}",
        "Bound on |s|": f"{search['bound']:.4g} 1/s",
        "Second count": f"{verified['counted']} counted by the argument principle, {verified['found']} found"
        if verified
        else "not made (--verify makes it)",
        "Largest residual of a mode": _worst([*d["modes"], *d["unstable"]]),
        "Largest residual under G": _worst(deformations(d)),
        "Solvers": solvers(d),
        "MPI ranks": f"{backend['ranks']}, with {backend['ranks_per_solve']} for each factorisation",
        "Versions": ", ".join(f"{name} {version}" for name, version in d["versions"].items()),
    }
    return Table("", "tt", [], [[name, fact] for name, fact in facts.items() if fact])


def _worst(entries: Sequence[Document]) -> str:
    return f"{max(entry['residual'] for entry in entries):.1e}" if entries else ""
