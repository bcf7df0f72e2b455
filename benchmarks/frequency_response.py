"""`response` on bips07_3078 beside `modes`, a sweep with SciPy's LU, and pyMOR's dominant poles.

Times are CPU seconds on one thread, from a model in memory. pyMOR is left out if it is not installed.
"""

import importlib.util
import time
from statistics import median

import numpy as np
import scipy.sparse as sp
from parts import CASES
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import modewarp as mw

# What each ratio must reach, what we aim for, and whether more is better.
TARGETS = {"bips07: response / modes": (5, 3, False), "bips07: SciPy sweep / response": (1, 10, True)}
PUBLISHED_PEAK, POLES = 209.445, 5


def _timed(call, runs=1):
    seconds = []
    for _ in range(runs):
        started = time.process_time()
        result = call()
        seconds.append(time.process_time() - started)
    return median(seconds), result


def scipy_sweep(model, omegas):
    """The peak, from the largest singular value at these points and Brent's method around the best."""
    B, C = model.ports.B.toarray().astype(complex), model.ports.C

    def gain(omega):
        return np.linalg.norm(C @ splu(sp.csc_matrix(1j * omega * model.E - model.J)).solve(B), 2)

    best = int(np.argmax([gain(omega) for omega in omegas]))
    return -minimize_scalar(lambda omega: -gain(omega), bounds=omegas[[best - 1, best + 1]], method="bounded").fun


def pymor_poles(model):
    """By the subspace accelerated dominant pole algorithm, which counts a pole and its conjugate as two."""
    from pymor.algorithms.samdp import samdp
    from pymor.core.logger import set_log_levels
    from pymor.operators.numpy import NumpyMatrixOperator

    set_log_levels({"pymor": "ERROR"})
    A, E = (NumpyMatrixOperator(sp.csc_matrix(matrix)) for matrix in (model.J, model.E))
    B, C = (A.source.from_numpy(matrix.toarray()) for matrix in (model.ports.B, model.ports.C.T))
    poles = samdp(A, E, B, C, 2 * POLES, init_shifts=np.array([5j]))[0]
    return poles[poles.imag >= 0]


def response(_folder, runs):
    """The frequency response of bips07_3078, beside its modes, SciPy and pyMOR."""
    model = mw.load(CASES / "bips07_3078.mat")
    mw.response(mw.load("ieee39"), "^avr G30", "^omega G30")  # It loads the libraries.
    seconds = {}
    with threadpool_limits(1):
        seconds["modes"], _ = _timed(lambda: mw.critical_modes(model), runs)
        seconds["response"], found = _timed(lambda: mw.response(model), runs)
        # SciPy is given our points for nothing. Without the poles it would not know how close they have to be.
        seconds["SciPy sweep"], peak = _timed(lambda: scipy_sweep(model, 2 * np.pi * found.frequency_hz))
        ours = np.array([pole.mode.eigenvalue for pole in found.poles])
        poles = {"modewarp": ours}
        if importlib.util.find_spec("pymor"):
            seconds["pyMOR poles"], poles["pyMOR"] = _timed(lambda: pymor_poles(model))
    assert round(found.peak.gain, 3) == PUBLISHED_PEAK and abs(peak / found.peak.gain - 1) < 1e-7
    ratios = {
        "bips07: response / modes": seconds["response"] / seconds["modes"],
        "bips07: SciPy sweep / response": seconds["SciPy sweep"] / seconds["response"],
    }
    listed = {name: [[s.real, s.imag] for s in own] for name, own in poles.items()}
    print(seconds, {name: np.round(own, 4).tolist() for name, own in poles.items()}, sep="\n")
    return {"seconds": seconds, "points": len(found.gain), "poles": listed, "ratios": ratios}
