"""The plane geometry of the proof, against closed forms and against a fine grid of points."""

import numpy as np
import pytest

from modewarp_kernels.search.cover import Cover, box, clip, contains, enclosing, touches

SQUARE = box(-1, 1, -1, 1)


def discs(*pairs):
    centres, radii = zip(*pairs, strict=True)
    return Cover().plus(np.array(centres, complex), np.array(radii, float))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("excess", [-1e-8, 1e-8])
def test_a_pinhole_between_four_discs_is_a_gap(excess, scale):
    cover = discs(*((scale * corner, scale * np.sqrt(2) * (1 + excess)) for corner in SQUARE))
    gaps = cover.gaps([scale * SQUARE])
    assert [len(gap) for gap in gaps] == ([1] * 4 if excess < 0 else [])
    assert all(abs(gap[0]) < 1e-7 * scale for gap in gaps)


def test_an_open_stretch_runs_from_circle_to_circle_and_around_corners():
    (gap,) = discs((-1, 1.25)).gaps([SQUARE])
    assert gap == pytest.approx([-0.25 - 1j, 1 - 1j, 1 + 1j, -0.25 + 1j])


def test_the_outside_of_a_circle_leaves_a_ring_open():
    region = [box(0, 1e6, 0, 1e6)]
    gaps = discs((0, -3), (0, 2)).gaps(region)
    assert [list(gap) for gap in gaps] == [pytest.approx([2, 3]), pytest.approx([3j, 2j])]
    assert not discs((0, -3), (0, 3.001)).gaps(region)


def test_a_tiny_gap_on_a_long_edge_keeps_its_digits():
    cover = discs((0, 1e-6), (1 + 2e-6, 1), (1j, 1 - 1e-7), (0, -0.5))
    gap = cover.gaps([box(0, 1e9, 0, 1e9)])[0]
    assert gap == pytest.approx([1e-6, 2e-6], rel=1e-5)


def test_there_is_a_gap_exactly_if_a_point_is_uncovered():
    line = np.linspace(-1, 1, 101)
    grid, outcomes = (line + 1j * line[:, None]).ravel(), set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        centres, radii = rng.uniform(-1.2, 1.2, (30, 2)) @ [1, 1j], rng.uniform(0.4, 0.8, 30)
        cover = Cover()
        for part in np.array_split(np.arange(30), 4):
            cover = cover.plus(centres[part], radii[part])
        gaps = cover.gaps([SQUARE])
        open_points = (abs(grid[:, None] - centres) > radii).all(axis=1)
        assert (cover.covers(grid) == ~open_points).all()
        assert gaps or not open_points.any()
        assert all((abs(gap[:, None] - centres) > radii - 1e-9).all() for gap in gaps)
        outcomes.add(bool(gaps))
    assert outcomes == {False, True}


def test_a_margin_must_fit_in_one_disc():
    cover = discs((0, 1), (0, -5))
    assert cover.covers(np.array([0.5, 0.5, 6, 6]), np.array([0.4, 0.6, 0.9, 1.1])).tolist() == [1, 0, 1, 0]


def test_points_and_discs_against_a_polygon_that_is_not_convex():
    letter_l = np.array([0, 2, 2 + 1j, 1 + 1j, 1 + 2j, 2j])
    points = np.array([0.5 + 1j, 1.5 + 0.5j, 1.5 + 1.5j, 1.5 + 1.5j, 5 - 4j, 5 - 4j])
    assert contains(letter_l, points).tolist() == [1, 1, 0, 0, 0, 0]
    assert touches([letter_l], points, np.array([0, 0, 0.49, 0.51, 4.99, 5.01])).tolist() == [1, 1, 0, 1, 0, 1]


@pytest.mark.parametrize("edge", [1e3, 1e17, 1e60, 1e100])
def test_a_wedge_of_any_length_keeps_its_digits_at_the_tip(edge):
    wedge = clip(box(-edge, 0, 1, edge), 0, 0.8 + 0.6j)
    points = np.array([-2.999 + 4j, -3.001 + 4j, -3.001 + 4j, -0.1 + 0.999j])
    assert contains(wedge, points).tolist() == [1, 0, 0, 0]
    assert touches([wedge], points, np.array([0, 7e-4, 9e-4, 9e-4])).tolist() == [1, 0, 1, 0]


def test_clipping_keeps_the_side_that_the_normal_points_to():
    assert clip(SQUARE, 1, -1 - 1j) == pytest.approx([-1 - 1j, 1 - 1j, 1, 1j, -1 + 1j])
    assert not len(clip(SQUARE, 2, 1))


def test_discs_that_overlap_are_enclosed_together_and_with_their_mirror_image():
    found = enclosing(np.array([5j, 1.5 + 5j, 3 + 5j, 20 + 0.5j]), np.ones(4), crowd=0)
    assert found == [(1.5 + 5j, 2.5), (20, 1.5)]
