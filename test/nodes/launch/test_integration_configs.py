"""The files of the Nav2 and robot_localization guides, checked from the side that those two see."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from tf2_msgs.msg import TFMessage

from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.nodes.launch import localizer_parameters

CONFIG = Path(__file__).parents[3] / "config"


def start(ros, name):
    """The simulated car, and the localizer with that file. Returns a function that gives the transforms so far."""
    tf = ros.listen("tf", TFMessage)
    arguments = {"params": str(CONFIG / name), "beacons": str(CONFIG / "hall.csv"), "namespace": ros.namespace}
    ros.start("simulator")
    ros.start("localizer", **localizer_parameters(arguments))
    return lambda *frames: [
        x for each in tf for x in each.transforms if (x.header.frame_id, x.child_frame_id) == frames
    ]


def test_nav2_can_look_up_the_robot_at_the_time_of_its_newest_odometry(ros):
    odometry, links = ros.listen("odometry", Odometry), start(ros, "nav2.yaml")

    def stamps(messages):
        return [stamp_of(each) for each in messages]

    ros.wait(lambda: len({each + 300_000_000 for each in stamps(odometry)} & set(stamps(links("map", "odom")))) > 10)
    ros.wait(lambda: links("odom", "base_link"))
    ros.wait(lambda: stamps(links("map", "odom"))[-1] > stamps(links("odom", "base_link"))[-1])  # unless it is stalled
    assert not links("map", "base_link")


def test_every_value_that_the_ekf_fuses_comes_in_its_frames_with_a_variance(ros):
    ekf = yaml.safe_load((CONFIG / "robot_localization.yaml").read_text(encoding="utf-8"))["/**/ekf_map"]
    ekf = ekf["ros__parameters"]
    inputs = [name for name in ekf if re.fullmatch(r"(odom|pose|twist|imu)\d+", name)]
    assert [ekf[name] for name in inputs] == ["odometry"]  # any other could start the EKF, at the origin
    heard = {name: ros.listen(ekf[name], Odometry, qos_profile_sensor_data) for name in inputs}
    links = start(ros, "robot_localization.yaml")
    ros.wait(lambda: all(len(messages) > 10 for messages in heard.values()) and links("odom", "base_link"))

    for name, (*_, message) in heard.items():
        fused = np.array(ekf[f"{name}_config"])
        assert fused.shape == (15,) and fused.any() and not fused[12:].any()
        variances = np.concatenate([message.pose.covariance[::7], message.twist.covariance[::7]])[fused[:12]]
        assert ((variances > 0) & (variances < 4)).all()
        assert message.child_frame_id == ekf["base_link_frame"]
        assert message.header.frame_id == ekf["world_frame"] or not fused[:6].any()
    assert not links("map", "odom") and not links("map", "base_link")
