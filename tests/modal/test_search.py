"""No mode is missed and none invented, however the model tries to hide it."""

from dataclasses import replace
from functools import cache

import dense
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from models import BACKENDS, block, copies, permuted, planted, random_dae, rescaled, with_spectrum
from reference import answers, case_path

import modewarp as mw
from modewarp.modal.selection import Selection
from modewarp.modal.verification import verify
from modewarp.model.workspace import workspace

pytestmark = pytest.mark.parametrize("backend", BACKENDS)

HZ = 2j * np.pi


@cache
def ieee39():
    return mw.load("ieee39")


@cache
def spectrum():
    return la.eigvals(dense.state_matrix(ieee39()))


def unstable(modes):
    return [mode.eigenvalue for mode in modes.unstable]


def ballast(count=40):
    """Well damped modes that take a model beyond the size of one Krylov space."""
    return list(np.geomspace(0.5, 300, count) * np.exp(1j * np.linspace(2.2, 3, count)))


@pytest.mark.parametrize(
    "s", [0.11 * HZ - 0.005, 47 * HZ - 1, 900 * HZ - 20, 3.3 * HZ, 1e-4, 300, 0.05 * HZ + 0.002, 900 * HZ + 1e-3]
)
def test_a_mode_planted_in_a_real_grid_is_found(backend, s):
    model = planted(mw.load(case_path("andes_wecc.mat")), s)
    modes = mw.critical_modes(model, backend=backend, verify=True)
    own = [complex(mode["real"], mode["imag"]) for mode in answers("andes_wecc")["modes"][:5]]
    in_band = complex(s).imag > 0.1 * HZ.imag
    np.testing.assert_allclose(modes.eigenvalues, [s, *own[:4]] if in_band else own, rtol=1e-8)
    np.testing.assert_allclose(unstable(modes), [s] if s.real > 0 else [], rtol=1e-8)
    assert (modes if in_band else modes.unstable)[0].participation[0].name == "planted 0"


@pytest.mark.parametrize("k", [1, 5, 20])
def test_the_discs_cover_the_region(backend, k):
    modes = mw.critical_modes(mw.load(case_path("andes_wecc.mat")), k=k, backend=backend)
    rng = np.random.default_rng(0)
    last = np.angle(modes[-1].eigenvalue)
    angles = np.concatenate([rng.uniform(0, last, 20000), np.repeat([0, np.pi / 2, last], 3000)])
    points = 10 ** rng.uniform(-6, 9, len(angles)) * np.exp(1j * angles)
    points = points[(points.real > 1e-6) | (points.imag >= 0.1 * HZ.imag)]
    centres, radii = map(np.array, zip(*modes.evidence.discs, strict=True))
    distance = abs(points[:, None] - centres)
    assert np.where(radii > 0, distance <= radii, distance >= -radii).any(axis=1).all()


def test_the_discs_hold_no_eigenvalue_that_the_search_does_not_know(backend):
    findings = mw.critical_modes(ieee39(), k=12, backend=backend).findings
    known, radii = findings.located()
    inside = spectrum()[findings.cover.covers(spectrum()) & (abs(spectrum()) > 1e-6)]
    upper = inside.real + 1j * abs(inside.imag)
    assert len(inside) > 12
    assert (abs(upper[:, None] - known) <= radii + 1e-7 * abs(known)).any(axis=1).all()
    assert findings.bound >= abs(spectrum()).max()


def test_a_search_cut_short_says_where_and_keeps_what_it_has(backend):
    model = mw.load(case_path("andes_wecc.mat"))
    with pytest.raises(mw.NoTrustworthyAnswer, match=r"Re s from .* could not be cleared in 4 shifts") as caught:
        mw.critical_modes(model, backend=backend, max_shifts=4)
    partial = caught.value.partial
    assert len(partial) > 0
    assert max(mode.residual for mode in partial) < 1e-10
    assert partial.warnings[0].startswith("Incomplete")


def test_the_count_notices_a_missing_mode(backend):
    modes = mw.critical_modes(ieee39(), backend=backend)
    spaces = [space for space in modes.findings.spaces if space is not modes[2].space]
    with workspace(modes.model, modes.setup) as work:
        assert verify(work, modes.selection, modes.evidence.region, replace(modes.findings, spaces=spaces)) == (10, 8)


@pytest.mark.parametrize("percent", [5, 30, 90])
def test_damping_below(backend, percent):
    true = spectrum()[dense.least_damped(spectrum())]
    modes = mw.critical_modes(ieee39(), damping_below=percent, backend=backend, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, true[100 * dense.damping(true) < percent], rtol=1e-8)


@pytest.mark.parametrize("band", [(1.2, 1.5), (0, 0.2), (1.5, None), (500, 600)])
def test_band(backend, band):
    true = spectrum()[dense.least_damped(spectrum(), band[0], band[1] or np.inf)]
    modes = mw.critical_modes(ieee39(), k=4, band=band, backend=backend, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, true[:4], rtol=1e-8)


