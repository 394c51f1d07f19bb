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
    assert words in finding.text
    assert finding.discredits == (words in ("too slowly", "the same stamp"))


@pytest.mark.parametrize("sim", [{"speed": 0, "ping_rate": 0.01}, {"ping_rate": 0.013}, {"speed": 0.2, "ping_rate": 1}])
def test_slow_pings_on_whole_seconds_are_no_fault(case, sim):
    assert not [each for each in case(30 / sim["ping_rate"], **sim).warnings() if each.cause == "stamps"]


def test_nor_are_pings_that_arrive_in_pairs(case):
    run = case(8, speed=0.5).stamps(lambda stamp: stamp + 99_000_000 * (stamp // 10**8 % 2 == 0))
    assert "stamps" not in [finding.cause for finding in run.warnings()]


def test_polls_under_one_stamp(case):
    run = case(40, polled=True, ping_rate=16, speed=2, one_way=True)
    rounds = zip(*[iter(run.inputs)] * 4, strict=False)
    run.inputs = [pings[0]._replace(echoes=[ping.echoes[0] for ping in pings]) for pings in rounds]
    assert float(re.search(r"in turn, (\S+) s apart", run.verdict().text)[1]) == pytest.approx(1 / 16, rel=0.15)
    run.assert_repaired(within=0.08)


def test_sound_that_lands_in_the_next_window(case):
    run = case(8, ping_rate=50, one_way=True).delays(lambda echo: echo.delay % (2 / 50))
    assert run.verdict().cause == "ping rate"
    run.assert_repaired(within=0.03)


def test_a_device_that_smooths_its_ranges_is_covered_by_the_covariance(case):
    last = {}

    def average(echo):
        last[echo.beacon] = 0.85 * last.get(echo.beacon, echo.delay) + 0.15 * echo.delay
        return last[echo.beacon]

    run = case(20, propagation_speed=299_792_458, range_sigma=0.05, speed=0.6).delays(average)
    assert run.verdict().cause == "smoothing"
    assert run.errors(60)[1].max() < 6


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
        (lambda wheels: wheels._replace(vx=0.0, vy=0.0, yaw_rate=0.0), "never filled"),
    ],
)
def test_wheels_that_contradict_the_echoes(case, change, words):
    run = case(16, odometry_rate=20, offset_x=0.3, speed=1.5).edit(WheelOdometry, change)
    finding = run.verdict()
    assert re.search(words, finding.text) and not finding.discredits
    assert run.errors(-30)[1].max() < 6


def test_a_twist_in_the_frame_of_the_world(case):
    run, yaw = case(16, odometry_rate=20, offset_x=0.3), [0.0]

    def turned(wheels):
        yaw[0] += wheels.yaw_rate / 20
        return wheels._replace(vx=wheels.vx * math.cos(yaw[0]), vy=wheels.vx * math.sin(yaw[0]))

    assert "world's frame" in run.edit(WheelOdometry, turned).verdict().text


def test_a_mirrored_table_is_named_alone_where_two_sensors_agree(case):
    run = case(20, odometry_rate=20, imu_rate=40).table(lambda table: table * [1, -1, 1])
    assert run.verdict().text == "the beacon table is mirrored"


def test_a_gyro_in_degrees_on_a_vehicle_that_hardly_turns(case):
    run = case(40, imu_rate=40, speed=0.3, imu_fault="in_degrees", seed=16)
    assert "degrees" in run.verdict().text


def test_a_transducer_that_is_not_where_it_is_stated(case):
    finding = case(20, odometry_rate=20, offset_x=0.4, offset_y=-0.2).told(offset_x=0, offset_y=0).verdict()
    place = re.search(r"x = (\S+), y = (\S+) m", finding.text).groups()
    assert [float(each) for each in place] == pytest.approx([0.4, -0.2], abs=0.06)


def test_wheels_on_another_clock(case):
    run = case(3, odometry_rate=20).edit(
        WheelOdometry, lambda wheels: wheels._replace(stamp_ns=wheels.stamp_ns - 10**12)
    )
    assert run.verdict().text.startswith("the wheel odometry is on another clock")
    assert run.updates[-1].estimate
