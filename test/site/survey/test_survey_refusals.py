"""What a drive does not determine is named, and never guessed."""

import numpy as np
import pytest

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Echo
from tdloc_ros.site.survey import survey

SQUARE = [(0, 0), (8, 0.5), (8, 8), (0.5, 7.5)]
LOOP = [(2, 2), (6, 2.5), (6.5, 6), (4, 5), (2, 6), (2.5, 3), (5, 4)]


@pytest.mark.parametrize(
    ("drive", "settings", "words"),
    [
        ({"trajectory": "shuttle", "positions": SQUARE, "seconds": 5}, {}, "straight line"),
        ({"speed": 0}, {}, "hardly moves"),
        ({"seconds": 10}, {"dimensions": 3}, "one height"),
        ({"positions": SQUARE[:2]}, {}, "needs 3 beacons"),
        ({"positions": SQUARE}, {"propagation_speed": 15000, "range_sigma": 0.6}, "the vehicle does .* m/s"),
        ({"propagation_speed": 299_792_458}, {"propagation_speed": 343}, "no usable echo.*propagation_speed"),
        ({"dropout": 1}, {}, "no echo"),
        ({"measurement": "ring", "seconds": 2}, {}, "needs ranges.*time differences"),
        ({"unlabelled": 1.0, "seconds": 2}, {}, "have no ids"),
    ],
    ids=["straight", "parked", "level", "two beacons", "wrong medium", "radio as sound", "silence", "TDOA", "no ids"],
)
def test_a_drive_that_determines_no_layout(Drive, drive, settings, words):
    drive = Drive.simulated(**drive)
    with pytest.raises(InputError, match=words):
        survey(drive.inputs, drive.settings.changed(**settings))


def test_a_beacon_that_is_passed_in_a_straight_line_has_two_places(Drive):
    straight = [(x, 4) for x in range(6, 19)]
    drive = Drive.through([*SQUARE, (17, 6)], LOOP + straight, reach=[30, 30, 30, 30, 7])
    result = survey(drive.inputs, drive.settings, drive.known("b1", "b2", "b3"))
    (group,) = result.unplaced
    assert (group.ids, group.cause, result.complete) == (["b5"], "mirror image", False)
    assert "b5" not in result.beacons.ids
    assert sorted(group.guesses[:, 1]) == pytest.approx([2, 6], abs=0.2)
    x, y = map(float, group.advice.rpartition("(")[2].rstrip(")").split(","))
    assert (x, y) == pytest.approx((17, 4), abs=0.6)


def test_two_rooms_that_share_two_beacons_could_fold(Drive):
    positions = [*SQUARE, (3, 4), (16, 0), (16.5, 8), (15, 3)]
    waypoints = [*LOOP, (8, 4), (11, 3), (14, 2), (14.5, 6), (12, 5), (11, 6.5), (11, 2), (13, 4)]
    drive = Drive.through(positions, waypoints, reach=[7.5, 30, 30, 7.5, 4.5, 7, 7, 5.5])
    result = survey(drive.inputs, drive.settings)
    (group,) = result.unplaced
    assert (group.cause, sorted([*group.ids, *result.beacons.ids])) == ("separate", list(drive.truth.ids))
    assert "only b2 and b3 with the rest, so its mirror image fits too" in group.advice
    drive.check(result, 0.1)


def test_stray_wild_and_silent_beacons_are_named(Drive):
    drive, rng = Drive.through(SQUARE, LOOP), np.random.default_rng(0)
    for number, ping in enumerate(drive.inputs):
        ping.echoes.extend([Echo("wild", rng.uniform(0.01, 0.1))] + [Echo("stray", 0.02 + number / 1e3)] * (number < 6))
    result = survey(drive.inputs, drive.settings, {"silent": ()})
    assert {group.cause: group.ids for group in result.unplaced} == {
        "inconsistent": ["wild"],
        "seldom heard": ["silent", "stray"],
    }
    drive.check(result, 0.1)
