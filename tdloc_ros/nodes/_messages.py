"""Between the model's inputs and ROS messages."""

import math
import struct

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Ping, WheelOdometry
from tdloc_ros.msg import TimeDelay, TimeDelayArray

_UINT32 = {b"\0\0": struct.Struct(">I"), b"\0\1": struct.Struct("<I")}  # by the first two bytes of plain CDR


def nanoseconds(stamp: Time) -> int:
    return stamp.sec * NANOSECONDS + stamp.nanosec


def set_stamp(stamp: Time, stamp_ns: int) -> None:
    stamp.sec, stamp.nanosec = divmod(stamp_ns, NANOSECONDS)


def yaw_of(q: Quaternion) -> float:
    """The heading of a rotation; the quaternion need not have unit length."""
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def set_yaw(level: Quaternion, yaw: float) -> None:
    """Turn a quaternion that has no roll or pitch."""
    level.z, level.w = math.sin(yaw / 2), math.cos(yaw / 2)


def count_echoes(serialized: bytes) -> int:
    """The length of a `TimeDelayArray`, without building its echoes. 0 if the encoding is not plain CDR."""
    uint32 = _UINT32.get(serialized[:2])
    if uint32 is None:
        return 0
    # After four bytes of encoding: the stamp (8), frame_id (4 and its text), the speed (8, aligned), the length.
    after_frame = 12 + uint32.unpack_from(serialized, 4 + 8)[0]
    return uint32.unpack_from(serialized, 4 + after_frame + -after_frame % 8 + 8)[0]


def to_ping(message: TimeDelayArray) -> Ping:
    echoes = [Echo(each.beacon_id, each.delay, each.variance) for each in message.delays]
    return Ping(nanoseconds(message.header.stamp), echoes, message.propagation_speed)


def from_ping(ping: Ping, frame: str) -> TimeDelayArray:
    message = TimeDelayArray(propagation_speed=float(ping.propagation_speed))
    message.header.frame_id = frame
    set_stamp(message.header.stamp, ping.stamp_ns)
    message.delays = [
        TimeDelay(beacon_id=echo.beacon, delay=float(echo.delay), variance=float(echo.variance)) for echo in ping.echoes
    ]
    return message


def to_wheel_odometry(message: Odometry) -> WheelOdometry:
    twist = message.twist.twist
    return WheelOdometry(nanoseconds(message.header.stamp), twist.linear.x, twist.linear.y, twist.angular.z)


def to_estimate(message: Odometry, status: str) -> Estimate:
    """Back in the map frame. The message does not hold how position and velocity vary together."""
    pose, twist, yaw = message.pose, message.twist, yaw_of(message.pose.pose.orientation)
    cos, sin = math.cos(yaw), math.sin(yaw)
    to_map = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    point, linear = pose.pose.position, twist.twist.linear
    position, velocity = np.array([point.x, point.y, point.z]), to_map @ [linear.x, linear.y, linear.z]
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = pose.covariance.reshape(6, 6)[:3, :3]
    covariance[3:, 3:] = to_map @ twist.covariance.reshape(6, 6)[:3, :3] @ to_map.T
    estimate = Estimate(
        nanoseconds(message.header.stamp), position, velocity, covariance, yaw, pose.covariance[35], status
    )
    return estimate._replace(yaw_rate=twist.twist.angular.z, yaw_rate_variance=twist.covariance[35])
