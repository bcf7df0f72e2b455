"""A closed loop against dense formulas, and its delay against the true equation and a simulation with a delay line."""

import pickle

import dense_control as dense
import numpy as np
import pytest
import scipy.linalg as la
from dense import unstable
from dense_control import by_damping
from models import BACKENDS
from running import swing
from scipy.signal import tf2ss

import modewarp as mw
from modewarp.modal.delay import pade, pade_realisation

WIDE_AREA = ("avr G38", "omega G34", [4, 40, 0], [2, 10.2, 1])


@pytest.fixture(scope="module")
def ieee39():
    return mw.load("ieee39")


@pytest.fixture(scope="module")
def delayed(ieee39):
    return mw.critical_modes(mw.closed_loop(ieee39, *WIDE_AREA, delay=0.12), 8)


@pytest.mark.parametrize("controller", [([0.3], [1]), ([1, 0.5], [2, 3]), ([0, 0.2, 0], [0.01, 0.3, 1, 2])])
def test_the_loop_is_python_controls_positive_feedback(controller):
    control = pytest.importorskip("control")
    model, system = dense.structure(1, inputs=2, outputs=2, feedthrough=0.5)
    closed = mw.closed_loop(model, "u2", "y1", *controller)
    K = control.ss([], [], [], [[0], [1]]) * control.tf2ss(*controller) * control.ss([], [], [], [[1, 0]])
    theirs = control.feedback(control.ss(*system), K, sign=1)
    *ours, D = dense.state_space(closed, closed.ports.B.toarray(), closed.ports.C.toarray())
    for s in (0.3 + 2j, 11j):
        np.testing.assert_allclose(dense.transfer((*ours, D + closed.ports.D), s), theirs(s), rtol=1e-9)


def test_a_small_gain_moves_a_mode_by_its_residue(ieee39):
    modes = mw.critical_modes(ieee39, 1)
    residue = mw.residues(modes, "^v Bus 30", "^a Bus 16").pairs[0][0].value
    moved = mw.critical_modes(mw.closed_loop(ieee39, "v Bus 30", "a Bus 16", 1e-4, 1), 1)
    assert moved[0].eigenvalue - modes[0].eigenvalue == pytest.approx(1e-4 * residue, rel=1e-3)


@pytest.mark.parametrize("order", [2, 3, 10, 30])
def test_the_stand_in_is_pades(order):
    A, b, c, d = pade_realisation(0.1, order)
    s = order * (-0.2 + 0.5j)
    assert c @ np.linalg.solve(s * np.eye(order) - A, b) + d == pytest.approx(pade(0.1 * s, order), rel=1e-12)
    assert pade(0.1 * s, order) == pytest.approx(np.exp(-0.1 * s), rel=1e-7)
    assert pade(1.0, 2) == pytest.approx(7 / 19)


def test_the_modes_of_ieee39_with_120_ms_are_the_true_roots(ieee39, delayed):
    input, output, *controller = WIDE_AREA
    system = dense.between(ieee39, [input], [output])
    for s in delayed.eigenvalues:
        K = np.polyval(controller[0], s) / np.polyval(controller[1], s) * np.exp(-0.12 * s)
        assert abs(la.eigvals(system[0] + K * system[1] @ system[2]) - s).min() < 1e-9
    roots = dense.delayed_roots(system, *controller, 0.12)
    np.testing.assert_allclose(delayed.eigenvalues, by_damping(roots[roots.real > -2 / 0.12])[:8], rtol=1e-9)
    assert delayed.evidence.verified == (16, 16)
    assert any("stand-in" in warning for warning in delayed.warnings)


def test_a_simulation_with_a_delay_line_rings_down_as_the_modes_say(ieee39, delayed):
    """The plant's step is exact, and the line is a queue of the signal's samples, joined by straight lines."""
    A, B, C, _ = dense.between(ieee39, [WIDE_AREA[0]], [WIDE_AREA[1]])
    Ak, Bk, Ck, Dk = tf2ss(*WIDE_AREA[2:])
    h, n, late = 0.002, len(A) + len(Ak), 60
    ramp = np.zeros((n + 2, n + 2))
    ramp[:n, : n + 1] = np.block([[A, B @ Ck, B @ Dk], [np.zeros((len(Ak), len(A))), Ak, Bk]])
    ramp[n, n + 1] = 1 / h
    step, x, line = la.expm(h * ramp)[:n], np.zeros(n), [0.0] * (late + 1)
    x[[ieee39.names.index("omega G30"), ieee39.names.index("omega G39")]] = 1e-3, -2e-4
    record = []
    for _ in range(12000):
        x = step @ np.r_[x, line[-late - 1], line[-late] - line[-late - 1]]
        line.append(C[0] @ x[: len(A)])
        record.append(x[: len(A)])
    samples = np.array(record[2500::50]).T  # From 5 s on, by dynamic mode decomposition.
    U, sizes, Vh = la.svd(samples[:, :-1], full_matrices=False)
    kept = sizes > 1e-11 * sizes[0]
    seen = np.log(la.eigvals(U[:, kept].T @ samples[:, 1:] @ Vh[kept].T / sizes[kept])) / (50 * h)
    undelayed = mw.critical_modes(mw.closed_loop(ieee39, *WIDE_AREA), 2).eigenvalues
    assert max(abs(seen - s).min() for s in delayed.eigenvalues[:2]) < 1e-4
    assert max(abs(seen - s).min() for s in undelayed) > 1e-2


