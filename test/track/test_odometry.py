"""Wheel odometry gives the heading and bridges blackouts, and does no harm when it is wrong."""

import math

import numpy as np
import pytest

from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.update import TrackState

WHEELS = {"odometry_rate": 50, "wheel_scale_error": 0.04, "gyro_bias": 0.01}
POLLED_OR_NOT = pytest.mark.parametrize("polled", [False, True], ids=["whole pings", "polled"])


@POLLED_OR_NOT
def test_heading_holds_at_rest_and_in_reverse(simulate, polled):
    drive = simulate(14, commands={0: (-1, 0.4), 3: (0, 0), 6: (1, 0), 9: (0, 1), 11: (-1, 0)}, polled=polled, **WHEELS)
    errors = drive.errors(drive.run(), start=2.5)
    assert all(estimate.has_heading for estimate in errors.estimates)
    assert np.percentile(errors.yaw, 80) < (0.05 if polled else 0.03)
    assert np.percentile(errors.velocity, 80) < 0.05
    assert errors.position_nees < 1.6


def test_there_is_no_heading_before_the_vehicle_has_moved(simulate):
    estimate = simulate(5, speed=0, **WHEELS).run()[-1].estimate
    assert not estimate.has_heading
    assert estimate.yaw_variance > 1


def test_a_parked_vehicle_keeps_its_heading_whatever_the_gyro_bias(simulate):
    drive = simulate(60, commands={0: (1, 0.3), 2: (0, 0)}, ping_rate=5, **WHEELS)
    assert drive.errors(drive.run(), start=3).yaw.max() < 0.04


@POLLED_OR_NOT
def test_a_blackout_is_bridged(simulate, polled):
    drive = simulate(17, blackout_period=15, blackout_duration=6, polled=polled, **WHEELS)
    updates = drive.run()
    dark = drive.errors(updates, start=9, end=15)
    assert dark.coverage == 1
    assert {estimate.status for estimate in dark.estimates} == {"coasting"}
    assert dark.position.max() < 0.3
    assert dark.position_nees < 2
    assert dark.estimates[-1].covariance[:2, :2].trace() > 10 * dark.estimates[0].covariance[:2, :2].trace()
    assert drive.errors(updates, start=15.5).position.max() < 0.05


def test_dead_reckoning_ends_in_lost(simulate):
    drive = simulate(60, ping_rate=1, blackout_period=60, blackout_duration=55, **WHEELS)
    last = drive.run(lost_sigma=0.3)[-1]
    assert (last.state, last.estimate) == (TrackState.LOST, None)


@POLLED_OR_NOT
@pytest.mark.parametrize(
    "fault",
    [
        lambda reading: reading._replace(vx=2 * reading.vx),
        lambda reading: reading._replace(yaw_rate=reading.yaw_rate + 2),
        lambda reading: reading._replace(vx=0.0, yaw_rate=0.0),
        lambda reading: None,
    ],
    ids=["slip", "spin", "stuck", "silent"],
)
def test_it_recovers_from_wrong_odometry(simulate, fault, polled):
    drive = simulate(13, polled=polled, **WHEELS).edit_wheels(5, 6.5, fault)
    updates = drive.run()
    assert drive.errors(updates).position.max() < (0.25 if polled else 0.03)
    after = drive.errors(updates, start=11)
    assert all(estimate.has_heading for estimate in after.estimates)
    assert after.yaw.max() < 0.06
    assert np.percentile(after.velocity, 80) < 0.06


def test_wheels_spinning_on_the_spot_leave_position_and_heading(simulate):
    drive = simulate(10, commands={0: (1, 0.3), 3: (0, 0)}, **WHEELS)
    errors = drive.errors(drive.edit_wheels(5, 9, lambda reading: reading._replace(vx=1.0)).run(), start=4)
    assert errors.position.max() < 0.03
    assert errors.yaw.max() < 0.1


def test_odometry_slower_than_the_pings(simulate):
    drive = simulate(8, **{**WHEELS, "odometry_rate": 7})
    errors = drive.errors(drive.run(), start=2)
    assert errors.yaw.max() < 0.08
    assert np.percentile(errors.velocity, 80) < 0.07


def test_the_estimate_is_of_base_link(simulate):
    drive = simulate(10, trajectory="circle", offset_x=0.4, offset_y=-0.2, offset_z=0.3, height=0.5, **WHEELS)
    errors = drive.errors(drive.run(), start=3)
    assert np.percentile(errors.position, 80) < 0.015
    assert np.percentile(errors.velocity, 80) < 0.05
    assert errors.position_nees < 2
    assert errors.estimates[-1].yaw_rate == pytest.approx(drive.simulator.truth(9.9).yaw_rate, abs=0.04)


@pytest.mark.parametrize("reading", [(math.nan, 0, 0), (0, math.inf, 0), (0, 0, math.nan), (1e4, 0, 0)])
def test_an_impossible_reading_is_dropped_and_reported(simulate, assert_same, reading):
    drive = simulate(2, **WHEELS)
    expected = drive.run()
    drive.inputs.insert(50, WheelOdometry(drive.inputs[50].stamp_ns - 1, *reading))
    updates = drive.run()
    assert [problem.cause for update in updates for problem in update.problems] == ["bad odometry"]
    assert_same(updates, expected)


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_odometry_on_another_clock_is_reported_and_does_no_harm(simulate, assert_same, skew):
    drive = simulate(3, **WHEELS)
    drive.edit_wheels(0, 3, lambda reading: reading._replace(stamp_ns=reading.stamp_ns + skew * 10**9))
    updates = drive.run()
    assert [problem.cause for problem in updates[-2].problems] == ["wheel odometry clock"]
    assert_same(updates, simulate(3).run())


def test_empty_pings_make_no_difference(simulate, assert_same):
    drive = simulate(9, blackout_period=8, blackout_duration=5, **WHEELS)
    expected = drive.run()[-10:]
    assert_same(drive.edit(Ping, 0, 9, lambda ping: ping if ping.echoes else None).run()[-10:], expected)
