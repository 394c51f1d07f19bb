"""`nav_msgs/Odometry`, which carries the wheels' readings, the ground truth and the track."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tdloc_ros.messages.cdr import Reader, Writer
from tdloc_ros.model.frames import Quaternion, Transform
from tdloc_ros.model.inputs import Vector

ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
_NO_COVARIANCE = (0.0,) * 36


class Odometry(NamedTuple):
    """Its fields as they were sent. Each covariance is 6 × 6, row by row: x, y, z, then the turn about each."""

    stamp_ns: int
    frame: str
    child_frame: str
    pose: Transform  # of the child frame
    linear: Vector  # m/s, in the child frame
    angular: Vector  # rad/s
    pose_covariance: Sequence[float] = _NO_COVARIANCE
    twist_covariance: Sequence[float] = _NO_COVARIANCE


def read_odometry(message: Reader) -> Odometry:
    stamp_ns, frame = message.header()
    child_frame = message.text()
    pose, pose_covariance = read_pose(message), message.read("36d")
    twist, twist_covariance = message.read("6d"), message.read("36d")
    return Odometry(stamp_ns, frame, child_frame, pose, twist[:3], twist[3:], pose_covariance, twist_covariance)


def write_odometry(odometry: Odometry) -> bytes:
    message = Writer(odometry.stamp_ns, odometry.frame)
    message.text(odometry.child_frame)
    write_pose(message, odometry.pose)
    message.write("36d", *odometry.pose_covariance)
    message.write("6d", *odometry.linear, *odometry.angular)
    message.write("36d", *odometry.twist_covariance)
    return message.data()


def read_pose(message: Reader) -> Transform:
    """A `Pose` or a `Transform`, unchecked."""
    numbers = message.read("7d")
    return Transform(numbers[:3], numbers[3:])


def write_pose(message: Writer, pose: Transform) -> None:
    message.write("7d", *pose.position, *pose.orientation)


def rotation_of(pose: Transform) -> Quaternion:
    """Scaled to unit length. One of zeros was never set, and stands for no turn."""
    if not (norm := math.hypot(*pose.orientation)):
        return 0.0, 0.0, 0.0, 1.0
    x, y, z, w = pose.orientation
    return x / norm, y / norm, z / norm, w / norm
