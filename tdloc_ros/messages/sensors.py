"""The vehicle's other sensors, in ROS's standard messages."""

import math
from typing import Any

from tdloc_ros.messages.cdr import Reader, Writer
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.odometry import Odometry, read_odometry, write_odometry
from tdloc_ros.messages.pressure import air_pressure_at, altitude_at
from tdloc_ros.model.frames import Transform
from tdloc_ros.model.inputs import Barometer, Depth, Imu, Rangefinder, Vector, WheelOdometry

IMU_TYPE = "sensor_msgs/msg/Imu"
RANGE_TYPE = "sensor_msgs/msg/Range"
PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"

_NOT_MEASURED = -1.0  # at the start of a covariance in sensor_msgs/Imu
_FARTHEST = 1e4  # m, the `max_range` that is written: a reading does not say how far its device reaches


def decode_wheels(message: Reader, context: Context) -> WheelOdometry:
    """From the twist of an `Odometry`, which is that of its child frame."""
    odometry = read_odometry(message)
    vx, vy, _ = odometry.linear
    _, _, yaw_rate = odometry.angular
    return WheelOdometry(odometry.stamp_ns, vx, vy, yaw_rate, context.sensor_frame(odometry.child_frame))


def encode_wheels(reading: WheelOdometry, context: Context) -> bytes:
    """As an `Odometry` whose pose is left blank."""
    return write_odometry(as_odometry(reading, context, Transform()))


def as_odometry(reading: WheelOdometry, context: Context, pose: Transform) -> Odometry:
    """With the pose that the readings add up to, as a base's driver sends it."""
    linear, angular = (reading.vx, reading.vy, 0.0), (0.0, 0.0, reading.yaw_rate)
    return Odometry(reading.stamp_ns, context.odom_frame, context.frame_id(reading.frame), pose, linear, angular)


def decode_imu(message: Reader, context: Context) -> Imu:
    """From an `Imu`. A part that the device does not measure is NaN."""
    stamp_ns, frame = message.header()
    numbers = message.read("37d")  # the orientation and two vectors, each with its covariance
    angular_velocity, acceleration = _measured(numbers[13:25]), _measured(numbers[25:])
    return Imu(stamp_ns, acceleration, angular_velocity, context.sensor_frame(frame))


def encode_imu(reading: Imu, context: Context) -> bytes:
    """As an `Imu` with no orientation, and unknown covariances."""
    message, unknown = Writer(reading.stamp_ns, context.frame_id(reading.frame)), [0.0] * 9
    message.write("13d", *Transform().orientation, _NOT_MEASURED, *unknown[1:])
    message.write("12d", *reading.angular_velocity, *unknown)
    message.write("12d", *reading.acceleration, *unknown)
    return message.data()


def decode_rangefinder(message: Reader, context: Context) -> Rangefinder:
    """From a `Range`."""
    stamp_ns, frame = message.header()
    message.read("B")  # the kind of radiation
    _field_of_view, min_range, max_range, distance = message.read("4f")
    if not message.is_finished:
        message.read("f")  # the variance, which came after Humble
    return Rangefinder(stamp_ns, within_limits(distance, min_range, max_range), context.sensor_frame(frame))


def within_limits(distance: float, min_range: float, max_range: float) -> float:
    """A reading outside its limits is discarded, as if nothing were within reach. A driver may leave them at 0."""
    return float(distance) if min_range <= distance <= (max_range or math.inf) else math.inf


def encode_rangefinder(reading: Rangefinder, context: Context) -> bytes:
    """As a `Range`, of which only `max_range` and `range` are known."""
    message = Writer(reading.stamp_ns, context.frame_id(reading.frame))
    message.write("B", 0)
    message.write("5f", 0.0, 0.0, _FARTHEST, reading.range if abs(reading.range) <= _FARTHEST else math.inf, 0.0)
    return message.data()


def decode_barometer(message: Reader, context: Context) -> Barometer:
    """From a `FluidPressure`."""
    stamp_ns, frame = message.header()
    pressure, _variance = message.read("2d")
    return Barometer(stamp_ns, altitude_at(pressure), context.sensor_frame(frame))


def encode_barometer(reading: Barometer, context: Context) -> bytes:
    """As a `FluidPressure`."""
    return _write_pressure(reading, air_pressure_at(reading.altitude), context)


def decode_depth(message: Reader, context: Context) -> Depth:
    """From a `FluidPressure`."""
    stamp_ns, frame = message.header()
    pressure, _variance = message.read("2d")
    return Depth(stamp_ns, context.water.depth_at(pressure), context.sensor_frame(frame))


def encode_depth(reading: Depth, context: Context) -> bytes:
    """As a `FluidPressure`."""
    return _write_pressure(reading, context.water.pressure_at(reading.depth), context)


def _write_pressure(reading: Barometer | Depth, pressure: float, context: Context) -> bytes:
    message = Writer(reading.stamp_ns, context.frame_id(reading.frame))
    message.write("2d", pressure, 0.0)
    return message.data()


def _measured(numbers: tuple[Any, ...]) -> Vector:
    """The vector, from it and its covariance."""
    return (math.nan, math.nan, math.nan) if numbers[3] == _NOT_MEASURED else numbers[:3]
