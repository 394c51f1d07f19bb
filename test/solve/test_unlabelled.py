import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from benchmarks.no_ids import drive_layout
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.solve.assignment import assign_echoes
from tdloc_ros.solve.matching import Matching
from tdloc_ros.solve.symmetry import break_symmetry, count_answers
from tdloc_ros.solve.unlabelled import MOST_BEACONS, find_labellings

DEFAULTS = Settings()
HALL = paper_hall()


def table(positions, latencies=0.0):
    return Beacons(map(str, range(len(positions))), positions, latencies)


@pytest.fixture
def label(hear, rng):
    """The labellings of a ping in which only the `named` beacons' echoes have ids."""

    def run(beacons, position, *, named=(), lost=(), false=(), settings=DEFAULTS, speed=343.0, noise=1.0):
        echoes = hear(beacons.positions, position, (1, -0.5), rng=rng, speed=speed, sigma=noise * 8e-5)
        echoes = echoes._replace(speed=343.0, sigma=echoes.sigma / noise)
        echoes = echoes._replace(delay=echoes.delay + beacons.latencies, latency=beacons.latencies)
        rows = np.setdiff1d(np.arange(len(beacons)), [*named, *lost])
        delay = np.r_[echoes.delay[rows], np.array(false) / 171.5]
        unlabelled = echoes.take(np.zeros(len(delay), int))._replace(delay=delay, beacon=np.full(len(delay), -1))
        return find_labellings(echoes.take(np.array(named, int)), unlabelled, beacons, settings)

    return run


@pytest.mark.parametrize(
    ("p", "speed", "latency"), [(2, 343.0, 0.0), (2, 348.0, 0.0), (2, 343.0, 0.01), (3, 343.0, 0.0)]
)
def test_a_ping_with_lost_and_false_echoes_is_labelled(label, rng, p, speed, latency):
    beacons, position = table(rng.uniform(-5, 5, (11, p)), rng.uniform(0, latency, 11)), rng.uniform(-3, 3, p)
    best = label(beacons, position, lost=[2, 5], false=[1.5, 6.1], settings=Settings(dimensions=p), speed=speed)[0]
    assert best.start.position[:p] == pytest.approx(position, abs=0.12)
    assert best.echoes.size == 9
    assert not np.isin(np.array([1.5, 6.1]) / 171.5, best.echoes.delay).any()
    assert best.log_likelihood > 0


def test_a_noise_four_times_that_stated_is_still_labelled(label, rng):
    beacons = table(rng.uniform(-8, 8, (10, 2)))
    pings = [label(beacons, (1, 2), noise=4) for _ in range(5)]
    assert all(found[0].start.position[:2] == pytest.approx([1, 2], abs=0.25) for found in pings)


def test_the_matching_s_jacobian_matches_finite_differences(hear, rng):
    beacons = table(rng.uniform(-5, 5, (6, 3)), 0.01)
    echoes = hear(beacons.positions, (1, 2), latency=0.01)
    matching = Matching(echoes.take([0]), echoes.take([1, 2, 3, 4, 5]), beacons, DEFAULTS)
    state = np.array([1.01, 2.02, 0.5, -0.3, 0.002])
    numerical = differentiate(lambda at: -matching.linearise(at[None])[0].residual[0], state)
    assert matching.linearise(state[None])[0].by_own[0] == pytest.approx(numerical, rel=0.005, abs=0.1)  # to v / c


def test_the_paper_s_hall_has_eight_equal_answers_and_labelled_echoes_settle_it(label):
    def leaders(**named):
        found = label(HALL, (1, 2.5), lost=[3], false=[4.4], **named)
        level = [each for each in found if each.log_likelihood > found[0].log_likelihood - 0.01]
        return sorted((round(each.start.position[0] * 2) / 2, round(each.start.position[1] * 2) / 2) for each in level)

    assert leaders() == sorted({(x * i, y * j) for x, y in [(1, 2.5), (2.5, 1)] for i in (1, -1) for j in (1, -1)})
    assert leaders(named=[0]) == [(1, 2.5), (2.5, 1)]  # a corner beacon lies on a diagonal
    assert leaders(named=[0, 4]) == [(1, 2.5)]


def test_a_row_of_beacons_gives_both_mirror_images_unless_a_side_is_set(label):
    row = table([(x, 0) for x in (-5, -3.7, -1, 0.2, 2.9, 6)])
    assert sorted(each.start.position[1] for each in label(row, (1, 2))[:2]) == pytest.approx([-2, 2], abs=0.1)
    assert all(each.start.position[1] > 0 for each in label(row, (1, 2), settings=Settings(side="north")))


def test_false_echoes_alone_are_hardly_ever_likelier_than_no_vehicle(label, rng):
    beacons = table(rng.uniform(-5, 5, (9, 2)))
    pings = [label(beacons, (0, 0), lost=range(9), false=rng.uniform(0, 12, 9)) for _ in range(15)]
    assert sum(bool(found) and found[0].log_likelihood > 2 for found in pings) <= 1


