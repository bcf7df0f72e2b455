"""The builder and the built-in cases, against finite differences, transfer functions and published data."""

import numpy as np
import pytest
import scipy.linalg as la
from reference import case_path

from modewarp import load
from modewarp.cases import BUILTIN, builtin

both_cases = pytest.mark.parametrize("name", BUILTIN)


def spectrum(model):
    """The eigenvalues by magnitude, and the name of the state that takes most part in each."""
    J, n = model.J.toarray(), model.n_states
    s, V = la.eig(J[:n, :n] - J[:n, n:] @ la.solve(J[n:, n:], J[n:, :n]))
    leading = abs(la.inv(V).T * V).argmax(axis=0)
    order = np.argsort(abs(s))
    return s[order], [model.names[k] for k in leading[order]]


def response(model, states, source, output, s):
    """The transfer function at s from the variable `source` to the state `output`, through `states`."""
    J, rows = model.J.toarray(), [model.names.index(state) for state in states]
    x = la.solve(s * np.eye(len(rows)) - J[np.ix_(rows, rows)], J[rows, model.names.index(source)])
    return x[states.index(output)]


@both_cases
def test_model_is_named_and_only_bus_voltages_are_algebraic(name):
    model = load(name)
    assert (model.title, model.source) == (name, f"built-in case {name}")
    assert len(set(model.names)) == model.n_variables
    assert {"omega G30", "delta G30"} < set(model.names[: model.n_states])
    assert set(model.names[model.n_states :]) == {f"{kind} Bus {k}" for kind in "av" for k in range(1, 40)}


@both_cases
def test_system_starts_at_an_equilibrium(name):
    system = builtin.system(name)
    assert abs(np.concatenate(system.equations(system.x0, system.y0))).max() < 1e-10


@both_cases
@pytest.mark.parametrize("offset", [0, 0.05])
def test_jacobian_equals_finite_differences(name, offset):
    system, h = builtin.system(name), 1e-5
    n, z = len(system.x0), np.r_[system.x0, system.y0]
    z += offset * np.random.default_rng(0).standard_normal(len(z))

    def equations(z):
        return np.concatenate(system.equations(z[:n], z[n:]))

    differences = np.transpose([equations(z + d) - equations(z - d) for d in h * np.eye(len(z))]) / (2 * h)
    np.testing.assert_allclose(system.jacobian(z[:n], z[n:]).toarray(), differences, rtol=1e-7, atol=1e-7)


@both_cases
def test_case_is_stable_with_one_zero_mode_for_the_angle_reference(name):
    s, _ = spectrum(load(name))
    assert abs(s[0]) < 1e-9
    assert s[1:].real.max() < -1e-3


def test_power_flow_equals_the_published_solution():
    rows = [line.split(",") for line in case_path("ieee39/ieee39.raw").read_text().splitlines()[3:42]]
    v, degrees = np.array([row[7:9] for row in rows], dtype=float).T
    a, ours = np.split(builtin.system("ieee39").y0, 2)
    # Within one unit of the last decimal of v that the file prints, and the same in radians.
    np.testing.assert_allclose(ours, v, rtol=0, atol=1e-5)
    np.testing.assert_allclose(a, np.radians(degrees), rtol=0, atol=1e-5)


def test_ieee39_has_the_modes_of_a_separate_dense_calculation():
    model = load("ieee39")
    s, _ = spectrum(model)
    s = s[s.imag > 2 * np.pi * 0.1]
    separate = [-0.571 + 7.319j, -0.379 + 4.161j, -1.741 + 10.011j, -1.547 + 8.787j, -1.407 + 7.379j]
    assert model.n_states == 120
    np.testing.assert_allclose(s[np.argsort(-s.real / abs(s))[:5]].round(3), separate, rtol=0, atol=1e-12)


@pytest.mark.parametrize("s", [0.3j, 7j, 2 + 40j])
def test_controllers_have_their_transfer_functions(s):
    model, exciter = load("ieee39"), ["vm G30", "avr G30", "efd G30"]
    regulator = 200 / (1 + 0.015 * s) * (1 + s) / (1 + 10 * s)
    stabiliser = 10 * s / (1 + 10 * s) * (1 + s) / (1 + 0.05 * s) * (1 + 3 * s) / (1 + 0.5 * s)
    assert response(model, exciter, "v Bus 30", "efd G30", s) == pytest.approx(-regulator / (1 + 0.01 * s))
    both = [*exciter, "washout G30", "pss1 G30", "pss2 G30"]
    assert response(model, both, "omega G30", "efd G30", s) == pytest.approx(regulator * stabiliser)
    turbine = (1 + 2.1 * s) / (1 + 7 * s) / (1 + 0.5 * s) * 1000 / 200
    rotor = response(model, ["valve G30", "reheat G30", "omega G30"], "delta G30", "omega G30", s)
    free_rotor = response(model, ["omega G30"], "delta G30", "omega G30", s)
    assert rotor / free_rotor == pytest.approx(1 / (1 + turbine / 0.05 / (2 * 21 * s)))


@pytest.mark.parametrize("s", [0.3j, 7j, 2 + 40j])
def test_converter_follows_the_angle_and_opposes_changes_of_frequency_and_voltage(s):
    model = load("ieee39-der")
    states = [name for name in model.names if name.endswith("DER32")]
    loop = 0.983 / (1 + 0.002 * s) * (50 + 900 / s) / s
    pll = loop / (1 + loop)
    assert response(model, states, "a Bus 32", "pll_angle DER32", s) == pytest.approx(pll)
    droop = -pll * s / (120 * np.pi) / (1 + 0.1 * s) / 0.05 / (1 + 0.02 * s)
    assert response(model, states, "a Bus 32", "id DER32", s) == pytest.approx(droop)
    assert response(model, states, "v Bus 32", "iq DER32", s) == pytest.approx(2 / (1 + 0.02 * s) ** 2)


def test_pll_and_agc_widen_the_spectrum_about_tenfold():
    model = load("ieee39-der")
    (original, _), (modified, leading) = spectrum(load("ieee39")), spectrum(model)
    assert not any(name.endswith(("G32", "G33", "G34", "G35")) for name in model.names)
    assert leading[-1].startswith("pll") and abs(modified[-1]) > abs(original[-1])
    assert leading[1] == "integral AGC" and abs(modified[1]) < abs(original[1])
    assert round(np.log10(abs(modified[-1] / modified[1] / (original[-1] / original[1])))) == 1
