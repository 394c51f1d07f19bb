"""An IMU that is wrong is named and set aside, and the result is what the echoes give."""

import math

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Imu
from tdloc_ros.sim.hall import paper_hall

IMU = {"imu_rate": 100, "imu_accel_bias": 0.05, "imu_gyro_bias": 0.005}
WORDS = {
    "stops": "has stopped",
    "saturates": "saturates",
    "in_g": "in g",
    "in_degrees": "degrees",
    "upside_down": "upside down",
}


def complaints(updates):
    return [problem for update in updates for problem in update.problems]


def assert_named(updates, words):
    assert complaints(updates[-1:])
    assert all(problem.cause in ("imu", "IMU clock") and words in problem.message for problem in complaints(updates))


@pytest.mark.parametrize("since", [0.5, 5])
@pytest.mark.parametrize("fault", WORDS)
def test_a_fault_that_its_readings_show(simulate, fault, since):
    drive = simulate(8, imu_fault=fault, fault_time=0 if since < 1 and fault != "stops" else since, **IMU)
    updates = drive.run()
    assert_named(updates, WORDS[fault])
    for update, plain in zip(updates[-10:], simulate(8).run()[-10:], strict=True):
        assert update.estimate.position == pytest.approx(plain.estimate.position, abs=1e-3)
    for errors in (drive.errors(updates), drive.smoothed_errors()):
        assert errors.coverage == 1
        assert errors.position.max() < 0.025
        assert errors.position_nees < 1.6


@pytest.mark.parametrize("wheels", [0, 50], ids=["alone", "with wheels"])
def test_swapped_axes_show_against_the_echoes(simulate, wheels):
    drive, plain = simulate(24, imu_fault="swapped_axes", odometry_rate=wheels, **IMU), simulate(24)
    updates = drive.run()
    assert_named(updates, "axes are swapped")
    assert drive.errors(updates).position.max() < 0.03
    assert drive.errors(updates, start=8).velocity_rms < 1.2 * plain.errors(plain.run(), start=8).velocity_rms


@pytest.mark.parametrize("seed", range(2))
def test_so_do_a_drones_although_it_feels_only_its_thrust(simulate, seed):
    hall = paper_hall()
    beacons = Beacons(hall.ids, np.column_stack([hall.positions[:, :2], [0, 4, 4, 0, 2, 2, 4, 0, 4.5]]))
    drive = simulate(30, beacons, trajectory="drone", imu_fault="swapped_axes", seed=seed, **IMU)
    updates = drive.run()
    assert_named(updates, "axes are swapped")
    assert drive.errors(updates).confidently_wrong == 0


@pytest.mark.parametrize(
    "sim",
    [
        {"speed": 0},
        {"multipath": 0.25, "dropout": 0.2},
        {"trajectory": "shuttle", "odometry_rate": 50},
        {"propagation_speed": 299_792_458.0, "range_sigma": 0.06, "lasting_sigma": 0.08, "polled": True},
        {"imu_accel_sigma": 1.5, "imu_gyro_sigma": 0.1, "imu_accel_bias": 0.3, "imu_gyro_bias": 0.03},
    ],
    ids=["parked", "multipath", "shuttle", "rough radio", "cheap and shaken"],
)
def test_a_sound_one_is_not_blamed(simulate, sim):
    updates = simulate(25, **{**IMU, **sim}).run()
    assert not [problem for problem in complaints(updates) if "imu" in problem.cause]
    assert updates[-1].estimate.attitude


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda imu: imu._replace(acceleration=np.subtract(imu.acceleration, (0, 0, 9.8)) / 2), "leaves gravity out"),
        (lambda imu: imu._replace(acceleration=np.multiply(imu.acceleration, 1000 / 9.8)), "not m/s²"),
        (lambda imu: imu._replace(acceleration=np.roll(imu.acceleration, 1)), "on its side"),
        (lambda imu: imu._replace(stamp_ns=imu.stamp_ns + 3600 * 10**9), "stamps"),
    ],
    ids=["no gravity", "in thousandths of g", "on its side", "on another clock"],
)
def test_other_mistakes_of_a_driver(simulate, assert_same, change, words):
    updates = simulate(2, **IMU).edit(Imu, 0, 2, change).run()
    assert_named(updates, words)
    assert_same(updates, simulate(2).run())


