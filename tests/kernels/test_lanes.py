"""The compiled kernel against dense solutions, with each set of instructions and under AddressSanitizer."""

import ctypes
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from modewarp_kernels import arrays, compiled, native
from modewarp_kernels.errors import SingularMatrix
from modewarp_kernels.lu import Map, Pattern, kernel, lanes
from modewarp_kernels.lu.lanes import Lanes

SANITISED = os.environ.get("MODEWARP_SANITISED_KERNELS")
SHIFTS = [0.3 + 2j, -0.5 + 7j, 40j, -3 + 0.5j]


@cache
def built(instructions):
    return compiled.declared(
        ctypes.CDLL(str(Path(SANITISED, native.file_name(instructions)))) if SANITISED else native.load(instructions)
    )


@pytest.fixture(params=list(native.INSTRUCTIONS))
def library(request):
    if not built(request.param).runs_here():
        pytest.skip(f"this processor has no {request.param}")
    return built(request.param)


class Shifted:
    """J - sE, whose first reference is at s = 60 + 80j, and whose rungs are the powers of 100."""

    def __init__(self, library, J, E):
        self.J, self.E = J, E
        self.terms = [sp.csc_matrix(E), sp.csc_matrix(J)]
        self.asked = []
        self.lu = Lanes(library, Pattern(self.terms, self.reference))

    def reference(self, rung):
        self.asked.append(rung)
        return [-(0.6 + 0.8j) * 100.0 ** (1 if rung is None else rung), 1]

    def factor(self, *shifts):
        rungs = [round(np.log10(abs(s) + 1e-20) / 2) for s in shifts]
        return self.lu.factor(self.terms, np.array([[-s, 1] for s in shifts]), rungs)

    def at(self, s, transposed=False):
        return (self.J - s * self.E).T if transposed else self.J - s * self.E


def random_pencil(n, density, seed):
    """Unsymmetric, with zeros on the diagonal. Two thirds of the variables are states."""
    rng = np.random.default_rng(seed)
    J = rng.standard_normal((n, n)) * (rng.random((n, n)) < density)
    algebraic = np.arange(n)[2::3]
    J[algebraic, rng.permutation(algebraic)] += 2
    return J / np.maximum(abs(J).sum(axis=1), 1)[:, None], np.diag(np.arange(n) % 3 < 2).astype(float)


def swings(n=40):
    """A chain of undamped machines. The diagonal pivots are -s, which serves for large shifts only."""
    rng = np.random.default_rng(0)
    K = sp.diags([rng.uniform(0.1, 0.2, n - 1), -rng.uniform(0.5, 1, n), rng.uniform(0.1, 0.2, n - 1)], [-1, 0, 1])
    return np.block([[np.zeros((n, n)), np.eye(n)], [K.toarray(), np.zeros((n, n))]]), np.eye(2 * n)


def vectors(count, n):
    return np.random.default_rng(1).standard_normal((count, 2 * n)).view(complex)


def solve(lu, b, transposed=False, before=None, after=None):
    """One matrix serves any number of rows, and several take a row each. That of a singular one gives NaN."""
    if len(lu._singular) == 1:
        return lu.solver(0)(b, transposed, before, after)
    lanes = enumerate(zip(lu._singular, b, strict=True))
    return np.array([np.nan * row if lost else lu.solver(i)(row, transposed, None, None) for i, (lost, row) in lanes])


def assert_solves(M, x, b):
    assert (abs(M @ x - b) <= 2e-13 * (abs(M).sum(axis=1) * abs(x).max() + abs(b))).all()


@pytest.mark.parametrize(("n", "density"), [(1, 1), (2, 1), (7, 1), (30, 1), (60, 0.01), (61, 0.05), (150, 0.03)])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_solutions_and_determinants_are_the_dense_ones(library, n, density, count):
    pencil, b = Shifted(library, *random_pencil(n, density, seed=count)), vectors(count, n)
    assert pencil.factor(*SHIFTS[:count]) == [False] * count
    for transposed in (False, True):
        for s, x, row in zip(SHIFTS, solve(pencil.lu, b, transposed), b, strict=False):
            assert_solves(pencil.at(s, transposed), x, row)
    for s, logarithm in zip(SHIFTS[:count], pencil.lu.log_determinants(), strict=True):
        sign, size = np.linalg.slogdet(pencil.at(s))
        assert np.exp(logarithm - size) == pytest.approx(sign, rel=1e-10)


