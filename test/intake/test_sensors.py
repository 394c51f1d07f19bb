"""Mounts, and the faults that a sensor's readings show by themselves."""

import math

import numpy as np
import pytest

from tdloc_ros.intake.events import Reading
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import Barometer, Depth, Echo, Imu, Mount, Ping, Rangefinder, WheelOdometry

PING = Ping(0, [Echo("b1", 0.02)])
SCALARS = pytest.mark.parametrize("kind", [Rangefinder, Barometer, Depth])


def readings(run):
    return [event for event in run.events if isinstance(event, Reading)]


def at_20_hz(kind, values):
    inputs = []
    for row, value in enumerate(np.asarray(values).tolist()):
        inputs += Ping(row * 50_000_000, [Echo("b1", 0.02 + row * 1e-5)]), kind(row * 50_000_000, value)
    return inputs


def test_an_offset_wins_over_that_coordinate_of_a_lone_transducer(drive):
    mounts = [Mount("front", (0.3, 0.1, 0.5)), Mount("rear", (-0.3, 0.0, 0.5))]
    pings = [
        PING._replace(stamp_ns=row, transducer=name) for row, name in enumerate(["front", "rear", "front", "other"])
    ]
    run = drive(0).take([*mounts, *pings], offset_z=0.2)
    assert [heard.arm for heard in run.heard] == [(0.3, 0.1, 0.2), (-0.3, 0, 0.5), (0.3, 0.1, 0.5), (0, 0, 0.2)]
    assert run.heard[-1].transducer == ""


def test_a_twist_in_another_frame_becomes_that_of_the_base(drive):
    camera = Mount("camera", (-0.5, 0.2, 0.0), from_angles(0, 0, math.pi))
    (reading,) = readings(drive(0).take([camera, PING, WheelOdometry(0, -0.9, 0.25, 0.5, "camera")]))
    assert reading.value[1:4] == pytest.approx((1.0, 0.0, 0.5))


def test_an_imu_is_turned_into_the_axes_of_the_base(drive):
    level, mounted = (
        drive(1, imu_rate=100, imu_accel_sigma=0, imu_gyro_sigma=0),
        drive(1, imu_rate=100, imu_accel_sigma=0, imu_gyro_sigma=0, imu_mount="0,0,0.1,3,0.5,1"),
    )
    expected, found = readings(level.take())[-1], readings(mounted.take())[-1]
    assert np.array(found.value[1:3]) == pytest.approx(np.array(expected.value[1:3]), abs=1e-6)
    assert found.arm == (0, 0, 0.1)


@pytest.mark.parametrize("since", [0, 3])
@pytest.mark.parametrize(
    ("fault", "words"),
    [("saturates", "saturates"), ("in_g", "in g"), ("in_degrees", "degrees"), ("upside_down", "upside down")],
)
def test_a_faulty_imu_is_named_and_left_out(drive, fault, words, since):
    run = drive(6, imu_rate=100, imu_fault=fault, fault_time=since).take()
    assert run.problems
    assert all(words in problem.message for problem in run.problems)
    assert all(reading.stamp_ns < (since + 2) * 1e9 for reading in readings(run))


def test_so_is_a_frozen_one(drive):
    run = drive(4, imu_rate=100)
    frozen = [item for item in run.inputs if isinstance(item, Imu)][200]
    run.take(
        [frozen._replace(stamp_ns=x.stamp_ns) if isinstance(x, Imu) and x.stamp_ns > 2e9 else x for x in run.inputs]
    )
    assert {problem.message[:17] for problem in run.problems} == {"the IMU is frozen"}


@SCALARS
def test_a_reading_has_its_arm_and_an_impossible_one_is_dropped(drive, kind):
    run = drive(0).take([Mount("f", (0.1, 0, -0.2)), PING, kind(0, 1.5, "f"), kind(1, math.nan), kind(2, -1e6)])
    assert readings(run) == [Reading(0, kind(0, 1.5, "f"), (0.1, 0, -0.2))]
    assert len(run.problems) == 2


def test_a_rangefinder_with_nothing_in_reach_is_no_fault(drive):
    run = drive(0).take(at_20_hz(Rangefinder, [math.inf] * 50))
    assert (readings(run), run.problems) == ([], [])


@SCALARS
@pytest.mark.parametrize("fault", ["is stuck", "saturates"])
@pytest.mark.parametrize("trend", [1, -1])
def test_a_reading_that_sticks_or_saturates_is_named_and_taken_back(drive, kind, fault, trend):
    values = 2 + trend * np.sin(np.arange(200) / 80) + np.random.default_rng(0).normal(0, 0.02, 200)
    values[100:160] = values[100] - 0.05 if fault == "is stuck" else 3.2
    run = drive(0).take(at_20_hz(kind, values.round(3)))
    assert 140 < len(readings(run)) <= 150  # the first half second of the fault may pass
    assert run.problems
    assert all(fault in problem.message for problem in run.problems)


@SCALARS
@pytest.mark.parametrize("habit", ["parked", "landed", "each value ten times"])
def test_honest_repeats_raise_no_alarm(drive, kind, habit):
    noise = np.random.default_rng(0).normal(0, 1, 400)
    values = {
        "parked": (1 + 0.003 * noise).round(2),
        "landed": np.maximum(2 - np.arange(400) / 100 + 0.02 * noise, 0.2 * (kind is Rangefinder)),
        "each value ten times": np.repeat(1 + 0.02 * noise[:40], 10),
    }
    run = drive(0).take(at_20_hz(kind, values[habit]))
    assert (len(readings(run)), run.problems) == (400, [])