def test_a_frozen_driver(simulate):
    drive = simulate(7, **IMU)
    frozen = drive.simulator.imu(4)
    updates = drive.edit(Imu, 4, 7, lambda imu: frozen._replace(stamp_ns=imu.stamp_ns)).run()
    assert_named(updates, "frozen")
    assert drive.errors(updates).position.max() < 0.025


def test_it_is_used_again_once_it_is_sound(simulate):
    drive = simulate(12, **IMU).edit(Imu, 2, 4, lambda imu: None)
    updates = drive.run()
    assert_named(updates[:40], "has stopped")
    assert not complaints(updates[41:])
    assert drive.errors(updates, start=9).headed == 1


@pytest.mark.parametrize("speed", [0, 2])
@pytest.mark.parametrize("kind", ["coarse", "planar", "slow accelerometer"])
def test_values_that_repeat_for_good_reason_are_no_fault(simulate, kind, speed):
    drive, held = simulate(6, speed=speed, **{**IMU, "imu_accel_sigma": 0.004}), {}

    def change(imu):
        if kind == "coarse":
            return Imu(imu.stamp_ns, *(np.round(each, 2).tolist() for each in imu[1:3]))
        if kind == "planar":
            return Imu(imu.stamp_ns, (*imu.acceleration[:2], 9.81), (0.0, 0.0, imu.angular_velocity[2]))
        return imu._replace(acceleration=held.setdefault(imu.stamp_ns // 40_000_000, imu.acceleration))

    updates = drive.edit(Imu, 0, 6, change).run()
    assert not complaints(updates)
    assert updates[-1].estimate.attitude


@pytest.mark.parametrize(
    "reading",
    [((math.nan, 0, 9.8), (0, 0, 0)), ((0, 0, 9.8), (0, math.inf, 0)), ((1e300, 0, 0), (0, 0, 0)), ((0, 9.8), (0, 0))],
)
def test_a_broken_reading_is_dropped_and_reported(simulate, assert_same, reading):
    drive = simulate(2, **IMU)
    expected = drive.run()
    drive.inputs.insert(100, Imu(drive.inputs[100].stamp_ns - 1, *reading))
    updates = drive.run()
    assert [problem.cause for problem in complaints(updates)] == ["bad imu"]
    assert_same(updates, expected)


@pytest.mark.parametrize("error", [-1e6, 1e6])
def test_one_wild_stamp_poisons_nothing(simulate, assert_same, error):
    drive = simulate(3, **IMU)
    expected, wild = drive.run(), drive.simulator.imu(1.5)
    drive.inputs.insert(166, wild._replace(stamp_ns=wild.stamp_ns + round(error * 10**9)))
    updates = drive.run()
    assert not complaints(updates)
    assert_same(updates, expected)


@pytest.mark.parametrize("reading", [((900, 0, 9.8), (0, 0, 0)), ((0, 0, 9.8), (0, 0, 200))], ids=["force", "rate"])
def test_nor_does_one_wild_value(simulate, reading):
    drive = simulate(9, **IMU).edit(Imu, 6.05, 6.055, lambda imu: Imu(imu.stamp_ns, *reading))
    errors = drive.errors(drive.run(), start=5)
    assert errors.coverage == 1
    assert errors.position.max() < 0.025
    assert errors.yaw_sigmas.max() < 3.5


@pytest.mark.filterwarnings("error")
def test_no_readings_break_it_and_it_recovers(simulate):
    drive, random = simulate(7, **IMU), np.random.default_rng(0)

    def spoil(imu):
        values = random.choice([0.0, 1e-300, 9.8, -50.0, 9e4, math.nan], 6, p=[0.3, 0.1, 0.3, 0.2, 0.05, 0.05]).tolist()
        shift_ns = int(random.choice([0, 0, 1, -(10**8), 10**9, 10**18]))
        return Imu(imu.stamp_ns + shift_ns, values[:3], values[3:]) if random.random() < 0.2 else imu

    updates = drive.edit(Imu, 1, 4, spoil).run()
    assert drive.errors(updates).confidently_wrong == 0
    for errors in (drive.errors(updates, start=6), drive.smoothed_errors()):
        assert errors.coverage == 1
        assert errors.position.max() < 0.04