def test_fixed_pivots_serve_ordinary_shifts_and_those_next_to_an_eigenvalue(library, monkeypatch):
    for unused in ("Checked", "_Mended"):
        monkeypatch.setattr(lanes, unused, type("Unused", (), {}))
    pencil, (b,) = Shifted(library, *swings()), vectors(1, 80)
    for s in [*SHIFTS, *(np.linalg.eigvals(pencil.J)[::8] * (1 + 1e-9))]:
        pencil.factor(s)
        assert_solves(pencil.at(s), solve(pencil.lu, b), b)
    assert pencil.asked[0] is None
    assert set(pencil.asked) <= {None, 0}


def hard_pencil():
    """The swings; an eigenvalue 2; and a pair of states whose diagonal pivots vanish at s = 100j and near it."""
    J, E = swings()
    J = sp.block_diag([sp.csr_matrix(J), [[2.0]], [[0, 100, 1], [-100, 0, 1], [1, 1, -1]], [[3, 1], [1, 3]]])
    return J.toarray(), np.eye(len(E) + 6)


HARD = [1e-9j, 2, 5j, 3 + 1e-13j, 0, 1e9, 3, 100j, 1e-5, -0.05 + 0.8j]


def test_shifts_that_the_pivots_do_not_suit_are_solved_as_well(library):
    pencil = Shifted(library, *hard_pencil())
    (b,) = vectors(1, len(pencil.J))
    for s in HARD:
        assert pencil.factor(s) == [s == 2]
        for transposed in (False, True):
            if s == 2:
                with pytest.raises(SingularMatrix):
                    solve(pencil.lu, b, transposed)
            else:
                assert_solves(pencil.at(s, transposed), solve(pencil.lu, b, transposed), b)
    assert len(pencil.asked) == len(set(pencil.asked)) > 2


@pytest.mark.parametrize("make", [hard_pencil, lambda: random_pencil(90, 0.06, 0)])
def test_no_bit_depends_on_the_other_lanes_or_on_earlier_matrices(library, make):
    J, E = make()
    b, alone = vectors(len(HARD), len(J)), []
    for s, row in zip(HARD, b, strict=True):
        fresh = Shifted(library, J, E)
        (singular,) = fresh.factor(s)
        solutions = [np.nan * row if singular else solve(fresh.lu, row, side) for side in (False, True)]
        alone.append((singular, *solutions, fresh.lu.log_determinants()[0]))
    pencil, rng = Shifted(library, J, E), np.random.default_rng(0)
    for _ in range(30):
        batch = rng.choice(len(HARD), rng.integers(2, 5))
        singular = pencil.factor(*(HARD[i] for i in batch))
        found = singular, solve(pencil.lu, b[batch]), solve(pencil.lu, b[batch], True), pencil.lu.log_determinants()
        for lane, i in enumerate(batch):
            for side in () if singular[lane] else (False, True):
                twice = pencil.lu.solver(lane)(b[[i, i]], side, None, None)
                np.testing.assert_array_equal(twice, [alone[i][1 + side]] * 2)
            for part, expected in zip(found, alone[i], strict=True):
                np.testing.assert_array_equal(part[lane], expected)


@pytest.mark.parametrize("count", [0, 1, 2, 4, 5, 11])
@pytest.mark.parametrize("transposed", [False, True])
def test_several_right_hand_sides_between_maps(library, count, transposed):
    pencil, b = Shifted(library, *random_pencil(50, 0.1, 0)), vectors(count, 20)
    before, after = (Map(sp.random(*shape, 0.05, random_state=0)) for shape in ((50, 20), (33, 50)))
    pencil.factor(2j)
    x = solve(pencil.lu, b, transposed, before, after)
    expected = after.matrix @ np.linalg.inv(pencil.at(2j, transposed)) @ before.matrix @ b.T
    np.testing.assert_allclose(x, expected.T, atol=1e-11)
    for row, solution in zip(b, x, strict=True):
        np.testing.assert_array_equal(solve(pencil.lu, row, transposed, before, after), solution)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("shape", [(1, 1), (0, 3), (3, 0), (40, 17), (17, 40)])
