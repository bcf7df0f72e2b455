"""Shapes, sensitivities, residues and traces. The terminal and the page show the same tables."""

from collections.abc import Iterator

from ..document import Document
from ..reading import case, label, mode_heading, named, phasor, shape, value
from . import MOST_MODES, Cell, Table, cut

_MOST_VARIABLES, _MOST_EQUATIONS = 20, 3


def _points(entry: Document | None) -> str:
    return "–" if entry is None or entry["damping_points"] is None else f"{entry['damping_points']:+z.3g}"


def _shift(entry: Document) -> str:
    return "–" if entry["real"] is None else value(entry, 4)


def _damping(entry: Document | None) -> str:
    return f"{entry['damping_percent']:z.2f}" if entry else "–"


def advice(d: Document) -> list[str]:
    """What the tables come to, in sentences."""
    trials = [entry["trial"] and entry["trial"]["sentence"] for entry in d.get("tuning", ())]
    own = [
        f"Mode {n}: {text}" for texts in (trials, d.get("controllers", ())) for n, text in enumerate(texts, 1) if text
    ]
    return [*own[:MOST_MODES], *d.get("series", {}).get("sentences", ())]


def swings(d: Document) -> Table:
    rows = [
        [str(number), f"{mode['frequency_hz']:.3f}", mode["swing"]["sentence"]]
        for number, mode in enumerate(d["modes"][:MOST_MODES], 1)
        if mode.get("swing")
    ]
    return Table("Who swings against whom", "nnt", ["Mode", "f, Hz", ""], rows, cut(d["modes"]))


def shapes(d: Document) -> Iterator[Table]:
    """For the variables that were asked for, the largest first."""
    cases = [entry for entry in d.get("deformation", ()) if "shapes" in entry]
    for place, mode in enumerate(d["modes"][:MOST_MODES]):
        largest = sorted(shape(mode), key=lambda entry: -entry["magnitude"]) if "shape" in mode else []
        deformed = [{entry["index"]: phasor(entry) for entry in own["shapes"][place]} for own in cases]
        rows = [
            [label(entry), phasor(entry), *(own.get(entry["index"], "–") for own in deformed)]
            for entry in largest[:_MOST_VARIABLES]
        ]
        heads = ["Variable [index]", "The model" if cases else "Shape", *map(case, cases)]
        note = f"The largest {len(rows)} of {len(largest):,}; the JSON has all." if len(rows) < len(largest) else ""
        yield Table(mode_heading(d, place), "t" + "n" * (len(heads) - 1), heads, rows, note)


def changes(d: Document) -> Iterator[Table]:
    for change in d.get("sensitivity", ()):
        if change["kind"] != "model":
            continue
        rows: list[list[Cell]] = []
        for number, shift in enumerate(change["shifts"][:MOST_MODES], 1):
            equations = [f"{100 * e['part']:.0f} % {label(e)}" for e in shift["equations"][:_MOST_EQUATIONS]]
            # The copies of a repeated mode part, and the one that ends least damped stands for the mode.
            parts = shift["parts"] if len(shift["parts"]) > 1 else [shift]
            mark = " *" if shift["first_order_holds"] is False else ""
            moves: list[Cell] = [list(map(_shift, parts)), list(map(_points, parts)), _points(shift["solved"]) + mark]
            rows.append([str(number), *moves, equations])
        heads = ["Mode", "Shift, 1/s", "Damping", "Solved", "Leading equations [index]"]
        note = "Damping is the change of the damping ratio in points, to first order; Solved is the true change."
        if any(shift["first_order_holds"] is False for shift in change["shifts"]):
            note += " *: too large a change for first order."
        yield Table(f"Changed to {change['change']}", "nnnnt", heads, rows, cut(d["modes"]) + note)


def parameters(d: Document) -> Iterator[Table]:
    heads = ["Parameter", "Value", "Points for +1 %", "Shift for +1 %, 1/s"]
    for place, entry in enumerate(d.get("tuning", ())[:MOST_MODES]):
        rows = [[named(own), f"{own['value']:.5g}", _points(own), _shift(own)] for own in entry["ranking"]]
        yield Table(mode_heading(d, place), "tnnn", heads, rows)


def residues(d: Document) -> Iterator[Table]:
    heads = ["Input [index]", "Output [index]", "Residue", "Add", "Gain"]
    for place, pairs in enumerate(d.get("residues", ())[:MOST_MODES]):
        rows = [
            [
                *(
                    label({"name": pair[f"{end}_name"], "index": pair[end], "place": pair.get(f"{end}_place")})
                    for end in ("input", "output")
                ),
                phasor(pair),
                f"{pair['phase_deg']:+z.0f}°",
                "∞" if pair["gain"] is None else f"{pair['gain']:.3g}",
            ]
            for pair in pairs
        ]
        note = "A controller from the output to the input has to add this phase, and gains one point with this gain."
        yield Table(mode_heading(d, place), "ttnnn", heads, rows, note if place == 0 else "")


def traces(d: Document) -> Iterator[Table]:
    if "series" not in d:
        return
    points, loci = d["series"]["points"], d["traces"][:MOST_MODES]
    given = any(there["value"] != place for place, there in enumerate(points))
    names = [f"{n} at {p['value']:g}" if given else f"{n}: {p['title']}" for n, p in enumerate(points, 1)]
    rows = []
    for number, locus in enumerate(loci, 1):
        first, worst = next(filter(None, locus["points"])), locus["points"][locus["worst"]]
        rows.append([str(number), value(first), _damping(worst), str(locus["worst"] + 1), named(locus)])
    heads = ["Trace", "Starts at, 1/s", "Least damping, %", "At point", "Top state"]
    yield Table("The modes that are critical at some point", "nnnnt", heads, rows, cut(d["traces"]))
    rows = [
        [name, *(_damping(locus["points"][place]) for locus in loci), str(there["unstable"])]
        for place, (name, there) in enumerate(zip(names, points, strict=True))
    ]
    heads = ["Point", *(f"Trace {number}" for number in range(1, len(loci) + 1)), "Unstable"]
    yield Table("Damping at each point, %", "t" + "n" * (len(heads) - 1), heads, rows)


def inputs(d: Document) -> Table:
    rows = [
        [str(number), there["source"] or there["title"], f"{there['variables']:,}", there["sha256"][:16]]
        for number, there in enumerate(d.get("series", {}).get("points", ()), 1)
    ]
    return Table("", "ntnt", ["Point", "Input", "Variables", "SHA-256 begins with"], rows)
