"""Following an eigenvalue of J + h·slope, on small pencils whose paths have closed forms."""

import gc
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.eigen.krylov import KrylovBasis
from modewarp_kernels.follow.ahead import Lookout
from modewarp_kernels.follow.events import find_zero, locate_event, step_watching, value_of
from modewarp_kernels.follow.path import Follower, Lost, Path
from modewarp_kernels.follow.step import Accepted, Branch, refuse_passing, take_step
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.pencil.factoring import Pencil

# Each small matrix M is given as the real matrix whose eigenvalues are those of M plus and minus this.
TURN = 5j


def turning(M, slope):
    """J and its slope, whose eigenvalues in the upper half-plane are those of M + h·slope, plus TURN."""
    M = np.array(M, float)
    return np.kron(M, np.eye(2)) + np.kron(np.eye(len(M)), [[0, 5], [-5, 0]]), np.kron(slope, np.eye(2))


def start(J, slope, s):
    """The pencil, and the dense eigenspace of J's eigenvalues at s."""
    values, V = la.eig(J)
    own = abs(values - s) < abs(values - s).min() + 1e-6
    pencil = Pencil(sp.csc_array(J), sp.identity(len(J)), choose(), sp.csc_array(slope))
    return pencil, Eigenspace(values[own], V[:, own] + 0j, la.inv(V)[own].T + 0j, 0.0)


def lookout(reach, offset, narrowest):
    return Lookout(lambda encounter, _: 2 * (encounter.value_peak > 0), reach, offset, lambda s, h: narrowest)


def follow_to_event(follower, path, target, events):
    """The path before and after the step in which an event has happened, or the target was reached."""
    while True:
        before, path = path, step_watching(follower, path, target, events)
        if path.h == target or any(value_of(event, path.samples[-1]) > 0 for event in events):
            return before, path


def arrival(J, slope, s, h=1.0):
    """The eigenvalues that s has become at h."""
    pencil, space = start(J, slope, s)
    return Follower(pencil).extend(Path.start(Branch(0.0, space)), h).samples[-1].values


@pytest.mark.parametrize("coupling", [0.3, 0.03])
@pytest.mark.parametrize("side", [1, -1])
def test_two_eigenvalues_that_veer_keep_their_order(coupling, side):
    J, slope = turning([[-0.4, coupling], [coupling, 0]], [[1, 0], [0, 0]])

    def value(h):
        return TURN + (h - 0.4) / 2 + side * np.hypot((h - 0.4) / 2, coupling)

    assert arrival(J, slope, value(0)) == pytest.approx([value(1)], rel=1e-10)


@pytest.mark.parametrize("h", [0.4001, 1.0])
def test_two_eigenvalues_that_are_not_coupled_cross(h):
    J, slope = turning([[-0.4, 0], [0, 0]], [[1, 0], [0, 0]])
    mix = np.random.default_rng(0).normal(size=(4, 4))
    J, slope = (mix @ matrix @ la.inv(mix) for matrix in (J, slope))
    assert arrival(J, slope, TURN - 0.4, h) == pytest.approx([TURN + h - 0.4], rel=1e-9)
    assert arrival(J, slope, TURN, h) == pytest.approx([TURN], rel=1e-9)


def test_two_eigenvalues_leave_an_exceptional_point_as_two():
    """They are ±√(0.4 - h), continued through the upper half-plane of h."""
    J, slope = turning([[0, 1], [0.4, 0]], [[0, 0], [-1, 0]])
    for side in (1, -1):
        assert arrival(J, slope, TURN + side * 0.4**0.5) == pytest.approx([TURN - side * 0.6**0.5 * 1j], rel=1e-9)


def test_a_pair_that_falls_on_the_real_axis_becomes_both_real_eigenvalues():
    """s² + (1 + 4h)s + 4 = 0."""
    J, slope = np.array([[0, 1], [-4, -1.0]]), np.array([[0, 0], [0, -4.0]])
    ends = [arrival(J, slope, s)[0] for s in np.roots([1, 1, 4])]
    assert np.sort(ends) == pytest.approx([-4, -1], rel=1e-9)


@pytest.mark.parametrize("count", [3, 12])
def test_a_crowd_that_splits_keeps_every_member(count):
    rng = np.random.default_rng(count)
    rates, mix = np.linspace(-1, 0.5, count), la.qr(rng.normal(size=(count, count)))[0]
    J, slope = turning(la.block_diag(-np.eye(count), -1.3), la.block_diag(mix @ np.diag(rates) @ mix.T, 0))
    assert np.sort(arrival(J, slope, TURN - 1)) == pytest.approx(TURN - 1 + rates, rel=1e-8)


