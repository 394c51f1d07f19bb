"""The bridge, over DDS and on a pseudo-terminal."""

import os
import re
import select
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point32, PointStamped, PolygonStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.inputs import Ping
from tdloc_ros.msg import RangeDifferenceArray, TimeDelay, TimeDelayArray
from tdloc_ros.nodes.topics import LATCHED
from tdloc_ros.sim.hall import paper_hall

LINE = (
    b"0A1B[0.00,0.00,0.00]=5.00 5391[8.00,0.00,0.00]=5.00 D10F[4.00,9.00,0.00]=6.00 le_us=854 est[4.0,3.0,0.0,88]\r\n"
)

# Standard types stand for a driver's here, so that the test needs no package beyond ours.
PRESET = """
propagation_speed: 2.0  # m/s, at which a delay is its range
burst: 0.3
messages:
  PointStamped: {range_field: point.x, id_field: header.frame_id, tag_field: point.y, stamp_field: arrival}
  Point32: {id_field: z, position_fields: 'x, y'}
"""


def echoes(ping):
    return {echo.beacon_id: echo.delay for echo in ping.delays}


def repeat(ros, send, condition):
    """Send five times a second until the condition holds, since discovery loses the first messages."""
    due = 0.0

    def step():
        nonlocal due
        if time.monotonic() > due:
            send()
            due = time.monotonic() + 0.2
        return condition()

    return ros.wait(step)


def test_any_message_becomes_a_ping_and_a_wrong_path_lists_the_fields(ros):
    pings, driver = ros.listen("time_delays", TimeDelayArray), ros.publisher("raw", PolygonStamped)
    paths = {"topic": "raw", "range_field": "polygon.points[].x", "id_field": "polygon.points[].y"}
    ros.start("bridge", **paths, filter="polygon.points[].z=0", range_unit="cm", range_speed=340, backdate=0.25)
    mistaken = ros.start("bridge", "-r", "__node:=mistaken", topic="raw", range_field="ranges[]")
    message = PolygonStamped()
    message.header.stamp.sec = 100
    message.polygon.points = [Point32(x=170.0, y=7.0), Point32(x=1.0, y=8.0, z=1.0), Point32(x=340.0, y=9.0)]
    repeat(ros, lambda: driver.publish(message), lambda: pings and "ranges[]" in mistaken.output)
    assert echoes(pings[0]) == pytest.approx({"7": 0.01, "9": 0.02})
    assert stamp_of(pings[0]) == 99_750_000_000
    assert "fields are: header.stamp, header.frame_id, polygon.points[].x" in mistaken.output
    assert mistaken.stop() == 0


def test_a_preset_finds_a_late_driver_and_groups_one_tags_bursts(ros, tmp_path):
    (tmp_path / "mine.yaml").write_text(PRESET)
    pings, tables = ros.listen("time_delays", TimeDelayArray), ros.listen("beacon_positions", TFMessage, LATCHED)
    ros.start("bridge", "-p", "tag:=4", device=tmp_path / "mine.yaml")
    ros.wait(lambda: ros.node.count_publishers("time_delays"))
    ranges, positions = ros.publisher("ranges", PointStamped), ros.publisher("positions", Point32)

    def send(*readings):
        for name, value, tag in readings:
            message = PointStamped()
            message.header.frame_id, message.point.x, message.point.y = name, value, tag
            ranges.publish(message)
        positions.publish(Point32(x=1.5, y=2.5, z=6.0))

    repeat(ros, lambda: send(("a", 9.0, 4.0)), lambda: pings and tables)
    send(("a", 1.0, 4.0), ("c", 3.0, 5.0), ("b", 2.0, 4.0))
    [ping] = ros.wait(lambda: [ping for ping in pings if "b" in echoes(ping)])  # with no later message to end it
    assert (echoes(ping), ping.propagation_speed) == ({"a": 1.0, "b": 2.0}, 2.0)
    [beacon] = tables[-1].transforms
    assert (beacon.child_frame_id, beacon.transform.translation.y) == ("6", 2.5)


class Tag:
    """The far end of a serial line, behind a link that comes and goes as those in /dev/serial/by-id do."""

    def __init__(self, ros, link):
        self._ros, self._link = ros, link
        self._far, self._near = os.openpty()
        link.symlink_to(os.ttyname(self._near))

    def send(self, data):
        os.write(self._far, data)

    def expect(self, command):
        heard = b""

        def listen():
            nonlocal heard
            heard += os.read(self._far, 4096) if select.select([self._far], [], [], 0)[0] else b""
            return heard.endswith(command)

        self._ros.wait(listen)
        return heard

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._link.unlink()
        os.close(self._far)
        os.close(self._near)


