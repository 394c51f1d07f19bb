"""Wrong stamps and wheel odometry are named, alone."""

import math
import re

import pytest

from tdloc_ros.model.inputs import NANOSECONDS, WheelOdometry
from tdloc_ros.sim.hall import paper_hall


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda stamp: stamp * 1000, "in milliseconds"),
        (lambda stamp: stamp * 10**6, "in microseconds"),
        (lambda stamp: stamp // 1000, "too slowly"),
        (lambda stamp: 0, "the same stamp"),
        (lambda stamp: stamp // NANOSECONDS * NANOSECONDS, "whole seconds"),
    ],
)
def test_stamps_that_are_not_seconds(case, change, words):
    finding = case(4).stamps(change).verdict()
    assert words in finding.text and finding.discredits


@pytest.mark.parametrize("sim", [{"speed": 0, "ping_rate": 0.01}, {"ping_rate": 0.013}, {"speed": 0.2, "ping_rate": 1}])
def test_slow_pings_on_whole_seconds_are_no_fault(case, sim):
    assert not [each for each in case(30 / sim["ping_rate"], **sim).warnings() if each.cause == "stamps"]


@pytest.mark.parametrize(
    ("sensor", "sim", "lag"),
    [
        ("wheel odometry", {"odometry_rate": 20}, 0.2),
        ("wheel odometry", {"odometry_rate": 20}, -0.4),
        ("IMU", {"imu_rate": 40}, 0.15),
    ],
)
def test_a_lag_is_measured_and_the_advice_mends_it(case, sensor, sim, lag):
    run = case(20, **sim).stamps(lambda stamp: stamp + round(lag * NANOSECONDS))
    run.inputs.sort(key=lambda item: item.stamp_ns)
    finding = run.verdict()
    assert finding.text.endswith(f"{'late' if lag > 0 else 'early'} against the {sensor}")
    advised = float(re.search(r"stamp_delay to (\S+),", finding.advice)[1])
    assert advised == pytest.approx(lag, abs=0.025)
    assert lag < 0 or not run.told(stamp_delay=advised).warnings()


def test_an_imu_that_turns_to_degrees_is_not_taken_for_a_lag(case):
    faults = {"imu_rate": 50, "imu_fault": "in_degrees", "fault_time": 5, "trajectory": "circle", "seed": 4}
    assert "degrees" in case(30, paper_hall(), height=0, **faults).verdict().text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda wheels: wheels._replace(yaw_rate=-wheels.yaw_rate), "yaw rate has the wrong sign"),
        (lambda wheels: wheels._replace(yaw_rate=math.degrees(wheels.yaw_rate)), "yaw rate is in degrees"),
        (lambda wheels: wheels._replace(yaw_rate=0.0), "no yaw rate"),
        (lambda wheels: wheels._replace(vx=2 * wheels.vx), r"speed reads (1\.9\d?|2|2\.0\d) times"),
        (lambda wheels: wheels._replace(vx=-wheels.vx), "speed has the wrong sign"),
    ],
)
def test_wheels_that_contradict_the_echoes(case, change, words):
    run = case(16, odometry_rate=20, offset_x=0.3, speed=1.5).edit(WheelOdometry, change)
    finding = run.verdict()
    assert re.search(words, finding.text) and not finding.discredits


def test_a_vehicle_that_drives_sideways_and_does_not_say_so(case):
    run, course = case(20, odometry_rate=20), [0.0]

    def facing_one_way(wheels):  # the same path, by a body that turns a fifth as much
        course[0] += 0.8 * wheels.yaw_rate / 20
        return wheels._replace(vx=wheels.vx * math.cos(course[0]), vy=0.0, yaw_rate=0.2 * wheels.yaw_rate)

    assert "sideways speed" in run.edit(WheelOdometry, facing_one_way).verdict().text


def test_a_transducer_that_is_not_where_it_is_stated(case):
    finding = case(20, odometry_rate=20, offset_x=0.4, offset_y=-0.2).told(offset_x=0, offset_y=0).verdict()
    place = re.search(r"x = (\S+), y = (\S+) m", finding.text).groups()
    assert [float(each) for each in place] == pytest.approx([0.4, -0.2], abs=0.06)


def test_wheels_on_another_clock(case):
    run = case(3, odometry_rate=20).edit(
        WheelOdometry, lambda wheels: wheels._replace(stamp_ns=wheels.stamp_ns - 10**12)
    )
    assert run.verdict().text == "the wheel odometry is on another clock"
    assert run.updates[-1].estimate
