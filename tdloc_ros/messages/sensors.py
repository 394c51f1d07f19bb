"""The vehicle's other sensors, in ROS's standard messages."""

import math
from typing import Any

from tdloc_ros.messages.context import Context
from tdloc_ros.messages.fields import set_vector, stamp_of, vector_of
from tdloc_ros.messages.poses import ODOMETRY_TYPE
from tdloc_ros.messages.pressure import air_pressure_at, altitude_at
from tdloc_ros.model.inputs import Barometer, Depth, Imu, Rangefinder, Vector, WheelOdometry

IMU_TYPE = "sensor_msgs/msg/Imu"
RANGE_TYPE = "sensor_msgs/msg/Range"
PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"

_NOT_MEASURED = -1.0  # at the start of a covariance in sensor_msgs/Imu
_FARTHEST = 1e4  # m, the `max_range` that is written: a reading does not say how far its device reaches


def decode_wheels(message: Any, context: Context) -> WheelOdometry:
    """From the twist of an `Odometry`, which is that of its child frame."""
    twist, frame = message.twist.twist, context.sensor_frame(message.child_frame_id)
    return WheelOdometry(stamp_of(message), twist.linear.x, twist.linear.y, twist.angular.z, frame)


def encode_wheels(reading: WheelOdometry, context: Context) -> Any:
    """As an `Odometry` whose pose is left blank."""
    message = context.stamped(ODOMETRY_TYPE, reading.stamp_ns, context.odom_frame)
    message.child_frame_id = reading.frame or context.base_frame
    set_vector(message.twist.twist.linear, (reading.vx, reading.vy, 0))
    message.twist.twist.angular.z = float(reading.yaw_rate)
    return message


def decode_imu(message: Any, context: Context) -> Imu:
    """From an `Imu`. A part that the device does not measure is NaN."""
    return Imu(
        stamp_ns=stamp_of(message),
        acceleration=_measured(message.linear_acceleration, message.linear_acceleration_covariance),
        angular_velocity=_measured(message.angular_velocity, message.angular_velocity_covariance),
        frame=context.sensor_frame(message.header.frame_id),
    )


def encode_imu(reading: Imu, context: Context) -> Any:
    """As an `Imu` with no orientation, and unknown covariances."""
    message = context.stamped(IMU_TYPE, reading.stamp_ns, reading.frame)
    message.orientation_covariance[0] = _NOT_MEASURED
    set_vector(message.linear_acceleration, reading.acceleration)
    set_vector(message.angular_velocity, reading.angular_velocity)
    return message


def decode_rangefinder(message: Any, context: Context) -> Rangefinder:
    """From a `Range`."""
    distance = within_limits(message.range, message.min_range, message.max_range)
    return Rangefinder(stamp_of(message), distance, context.sensor_frame(message.header.frame_id))


def within_limits(distance: float, min_range: float, max_range: float) -> float:
    """A reading outside its limits is discarded, as if nothing were within reach. A driver may leave them at 0."""
    return float(distance) if min_range <= distance <= (max_range or math.inf) else math.inf


def encode_rangefinder(reading: Rangefinder, context: Context) -> Any:
    """As a `Range`."""
    message = context.stamped(RANGE_TYPE, reading.stamp_ns, reading.frame)
    message.max_range = _FARTHEST
    message.range = float(reading.range) if abs(reading.range) <= _FARTHEST else math.inf
    return message


def decode_barometer(message: Any, context: Context) -> Barometer:
    """From a `FluidPressure`."""
    frame = context.sensor_frame(message.header.frame_id)
    return Barometer(stamp_of(message), altitude_at(message.fluid_pressure), frame)


def encode_barometer(reading: Barometer, context: Context) -> Any:
    """As a `FluidPressure`."""
    message = context.stamped(PRESSURE_TYPE, reading.stamp_ns, reading.frame)
    message.fluid_pressure = air_pressure_at(reading.altitude)
    return message


def decode_depth(message: Any, context: Context) -> Depth:
    """From a `FluidPressure`."""
    frame = context.sensor_frame(message.header.frame_id)
    return Depth(stamp_of(message), context.water.depth_at(message.fluid_pressure), frame)


def encode_depth(reading: Depth, context: Context) -> Any:
    """As a `FluidPressure`."""
    message = context.stamped(PRESSURE_TYPE, reading.stamp_ns, reading.frame)
    message.fluid_pressure = float(context.water.pressure_at(reading.depth))
    return message


def _measured(field: Any, covariance: Any) -> Vector:
    return (math.nan, math.nan, math.nan) if covariance[0] == _NOT_MEASURED else vector_of(field)