def test_a_dwm1001_is_woken_gives_a_position_with_no_table_and_may_be_unplugged(ros, tmp_path):
    port = tmp_path / "port"
    pings, odometry = ros.listen("time_delays", TimeDelayArray), ros.listen("odometry", Odometry)
    bridge = ros.start("bridge", device="dwm1001", port=port)
    ros.start("localizer", beacons_topic="beacon_positions")
    ros.wait(lambda: "No such file or directory; trying again" in bridge.output)
    with Tag(ros, port) as tag:
        assert tag.expect(b"lec\r") == b"\r\rlec\r"
        repeat(ros, lambda: tag.send(LINE), lambda: odometry and pings)
    found = odometry[0].pose.pose.position
    assert (found.x, found.y) == pytest.approx((4, 3), abs=0.02)

    with Tag(ros, port) as tag:
        ros.wait(lambda: bridge.output.count("]: reading") == 2)
        sent = time.time_ns()
        tag.send(b"\xff\xfe\0\r\n" + b"1DA8[0.00,0.00,0.00]=1.00 " * 400 + b"\r\n043B[1.00,1.00,0.00]=1")
        time.sleep(0.3)
        tag.send(b"2.25\r\n")
        [ping] = ros.wait(lambda: [ping for ping in pings if "0A1B" not in echoes(ping)])
    assert echoes(ping) == pytest.approx({"043B": 2 * 12.25 / 299_792_458}, abs=1e-15)
    assert sent < stamp_of(ping) < time.time_ns()
    assert bridge.stop() == 0 and "Traceback" not in bridge.output


def test_the_driver_guides_recipe_for_ranges_gives_a_position(ros, start_car, tmp_path):
    guide = (Path(__file__).parents[2] / "docs" / "guides" / "driver.md").read_text(encoding="utf-8")
    code, parameters = (re.search(f"```{kind}\n(.*?)```", guide, re.DOTALL)[1] for kind in ("python", "yaml"))
    car, hall, dice = start_car(**yaml.safe_load(parameters)), paper_hall(), np.random.default_rng(0)
    for count in range(20):
        ranges = np.linalg.norm(hall.positions - (1, 2, 0), axis=1) + dice.normal(0, 0.1, len(hall))
        names = {"TimeDelay": TimeDelay, "TimeDelayArray": TimeDelayArray, "stamp": Time(sec=1, nanosec=count * 10**7)}
        exec(code, names := names | {"ranges": dict(zip(hall.ids, ranges.tolist(), strict=True))})
        car.inputs[Ping].publish(names["message"])
    ros.wait(lambda: len(car.odometry) >= 18)
    found = car.odometry[-1].pose.pose.position
    assert (found.x, found.y) == pytest.approx((1, 2), abs=0.1)


def test_a_fleets_differences_are_passed_on_by_tag_and_a_lone_tag_keeps_its_drivers_frame(ros):
    paths = {"range_field": "polygon.points[].x", "reference_ids": "1,0"}
    ros.start("bridge", namespace="fleet", topic=f"{ros.namespace}/{{tag}}/raw", fleet=True, **paths)
    mixed = ros.start("bridge", namespace="mixed", topic=f"{ros.namespace}/{{tag}}/raw", **paths)
    ros.start("bridge", namespace="cf1", topic="raw", **paths)
    of_fleet, of_one = (ros.listen(f"{name}/range_differences", RangeDifferenceArray) for name in ("fleet", "cf1"))
    drivers = [ros.publisher(f"{tag}/raw", PolygonStamped) for tag in ("cf1", "cf2")]
    message = PolygonStamped()
    message.header.frame_id, message.polygon.points = "deck", [Point32(x=-1.5), Point32(x=1.5)]

    def send():
        for driver in drivers:
            driver.publish(message)

    repeat(ros, send, lambda: of_one and {each.header.frame_id for each in of_fleet} == {"cf1", "cf2"})
    pairs = [(each.beacon_id, each.reference_id, each.difference) for each in of_one[0].differences]
    assert pairs == [("0", "1", pytest.approx(-1.5)), ("1", "0", pytest.approx(1.5))]
    assert of_one[0].header.frame_id == "deck"
    repeat(ros, send, lambda: "holding back the ranges of tags 'cf1', 'cf2'" in mixed.output)
