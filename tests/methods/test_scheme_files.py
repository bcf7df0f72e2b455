"""Schemes as users write them: the reference files, the refusals, and the options that name groups."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import reference
from dense_step import step_matrix

import modewarp as mw
from modewarp.methods import Scheme, configured, listing

EULER = "0 = g(x, y)\nx_next = x + h*f(x, y)"
AREA = " (DER|G|Bus )(33|34|19|20)$"
BUILT_IN = {
    "held": ("heun:1", {}),
    "iterated": ("heun-iterated:1", {}),
    "substeps": ("substeps:2", {"fast": "^pll_"}),
    "cosim": ("cosim", {"split": AREA}),
    "carried": ("opendss", {}),
}
GROUPS = {"angles": "^delta", "fast": "^pll_"}
TYPED = {
    "RK4 on a held network": """
        g(x, y) = 0   # once a step

        xk1 = h*f(x, y)
        xk2 = f(x + xk1/2, y)*h
        xk3 = 2*h*0.5*f(x + xk2/2, y)
        xk4 = h*f(x + xk3, y)
        x_next = x + (xk1 + 2*xk2 + 2*xk3 + xk4)/6""",
    "means inside f": "0 = g(x, y)\nx1 = x + h*f(x, y)\nx_next = x + h*f((x + x1)/2, y)",
    "Adams-Bashforth 3": "0 = g(x, y)\nx_next = x + h/12*(23*f(x, y) - 16*xa + 5*xb)\nxa_next = f(x, y)\nxb_next = xa",
    "BDF2 on an extrapolated network": (
        "0 = g(x, y)\nx_next = (4*x - xp)/3 + 2*h/3*f(x_next, 2*y - yp)\nxp_next = x\nyp_next = y"
    ),
    "the predictor's network is kept": (
        "x1 = x + h*f(x, y)\n0 = g(x1, y_next)\nx_next = x + h/2*(f(x, y) + f(x1, y_next))"
    ),
    "symplectic Euler": "0 = g(x, y)\n~angles: x_next = x + h*f(x, y)\nangles: x_next = x + h*f(x_next, y)",
    "implicit where fast": "0 = g(x, y)\nfast: x_next = x + h*f(x_next, y)\n~fast: x_next = x + h*f(x, y)",
}


@pytest.fixture(scope="module")
def modes():
    return mw.critical_modes(mw.load("ieee39-der"))


@pytest.mark.parametrize("name", [*BUILT_IN, "ordered"])
def test_the_reference_files_give_their_dense_answers(modes, name):
    answer = json.loads(reference.case_path("schemes/answers.json").read_text())[name]
    scheme = mw.method(reference.case_path(f"schemes/{name}.toml"))
    assert mw.stable_step(modes, scheme).step == pytest.approx(answer["stable_step"], rel=1e-3)
    twins = [mw.method(BUILT_IN[name][0], **BUILT_IN[name][1])] if name in BUILT_IN else []
    for method in (scheme, *twins):
        shown = mw.deformation(modes, method, answer["step"])
        np.testing.assert_allclose(shown.eps_s, answer["eps_s"], rtol=1e-4)
        if "eps_p" in answer:
            np.testing.assert_allclose(shown.eps_p, answer["eps_p"], rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("name", TYPED)
def test_a_scheme_as_users_type_it_gives_the_dense_answers(modes, name):
    text, h = TYPED[name], 1e-3
    scheme = Scheme(text, GROUPS)
    z = np.linalg.eigvals(step_matrix(modes.model, text, GROUPS, h))
    true = [np.log(z[abs(z - np.exp(h * mode.eigenvalue)).argmin()]) / h for mode in modes]
    np.testing.assert_allclose(mw.deformation(modes, scheme, h).eigenvalues, true, rtol=1e-9)
    stable = mw.stable_step(modes, scheme).step
    for step, grows in ((0.99 * stable, False), (1.01 * stable, True)):
        radius = abs(np.linalg.eigvals(step_matrix(modes.model, text, GROUPS, step))).max()
        assert (np.log(radius) / step > 1e-6) == grows


@pytest.mark.parametrize(
    "text",
    [
        "0 = g(x, y)\nx_next = -4*x + 5*xo + h*(4*f(x, y) + 2*f(xo, yo))\nxo_next = x\nyo_next = y",
        "0 = g(x, y)\nx_next = -x + 2*xo + h*(1.5*f(x, y) + 1.5*f(xo, y))\nxo_next = x",
        "x_next = x + h*f(x, y)\n0 = g(x_next, y_next) + 1.5*g(x, y)",
    ],
    ids=["closed form", "states", "network"],
)
def test_a_scheme_that_is_unstable_at_every_step_is_a_result(modes, text):
    assert mw.stable_step(modes, Scheme(text)).step == 0


@pytest.mark.parametrize(
    ("text", "line", "reason"),
    [
        ("0 = g(x, y)\nx_next = x + h*x*f(x, y)", 2, "not linear"),
        ("0 = g(x, y)\nx_next = x + h*f(x, y) + h*h*f(x, y)", 2, "not linear in h"),
        ("0 = g(x, y)\nx_next = x + h*f(x, y) + h^2*f(x, y)", 2, "not linear in h"),
        ("0 = g(x, y)\nx_next = x + h*f(x, y)/x", 2, "not linear"),
        ("0 = g(x, y)\nx_next = x**2 + h*f(x, y)", 2, "not linear"),
        ("0 = g(x, y)\nx_next = x + h*f(x, y)/(1 + h)", 2, "not linear"),
        ("0 = g(x, y)\nx_next = sin(x) + h*f(x, y)", 2, "not linear"),
        ("0 = g(x, y)\nx_next = x + h*f(x, y) + 1", 2, "not linear"),
        ("\n# Euler\nx_next = x + h*f(x, y)", 3, "too few equations: none gives y"),
        ("0 = g(x, y)\nx_next = x + h*f(x1, y)", 2, "too few equations: none gives x1"),
        ("0 = g(x, y)\nx1 = x + h*f(x, y)", 2, "too few equations: none has x_next"),
        ("0 = g(x, y)\nfast: x_next = x + h*f(x, y)", 2, "too few equations for the states outside fast"),
        ("0 = g(x, y)\nx1 = x2\n2*x2 = 2*x1\nx_next = x + h*f(x1, y)", 4, "depend on one another"),
        (EULER + "\nx_next = x", 3, "too many equations"),
        (EULER + "\nfast: x_next = x", 3, "too many equations for the states in fast"),
        (EULER + "\n0 = g(x_next, y_next)", 1, "too many equations.*y is carried"),
        ("0 = g(x, y)\nx_next = x + 0.9*h*f(x, y)", 2, "not consistent.*add up to 0.9,"),
        ("0 = g(x, y)\nx_next = 2*x + h*f(x, y)", 2, "not consistent"),
        ("0 = g(x, y)\nx_next = x + f(x, y)", 2, "not consistent"),
        ("0 = g(x, y)\nx_next = x", 2, "not consistent"),
        ("0 = g(x, y)\nfast: x_next = x + h*f(x, y)/2\n~fast: x_next = x + h*f(x, y)", 2, "not consistent.*0.5"),
        ("0 = g(x, y)\ny1 = 2*y\nx_next = x + h*f(x, y1)", 2, "not consistent"),
        ("y_next = y\nx_next = x + h*f(x, y)", 1, "not consistent"),
        ("0 = g(x, y)\nslow: x_next = x + h*f(x, y)", 2, "'slow' is no group"),
        ("0 = g(x, y)\nx_next = x + dt*f(x, y)", 2, "'dt' is not known"),
        ("0 = g(x, y)\nx_next = x + h f(x, y)", 2, r"write \* between"),
        ("0 = g(x, y)\nx_next = x + h*f(y, x)", 2, "states first"),
        ("0 = g(x)\nx_next = x + h*f(x, y)", 1, "two vectors"),
        ("0 = g(x, y)\nx_next = y + h*f(x, y)", 2, "two sizes"),
        ("g(x, y)\nx_next = x + h*f(x, y)", 1, "not one equation"),
        (EULER + "\nx = x", 3, "cancel"),
        (EULER + "/0", 2, "divides by 0"),
        (EULER + "*9**9**9**9", 2, "too large"),
        (EULER + "*1e999", 2, "too large"),
        (EULER + "+" + "-" * 3000 + "x", 2, "no formula"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_wrong_scheme_is_refused_with_its_line(text, line, reason):
    with pytest.raises(mw.InputError, match=f"^line {line} of the step, .*{reason}") as refusal:
        Scheme(text, {"fast": "^pll_"})
    assert "\n" not in str(refusal.value)


def test_the_text_is_not_run(tmp_path):
    with pytest.raises(mw.InputError, match="line 2"):
        Scheme(EULER + f" + open({str(tmp_path / 'made')!r}, 'w').write('')*x")
    assert not list(tmp_path.iterdir())


def test_a_refusal_gives_the_line_of_the_file_too(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('version = 2\r\n\r\nstep = """\r\n0 = g(x, y)\r\nx_next = x + h*h*f(x, y)\r\n"""\r\n', newline="")
    with pytest.raises(mw.InputError, match=r"mine.toml: line 2 of the step \(line 5 of the file\)"):
        mw.method(file)


def test_a_formula_as_it_is_typeset():
    typeset = Scheme("0 = g(x, y)\nx_next − x = h · f(x, y);  # Euler")
    assert (typeset.order, typeset.keeps_shapes) == (1, True)


def test_groups_are_checked_against_the_model(modes):
    text = "0 = g(x, y)\n" + "".join(f"{group}: x_next = x + h*f(x, y)\n" for group in "abc")
    parted = Scheme(text, {"a": "^delta", "b": "^omega", "c": "^(?!delta|omega)"})
    ours, euler = (mw.deformation(modes, method, 1e-3).eps_s for method in (parted, "forward-euler"))
    np.testing.assert_allclose(ours, euler, rtol=1e-9)
    for c, reason in (
        ("^pll_", "too few .* outside a and outside b and outside c"),
        (".", "too many"),
        ("^q$", "no name"),
    ):
        with pytest.raises(mw.InputError, match=f"line [24] .*{reason}"):
            mw.deformation(modes, Scheme(text, {"a": "^delta", "b": "^omega", "c": c}), 1e-3)


def test_each_option_goes_to_the_methods_that_take_it(tmp_path):
    file = tmp_path / "mine.toml"
    step = "0 = g(x, y)\nfast: x_next = x + h*f(x_next, y)\n~fast: x_next = x + h*f(x, y)"
    file.write_text(f'version = 2\ngroups.fast = "old"\nstep = """\n{step}"""')
    heun, sub, dirk, mine = configured(["heun:2", "powerworld:4", "dirk", file], hold="Bus", fast="pll")
    assert (heun, dirk, mine) == (mw.Heun(2, "Bus"), mw.Dirk(), Scheme(step, {"fast": "pll"}, "mine"))
    assert (sub.name, sub.groups, sub.default_step) == ("powerworld:4", {"fast": "pll"}, 1 / 120)
    assert pickle.loads(pickle.dumps(mine)) == mine
    for name, options, reason in (("dirk", {"fast": "p"}, "--fast applies to"), ("cosim", {}, "needs --split")):
        with pytest.raises(mw.InputError, match=reason):
            mw.method(name, **options)


def test_a_built_in_scheme_blames_its_option_and_no_line(modes):
    with pytest.raises(mw.InputError, match=r"^for substeps:2, the pattern 'nothing' matches no name .* give --fast"):
        mw.deformation(modes, mw.method("substeps:2", fast="nothing"), 1e-3)


def test_a_simulator_whose_step_is_not_public_gets_no_verdict():
    with pytest.raises(mw.InputError, match="no public source for the step of TSAT"):
        mw.method("TSAT")


def test_a_group_that_no_line_uses_gets_a_warning(tmp_path):
    path = tmp_path / "forgotten.toml"
    path.write_text(f'version = 2\ngroups = {{ fast = "^pll_" }}\nstep = """\n{EULER}\n"""')
    (warning,) = mw.method(str(path)).warnings_on(mw.load("ieee39"))
    assert warning.startswith("No line uses the group fast of forgotten")


def test_a_singular_gy_leaves_standard_output_alone():
    """In a process of its own, since BLAS complains through C's buffer."""
    model = reference.case_path("andes_ieee39.mat")
    code = f"import modewarp as mw; mw.method('heun-iterated:1').pencil(mw.load({str(model)!r}), 1e-3)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout == b""


def test_the_listing_says_how_each_simulator_is_known():
    tools = {entry["usage"]: entry for entry in listing() if "simulator" in entry}
    assert {name for name, entry in tools.items() if entry["simulator"]["evidence"] == "ran it"} == {"andes", "tops"}
    assert all(entry["equations"] and entry["simulator"]["source"] for entry in tools.values())
