"""From the model's items to a bag's messages, by the nodes' conventions and in their default frames."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdloc_ros.files._cells import stamp_cell
from tdloc_ros.files._streams import DELAYS_TYPE, ODOMETRY_TYPE, Item
from tdloc_ros.files.bag.decode import UNKNOWN_VARIANCE, UNMEASURED_VARIANCE
from tdloc_ros.files.bag.definitions import typestore
from tdloc_ros.files.body import body_motion
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

_BASE_FRAME = "base_link"


class Encoder:
    """Turns one run's items, given by time, into messages."""

    def __init__(self) -> None:
        self._wheel_stamp_ns: int | None = None
        self._wheel_position, self._wheel_yaw = 0j, 0.0

    def message(self, item: Item) -> Any:
        """The item as a `rosbags` message."""
        if isinstance(item, Ping):
            echoes = [_make("tdloc_ros/msg/TimeDelay", *echo) for echo in item.echoes]
            return _make(DELAYS_TYPE, _header(item.stamp_ns, _BASE_FRAME), item.propagation_speed, echoes)
        if isinstance(item, WheelOdometry):
            return self._wheel_odometry(item)
        return _in_map(item)

    def _wheel_odometry(self, reading: WheelOdometry) -> Any:
        """The readings are also added up to a pose, from which a node that replays them makes map→odom."""
        if all(map(math.isfinite, reading[1:])):
            step = 0 if self._wheel_stamp_ns is None else max(reading.stamp_ns - self._wheel_stamp_ns, 0) / NANOSECONDS
            turn = reading.yaw_rate * step
            self._wheel_position += complex(reading.vx, reading.vy) * cmath.rect(step, self._wheel_yaw + turn / 2)
            self._wheel_stamp_ns, self._wheel_yaw = reading.stamp_ns, self._wheel_yaw + turn
        pose = (self._wheel_position.real, self._wheel_position.imag, 0.0, self._wheel_yaw)
        twist = (reading.vx, reading.vy, 0.0, reading.yaw_rate)
        return _odometry(_header(reading.stamp_ns, "odom"), pose, twist, np.zeros((2, 6, 6)))


def _in_map(state: TrueState | Estimate) -> Any:
    """The twist is in the body frame."""
    values = np.array([[*state.position, state.yaw], [*state.velocity, state.yaw_rate]])
    unknown = ~np.isfinite(values)
    pose, twist = np.where(unknown, 0.0, values).tolist()
    in_body = complex(*twist[:2]) * cmath.rect(1, -pose[3])
    twist[:2] = in_body.real, in_body.imag

    covariances = np.zeros((2, 6, 6))
    if isinstance(state, Estimate):
        covariances = np.reshape(body_motion(state)[1:], (2, 6, 6))
        covariances = np.where(np.isfinite(covariances), covariances, UNKNOWN_VARIANCE * np.eye(6))
    for part, column in np.argwhere(unknown):
        axis = 5 if column == 3 else column
        covariances[part, axis, axis] = UNMEASURED_VARIANCE
    return _odometry(_header(state.stamp_ns, "map"), pose, twist, covariances)


def _odometry(header: Any, pose: Sequence[float], twist: Sequence[float], covariances: Floats) -> Any:
    """`pose` is x, y, z and yaw; `twist` is their rates."""
    turn = _geometry("Quaternion", 0.0, 0.0, math.sin(pose[3] / 2), math.cos(pose[3] / 2))
    place = _geometry("Pose", _geometry("Point", *pose[:3]), turn)
    motion = _geometry("Twist", _geometry("Vector3", *twist[:3]), _geometry("Vector3", 0.0, 0.0, twist[3]))
    return _make(
        ODOMETRY_TYPE,
        header,
        _BASE_FRAME,
        _geometry("PoseWithCovariance", place, covariances[0].ravel()),
        _geometry("TwistWithCovariance", motion, covariances[1].ravel()),
    )


def _header(stamp_ns: int, frame: str) -> Any:
    seconds, rest = divmod(stamp_ns, NANOSECONDS)
    if not -(2**31) <= seconds < 2**31:
        raise InputError(f"the stamp {stamp_cell(stamp_ns)} s does not fit a ROS message, whose time ends in 2038")
    return _make("std_msgs/msg/Header", _make("builtin_interfaces/msg/Time", seconds, rest), frame)


def _geometry(name: str, *fields: object) -> Any:
    return _make(f"geometry_msgs/msg/{name}", *fields)


def _make(message_type: str, *fields: object) -> Any:
    return typestore().types[message_type](*fields)
