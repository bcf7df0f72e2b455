"""Each sparse LU against residuals, on unsymmetric complex matrices."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from running import HANG

from modewarp_kernels.errors import SingularMatrix
from modewarp_kernels.lu import Pattern
from modewarp_kernels.lu.petsc_lu import PetscLU, conjugates
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.pencil.factoring import Pencil

needs_sksparse = pytest.mark.skipif(not importlib.util.find_spec("sksparse"), reason="docker/check has scikit-sparse")
N = 200


@pytest.fixture(
    params=[
        ("slepc", "lanes"),
        ("scipy", "lanes"),
        ("slepc", "klu"),
        ("slepc", "mumps"),
        ("scipy", "superlu"),
        pytest.param(("scipy", "klu"), marks=needs_sksparse),
    ],
    ids="-".join,
)
def solvers(request):
    solvers = choose(*request.param)
    assert (solvers.eigensolver, solvers.lu) == request.param
    return solvers


def complex_normal(rng, size):
    return rng.standard_normal(size) + 1j * rng.standard_normal(size)


def unsymmetric(rng):
    M = sp.csc_matrix(sp.random(N, N, 0.02, random_state=1) + sp.identity(N))
    M.data = complex_normal(rng, M.nnz)
    return M


def analysed(solvers, reference):
    return solvers.factors(Pattern([reference.real, reference.imag], lambda rung: [1, 1j]))


def factor(lu, M):
    assert lu.factor([M.real, M.imag], np.array([[1, 1j]]), [None]) == [False]


def test_plain_and_transposed_solves_after_each_factorisation(solvers):
    rng = np.random.default_rng(0)
    lu = analysed(solvers, unsymmetric(rng))
    for _ in range(3):
        M, b = unsymmetric(rng), complex_normal(rng, N)
        factor(lu, M)
        for transposed, matrix in ((False, M), (True, M.T)):
            x = lu.solver(0)(b, transposed, None, None)
            assert abs(matrix @ x - b).max() < 1e-10 * abs(x).max()
    lu.close()


def test_the_pivots_of_an_earlier_matrix_are_not_kept(solvers):
    lu = analysed(solvers, sp.csc_matrix([[2, 1], [1, 2j]]))
    for M in (np.array([[1, 1e-20], [1e-20, 1]]), np.array([[1e-20, 1], [1j, 1e-20]])):
        factor(lu, sp.csc_matrix(M))
        np.testing.assert_allclose(M @ lu.solver(0)(np.array([1, 2j]), False, None, None), [1, 2j], rtol=1e-14)
    lu.close()


def test_a_singular_shift_is_refused_and_the_next_one_works(solvers):
    with Pencil(sp.diags([1.0, 2.0, 4.0]), sp.identity(3), solvers) as pencil:
        with pytest.raises(SingularMatrix):
            pencil.factor(2)
        np.testing.assert_allclose(pencil.factor(3).apply(np.ones(3)), [-0.5, -1, 1])


def test_factors_serve_again_only_for_the_same_matrix(solvers):
    J, slope = np.array([[1.0, 2], [3, 4]]), np.array([[0, 1.0], [-1, 0]])
    with Pencil(J, np.eye(2), solvers, slope) as pencil:
        for h, shift, weight in [(1, 2j, 1), (1, 2j, 1), (2, 2j, 1), (2, 3j, 1), (2, 3j, 0.5), (2, 3j, 1), (2, 3j, 1)]:
            expected = np.linalg.solve(weight * (J + h * slope) - shift * np.eye(2), np.ones(2))
            np.testing.assert_allclose(pencil.at(h).factor(shift, weight).apply(np.ones(2)), expected, rtol=1e-13)
        pencil.close()
        np.testing.assert_allclose(pencil.at(h).factor(shift).apply(np.ones(2)), expected, rtol=1e-13)


def test_the_conjugation_in_petscs_klu_is_what_the_probe_says():
    M, b = np.array([[1 + 2j, 3], [1j, 2 - 1j]]), np.array([1, 1j])
    raw = PetscLU(np.array([0, 2, 4]), np.array([0, 1, 0, 1]), "klu", probe=False)
    raw.factor(M.T.ravel())
    for transposed, matrix in ((False, M), (True, M.T)):
        used = matrix.conj() if conjugates("klu")[transposed] else matrix
        np.testing.assert_allclose(used @ raw.solve(b, transposed), b, atol=1e-14)
    raw.close()


def test_the_determinant(solvers):
    M = unsymmetric(np.random.default_rng(0))
    lu = analysed(solvers.with_determinants(), M)
    factor(lu, M)
    sign, size = np.linalg.slogdet(M.toarray())
    assert np.exp(lu.log_determinants()[0] - size) == pytest.approx(sign, rel=1e-9)


STARVED = """
import resource, sys
import numpy as np, scipy.sparse as sp
from modewarp_kernels.lu import Pattern
from modewarp_kernels.lu.petsc_lu import PetscLU
from modewarp_kernels.lu.superlu import SuperLU

line = sp.diags([1, 6.1, 1], [-1, 0, 1], (32, 32))
M = sp.csc_matrix(sp.kronsum(sp.kronsum(line, line), line), dtype=complex)
name, spare = sys.argv[1], int(sys.argv[2])
lu = SuperLU(M.indptr, M.indices, np.arange(32**3)) if name == "superlu" else PetscLU(M.indptr, M.indices, name)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + spare * 2**20, resource.RLIM_INFINITY))
try:
    lu.factor(M.data)
except Exception as error:
    print("raised", type(error).__name__)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(("name", "megabytes"), [("klu", 1), ("klu", 40), ("mumps", 60), ("superlu", 1)])
def test_running_out_of_memory_is_not_taken_for_a_singular_matrix(name, megabytes):
    outcome = subprocess.run([sys.executable, "-c", STARVED, name, str(megabytes)], capture_output=True, timeout=HANG)
    assert b"raised MemoryError" in outcome.stdout, outcome
