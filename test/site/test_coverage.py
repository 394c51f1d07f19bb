import numpy as np
import pytest

from benchmarks.scenes import Scene, cramer_rao_bound
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import solve_delays, steady_path
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.site import coverage as module
from tdloc_ros.site.coverage import map_coverage
from tdloc_ros.solve.fix import solve_fix

HALL = paper_hall()
WALL = Beacons("abcd", [(0, 0), (4, 0), (8, 0), (12, 0)])
UNEVEN = Beacons(HALL.ids, HALL.positions + np.outer([0, 4, 4, 0, 2, 2, 4, 0, 4.5], [0, 0, 1]))


@pytest.fixture(autouse=True)
def coarse_grid(monkeypatch):
    monkeypatch.setattr(module, "_MOST_CELLS", 900)


def visit(coverage, region, count, speed=0.0, noise=1.0):
    """Random cells of a region: the position, the echoes heard there, and the plan's error."""
    random, settings, beacons = np.random.default_rng(0), coverage.settings, coverage.beacons
    for row, column in random.choice(np.argwhere(region), count):
        position = np.array([coverage.x[column], coverage.y[row], settings.height])
        velocity = random.normal(0, speed, 3) * [1, 1, settings.dimensions == 3]
        rows = np.flatnonzero(np.linalg.norm(beacons.positions - position, axis=1) <= (settings.max_range or np.inf))
        anchor, latency, sigma = beacons.positions[rows], beacons.latencies[rows], settings.delay_sigma + 0.0 * rows
        delay = solve_delays(
            steady_path(position, velocity), anchor, settings.propagation_speed, latency, settings.one_way
        )
        delay += random.normal(0, noise * sigma)
        echoes = Echoes(0, settings.propagation_speed, rows, anchor, latency, delay, sigma, 0 * sigma)
        if coverage.time_differences:
            echoes = echoes._replace(one_way=True, clock=0 * rows)
        yield position, echoes, coverage.accuracy.sigma[row, column]


def refused(coverage, region):
    fixes = [solve_fix(echoes, coverage.settings) for _, echoes, _ in visit(coverage, region, 100, speed=1)]
    return np.mean([fix.status is not FixStatus.OK for fix in fixes])


@pytest.mark.parametrize(
    ("beacons", "values"),
    [
        (HALL, {}),
        (Beacons(HALL.ids, HALL.positions + np.array([5e5, 5e6, 3]), 0.01), {"max_range": 10, "height": 0.4}),
        (UNEVEN, {"dimensions": 3, "height": 1.5}),
    ],
)
def test_without_the_prior_the_map_is_the_cramer_rao_bound(beacons, values):
    coverage = map_coverage(beacons, FixSettings(speed_prior=False, **values))
    for position, echoes, planned in visit(coverage, coverage.accuracy.covered, 30, noise=0):
        bound = cramer_rao_bound(Scene(echoes, position, np.zeros(3), coverage.settings))
        assert planned == pytest.approx(np.sqrt(bound[0]), rel=1e-4)


@pytest.mark.parametrize(("beacons", "values"), [(HALL, {"max_range": 8}), (UNEVEN, {"dimensions": 3, "height": 1.5})])
def test_the_solver_achieves_the_map_at_speeds_like_max_speed(beacons, values):
    coverage = map_coverage(beacons, FixSettings(**values))
    ratios = [
        np.linalg.norm(estimate.position - position) / planned
        for position, echoes, planned in visit(coverage, coverage.accuracy.covered, 300, speed=3)
        if (estimate := solve_fix(echoes, coverage.settings).estimate)
    ]
    assert len(ratios) >= 294
    assert np.sqrt(np.mean(np.square(ratios))) == pytest.approx(1, abs=0.12)


def test_the_solver_refuses_where_the_map_is_blind_or_ambiguous():
    coverage = map_coverage(HALL, FixSettings(max_range=5.5), (-8, -8, 8, 8))
    assert refused(coverage, np.isinf(coverage.accuracy.sigma)) == 1
    assert refused(coverage, coverage.accuracy.ambiguous) > 0.8
    assert refused(coverage, coverage.accuracy.covered) < 0.03


@pytest.mark.parametrize("beacons", [Beacons("abc", [(0, 0), (6, 0), (3, 5)]), WALL, HALL])
def test_the_plan_for_time_differences_is_what_the_solver_achieves(beacons):
    coverage = map_coverage(
        beacons, FixSettings(side="north" if beacons is WALL else "none"), (-4, 1, 10, 9), time_differences=True
    )
    ratios = [
        np.linalg.norm(estimate.position - position) / planned
        for position, echoes, planned in visit(coverage, coverage.accuracy.covered, 100)
        if (estimate := solve_fix(echoes, coverage.settings).estimate)
    ]
    assert len(ratios) >= 92
    assert np.sqrt(np.mean(np.square(ratios))) == pytest.approx(1, abs=0.2)
    assert coverage.accuracy.ambiguous.any() == (len(beacons) == 3)
    if len(beacons) == 3:
        assert refused(coverage, coverage.accuracy.ambiguous) > 0.8