def test_a_large_table_is_searched_only_round_a_labelled_echo(label, rng):
    beacons = table(np.r_[rng.uniform(-5, 5, (9, 2)), rng.uniform(100, 300, (MOST_BEACONS[2], 2))])
    assert not label(beacons, (1, 2), lost=range(9, len(beacons)))
    best = label(beacons, (1, 2), lost=range(9, len(beacons)), named=[4])[0]
    assert best.start.position[:2] == pytest.approx([1, 2], abs=0.1)


@pytest.mark.parametrize(
    ("count", "false"), [(1, [1, 2, 3]), (2, [1, 2, 3]), (4, [1]), (4, [1e-3] * 5), (4, [1e9, 1, 50])]
)
def test_pings_that_fit_nothing_give_no_labelling(label, rng, count, false):
    assert not label(table(rng.uniform(-5, 5, (count, 2))), (0, 0), lost=range(count), false=false)


@pytest.mark.parametrize("seed", [65, 79, 94])
def test_a_track_does_not_lock_on_to_a_false_start_that_fits_some_of_the_echoes(seed):
    drive = drive_layout(seed, ids=False)
    assert drive.wrong == 0
    assert drive.score.answered > 0.9


def test_assignments_are_the_likeliest_of_all_that_there_are(rng):
    def log_likelihood(beacon):
        echoes = np.flatnonzero(beacon >= 0)
        rows, missed = beacon[echoes], 4 - len(echoes)
        spread = covariance[np.ix_(rows, rows)] + 4e-4 * np.eye(len(rows))
        density = multivariate_normal.logpdf(ranges[echoes], predicted[rows], spread) if len(rows) else 0
        return density + len(rows) * np.log(0.8 / 0.5) + missed * np.log(0.2)

    every = [np.array(each) for each in itertools.product(range(-1, 4), repeat=4)]
    every = [each for each in every if len(set(each[each >= 0])) == (each >= 0).sum()]
    for _ in range(5):
        sight = rng.normal(0, 0.15, (4, 2))
        predicted, covariance = rng.uniform(3, 4, 4), sight @ sight.T
        ranges = np.r_[(predicted + sight @ rng.normal(size=2) + rng.normal(0, 0.02, 4))[:3], 3.5]
        found = assign_echoes(predicted, covariance, ranges, np.full(4, 4e-4), clutter=0.5)
        best = sorted(map(log_likelihood, every), reverse=True)[: len(found)]
        assert [each.log_likelihood for each in found] == pytest.approx(best)
        assert [log_likelihood(each.beacon) for each in found] == pytest.approx(best)


def test_a_clear_ping_has_one_assignment_and_two_beacons_at_one_range_have_two():
    ranges, variances, covariance = np.array([2.0, 5.0, 7.0]), np.full(3, 2e-4), 1e-4 * np.eye(3)
    (clear,) = assign_echoes(np.array([5.0, 9.0, 2.0]), covariance, ranges, variances, clutter=0.1)
    assert clear.beacon.tolist() == [2, 0, -1]
    unclear = assign_echoes(np.array([5.0, 5.001, 2.0]), covariance, ranges, variances, clutter=0.1)
    assert [each.beacon.tolist() for each in unclear] == [[2, 0, -1], [2, 1, -1]]


def test_with_nothing_in_reach_or_nothing_heard_every_echo_is_false():
    none = np.zeros(0)
    assert assign_echoes(none, np.eye(0), np.ones(2), np.ones(2), clutter=0.1)[0].beacon.tolist() == [-1, -1]
    unheard = assign_echoes(np.ones(2), np.eye(2), none, none, clutter=0.1)[0]
    assert unheard.log_likelihood == pytest.approx(2 * np.log(1 - 0.8), rel=1e-15)


BOX = list(itertools.product((0, 8), (0, 6), (0, 3)))


@pytest.mark.parametrize(
    ("beacons", "dimensions", "answers"),
    [
        (HALL, 2, 8),
        (table(HALL.positions + np.random.default_rng(0).normal(0, 0.005, (9, 3)) + [5e5, 5e6, 3]), 2, 8),
        (table([(0, 0), (8, 0), (8, 6), (0, 6)]), 2, 4),
        (table([(0, 0, 1), (8, 0, 2), (8, 6, 1), (0, 6, 2)]), 2, 2),
        (table([(0, 0), (8, 0), (8, 6), (0, 6)], [0.01, 0, 0, 0]), 2, 1),
        (table([(0, 0), (4, 0), (8, 0)]), 2, 2),
        (table([(0, 0), (3, 0), (8, 0)]), 2, 1),
        (table([(0, 0), (8, 1), (7, 6), (1, 4)]), 2, 1),
        (table([(1, 1)]), 2, 1),
        (table(BOX), 3, 8),
        (HALL, 3, 8),
    ],
)
def test_symmetries_are_counted_and_one_move_ends_them(beacons, dimensions, answers):
    settings = Settings(dimensions=dimensions)
    assert count_answers(beacons, settings) == answers
    move = break_symmetry(beacons, settings)
    assert (move is None) == (answers == 1)
    if move:
        positions = beacons.positions.copy()
        positions[beacons.index[move.beacon]] = move.position
        assert count_answers(table(positions), settings) == 1
        assert np.linalg.norm(positions - beacons.positions) < 0.6
