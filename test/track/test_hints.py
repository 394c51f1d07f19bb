"""A pose that somebody gives lends a heading and settles a mirror image. Echoes that contradict it win."""

import math

import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import PoseHint

WALL = Beacons("abcd", [(-6, 0), (-2, 0), (2, 0), (6, 0)])
SENSORS = {"echoes alone": {}, "wheels": {"odometry_rate": 50}, "IMU": {"imu_rate": 100}}
EACH_VEHICLE = pytest.mark.parametrize("sensors", SENSORS.values(), ids=SENSORS)


def hinted(drive, time_s, shift=(0.2, -0.2), turn=0.1):
    """With a hint that is off the truth by that much."""
    truth = drive.simulator.truth(time_s)
    hint = PoseHint(truth.stamp_ns, *(truth.position[:2] + shift), truth.yaw + turn)
    drive.inputs.insert(sum(item.stamp_ns < hint.stamp_ns for item in drive.inputs), hint)
    return drive


def causes(updates):
    return [problem.cause for update in updates for problem in update.problems]


@EACH_VEHICLE
def test_it_gives_a_parked_vehicle_its_heading_and_so_its_base_link(simulate, sensors):
    drive = hinted(simulate(5, speed=0, offset_x=0.3, **sensors), 2)
    updates = drive.run()
    assert drive.errors(updates, end=2).headed == 0
    assert not causes(updates)
    for errors in (drive.errors(updates, start=2), drive.smoothed_errors(start=2)):
        assert errors.headed == 1
        assert errors.yaw == pytest.approx(0.1, abs=0.15 if "imu_rate" in sensors else 0.01)  # a gyro drifts
        assert errors.yaw_sigmas.max() < 1
        assert errors.position.max() < 0.3 * errors.yaw.max() + 0.03  # the lever arm, turned by that error


def test_it_may_come_before_the_first_ping(simulate):
    drive = hinted(simulate(1, speed=0, odometry_rate=50), 0)
    assert drive.errors(drive.run(), start=0).headed == 1


def test_with_no_sensor_to_follow_it_the_heading_ends_when_the_vehicle_moves(simulate):
    drive = hinted(simulate(7, parked=2), 1)
    updates = drive.run()
    assert drive.errors(updates, end=2).headed == 1
    assert drive.errors(updates, start=5).headed == 0


@pytest.mark.parametrize("sensors", [SENSORS["wheels"], SENSORS["IMU"]], ids=["wheels", "IMU"])
def test_driving_puts_a_wrong_heading_right(simulate, sensors):
    drive = hinted(simulate(14, parked=2, **sensors), 1, turn=2.5)
    updates = drive.run()
    assert drive.errors(updates).position.max() < 0.05
    for errors in (drive.errors(updates, start=11), drive.smoothed_errors(start=11)):
        assert errors.headed == 1
        assert errors.yaw.max() < 0.2


def test_a_heading_that_was_measured_stands(simulate):
    drive = hinted(simulate(3, speed=0, transducers="front=0.2,0,0;rear=-0.2,0,0"), 2, turn=1.0)
    assert drive.errors(drive.run()).yaw.max() < 0.06


def test_it_settles_a_mirror_image(simulate):
    drive = hinted(simulate(4, WALL, speed=0), 2)
    updates = drive.run(side="none")
    assert drive.errors(updates, start=0, end=2).coverage == 0
    for errors in (drive.errors(updates, start=2), drive.smoothed_errors(side="none")):
        assert errors.coverage == 1
        assert errors.position.max() < 0.05


@pytest.mark.parametrize("shift", [(4, 0), (math.nan, 0)], ids=["elsewhere", "not finite"])
def test_one_that_cannot_be_right_is_reported_and_changes_nothing(simulate, assert_same, shift):
    updates = hinted(simulate(3, speed=0), 2, shift).run()
    assert causes(updates) == ["hint"]
    assert not updates[-1].estimate.has_heading
    assert_same(updates, simulate(3, speed=0).run())
