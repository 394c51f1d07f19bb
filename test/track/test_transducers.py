"""Transducers away from base_link: several show the heading, and the covariance covers a lone one's lever arm."""

import math

import numpy as np
import pytest

from tdloc_ros.model.inputs import Mount, Ping

LIGHT = 299_792_458.0
PAIR = "front=0.2,0,0;rear=-0.2,0,0"
SCHEDULES = {"together": {}, "in turn": {"in_turn": True}}
EACH_SCHEDULE = pytest.mark.parametrize("schedule", SCHEDULES.values(), ids=SCHEDULES)


@EACH_SCHEDULE
@pytest.mark.parametrize("yaw", [0, 2, -3])
def test_two_give_the_heading_at_rest_within_a_second(simulate, schedule, yaw):
    drive = simulate(5, commands={0: (0, yaw / 2), 2: (0, 0)}, transducers=PAIR, **schedule)
    errors = drive.errors(drive.edit(Ping, 0, 3, lambda ping: None).run(), start=3.5)
    assert abs(errors.truths[0].yaw) == pytest.approx(abs(yaw), abs=0.01)
    assert (errors.coverage, errors.headed) == (1, 1)
    assert errors.yaw.max() < 0.1
    assert errors.yaw_sigmas.max() < 3.5
    assert errors.position.max() < 0.025


@pytest.mark.parametrize(
    ("sim", "position", "yaw"),
    [
        ({}, 0.008, 0.045),
        ({"in_turn": True}, 0.011, 0.045),
        ({"polled": True}, 0.03, 0.1),
        ({"transducers": "a=0.3,0.1,0;b=-0.1,0.25,0.2;c=0,-0.3,0"}, 0.008, 0.045),
        ({"odometry_rate": 50}, 0.006, 0.015),
        ({"imu_rate": 100}, 0.006, 0.015),
    ],
    ids=["together", "in turn", "polled", "three", "wheels", "IMU"],
)
def test_they_follow_base_link_and_its_heading_on_a_drive(simulate, sim, position, yaw):
    drive = simulate(8, **{"transducers": PAIR, **sim})
    live, smoothed = drive.errors(drive.run(), start=2), drive.smoothed_errors(start=2)
    for errors in (live, smoothed):
        assert (errors.coverage, errors.headed) == (1, 1)
        assert errors.position_rms < position
        assert np.percentile(errors.yaw, 80) < yaw
        assert errors.position_nees < 1.6
    assert smoothed.position_rms < live.position_rms


@pytest.mark.parametrize("rate", [1, -1])
def test_turning_while_the_echoes_travel_does_not_bias_the_heading(simulate, rate):
    """They take about 50 ms, in half of which the vehicle turns by 0.025 rad."""
    drive = simulate(10, commands={0: (0, rate)}, transducers=PAIR, range_sigma=0.003)
    for errors in (drive.errors(drive.run(), start=3), drive.smoothed_errors(start=3)):
        assert errors.yaw.mean() < 0.008


def test_the_antennas_patterns_are_learnt_and_do_not_pass_for_a_heading(simulate):
    drive = simulate(20, transducers=PAIR, propagation_speed=LIGHT, range_sigma=0.06)
    places = dict(zip(drive.beacons.ids, drive.beacons.positions, strict=True))

    def patterned(ping):
        truth, echoes = drive.simulator.truth(drive.seconds(ping)), []
        for echo in ping.echoes:
            x, y, _ = places[echo.beacon] - truth.position
            excess = 0.08 * math.cos(2 * (math.atan2(y, x) - truth.yaw) + {"front": 0, "rear": 2.5}[ping.transducer])
            echoes.append(echo._replace(delay=echo.delay + 2 * excess / LIGHT))
        return ping._replace(echoes=echoes)

    clean = drive.errors(drive.run(), start=5)
    errors = drive.errors(drive.edit(Ping, 0, 20, patterned).run(), start=5)
    assert np.percentile(errors.yaw, 80) < 1.15 * np.percentile(clean.yaw, 80)
    assert errors.position_rms < 1.1 * clean.position_rms
    assert drive.smoothed_errors(start=5).yaw.mean() < 0.7 * errors.yaw.mean()


