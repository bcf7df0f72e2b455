"""The Krylov basis, subspace iteration and inverse iteration, on matrices whose eigenvectors are known."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from modewarp_kernels.arrays import random_vectors
from modewarp_kernels.eigen.iteration import RecordingInverse, SubspaceIteration, find_nearest_vectors, iterate_inverse
from modewarp_kernels.eigen.krylov import KrylovBasis
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.pencil.factoring import Pencil


def with_eigenvalues(values):
    """A matrix that is not normal, and its right eigenvectors."""
    V = np.eye(len(values)) + 0.5 * random_vectors(len(values), len(values), seed=1)
    return V * values @ la.inv(V), V


@pytest.mark.parametrize("width", [None, 1, 3])
def test_the_arnoldi_relation_holds_however_the_basis_was_extended(width):
    T, _ = with_eigenvalues(np.arange(1.0, 31))
    start = 7 * random_vectors(30, width or 1).T
    at_once, in_parts = (KrylovBasis(lambda x: x @ T.T, start if width else start[0], 12) for _ in range(2))
    at_once.extend(99)
    in_parts.extend()
    assert in_parts.steps == len(start)
    for steps in (5, 5, 12):
        in_parts.extend(steps)
    Q, H = at_once.Q, at_once.H
    assert H.shape == (12 + len(start), 12)
    assert abs(in_parts.H - H).max() < 1e-10
    assert abs(Q.conj() @ Q.T - np.eye(len(Q))).max() < 1e-12
    assert abs(T @ Q[:12].T - Q.T @ H).max() < 1e-12
    assert abs(Q[: len(start)].T @ at_once.start_coordinates - start.T).max() < 1e-13
    theta, X = la.eig(H[:12])
    vectors = Q[:12].T @ X
    assert at_once.ritz_residuals(X) == pytest.approx(la.norm(T @ vectors - vectors * theta, axis=0))


@pytest.mark.parametrize(("width", "found"), [(1, [1, 2, 3]), (2, [1, 1, 2, 3]), (3, [1, 1, 1, 2, 3])])
def test_a_block_finds_as_many_copies_as_it_has_rows_and_then_stops(width, found):
    T = np.diag([1.0, 1, 1, 1, 2, 3])
    basis = KrylovBasis(lambda x: x @ T, random_vectors(6, width).T, 50)
    basis.extend(50)
    assert basis.invariant
    assert np.sort(la.eigvals(basis.H).real) == pytest.approx(found)


def test_subspace_iteration_finds_every_copy():
    T, V = with_eigenvalues(np.array([10, 10, 10, *np.linspace(-1, 1, 17)]))
    subspace, residuals = SubspaceIteration(lambda x: x @ T.T, random_vectors(20, 3)), []
    for _ in range(14):
        subspace.step()
        residuals.append([subspace.residual(np.eye(3), per_eigenvalue) for per_eigenvalue in (False, True)])
    assert min(residuals[1]) > 1e-3
    assert max(residuals[-1]) < 1e-11
    assert la.subspace_angles(subspace.X, V[:, :3]).max() < 1e-7


def test_inverse_iteration_survives_a_huge_gain_and_keeps_zero_rows():
    gains = np.array([1, 1e200, 3e199, 1e190])[:, None]
    X = iterate_inverse(lambda x: gains * x, np.array([[0, 0], [1, 1], [1, 2], [3, 1]], complex))
    assert not X[0].any()
    assert abs(X @ X.conj().T - np.diag([0, 1, 1, 0])).max() < 1e-12


def test_vectors_of_a_pencil_on_the_states_and_on_all_variables():
    J = np.random.default_rng(0).standard_normal((30, 30))
    with Pencil(sp.csc_matrix(J), sp.diags([1.0] * 8 + [0.0] * 22), choose()) as pencil:
        values, W, V = la.eig(J[:8, :8] - J[:8, 8:] @ la.solve(J[8:, 8:], J[8:, :8]), left=True)
        inverse = pencil.factor(values[0] + 1e-4)
        right, left = find_nearest_vectors(inverse, 8)
        assert (abs(np.vdot(V[:, 0], right)), abs(W[:, 0] @ left)) == pytest.approx((1, 1))
        solves = RecordingInverse(inverse, False, room=8)
        basis = KrylovBasis(solves, random_vectors(8, 1)[:, 0], 8)
        basis.extend(8)
        theta, X = la.eig(basis.H)
        v = X[:, abs(theta).argmax()] @ solves.solved
        assert la.norm(pencil.times(v) - values[0] * pencil.E_times(v[pencil.states])) < 1e-10 * la.norm(v)


@pytest.mark.parametrize("seed", range(20))
def test_a_basis_that_fills_the_space_stays_orthonormal(seed):
    """With repeated eigenvalues the run goes on from rounding errors. Its last residual is dropped, so it must be 0."""
    rng = np.random.default_rng(seed)
    values = np.repeat([-7.4, 1.3 + 0.1j, 1.3 - 0.1j, -0.4 + 0.1j, -0.4 - 0.1j, -0.7], [1, 2, 2, 8, 8, 9])
    mix = np.eye(30) + 0.1 * rng.normal(size=(30, 30))
    A = mix @ np.diag(values) @ np.linalg.inv(mix)
    krylov = KrylovBasis(lambda x: A @ x + 1e-13 * rng.normal(size=30), rng.normal(size=30) + 0j, 32)
    krylov.extend(32)
    np.testing.assert_allclose(krylov.Q.conj() @ krylov.Q.T, np.eye(len(krylov.Q)), atol=1e-13)
