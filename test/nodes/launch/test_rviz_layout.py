"""Subscribes as rviz would, to every topic in the layout."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from nav_msgs import msg as nav_msgs
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import MarkerArray

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.nodes.rviz import fitted_layout

TEMPLATE = Path(__file__).parents[3] / "resource" / "localizer.rviz"
LAYOUT = yaml.safe_load(TEMPLATE.read_text())["Visualization Manager"]

# As in rviz's plugins_description.xml and qos_profile_property.cpp. It takes any other word for the default, silently.
TYPES = {
    "rviz_default_plugins/MarkerArray": MarkerArray,
    "rviz_default_plugins/Odometry": nav_msgs.Odometry,
    "rviz_default_plugins/Path": nav_msgs.Path,
}
HISTORY = {"Keep Last": HistoryPolicy.KEEP_LAST}
RELIABILITY = {"Reliable": ReliabilityPolicy.RELIABLE, "Best Effort": ReliabilityPolicy.BEST_EFFORT}
DURABILITY = {"Volatile": DurabilityPolicy.VOLATILE, "Transient Local": DurabilityPolicy.TRANSIENT_LOCAL}


def qos_of(topic):
    return QoSProfile(
        depth=topic["Depth"],
        history=HISTORY[topic["History Policy"]],
        reliability=RELIABILITY[topic["Reliability Policy"]],
        durability=DURABILITY[topic["Durability Policy"]],
    )


def test_every_display_gets_messages_in_the_fixed_frame_from_a_namespaced_car(ros, hall_file):
    heard = {
        display["Topic"]["Value"]: ros.listen(
            display["Topic"]["Value"], TYPES[display["Class"]], qos_of(display["Topic"])
        )
        for display in LAYOUT["Displays"]
        if "Topic" in display
    }
    assert set(heard) == {"markers", "odometry", "odometry/fix", "path", "ground_truth/path"}
    ros.start("localizer", beacons_file=hall_file)
    ros.start("simulator")
    ros.wait(lambda: all(heard.values()))  # DDS delivers only where type and QoS match
    stamped = [messages[-1] for topic, messages in heard.items() if topic != "markers"] + heard["markers"][-1].markers
    assert {each.header.frame_id for each in stamped} == {LAYOUT["Global Options"]["Fixed Frame"]}


@pytest.mark.parametrize("corner", [(30, 20, 0), (20, 30, 3), (3, 2, 2), (1400, 900, -1300)])
def test_the_camera_opens_on_the_whole_site(corner):
    site = Beacons("abcdefgh", np.add((500, -200, 0), list(itertools.product(*((0, side) for side in corner)))))
    view = yaml.safe_load(fitted_layout(TEMPLATE, site))["Visualization Manager"]["Views"]["Current"]
    (yaw, pitch), focus = (view["Yaw"], view["Pitch"]), np.array([view["Focal Point"][axis] for axis in "XYZ"])
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])  # as Orbit places it
    rays = site.positions - (focus + view["Distance"] * back)
    off_axis = np.degrees(np.arccos(-rays @ back / np.linalg.norm(rays, axis=1)))
    assert 15 < off_axis.max() < 45 / 2
