"""The frequency response against python-control, dense formulas and published peaks."""

import dense_control as dense
import numpy as np
import pytest
import scipy.sparse as sp
from models import BACKENDS, block, rescaled
from reference import case_path
from running import swing
from scipy.sparse.linalg import spsolve

import modewarp as mw


@pytest.fixture(scope="module")
def ieee39():
    return mw.load("ieee39")


@pytest.mark.parametrize("seed", range(4))
def test_one_input_and_output_equal_python_control(seed):
    control = pytest.importorskip("control")
    model, system = dense.structure(seed, feedthrough=seed % 2)
    found = mw.response(model, backend=BACKENDS[seed % 2])
    theirs = control.ss(*system)
    np.testing.assert_allclose(
        found.gain * np.exp(1j * np.radians(found.phase_deg)), theirs(2j * np.pi * found.frequency_hz), rtol=1e-9
    )
    fine = abs(theirs(1j * np.r_[np.geomspace(0.63, 62.8, 2000), found.peak.rad_s * np.linspace(0.999, 1.001, 201)]))
    assert found.peak.gain == pytest.approx(fine.max(), rel=1e-9)
    assert abs(np.diff(found.phase_deg)).max() < 40
    poles, sizes = dense.dominant(system)
    np.testing.assert_allclose([pole.mode.eigenvalue for pole in found.poles], poles, rtol=1e-8)
    np.testing.assert_allclose([pole.dominance for pole in found.poles], sizes, rtol=1e-6)


@pytest.mark.parametrize("hertz", [0.1234, 0.9871, 7.77])
def test_a_peak_with_0_002_percent_damping_is_found_in_a_grid(ieee39, hertz):
    """Its residue is so small that 0.1 % away it adds a fifteenth of the peak, and other modes fill the list."""
    s, n = 2 * np.pi * hertz * complex(-2e-5, 1), ieee39.n_variables
    B, C = np.zeros((2, n + 2))
    B[[ieee39.names.index("avr G38"), n]] = 1, 1
    C[[ieee39.names.index("omega G34"), n]] = 1, -0.3 * s.real
    model = mw.Model(sp.block_diag([ieee39.J, block(s)]), sp.block_diag([ieee39.E, np.eye(2)]), B=B, C=C)
    found = mw.response(mw.critical_modes(model, 1, near=2.5))
    system = dense.state_space(model, B[:, None], C[None])
    around = [abs(dense.transfer(system, 1j * w)).item() for w in s.imag + s.real * np.linspace(-1, 1, 41)]
    assert found.peak.mode.eigenvalue == pytest.approx(s, rel=1e-10)
    assert max(around) <= found.peak.gain <= 1.001 * max(around)
    assert found.peak.gain == pytest.approx(abs(dense.transfer(system, 1j * found.peak.rad_s)).item(), rel=1e-8)


def test_many_signals_are_ranked_as_the_whole_matrix_ranks_them(ieee39):
    found = mw.response(ieee39, " Bus ", "G3", band=(0.5, 1.3), leading=4)
    inputs, outputs = ([name for name in ieee39.names if part in name] for part in (" Bus ", "G3"))
    system = dense.between(ieee39, inputs, outputs)
    for hertz, gain in zip(found.frequency_hz[::4], found.gain[::4], strict=True):
        assert gain == pytest.approx(np.linalg.norm(dense.transfer(system, 2j * np.pi * hertz), 2), rel=1e-8)
    G = dense.transfer(system, 1j * found.peak.rad_s)
    assert found.phase_deg is None and found.peak.gain == pytest.approx(np.linalg.norm(G, 2), rel=1e-9)
    for ranking, names, axis in ((found.amplified, inputs, 0), (found.seen, outputs, 1)):
        norms = np.linalg.norm(G, axis=axis)
        assert [own.name for own in ranking] == [names[k] for k in np.argsort(-norms)[:4]]
        np.testing.assert_allclose([own.gain for own in ranking], np.sort(norms)[::-1][:4], rtol=1e-8)
    np.testing.assert_allclose([p.mode.eigenvalue for p in found.poles], dense.dominant(system, 0.5, 1.3)[0][:4])


def test_well_damped_dominant_poles_are_found_in_any_units(ieee39):
    model = rescaled(ieee39, decades=4)
    found = mw.response(mw.critical_modes(model, 1), "^avr G36", "^omega G36", leading=5)
    poles, _ = dense.dominant(dense.between(ieee39, ["avr G36"], ["omega G36"]))
    np.testing.assert_allclose([pole.mode.eigenvalue for pole in found.poles], poles[:5], rtol=1e-7)
    assert max(pole.mode.damping_percent for pole in found.poles) > 20