@pytest.mark.parametrize("failed", ["front", "rear"])
def test_when_one_fails_the_other_goes_on_and_the_heading_is_given_up(simulate, failed):
    drive = simulate(10, transducers=PAIR, failed_transducer=failed, fault_time=3)
    run = drive.smooth()
    live, smoothed = drive.errors(run.updates), run.errors(start=0)[1]
    assert drive.errors(run.updates, start=8).headed == 0
    assert live.yaw_sigmas[[estimate.has_heading for estimate in live.estimates]].max() < 4
    for errors in (live, smoothed):
        assert errors.coverage == 1
        assert errors.position.max() < 0.25  # the lever arm
        assert errors.position_nees < 1.6
    assert live.confidently_wrong == 0


@pytest.mark.parametrize("failed", ["front", "rear"])
def test_the_smoothed_pose_is_honest_through_such_a_failure(simulate, failed):
    errors = simulate(10, transducers=PAIR, failed_transducer=failed, fault_time=3).smoothed_errors()
    assert errors.confidently_wrong == 0
    assert errors.yaw_sigmas[[estimate.has_heading for estimate in errors.estimates]].max() < 4


@pytest.mark.parametrize("failed", ["front", "rear"])
def test_the_heading_is_back_as_soon_as_the_transducer_is(simulate, failed):
    drive = simulate(9, transducers=PAIR).edit(Ping, 2, 7, lambda ping: None if ping.transducer == failed else ping)
    errors = drive.errors(drive.run(), start=7.5)
    assert (errors.coverage, errors.headed) == (1, 1)
    assert errors.yaw.max() < 0.12
    assert errors.position.max() < 0.03


@pytest.mark.parametrize("failed", ["front", "rear"])
@pytest.mark.parametrize("sensor", [{"odometry_rate": 50}, {"imu_rate": 100}], ids=["wheels", "IMU"])
def test_with_a_gyro_a_failure_costs_nothing(simulate, failed, sensor):
    drive = simulate(7, transducers=PAIR, failed_transducer=failed, fault_time=3, **sensor)
    errors = drive.errors(drive.run())
    assert (errors.coverage, errors.headed) == (1, 1)
    assert errors.position.max() < 0.025


def test_frames_that_have_no_mount_count_as_one_transducer(simulate, assert_same):
    drive = simulate(2, offset_x=0.3, odometry_rate=50)
    expected = drive.run()
    assert_same(drive.edit(Ping, 0, 2, lambda ping: ping._replace(transducer=f"f{ping.stamp_ns}")).run(), expected)


def test_a_lone_transducer_is_placed_by_its_mount_unless_a_setting_is_given(simulate, assert_same):
    by_setting = simulate(2, offset_x=0.3, offset_y=-0.1, odometry_rate=50).run()
    drive = simulate(2, transducers="sonar=0.3,-0.1,0", odometry_rate=50)
    assert_same(drive.run(), by_setting)
    drive.edit(Mount, 0, 1, lambda mount: mount._replace(position=(1.0, 1.0, 0.0)))
    assert_same(drive.run(offset_x=0.3, offset_y=-0.1), by_setting)


def test_mounts_may_come_after_the_first_pings(simulate):
    drive = simulate(5, transducers=PAIR)
    drive.inputs.sort(key=lambda item: 1.05 if isinstance(item, Mount) else drive.seconds(item))
    errors = drive.errors(drive.run(), start=2.5)
    assert (errors.coverage, errors.headed) == (1, 1)
    assert errors.position.max() < 0.03


@pytest.mark.parametrize("pose", [((np.nan, 0, 0),), ((1e6, 0, 0),), ((0, 0, 0), (0, 0, 0, 0))])
def test_an_impossible_mount_is_reported_and_ignored(simulate, assert_same, pose):
    drive = simulate(1, transducers=PAIR)
    expected = drive.run()
    drive.inputs.insert(2, Mount("rear", *pose))
    updates = drive.run()
    assert [problem.cause for update in updates for problem in update.problems] == ["bad mount"]
    assert_same(updates, expected)


@pytest.mark.parametrize(
    "sim",
    [{"speed": 0}, {"speed": 0, "odometry_rate": 50}, {"speed": 0, "imu_rate": 100}, {}],
    ids=["parked", "with wheels", "with an IMU", "moving"],
)
def test_before_the_heading_is_known_the_covariance_covers_the_lever_arm(simulate, sim):
    drive = simulate(3, offset_x=0.3, **sim)
    for errors in (drive.errors(drive.run(), start=0), drive.smoothed_errors()):
        assert errors.headed == 0
        assert errors.position == pytest.approx(0.3, abs=0.04)
        assert errors.position_nees == pytest.approx(1, abs=0.2)
