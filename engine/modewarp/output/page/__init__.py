"""The order of the page, and its text. The templates only lay it out."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from .. import wording
from ..document import SIGNATURE, Document
from ..reading import count, doubt_sentence, doubts, failures, method_notes, retimings, size, titles, value
from ..tables import Table, control_tables, damping_tables
from ..tables import step_tables as tables
from . import screening

if TYPE_CHECKING:
    import jinja2


@dataclass(frozen=True)
class Plate:
    """`model` is the place of the figure's document, or None if it shows all of them."""

    kind: str
    model: int | None
    name: str
    caption: str
    svg: bytes
    png: bytes


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    blocks: Sequence[Table | Plate]


def page(documents: Sequence[Document], plates: Sequence[Plate]) -> str:
    if "screen" in (first := documents[0]):
        version = first["versions"]["modewarp"]
        return _render("screen.html", **screening.contents(first, plates), signature=SIGNATURE, version=version)
    models = [
        _model(d, title, [plate for plate in plates if plate.model == place])
        for place, (title, d) in enumerate(zip(titles(documents), documents, strict=True))
    ]
    return _render(
        "report.html",
        models=models,
        safe_for_all=tables.comparison(documents),
        comparison=[tables.models(documents), *(plate for plate in plates if plate.model is None)],
        signature=SIGNATURE,
        version=documents[0]["versions"]["modewarp"],
    )


def notebook(document: Document) -> str:
    """The document's tables, with no figure and no style sheet."""
    if "screen" in document:
        return _render("screen_notebook.html", **screening.contents(document, []))
    return _render("notebook.html", model=_model(document, document["model"]["title"], []))


def _model(d: Document, title: str, plates: Sequence[Plate]) -> dict[str, Any]:
    return {
        "title": title,
        "size": size(d),
        "unstable": bool(d["unstable"]) or any(there["unstable"] for there in d.get("series", {}).get("points", ())),
        "status": _status(d),
        "verdict": _filled([tables.checks(d), tables.verdict(d)]),
        "doubt": doubt_sentence(d),
        "failures": failures(d),
        "notes": [*retimings(d), *damping_tables.advice(d), *control_tables.advice(d), *method_notes(d)],
        "warnings": [text for text in d["warnings"] if text not in doubts(d)[:1]],  # That one stands above them.
        "sections": [
            Section(section.title, section.lead, blocks)
            for section in _sections(d, plates)
            if (blocks := _filled(section.blocks))
        ],
    }


def _filled(blocks: Sequence[Table | Plate]) -> list[Table | Plate]:
    return [block for block in blocks if not isinstance(block, Table) or block.rows]


def _status(d: Document) -> str:
    if "series" in d:
        points = d["series"]["points"]
        unstable = sum(bool(there["unstable"]) for there in points)
        return f"{len(points)} points were searched in full, and the model is unstable at {unstable or 'none'} of them."
    if d["unstable"]:
        worst = d["unstable"][0]
        text = (
            f"The model itself is unstable, with {count(len(d['unstable']), 'growing mode')}: "
            f"{value(worst)} 1/s grows with a time constant of {worst['time_constant']:.4g} s."
        )
    else:
        text = "No eigenvalue of the model is unstable." if d["search"]["region"] else "The search is incomplete."
    if not d["modes"]:
        return f"{text} No oscillating mode meets the selection."
    least = min(d["modes"], key=lambda mode: mode["damping_percent"])
    return (
        f"{text} The least damping among the {count(len(d['modes']), 'mode')} chosen is "
        f"{least['damping_percent']:z.2f} %, at {least['frequency_hz']:.3f} Hz."
    )


def _sections(d: Document, plates: Sequence[Plate]) -> Iterator[Section]:
    def drawn(kind: str) -> list[Plate]:
        return [plate for plate in plates if plate.kind == kind]

    yield Section("Frequency response", "", [*drawn("response"), *control_tables.response(d)])
    yield Section(
        "The loop",
        "The controller's output is added to the input's equation. The sections after this one are of the grid alone.",
        [*control_tables.controller(d), *drawn("loop"), *control_tables.closed_loop(d), *drawn("margins")],
    )
    yield Section("From point to point", "", [*drawn("traces"), *damping_tables.traces(d)])
    yield Section(
        "Modes at the first point" if "series" in d else "Modes",
        "",
        [tables.unstable(d), tables.modes(d), *drawn("eigenvalues")],
    )
    yield Section(
        "Sensitivities",
        "How far each change moves each mode, to first order. A point is one percent of damping ratio.",
        [*drawn("sensitivity"), *damping_tables.changes(d), *damping_tables.parameters(d)],
    )
    yield Section(
        "Where a controller would act",
        "A residue is what a mode moves by for each unit of gain from the output to the input's equation.",
        [*drawn("residues"), *damping_tables.residues(d)],
    )
    yield Section("Mode shapes", "", [damping_tables.swings(d), *drawn("shapes"), *damping_tables.shapes(d)])
    yield Section(
        "Deformation against the step",
        "eps_s is how far a method moves an eigenvalue, in percent of its modulus. "
        "eps_p is how far it changes a state's share in the mode, in percent of that share.",
        drawn("deformation"),
    )
    yield Section("Participation", "", drawn("participation"))
    yield Section("Ring-down", "", drawn("ring-down"))
    yield Section(
        "Steps",
        "",
        [
            tables.largest_steps(d),
            tables.accuracy_causes(d),
            tables.stable_steps(d),
            tables.masking_steps(d),
            tables.methods(d),
        ],
    )
    yield Section(
        "What a simulation shows",
        "The model's frequency and damping, beside those that one would read off the simulated response.",
        list(tables.apparent(d)),
    )
    yield Section(
        "What to blame, and what helps",
        "A variable that is held during the correctors lags, and shifts each mode. "
        "The terms are of first order in h, so their sum is near the true shift only at small steps.",
        [*tables.time_constants(d), tables.trials(d), *tables.blame(d)],
    )
    lead = "What follows the list of the points is of the first one." if "series" in d else ""
    yield Section(
        "How the result was obtained", lead, [damping_tables.inputs(d), tables.provenance(d), *drawn("search")]
    )


@cache
def _environment() -> jinja2.Environment:
    import jinja2  # Every result could be asked for its page, and few are.
    from markupsafe import Markup

    def printable(text: Any) -> Any:
        return wording.plain(text) if isinstance(text, str) and not isinstance(text, Markup) else text

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=printable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["base64"] = lambda content: Markup(b64encode(content).decode())
    return environment


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