@pytest.mark.parametrize("hz", [0.05, 1.4, 50])
def test_near(backend, hz):
    true = spectrum()[spectrum().imag > 1e-6]
    modes = mw.critical_modes(ieee39(), k=3, near=hz, backend=backend, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, true[np.argsort(abs(true - hz * HZ))][:3], rtol=1e-8)


@pytest.mark.parametrize("count", [2, 3])
def test_identical_copies(backend, count):
    one, many = (
        mw.study(m, ["dirk", "heun:1"], top=2 * n, backend=backend, verify=True)
        for m, n in ((ieee39(), 1), (copies(ieee39(), count), count))
    )
    np.testing.assert_allclose(many.modes.eigenvalues, one.modes.eigenvalues, rtol=1e-10)
    assert many.zero_modes == count * one.zero_modes
    for mode, single in zip(many.modes, one.modes, strict=True):
        assert mode.multiplicity == count
        np.testing.assert_allclose(mode.shares, np.tile(single.shares, count) / count, atol=1e-9)
        first = single.participation[0].index
        assert [state.index for state in mode.participation[:count]] == list(
            first + ieee39().n_variables * np.arange(count)
        )
    assert not many.deformation[0].eps_p.any()
    assert many.warnings == ()
    for key in ("limits", "stability"):
        np.testing.assert_allclose(*([entry.step for entry in getattr(s, key)] for s in (many, one)), rtol=1e-4)


def test_a_repeated_mode_that_heun_splits(backend):
    """Two units with the same mode: one has it in fx, and the other closes its loop through the network."""
    unit, rest = block(-0.2 + 6j), sp.block_diag(list(map(block, ballast())))
    n = 4 + rest.shape[0]
    fx = sp.block_diag([unit, unit * [[1, 1], [0, 1]], rest])
    fy, gx = sp.coo_array(([-6.0], ([3], [0])), (n, 1)), sp.coo_array(([1.0], ([0], [2])), (1, n))
    model = mw.Model.from_blocks(fx, fy, gx, [[-1.0]])
    modes = mw.critical_modes(model, k=1, top=4, backend=backend)
    assert modes[0].multiplicity == 2
    h, s = 0.02, modes[0].eigenvalue
    deltas, V = la.eig(dense.heun_increment(model, 1)(h))
    parts = np.argsort(abs(deltas - s))[:2]
    p = abs((V * la.inv(V).T)[:, parts].sum(axis=1))
    result = mw.deformation(modes, "heun:1", h)
    assert abs(np.diff(deltas[parts])) > 0.1
    assert result.eps_s[0] == pytest.approx(100 * abs(np.log(1 + h * deltas[parts]) / h - s).max() / abs(s), rel=1e-8)
    np.testing.assert_allclose(result.eps_p[0], 100 * (4 * p[:4] / p.sum() - 1), atol=1e-6)


def test_fifty_identical_turbines(backend):
    model = mw.Model(sp.block_diag([*[block(-0.3 + 11j)] * 50, block(-1 + 4j), *map(block, ballast())]))
    modes = mw.critical_modes(model, k=2, backend=backend, verify=True)
    assert [mode.multiplicity for mode in modes] == [50, 1]
    np.testing.assert_allclose(modes[0].shares[:100], 0.01)


def test_close_modes_are_told_apart(backend):
    close = [(-0.1 + 5j) + 5 * gap for gap in (1e-3, 1e-5, 1e-6, 0)]
    modes = mw.critical_modes(mw.Model(sp.block_diag(list(map(block, [*close, *ballast()])))), k=4, backend=backend)
    np.testing.assert_allclose(modes.eigenvalues, close, rtol=1e-12)


@pytest.mark.parametrize(("gap", "word"), [(0, "defective"), (1e-4, "badly conditioned")])
def test_a_doubtful_eigenvalue_gets_a_warning(backend, gap, word):
    s = -0.1 + 5j
    pair = np.block([[block(s), np.eye(2)], [np.zeros((2, 2)), block(s - gap)]])
    turn = la.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    modes = mw.critical_modes(
        mw.Model(sp.block_diag([turn @ pair @ turn.T, *map(block, ballast())])), k=1, backend=backend
    )
    assert modes[0].eigenvalue == pytest.approx(s, rel=1e-7)
    assert modes[0].multiplicity == (1 if gap else 2)
    assert word in modes.warnings[0]


def test_shifts_that_land_exactly_on_eigenvalues(backend):
    shifts = Selection().first_shifts()
    modes = mw.critical_modes(with_spectrum([*shifts, *ballast()]), backend=backend, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, [s for s in shifts if s.imag > 1], rtol=1e-10)
    np.testing.assert_allclose(unstable(modes), [s for s in shifts if s.real > 0], rtol=1e-10)


