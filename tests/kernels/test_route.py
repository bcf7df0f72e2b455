"""A route saves work on similar pencils, and hides nothing in one that is not similar."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.parallel.ranks import Ranks
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.cover import Cover, box, contains
from modewarp_kernels.search.locating import Search
from modewarp_kernels.search.route import make_offers, plan_route, survey_stop
from modewarp_kernels.search.survey import survey_shift

FLOOR, PAIRS = 1e-6, 150
REGION = [box(-0.25, 40, 0, 40)]
RNG = np.random.default_rng(0)
CROWD = -RNG.uniform(0.3, 2, PAIRS) + 1j * RNG.uniform(2, 15, PAIRS)


def matrices(values):
    """x' = T Λ y and 0 = T y - x, so the eigenvalues are the given ones and their conjugates."""
    n = 2 * len(values)
    turn = np.zeros(n - 1)
    turn[::2] = values.imag
    spectrum = sp.diags([np.repeat(values.real, 2), turn, -turn], [0, 1, -1])
    T = sp.diags([0.3, 1.0, -0.2], [-3, 0, 2], (n, n))
    J = sp.bmat([[None, T @ spectrum], [-sp.identity(n), T]], format="csc")
    return J, sp.diags(np.r_[np.ones(n), np.zeros(n)], format="csc")


@pytest.fixture(scope="module")
def planned():
    pencil, surveys = Pencil(*matrices(CROWD), choose("scipy"), split=True), []

    class Recording(Search):
        def take(self, survey):
            surveys.append(survey)
            super().take(survey)

    search = Recording(pencil, Ranks(), FLOOR)
    search.survey([complex(np.inf), 1j, 5j, 12j])
    search.clear(lambda: REGION)
    route = plan_route(pencil, surveys, REGION, partial(map, partial(make_offers, pencil, FLOOR, REGION)), refine=True)
    return pencil, route, surveys


def follow(planned, values):
    pencil = Pencil(*matrices(values), choose("scipy"), split=True, like=planned[0])
    return [survey_stop(pencil, stop, FLOOR) for stop in planned[1]]


def test_a_route_has_fewer_runs_than_the_search_and_covers_the_region_of_a_similar_pencil(planned):
    cover = Cover()
    for survey in follow(planned, CROWD + 1e-4):
        cover = cover.plus(survey.centres, survey.radii)
    assert not cover.gaps(REGION)
    assert len(planned[1]) < 0.75 * len(planned[2])


@pytest.mark.parametrize("count", [1, 3, 40])
def test_no_disc_holds_an_eigenvalue_outside_its_holes(planned, count):
    """Eigenvalues are moved into the route's discs: anywhere, and just inside their circles."""
    rng, covered = np.random.default_rng(count), 0
    centres, radii = (np.concatenate([getattr(stop, part) for stop in planned[1]]) for part in ("centres", "radii"))
    for depth in (rng.uniform(0, 1, 400), 1 - 1e-3):
        disc = rng.integers(len(radii), size=400)
        places = centres[disc] + depth * radii[disc] * np.exp(2j * np.pi * rng.random(400))
        values = np.append(places[contains(REGION[0], places)][:count], CROWD[count:])
        for survey in follow(planned, values):
            inside = values[Cover(survey.centres, survey.radii).covers(values)]
            assert (abs(inside[:, None] - survey.holes) <= survey.hole_radii).any(axis=1).all()
            covered += contains(REGION[0], inside).sum()
    assert covered


@pytest.mark.parametrize("lu", ["auto", "superlu"])
@pytest.mark.parametrize("change", ["values", "entry lost", "state held", "entry gained", "pivot lost"])
def test_a_pencil_like_another_has_its_own_eigenvalues(lu, change):
    # Oscillators in a ring. Each passes its first state on through an algebraic variable, which is condensed.
    n, pairs = 80, np.arange(0, 80, 2)
    J = sp.lil_matrix((n + 40, n + 40))
    J[:n, :n] = sp.block_diag([[[s.real, s.imag], [-s.imag, s.real]] for s in CROWD[:40]])
    links = n + np.arange(40)
    J[links, links], J[links, pairs], J[np.roll(pairs, 1), links] = -1, 1, 0.5
    E = sp.diags(np.r_[np.ones(n), np.zeros(40)], format="lil")
    base = Pencil(J, E, choose("scipy", lu), split=True)
    assert base.n == n
    J *= 1.01
    if change == "entry lost":
        J[5, 5] = 0
    elif change == "state held":
        J[5, :], J[:, 5], E[5, 5] = 0, 0, 0
        J[5, 5] = -1
    elif change == "entry gained":
        J[3, 50] = 0.5
    elif change == "pivot lost":
        J[n, n], J[n, n + 1], J[n + 1, n] = 0, 1, 1
    pencil = Pencil(J, E, choose("scipy", lu), split=True, like=base)
    assert (pencil._shared.analyses is base._shared.analyses) == (change not in ("entry gained", "pivot lost"))
    mu = np.linalg.eigvals(np.linalg.solve(J.toarray() - 8j * E.toarray(), E.toarray()))
    nearest = 8j + 1 / mu[abs(mu).argmax()]
    survey = survey_shift(pencil, nearest + 0.01, FLOOR)
    assert (abs(survey.holes - nearest) <= survey.hole_radii).any()
