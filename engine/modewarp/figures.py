"""The report's figures. Each function takes a result, or its JSON document, and returns a Matplotlib figure.

`modes` counts from 0. By default five are drawn, among them those that limit a step.
"""

from collections.abc import Iterable
from typing import Any, cast

from matplotlib.figure import Figure

from .errors import InputError
from .modal.damping.shape import mode_shapes
from .output.document import Document, describe, is_document
from .output.plots import (
    comparison_plot,
    compass_plot,
    control_plot,
    deformation_plot,
    eigenvalues_plot,
    locus_plot,
    participation_plot,
    ranking_plot,
    ring_down_plot,
    search_plot,
)
from .output.plots.style import house_style
from .output.reading import shape
from .output.result import Result

__all__ = [
    "comparison",
    "deformation",
    "eigenvalues",
    "loop",
    "margins",
    "participation",
    "residues",
    "response",
    "ring_down",
    "search",
    "sensitivity",
    "shapes",
    "traces",
]

Source = Result | Document
_MADE_BY = {
    "response": "Response",
    "loop": "Loop",
    "sensitivity": "Sensitivity",
    "residues": "Residues",
    "traces": "Trace",
}


@house_style()
def eigenvalues(result: Source) -> Figure:
    """The modes with lines of equal damping, and a panel for each method with their paths as h grows."""
    return eigenvalues_plot.draw(_document(result))


@house_style()
def deformation(result: Source, *, modes: Iterable[int] | None = None) -> Figure:
    """A row for each mode of a study: eps_s under all methods, then eps_p under each that changes shapes."""
    return deformation_plot.draw(_document(result, "curves"), modes)


@house_style()
def participation(result: Source, *, modes: Iterable[int] | None = None) -> Figure:
    """A row for each mode: the model's shares beside each method's."""
    return participation_plot.draw(_document(result), modes)


@house_style()
def shapes(result: Source, *, modes: Iterable[int] | None = None) -> Figure:
    """A compass plot for each mode: of the machines' speeds, or of the variables given to `mode_shapes`."""
    d = _document(result)
    if isinstance(result, Result) and not any(map(shape, d["modes"])):
        d = describe(mode_shapes(cast(Any, result).modes), result)
    return compass_plot.draw(d, modes)


@house_style()
def sensitivity(result: Source, *, modes: Iterable[int] | None = None) -> Figure:
    """Ranked bars for each mode: the parameters, the changed models, or the equations of a single one."""
    return ranking_plot.sensitivity(_document(result, "sensitivity"), modes)


@house_style()
def residues(result: Source, *, modes: Iterable[int] | None = None) -> Figure:
    """Ranked bars for each mode: its largest residues, each with the phase that a controller has to add."""
    return ranking_plot.residues(_document(result, "residues"), modes)


@house_style()
def response(result: Source) -> Figure:
    """The Bode plot of a response, with its peak and its dominant poles."""
    return control_plot.draw_response(_document(result, "response"))


@house_style()
def loop(result: Source) -> Figure:
    """The modes without and with a tuned loop."""
    return control_plot.draw_loop(_document(result, "loop"))


@house_style()
def margins(result: Source) -> Figure:
    """The Bode plot around a tuned loop, with the crossovers that give its margins."""
    return control_plot.draw_margins(_document(result, "loop"))


@house_style()
def traces(result: Source) -> Figure:
    """The root locus of a trace, and the damping against the point."""
    return locus_plot.draw(_document(result, "traces"))


@house_style()
def ring_down(result: Source) -> Figure:
    """A panel for each method and step of a study. Given a `Study`, this runs the simulations."""
    simulated = result.with_curves() if isinstance(result, Result) else result
    return ring_down_plot.draw(_document(simulated, "ring_down"))


@house_style()
def search(result: Source) -> Figure:
    """The evidence that no mode is missing: the whole region, and a close view of the modes."""
    return search_plot.draw(_document(result))


@house_style()
def comparison(results: Iterable[Source]) -> Figure:
    """The largest |eps_p| and the largest eps_s against h, over all modes and top states of each study."""
    if isinstance(results, dict) or not isinstance(results, Iterable):
        raise InputError("a comparison takes several studies; give them as a list")
    return comparison_plot.draw([_document(result, "curves") for result in results])


def _document(result: Source, needs: str | None = None) -> Document:
    document = result.to_dict() if isinstance(result, Result) else result
    if not is_document(document):
        raise InputError(f"cannot draw this {type(result).__name__}; give one result, such as a Study, or its document")
    if needs and not document.get(needs):
        remedy = (
            f"give a {_MADE_BY.get(needs, 'Study')}" if document["modes"] else "widen the band, since it has no mode"
        )
        raise InputError(f"this figure needs {needs!r}, which the result lacks; {remedy}")
    return document
