"""Other tools' objects, with each example of docs/tools.md, and the inputs and outputs that files hold."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse as sp
from reference import ROOT, case_path
from running import call

import modewarp as mw

PAGE = (ROOT / "docs/tools.md").read_text(encoding="utf-8")
EXAMPLES = {part.split()[0]: re.search(r"```python\n(.*?)```", part, re.DOTALL)[1] for part in PAGE.split("\n## ")}
A = np.array([[0, 1], [-16, -0.4]])
MODE = complex(-0.2, np.sqrt(15.96))


def example(tool, module, **given):
    pytest.importorskip(module)
    exec(EXAMPLES["#"] + EXAMPLES[tool], given)
    return given


@pytest.mark.parametrize(
    ("tool", "module", "peak"),
    [
        ("python-control", "control", 1),
        ("SciPy", "scipy", 1),
        ("pyMOR", "pymor", 0.5),
        ("pandas", "pandas", None),
        ("CasADi", "casadi", None),
    ],
)
def test_the_oscillator_of_the_page(tool, module, peak):
    model = example(tool, module)["model"]
    assert mw.critical_modes(model, 1)[0].eigenvalue == pytest.approx(MODE)
    if peak:
        assert mw.response(model).peak.gain == pytest.approx(peak / (0.4 * MODE.imag))
    else:
        assert model.names[:2] == ("delta", "omega")


def test_tops_as_on_the_page():
    found = example("TOPS", "tops")
    from tops.modal_analysis import PowerSystemModelLinearization

    theirs = PowerSystemModelLinearization(found["system"])
    theirs.linearize(get_eigs=True)
    assert all(abs(theirs.eigs - s).min() < 1e-3 for s in mw.critical_modes(found["model"], 3).eigenvalues)


@pytest.mark.slow
def test_veragrid_as_on_the_page():
    veragrid = pytest.importorskip("VeraGridEngine.api")
    from VeraGridEngine.Templates.Rms.genqec_exc_gov_sat_template import get_complete_generator_template_rms
    from VeraGridEngine.Templates.Rms.line_rms_template import get_line_rms_template
    from VeraGridEngine.Templates.Rms.load_rms_template import get_load_rms_template
    from VeraGridEngine.Utils.Symbolic.bus_rms_template import initialize_bus_rms
    from VeraGridEngine.Utils.Symbolic.templates_common_functions import set_rms_model

    grid = veragrid.MultiCircuit()
    buses = [grid.add_bus(veragrid.Bus(name=f"B{k}", Vnom=10, is_slack=k == 0)) for k in range(3)]
    for bus in buses:
        initialize_bus_rms(bus, grid.var_factory)
    devices = [(grid.add_load(buses[2], veragrid.Load(P=40, Q=5)), get_load_rms_template)]
    for k, bus in enumerate(buses[:2]):
        grid.add_line(line := veragrid.Line(bus_from=bus, bus_to=buses[2], r=0.01, x=0.1 + 0.1 * k))
        generator = grid.add_generator(bus, veragrid.Generator(P=20, vset=1.0, Snom=100))
        devices += [(generator, get_complete_generator_template_rms), (line, get_line_rms_template)]
    for device, template in devices:
        set_rms_model(device, template(grid.var_factory).block, grid.var_factory)
    found = example("VeraGrid", "VeraGridEngine", grid=grid)
    found["driver"].run()
    problem, x, ours = found["problem"], found["x"], mw.critical_modes(found["model"], 3).eigenvalues
    assert all(np.nanmin(abs(found["driver"].results.eigenvalues - s)) < 1e-4 for s in ours)
    lossy = mw.Model.from_blocks(*(getattr(problem, f"get_j{k}")(x, 0 * x, 1.0) for k in (11, 12, 21, 22)))
    assert (lossy.n_states, found["model"].n_states) == (12, 52)
    assert np.round([mw.critical_modes(lossy, 1)[0].eigenvalue, ours[0]], 3).tolist() == [
        -2.313 + 13.429j,
        -2.217 + 13.411j,
    ]


def test_transfer_functions_and_discrete_time():
    function = scipy.signal.TransferFunction([1], [1, 0.4, 16])
    sampled = function.to_ss().to_discrete(0.05)
    for system in (function, function.to_zpk(), sampled):
        assert mw.critical_modes(mw.load(system), 1)[0].eigenvalue == pytest.approx(MODE)
    unstated = scipy.signal.StateSpace(sampled.A, sampled.B, sampled.C, sampled.D, dt=True)
    with pytest.raises(mw.InputError, match="states no step"):
        mw.Model(unstated)
    assert mw.critical_modes(mw.Model(unstated, discrete=0.05), 1)[0].eigenvalue == pytest.approx(MODE)
    with pytest.raises(mw.InputError, match="cannot load a list"):
        mw.load([[1.0]])


def test_a_dataframe_goes_by_its_labels():
    pandas = pytest.importorskip("pandas")
    J = pandas.DataFrame(A, index=["a", "b"], columns=["a", "b"])
    E = pandas.DataFrame([[2.0, 0], [0, 1]], index=["b", "a"], columns=["b", "a"])
    model = mw.Model(J.loc[["b", "a"]], E)
    assert model.names == ("a", "b") and (model.J.toarray() == A).all() and model.E.diagonal().tolist() == [1, 2]
    assert mw.load(J.reset_index(drop=True)).names == mw.Model(pandas.DataFrame(A, ["a", "b"])).names == ("a", "b")
    assert mw.Model(pandas.DataFrame(A)).names == ("z0", "z1")
    with pytest.raises(mw.InputError, match="index_col=0"):
        mw.Model(J.reset_index())


def dense_ports(model):
    return [matrix.toarray().tolist() for matrix in (model.ports.B, model.ports.C, model.ports.D)]


@pytest.mark.parametrize("target", ["a.npz", "a.mat", "a/"])
@pytest.mark.parametrize(
    "ports",
    [
        {"B": [[0, 0.1], [1 / 3, 0]], "C": [[1, 0]], "D": [[0, 2]], "inputs": ["=p", "q é"], "outputs": [" y"]},
        {"B": np.eye(2)},
        {"C": [1, 2]},
    ],
)
def test_convert_keeps_inputs_and_outputs(tmp_path, target, ports):
    (model := mw.Model(A, **ports)).save(tmp_path / "first.npz")
    assert call("convert", tmp_path / "first.npz", f"{tmp_path}/{target}").status == 0
    copy = mw.load(tmp_path / target)
    assert dense_ports(copy) == dense_ports(model) and not copy.warnings
    assert (copy.ports.inputs, copy.ports.outputs) == (model.ports.inputs, model.ports.outputs)


B, C, D = [[0.0], [2.0]], [[3.0, 0.0]], [[4.0]]


@pytest.mark.parametrize(
    "variables",
    [
        {"a": A, "b": sp.csc_matrix(B), "c": C, "d": D},
        {"A_peak": A, "B_peak": B, "C_peak": C, "D_peak": D, "B": [[9.0], [9.0]]},
        {"plant": {"A": A, "B": B, "C": C, "D": D}},
        {"a_mat": A, "b_vr": B, "c_p": C, "d_pvr": D},
        {"A11": 0.0, "A12": 1.0, "A21": -16.0, "A22": -0.4, "B1": 0.0, "B2": 2.0, "C1": 3.0, "C2": 0.0, "D": D},
        {"ABCD": np.block([[A, np.array(B)], [np.array(C), np.array(D)]]), "nx": 2},
    ],
)
def test_each_layout_of_a_mat_file(tmp_path, variables):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    assert dense_ports(mw.load(tmp_path / "a.mat")) == [B, C, D]


def test_faulty_inputs_do_not_lose_the_model(tmp_path):
    for name, faulty in (("nan", {"B": [[np.nan], [0]]}), ("size", {"D": np.ones((3, 3))})):
        np.savez(tmp_path / f"{name}.npz", **{"A": A, "B": B, "C": C, **faulty})
        model = mw.load(tmp_path / f"{name}.npz")
        assert not model.ports.inputs and "inputs and outputs were left out" in model.warnings[-1]
    with pytest.raises(mw.InputError, match="B is 3×1, but has to be 2×1"):
        mw.Model(A, B=[1, 2, 3])


def test_published_files():
    toolbox, stored = mw.load(case_path("formats/pst.mat")).ports, scipy.io.loadmat(case_path("formats/pst.mat"))
    assert (toolbox.B.toarray()[:, toolbox.inputs.index("b_pm 2")] == stored["b_pm"][:, 1]).all()
    assert (toolbox.C.toarray()[toolbox.outputs.index("c_spd 4")] == stored["c_spd"][3]).all()
    assert mw.load(case_path("formats/dslin.mat")).ports.inputs == ("v0i", "a0i")


def test_a_matlab_object():
    pytest.importorskip("matio", reason="needs NumPy 2 and pip install '.[matlab]'")
    ports = mw.load(case_path("formats/linsys.mat")).ports
    assert (ports.inputs, ports.outputs, ports.B.shape) == (("Step",), ("PS-Simulink Converter",), (3, 1))


def test_residues_between_a_models_own_signals():
    found = mw.residues(mw.critical_modes(mw.Model(A, B=B, C=C, inputs=["u[0]"]), 1), "u[0]", None).pairs[0][0]
    assert (found.input_name, found.output_name) == ("u[0]", "y1") and found.value == pytest.approx(
        6 / (2j * MODE.imag)
    )