@pytest.mark.parametrize("lags", [1, 80])
def test_more_modes_asked_for_than_there_are(backend, lags):
    model = with_spectrum([-1 + 4j, -30 + 2j, *-np.geomspace(0.1, 1000, lags)])
    modes = mw.critical_modes(model, k=1000, backend=backend, verify=True)
    np.testing.assert_allclose(modes.eigenvalues, [-1 + 4j, -30 + 2j], rtol=1e-10)
    assert "only 2" in modes.warnings[0]


@pytest.mark.parametrize("values", [[-4.0], [-4.0, -0.5, -50.0], list(-np.geomspace(0.1, 50, 90))], ids=len)
def test_no_oscillating_mode(backend, values):
    study = mw.study(with_spectrum(values), ["dirk", "forward-euler", "heun:1"], backend=backend)
    assert len(study.modes) == 0
    assert study.stiffness_ratio == pytest.approx(min(values) / max(values), rel=1e-8)
    assert [limit.step for limit in study.limits] == [np.inf] * 12
    assert [entry.step for entry in study.stability] == pytest.approx(
        [np.inf, -2 / min(values), -2 / min(values)], rel=1e-4
    )


def test_nothing_but_zero_modes(backend):
    study = mw.study(mw.Model([[0, 1], [0, 0]]), backend=backend)
    assert (study.zero_modes, study.stiffness_ratio, len(study.modes), study.modes.unstable) == (2, None, 0, ())


def test_one_unstable_state(backend):
    study = mw.study(mw.Model.from_blocks([[-1]], [[3]], [[1]], [[-1]]), backend=backend)
    assert unstable(study.modes) == [pytest.approx(2)]
    assert study.stiffness_ratio == pytest.approx(1)


def summary(model, backend):
    study = mw.study(model, ["dirk", "heun:2"], backend=backend, verify=True)
    steps = [entry.step for entry in (*study.limits, *study.stability)]
    return study, [*steps, study.stiffness_ratio, study.zero_modes]


@pytest.mark.parametrize("change", ["permuted", "variables permuted", "rescaled"])
@pytest.mark.parametrize("case", ["ieee39", "andes_ieee39.mat", "bips98_606.mat"])
def test_order_and_units_change_nothing(backend, case, change):
    model = ieee39() if case == "ieee39" else mw.load(case_path(case))
    if change == "rescaled":
        other, order = rescaled(model), np.arange(model.n_variables)
    else:
        other, order = permuted(model, equations_too=change == "permuted")
    (before, old), (after, new) = summary(model, backend), summary(other, backend)
    np.testing.assert_allclose(after.modes.eigenvalues, before.modes.eigenvalues, rtol=1e-9)
    np.testing.assert_allclose(unstable(after.modes), unstable(before.modes), rtol=1e-8)
    np.testing.assert_allclose(new, old, rtol=1e-4)
    # A warning may list its first few variables.
    assert [text.partition("(")[0] for text in after.warnings] == [text.partition("(")[0] for text in before.warnings]
    for moved, mode in zip(after.modes, before.modes, strict=True):
        np.testing.assert_allclose(moved.shares[np.argsort(order[other.states])], mode.shares, atol=1e-8)


def test_an_empty_row_is_named(backend):
    J = sp.lil_array(ieee39().J)
    J[150] = 0
    with pytest.raises(mw.InputError, match=f"singular.*equation.*{ieee39().names[150]}"):
        mw.critical_modes(mw.Model(J, ieee39().E, ieee39().names), backend=backend)


def test_an_unused_variable_is_named(backend):
    J = sp.lil_array(ieee39().J)
    J[:, 150] = 0
    with pytest.raises(mw.InputError, match=f"singular.*variable.*{ieee39().names[150]}"):
        mw.critical_modes(mw.Model(J, ieee39().E, ieee39().names), backend=backend)


@pytest.mark.parametrize("lines", [(1, 1, 1), (0.1, 0.7, 1 / 3)])
def test_an_island_with_no_reference_is_named(backend, lines):
    a, b, c = lines
    island = [[a + b, -a, -b], [-a, a + c, -c], [-b, -c, b + c]]
    J, E = sp.block_diag([ieee39().J, island]), sp.block_diag([ieee39().E, np.zeros((3, 3))])
    model = mw.Model(J, E, [*ieee39().names, "island 1", "island 2", "island 3"])
    with pytest.raises(mw.InputError, match=r"singular.*'island 1'.*'island 2'.*'island 3'") as caught:
        mw.critical_modes(model, backend=backend)
    assert "Bus" not in str(caught.value)


def test_the_same_input_gives_the_same_output(backend):
    first, second = (mw.study(random_dae(3), backend=backend).to_dict() for _ in range(2))
    assert first == second
