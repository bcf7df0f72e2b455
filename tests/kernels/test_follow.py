"""Following an eigenvalue of J + h·slope, on small pencils whose paths have closed forms."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.follow.path import Follower, Path
from modewarp_kernels.follow.step import Branch
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.pencil.factoring import Pencil

# Each small matrix M is given as the real matrix whose eigenvalues are those of M plus and minus this.
TURN = 5j


def turning(M, slope):
    """J and its slope, whose eigenvalues in the upper half-plane are those of M + h·slope, plus TURN."""
    M = np.array(M, float)
    return np.kron(M, np.eye(2)) + np.kron(np.eye(len(M)), [[0, 5], [-5, 0]]), np.kron(slope, np.eye(2))


def start(J, slope, s):
    """The pencil, and the dense eigenspace of J's eigenvalues at s."""
    values, V = la.eig(J)
    own = abs(values - s) < abs(values - s).min() + 1e-6
    pencil = Pencil(sp.csc_array(J), sp.identity(len(J)), choose(), sp.csc_array(slope))
    return pencil, Eigenspace(values[own], V[:, own] + 0j, la.inv(V)[own].T + 0j, 0.0)


def arrival(J, slope, s, h=1.0):
    """The eigenvalues that s has become at h."""
    pencil, space = start(J, slope, s)
    return Follower(pencil).extend(Path.start(Branch(0.0, space)), h).samples[-1].values


@pytest.mark.parametrize("coupling", [0.3, 0.03])
@pytest.mark.parametrize("side", [1, -1])
def test_two_eigenvalues_that_veer_keep_their_order(coupling, side):
    J, slope = turning([[-0.4, coupling], [coupling, 0]], [[1, 0], [0, 0]])

    def value(h):
        return TURN + (h - 0.4) / 2 + side * np.hypot((h - 0.4) / 2, coupling)

    assert arrival(J, slope, value(0)) == pytest.approx([value(1)], rel=1e-10)


@pytest.mark.parametrize("h", [0.4001, 1.0])
def test_two_eigenvalues_that_are_not_coupled_cross(h):
    J, slope = turning([[-0.4, 0], [0, 0]], [[1, 0], [0, 0]])
    mix = np.random.default_rng(0).normal(size=(4, 4))
    J, slope = (mix @ matrix @ la.inv(mix) for matrix in (J, slope))
    assert arrival(J, slope, TURN - 0.4, h) == pytest.approx([TURN + h - 0.4], rel=1e-9)
    assert arrival(J, slope, TURN, h) == pytest.approx([TURN], rel=1e-9)


def test_two_eigenvalues_leave_an_exceptional_point_as_two():
    """They are ±√(0.4 - h), continued through the upper half-plane of h."""
    J, slope = turning([[0, 1], [0.4, 0]], [[0, 0], [-1, 0]])
    for side in (1, -1):
        assert arrival(J, slope, TURN + side * 0.4**0.5) == pytest.approx([TURN - side * 0.6**0.5 * 1j], rel=1e-9)


def test_a_pair_that_falls_on_the_real_axis_becomes_both_real_eigenvalues():
    """s² + (1 + 4h)s + 4 = 0."""
    J, slope = np.array([[0, 1], [-4, -1.0]]), np.array([[0, 0], [0, -4.0]])
    ends = [arrival(J, slope, s)[0] for s in np.roots([1, 1, 4])]
    assert np.sort(ends) == pytest.approx([-4, -1], rel=1e-9)


@pytest.mark.parametrize("count", [3, 12])
def test_a_crowd_that_splits_keeps_every_member(count):
    rng = np.random.default_rng(count)
    rates, mix = np.linspace(-1, 0.5, count), la.qr(rng.normal(size=(count, count)))[0]
    J, slope = turning(la.block_diag(-np.eye(count), -1.3), la.block_diag(mix @ np.diag(rates) @ mix.T, 0))
    assert np.sort(arrival(J, slope, TURN - 1)) == pytest.approx(TURN - 1 + rates, rel=1e-8)
