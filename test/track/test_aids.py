"""A sensor never makes the position worse, live or smoothed, and a good one helps."""

import functools

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons

YARD = Beacons("abcdefg", [(0, 0), (13, 1), (14, 9), (1, 11), (7, -1), (6, 12), (15, 4)])
MEDIA = {"sound": {"seed": 31}, "radio": {"seed": 32, "propagation_speed": 299_792_458.0, "range_sigma": 0.08}}
POOR = {
    "poor IMU": {
        "imu_rate": 50,
        "imu_accel_sigma": 0.5,
        "imu_gyro_sigma": 0.05,
        "imu_accel_bias": 0.4,
        "imu_gyro_bias": 0.04,
        "imu_accel_drift": 0.1,
        "imu_gyro_drift": 0.01,
    },
    "the IMU's bias jumps": {"imu_rate": 50, "gyro_step": 0.1, "fault_time": 8},
    "the wheels' bias jumps": {"odometry_rate": 20, "gyro_step": 0.1, "fault_time": 8},
    "slipping wheels": {"odometry_rate": 20, "wheel_slip": 0.3, "fault_time": 6, "fault_duration": 4},
    "locked wheels": {"odometry_rate": 20, "wheel_slip": -1, "fault_time": 6, "fault_duration": 4},
    "odometry at 2 Hz": {"odometry_rate": 2},
    "odometry every 3 s": {"odometry_rate": 1 / 3},
}


@pytest.fixture(scope="module")
def errors_with(simulate):
    """Live and smoothed. The echoes are the same whatever the sensor."""
    return functools.cache(lambda medium, **sensor: simulate(16, YARD, **MEDIA[medium], **sensor).smooth().errors())


def typical_sigma(errors):
    return np.median([np.sqrt(estimate.covariance[:2, :2].trace()) for estimate in errors.estimates])


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("sensor", POOR.values(), ids=POOR)
def test_a_poor_one_does_no_harm(errors_with, sensor, medium):
    for errors, without in zip(errors_with(medium, **sensor), errors_with(medium), strict=True):
        assert errors.coverage == 1
        assert errors.position_rms < 1.15 * without.position_rms  # chance moves so short a drive by a tenth
        assert errors.position_nees < 1.6
        assert typical_sigma(errors) < 1.5 * typical_sigma(without)


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("sensor", [{"imu_rate": 100}, {"odometry_rate": 20}], ids=["IMU", "wheels"])
def test_a_good_one_helps(errors_with, sensor, medium):
    for errors, without in zip(errors_with(medium, **sensor), errors_with(medium), strict=True):
        assert errors.position_rms < without.position_rms
        assert errors.position_nees < 1.6
    assert errors_with(medium, **sensor)[0].velocity_rms < 0.8 * errors_with(medium)[0].velocity_rms


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("sensor", [{"imu_rate": 100}, {"odometry_rate": 20}], ids=["IMU", "wheels"])
def test_it_helps_the_smoothed_velocity_too(errors_with, sensor, medium):
    assert errors_with(medium, **sensor)[1].velocity_rms < 0.8 * errors_with(medium)[1].velocity_rms
