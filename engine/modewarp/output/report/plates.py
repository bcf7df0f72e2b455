"""Which figures a report has, with their captions, as SVG and PNG."""

import io
import warnings
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from ..document import SIGNATURE, Document
from ..page import Plate
from ..plots import (
    comparison_plot,
    compass_plot,
    control_plot,
    deformation_plot,
    eigenvalues_plot,
    locus_plot,
    participation_plot,
    ranking_plot,
    ring_down_plot,
    screen_plot,
    search_plot,
)
from ..plots.choice import MODES_A_FIGURE
from ..plots.style import house_style
from ..reading import leading_modes, shape

# A figure with a row for each mode fills a printed page, and a report has at most four of each kind.
_MOST_MODES = 4 * MODES_A_FIGURE

_CAPTIONS = {
    "eigenvalues": "The critical modes in the complex plane, with lines of equal damping. "
    "Under a method, a mode appears at log(z)/h.",
    "deformation": "eps_s, and eps_p of the top states, against the step. A curve ends where its mode has passed "
    "every bound, or where the sweep stopped. Under Heun's method the samples are placed adaptively.",
    "participation": "The share of each top state, in the model and under the methods.",
    "shapes": "Each arrow is a variable's magnitude and angle in the mode. Arrows that point apart swing against "
    "each other.",
    "sensitivity": "The changes that move each mode's damping most.",
    "residues": "The pairs of a signal to measure and an equation to act on that move each mode most.",
    "response": "The frequency response. Its points lie closest where a pole is nearest.",
    "loop": "The least damped modes without and with the loop, with lines of equal damping.",
    "margins": "The gain and the phase around the loop, and the crossovers that give its margins.",
    "traces": "Each mode that is critical at some point, followed along the straight lines between the models.",
    "ring-down": "The free response of the first mode: exact, Re exp(st), and as each method simulates it, "
    "step by step through the matrix-free G.",
    "search": "Why no mode is missing. Every eigenvalue inside a disc is known, and the discs cover the region "
    "in which an unstable or a more critical mode would lie.",
    "outage-ranking": "Each one's least damping, and its step to use, in order from the worst.",
    "outage-modes": "The least damped modes and the unstable eigenvalues of all, with lines of equal damping. The "
    "worst are named where there is room.",
    "comparison": "The largest errors of each model over its critical modes and their top states, against the step.",
}


@house_style()
def plates(documents: Sequence[Document]) -> list[Plate]:
    return list(_plates(documents))


def render(figure: Figure) -> tuple[bytes, bytes]:
    """SVG and PNG. Each is signed, so that a later run knows it for ours, and has no date."""
    svg, png = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings():
        # The SVG holds text as text, and the browser finds a font for it. Only the PNG shows a box instead.
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", metadata={"Creator": SIGNATURE, "Date": None})
        figure.savefig(png, format="png", dpi=130, metadata={"Software": SIGNATURE})
    return svg.getvalue(), png.getvalue()


def _plates(documents: Sequence[Document]) -> Iterator[Plate]:
    several = len(documents) > 1
    if several and all(d.get("curves") for d in documents) and any(d["modes"] for d in documents):
        yield Plate("comparison", None, "comparison", _CAPTIONS["comparison"], *render(comparison_plot.draw(documents)))
    for place, d in enumerate(documents):
        for kind, part, note, figure in _figures(d):
            name = (f"model{place + 1}-" if several else "") + kind + (f"-{part}" if part > 1 else "")
            yield Plate(kind, place, name, (_CAPTIONS[kind] if part == 1 else "Continued.") + note, *render(figure))


def _figures(d: Document) -> Iterator[tuple[str, int, str, Figure]]:
    if "screen" in d:
        if any(row["modes"] for row in d["screen"]["outages"]):
            yield "outage-ranking", 1, "", screen_plot.draw_ranking(d)
        if any(row["modes"] or row["unstable"] for row in d["screen"]["outages"]):
            yield "outage-modes", 1, "", screen_plot.draw_plane(d)
        return
    if d["modes"] or d["unstable"]:
        yield "eigenvalues", 1, "", eigenvalues_plot.draw(d)
    shown, total = leading_modes(d, _MOST_MODES), len(d["modes"])
    note = f" The report draws {len(shown)} of the {total:,} modes: the first, and those that limit a step."
    note = note if len(shown) < total else ""
    for part, start in enumerate(range(0, len(shown), MODES_A_FIGURE), 1):
        modes = shown[start : start + MODES_A_FIGURE]
        # A mode that does not swing is not followed, and has no curve.
        if any(len(curve["step"]) > 1 for entry in d.get("curves", ()) for curve in entry["modes"]):
            yield "deformation", part, note, deformation_plot.draw(d, modes)
        if any(shape(d["modes"][place]) for place in modes):
            yield "shapes", part, note, compass_plot.draw(d, modes)
        if d.get("sensitivity"):
            yield "sensitivity", part, note, ranking_plot.sensitivity(d, modes)
        if d.get("residues"):
            yield "residues", part, note, ranking_plot.residues(d, modes)
        yield "participation", part, note, participation_plot.draw(d, modes)
    if "response" in d:
        yield "response", 1, "", control_plot.draw_response(d)
    if "loop" in d:
        yield "loop", 1, "", control_plot.draw_loop(d)
        yield "margins", 1, "", control_plot.draw_margins(d)
    if d.get("traces"):
        yield "traces", 1, "", locus_plot.draw(d)
    if d.get("ring_down", {}).get("runs"):
        yield "ring-down", 1, "", ring_down_plot.draw(d)
    if "discrete" not in d["model"]:  # Its discs lie in another plane than its modes.
        yield "search", 1, "", search_plot.draw(d)
