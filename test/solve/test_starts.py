import numpy as np
import pytest

from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.starts import MOST_STARTS, find_starts
from tdloc_ros.solve.window import join_window

LIGHT = 299_792_458.0
ROOM = np.array([(0, 0, 2.5), (16, 0, 2.5), (16, 10, 2.5), (0, 10, 2.5), (8, 0, 2.5), (8, 10, 2.5)])
WALL = [(x, 0) for x in range(-4, 5, 2)]
DEFAULTS = Settings()


@pytest.fixture
def radio(hear, rng):
    """Ranges with 5 cm of noise."""
    return lambda anchors, position, **faults: hear(
        anchors, position, rng=rng, speed=LIGHT, sigma=0.1 / LIGHT, **faults
    )


def near(starts, position, within=0.25):
    return [start for start in starts if np.linalg.norm(start.position[: len(position)] - position) < within]


def test_a_sound_ping_has_one_start_at_its_fix(hear, hall, rng):
    echoes = hear(hall, (1, 2, 0.4), (1, 0), rng=rng)
    settings = Settings(height=0.4)
    fix = solve_fix(echoes, settings)
    (start,) = find_starts(echoes, settings, fix)
    assert start.position == pytest.approx(fix.estimate.position, abs=1e-3)
    assert start.trusted.all()
    assert (start.offset, start.scale, start.noise, start.price) == (0, 0, 1, 0)


@pytest.mark.parametrize(("side", "ys"), [("none", [-2, 2]), ("south", [-2])])
def test_both_mirror_images_are_starts_unless_a_side_is_set(hear, rng, side, ys):
    starts = find_starts(hear(WALL, (1, 2), rng=rng), Settings(side=side))
    assert sorted(start.position[1] for start in starts) == pytest.approx(ys, abs=0.15)


def test_an_image_that_small_biases_could_favour_is_a_start_though_the_fix_is_sure(hear):
    echoes = hear([(0, 0, 2.4), (8, 0, 2.5), (8, 6, 2.4), (0, 6, 2.5)], (4, 3, 0))._replace(one_way=True)
    settings = Settings(dimensions=3)
    assert solve_fix(echoes, settings).estimate
    best, image = find_starts(echoes, settings)
    assert (best.position[2], image.position[2]) == pytest.approx((0, 4.9), abs=0.05)
    assert image.price > 0


def test_a_hopeful_noise_is_found_out(hear, rng):
    echoes = hear(rng.uniform(-5, 5, (16, 2)), (1, 2), rng=rng, sigma=2.4e-4)._replace(sigma=np.full(16, 8e-5))
    best = find_starts(echoes, DEFAULTS)[0]
    assert best.position[:2] == pytest.approx([1, 2], abs=0.1)
    assert best.noise == 3


def test_a_wrong_speed_of_sound_is_a_scale(hear, hall, rng):
    best = find_starts(hear(hall * 3, (4, 2), rng=rng, speed=335.0)._replace(speed=343.0), DEFAULTS)[0]
    assert best.position[:2] == pytest.approx([4, 2], abs=0.1)
    assert best.scale == pytest.approx(343 / 335 - 1, abs=0.003)


@pytest.mark.parametrize(("offset", "scale"), [(3.0, 0.0), (0.0, 0.07)])
def test_a_large_offset_or_scale_is_taken_off_only_with_a_beacon_to_spare(radio, offset, scale):
    echoes = radio(ROOM, (3, 4))
    echoes = echoes.with_ranges(echoes.ranges * (1 + scale) + offset)
    best = find_starts(echoes, DEFAULTS)[0]
    assert best.position[:2] == pytest.approx([3, 4], abs=0.15)
    assert (best.offset, 10 * best.scale) == pytest.approx((offset, 10 * scale), abs=0.15)
    assert not any(start.offset or start.scale for start in find_starts(echoes.take(np.arange(3)), DEFAULTS))


@pytest.mark.parametrize(("count", "late"), [(4, {1: 1.0}), (5, {1: 0.9, 2: 0.6}), (6, {1: 0.9, 2: 0.6, 5: 0.7})])
def test_with_beacons_blocked_the_truth_is_among_the_starts(radio, rng, count, late):
    found = 0
    for position in rng.uniform((1, 1), (15, 9), (20, 2)):
        starts = find_starts(radio(ROOM[:count], position, late=late), DEFAULTS)
        assert [start.price for start in starts] == sorted(start.price for start in starts)
        assert len(starts) <= MOST_STARTS
        found += any(not start.trusted[list(late)].any() for start in near(starts, position))
    assert found >= 18


def test_a_polled_window_leaves_out_every_echo_of_its_blocked_beacons(radio):
    pings = [
        radio(ROOM, (3 + 0.05 * step, 4), late={1: 1.5, 3: 1.5}).take([step % 6])._replace(stamp_ns=step * 50_000_000)
        for step in range(8)
    ]
    window = join_window(pings, DEFAULTS)
    (start,) = near(find_starts(window, DEFAULTS), (3.35, 4))
    assert window.beacon[~start.trusted].tolist() == [1, 3, 1]


def test_far_outside_a_small_cluster_the_bearing_is_rough_but_there_is_a_start(radio):
    cluster = [(0, 0), (1, 0), (1, 0.8), (0, 0.8)]
    assert near(find_starts(radio(cluster, (30, 10)), DEFAULTS), (30, 10), 6)


def test_any_input_ends_in_a_list_of_finite_starts(hear, hall, rng):
    for trial in range(40):
        echoes = hear(hall, (1, 2)).take(np.arange(rng.integers(10)))
        echoes = echoes._replace(
            anchor=echoes.anchor * 10.0 ** rng.integers(-3, 4, 3),
            delay=echoes.delay * 10 ** rng.normal(0, rng.choice([1e-3, 0.1, 2]), echoes.size),
            sigma=echoes.sigma * 10.0 ** rng.integers(-9, 5),
            one_way=trial % 3 > 0,
            clock=[None, np.arange(echoes.size) // 9, np.arange(echoes.size) // 2][trial % 3],
        )
        for start in find_starts(echoes, Settings(dimensions=int(rng.integers(2, 4)))):
            assert np.isfinite([*start.position, *start.velocity, start.offset, start.scale, start.price]).all()
