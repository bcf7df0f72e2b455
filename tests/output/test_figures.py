"""The figures show the document's numbers, keep names as text, and leave Matplotlib as they found it."""

import copy
import io
import itertools
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from report_inputs import SHOWN, damping_document, hostile_study, plain_study, studied, swings

import modewarp as mw

pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing")
OF_A_STUDY = ("deformation", "eigenvalues", "participation", "ring_down", "search", "comparison")


def texts(figure):
    """All but the numbers and the names of the axes."""
    legends = [text for legend in figure.legends for text in legend.get_texts()]
    inside = [child for ax in figure.axes for child in ax.get_children() if isinstance(child, Text)]
    return [*figure.texts, *legends, *inside]


def words(figure):
    return "\n".join(text.get_text() for text in texts(figure))


def draw(name, document):
    return getattr(mw.figures, name)([document, document] if name == "comparison" else document)


def has_line(ax, x, y):
    return any(
        len(line.get_xdata()) == len(x) and np.allclose(line.get_data(), [x, y], rtol=1e-9) for line in ax.get_lines()
    )


@pytest.fixture(scope="module")
def crowded():
    """Twenty modes, with long names that differ only in the middle."""
    names = [f"{'Substation WWW North / ' * 3}unit {i}{' / rotor speed deviation' * 3}" for i in range(60)]
    return studied(swings(np.linspace(0.2, 1.5, 20), names, "W" * 200, 0.4, 0.3), k=20)


def test_modes_lie_where_the_dense_matrix_has_them_and_damping_lines_are_true():
    model = swings()
    J = model.J.toarray()
    exact = np.linalg.eigvals(J[:4, :4] - J[:4, 4:] @ np.linalg.solve(J[4:, 4:], J[4:, :4]))
    exact = sorted(exact[exact.imag > 0], key=lambda s: -s.real / abs(s))
    (ax,) = mw.figures.eigenvalues(mw.critical_modes(model, 2, backend="scipy")).axes
    assert has_line(ax, np.real(exact), np.imag(exact))
    rays = [complex(*line.get_xydata()[1]) for line in ax.get_lines() if line.get_linestyle() == "-"]
    labels = [float(text.get_text()[:-1]) for text in ax.texts if "%" in text.get_text()]
    assert len(labels) > 2
    assert [-100 * s.real / abs(s) for s in rays] == pytest.approx(labels)


def test_deformation_shows_the_curves_the_bounds_and_the_largest_step():
    d = plain_study()
    curve, step = d["curves"][1]["modes"][1], d["recommended"][1]["max_step"]
    left, right = mw.figures.deformation(d, modes=[1]).axes
    milliseconds = 1e3 * np.array(curve["step"])
    assert has_line(left, milliseconds[1:], curve["eps_s"][1:])
    assert all(has_line(right, milliseconds, errors) for errors in np.transpose(curve["eps_p"]))
    assert has_line(right, [0, 1], [-5, -5])
    assert has_line(right, [1e3 * step] * 2, [0, 1])


def test_bars_are_the_models_shares_and_then_the_methods():
    d = plain_study()
    shares = np.array([100 * state["share"] for state in d["modes"][0]["participation"]])
    deformed = shares * (1 + np.array(d["deformation"][1]["eps_p"][0]) / 100)
    bars = mw.figures.participation(d).axes[0]
    assert [bar.get_width() for bar in bars.patches] == pytest.approx([*shares, *deformed])


def test_a_study_is_simulated_for_its_ring_down_and_a_blow_up_is_named():
    study = mw.study(swings(), ["forward-euler"], steps=[0.001, 0.4], k=1, backend="scipy")
    fine, coarse = mw.figures.ring_down(study).axes
    exact, simulated = (line.get_data() for line in fine.get_lines())
    assert exact[1] == pytest.approx(np.exp(study.modes[0].eigenvalue * exact[0]).real)
    assert simulated[1] == pytest.approx(np.interp(simulated[0], *exact), abs=0.05)
    assert not fine.texts
    assert "blows up" in coarse.texts[0].get_text()


def test_a_ring_down_that_was_cut_short_says_so():
    d = copy.deepcopy(plain_study())
    d["ring_down"]["runs"][0].update(time=[0, 0.25], value=[1, 0.5])
    assert "stopped at 0.25 s" in words(mw.figures.ring_down(d))


def test_the_comparison_passes_the_bound_at_each_models_largest_step():
    documents = [plain_study(), studied(swings(coupling=4.0), k=2)]
    figure = mw.figures.comparison(documents)
    for line, d in zip(figure.axes[0].get_lines(), documents, strict=False):
        (limit,) = (e for e in d["limits"] if (e["method"], e["eps_s"], e["eps_p"]) == ("heun:1", None, 5))
        assert np.interp(1e3 * limit["max_step"], *line.get_data()) == pytest.approx(5, rel=0.01)
    assert "swings (model 2)" in words(figure)