def test_beacons_nearly_in_line_are_ambiguous_in_part():
    coverage = map_coverage(Beacons("abcd", [(0, 0), (4, 0.15), (8, -0.1), (12, 0.1)]), FixSettings())
    assert 0.05 < coverage.accuracy.ambiguous.mean() < 0.5
    assert refused(coverage, coverage.accuracy.ambiguous) > 0.3
    assert refused(coverage, coverage.accuracy.covered) < 0.06


def test_a_side_clears_only_that_side_of_a_wall():
    assert map_coverage(WALL, FixSettings()).accuracy.ambiguous.mean() > 0.9
    coverage = map_coverage(WALL, FixSettings(side="north"))
    assert coverage.accuracy.covered[coverage.y > 0.5].all()
    assert coverage.accuracy.ambiguous[coverage.y < -1].all()


def test_with_a_side_two_beacons_cover_what_the_solver_answers():
    coverage = map_coverage(Beacons("ab", [(0, 0, 2), (8, 0, 2)]), FixSettings(side="north", one_way=True))
    assert coverage.accuracy.covered[coverage.y > 1].all()
    assert not coverage.accuracy.covered[coverage.y < 0.2].any()


def test_in_a_crowd_every_loss_is_still_that_of_planning_without_the_beacon():
    places = np.r_[[(x, 0.0) for x in range(-15, 16)], [(30, 10)]]  # only the furthest settles the side
    beacons, area = Beacons(map(str, range(32)), places), (-5, 1, 5, 4)
    coverage = map_coverage(beacons, FixSettings(), area)
    assert coverage.losses["31"].floor == 1
    after = map_coverage(Beacons(beacons.ids[1:], places[1:]), FixSettings(), area).accuracy
    assert coverage.losses["0"].mean_growth == pytest.approx((after.sigma / coverage.accuracy.sigma).mean())


def test_a_level_ceiling_is_ambiguous_in_3d_until_a_side_is_set():
    ceiling = Beacons(HALL.ids, HALL.positions + np.array([0, 0, 3]))
    assert map_coverage(ceiling, FixSettings(dimensions=3)).accuracy.ambiguous.all()
    assert map_coverage(ceiling, FixSettings(dimensions=3, side="below")).accuracy.covered.all()


def test_each_loss_is_that_of_planning_without_the_beacon():
    settings, area = FixSettings(max_range=6.5), (-5, -5, 5, 5)
    coverage = map_coverage(HALL, settings, area)
    whole, worst = coverage.accuracy, coverage.accuracy.sigma
    for row, name in enumerate(HALL.ids):
        rest = Beacons(np.delete(HALL.ids, row), np.delete(HALL.positions, row, axis=0))
        after = map_coverage(rest, settings, area).accuracy
        kept, worst = whole.covered & after.covered, np.maximum(worst, after.sigma)
        assert coverage.losses[name].floor == pytest.approx((whole.covered & ~after.covered).mean())
        assert coverage.losses[name].worst_growth == pytest.approx((after.sigma[kept] / whole.sigma[kept]).max())
    assert coverage.after_failure.sigma == pytest.approx(worst)
    assert next(iter(coverage.losses)) == "b9"


@pytest.mark.parametrize(("max_range", "latency", "furthest"), [(0, 0, 200**0.5), (6, 0, 6), (6, 0.02, 6)])
def test_the_ping_rate_waits_for_the_last_echo(max_range, latency, furthest):
    coverage = map_coverage(Beacons(HALL.ids, HALL.positions, latency), FixSettings(max_range=max_range))
    receding = solve_delays(
        steady_path(np.array([furthest, 0, 0]), np.array([3.0, 0, 0])), np.zeros((1, 3)), 343.0, latency
    )[0]
    assert coverage.max_ping_rate == pytest.approx(1 / receding)


@pytest.mark.parametrize(("beacons", "max_range"), [(Beacons("a", [(1, 1)]), 0), (HALL, 0.001)])
def test_too_few_beacons_leave_everything_blind(beacons, max_range):
    assert np.isinf(map_coverage(beacons, FixSettings(max_range=max_range)).accuracy.sigma).all()


def test_an_inverted_area_is_refused():
    with pytest.raises(InputError, match="XMIN YMIN XMAX YMAX"):
        map_coverage(HALL, FixSettings(), (5, 0, -5, 1))
