"""From a bag's messages to the model's items."""

import math
import struct
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from transforms3d.quaternions import quat2mat

from tdloc_ros.files._streams import Item
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

T = TypeVar("T")

# NaN in a message breaks other tools, so these variances stand for it.
UNKNOWN_VARIANCE = 1e6  # the value is known, and its variance is not
UNMEASURED_VARIANCE = 1e9  # the value is not known either, and is sent as 0


def decode(kind: type[T], message: Any) -> T:
    """A message of `rosbags` or of `rclpy` as a `Ping`, `WheelOdometry`, `TrueState` or `Estimate`."""
    stamp = message.header.stamp
    return cast(T, _DECODERS[kind](stamp.sec * NANOSECONDS + stamp.nanosec, message))


def header_stamp(serialized: bytes) -> int:
    """The stamp of a message that begins with a header, without decoding the rest. 0 if it is too short."""
    if len(serialized) < 12:
        return 0
    seconds, rest = struct.unpack_from("<iI" if serialized[1] else ">iI", serialized, 4)
    return int(seconds * NANOSECONDS + rest)


def _ping(stamp_ns: int, message: Any) -> Ping:
    echoes = [Echo(echo.beacon_id, echo.delay, echo.variance) for echo in message.delays]
    return Ping(stamp_ns, echoes, message.propagation_speed)


def _wheel_odometry(stamp_ns: int, message: Any) -> WheelOdometry:
    twist = message.twist.twist
    return WheelOdometry(stamp_ns, twist.linear.x, twist.linear.y, twist.angular.z)


def _truth(stamp_ns: int, message: Any) -> TrueState:
    if not hasattr(message, "twist"):
        yaw = _yaw(_rotation(message.pose))
        return TrueState(stamp_ns, _vector(message.pose.position), np.full(3, math.nan), yaw)
    pose, twist = message.pose, message.twist
    rotation = _rotation(pose.pose)
    x, y, z = _vector(pose.pose.position)
    position = np.array([x, y, _measured(z, pose, 2)])
    velocity = rotation @ _vector(twist.twist.linear)
    velocity = np.array([_measured(value, twist, axis) for axis, value in enumerate(velocity)])
    yaw, yaw_rate = _measured(_yaw(rotation), pose, 5), _measured(twist.twist.angular.z, twist, 5)
    return TrueState(stamp_ns, position, velocity, yaw, yaw_rate)


def _estimate(stamp_ns: int, message: Any) -> Estimate:
    state, rotation = _truth(stamp_ns, message), _rotation(message.pose.pose)
    of_pose, of_twist = (part.covariance.reshape(6, 6) for part in (message.pose, message.twist))
    of_pose, of_twist = (np.where(matrix < UNKNOWN_VARIANCE, matrix, math.nan) for matrix in (of_pose, of_twist))
    covariance = np.full((6, 6), math.nan)
    covariance[:3, :3], covariance[3:, 3:] = of_pose[:3, :3], rotation @ of_twist[:3, :3] @ rotation.T
    return Estimate(stamp_ns, state.position, state.velocity, covariance, state.yaw, float(of_pose[5, 5]), "")


def _vector(vector: Any) -> Floats:
    return np.array([vector.x, vector.y, vector.z])


def _rotation(pose: Any) -> Floats:
    """(3, 3), from the body to the map."""
    turn = pose.orientation
    return np.asarray(quat2mat((turn.w, turn.x, turn.y, turn.z)))


def _yaw(rotation: Floats) -> float:
    return math.atan2(rotation[1, 0], rotation[0, 0])


def _measured(value: float, with_covariance: Any, axis: int) -> float:
    return math.nan if with_covariance.covariance[7 * axis] == UNMEASURED_VARIANCE else value


_DECODERS: dict[type, Callable[[int, Any], Item]] = {
    Ping: _ping,
    WheelOdometry: _wheel_odometry,
    TrueState: _truth,
    Estimate: _estimate,
}
