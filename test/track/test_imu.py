"""An IMU sharpens the velocity, gives the attitude and bridges blackouts, from any start and in any mount."""

import math

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Imu, Ping
from tdloc_ros.sim.hall import paper_hall

HALL = paper_hall()
HIGH_HALL = Beacons(HALL.ids, np.column_stack([HALL.positions[:, :2], [0, 4, 4, 0, 2, 2, 4, 0, 4.5]]))
IMU = {"imu_rate": 100, "imu_accel_bias": 0.05, "imu_gyro_bias": 0.005}
DRONE = {"beacons": HIGH_HALL, "trajectory": "drone"}
WHEELS = {"odometry_rate": 50, "wheel_scale_error": 0.04, "gyro_bias": 0.01}


@pytest.mark.parametrize(
    ("sim", "share", "yaw"),
    [({}, 0.5, 0.06), (DRONE, 0.5, 0.06), (WHEELS, 0.7, 0.01), ({"polled": True}, 0.5, 0.1)],
    ids=["car", "drone", "car with wheels", "polled"],
)
def test_it_cuts_the_velocity_error_and_gives_the_attitude(simulate, sim, share, yaw):
    drive, without = simulate(14, **IMU, **sim), simulate(14, **sim)
    updates = drive.run()
    live, smoothed = drive.errors(updates, start=7), drive.smoothed_errors(start=7)
    plain = without.errors(without.run(), start=7)
    assert not any(update.problems for update in updates)
    assert smoothed.position_rms < live.position_rms < 1.05 * plain.position_rms
    assert smoothed.velocity_rms < live.velocity_rms < share * plain.velocity_rms
    for errors in (live, smoothed):
        assert (errors.coverage, errors.headed) == (1, 1)
        assert np.percentile(errors.yaw, 80) < yaw
        assert errors.yaw_sigmas.max() < 3.5
        assert errors.tilt.max() < 0.02
        assert errors.position_nees < 1.8
        assert errors.velocity_nees < 1.8
    assert live.estimates[-1].yaw_rate == pytest.approx(live.truths[-1].yaw_rate, abs=0.05)


@pytest.mark.parametrize("yaw", [0.4, 2.0, 3.1, -1.2])
@pytest.mark.parametrize("since", [1.5, 3], ids=["at rest", "moving"])
def test_it_starts_from_any_yaw(simulate, yaw, since):
    commands = {0: (0, yaw), 1: (0, 0), 2: (1.5, 0), 4: (1.5, 1), 6: (0, 0), 7.5: (1, -1)}
    drive = simulate(10, commands=commands, **IMU).edit(tuple, 0, since, lambda item: None)
    updates = drive.run()
    assert drive.errors(updates, start=0).yaw_sigmas.max() < 3.5
    errors = drive.errors(updates, start=8)
    assert errors.headed == 1
    assert errors.yaw.max() < 0.1


@pytest.mark.parametrize(
    "sim", [{"speed": 0}, {"commands": {0: (0.5, 0)}}], ids=["parked", "steady on a straight line"]
)
def test_until_the_yaw_can_be_seen_its_variance_says_so(simulate, sim):
    drive = simulate(9, **IMU, **sim).edit(tuple, 0, 1, lambda item: None)
    errors = drive.errors(drive.run(), start=2)
    assert errors.headed == 0
    assert min(estimate.yaw_variance for estimate in errors.estimates) > 3
    assert errors.tilt.max() < 0.02  # gravity shows that from the start


def test_the_gyro_bias_is_taken_off_the_rates(simulate):
    drive = simulate(24, **{**IMU, "imu_gyro_bias": 0.03})
    errors = drive.errors(drive.run(), start=21)  # at 12 s, the yaw bias's own σ is still over the limit
    rates = np.array([estimate.attitude.rates for estimate in errors.estimates])
    rates[:, 2] -= [truth.yaw_rate for truth in errors.truths]
    assert np.abs(rates.mean(axis=0)).max() < 0.01


def test_the_accelerometers_bias_is_told_from_a_tilt_once_the_vehicle_has_turned(simulate):
    drive = simulate(20, parked=1, **{**IMU, "imu_accel_bias": 0.3})
    updates = drive.run()
    early, late = drive.errors(updates, start=0.5, end=1), drive.errors(updates, start=17)
    assert late.tilt.max() < 0.012 < 0.025 < early.tilt.min()  # the bias looks like 0.043 rad
    for errors in (early, late):
        variances = [estimate.attitude.covariance[:2, :2].trace() for estimate in errors.estimates]
        assert (errors.tilt < 3 * np.sqrt(variances)).all()


@pytest.mark.parametrize(
    "sim",
    [{"imu_accel_sigma": 0.5, "imu_gyro_sigma": 0.05}, {"imu_accel_sigma": 0, "imu_gyro_sigma": 0}, {"imu_rate": 20}],
    ids=["shaking", "exact", "slow"],
)
def test_its_noise_needs_no_tuning(simulate, sim):
    drive = simulate(10, **{**IMU, **sim})
    updates = drive.run()
    errors = drive.errors(updates, start=5)
    assert not any(update.problems for update in updates)
    assert errors.headed == 1
    assert errors.velocity_rms < 0.05
    assert 0.3 < errors.velocity_nees < 1.8