def test_products_are_the_dense_ones_with_the_kernel_and_without(library, monkeypatch, layout, shape):
    rng = np.random.default_rng(0)
    dense = rng.standard_normal(shape) * (rng.random(shape) < 0.2)
    matrix = sp.coo_matrix(dense).asformat(layout)
    for kernel_there in (library, None):
        monkeypatch.setattr(arrays, "if_loaded", lambda there=kernel_there: there)
        for transposed, M in ((False, dense), (True, dense.T)):
            columns = vectors(3, M.shape[1]).T
            for x in (columns[:, 0], columns[:, :1], columns, columns[:, 1].real):
                np.testing.assert_allclose(arrays.real_times(matrix, x, transposed), M @ x, atol=1e-14)
            with pytest.raises(ValueError, match="mismatch"):
                arrays.real_times(matrix, np.ones(M.shape[1] + 1), transposed)


@pytest.mark.parametrize("count", [1, 4])
def test_terms_with_patterns_of_their_own_add_up(library, count):
    rng = np.random.default_rng(0)
    dense = [np.eye(70), *(rng.standard_normal((5, 70, 70)) * (rng.random((5, 70, 70)) < 0.03))]
    terms, weights, b = list(map(sp.csc_matrix, dense)), vectors(count, 6), vectors(count, 70)
    lu = Lanes(library, Pattern(terms, lambda rung: [9, 1, 1j, 1, 1j, 1]))
    assert lu.factor(terms, weights, [None] * count) == [False] * count
    for mine, x, row in zip(weights, solve(lu, b), b, strict=True):
        assert_solves(np.tensordot(mine, dense, 1), x, row)


def test_vectors_may_be_real_strided_or_read_only_but_must_fit(library):
    pencil = Shifted(library, *swings())
    pencil.factor(1j)
    frozen = vectors(1, 80)[0]
    frozen.flags.writeable = False
    for b in (np.arange(80), vectors(80, 2)[:, 1], frozen):
        assert_solves(pencil.at(1j), solve(pencil.lu, b), b)
    with pytest.raises(ValueError, match="does not go with"):
        solve(pencil.lu, np.ones(79))


def test_a_small_shift_keeps_the_pivots_and_is_refined(library):
    """Pivots off the diagonal would fill the factors of a large grid."""
    pencil, s = Shifted(library, *swings()), 2e-5 * (0.6 + 0.8j)
    assert pencil.factor(s, 5j) == [False, False] and pencil.asked == [None]
    b = np.random.default_rng(0).standard_normal(len(pencil.J)) + 0j
    for transposed in (False, True):
        x = pencil.lu.solver(0)(b, transposed, None, None)
        np.testing.assert_allclose(x, np.linalg.solve(pencil.at(s, transposed), b), rtol=1e-13, atol=1e-14)


def test_a_pencil_that_is_singular_everywhere(library):
    pencil = Shifted(library, np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 1]]), np.diag([1.0, 0, 0]))
    assert (pencil.lu.together(4), pencil.factor(3j)) == (1, [True])


def test_a_solution_that_overflows_is_refused(library):
    pencil = Shifted(library, np.eye(60, k=1), np.eye(60))
    assert pencil.factor(1e-9) == [False]
    assert pencil.lu.log_determinants()[0].real == pytest.approx(60 * np.log(1e-9))
    with pytest.raises(SingularMatrix):
        solve(pencil.lu, np.ones(60))


@pytest.mark.parametrize("scale", [1e-200, 1e-152, 1e152, 1e200])
def test_pivots_whose_squares_are_out_of_range(library, scale):
    pencil = Shifted(library, np.diag([1, scale]), np.diag([1.0, 0]))
    pencil.factor(3)
    np.testing.assert_allclose(solve(pencil.lu, np.ones(2)), [-0.5, 1 / scale], rtol=1e-14)


def test_the_pattern_is_found_when_the_library_understates_it(library):
    J = sp.csc_matrix(random_pencil(40, 0.2, 0)[0] + np.eye(40))
    places = np.arange(40)
    plan = kernel.Plan(library, J.indptr, J.indices, places, places, 0)
    filled = J.toarray() != 0
    for k in range(40):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    assert plan.entries == filled.sum()


def python(program, **variables):
    return subprocess.Popen(
        [sys.executable, *program], env={**os.environ, **variables}, stdout=subprocess.PIPE, text=True
    )


