"""One measurement, in a process of its own: jobs.py NAME ARGUMENTS-AS-JSON. The first rank prints the outcome.

The clock runs from a model in memory, with the libraries imported, to the answer.
"""

import json
import logging
import os
import re
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import baselines
import numpy as np
import scipy.sparse as sp
from estimate import Recorder
from scipy.sparse.linalg import splu

import modewarp as mw

comm = None
if "OMPI_COMM_WORLD_SIZE" in os.environ:
    from mpi4py.MPI import COMM_WORLD as comm
rank, size = (comm.rank, comm.size) if comm else (0, 1)


def _warmed_up(backend="auto"):
    """Loads the libraries and starts PETSc, through public calls alone, so that the release runs this file too."""
    mw.study(mw.load("ieee39"), ["heun:1"], k=1, backend=backend)


def _gathered(value):
    return [value] if comm is None else comm.allgather(value)


def _megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


@contextmanager
def measured():
    """Seconds, and each rank's peak resident memory, with what it held before the model was analysed."""
    outcome = {"start_mb": _gathered(_megabytes("VmRSS"))}
    started = time.perf_counter()
    yield outcome
    outcome["peak_mb"] = _gathered(_megabytes("VmHWM"))
    outcome["seconds"] = time.perf_counter() - started


def _pairs(values):
    return [[complex(s).real, complex(s).imag] for s in values]


def _answer(pairs):
    return {"eigenvalues": _pairs(s for s, _ in pairs), "shares": [float(share) for _, share in pairs]}


def _residual(modes):
    """The largest ‖Av - sv‖ / ‖sv‖, right or left, by SciPy alone. It needs E = diag(I, 0) and a regular gy."""
    T = modes.model.E.diagonal()
    J, x, y = sp.csr_matrix(modes.model.J), np.flatnonzero(T), np.flatnonzero(T == 0)
    fx, fy, gx = J[x][:, x], J[x][:, y], J[y][:, x]
    gy = splu(J[y][:, y].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})

    def solve(b, side):
        return gy.solve(b.real.copy(), side) + 1j * gy.solve(b.imag.copy(), side)

    worst = 0.0
    for mode in (*modes, *modes.unstable):
        s, v, w = mode.eigenvalue, mode.right, mode.left
        for u, product in ((v, fx @ v - fy @ solve(gx @ v, "N")), (w, fx.T @ w - gx.T @ solve(fy.T @ w, "T"))):
            worst = max(worst, float(np.linalg.norm(product - s * u) / np.linalg.norm(s * u)))
    return worst


def ours(model, study=False, check=None, residual=False, record=False, **options):
    _warmed_up(options.get("backend", "auto"))
    model, recorder = mw.load(model), Recorder() if record else None
    if model.n_variables > 1e6 and rank == 0:  # This one takes long enough to want a sign of life.
        handler, progress = logging.StreamHandler(), logging.getLogger("modewarp.progress")
        handler.setFormatter(logging.Formatter("  %(asctime)s %(message)s", "%H:%M:%S"))
        progress.addHandler(handler)
        progress.setLevel(logging.INFO)
    with measured() as outcome:
        started = time.perf_counter()
        modes = mw.critical_modes(model, comm=comm, **options)
        outcome["modes_seconds"] = time.perf_counter() - started
        result = mw.study(modes) if study else None
        if check:  # The verdict on a quarter cycle, and the step to use.
            verdict = mw.check(modes, check, 1 / 240)
            outcome["verdict"] = bool(verdict), verdict.recommended.step
    outcome.update(
        _answer([(mode.eigenvalue, mode.participation[0].share) for mode in modes]),
        unstable=_pairs(mode.eigenvalue for mode in modes.unstable),
        variables=model.n_variables,
        states=model.n_states,
        backend=modes.backend,
        shifts=modes.evidence.shifts,
        verified=modes.evidence.verified,
    )
    if result:
        document = result.to_dict()
        outcome.update({key: document[key] for key in ("stiffness_ratio", "zero_modes", "warnings")})
        outcome["limits"] = [[e["method"], e["eps_s"], e["eps_p"], e["max_step"]] for e in document["limits"]]
        outcome["stability"] = {entry["method"]: entry["stable_step"] for entry in document["stability"]}
    if recorder:
        outcome["calls"] = recorder.calls
    if residual and rank == 0:
        outcome["residual"] = _residual(modes)
    return outcome


def dense(model):
    """Forming the state matrix is not timed."""
    A = baselines.state_matrix(mw.load(model))
    with measured() as outcome:
        pairs = baselines.dense(A, 5)
    return outcome | _answer(pairs)


def script(model, name, highest, each):
    model = mw.load(model)
    _warmed_up("slepc" if name == "plain_slepc" else "scipy")
    with measured() as outcome:
        pairs = getattr(baselines, name)(model, 5, highest, each)
    return outcome | _answer(pairs)


def random_models(count):
    """Each model has its own k, and the backends take turns."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from models import BACKENDS, random_dae
    from properties import missed_and_invented

    seeds = range(rank, count, size)
    counts = [missed_and_invented(random_dae(seed), 1 + seed % 11, BACKENDS[seed // 2 % 2]) for seed in seeds]
    missed, invented, modes = np.concatenate(_gathered(counts)).sum(axis=0).tolist()
    return {"models": count, "modes": modes, "missed": missed, "invented": invented}


if __name__ == "__main__":
    outcome = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if rank == 0:
        print(json.dumps(outcome))
