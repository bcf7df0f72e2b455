"""A pencil's operators at shifts that share the LU's lanes."""

import numpy as np
import pytest

import modewarp as mw
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.pencil.factoring import Pencil

SHIFTS = [5j, 1e-4 + 1e-4j, -1 + 9j, 300j, 0.5]


@pytest.fixture(params=["auto", "superlu"])
def pencil(request):
    model = mw.load("ieee39")
    with Pencil(model.J, model.E, choose("scipy", request.param)) as pencil:
        yield pencil


def test_jobs_may_ask_for_other_solves_than_their_neighbours(pencil):
    def job(inverse):
        x, worst = np.ones(pencil.n, complex), 0.0
        for k in range(1 + SHIFTS.index(inverse.shift)):
            transposed = (k + SHIFTS.index(inverse.shift)) % 3 == 0
            M = pencil.times(np.eye(pencil.n), transposed)
            E = pencil.E_states.toarray() @ np.eye(pencil.n)[pencil.states]
            M -= inverse.shift * (E.T if transposed else E)
            y = inverse.solve(x, transposed)
            worst, x = max(worst, abs(M @ y - x).max() / abs(y).max() / abs(M).max()), y / abs(y).max()
        return inverse.shift, worst

    shifts, residuals = zip(*pencil.at_shifts(job, SHIFTS, [1e-6] * len(SHIFTS)), strict=True)
    assert list(shifts) == SHIFTS and max(residuals) < 1e-12
