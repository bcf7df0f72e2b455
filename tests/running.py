"""Runs modewarp as its users do: in this process, as a program, under the real mpirun, and on a terminal."""

import contextlib
import importlib
import inspect
import io
import json
import os
import pty
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import modewarp as mw
from modewarp.cli import main

MODEWARP = [sys.executable, "-m", "modewarp"]
# Only a hang takes this many seconds.
HANG = 180


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not JSON")

        assert self.out, self.err
        return json.loads(self.out, parse_constant=refuse)

    @property
    def errors(self):
        """Our own messages, without the launcher's."""
        return [line for line in self.err.splitlines() if "modewarp: error: " in line]


def swing(machines=6, seed=0):
    """Classical machines on a ring of buses, whose angles are the algebraic variables."""
    rng = np.random.default_rng(seed)
    inertia, damping, pull = (rng.uniform(*span, machines) for span in ((0.02, 0.1), (0.02, 0.2), (2, 4)))
    ring = sp.csr_matrix(np.roll(np.eye(machines), 1, axis=0))
    one, K = sp.identity(machines), sp.diags(pull)
    J = sp.bmat([[None, one, None], [-K, -sp.diags(damping), K], [K, None, 3 * (ring + ring.T) - 7 * one - K]])
    names = [f"{kind}{i}" for kind in ("delta G", "omega G", "a Bus ") for i in range(machines)]
    return mw.Model(J, sp.diags(np.r_[np.ones(machines), inertia, np.zeros(machines)]), names)


def least_damped(model, k=5):
    """From the dense state matrix."""
    J, n = model.J.toarray(), model.n_states
    A = (J[:n, :n] - J[:n, n:] @ np.linalg.solve(J[n:, n:], J[n:, :n])) / model.E.diagonal()[:n, None]
    return np.array(sorted((s for s in np.linalg.eigvals(A) if s.imag > 0.63), key=lambda s: -s.real / abs(s))[:k])


def saved(model, path):
    model.save(path)
    return path


def eigenvalues(document):
    return np.array([complex(mode["real"], mode["imag"]) for mode in document["modes"]])


def assert_same_answers(found, wanted):
    """Eigenvalues to 1e-8, shares to 1e-6, and deformation and steps to 1e-4."""

    def numbers(document, key, field):
        return np.array([entry[field] for entry in document.get(key, ())], float)

    np.testing.assert_allclose(eigenvalues(found), eigenvalues(wanted), rtol=1e-8)
    for ours, theirs in zip(found["modes"], wanted["modes"], strict=True):
        assert ours["multiplicity"] == theirs["multiplicity"]
        np.testing.assert_array_equal(*(numbers(mode, "participation", "index") for mode in (ours, theirs)))
        np.testing.assert_allclose(*(numbers(mode, "participation", "share") for mode in (ours, theirs)), atol=1e-6)
    for place in ("deformation eps_s", "deformation eps_p", "limits max_step", "stability stable_step"):
        np.testing.assert_allclose(*(numbers(d, *place.split()) for d in (found, wanted)), rtol=1e-4, atol=1e-9)
    assert found.get("zero_modes") == wanted.get("zero_modes")


def call(*arguments):
    """The command line, in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = main([str(argument) for argument in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def environment(**changes):
    """Built from os.environ, which lacks what an MPI library in this process has set: mpirun refuses that."""
    ours = {
        "OPENBLAS_NUM_THREADS": "1",
        # Shared memory only: Open MPI 5 complains of network interfaces that it does not need.
        "OMPI_MCA_btl": "self,vader",
        # Nor need it probe for fast networks.
        "OMPI_MCA_pml": "ob1",
        # Waiting ranks otherwise spin on the cores that the others need.
        "OMPI_MCA_mpi_yield_when_idle": "1",
        # Open MPI otherwise waits a second for each signal with which it ends a failed job.
        "OMPI_MCA_odls_base_sigkill_timeout": "0",
    }
    folders = changes.pop("PYTHONPATH", None), str(Path(__file__).parent), os.environ.get("PYTHONPATH")
    path = os.pathsep.join(filter(None, folders))
    return {**os.environ, **ours, **{name: str(value) for name, value in changes.items()}, "PYTHONPATH": path}


def mpirun(ranks):
    """All ranks share one core. Spread out, each message would wait for a time slice of the other test worker."""
    cores = sorted(os.sched_getaffinity(0))
    core = cores[int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % len(cores)]
    return [
        "taskset",
        "-c",
        str(core),
        "mpirun",
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        "-n",
        str(ranks),
    ]


def run(*command, env=None, timeout=HANG, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL, **options}
    with subprocess.Popen(list(map(str, command)), env=env or environment(), encoding="utf-8", **options) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except BaseException:
            process.terminate()  # Not a kill, so that mpirun takes its ranks with it.
            raise
    return Outcome(process.returncode, out or "", err or "")


def program(function, *arguments):
    """A command that runs a function of a test module. The arguments arrive as text."""
    file = inspect.getfile(function)
    return [sys.executable, "-c", "import running; running.serve()", file, function.__name__, *arguments]


def _wait_for_late_ranks():
    """After an error, a rank ends the job unless the others join it within seconds. Here all are to come, if late."""
    from modewarp_kernels.parallel import launch, ranks

    all_arrive = launch.all_arrive
    launch.all_arrive = ranks.all_arrive = lambda comm, _patience: all_arrive(comm, HANG)


def serve():
    _, file, name, *arguments = sys.argv
    sys.path.insert(0, str(Path(file).parent))
    if "RESULTS" in os.environ:
        _wait_for_late_ranks()
    result = getattr(importlib.import_module(Path(file).stem), name)(*arguments)
    if "RESULTS" not in os.environ:
        sys.exit(result)
    Path(os.environ["RESULTS"], os.environ.get("OMPI_COMM_WORLD_RANK", "0")).write_text(json.dumps(result))


def on_ranks(ranks, function, *arguments, **variables):
    """What the function returns on each rank. With no ranks, it runs in one process without mpirun."""
    with tempfile.TemporaryDirectory() as folder:
        launcher = mpirun(ranks) if ranks else []
        outcome = run(*launcher, *program(function, *arguments), env=environment(RESULTS=folder, **variables))
        assert (outcome.status, outcome.out) == (0, ""), outcome
        return [json.loads(Path(folder, str(rank)).read_text()) for rank in range(ranks or 1)]


def _calls(lines):
    return [vars(call(*line)) for line in json.loads(lines)]


def calls_on_ranks(ranks, *lines):
    """Several command lines in one MPI job, which saves starting one for each. Only rank 0 may print."""
    first, *others = on_ranks(ranks, _calls, json.dumps([list(map(str, line)) for line in lines]))
    assert all(other == [{"status": entry["status"], "out": "", "err": ""} for entry in first] for other in others)
    return [Outcome(**entry) for entry in first]


def on_terminal(*command):
    """The outcome of a command whose standard error is a terminal."""
    screen, terminal = pty.openpty()
    outcome = run(*command, stderr=terminal)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as file:
        while chunk := file.read(4096):
            shown += chunk
    return Outcome(outcome.status, outcome.out, shown.decode())


def without(folder, *packages):
    """A PYTHONPATH on which these packages cannot be imported."""
    for package in packages:
        (folder / f"{package}.py").write_text(f"raise ModuleNotFoundError(\"No module named '{package}'\")")
    return str(folder)