@pytest.mark.parametrize("seed", range(6))
def test_strong_delayed_loops_against_collocation(seed):
    """Half of them are unstable. A poor stand-in is corrected, and a gain that passes through D is counted."""
    model, system = dense.structure(seed, feedthrough=0.02 * (seed % 3 == 0))
    controller, delay = ([0.4 * (-1) ** seed, 0.2], [1, 3]), [0.05, 0.12, 0.5][seed % 3]
    closed = mw.closed_loop(model, None, None, *controller, delay, up_to_hz=1.5 if seed == 1 else 10)
    found = mw.critical_modes(closed, 4, backend=BACKENDS[seed % 2])
    roots = dense.delayed_roots(system, *controller, delay, 60)
    roots = roots[roots.real > -2 / delay]
    np.testing.assert_allclose(found.eigenvalues, by_damping(roots)[:4], rtol=1e-8)
    assert len(found.unstable) == len(unstable(roots))


def test_roots_that_the_stand_in_lacks_are_missed_by_no_count():
    """x' = -x - 60 x(t - 1) has ten unstable pairs, from Lambert's W. An approximant of order 4 has two."""
    from scipy.special import lambertw

    lag = mw.Model([[-1.0]])
    with pytest.raises(mw.NoTrustworthyAnswer, match="up_to_hz"):
        mw.critical_modes(mw.closed_loop(lag, 0, 0, -60, 1, delay=1, up_to_hz=0.2), 1)
    found = mw.critical_modes(mw.closed_loop(lag, 0, 0, -12, 1, delay=1), 3)
    np.testing.assert_allclose(found.eigenvalues, [lambertw(-12 * np.e, k) - 1 for k in range(3)], rtol=1e-9)
    assert len(found.unstable) == 2


def test_two_delayed_loops_and_a_saved_copy(tmp_path):
    model = swing()
    first = mw.closed_loop(model, "omega G0", "omega G1", -0.05, 1, 0.1)
    both = mw.closed_loop(first, "omega G2", "omega G2", -0.08, 1, 0.2)
    found, one = mw.critical_modes(both, 3).eigenvalues, np.eye(18)
    for s in found:
        loops = 0.05 * np.exp(-0.1 * s) * np.outer(one[6], one[7]) + 0.08 * np.exp(-0.2 * s) * np.outer(one[8], one[8])
        assert la.svdvals(model.J - s * model.E - loops)[-1] < 1e-10
    for name in ("a.npz", "a.mat", "a/"):
        both.save(f"{tmp_path}/{name}")
        assert mw.load(tmp_path / name).facts.delays == both.facts.delays


def test_the_loop_is_closed_again_after_a_change_and_an_outage(ieee39, delayed):
    closed = pickle.loads(pickle.dumps(delayed.model))
    assert mw.outages(closed) == mw.outages(ieee39)
    for change in (lambda m: mw.retuned(m, {"Ks G30": 2}), lambda m: mw.without(m, "branch 16-17 1")):
        ours, anew = change(closed), mw.closed_loop(change(ieee39), *WIDE_AREA, delay=0.12)
        assert ours.sha256 == anew.sha256 != closed.sha256


def test_a_loop_that_loses_its_unit_is_open(ieee39, delayed):
    opened, alone = (mw.critical_modes(mw.without(model, "unit 38 1"), 3) for model in (delayed.model, ieee39))
    np.testing.assert_allclose(opened.eigenvalues, alone.eigenvalues, rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("omega", "omega G1", 1, 1), "one input"),
        ((99, "omega G1", 1, 1), "index from 0 to 17"),
        ((6, 7, [1, 0], 1), "degree"),
        ((6, 7, 1, [0, 0]), "denominator is zero"),
        ((6, 7, [np.nan], 1), "finite"),
        ((6, 7, "1", 1), "real coefficients"),
        ((6, 7, [[1], [1, 2]], 1), "real coefficients"),
        ((6, 7, 1, 1, -0.1), "seconds from 0"),
    ],
)
def test_a_bad_loop_is_refused(arguments, message):
    with pytest.raises(mw.InputError, match=message):
        mw.closed_loop(swing(), *arguments)


@pytest.mark.parametrize("ends", [("avr G30", "omega G31"), ("avr G31", "omega G30"), ("omega G30", "omega G30")])
def test_a_loop_that_loses_an_end_in_an_outage_is_open_and_says_so(ends):
    grid = mw.load("ieee39")
    after = mw.without(mw.closed_loop(grid, *ends, [2], [1, 1]), "unit 30 1")
    assert any("The loop is open" in warning for warning in after.warnings)
    assert (after.J != mw.without(grid, "unit 30 1").J).nnz == 0