@pytest.mark.parametrize("sim", [{}, DRONE], ids=["car", "drone"])
def test_it_carries_the_estimate_through_a_blackout(simulate, sim):
    drive = simulate(14, blackout_period=13, blackout_duration=3, **IMU, **sim)
    updates = drive.run()
    dark = drive.errors(updates, start=10, end=13)
    assert dark.coverage == 1
    assert {estimate.status for estimate in dark.estimates} == {"coasting"}
    assert dark.position.max() < 0.5  # the vehicle goes 5 m, round a bend
    assert dark.position_nees < 2
    assert drive.errors(updates, start=13).position.max() < 0.04
    assert drive.smoothed_errors(start=10, end=13).position.max() < 0.03


def test_predictions_follow_it_with_no_ping_at_all(simulate):
    drive = simulate(11, **IMU).edit(Ping, 9, 11, lambda ping: None)
    localizer = drive.localizer()
    drive.feed(localizer)
    estimate, truth = localizer.predict(10_950_000_000), drive.simulator.truth(10.95)
    assert np.linalg.norm(estimate.position - truth.position) < 0.15
    assert abs(math.remainder(estimate.yaw - truth.yaw, math.tau)) < 0.05


@pytest.mark.parametrize(
    "mount",
    ["0,0,0,3.14159,0,0", "0,0,0,0,1.5708,0", "0.3,-0.2,0.1,0.7,-1.2,2"],
    ids=["upside down", "on end", "askew"],
)
def test_it_may_be_mounted_anywhere(simulate, mount):
    drive = simulate(10, imu_mount=mount, **IMU)
    updates = drive.run()
    errors = drive.errors(updates, start=7)
    assert not any(update.problems for update in updates)
    assert errors.headed == 1
    assert errors.velocity_rms < 0.025
    assert errors.yaw.max() < 0.1
    assert errors.tilt.max() < 0.02


def test_it_helps_on_rough_ranges_too_and_invents_no_scale_or_offset(simulate):
    """Errors that outlast the model's could pass for them, beside an IMU's stiff track."""
    rough = {"propagation_speed": 299_792_458.0, "range_sigma": 0.06, "lasting_sigma": 0.1, "range_offset": 0.2}
    drive = simulate(12, **IMU, **rough)
    aided, plain = drive.run(), drive.edit(Imu, 0, 13, lambda imu: None).run()
    learnt = aided[-1].errors
    assert aided[-1].estimate.attitude
    assert learnt.offset == pytest.approx(0.2, abs=3 * learnt.offset_sigma)
    assert learnt.scale == pytest.approx(0, abs=3 * learnt.scale_sigma)
    assert drive.errors(aided, start=4).position_rms < drive.errors(plain, start=4).position_rms


def test_a_tilting_mast_is_allowed_for(simulate):
    drive = simulate(10, offset_z=0.8, **IMU, **DRONE)
    for errors in (drive.errors(drive.run(), start=5), drive.smoothed_errors(start=5)):
        assert max(math.hypot(truth.roll, truth.pitch) for truth in errors.truths) * 0.8 > 0.07  # m, of swing
        assert errors.position.max() < 0.03
        assert errors.position_nees < 1.8


def test_with_no_imu_the_covariance_covers_the_swing_of_that_mast(simulate):
    drive = simulate(10, offset_z=0.8, **DRONE)
    for errors in (drive.errors(drive.run()), drive.smoothed_errors(start=1)):
        assert errors.position.max() > 0.07
        assert errors.confidently_wrong == 0
        assert 0.3 < errors.position_nees < 1.6


def test_a_vehicle_that_is_carried_finds_its_yaw_again_and_the_imu_is_not_blamed(simulate):
    drive = simulate(14, carry_period=7, **IMU)
    updates = drive.run()
    assert [problem.cause for update in updates for problem in update.problems] == ["restart"]
    assert drive.errors(updates, start=7.5).position.max() < 0.03
    assert drive.errors(updates, start=12).headed == 1


def test_readings_may_come_late_twice_and_out_of_order(simulate, assert_same):
    drive, random = simulate(3.5, **IMU), np.random.default_rng(0)
    expected = drive.run()
    drive.inputs = [item for item in drive.inputs for _ in range(1 + isinstance(item, Imu))]
    drive.delay(lambda item: random.uniform(0, 0.3) * (isinstance(item, Imu) and 1 < drive.seconds(item) < 2.5))
    updates = drive.feed(drive.localizer())
    assert not any(update.problems for update in updates)
    assert_same(updates[-3:], expected[-3:])


def test_pings_after_newer_readings_give_the_offline_answer(simulate, assert_same):
    drive = simulate(3, **IMU)
    expected = drive.run()
    assert_same(drive.delay(lambda item: 0.3 * isinstance(item, Ping)).feed(drive.localizer()), expected)
