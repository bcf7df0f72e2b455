"""The step of PSS/E and of PSLF, fitted to runs that those programs recorded."""

import numpy as np
import pytest
from reference import case_path
from running import swing

import modewarp as mw


def psse_run():
    """Machine 101 after the line has tripped: times, angles and speed deviations."""
    path = case_path("psse/recorded/MultiGen/line_trip_results.csv")
    run = np.loadtxt(path, delimiter=",", skiprows=2, usecols=(0, 1, 4))
    return run[run[:, 0] > 1.004].T


def pslf_run():
    time, angle, second, first = np.loadtxt(case_path("psse/recorded/pslf_kundur.csv"), delimiter=",", skiprows=2).T
    return time, angle, second - first


def fitted_weights(time, degrees, speed):
    """(a, b, c) of `δ[n+1] - δ[n] = h ω₀ (a ω[n+1] + b ω[n] + c ω[n-1])`, by least squares, at 60 Hz."""
    h = (time[-1] - time[0]) / (len(time) - 1)
    speeds = np.column_stack([speed[2:], speed[1:-1], speed[:-2]])
    return np.linalg.lstsq(h * 360 * 60 * speeds, np.diff(degrees)[1:], rcond=None)[0]


def simulated_run(method):
    """One machine of a ring, under our method of that name. With several modes in the run, the fit is unique."""
    G = mw.step_operator(swing(), method, 0.005)
    states = [np.random.default_rng(0).standard_normal(G.shape[0])]
    for _ in range(400):
        states.append((G @ states[-1]).real)
    angle, speed = np.array(states)[:, [0, 6]].T
    return 0.005 * np.arange(len(angle)), np.degrees(angle), speed / (120 * np.pi)


@pytest.mark.parametrize(("method", "run"), [("psse", psse_run), ("pslf", pslf_run)])
def test_the_recorded_run_is_one_of_adams_bashforth_2(method, run):
    recorded = fitted_weights(*run())
    np.testing.assert_allclose(recorded, [0, 1.5, -0.5], atol=0.002)
    np.testing.assert_allclose(recorded, fitted_weights(*simulated_run(method)), atol=0.002)


@pytest.mark.parametrize("method", ["heun:1", "heun-exact:1", "trapezoidal", "forward-euler"])
def test_the_fit_tells_other_methods_from_it(method):
    assert abs(fitted_weights(*simulated_run(method)) - [0, 1.5, -0.5]).max() > 0.1


def test_its_real_stability_limit_is_half_of_heun_s():
    modes = mw.critical_modes(mw.Model([[-100, 0, 0], [0, -1, 3], [0, -3, -1]]), 1)
    assert [mw.stable_step(modes, name).step for name in ("psse", "pslf", "tops")] == pytest.approx([0.01, 0.01, 0.02])
