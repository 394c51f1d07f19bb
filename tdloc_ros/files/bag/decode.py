"""From a bag's messages to the model's items."""

import math
import struct
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from tdloc_ros.files.streams import Item
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.frames import BASE_FRAME, Quaternion, StaticFrames, rotate, to_angles
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Imu, Ping, PoseHint, Vector, WheelOdometry
from tdloc_ros.model.truth import TrueState

T = TypeVar("T")

# NaN in a message breaks other tools, so these variances stand for it.
UNKNOWN_VARIANCE = 1e6  # the value is known, and its variance is not
UNMEASURED_VARIANCE = 1e9  # the value is not known either, and is sent as 0
_NO_VALUE = (math.nan,) * 3


def decode(kind: type[T], message: Any) -> T:
    """A message of `rosbags` or of `rclpy` as an item of that kind, such as `Ping`, `Imu` or `Estimate`."""
    stamp = message.header.stamp
    return cast(T, _DECODERS[kind](stamp.sec * NANOSECONDS + stamp.nanosec, message))


def add_transforms(frames: StaticFrames, message: Any) -> list[str]:
    """Keep the links of a `tf2_msgs/TFMessage`. Returns what is wrong with those that are left out."""
    complaints = []
    for link in message.transforms:
        shift, turn = _vector(link.transform.translation), link.transform.rotation
        try:
            frames.add(link.header.frame_id, link.child_frame_id, shift, (turn.x, turn.y, turn.z, turn.w))
        except InputError as error:
            complaints.append(str(error))
    return complaints


def sensor_frame(frame_id: str) -> str:
    """A header's frame as a `Ping` or an `Imu` names it: empty for the vehicle's own."""
    frame = frame_id.lstrip("/")
    return "" if frame == BASE_FRAME else frame


def header_stamp(serialized: bytes) -> int:
    """The stamp of a message that begins with a header, without decoding the rest. 0 if it is too short."""
    if len(serialized) < 12:
        return 0
    seconds, rest = struct.unpack_from("<iI" if serialized[1] else ">iI", serialized, 4)
    return int(seconds * NANOSECONDS + rest)


def _ping(stamp_ns: int, message: Any) -> Ping:
    echoes = [Echo(echo.beacon_id, echo.delay, echo.variance) for echo in message.delays]
    return Ping(stamp_ns, echoes, message.propagation_speed, sensor_frame(message.header.frame_id))


def _wheel_odometry(stamp_ns: int, message: Any) -> WheelOdometry:
    twist = message.twist.twist
    return WheelOdometry(stamp_ns, twist.linear.x, twist.linear.y, twist.angular.z)


def _imu(stamp_ns: int, message: Any) -> Imu:
    """A covariance that begins with -1 marks a part that the device does not measure."""
    acceleration = (
        _NO_VALUE if message.linear_acceleration_covariance[0] == -1 else _vector(message.linear_acceleration)
    )
    rates = _NO_VALUE if message.angular_velocity_covariance[0] == -1 else _vector(message.angular_velocity)
    return Imu(stamp_ns, acceleration, rates, sensor_frame(message.header.frame_id))


def _hint(stamp_ns: int, message: Any) -> PoseHint:
    """A variance that is not given leaves the default."""
    pose, covariance = message.pose.pose, message.pose.covariance
    variances = {"position_sigma": max(covariance[0], covariance[7]), "yaw_sigma": covariance[35]}
    sigmas = {name: math.sqrt(variance) for name, variance in variances.items() if variance > 0}
    return PoseHint(stamp_ns, pose.position.x, pose.position.y, to_angles(_orientation(pose))[2], **sigmas)


def _truth(stamp_ns: int, message: Any) -> TrueState:
    if not hasattr(message, "twist"):
        roll, pitch, yaw = to_angles(_orientation(message.pose))
        position = np.array(_vector(message.pose.position))
        return TrueState(stamp_ns, position, np.array(_NO_VALUE), yaw, math.nan, roll, pitch)
    pose, twist = message.pose, message.twist
    orientation, (x, y, z) = _orientation(pose.pose), _vector(pose.pose.position)
    position = np.array([x, y, _measured(z, pose, 2)])
    in_map = rotate(orientation, _vector(twist.twist.linear))
    velocity = np.array([_measured(value, twist, axis) for axis, value in enumerate(in_map)])
    roll, pitch, yaw = (_measured(angle, pose, axis) for axis, angle in enumerate(to_angles(orientation), 3))
    return TrueState(stamp_ns, position, velocity, yaw, _measured(twist.twist.angular.z, twist, 5), roll, pitch)


def _estimate(stamp_ns: int, message: Any) -> Estimate:
    """One that is exactly level had no IMU, and so has no attitude."""
    state, rotation = _truth(stamp_ns, message), _matrix(_orientation(message.pose.pose))
    of_pose, of_twist = (part.covariance.reshape(6, 6) for part in (message.pose, message.twist))
    of_pose, of_twist = (np.where(np.abs(each) < UNKNOWN_VARIANCE, each, math.nan) for each in (of_pose, of_twist))
    covariance = np.full((6, 6), math.nan)
    covariance[:3, :3], covariance[3:, 3:] = of_pose[:3, :3], rotation @ of_twist[:3, :3] @ rotation.T
    estimate = Estimate(stamp_ns, state.position, state.velocity, covariance, state.yaw, float(of_pose[5, 5]), "")
    if not abs(state.roll) + abs(state.pitch) > 0:
        return estimate
    rates = np.array(_vector(message.twist.twist.angular))
    return estimate._replace(attitude=Attitude(state.roll, state.pitch, of_pose[3:, 3:], rates, of_twist[3:, 3:]))


def _vector(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z


def _orientation(pose: Any) -> Quaternion:
    """From the body to the map, of unit length. One of zeros was never set, and stands for no turn."""
    turn = pose.orientation
    norm = math.hypot(turn.x, turn.y, turn.z, turn.w)
    return (turn.x / norm, turn.y / norm, turn.z / norm, turn.w / norm) if norm else (0.0, 0.0, 0.0, 1.0)


def _matrix(rotation: Quaternion) -> Floats:
    return np.array([rotate(rotation, axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]).T


def _measured(value: float, with_covariance: Any, axis: int) -> float:
    return math.nan if with_covariance.covariance[7 * axis] == UNMEASURED_VARIANCE else value


_DECODERS: dict[type, Callable[[int, Any], Item]] = {
    Ping: _ping,
    WheelOdometry: _wheel_odometry,
    Imu: _imu,
    PoseHint: _hint,
    TrueState: _truth,
    Estimate: _estimate,
}
