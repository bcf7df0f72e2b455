"""A designed loop against dense decompositions, and its margins against python-control and against the roots."""

import dense_control as dense
import numpy as np
import pytest
import scipy.linalg as la
from dense import damping, unstable
from dense_control import by_damping
from models import BACKENDS, block
from reference import case_path
from scipy.signal import tf2ss

import modewarp as mw


def roots(system, loop, gain=1.0, more_delay=0.0):
    numerator = gain * np.array(loop.numerator)
    if delay := loop.delay + more_delay:
        found = dense.delayed_roots(system, numerator, loop.denominator, delay)
        return found[found.real > -2 / delay]
    (A, B, C, _), (Ak, Bk, Ck, Dk) = system, tf2ss(numerator, loop.denominator)
    return la.eigvals(np.block([[A + B @ Dk @ C, B @ Ck], [Bk @ C, Ak]]))


@pytest.mark.parametrize("seed", range(6))
def test_the_design_and_its_margins_equal_python_controls(seed):
    control = pytest.importorskip("control")
    model, system = dense.structure(seed, count=3, feedthrough=0.1 * (seed % 3 == 2))
    loop = mw.tune(mw.critical_modes(model, 3, backend=BACKENDS[seed % 2]), damping=8, methods=[])
    L = -control.tf(loop.numerator, loop.denominator) * control.ss2tf(*system)
    poles = control.feedback(L).poles()
    np.testing.assert_allclose(loop.closed.eigenvalues, by_damping(poles)[:3], rtol=1e-7)
    assert abs(poles - loop.after).min() < 1e-6 and not len(unstable(poles))
    assert (100 * -loop.after.real / abs(loop.after) == pytest.approx(8, abs=1e-3)) == loop.reached
    gain, phase, *_ = control.stability_margins(L)
    assert loop.margins.gain_db == pytest.approx(20 * np.log10(gain), rel=1e-6)
    assert loop.margins.phase_deg == pytest.approx(phase, rel=1e-6)
    _, phases, _, _, omegas, _ = control.stability_margins(L, returnall=True)
    assert loop.margins.delay == pytest.approx(min(np.radians(phases % 360) / omegas, default=np.inf), rel=1e-6)


@pytest.mark.parametrize("delay", [0.08, 0.3])
def test_the_margins_of_a_delayed_loop_are_where_a_root_crosses(delay):
    model = mw.Model(la.block_diag(block(-0.02 + 3j), block(-0.9 + 9j), -20), B=[1, 0, 1, 0, 1], C=[0, 1, 0, 1, 0.2])
    system = model.J.toarray(), model.ports.B.toarray(), model.ports.C.toarray(), np.zeros((1, 1))
    loop = mw.tune(mw.critical_modes(model, 2), delay=delay, damping=6, methods=[])
    assert loop.reached and abs(roots(system, loop) - loop.after).min() < 1e-8
    for change in (
        lambda f: {"gain": 10 ** (f * loop.margins.gain_db / 20)},
        lambda f: {"more_delay": f * loop.margins.delay},
    ):
        assert [len(unstable(roots(system, loop, **change(f)))) for f in (0.5, 0.999, 1.001)] == [0, 0, 1]


def test_a_wide_area_loop_on_ieee39():
    model = mw.load("ieee39")
    modes = mw.critical_modes(model, 3)
    loop = mw.tune(modes, "^avr", "^omega", delay=0.12, methods="heun:1")
    best = mw.residues(modes, "^avr", "^omega").pairs[0][0]
    assert (loop.input, loop.output, loop.reached) == (best.input_name, best.output_name, True)
    system = dense.between(model, [loop.input], [loop.output])
    true = by_damping(roots(system, loop))
    np.testing.assert_allclose(loop.closed.eigenvalues, true[:3], rtol=1e-8)
    assert 10 <= -100 * loop.after.real / abs(loop.after) < 10.001
    # A little of the loop moves the mode straight to the left.
    shift = min(roots(system, loop, 1e-3) - loop.before, key=abs)
    assert abs(np.angle(-shift, deg=True)) < 3
    assert loop.worse[0].before == modes[1].eigenvalue and damping(true[0]) < damping(modes[1].eigenvalue)
    assert "cannot bring the whole grid to 10 %" in loop.sentences[1]
    assert loop.steps[0].step == mw.recommended_step(loop.closed, "heun:1").step


