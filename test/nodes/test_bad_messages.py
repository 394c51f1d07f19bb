"""No message stops the localizer, and each kind of bad one is named."""

import math
import re

import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message

from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.inputs import (
    Echo,
    Imu,
    Mount,
    Ping,
    PoseHint,
    WheelOdometry,
)
from tdloc_ros.nodes.messages import to_message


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
    car, drive = start_car(wheels=True, mounts=[]), record(4)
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
        Imu(now, (math.nan, 0, 0), (0, math.inf, 1e300)),
        Mount("sonar", (math.nan, 0, 0)),
        Mount("sonar", (1, 0, 0), (0, 0, 0, 0)),
        PoseHint(now, math.inf, 0, 0),
    ]:
        car.send(item)
    for ping in drive.pings[11:-2]:
        car.send(ping)

    assert drive.error(car.answer(drive.pings[-2])) < 0.05
    assert "it has 257 echoes" in car.process.output
    assert "static transform from 'base_link' to 'sonar'" in car.process.output
    assert "carrying on after" not in car.process.output

    whole = serialize_message(to_message(drive.pings[0]))
    car.inputs[Ping].publish(whole[:100])
    car.inputs[Imu].publish(whole[:40])
    assert drive.error(car.answer(drive.pings[-1])) < 0.05
    assert re.search("dropped a message on .*(imu|time_delays): it is cut short", car.process.output)
    assert "Traceback" not in car.process.output
    assert car.process.stop() == 0


def test_a_wild_stamp_stays_off_tf(start_car, ros, record):
    car, pings = start_car(tracking=False), record(1).pings
    for ping in [*pings[:5], pings[5]._replace(stamp_ns=pings[5].stamp_ns + 10**14), *pings[6:]]:
        car.answer(ping)
    ros.wait(lambda: len(car.tf) >= 9)
    stamps = [stamp_of(message.transforms[0]) for message in car.tf]
    assert stamps == [ping.stamp_ns for ping in pings[:5] + pings[6:]]


BROKEN_LOCALIZER = """
from tdloc_ros.nodes.run import run_node
from tdloc_ros.track.localizer import Localizer

add_ping = Localizer.add_ping
Localizer.add_ping = lambda self, ping: 1 / 0 if len(ping.echoes) == 7 else add_ping(self, ping)
run_node("localizer")
"""


def test_the_node_outlives_a_localizer_that_raises(start_car, tmp_path, record):
    (tmp_path / "broken").write_text(BROKEN_LOCALIZER)
    car, pings = start_car(script=tmp_path / "broken"), record(1).pings
    pings[4] = pings[4]._replace(echoes=pings[4].echoes[:7])
    assert len(car.play(pings)) == 9
    assert "carrying on after ZeroDivisionError" in car.process.output