@pytest.mark.parametrize("name", OF_A_STUDY)
def test_axes_have_units_and_no_text_overlaps_or_leaves_the_figure(crowded, name):
    figure = draw(name, crowded)
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    axes = [axis for ax in figure.axes if ax.axison for axis in (ax.xaxis, ax.yaxis) if len(axis.get_ticklocs())]
    assert all(", " in axis.label.get_text() or "/" in axis.label.get_text() for axis in axes)
    ticks = [
        tick.label1
        for axis in axes
        for tick in axis.get_major_ticks()
        if min(axis.get_view_interval()) <= tick.get_loc() <= max(axis.get_view_interval())
    ]
    shown = [text for text in (*texts(figure), *ticks, *(axis.label for axis in axes)) if text.get_text()]
    boxes = [(text.get_text(), text.get_window_extent(renderer).padded(-0.5)) for text in shown]
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []
    assert [text for text, box in boxes if not all(figure.bbox.contains(*corner) for corner in box.corners())] == []


def test_long_names_keep_what_tells_them_apart_and_a_limiting_mode_is_drawn(crowded):
    shown = words(mw.figures.participation(crowded))
    assert "5 of the 20 modes are drawn" in shown
    assert re.search(r"…0 / rotor.*… \[0\]", shown)
    assert "Mode 20:" in shown  # The fastest mode limits dirk.


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("deformation", [*SHOWN[:6], "_<b>$m_{$"]),
        ("participation", SHOWN[:6]),
        ("eigenvalues", ["_<b>$m_{$"]),
        ("ring_down", ["_<b>$m_{$"]),
        ("comparison", ["=<script>$t_{$", "_<b>$m_{$"]),
    ],
)
def test_names_stay_text_when_the_user_saves_the_figure(name, expected):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = draw(name, hostile_study())
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    root = ElementTree.fromstring(svg.getvalue())
    content = "\n".join(element.text or "" for element in root.iterfind(".//{*}text"))
    assert [text for text in expected if text not in content] == []
    assert root.find(".//{*}script") is None


def test_matplotlib_is_imported_only_for_figures_and_left_as_it_was():
    script = """if True:
        import sys, modewarp as mw, modewarp.output.report
        modes = mw.critical_modes(mw.Model([[0, 1], [-25, -1]]), 1, backend="scipy")
        assert "<table>" in modes._repr_html_() and "matplotlib" not in sys.modules
        import matplotlib
        matplotlib.rcParams["font.size"] = 31
        before = dict(dict.items(matplotlib.rcParams))
        mw.figures.eigenvalues(modes)
        assert dict(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_wrong_input_is_refused_with_the_remedy():
    d = plain_study()
    for call, remedy in [
        (lambda: mw.figures.eigenvalues(swings()), "give one result"),
        (lambda: mw.figures.search([d, d]), "give one result"),
        (lambda: mw.figures.deformation({**d, "curves": []}), "give a Study"),
        (lambda: mw.figures.participation(d, modes=[2]), "from 0 to 1"),
        (lambda: mw.figures.participation({**d, "modes": []}), "widen the band"),
        (lambda: mw.figures.comparison(d), "as a list"),
        (lambda: mw.figures.comparison([]), "a list of studies"),
    ]:
        with pytest.raises(mw.InputError, match=remedy):
            call()


def test_the_compass_has_an_arrow_for_each_speed_in_the_model_and_under_the_method():
    d = damping_document()
    figure = mw.figures.shapes(d, modes=[0])
    for ax, entries in zip(
        figure.axes, (d["modes"][0]["swing"]["entries"], d["deformation"][0]["shapes"][0]), strict=True
    ):
        drawn = np.concatenate([line.get_xydata() @ [1, 1j] for line in ax.lines])
        for entry in entries:
            assert np.nanmin(abs(drawn - entry["magnitude"] * np.exp(1j * np.radians(entry["angle_deg"])))) < 1e-12


def test_the_root_locus_and_the_bars_show_the_documents_numbers():
    d = damping_document()
    roots, _ = mw.figures.traces(d).axes
    assert all(has_line(roots, *([s[key] for s in own["path"]] for key in ("real", "imag"))) for own in d["traces"])
    bars = [patch.get_width() for patch in mw.figures.residues(d, modes=[0]).axes[0].patches]
    assert bars == [pair["magnitude"] for pair in d["residues"][0][:8]]
    first, *_ = mw.figures.sensitivity(d, modes=[0]).axes[0].patches
    assert first.get_width() == d["sensitivity"][0]["shifts"][0]["damping_points"]
