"""Shifts that share the LU's lanes get the answers that they would get alone."""

import numpy as np
import pytest

import modewarp as mw
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.survey import survey_shifts

SHIFTS = [5j, 1e-4 + 1e-4j, -1 + 9j, 300j, 0.5]


@pytest.fixture(params=["auto", "superlu"])
def pencil(request):
    model = mw.load("ieee39")
    with Pencil(model.J, model.E, choose("scipy", request.param)) as pencil:
        yield pencil


def test_a_survey_is_the_same_to_the_last_bit_in_any_company(pencil):
    for shift, together in zip(SHIFTS, survey_shifts(pencil, SHIFTS, 1e-6), strict=True):
        (alone,) = survey_shifts(pencil, [shift], 1e-6)
        for name, value in vars(alone).items():
            np.testing.assert_array_equal(getattr(together, name), value)


def test_jobs_may_ask_for_other_solves_than_their_neighbours(pencil):
    def job(inverse):
        x, worst = np.ones(pencil.n, complex), 0.0
        for k in range(1 + SHIFTS.index(inverse.shift)):
            transposed = (k + SHIFTS.index(inverse.shift)) % 3 == 0
            M = inverse.times(np.eye(pencil.n), transposed)
            y = inverse.solve(x, transposed)
            worst, x = max(worst, abs(M @ y - x).max() / abs(y).max() / abs(M).max()), y / abs(y).max()
        return inverse.shift, worst

    shifts, residuals = zip(*pencil.at_shifts(job, SHIFTS, [1e-6] * len(SHIFTS)), strict=True)
    assert list(shifts) == SHIFTS and max(residuals) < 1e-12
