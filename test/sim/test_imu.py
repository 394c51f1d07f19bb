import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tdloc_ros.model.inputs import GRAVITY, Imu, Ping
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

EXACT = {"imu_accel_sigma": 0, "imu_gyro_sigma": 0}


def simulator(**values):
    return Simulator(paper_hall(), SimSettings(imu_rate=200, **values))


def readings(count=1, **values):
    source = simulator(**values)
    return np.array([np.ravel(source.imu(step / 200)[1:3]) for step in range(count)])


def attitude(truth):
    return Rotation.from_euler("ZYX", [truth.yaw, truth.pitch, truth.roll])


@pytest.mark.parametrize(
    "drive", [{"trajectory": "drone", "parked": 0.5}, {"trajectory": "lawnmower"}, {"trajectory": "shuttle"}]
)
def test_dead_reckoning_on_a_turned_imu_retraces_the_truth(drive):
    source, dt = simulator(imu_mount="0.2,-0.1,0.3,2.5,-0.7,1", **EXACT, **drive), 1 / 200
    (mount,) = source.mounts

    def pose(time):
        truth = source.truth(time)
        return truth.position + attitude(truth).apply(mount.position), attitude(truth) * Rotation.from_quat(
            mount.orientation
        )

    position, turn = pose(0)
    velocity, reading = (position - pose(-dt)[0]) / dt, source.imu(0)
    for step in range(1, 1201):
        velocity = velocity + (turn.apply(reading.acceleration) - [0, 0, GRAVITY]) * dt
        position = position + velocity * dt
        before, reading = reading, source.imu(step * dt)
        turn = turn * Rotation.from_rotvec(np.add(before.angular_velocity, reading.angular_velocity) * dt / 2)
    assert reading.frame == mount.frame
    assert np.linalg.norm(position - pose(0)[0]) > 2
    assert position == pytest.approx(pose(6)[0], abs=2e-3)
    assert (turn.inv() * pose(6)[1]).magnitude() < 1e-4


def test_a_drone_tilts_so_that_it_feels_only_its_thrust_and_its_mast_swings():
    drone = {"trajectory": "drone", "offset_z": 0.5, "one_way": True, "delay_sigma": 0}
    assert readings(400, **EXACT, **drone)[:, :2] == pytest.approx(0, abs=1e-4)
    source = simulator(**drone)
    truth = source.truth(1.5)
    assert np.hypot(truth.roll, truth.pitch) > 0.05
    expected = np.linalg.norm(truth.position + attitude(truth).apply([0, 0, 0.5]) - paper_hall().positions, axis=1)
    assert [echo.delay * 343 / 2 for echo in source.ping(1.5).echoes] == pytest.approx(expected)


def test_noise_and_biases_have_the_stated_sizes():
    error = readings(1000, speed=0, imu_accel_bias=0.1, imu_gyro_bias=-0.01) - [0, 0, GRAVITY, 0, 0, 0]
    assert error.mean(axis=0) == pytest.approx(np.repeat([0.1, -0.01], 3), rel=0.05)
    assert error.std(axis=0) == pytest.approx(np.repeat([0.03, 0.003], 3), rel=0.1)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("none", [0, 1, GRAVITY, 0, 0, 0.5]),
        ("saturates", [0, 1, GRAVITY / 2, 0, 0, 0.2]),
        ("in_g", [0, 1 / GRAVITY, 1, 0, 0, 0.5]),
        ("in_degrees", [0, 1, GRAVITY, 0, 0, np.degrees(0.5)]),
        ("upside_down", [0, -1, -GRAVITY, 0, 0, -0.5]),
        ("swapped_axes", [1, 0, GRAVITY, 0, 0, 0.5]),
    ],
)
def test_a_fault_begins_at_its_time(fault, expected):
    before, after = readings(2, trajectory="circle", imu_fault=fault, fault_time=0.004, **EXACT)
    assert before == pytest.approx([0, 1, GRAVITY, 0, 0, 0.5], abs=1e-5)
    assert after == pytest.approx(expected, abs=1e-5)


def test_an_imu_that_stops_changes_nothing_else():
    records = list(simulator(imu_fault="stops", fault_time=0.5).run(1))
    assert sum(isinstance(record, Imu) for record in records) == 100
    without = Simulator(paper_hall()).run(1)
    assert [each for each in records if isinstance(each, Ping)] == [each for each in without if isinstance(each, Ping)]