@pytest.mark.parametrize("count", [3, 6, 12])
def test_the_members_of_a_crowd_keep_their_places_where_their_real_parts_cross(count):
    """Member k is -1 + rates[k]·h + j√(25 + kh/2), so the real parts change their order as h changes its sign."""
    rates = np.linspace(-0.2, 0.2, count)
    J = la.block_diag(*[[[-1, 5], [-5, -1]]] * count)
    slope = la.block_diag(*[[[rate, 0.1 * k], [0, rate]] for k, rate in enumerate(rates)])
    pencil, space = start(J, slope, TURN - 1)
    path = Path.start(Branch(0.0, space))
    for h in (-0.1, -0.2, 0.3, 0.5):
        path = Follower(pencil).extend(path, h)
    later = [sample for sample in path.samples if sample.h]
    own = abs(later[0].values.real[:, None] + 1 - rates * later[0].h).argmin(axis=1)
    for sample in later:
        exact = -1 + rates * sample.h + 1j * np.sqrt(25 + 0.5 * np.arange(count) * sample.h)
        assert sample.values == pytest.approx(exact[own], rel=1e-8)


def test_a_path_that_is_at_its_target_stays():
    pencil, space = start(*resonance(), TURN)
    follower = Follower(pencil)
    path = follower.extend(Path.start(Branch(0.0, space)), 0.1)
    assert follower.step(path, 0.1) is path
    assert follow_to_event(follower, path, 0.1, [lambda sample: -1.0])[1] is path


@pytest.mark.parametrize("lookout", [None, lookout(1, 1e-7, 1e-5)])
def test_a_very_narrow_veering_is_not_taken_for_a_crossing(lookout):
    pencil, space = start(*turning([[-0.4, 1e-5], [1e-5, 0]], [[1, 0], [0, 0]]), TURN - 0.4)
    path = Follower(pencil, lookout=lookout).extend(Path.start(Branch(0.0, space)), 1.0)
    assert path.samples[-1].values == pytest.approx([TURN], abs=1e-9)


def test_a_sudden_exchange_is_taken_around_so_that_the_vector_stays():
    J, slope = turning([[-0.4, 1e-3], [1e-3, 0]], [[1, 0], [0, 0]])
    pencil, space = start(J, slope, TURN - 0.4)
    follower = Follower(pencil, lookout=lookout(1, 1e-7, 1e-5), sudden=0.05)
    path = follower.extend(Path.start(Branch(0.0, space)), 1.0)
    assert path.samples[-1].values == pytest.approx([TURN + 0.6], abs=1e-5)
    assert [sample.h for sample in path.samples if sample.mixing_rate == np.inf] == pytest.approx([0.4], abs=0.01)


def resonance():
    """A real eigenvalue 10⁴(h - 0.6) passes the pair at ±5j. To first order it moves s by 0.5/(s - 10⁴(h - 0.6))."""
    J = np.array([[0, 5, 1], [-5, 0, 0], [1, 0, -6000.0]])
    return J, np.diag([0, 0, 1e4])


def test_a_narrow_resonance_is_seen_from_afar_with_its_width_and_height():
    pencil, space = start(*resonance(), TURN)
    (encounter,) = lookout(3, 1e-4, 1e-4).look(pencil, [Branch(0.0, space)], ()).encounters
    assert encounter.centre == pytest.approx(0.6, rel=1e-4)
    assert encounter.width == pytest.approx(5e-4, rel=0.02)
    assert encounter.value_peak == pytest.approx(0.5 / 5 / 5, rel=0.03)


def test_an_event_inside_a_narrow_resonance_is_found_and_located():
    J, slope = resonance()
    pencil, space = start(J, slope, TURN)
    follower = Follower(pencil, lookout=lookout(3, 1e-4, 1e-4))

    def moved(sample):
        return abs(sample.values - TURN) - 0.05

    before, after = follow_to_event(follower, Path.start(Branch(0.0, space)), 1.0, [moved])
    h, _ = locate_event(follower, before, after.samples, moved, 1e-9)
    assert abs(la.eigvals(J + h * slope) - TURN).min() == pytest.approx(0.05, rel=1e-5)
    assert 0.598 < h < 0.6


@pytest.mark.parametrize("widths", [-1, 0, 0.5, 3])
def test_a_look_from_inside_one_resonance_does_not_hide_the_next(widths):
    """There the tangent is steep, and would lead far away from where the second real eigenvalue passes."""
    J = np.array([[0, 5, 1, 1.5], [-5, 0, 0, 0], [1, 0, -6e5, 0], [1.5, 0, 0, -9e5]])
    slope = np.diag([0, 0, 1e6, 1e6])
    pencil, space = start(J, slope, TURN)
    follower = Follower(pencil, lookout=Lookout(lambda e, _: e.value_peak / 0.01, 3, 1e-4, lambda s, h: 1e-6))
    inside = replace(follower.extend(Path.start(Branch(0.0, space)), 0.6 + 5e-6 * widths), look=None)
    _, after = follow_to_event(follower, inside, 1.0, [lambda sample: abs(sample.values - TURN) - 0.15])
    assert after.h == pytest.approx(0.9, abs=2e-5)


