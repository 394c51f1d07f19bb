"""Beacons on one line or plane: `side` picks the real position, and without it a mirror image is not guessed at."""

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.sim.hall import paper_hall

HALL = paper_hall()
WALL = Beacons("abcd", [(-6, 0), (-2, 0), (2, 0), (6, 0)])
CROOKED_WALL = Beacons("abcd", [(-6, 0), (-2, 0.01), (2, -0.01), (6, 0)])
UNEVEN_CEILING = Beacons(HALL.ids, np.c_[HALL.positions[:, :2], np.random.default_rng(0).normal(3, 0.05, len(HALL))])
ROUGH_RADIO = {"propagation_speed": 299_792_458.0, "range_sigma": 0.06, "constant_sigma": 0.08, "lasting_sigma": 0.05}


def causes(updates):
    return {problem.cause for update in updates for problem in update.problems}


@pytest.mark.parametrize(
    ("sim", "worst"),
    [
        ({"beacons": Beacons("ab", [(-4, 0), (4, 0)])}, 0.06),
        ({"beacons": Beacons("abc", [(5, 5, 3), (5, -5, 3), (-5, 0, 3)]), "trajectory": "flight"}, 0.2),
    ],
    ids=["two in 2-D", "three in 3-D"],
)
def test_few_beacons_give_a_position_with_a_side_and_none_without(simulate, sim, worst):
    drive = simulate(8, **sim)
    errors = drive.errors(drive.run())
    assert errors.coverage == 1
    assert errors.position.max() < worst
    assert errors.position_nees < 1.6
    assert not any(update.estimate for update in drive.run(side="none"))


@pytest.mark.parametrize("seed", range(3))
def test_the_side_binds_at_every_ping_whichever_the_errors_favour(simulate, seed):
    drive = simulate(8, UNEVEN_CEILING, trajectory="flight", seed=seed, **ROUGH_RADIO)
    for side, sign in (("below", -1), ("above", 1)):
        errors = drive.errors(drive.run(side=side), start=0)
        assert errors.coverage == 1
        # The beacons' own plane is within their unevenness of z = 3.
        assert all(sign * (estimate.position[2] - 3) > -0.05 for estimate in errors.estimates)


@pytest.mark.parametrize("seed", range(4))
def test_an_image_that_fits_within_the_lasting_errors_is_ambiguous(simulate, seed):
    drive = simulate(8, CROOKED_WALL, constant_sigma=0.015, lasting_sigma=0.01, seed=seed)
    updates = drive.run(side="none")
    assert "mirror" in causes(updates)
    for errors in (drive.errors(updates, start=0), drive.smoothed_errors(side="none")):
        assert (errors.position < 0.2).all()


def test_wheels_settle_it_at_the_first_turn(simulate):
    drive = simulate(8, WALL, odometry_rate=50)
    updates = drive.run(side="none")
    assert updates[0].estimate is None
    assert drive.errors(updates, start=4).coverage == 1
    assert drive.errors(updates, start=0).position.max() < 0.1


def test_so_does_another_beacon_and_hindsight_then_knows_the_start(simulate):
    drive = simulate(6, Beacons("abcde", [*WALL.positions[:, :2], (0, 9)]))
    drive.edit(Ping, 0, 3, lambda ping: ping._replace(echoes=ping.echoes[:4]))
    updates = drive.run()
    assert drive.errors(updates, start=0, end=3).coverage == 0
    for errors in (drive.errors(updates, start=3.5), drive.smoothed_errors()):
        assert errors.coverage == 1
        assert errors.position.max() < 0.06
