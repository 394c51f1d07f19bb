import numpy as np
import pytest

from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix

WALL = [(x, 0) for x in range(-4, 5, 2)]


@pytest.mark.parametrize(("side", "y"), [("north", 2), ("south", -2)])
def test_side_picks_between_the_images_of_collinear_beacons(hear, rng, side, y):
    fix = solve_fix(hear(WALL, (1, 2), (1, 0), rng=rng), FixSettings(side=side))
    assert fix.estimate.position[:2] == pytest.approx([1, y], abs=0.15)


def test_a_side_along_the_wall_picks_nothing(hear):
    assert solve_fix(hear(WALL, (1, 2)), FixSettings(side="east")).status is FixStatus.AMBIGUOUS


@pytest.mark.parametrize("late", [None, {2: 1.0}])
def test_ceiling_beacons_need_a_side_in_3d(hear, hall, rng, late):
    echoes = hear(hall + np.array([0, 0, 3]), (1, 2, 1), rng=rng, late=late)
    assert solve_fix(echoes, FixSettings(dimensions=3)).status is FixStatus.AMBIGUOUS
    for side, z in ("below", 1), ("above", 5):
        fix = solve_fix(echoes, FixSettings(dimensions=3, side=side))
        assert fix.estimate.position == pytest.approx([1, 2, z], abs=0.15)


def test_one_beacon_off_the_line_settles_it_whatever_the_setting(hear, rng):
    for side in "none", "south":
        fix = solve_fix(hear([*WALL, (1, 0.5)], (1, 2), rng=rng), FixSettings(side=side))
        assert fix.estimate.position[:2] == pytest.approx([1, 2], abs=0.15)


TWISTED = [(0, 0, 2.4), (8, 0, 2.7), (8, 6, 2.4), (0, 6, 2.7)]
AS_IF_ABOVE = {0: 0.085, 1: -0.085, 2: 0.085, 3: -0.085}  # m, the biases that turn (4, 3, 1) into its image


@pytest.mark.parametrize("sigma", [3e-5, 8e-5, 3e-4])
def test_side_binds_where_small_biases_favour_the_image(hear, deviations, sigma):
    echoes = hear(TWISTED, (4, 3, 1), sigma=sigma, late=AS_IF_ABOVE, speed=343.0)._replace(one_way=True)
    fix = solve_fix(echoes, FixSettings(dimensions=3, side="below", one_way=True))
    assert fix.estimate.position == pytest.approx([4, 3, 1], abs=0.1)
    assert deviations(fix, (4, 3, 1)) < 3


def test_an_image_that_fits_within_the_lasting_errors_is_ambiguous(hear):
    echoes = hear(TWISTED, (4, 3, 1))._replace(one_way=True)
    assert solve_fix(echoes, Settings(dimensions=3)).estimate.position[2] == pytest.approx(1, abs=0.01)
    assert solve_fix(echoes, Settings(dimensions=3, lasting_sigma=0.08)).status is FixStatus.AMBIGUOUS


def test_below_picks_nothing_where_both_images_are_below(hear):
    row = [(0, 0, 5), (4, 0.6, 6.2), (8, 0, 5)]  # their plane is steep
    assert solve_fix(hear(row, (3, -4, 1)), FixSettings(dimensions=3, side="below")).status is FixStatus.AMBIGUOUS


def test_two_beacons_need_a_side_across_them_and_some_distance_from_their_line(hear, rng):
    pair = [(0, 0, 2.4), (8, 0, 2.4)]
    assert "`side`" in solve_fix(hear(pair, (3, 2)), FixSettings()).reason
    assert solve_fix(hear(pair, (3, 2)), FixSettings(side="east")).status is FixStatus.AMBIGUOUS
    assert not any(solve_fix(hear(pair, (3, 0.1), rng=rng), FixSettings(side="north")).estimate for _ in range(30))
