"""An Arnoldi run never excludes an eigenvalue, however inexact the operator or far from normal."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from modewarp_kernels.eigen.arnoldi import Arnoldi
from modewarp_kernels.pencil.blocks import strong_blocks


class Inexact:
    """A matrix whose products have this relative error, but for the refined ones."""

    def __init__(self, matrix, error):
        self.matrix, self.error, self.rng = matrix, error, np.random.default_rng(0)

    def apply(self, x, transposed=False, refined=False):
        y = self.matrix @ x
        return y if refined else y + self.error * la.norm(y) * self.rng.standard_normal(len(y)) / np.sqrt(len(y))


def triangular(seed, n, coupling):
    """A resolvent whose eigenvalues are its diagonal."""
    rng = np.random.default_rng(seed)
    s = -rng.uniform(0.2, 1.5, n) + 1j * rng.uniform(3, 12, n)
    return la.solve_triangular(np.diag(s - 7j) + coupling * np.eye(n, k=1), np.eye(n))


@pytest.mark.parametrize("error", [0, 1e-10, 1e-5])
@pytest.mark.parametrize("coupling", [0, 3, 10])
def test_no_eigenvalue_is_excluded(coupling, error):
    for seed in range(10):
        T = triangular(seed, 40 + 5 * seed, coupling)
        assert not Arnoldi(Inexact(T, error), len(T), 32).run(32).holds(np.diag(T)).any()


def test_without_the_rounding_term_eigenvalues_would_be_excluded():
    T = triangular(1, 45, 3)
    exclusion = Arnoldi(Inexact(T, 1e-10), len(T), 32).run(32)
    assert exclusion.converged(abs(np.diag(T)[:, None] - exclusion.theta)).any()


def test_the_plane_beyond_the_spectrum_is_excluded():
    T = triangular(0, 200, 0)
    exclusion, largest = Arnoldi(Inexact(T, 0), len(T), 32).run(32), abs(np.diag(T)).max()
    assert exclusion.excludes_beyond(1.01 * largest)
    assert not exclusion.excludes_beyond(0.99 * largest)


def jordan(n):
    """A resolvent with a double eigenvalue that is nearly defective, so that the terms of the bound cancel."""
    A = np.diag([0, 1e-9, *np.geomspace(-1, -100, n - 2)])
    A[0, 1] = 1
    Q = la.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    return la.inv(Q @ A @ Q.T - 0.1j * np.eye(n))


@pytest.mark.parametrize("pole", [None, 0j, 0.2 + 0.1j])
@pytest.mark.parametrize(
    ("T", "error"), [(triangular(0, 200, 0), 0), (triangular(1, 20, 3), 1e-10), (jordan(60), 1e-9)]
)
def test_a_circle_that_is_excluded_holds_between_its_samples_and_little_is_lost(T, error, pole):
    exclusion, rng = Arnoldi(Inexact(T, error), len(T), 32).run(32), np.random.default_rng(0)
    poles = exclusion.theta if pole is None else 1 / (exclusion.theta - pole)
    near = rng.choice(poles[np.argsort(-abs(exclusion.theta))[:4]], 100)
    centres = near * (1 + 10 ** rng.uniform(-3, 0.3, 100) * np.exp(2j * np.pi * rng.random(100)))
    radii = abs(centres - near) * 10 ** rng.uniform(-0.5, 0.5, 100)
    points = centres[:, None] + radii[:, None] * np.exp(2j * np.pi * np.arange(500) / 500)
    sampled = exclusion.holds(points if pole is None else pole + 1 / points).all(axis=1)
    bounded = exclusion.holds_on_circles(centres, radii, pole)
    assert not (bounded & ~sampled).any()
    assert bounded.sum() >= 2 / 3 * sampled.sum() > 10


def test_a_circle_through_an_eigenvalue_is_never_excluded():
    """The hole of a converged eigenvalue is so small that samples would pass it by."""
    T = triangular(0, 200, 0)
    exclusion, largest = Arnoldi(Inexact(T, 0), len(T), 32).run(32), max(np.diag(T), key=abs)
    offsets = 0.01 * largest * np.exp(1j * np.arange(50))
    assert not exclusion.holds_on_circles(largest + offsets, abs(offsets)).any()
    assert exclusion.holds_on_circles(largest + offsets, 0.99 * abs(offsets)).all()


def test_blocks_are_found_whatever_the_order_of_the_equations():
    rng = np.random.default_rng(0)
    J = la.block_diag(*(rng.uniform(1, 2, (size, size)) for size in (3, 1, 4))) + np.triu(np.ones((8, 8)))
    order = rng.permutation(8)
    rows, columns = strong_blocks(sp.csc_matrix(np.eye(8)[order]), [sp.csc_matrix(J[order])])
    assert [len(set(columns[part])) for part in (slice(3), slice(3, 4), slice(4, 8), slice(8))] == [1, 1, 1, 3]
    assert (rows == columns[order]).all()
