"""modewarp as a guest in another program, which may have its own MPI and PETSc."""

import gc
import logging
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from running import MODEWARP, environment, least_damped, on_ranks, run, saved, swing, without

import modewarp as mw
from modewarp.model.workspace import workspace
from modewarp.steps.accuracy import Criterion, find_limits
from modewarp_kernels import petsc
from modewarp_kernels.pencil import factoring as pencil

IMPORT = """
import logging, os, sys
class Untouchable(list):
    def __getitem__(self, index): raise SystemExit("sys.argv was read")
    def __iter__(self): raise SystemExit("sys.argv was read")
import numpy, scipy.sparse.linalg
sys.argv, before = Untouchable(), dict(os.environ)
import modewarp
assert not {"mpi4py", "petsc4py", "slepc4py", "matplotlib"} & sys.modules.keys()
assert not logging.root.handlers
assert os.environ.keys() - before.keys() <= {"KMP_DUPLICATE_LIB_OK"}  # threadpoolctl sets that one.
sys.argv = ["host", "-help", "-log_view"]
modes = modewarp.critical_modes(modewarp.Model([[-1.0, 9.0], [-9.0, -1.0]]))
assert modes.backend["eigensolver"] == "slepc" and modes.warnings
"""


def test_importing_starts_nothing_and_using_prints_nothing():
    outcome = run(sys.executable, "-c", IMPORT)
    assert (outcome.status, outcome.out, outcome.err) == (0, "", "")


def test_warnings_and_progress_go_through_logging(caplog):
    with caplog.at_level(logging.INFO, "modewarp"):
        modes = mw.critical_modes(swing(3), k=9)
    assert [record.getMessage() for record in caplog.records if record.levelname == "WARNING"] == list(modes.warnings)
    assert {"modewarp.progress", "modewarp.warnings"} <= {record.name for record in caplog.records}


def _error(model, **options):
    return float(abs(mw.critical_modes(model, 2, **options).eigenvalues / least_damped(model, 2) - 1).max())


def _host(started):
    """Ranks 1 and 2 call modewarp. Rank 0 never does, and has a message of its own under way."""
    from mpi4py import MPI

    world, caught = MPI.COMM_WORLD, []
    if started == "petsc":
        from petsc4py import PETSc

        PETSc.Options().insertString("-eps_type lapack -pc_type none -st_shift 3 -options_left 0")
    signal.signal(signal.SIGTERM, lambda *_: caught.append("ours"))
    part, errors = world.Split(world.rank > 0), []
    if world.rank > 0:
        pending = part.irecv(source=MPI.ANY_SOURCE)
        errors = [_error(swing(20), comm=part, ranks_per_solve=n, backend="slepc") for n in (1, 2)]
        errors.append(_error(swing(20, seed=world.rank)))
        assert not pending.test()[0]
        part.Barrier()
        part.send("the host's", 1 - part.rank)
        assert pending.wait() == "the host's"
    if started == "petsc":
        vector = PETSc.Vec().createMPI(6)
        vector.set(1)
        assert (vector.sum(), PETSc.COMM_WORLD.size) == (6, 3)
        vector.destroy()
    os.kill(os.getpid(), signal.SIGTERM)
    assert (world.bcast(world.rank + 7, root=2), caught) == (9, ["ours"])
    return errors


@pytest.mark.parametrize("started", ["mpi", "petsc"])
def test_on_part_of_a_hosts_ranks(started):
    idle, *working = on_ranks(3, _host, started)
    assert (idle, np.shape(working)) == ([], (2, 3))
    assert np.max(working) < 1e-8