def test_a_stabiliser_on_kundurs_grid_leads_by_more_than_a_right_angle():
    """With the other sign it would lag by less, but undamp the governors' mode at 0.07 Hz."""
    loop = mw.tune(mw.critical_modes(mw.load(case_path("andes_kundur.mat"))), "^vref", "^omega", methods=[])
    design = loop.controller
    assert loop.reached and design.gain > 0 and design.lead > design.lag and design.stages > 1


def test_an_unstable_mode_is_stabilised():
    model = mw.Model(la.block_diag(block(0.1 + 4j), block(-2 + 9j)), B=[1, 0, 1, 0], C=[1, 0, 1, 0])
    loop = mw.tune(mw.critical_modes(model, 1), damping=5, methods=[])
    assert loop.reached and not loop.closed.unstable and loop.margins.gain_db < 0


def test_a_mode_that_runs_into_a_zero_cannot_reach_the_target():
    """The zeros of s² + 0.24 s + 16.2 have 3 % damping."""
    from scipy.signal import StateSpace

    model = mw.Model(StateSpace(*tf2ss([1, 0.24, 16.2], np.polymul([1, 0.08, 16], [1, 5]))))
    loop = mw.tune(mw.critical_modes(model, 1), damping=20, methods=[])
    assert loop.limited_by == "locus" and "cannot reach the target of 20 %" in loop.sentences[1]
    assert 2.5 < loop.closed[0].damping_percent < 6


def test_the_gain_stops_before_it_trades_one_mode_for_another():
    """The second mode's residue has the other sign."""
    model = mw.Model(la.block_diag(block(-0.08 + 4j), block(-0.6 + 6j)), B=[1, 0, 1, 0], C=[1, 0, -2, 0])
    loop = mw.tune(mw.critical_modes(model, 2), damping=15, methods=[])
    assert loop.limited_by == "harm" and not loop.reached and loop.worse[0].before == pytest.approx(-0.6 + 6j)
    assert 4.5 < min(mode.damping_percent for mode in loop.closed) < 6


def test_a_loop_that_falls_short_keeps_its_gain_margin():
    """More gain would send a real eigenvalue through the origin, which no damping ratio gives warning of."""
    model = mw.Model(la.block_diag(block(-0.08 + 4j), 0), B=[1, 0, 1], C=[1, 0, -0.05])
    loop = mw.tune(mw.critical_modes(model, 1), damping=40, methods=[])
    assert loop.limited_by == "margin" and loop.margins.gain_rad_s == 0
    system = model.J.toarray(), model.ports.B.toarray(), model.ports.C.toarray(), None
    assert [len(unstable(roots(system, loop, gain))) for gain in (1, 1.99, 2.01)] == [0, 0, 1]


@pytest.mark.slow
def test_a_delay_around_a_path_with_no_lag():
    """The loop's gain never falls off, so the delay has roots at every frequency. They must stay far from the axis."""
    model = mw.Model(block(-0.08 + 4j), B=[1, 0], C=[1, 0], D=1)
    loop = mw.tune(mw.critical_modes(model, 1), delay=0.1, damping=30, methods=[])
    found = dense.delayed_roots(
        (model.J.toarray(), np.eye(2, 1), np.eye(1, 2), np.eye(1)), *loop.controller.polynomials, 0.1
    )
    assert loop.limited_by == "harm" and loop.after.real < -0.1 and abs(found - loop.after).min() < 1e-8
    assert found[(found.imag > 20) & (found.imag < 300)].real.max() < -10


@pytest.mark.slow
def test_growth_that_the_loop_speeds_up_is_harm():
    """The Power System Toolbox's double zero is two slow unstable eigenvalues."""
    modes = mw.critical_modes(mw.load(case_path("formats/pst.mat")))
    loop = mw.tune(modes, "b_pm", "c_spd", delay=0.1, methods=[])
    assert loop.closed.unstable[0].eigenvalue.real < 1.5 * modes.unstable[0].eigenvalue.real
    assert "with the loop it still is" in loop.sentences[-1] and loop.to_dict()["loop"]["input"]["port"] in range(2, 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": 1}, "has 2.00 % damping already"),
        ({"damping": 100}, "under 100"),
        ({"delay": -1}, "seconds from 0"),
        ({"delay": 120}, "has died away"),
        ({"washout": 0}, "washout"),
        ({"input": 2, "output": 0}, "no loop between these"),
    ],
)
def test_what_cannot_be_designed_is_refused(options, message):
    model = mw.Model(la.block_diag(block(-0.08 + 4j), -1), B=[1, 0, 1], C=[1, 0, 1])
    with pytest.raises(mw.InputError, match=message):
        mw.tune(mw.critical_modes(model, 1), **options)
