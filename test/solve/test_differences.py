import numpy as np
import pytest

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.starts import find_starts
from tdloc_ros.solve.window import join_window

FLAT, SPACE = Settings(), Settings(dimensions=3)
TRIANGLE = [(0, 0), (6, 0), (3, 5)]
CAGE = np.array([(x, y, z) for x in (-3, 4) for y in (-4, 4) for z in (0.2, 3)])
NOISE = 0.014  # m


def timed(anchors, position, groups=None, rng=None, late=None):
    """Each group of beacons shares one unknown transmit time. By default they all do."""
    anchors, position = (np.asarray(each, float) @ np.eye(np.shape(each)[-1], 3) for each in (anchors, position))
    groups = groups or [range(len(anchors))]
    beacon = np.concatenate(groups)
    clock = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    ranges = np.linalg.norm(anchors[beacon] - position, axis=1) - 17 + 3 * clock
    ranges += [(late or {}).get(row, 0) for row in beacon]
    ranges += rng.normal(0, NOISE, len(beacon)) if rng else 0
    zeros = np.zeros(len(beacon))
    return Echoes(0, 343.0, beacon, anchors[beacon], zeros, ranges / 171.5, zeros + NOISE / 171.5, zeros, True, clock)


RING = [(row, (row + 1) % 8) for row in range(8)]
APART = [(0, 7), (1, 6), (2, 5), (3, 4)]


@pytest.mark.parametrize("groups", [None, RING, APART])
def test_errors_are_at_the_cramer_rao_bound_and_the_covariance_says_so(rng, deviations, groups):
    position = np.array([1.0, 2, 1])
    fixes = [solve_fix(timed(CAGE, position, groups, rng), SPACE) for _ in range(30 if groups is APART else 100)]
    assert all(fix.evidence.certified for fix in fixes)

    echoes = fixes[0].echoes
    sight = position - echoes.anchor
    jacobian = np.hstack([sight / np.linalg.norm(sight, axis=1, keepdims=True), echoes.clock_members]) / NOISE
    bound = np.linalg.inv(jacobian.T @ jacobian)[:3, :3]
    assert fixes[0].estimate.covariance[:3, :3] == pytest.approx(bound, abs=0.1 * bound.max())
    assert np.mean([deviations(fix, position) ** 2 for fix in fixes if fix.estimate]) == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize("groups", [None, RING])
def test_the_certified_point_is_the_interior_point_solver_s(rng, groups):
    echoes = timed(CAGE, (1, 2, 1), groups, rng)
    settings = SPACE.changed(refine=False)
    fast, slow = (solve_fix(echoes, settings.changed(backend=name)) for name in ("certificate", "interior"))
    assert slow.estimate.position == pytest.approx(fast.estimate.position, abs=1e-3)
    assert slow.evidence.certified


def test_the_transmit_time_and_the_map_s_origin_change_nothing(hall, rng):
    echoes, far = timed(hall + np.array([0, 0, 2]), (1, 2, 0.5), rng=rng), np.array([5e5, 5e6, 0])
    settings = FLAT.changed(height=0.5)
    here = solve_fix(echoes, settings).estimate.position
    there = solve_fix(echoes._replace(anchor=echoes.anchor + far, delay=echoes.delay + 60), settings).estimate.position
    assert here == pytest.approx([1, 2, 0.5], abs=0.03)
    assert there - far == pytest.approx(here, abs=1e-5)


@pytest.mark.parametrize("groups", [None, [(0, 1), (1, 2)]])
def test_three_receivers_give_one_position_among_them_and_two_behind_one(groups):
    assert solve_fix(timed(TRIANGLE, (3, 2), groups), FLAT).estimate.position[:2] == pytest.approx([3, 2], abs=1e-3)
    behind = timed(TRIANGLE, (-0.6, -0.4), groups)
    assert solve_fix(behind, FLAT).status is FixStatus.AMBIGUOUS
    first, second = (start.position for start in find_starts(behind, FLAT))
    assert np.linalg.norm(first - second) > 0.5
    for position in first, second:
        assert timed(TRIANGLE, position, groups).ranges - behind.ranges == pytest.approx(
            np.full(behind.size, np.linalg.norm(position) - np.hypot(0.6, 0.4)), abs=1e-3
        )


def test_a_far_field_that_fits_as_well_is_a_second_solution(rng, deviations):
    behind = np.array([-30.0, -15])
    fixes = [solve_fix(timed(TRIANGLE, behind, rng=rng), FLAT) for _ in range(60)]
    assert all(deviations(fix, behind) < 6 for fix in fixes if fix.estimate)


def test_receivers_on_a_ceiling_need_a_side(hall, rng):
    echoes = timed(hall + np.array([0, 0, 3]), (1, 2, 1), rng=rng)
    assert "`side`" in solve_fix(echoes, SPACE).reason
    assert solve_fix(echoes, SPACE.changed(side="below")).estimate.position == pytest.approx([1, 2, 1], abs=0.15)


