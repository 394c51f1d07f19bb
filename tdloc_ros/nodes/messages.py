"""Between the model's inputs and ROS messages."""

import math
import struct
from collections.abc import Sequence

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu as ImuMessage

from tdloc_ros.model.inputs import NANOSECONDS, Imu, Mount, Ping, WheelOdometry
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


def set_rotation(message: Quaternion, rotation: Sequence[float]) -> None:
    message.x, message.y, message.z, message.w = map(float, rotation)


def count_echoes(serialized: bytes) -> int:
    """The length of a `TimeDelayArray`, without building its echoes. 0 if the encoding is not plain CDR."""
    uint32 = _UINT32.get(serialized[:2])
    if uint32 is None:
        return 0
    # After four bytes of encoding: the stamp (8), frame_id (4 and its text), the speed (8, aligned), the length.
    after_frame = 12 + uint32.unpack_from(serialized, 4 + 8)[0]
    return uint32.unpack_from(serialized, 4 + after_frame + -after_frame % 8 + 8)[0]


def from_ping(ping: Ping, frame: str) -> TimeDelayArray:
    message = TimeDelayArray(propagation_speed=float(ping.propagation_speed))
    message.header.frame_id = frame
    set_stamp(message.header.stamp, ping.stamp_ns)
    message.delays = [
        TimeDelay(beacon_id=echo.beacon, delay=float(echo.delay), variance=float(echo.variance)) for echo in ping.echoes
    ]
    return message


def from_imu(reading: Imu, frame: str) -> ImuMessage:
    message = ImuMessage()
    message.header.frame_id = frame
    set_stamp(message.header.stamp, reading.stamp_ns)
    message.orientation_covariance[0] = -1.0  # it gives no orientation
    force, rate = message.linear_acceleration, message.angular_velocity
    force.x, force.y, force.z, rate.x, rate.y, rate.z = map(float, (*reading.acceleration, *reading.angular_velocity))
    return message


def from_mount(mount: Mount, parent: str) -> TransformStamped:
    link = TransformStamped(child_frame_id=mount.frame)
    link.header.frame_id = parent
    shift = link.transform.translation
    shift.x, shift.y, shift.z = map(float, mount.position)
    set_rotation(link.transform.rotation, mount.orientation)
    return link


def from_wheel_odometry(reading: WheelOdometry, pose: Sequence[float], odom_frame: str, base_frame: str) -> Odometry:
    """`pose` is x, y and yaw in the odom frame."""
    message = Odometry(child_frame_id=base_frame)
    message.header.frame_id = odom_frame
    set_stamp(message.header.stamp, reading.stamp_ns)
    position, twist = message.pose.pose.position, message.twist.twist
    position.x, position.y, yaw = map(float, pose)
    set_yaw(message.pose.pose.orientation, yaw)
    twist.linear.x, twist.linear.y, twist.angular.z = map(float, (reading.vx, reading.vy, reading.yaw_rate))
    return message


def odometry_link(message: Odometry) -> list[TransformStamped]:
    """The message's pose as a transform; none if it is not finite or its frames have no names, as tf2 would refuse."""
    at, turn = message.pose.pose.position, message.pose.pose.orientation
    finite = math.isfinite(at.x + at.y + at.z + turn.x + turn.y + turn.z + turn.w)
    if not (finite and message.header.frame_id and message.child_frame_id):
        return []
    transform = Transform(translation=Vector3(x=at.x, y=at.y, z=at.z), rotation=turn)
    return [TransformStamped(header=message.header, child_frame_id=message.child_frame_id, transform=transform)]
