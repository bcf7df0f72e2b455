"""Traces against fine dense sweeps."""

import dense
import models
import numpy as np
import oracle
import pytest
import running
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import brentq

import modewarp as mw
from modewarp.modal.damping.control import residues
from modewarp.modal.damping.first_order import sensitivity
from modewarp.modal.damping.root_locus import trace
from modewarp.modal.damping.shape import mode_shapes


def pair(p, coupling, damping=(0.2, 0.2)):
    """Two masses on springs, one of which stiffens with p past the other."""
    K = np.array([[20 + 10 * p, coupling], [coupling, 25]])
    return mw.Model(np.block([[np.zeros((2, 2)), np.eye(2)], [-K, -np.diag(damping)]]))


def assert_swept(result, series, steps):
    """Each locus is what a sweep from its first point gives, and every point's critical modes are on a locus."""
    swept = oracle.sweep(series, result.eigenvalues[:, 0], steps)
    np.testing.assert_allclose(result.eigenvalues, swept, rtol=1e-8)
    k = result.modes.selection.k
    for model, column in zip(series, result.eigenvalues.T, strict=True):
        values = oracle.spectrum(model)
        for s in [*values[dense.least_damped(values)[:k]], *dense.unstable(values[abs(values) > 1e-5])]:
            assert abs(column - s).min() < 1e-7 * max(abs(s), 1)


@pytest.mark.parametrize("backend", models.BACKENDS)
@pytest.mark.parametrize(("coupling", "second", "swaps"), [(0.5, 0.2, False), (0.02, 0.2, False), (0.02, 0.25, True)])
def test_two_modes_that_pass_close_equal_a_fine_sweep(coupling, second, swaps, backend):
    series = [pair(p, coupling, (0.2, second)) for p in (0, 0.9, 1.3)]
    result = trace(series, k=2, backend=backend)
    assert_swept(result, series, 20)
    order = np.argsort(result.eigenvalues.imag, axis=0)
    assert (order[0, 0] != order[0, -1]) == swaps


@pytest.mark.parametrize(("count", "seed"), [(6, 2), (9, 0), (9, 4)])
@pytest.mark.parametrize("points", [(0, 1), (0, 0.3, 1)])
def test_each_locus_from_a_crowd_stays_one_eigenvalue(count, seed, points):
    J = np.kron(np.eye(count), [[-0.3, 5], [-5, -0.3]])
    change = 0.3 * np.random.default_rng(seed).normal(size=J.shape)
    loci = trace([mw.Model(J + t * change) for t in points], k=1).loci
    assert len(loci) == count
    for locus in loci:
        series = [mw.Model(J + t * change) for t in np.interp(locus.at[:0:-1], range(len(points)), points)]
        np.testing.assert_allclose(locus.path[:0:-1], oracle.sweep(series, locus.path[-1:], 20)[0], rtol=1e-7)


