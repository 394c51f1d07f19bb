"""Markers and paths."""

import math
import re

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.nodes.localizer.markers import MarkerOutput
from tdloc_ros.nodes.path import PathOutput
from tdloc_ros.sim.hall import paper_hall

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def xyz(point):
    return [point.x, point.y, point.z]


def shown(message):
    return {marker.ns: marker for marker in message.markers if marker.action == Marker.ADD}


def test_a_late_subscriber_gets_the_labelled_beacons_to_scale_and_nothing_is_drawn_before(ros):
    output, site, asked = MarkerOutput(ros.node, "map"), Beacons("abc", [(0, 0), (2000, 0), (0, 2000)]), []
    output.show(site)
    output.publish(asked.append(tag) for tag in "ab")
    assert not asked

    markers = ros.listen("markers", MarkerArray, LATCHED)
    ros.wait(lambda: markers)
    spheres, *labels = markers[0].markers
    assert [xyz(point) for point in spheres.points] == site.positions.tolist() and 20 < spheres.scale.x < 200
    assert [(label.ns, label.text) for label in labels] == [("labels", name) for name in site.ids]
    assert all(math.dist(xyz(a.pose.position), xyz(b)) < 100 for a, b in zip(labels, spheres.points, strict=True))


def test_differences_that_come_one_at_a_time_are_drawn_as_a_line_to_each_beacon(start_car, ros, record):
    markers, car = ros.listen("markers", MarkerArray), start_car(use_sim_time=True)
    car.play(record(0.2, measurement="ring", polled=True, ping_rate=400).pings)
    del markers[:]
    ros.wait(lambda: len(markers) > 1)
    picture = shown(markers[-1])
    assert sorted(map(xyz, picture["echoes"].points[1::2])) == sorted(map(xyz, picture["beacons"].points))


def test_the_car_its_velocity_and_its_echoes_are_drawn_until_it_is_lost(start_car, ros, record):
    markers, car = ros.listen("markers", MarkerArray), start_car(use_sim_time=True)  # the clock stands still
    drive = record(3, trajectory="circle", bias="b4=1.5")
    last = [car.answer(ping) for ping in drive.pings][-1].pose
    pose = last.pose
    ros.wait(
        lambda: markers and "car" in shown(markers[-1]) and shown(markers[-1])["car"].pose.position == pose.position
    )

    picture = shown(markers[-1])
    assert set(picture) == {"beacons", "labels", "car", "velocity", "echoes", "uncertainty", "caption"}
    assert xyz(picture["velocity"].points[1]) == pytest.approx(drive.truth[max(drive.truth)].velocity / 2, abs=0.15)
    ends, colours = picture["echoes"].points, picture["echoes"].colors
    assert ends[::2] == [pose.position] * 9 and ends[1::2] == picture["beacons"].points
    assert [colour.r > colour.b for colour in colours[1::2]] == [name == "b4" for name in paper_hall().ids]

    radius = math.sqrt(5.991 * np.linalg.eigvalsh(last.covariance.reshape(6, 6)[:2, :2])[-1])
    size, magnification = re.fullmatch(r"95%: (.*) cm, drawn x(\d+)", picture["caption"].text).groups()
    drawn = max(math.hypot(point.x, point.y) for point in picture["uncertainty"].points)
    assert float(size) == pytest.approx(100 * radius, abs=0.06)
    assert drawn == pytest.approx(int(magnification) * radius, rel=1e-3) and drawn > picture["car"].scale.x / 2

    car.send(drive.simulator.ping(60)._replace(echoes=[]))
    ros.wait(lambda: set(shown(markers[-1])) == {"beacons", "labels"})


def test_the_path_is_bounded_ends_at_the_car_and_is_cleared_by_a_reset(start_car, ros, record):
    car, drive = start_car(path_length=20), record(6, trajectory="circle")
    last = [car.answer(ping) for ping in drive.pings][-1]
    paths = ros.listen("path", Path)
    ros.wait(lambda: paths)
    stamps = [stamp_of(pose) for pose in paths[-1].poses]
    assert len(stamps) == 20 and stamps == sorted(stamps)
    assert (paths[-1].header, paths[-1].poses[-1].pose.position) == (last.header, last.pose.pose.position)

    ros.call("localizer/reset", Trigger)
    ros.wait(lambda: not paths[-1].poses)


def test_standing_still_does_not_use_up_the_path(ros, record):
    output, paths = PathOutput(ros.node, "path", "map", 10, paper_hall()), ros.listen("path", Path)
    moving = list(record(1, trajectory="circle").truth.values())[::2]
    for state in moving + moving[-1:] * 100:
        output.add(state)
    ros.wait(lambda: output.publish() or paths)
    assert xyz(paths[-1].poses[0].pose.position) == moving[0].position.tolist()