@pytest.mark.parametrize("level", [0.49, 0.4999, 0.5001])
def test_an_event_that_is_over_by_the_end_of_the_path_is_found(level):
    """The eigenvalue is √(h(1 - h) + 0.01) - √0.26 + 0.5, which peaks at 0.5 and ends where it began."""
    shift = 0.5 - 0.26**0.5
    J, slope = turning([[shift, 0.26**0.5 + 0.5], [-shift, shift]], [[0, -1], [1, 0]])
    pencil, space = start(J, slope, TURN + shift + 0.1)
    follower = Follower(pencil)

    def above(sample):
        return sample.values.real - level

    before, after = follow_to_event(follower, Path.start(Branch(0.0, space)), 1.0, [above])
    if level > 0.5:
        assert after.h == 1
    else:
        h, _ = locate_event(follower, before, after.samples, above, 1e-10)
        assert h == pytest.approx(0.5 - (0.26 - (level - shift) ** 2) ** 0.5, rel=1e-7)


def test_a_step_says_why_it_failed_and_where_to_end():
    J, slope = turning([[-0.4, 0.01], [0.01, 0]], [[1, 0], [0, 0]])
    pencil, space = start(J, slope, TURN - 0.4)
    old = [Branch(0.0, space, slope=1)]
    assert isinstance(take_step(pencil.at(0.1), old), Accepted)
    assert take_step(pencil.at(0.395), old).reason == "it mixes with other eigenvalues"
    jumped = take_step(pencil.at(0.8), old)
    assert (jumped.reason, jumped.fraction) == (
        "it passes too close to another eigenvalue",
        pytest.approx(0.5, abs=0.01),
    )


@pytest.mark.parametrize("start_at", [0.37, 0.385, 0.39])
def test_a_step_from_the_flank_of_a_weak_meeting_ends_at_its_height(start_at):
    """The two pass at a distance of 0.02, at h = 0.4. Their vectors turn and turn back, and are not exchanged."""
    J = la.block_diag([[-0.4, 5], [-5, -0.4]], [[0, 5.02], [-5.02, 0]]) + np.kron([[0, 3e-3], [3e-3, 0]], np.eye(2))
    slope = np.diag([1.0, 1, 0, 0])
    pencil, space = start(J + start_at * slope, slope, TURN + start_at - 0.4)
    outcome = take_step(pencil.at(0.3), [Branch(0.0, space, slope=1)])
    assert outcome.reason == "it passes too close to another eigenvalue"
    assert start_at + 0.3 * outcome.fraction == pytest.approx(0.4, abs=2e-3)


def test_a_lost_path_is_kept_as_far_as_it_went():
    pencil, space = start(*turning([[-0.4, 0.01], [0.01, 0]], [[1, 0], [0, 0]]), TURN - 0.4)
    with pytest.raises(Lost, match="3 steps do not take it further") as lost:
        Follower(pencil, most_steps=3).extend(Path.start(Branch(0.0, space)), 1.0)
    assert Follower(pencil).extend(lost.value.path, 1.0).samples[-1].values == pytest.approx([TURN], abs=1e-3)


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("backwards", [False, True])
def test_a_zero_beside_a_peak_is_not_taken_from_one_steep_secant(width, backwards):
    def evaluate(h):
        return h, 1 / (abs(h - 1) + width) - 20

    zero = find_zero(evaluate, evaluate(1.9 if backwards else 0.1), evaluate(1.0), 1e-5, np.nan)
    assert abs(zero - 1) == pytest.approx(0.05 - width, abs=2e-5)


def test_a_look_ahead_frees_its_vectors_without_the_garbage_collector():
    pencil, space = start(*resonance(), TURN)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(thing) is KrylovBasis for thing in gc.get_objects())
        Follower(pencil, lookout=lookout(3, 1e-4, 1e-4)).extend(Path.start(Branch(0.0, space)), 0.1)
        assert sum(type(thing) is KrylovBasis for thing in gc.get_objects()) == before
    finally:
        gc.enable()


@pytest.mark.parametrize("gap", [0.3, 1e-9, 1e-20, 1e-300])
def test_step_that_has_jumped_is_always_made_shorter(gap):
    """Where two eigenvalues coincide at the step's end, a fraction that rounds to 1 would repeat the step for ever."""
    outcome = refuse_passing(complex(gap), 1 + 0j, 0.01)
    assert outcome is None if gap < 1e-16 else outcome.fraction == pytest.approx(1 - gap) and outcome.fraction < 1