outside = pytest.mark.skipif(bool(SANITISED), reason="this runs no kernel of its own")


@outside
def test_under_the_sanitizers(tmp_path):
    asked = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True)
    if not os.path.isabs(runtime := asked.stdout.strip()):
        pytest.skip("GCC's AddressSanitizer is not installed")
    for instructions in native.INSTRUCTIONS:
        native.compile_into(tmp_path, instructions, ("-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover"))
    run = python(
        ["-m", "pytest", "-qsp", "no:cacheprovider", __file__],
        MODEWARP_SANITISED_KERNELS=str(tmp_path),
        LD_PRELOAD=runtime,
        ASAN_OPTIONS="detect_leaks=0",
        PYTHONMALLOC="malloc",
    )
    said = run.communicate(timeout=600)[0]
    assert (run.returncode, " passed" in said) == (0, True), said


@pytest.fixture
def install(tmp_path):
    """Starts a process that loads the kernel from a copy of its source, as after an install with no compiler."""
    shutil.copytree(native.FOLDER, tmp_path / "native", ignore=shutil.ignore_patterns("*.so"))
    program = """
import native
try:
    print(native.load("portable").runs_here())
except native.NotCompiled as error:
    print(error)
"""

    def start(**variables):
        usual = {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache"), "CC": "cc"}
        return python(["-c", program], **{**usual, **variables})

    return start


@outside
def test_ranks_may_compile_at_once_and_later_runs_need_no_compiler(install, tmp_path):
    assert [run.communicate()[0] for run in [install(), install()]] == ["1\n"] * 2
    assert [path.name for path in (tmp_path / "cache" / "modewarp").iterdir()] == [native.file_name("portable")]
    assert not list((tmp_path / "native").glob("*.so"))
    assert install(CC="absent").communicate()[0] == "1\n"
    with (tmp_path / "native" / "refactor.h").open("a") as source:
        source.write("/* A library of the old source is stale now. */\n")
    assert install(CC="absent").communicate()[0] == "CC names absent, which is not there\n"


@outside
def test_a_cache_that_is_damaged_or_cannot_be_written_does_no_harm(install, tmp_path):
    damaged = tmp_path / "cache" / "modewarp" / native.file_name("portable")
    damaged.parent.mkdir(parents=True)
    damaged.write_bytes(b"")
    assert install().communicate()[0] == "1\n"
    assert damaged.stat().st_size > 0
    assert install(XDG_CACHE_HOME=str(damaged)).communicate()[0] == "1\n"


@outside
def test_a_cache_that_others_can_write_to_is_neither_read_nor_filled(install, tmp_path):
    def is_read():
        return {"1\n": True, "CC names absent, which is not there\n": False}[install(CC="absent").communicate()[0]]

    library = tmp_path / "cache" / "modewarp" / native.file_name("portable")
    umask = os.umask(0)
    first = install()
    os.umask(umask)
    assert first.communicate()[0] == "1\n"
    for path, mode, read in [
        (library, 0o757, False),
        (library.parent, 0o777, False),
        (library.parent, 0o1777, False),
        (library.parent.parent, 0o777, False),
        (library.parent.parent, 0o1777, True),
    ]:
        path.chmod(mode)
        assert is_read() == read, (path, oct(mode))
        path.chmod(0o755)
    if os.geteuid() == 0:  # Only root can give a file away.
        for path, owner, group in [(library, 4321, 0), (library.parent, 4321, 0), (library.parent, 0, 4321)]:
            path.chmod(0o775)
            os.chown(path, owner, group)
            assert not is_read(), (path, owner, group)
            os.chown(path, 0, 0)
        assert is_read()
    library.unlink()
    library.parent.chmod(0o777)
    assert install().communicate()[0] == "1\n"
    assert not library.exists()


def test_on_windows_a_cache_has_to_be_in_the_users_profile(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "me"))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.delattr(os, "geteuid")
        private = [native._is_private(tmp_path / name / "modewarp") for name in ("me", "public")]
    assert private == [True, False]


@outside
def test_a_compiler_that_is_missing_or_fails_is_named(install, tmp_path):
    assert install(CC="", PATH=str(tmp_path)).communicate()[0] == "there is no C compiler\n"
    assert install(CC="cc -no-such-flag").communicate()[0].startswith("cc failed (")
