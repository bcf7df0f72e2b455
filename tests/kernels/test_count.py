"""The argument principle, on spectra that are known by construction."""

import numpy as np
import pytest
from models import with_spectrum

from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.parallel.ranks import Ranks
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.count import phase_change


@pytest.mark.parametrize("seed", range(5))
def test_no_hint_changes_the_count(seed):
    """Eigenvalues crowd on both sides of the left edge, and each third one has a twin."""
    rng = np.random.default_rng(seed)

    def beside_the_edge(count):
        return -1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-4, -1, count) + 1j * rng.uniform(3, 9, count)

    values = beside_the_edge(18)
    values = np.append(values, values[::3] + 1e-6j)
    model, path = with_spectrum(list(values)), np.array([-1 + 2j, 1 + 2j, 1 + 10j, -1 + 10j, -1 + 2j])
    with Ranks() as ranks, Pencil(model.J, model.E, choose("scipy")) as pencil:
        for hints in (values[:0], values, values[::2], np.tile(values, 2), beside_the_edge(20)):
            assert phase_change(pencil, ranks, [path], hints) / (2 * np.pi) == pytest.approx((values.real > -1).sum())


@pytest.mark.parametrize("noise", [1e-6, 1e-4, 2e-3])
def test_noise_in_the_determinant_costs_few_points(noise):
    values, rng, asked = [-1 + 3j, -0.5 + 0.2j, -1.9, -2.1, -5 + 1j], np.random.default_rng(0), []

    def noisy(points):
        asked.extend(points)
        return noise * (rng.standard_normal(len(points)) + 1j * rng.standard_normal(len(points)))

    model, path = with_spectrum(values), 2 * np.exp(1j * np.pi * np.arange(9) / 8)
    with Ranks() as ranks, Pencil(model.J, model.E, choose("scipy")) as pencil:
        exact = pencil.log_determinants
        pencil.log_determinants = lambda points: exact(points) + noisy(points)
        assert phase_change(pencil, ranks, [path], np.array(values)) / np.pi == pytest.approx(3, abs=0.01)
    assert len(asked) < 200