@pytest.mark.parametrize("signals", [(1, 1), (3, 2), (20, 30)])
def test_the_dominant_poles_of_a_crowd_that_no_peak_tells_apart(signals):
    rng = np.random.default_rng(signals[0])
    poles = rng.uniform(4, 9, 70) * (1j - rng.uniform(0.08, 0.3, 70))
    A = sp.block_diag(list(map(block, poles))) + 0.02 * (sp.eye(140, k=2) + sp.eye(140, k=-2))
    B, C = rng.standard_normal((140, signals[0])), rng.standard_normal((signals[1], 140)) * rng.lognormal(size=140)
    found = mw.response(mw.Model(A, B=B, C=C), band=(0.5, 1.6), leading=6)
    np.testing.assert_allclose([p.mode.eigenvalue for p in found.poles], dense.dominant((A.toarray(), B, C, 0))[0][:6])


@pytest.mark.slow
def test_the_poles_that_pymor_finds_on_bips07_are_among_ours():
    """From pyMOR 2026.1's `samdp`."""
    found = [pole.mode.eigenvalue for pole in mw.response(mw.load(case_path("bips07_3078.mat"))).poles]
    theirs = [-0.7181 + 5.3405j, -0.8114 + 6.1083j, -0.8894 + 6.1706j, -0.9818 + 6.3935j]
    np.testing.assert_allclose(found[:4], theirs, atol=1e-4)


def test_an_undamped_mode_has_no_bound_unless_it_is_out_of_reach():
    A = sp.block_diag([block(3j), block(-0.5 + 5j)]).toarray()
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    reached, hidden = (mw.Model(turn @ A @ turn.T, B=turn @ [b, 0, 1, 0], C=turn @ [1, 0, 1, 0]) for b in (1, 0))
    found = mw.response(reached)
    assert found.peak.gain == np.inf and found.peak.rad_s == pytest.approx(3)
    assert "no bound" in found.sentence and found.to_dict()["response"]["peak"]["gain"] is None
    found = mw.response(hidden)
    assert found.peak.gain == pytest.approx(1, rel=0.01) and found.peak.mode.eigenvalue == pytest.approx(-0.5 + 5j)


def test_a_repeated_and_a_defective_pole():
    pair = block(-0.05 + 4j)
    twins = mw.response(mw.Model(sp.block_diag([pair, pair]), B=[1, 0, 2, 0], C=[1, 0, 1, 0]))
    assert twins.poles[0].residue == pytest.approx(1.5) and twins.peak.mode.multiplicity == 2
    chain = mw.response(mw.Model(np.block([[pair, 0 * pair], [np.eye(2), pair]]), B=[1, 0, 0, 0], C=[0, 0, 1, 0]))
    assert chain.peak.gain == pytest.approx(0.5 / 0.05**2, rel=1e-3)
    assert chain.peak.mode.eigenvalue == pytest.approx(-0.05 + 4j) and "defective" in chain.warnings[-1]


def test_what_the_response_cannot_show_is_said():
    lag = mw.response(mw.Model([[-1.0]], B=[1], C=[1]), band=(0, 5))
    assert lag.peak.gain == pytest.approx(1) and lag.peak.mode is None and "end of the band" in lag.warnings[0]
    assert "never settles" in mw.response(mw.Model(block(0.1 + 3j)), 0, 1).warnings[0]
    with pytest.raises(mw.InputError, match="no path leads"):
        mw.response(mw.Model(-np.eye(2)), 0, 1)


def test_a_pattern_that_matches_nothing_lists_references_and_speeds(ieee39):
    with pytest.raises(
        mw.InputError, match=r"'vref' matches no name.*references are 'avr G30'.*speeds are 'omega G30'"
    ):
        mw.response(ieee39, "vref", "omega")
    with pytest.raises(mw.InputError, match=r"no outputs of its own; give --output.*speeds are 'omega G0'"):
        mw.response(swing(), "omega")


@pytest.mark.parametrize(
    ("case", "gain", "rad_s"),
    [("bips98_606", 201.956, 3.81763), pytest.param("bips07_3078", 209.445, 5.55795, marks=pytest.mark.slow)],
)
def test_the_published_peaks(case, gain, rad_s):
    peak = mw.response(model := mw.load(case_path(f"{case}.mat")), leading=3).peak
    assert round(peak.gain, 3) == gain and peak.rad_s == pytest.approx(rad_s, rel=1e-5)
    B, C = model.ports.B.toarray(), model.ports.C
    ours, theirs = (np.linalg.norm(C @ spsolve(1j * w * model.E - model.J, B), 2) for w in (peak.rad_s, rad_s))
    assert peak.gain == pytest.approx(ours, rel=1e-9) and ours >= theirs


def test_a_tripped_unit_is_no_input_and_no_output():
    model = mw.without(mw.load("ieee39"), "unit 30 1")
    with_it, without_it = (mw.response(model, names, names).to_dict() for names in ("^avr G3[01]$", "^avr G31$"))
    assert with_it["response"] == without_it["response"]
    with pytest.raises(mw.InputError, match="only what is cut off"):
        mw.response(model, "^avr", "omega G30")