def _two_hundred_calls(backend):
    from mpi4py import MPI

    comm, model = MPI.COMM_WORLD, swing(20)

    def gauges():
        """Resident megabytes; and the handles that a new communicator and a new window get, the lowest free ones."""
        gc.collect()
        probes = comm.Dup(), MPI.Win.Allocate_shared(8, comm=comm)
        handles = [probe.py2f() for probe in probes]
        for probe in probes:
            probe.Free()
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6, handles

    readings = []  # Most calls are cut short, which is quick, and takes the path on which leaks are likelier.
    for number in range(320):
        if number == 120:  # The allocator takes about a hundred calls to reach its working size.
            readings.append(gauges())
        if number % 10 == 0:
            mw.critical_modes(model, 1, comm=comm, backend=backend)
        else:
            with pytest.raises(mw.NoTrustworthyAnswer):
                mw.critical_modes(model, 1, comm=comm, backend=backend, max_shifts=1)
    return *readings, gauges()


@pytest.mark.parametrize(
    ("ranks", "backend"),
    [(0, "slepc"), pytest.param(2, "slepc", marks=pytest.mark.slow), pytest.param(2, "scipy", marks=pytest.mark.slow)],
)
def test_memory_is_flat_over_200_calls(ranks, backend):
    for (memory, handles), (later_memory, later_handles) in on_ranks(ranks, _two_hundred_calls, backend):
        assert later_handles == handles
        assert later_memory - memory < 1.5


def _handles(folder):
    from mpi4py import MPI

    comm, model, handles = MPI.COMM_WORLD, swing(20), []
    os.environ["PETSC_OPTIONS"] = f"-log_view :{folder}/{comm.rank}"
    gc.disable()  # What only the collector frees is not freed in time.
    for _ in range(3):
        for per_solve in (1, 2):
            with pytest.raises(mw.NoTrustworthyAnswer):
                mw.critical_modes(model, 1, comm=comm, ranks_per_solve=per_solve, max_shifts=1)
        mw.deformation(mw.critical_modes(model, 1, comm=comm), "dirk", 0.01)
        probes = [*(comm.Dup() for _ in range(20)), MPI.Win.Allocate_shared(8, comm=comm)]
        handles.append([probe.py2f() for probe in probes])
        for probe in probes:
            probe.Free()
    return handles


def test_no_communicator_and_no_petsc_object_is_left_behind(tmp_path):
    kinds = "Matrix|Vector|Preconditioner|EPS Solver|Spectral Transform"
    for rank, handles in enumerate(on_ranks(2, _handles, tmp_path)):
        assert handles[0] == handles[1] == handles[2]
        objects = re.findall(rf"^ *({kinds}) +(\d+) +(\d+)", (tmp_path / str(rank)).read_text(), re.MULTILINE)
        assert [(kind, made) for kind, made, _ in objects] == [(kind, freed) for kind, _, freed in objects]
        assert len(objects) == 5


@pytest.fixture
def set_options():
    database, names = petsc.libraries()[0].Options(petsc.PREFIX), []

    def insert(options):
        for name, _, value in (option.partition(" ") for option in options.split(", ")):
            database.setValue(name, value or True)
            names.append(name)

    yield insert
    for name in names:
        database.delValue(name)


def test_prefixed_options_reach_the_eigensolver_and_mumps(tmp_path):
    options = f"-modewarp_eps_view :{tmp_path}/eps -modewarp_eps_tol 0.125 -modewarp_mat_mumps_icntl_4 2"
    options += " -modewarp_mat_mumps_icntl_3 6"
    line = ("modes", saved(swing(20), tmp_path / "ring.npz"), "-k", 1, "--lu", "mumps", "--json")
    outcome = run(*MODEWARP, *line, env=environment(PETSC_OPTIONS=options))
    assert outcome.json["backend"]["lu"] == "mumps"
    view = (tmp_path / "eps").read_text()
    assert all(words in view for words in ("tolerance: 0.125", "type: krylovschur", "two-sided", "type: sinvert"))
    assert "ZMUMPS" in outcome.err


