"""Poses in the map frame: hints, ground truth and estimates. A twist is in the body frame."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdloc_ros.messages.body import body_motion, body_rates
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.fields import rotation_of, set_rotation, set_vector, stamp_of, vector_of
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.frames import from_angles, rotate, to_angles
from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.model.truth import TrueState

ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
POSE_TYPE = "geometry_msgs/msg/PoseStamped"
UNCERTAIN_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRANSFORM_TYPE = "geometry_msgs/msg/TransformStamped"
FIX_TYPE = "sensor_msgs/msg/NavSatFix"
TRUTH_TYPES = (ODOMETRY_TYPE, POSE_TYPE, UNCERTAIN_POSE_TYPE, TRANSFORM_TYPE, FIX_TYPE)
CHILD_FRAME_TYPES = (ODOMETRY_TYPE, TRANSFORM_TYPE)  # in which a child frame follows the header

# NaN in a message breaks other tools, so these variances stand for it.
UNKNOWN_VARIANCE = 1e6  # the value is known, and its variance is not
UNMEASURED_VARIANCE = 1e9  # the value is not known either, and is sent as 0


def decode_hint(message: Any, _context: Context) -> PoseHint:
    """From a `PoseWithCovarianceStamped`. A variance that is not given leaves the default."""
    pose, covariance = message.pose.pose, message.pose.covariance
    variances = {"position_sigma": max(covariance[0], covariance[7]), "yaw_sigma": covariance[35]}
    sigmas = {name: math.sqrt(variance) for name, variance in variances.items() if variance > 0}
    _roll, _pitch, yaw = to_angles(rotation_of(pose.orientation))
    return PoseHint(stamp_of(message), pose.position.x, pose.position.y, yaw, **sigmas)


def encode_hint(hint: PoseHint, context: Context) -> Any:
    """As a `PoseWithCovarianceStamped`."""
    message = context.stamped(UNCERTAIN_POSE_TYPE, hint.stamp_ns, context.map_frame)
    set_vector(message.pose.pose.position, (hint.x, hint.y, 0))
    set_rotation(message.pose.pose.orientation, from_angles(0, 0, hint.yaw))
    sigmas = np.array([hint.position_sigma, hint.position_sigma, 0, 0, 0, hint.yaw_sigma], dtype=float)
    message.pose.covariance = np.diag(sigmas**2).ravel()
    return message


def decode_truth(message: Any, context: Context) -> TrueState:
    """From any of `TRUTH_TYPES`."""
    if hasattr(message, "latitude"):
        latitude = message.latitude if message.status.status >= 0 else math.nan  # else there is no fix
        position = context.in_map(latitude, message.longitude, message.altitude)
        return TrueState(stamp_of(message), position, np.full(3, math.nan))
    if hasattr(message, "transform"):
        return _pose_only(message, message.transform.translation, message.transform.rotation)
    if not hasattr(message, "twist"):
        pose = getattr(message.pose, "pose", message.pose)
        return _pose_only(message, pose.position, pose.orientation)
    pose, twist = message.pose.pose, message.twist.twist
    rotation = rotation_of(pose.orientation)
    x, y, _ = vector_of(pose.position)
    _, _, z, roll, pitch, yaw = _measured([*vector_of(pose.position), *to_angles(rotation)], message.pose)
    in_map = rotate(rotation, vector_of(twist.linear))
    *velocity, _, _, yaw_rate = _measured([*in_map, *vector_of(twist.angular)], message.twist)
    return TrueState(stamp_of(message), np.array([x, y, z]), np.array(velocity), yaw, yaw_rate, roll, pitch)


def encode_truth(state: TrueState, context: Context) -> Any:
    """As an `Odometry`."""
    angles = state.roll, state.pitch, state.yaw
    return _odometry(state, angles, (0.0, 0.0, state.yaw_rate), np.zeros((2, 6, 6)), context)


def decode_estimate(message: Any, context: Context) -> Estimate:
    """From an `Odometry`. One that is exactly level had no IMU, and so has no attitude."""
    state = decode_truth(message, context)
    rotation = rotation_of(message.pose.pose.orientation)
    to_map = np.array([rotate(rotation, axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]).T
    of_pose, of_twist = _known_covariance(message.pose), _known_covariance(message.twist)
    covariance = np.full((6, 6), math.nan)
    covariance[:3, :3] = of_pose[:3, :3]
    covariance[3:, 3:] = to_map @ of_twist[:3, :3] @ to_map.T
    estimate = Estimate(state.stamp_ns, state.position, state.velocity, covariance, state.yaw, float(of_pose[5, 5]), "")
    if not abs(state.roll) + abs(state.pitch) > 0:
        return estimate
    rates = np.array(vector_of(message.twist.twist.angular))
    return estimate._replace(attitude=Attitude(state.roll, state.pitch, of_pose[3:, 3:], rates, of_twist[3:, 3:]))


def encode_estimate(estimate: Estimate, context: Context) -> Any:
    """As an `Odometry`."""
    attitude, body = estimate.attitude, body_motion(estimate)
    angles = (attitude.roll, attitude.pitch, estimate.yaw) if attitude else (0.0, 0.0, estimate.yaw)
    covariances = np.reshape([body.pose_covariance, body.twist_covariance], (2, 6, 6))
    covariances = np.where(np.isfinite(covariances), covariances, UNKNOWN_VARIANCE * np.eye(6))
    return _odometry(estimate, angles, body_rates(estimate), covariances, context)


def _pose_only(message: Any, position: Any, orientation: Any) -> TrueState:
    roll, pitch, yaw = to_angles(rotation_of(orientation))
    velocity = np.full(3, math.nan)
    return TrueState(stamp_of(message), np.array(vector_of(position)), velocity, yaw=yaw, roll=roll, pitch=pitch)


def _odometry(
    state: TrueState | Estimate, angles: Sequence[float], rates: Sequence[float], covariances: Floats, context: Context
) -> Any:
    """`covariances` are those of the pose and of the twist."""
    values = np.array([[*state.position, *angles], [*state.velocity, *rates]])
    unknown = ~np.isfinite(values)
    for part, axis in np.argwhere(unknown):
        covariances[part, axis, axis] = UNMEASURED_VARIANCE
    pose, twist = np.where(unknown, 0.0, values).tolist()
    i, j, k, w = from_angles(*pose[3:])
    message = context.stamped(ODOMETRY_TYPE, state.stamp_ns, context.map_frame)
    message.child_frame_id = context.base_frame
    set_vector(message.pose.pose.position, pose[:3])
    set_rotation(message.pose.pose.orientation, (i, j, k, w))
    set_vector(message.twist.twist.linear, rotate((-i, -j, -k, w), twist[:3]))
    set_vector(message.twist.twist.angular, twist[3:])
    message.pose.covariance = covariances[0].ravel()
    message.twist.covariance = covariances[1].ravel()
    return message


def _measured(values: Sequence[float], with_covariance: Any) -> list[float]:
    """The six values, with NaN for each that is marked as not measured."""
    variances = with_covariance.covariance[::7]
    return [math.nan if each == UNMEASURED_VARIANCE else value for value, each in zip(values, variances, strict=True)]


def _known_covariance(with_covariance: Any) -> Floats:
    covariance = np.reshape(with_covariance.covariance, (6, 6))
    return np.where(np.abs(covariance) < UNKNOWN_VARIANCE, covariance, math.nan)
