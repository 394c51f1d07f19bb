"""No message stops the localizer, and each kind of bad one is named."""

import math
import re

import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message

from tdloc_ros.model.inputs import Echo, Ping, WheelOdometry
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.messages import count_echoes, from_ping, nanoseconds


def test_bad_echoes_are_dropped_singly_with_a_throttled_warning_for_each_cause(start_car, record):
    car, drive = start_car(), record(3)
    for ping in drive.pings:
        first, second, third, *rest = ping.echoes
        spoiled = [
            first._replace(delay=math.nan),
            second._replace(delay=-0.01),
            third._replace(delay=1000 * third.delay),
        ]
        extra = [Echo("stranger", 0.02), rest[0]._replace(delay=2 * rest[0].delay), Echo(first.beacon, 1e300)]
        assert drive.error(car.answer(ping._replace(echoes=spoiled + rest + extra))) < 0.2

    track = car.report(lambda track: track["pings"] == "30")["track"]
    causes = "not finite", "not positive", "unknown beacon", "duplicate", "too long"
    assert [track[f"problems: {cause}"] for cause in causes] == ["30"] * 4 + ["60"]
    assert "millisecond" not in car.process.output  # one wild value says nothing about units
    for words in ("delay is nan", "negative", "'stranger'", "duplicate", "beyond max_range"):
        times = [float(time) for time in re.findall(rf"\[([\d.]+)\].*{words}", car.process.output)]
        assert 1 <= len(times) <= 1 + (times[-1] - times[0]) / 4


def test_the_node_outlives_senseless_messages(start_car, ros, record):
    car, drive = start_car(wheels=True), record(4)
    for ping in drive.pings[:10]:
        car.answer(ping)
    good, now = drive.pings[10].echoes, drive.pings[9].stamp_ns
    for item in [
        Ping(now + 1, []),
        Ping(now + 2, good[:1] * 257),
        Ping(now + 3, [echo._replace(delay=0.02) for echo in good]),
        Ping(now + 4, [echo._replace(variance=math.inf) for echo in good]),
        Ping(now + 5, [Echo("\n%s{0}" * 1000, 0.02), Echo("", math.inf)], math.nan),
        Ping(now + 6, good, 1e-300),
        Ping(0, good),
        Ping(-(2**31) * 10**9, good),
        Ping((2**31 - 1) * 10**9, good),
        WheelOdometry(now, math.nan, 0, 0),
        WheelOdometry(now + 1, 1e300, -1e300, math.inf),
        WheelOdometry(now + 2, 1e300, 0, 1e300),
    ]:
        car.send(item)
    for ping in drive.pings[11:-1]:
        car.send(ping)

    assert drive.error(car.answer(drive.pings[-1])) < 0.05
    assert "it has 257 echoes" in car.process.output
    assert "carrying on after" not in car.process.output
    assert car.process.stop() == 0


def test_the_node_outlives_a_message_that_cannot_be_decoded(start_car, record):
    car, drive = start_car(), record(1)
    whole = serialize_message(from_ping(drive.pings[0], "base_link"))
    car.pings.publish(whole[:100])
    car.imu.publish(whole[:40])
    assert drive.error(car.answer(drive.pings[1])) < 0.2
    assert "carrying on after" in car.process.output
    assert "Traceback" not in car.process.output


def test_a_wild_stamp_stays_off_tf(start_car, ros, record):
    car, pings = start_car(tracking=False), record(1).pings
    for ping in [*pings[:5], pings[5]._replace(stamp_ns=pings[5].stamp_ns + 10**14), *pings[6:]]:
        car.answer(ping)
    ros.wait(lambda: len(car.tf) >= 9)
    stamps = [nanoseconds(message.transforms[0].header.stamp) for message in car.tf]
    assert stamps == [ping.stamp_ns for ping in pings[:5] + pings[6:]]


BROKEN_SOLVER = """
import tdloc_ros.track.localizer as module
from tdloc_ros.nodes.run import run_node

solve = module.solve_fix
module.solve_fix = lambda echoes, settings: 1 / 0 if echoes.size == 7 else solve(echoes, settings)
run_node("localizer")
"""


def test_the_node_outlives_a_solver_that_raises(ros, hall_file, tmp_path, record):
    (tmp_path / "broken").write_text(BROKEN_SOLVER)
    driver, odometry = ros.publisher("time_delays", TimeDelayArray), ros.listen("odometry", Odometry)
    process = ros.start(tmp_path / "broken", beacons_file=hall_file, tracking=False)  # so that every ping is solved
    pings = record(1).pings
    ros.connect()
    for number, ping in enumerate(pings):
        driver.publish(from_ping(ping._replace(echoes=ping.echoes[: 7 if number == 4 else 9]), "base_link"))
    ros.wait(lambda: len(odometry) == 9)
    assert "carrying on after ZeroDivisionError" in process.output


@pytest.mark.parametrize("frame", ["", "a", "abc", "abcd", "base_link", "émetteur/avant"])
@pytest.mark.parametrize("count", [0, 9, 300])
def test_echoes_are_counted_without_decoding_them(frame, count):
    message = from_ping(Ping(1_700_000_000 * 10**9, [Echo("b1", 0.02)] * count, 343.0), frame)
    assert count_echoes(serialize_message(message)) == count