@pytest.mark.parametrize(
    "options",
    [
        "eps_ncv 12",
        "eps_max_it 1, eps_tol 10",
        "eps_two_sided, st_type sinvert, bv_orthog_refine never",
        "rg_type interval, rg_interval_endpoints 5,6,5,6",
        "pc_type ilu, pc_factor_mat_solver_type petsc",
        "pc_factor_shift_type nonzero, pc_factor_shift_amount 1",
        "mat_klu_pivot_tol 1e-12",
    ],
)
def test_tuning_options_leave_the_answer_alone(set_options, options):
    set_options(options)
    assert _error(swing(20), backend="slepc", lu="klu") < 1e-8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("eps_type power", "method"),
        ("eps_hermitian", "problem type"),
        ("eps_two_sided 0", "two-sidedness"),
        ("eps_balance oneside", "balancing"),
        ("st_shift 1", "target"),
        ("eps_largest_magnitude", "target"),
        ("st_type cayley", "spectral transformation"),
        ("st_pc_type none", "linear solver"),
        ("eps_ncv many", "many"),
        ("pc_type absent", "pc option"),
    ],
)
def test_options_that_would_change_the_problem_are_refused(set_options, options, words):
    set_options(options)
    with pytest.raises(mw.ModewarpError, match="PETSC_OPTIONS") as refusal:
        mw.critical_modes(swing(20), backend="slepc", lu="klu")
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("backend", "lu"),
    [*(("slepc", lu) for lu in ("lanes", "klu", "mumps", "superlu")), ("scipy", "superlu"), ("auto", "mumps")],
)
def test_the_solvers_asked_for_are_those_that_run(backend, lu):
    ran = mw.critical_modes(swing(3), 1, backend=backend, lu=lu).backend
    assert (ran["eigensolver"], ran["lu"]) == (backend.replace("auto", "slepc"), lu)


def _attempts(real):
    if real == "True":  # Debian's real-scalar build is another 100 MB, and differs in just this.
        from petsc4py import PETSc

        PETSc.ScalarType = np.float64
    outcomes = []
    for options in ({}, {"backend": "slepc"}, {"lu": "mumps"}, {"lu": "klu"}):
        try:
            outcomes.append("{eigensolver} {lu}".format(**mw.critical_modes(swing(3), 1, **options).backend))
        except mw.InputError as error:
            outcomes.append(str(error))
    return outcomes


@pytest.mark.parametrize("real", [False, True], ids=["no SLEPc", "real scalars"])
def test_a_solver_that_cannot_run_is_refused_with_what_to_install(tmp_path, real):
    hidden = without(tmp_path, "sksparse", *(() if real else ("petsc4py", "slepc4py")))
    ((auto, slepc, mumps, klu),) = on_ranks(0, _attempts, real, PYTHONPATH=hidden)
    assert auto == "scipy lanes"
    assert slepc == mumps and "python3-slepc4py-complex" in slepc
    assert ("complex shifts" if real else "cannot be imported") in slepc
    assert "scikit-sparse" in klu


def _limits_as_if_large(per_solve):
    """The steps, and the most factorisations that the model's and the methods' own pencils held at once."""
    from mpi4py import MPI

    pencil.LARGE = 0
    factor, seen, held = pencil.Pencil._factored, {}, []

    def watched(self, *arguments):
        inverse = factor(self, *arguments)
        seen.setdefault(self._name, self._held)
        held.append(sum(own.lu is not None for own in seen.values()))
        return inverse

    modes = mw.critical_modes(mw.load("ieee39"), 1, comm=MPI.COMM_WORLD, ranks_per_solve=int(per_solve))
    pencil.Pencil._factored = watched
    methods = [mw.methods.Heun(1), mw.methods.Heun(2)]
    with workspace(modes.model, modes.setup) as work:
        work.pencil().factor(1j)
        return [own[0].step for own in find_limits(work, modes, methods, [Criterion(None, 5)])[0]], max(held)


@pytest.mark.parametrize(("ranks", "per_solve"), [(0, 1), (2, 2), pytest.param(4, 2, marks=pytest.mark.slow)])
def test_large_pencils_hold_their_factors_in_turn(ranks, per_solve):
    modes = mw.critical_modes(mw.load("ieee39"), 1)
    expected = [mw.max_step(modes, method, eps_p=5).step for method in ("heun:1", "heun:2")]
    for steps, most in on_ranks(ranks, _limits_as_if_large, per_solve):
        assert (steps, most) == (pytest.approx(expected, rel=1e-4), 1)
