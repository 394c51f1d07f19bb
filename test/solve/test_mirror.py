import numpy as np
import pytest

from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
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