def masses(seed):
    """Two models of a few masses, whose frequencies pass one another. Couplings and dampings differ by decades."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    links = rng.standard_normal((n, n)) * 10 ** rng.uniform(-2.3, 0)
    links = links + links.T if seed % 2 else links
    damping = np.diag(0.3 + rng.uniform(0, 10 ** rng.uniform(-4, -0.5), n))
    springs = (links + np.diag(rng.uniform(15, 45, n)) for _ in range(2))
    return [mw.Model(np.block([[np.zeros((n, n)), np.eye(n)], [-K, -damping]])) for K in springs]


@pytest.mark.parametrize("seed", [5, 12, *(pytest.param(k, marks=pytest.mark.slow) for k in (4, *range(13, 34)))])
def test_random_encounters_equal_a_fine_sweep(seed):
    series = masses(seed)
    result = trace(series, k=series[0].n_states // 2)
    assert len(result.loci) == series[0].n_states // 2
    assert_swept(result, series, 20)


@pytest.mark.parametrize("points", [2, 3, 5])
def test_uncoupled_modes_pass_through_each_other_also_at_a_point(points):
    result = trace(lambda p: pair(p, 0), np.linspace(0, 1, points), k=2)
    wanted = -0.1 + 1j * np.sqrt([np.full(points, 25 - 0.01), np.linspace(20, 30, points) - 0.01])
    np.testing.assert_allclose(result.eigenvalues, wanted, rtol=1e-9)


@pytest.mark.parametrize(("name", "size", "steps"), [("andes_kundur", 0.03, 30), ("mixed", 0.02, 20)])
def test_a_grid_whose_J_and_E_both_change(name, size, steps):
    series = [oracle.model(name), *(oracle.perturbed(oracle.model(name), size, seed) for seed in (1, 2))]
    result = trace(series, k=3)
    np.testing.assert_array_equal(result.eigenvalues[:3, 0], result.modes.eigenvalues)
    assert_swept(result, series, steps)


@pytest.mark.slow
def test_a_grid_with_singular_gy():
    series = [oracle.model("andes_wecc"), oracle.perturbed(oracle.model("andes_wecc"), 0.003)]
    assert_swept(trace(series), series, 8)


def test_a_mode_that_becomes_critical_is_traced_from_the_start_with_its_crossings():
    def model(p):
        return mw.Model(la.block_diag(models.block(-0.3 + 5j), models.block(-2 + 1.1 * p + 8j), -1))

    result = trace(model, [0, 1, 2], k=1)
    np.testing.assert_allclose(result.eigenvalues, [[-0.3 + 5j] * 3, [-2 + 8j, -0.9 + 8j, 0.2 + 8j]])
    assert [locus.critical for locus in result.loci] == [(True, True, False), (False, False, True)]
    assert (result.worst, result.loci[1].worst) == ((2, 1), 2)
    result = trace(model, [0, 0.5, 2], damping_below=5)
    ((five, zero),) = (locus.crossings for locus in result.loci)
    assert five.value == pytest.approx((2 - 8 * 0.05 / np.sqrt(1 - 0.05**2)) / 1.1, abs=1e-6)
    assert (zero.value, zero.at) == pytest.approx((2 / 1.1, 1 + (2 / 1.1 - 0.5) / 1.5), abs=1e-5)
    assert (five.damping_percent, five.falling, zero.damping_percent) == (5, True, 0)
    assert "Trace 1 falls below 5 % damping at 1.454" in " ".join(result.sentences)


def test_a_dip_between_two_points_has_two_crossings():
    def model(p):
        J = la.block_diag(models.block(-0.27 + 5j), models.block(-3 + 5j))
        J[:2, 2:], J[2:, :2] = 0.4 * p * np.eye(2), 0.9 * (1 - p) * np.eye(2)
        return mw.Model(J)

    def below(p):
        return dense.damping(oracle.nearest(model(p), [5j])[0]) - 0.05

    result = trace(model, [0, 1, 2, 3][:2], damping_below=5.5, k=1)
    assert result.loci[0].crossings == ()
    series = [model(0), model(1), mw.Model(model(1).J + 0.1 * np.eye(4))]
    found = [crossing.at for crossing in trace(series, damping_below=5).loci[0].crossings]
    np.testing.assert_allclose(found[:2], [brentq(below, 0, 0.5), brentq(below, 0.5, 1)], atol=1e-5)


def test_a_repeated_mode_is_one_locus_until_it_splits():
    twice = oracle.model("twice")
    assert trace([twice, twice], k=2).eigenvalues.shape == (2, 2)
    series = [twice, oracle.perturbed(twice, 0.003)]
    result = trace(series, k=2)
    np.testing.assert_allclose(result.eigenvalues[:4, 0], np.tile(result.modes.eigenvalues, 2))
    assert dense.mismatch(result.eigenvalues[:4, 1], oracle.nearest(series[1], result.eigenvalues[:4, 0])) < 1e-8
    back = trace(series[::-1], k=2)
    assert dense.mismatch(back.eigenvalues[:, 0], result.eigenvalues[:, 1]) < 1e-8


def test_a_mode_that_reaches_the_real_axis_goes_on_as_a_real_eigenvalue():
    result = trace(lambda d: mw.Model([[0, 1], [-4, -d]]), [1, 3, 5], k=1)
    (values,) = result.eigenvalues
    assert values[1] == pytest.approx(-1.5 + 1j * np.sqrt(1.75))
    assert values[2].imag == 0
    assert abs(values[2] - np.array([-1, -4])).min() < 1e-9


def test_a_real_eigenvalue_that_becomes_unstable_is_traced():
    result = trace(lambda p: mw.Model(la.block_diag(models.block(-0.3 + 5j), p)), [-1, -0.5, 1.5], k=1)
    np.testing.assert_allclose(result.eigenvalues[1], [-1, -0.5, 1.5])
    assert result.loci[1].crossings[0].at == pytest.approx(1.25, abs=1e-5)
    assert "1 of 3 points is unstable, first point 3 (at 1.5) with 1.5." in result.sentences


def farm(count, stiffness):
    """Units on one bus, which couples them weakly."""
    K = np.diag(np.broadcast_to(stiffness, count)) + 1e-3 / count
    return mw.Model(np.block([[np.zeros((count, count)), np.eye(count)], [-K, -0.3 * np.eye(count)]]))


def test_equal_units_that_change_alike_stay_one_locus():
    series = [farm(80, 30), farm(80, 33)]
    result = trace(series, k=2)
    assert result.warnings == ()
    wanted = -0.15 + 1j * np.sqrt(np.add.outer([1e-3, 0], [30, 33]) - 0.15**2)
    np.testing.assert_allclose(result.eigenvalues, wanted, rtol=1e-9)


@pytest.mark.slow
def test_a_mode_gets_through_a_crowd_that_mixes_and_the_doubt_is_told():
    series = [farm(60, 30 + np.random.default_rng(seed).random(60)) for seed in (0, 1)]
    result = trace(series, k=1)
    for model, column in zip(series, result.eigenvalues.T, strict=True):
        assert dense.mismatch(column, oracle.nearest(model, column)) < 1e-9
    assert np.allclose(result.eigenvalues[0, 1], result.points[1].chosen) or "is not certain" in result.warnings[0]


def test_a_defective_mode_that_moves_is_given_with_a_warning():
    model = oracle.model("defective")
    result = trace([model, oracle.added(model, 0, 0, -0.1)], k=2)
    assert np.isnan(result.eigenvalues[0, 1])
    assert "is defective" in result.warnings[0]
    assert result.to_dict()["traces"][0]["points"][1] is None


@pytest.mark.parametrize("still", [np.kron(np.eye(2), models.block(-0.1 + 3j)) + np.eye(4, k=2), np.eye(300)])
def test_a_defective_or_pinned_eigenvalue_that_stays_is_one_whole_locus(still):
    result = trace(lambda p: mw.Model(la.block_diag(still, models.block(p + 7j))), [-1, -2, -3], k=2)
    rows = sorted(result.eigenvalues.tolist(), key=lambda row: row[0].imag)
    stays = 1 if len(still) == 300 else -0.1 + 3j
    np.testing.assert_allclose(rows, [[stays] * 3, [-1 + 7j, -2 + 7j, -3 + 7j]], rtol=1e-7)
    assert not any("could not be followed" in warning for warning in result.warnings)


def test_variables_are_matched_by_name_whatever_their_order():
    series = [oracle.model("ieee39"), oracle.perturbed(oracle.model("ieee39"), 0.02)]
    shuffled = trace([series[0], models.permuted(series[1])[0]])
    np.testing.assert_allclose(shuffled.eigenvalues, trace(series).eigenvalues, rtol=1e-9)


def test_a_mode_leaves_and_comes_with_its_variables():
    grid = oracle.model("ieee39")
    larger = models.permuted(oracle.added(models.planted(grid, -0.05 + 12j), 11, grid.n_variables, 0.01))[0]
    result = trace([larger, grid, larger], k=2, zero_tol=1e-3)
    gone = np.isnan(result.eigenvalues)
    assert gone.tolist() == [[False, True, True], *[[False] * 3] * 2, [True, True, False]]
    np.testing.assert_allclose(result.eigenvalues[1:3, 1], oracle.modes("ieee39").eigenvalues[:2])
    np.testing.assert_allclose(result.eigenvalues[1:3, 0], result.eigenvalues[1:3, 2])
    assert result.warnings == ()


@pytest.mark.parametrize("way", [1, -1])
def test_a_time_constant_that_is_zero_at_one_point(way):
    grid = oracle.model("ieee39")
    kept = sp.diags([float(name != "efd G30") for name in grid.names])
    series = [grid, mw.Model(grid.J, grid.E @ kept, grid.names)][::way]
    assert_swept(trace(series, k=2), series, 2)


def test_machines_replaced_by_converters():
    series = [oracle.model("ieee39"), oracle.model("ieee39-der")]
    result = trace(series)
    for model, column in zip(series, result.eigenvalues.T, strict=True):
        there = column[~np.isnan(column)]
        assert dense.mismatch(there, oracle.nearest(model, there)) < 1e-8
        assert all(abs(there - s).min() < 1e-8 for s in mw.critical_modes(model).eigenvalues)
    assert (~np.isnan(result.eigenvalues).any(axis=1)).sum() >= 3
    assert result.warnings == ()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_switch_whose_own_equation_does_not_give_its_current_opens(sign):
    opened = running.swing(4)
    n = opened.n_variables
    link = sp.coo_array(([1.0, -1.0], ([8, 10], [0, 0])), shape=(n, 1))
    J, E = sp.bmat([[opened.J, link], [sign * link.T, None]]), sp.block_diag([opened.E, [[0.0]]])
    result = trace([mw.Model(J, E, [*opened.names, "switch"]), opened], k=4)
    lines = [mw.Model(opened.J - g * link @ link.T, opened.E) for g in (1e9, 1e3, 30, 1, 0)]
    np.testing.assert_allclose(result.eigenvalues, oracle.sweep(lines, result.eigenvalues[:, 0], 5)[:, ::4], rtol=1e-7)


def test_a_fast_mode_that_comes_and_goes_within_one_step_is_not_jumped_over():
    grid = running.swing(4)
    link = sp.coo_array(([1.0, -1.0], ([8, 10], [0, 0])), shape=(12, 1))
    series = [mw.Model(grid.J + g * link @ link.T, grid.E) for g in (0, 30)]
    result = trace(series, k=4)
    lowest = result.eigenvalues[result.eigenvalues[:, 0].imag.argsort()[1]]
    np.testing.assert_allclose(lowest, oracle.sweep(series, lowest[:1], 50)[0], rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([pair(0, 1)],), "two models or more"),
        ((pair(0, 1),), "two models or more"),
        ((["a.mat", "b.mat"],), "modewarp.load"),
        ((lambda p: pair(p, 1),), "needs the values"),
        ((lambda p: pair(p, 1), [0, np.nan]), "finite"),
        (([pair(0, 1)] * 2, [1, 2, 3]), "3 values for 2 models"),
        (([pair(0, 1), mw.Model(-np.eye(5))],), "'z4' is in the second but not in the first"),
        (([pair(0, 1), mw.Model(np.diag([1, 1, 1, 0]), np.diag([1, 1, 1, 0]))],), "at point 2"),
    ],
)
def test_a_bad_series_is_refused(arguments, message):
    with pytest.raises(mw.InputError, match=message):
        trace(*arguments)


def _every_question(ranks_per_solve):
    from mpi4py import MPI

    options = {"k": 3, "comm": MPI.COMM_WORLD, "ranks_per_solve": int(ranks_per_solve)}
    series = [oracle.model("ieee39"), *(oracle.perturbed(oracle.model("ieee39"), 0.02, seed) for seed in range(3))]
    modes = mw.critical_modes(series[0], **options)
    parts = (
        mode_shapes(modes, "^v ").values,
        sensitivity(modes, series[1:]).shifts,
        np.array([[pair.value for pair in pairs] for pairs in residues(modes, "^avr", "^omega").pairs]),
        trace(series, **options).eigenvalues,
    )
    return np.concatenate([part.ravel() for part in parts]).view(float).tolist()


@pytest.mark.parametrize(("ranks", "per_solve"), [(2, 1), pytest.param(4, 2, marks=pytest.mark.slow)])
def test_ranks_give_the_serial_answers(ranks, per_solve):
    (serial,) = running.on_ranks(0, _every_question, 1)
    for found in running.on_ranks(ranks, _every_question, per_solve):
        np.testing.assert_allclose(found, serial, rtol=1e-6, atol=1e-8)


def test_modes_that_coincide_on_the_way_are_all_traced_and_the_doubt_is_told():
    def model(p):
        return mw.Model(np.kron([[0, 1], [p, 0]], np.eye(2)) + np.kron(np.eye(2), models.block(-1 + 6j)))

    result = trace(model, [-0.3, 0.5], k=2)
    assert dense.mismatch(result.eigenvalues[:, 1], -1 + 6j + np.sqrt(0.5) * np.array([1, -1])) < 1e-9
    assert "Which goes on as which is not certain" in result.warnings[0]