def test_too_few_receivers_and_a_source_too_far_away_are_refused(hall, rng):
    assert solve_fix(timed(TRIANGLE, (1, 1, 1)), SPACE).status is FixStatus.TOO_FEW_ECHOES
    assert solve_fix(timed(hall / 10, (60, 20), rng=rng), FLAT).estimate is None


@pytest.mark.parametrize("late", [{0: 0.5}, {4: -1.0}, {1: 0.5, 6: 2.5}])
def test_wrong_arrivals_are_named_and_left_out(hall, rng, deviations, late):
    fix = solve_fix(timed(hall, (1, 2), rng=rng, late=late), FLAT)
    assert np.flatnonzero(fix.evidence.rejected).tolist() == list(late)
    assert fix.evidence.residuals[list(late)] == pytest.approx(list(late.values()), abs=0.1)
    assert deviations(fix, (1, 2)) < 4


def test_a_window_of_differences_follows_the_motion_and_drops_a_blocked_beacon(rng, deviations):
    pings = [
        timed(CAGE, (0.02 * step, 2, 1), [rng.choice(8, 2, replace=False)], rng, {3: 1.0})._replace(
            stamp_ns=step * 10**7
        )
        for step in range(40)
    ]
    window = join_window(pings, SPACE)
    assert (window.measurement_count, window.offset.min()) == (11, pytest.approx(-0.1))
    fix = solve_fix(window, SPACE)
    assert set(window.beacon[fix.evidence.rejected]) == {3}
    assert deviations(fix, (0.78, 2, 1)) < 4


def test_a_beacon_that_is_blocked_in_many_pairs_is_one_fault(rng, deviations):
    star = [(3, 0), (3, 5), (3, 6), (3, 1), (3, 4), (0, 7), (7, 1), (1, 6), (6, 2), (2, 5), (5, 4)]
    for position in rng.uniform((-2, -3, 0.5), (3, 3, 2.5), (10, 3)):
        echoes = timed(CAGE, position, star, rng, {3: 1.0})
        fix = solve_fix(echoes._replace(sigma=5 * echoes.sigma), SPACE)
        assert (fix.evidence.rejected == (echoes.beacon == 3)).all()
        assert deviations(fix, position) < 4


def test_the_most_differences_that_a_ping_may_have_are_solved(rng, deviations):
    fix = solve_fix(timed(CAGE, (1, 2, 1), [rng.choice(8, 2, replace=False) for _ in range(256)], rng), SPACE)
    assert fix.evidence.certified
    assert deviations(fix, (1, 2, 1)) < 4


def by_way_of_the_ceiling(position, groups, rng):
    """Radio to a tag on the floor, which the low beacons hear only as reflected at z = 3.2."""
    image = np.array([*position[:2], 6.4 - position[2]])
    excess = np.linalg.norm(CAGE - image, axis=1) - np.linalg.norm(CAGE - position, axis=1)
    echoes = timed(CAGE, position, groups, rng, {row: excess[row] for row in np.flatnonzero(CAGE[:, 2] < 1)})
    return echoes._replace(sigma=7 * echoes.sigma)


@pytest.mark.parametrize("groups", [None, RING])
def test_a_tag_on_the_floor_is_not_taken_for_its_image_in_the_ceiling(rng, groups):
    for x, y in rng.uniform(-0.5, 1.5, (5, 2)):
        echoes = by_way_of_the_ceiling(np.array([x, y, 0.0]), groups, rng)
        assert solve_fix(echoes, SPACE.changed(side="above")).estimate.position[2] > 6  # it does fit up there
        fix = solve_fix(echoes, SPACE)
        assert fix.status is FixStatus.AMBIGUOUS
        assert "ceiling" in fix.reason
        assert find_starts(echoes, SPACE) == []


@pytest.mark.parametrize(
    ("anchors", "position", "side"),
    [
        (CAGE, (1, 2, 8), "above"),
        (CAGE, (1, 2, 4.5), "none"),
        (CAGE, (9, 2, 7), "none"),
        (CAGE, (1, 2, -4), "none"),
        (CAGE * (1, 1, 0.5), (1, 2, 8), "none"),
    ],
    ids=["stated", "just over", "off to a side", "below", "over a low layout"],
)
def test_elsewhere_outside_the_beacons_a_track_starts(rng, anchors, position, side):
    start = find_starts(timed(anchors, position, rng=rng), SPACE.changed(side=side))[0]
    assert start.position == pytest.approx(position, abs=0.5)


@pytest.mark.parametrize("p", [2, 3])
def test_few_receivers_anywhere_are_refused_or_right(rng, deviations, p):
    answered = 0
    for _ in range(100):
        anchors, position = rng.uniform(-5, 5, (rng.integers(p + 1, p + 4), p)), rng.uniform(-8, 8, p)
        anchors[:, -1] *= rng.choice([0.01, 1])
        fix = solve_fix(timed(anchors, position, rng=rng), Settings(dimensions=p))
        if fix.estimate:
            answered += 1
            assert deviations(fix, position) < 6
    assert answered > 30
