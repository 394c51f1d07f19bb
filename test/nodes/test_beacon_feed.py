"""A beacon table that comes on a topic."""

import math

import pytest

pytest.importorskip("rclpy")

from tf2_msgs.msg import TFMessage

from tdloc_ros.model.inputs import Mount
from tdloc_ros.nodes.messages import from_mount
from tdloc_ros.nodes.topics import LATCHED
from tdloc_ros.sim.hall import paper_hall


def table(count, shift=0.0):
    hall = paper_hall()
    rows = list(zip(hall.ids, hall.positions + shift, strict=True))[:count]
    return TFMessage(transforms=[from_mount(Mount(*row), "map") for row in rows])


def test_the_localizer_waits_for_a_table_and_follows_it_as_it_grows(start_car, ros, record):
    feed, drive = ros.publisher("table", TFMessage, LATCHED), record(1)
    car = start_car(beacons_file="", beacons_topic="table")
    car.send(drive.pings[0])
    car.report(lambda track: f"waiting for beacon positions on {ros.namespace}/table" in track["message"])

    feed.publish(table(1))
    assert list(car.report(lambda track: "pings" in track)) == ["track", "beacon b1"]
    feed.publish(table(9, math.nan))
    ros.wait(lambda: "ignored a table" in car.process.output)
    feed.publish(table(9))
    ros.wait(lambda: "the table now has 9 beacons" in car.process.output)
    assert all(drive.error(car.answer(ping)) < 0.1 for ping in drive.pings[1:])
    assert "carrying on" not in car.process.output
