"""Condensing a pencil, against the dense Schur complement and dense solves."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from modewarp_kernels.pencil.condense import condense

N = 120
FIXED = np.arange(N) % 6 == 0


def sparse(seed, density=0.02, diagonal=3.0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, (N, N)) * (rng.random((N, N)) < density) + diagonal * np.eye(N)


def condensed(*matrices, fixed=FIXED):
    terms = [sp.csc_matrix(matrix) for matrix in matrices]
    return condense(terms, fixed), [term.toarray() for term in terms]


def schur_complement(M, kept):
    gone = np.setdiff1d(np.arange(len(M)), kept)
    return M[np.ix_(kept, kept)] - M[np.ix_(kept, gone)] @ la.solve(M[np.ix_(gone, gone)], M[np.ix_(gone, kept)])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("transposed", [False, True])
def test_a_constant_matrix_becomes_its_schur_complement_and_leads_back(seed, transposed):
    M = sparse(seed)
    result, (S,) = condensed(M)
    assert len(result.rounds) > 1
    assert len(result.kept) < 0.6 * N
    assert set(np.flatnonzero(FIXED)) <= set(result.kept)
    assert np.count_nonzero(S) <= np.count_nonzero(M)
    assert abs(S - schur_complement(M, result.kept)).max() < 1e-13
    M, S = (M.T, S.T) if transposed else (M, S)
    B = np.random.default_rng(0).standard_normal((N, 2)) * (1 + 2j)
    assert abs(result.solved(lambda C: la.solve(S, C), B, transposed) - la.solve(M, B)).max() < 1e-12
    restored = result.restored(B[result.kept], left=transposed)
    assert (restored[result.kept] == B[result.kept]).all()
    assert abs(np.delete(M @ restored, result.kept, axis=0)).max() < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_a_matrix_with_a_slope_becomes_the_schur_complement_at_every_step(seed):
    M, slope = sparse(seed), sparse(seed + 10, 0.008, diagonal=0)
    result, terms = condensed(M, slope)
    assert len(result.kept) < 0.8 * N
    assert 2 < len(terms) <= 4
    for h in (0.01, 3, 1 + 2j):
        S = sum(h**k * term for k, term in enumerate(terms))
        assert abs(S - schur_complement(M + h * slope, result.kept)).max() < 1e-12


@pytest.mark.parametrize("pivot", [0, 1e-16, 1e-5])
def test_a_small_pivot_is_not_taken(pivot):
    M = la.block_diag(*[[[1, 1], [1, pivot]]] * 10)
    result, _ = condensed(M, fixed=np.arange(20) % 2 == 0)
    assert len(result.kept) == 20


def test_a_hub_stays_since_it_would_fill_the_matrix():
    M = 40 * np.eye(40)
    M[0, 1:] = M[1:, 0] = 1
    result, _ = condensed(M, fixed=np.arange(40) > 19)
    assert result.kept.tolist() == [0, *range(20, 40)]
