"""Poses in the map frame: hints, ground truth and estimates. A twist is in the body frame."""

import math
from collections.abc import Sequence

import numpy as np

from tdloc_ros.messages.body import body_covariances, body_rates
from tdloc_ros.messages.cdr import Reader, Writer
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.odometry import (
    ODOMETRY_TYPE,
    Odometry,
    read_odometry,
    read_pose,
    rotation_of,
    write_odometry,
    write_pose,
)
from tdloc_ros.messages.transforms import read_link
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.frames import Transform, from_angles, rotate, to_angles
from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.model.truth import TrueState

POSE_TYPE = "geometry_msgs/msg/PoseStamped"
UNCERTAIN_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRANSFORM_TYPE = "geometry_msgs/msg/TransformStamped"
FIX_TYPE = "sensor_msgs/msg/NavSatFix"
TRUTH_TYPES = (ODOMETRY_TYPE, POSE_TYPE, UNCERTAIN_POSE_TYPE, TRANSFORM_TYPE, FIX_TYPE)
CHILD_FRAME_TYPES = (ODOMETRY_TYPE, TRANSFORM_TYPE)  # in which a child frame follows the header

# NaN in a message breaks other tools, so these variances stand for it.
UNKNOWN_VARIANCE = 1e6  # the value is known, and its variance is not
UNMEASURED_VARIANCE = 1e9  # the value is not known either, and is sent as 0


def read_frames(message: Reader) -> tuple[str, str]:
    """The header's frame, and that of whatever was measured: the child frame if there is one, or else the same."""
    _, frame = message.header()
    return frame, message.text() if message.message_type in CHILD_FRAME_TYPES else frame


def decode_hint(message: Reader, _context: Context) -> PoseHint:
    """From a `PoseWithCovarianceStamped`. A variance that is not given leaves the default."""
    stamp_ns, _ = message.header()
    pose, covariance = read_pose(message), message.read("36d")
    variances = {"position_sigma": max(covariance[0], covariance[7]), "yaw_sigma": covariance[35]}
    sigmas = {name: math.sqrt(variance) for name, variance in variances.items() if variance > 0}
    x, y, _ = pose.position
    _roll, _pitch, yaw = to_angles(rotation_of(pose))
    return PoseHint(stamp_ns, x, y, yaw, **sigmas)


def encode_hint(hint: PoseHint, context: Context) -> bytes:
    """As a `PoseWithCovarianceStamped`."""
    message = Writer(hint.stamp_ns, context.map_frame)
    write_pose(message, Transform((hint.x, hint.y, 0.0), from_angles(0, 0, hint.yaw)))
    sigmas = np.array([hint.position_sigma, hint.position_sigma, 0, 0, 0, hint.yaw_sigma], dtype=float)
    message.write("36d", *np.diag(sigmas**2).flat)
    return message.data()


def decode_truth(message: Reader, context: Context) -> TrueState:
    """From any of `TRUTH_TYPES`."""
    if message.message_type == ODOMETRY_TYPE:
        return _true_state(read_odometry(message))
    if message.message_type == FIX_TYPE:
        return _decode_fix(message, context)
    if message.message_type == TRANSFORM_TYPE:
        stamp_ns, _, _, pose = read_link(message)
    else:
        stamp_ns, _ = message.header()
        pose = read_pose(message)
    if message.message_type == UNCERTAIN_POSE_TYPE:
        message.read("36d")
    roll, pitch, yaw = to_angles(rotation_of(pose))
    return TrueState(stamp_ns, np.array(pose.position), np.full(3, math.nan), yaw=yaw, roll=roll, pitch=pitch)


def encode_truth(state: TrueState, context: Context) -> bytes:
    """As an `Odometry`."""
    angles = state.roll, state.pitch, state.yaw
    return _write_state(state, angles, (0.0, 0.0, state.yaw_rate), np.zeros((2, 6, 6)), context)


def decode_estimate(message: Reader, _context: Context) -> Estimate:
    """From an `Odometry`. One that is exactly level had no IMU, and so has no attitude."""
    odometry = read_odometry(message)
    state, rotation = _true_state(odometry), rotation_of(odometry.pose)
    to_map = np.array([rotate(rotation, axis) for axis in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]).T
    of_pose, of_twist = _known(odometry.pose_covariance), _known(odometry.twist_covariance)
    covariance = np.full((6, 6), math.nan)
    covariance[:3, :3] = of_pose[:3, :3]
    covariance[3:, 3:] = to_map @ of_twist[:3, :3] @ to_map.T
    estimate = Estimate(state.stamp_ns, state.position, state.velocity, covariance, state.yaw, float(of_pose[5, 5]), "")
    if not abs(state.roll) + abs(state.pitch) > 0:
        return estimate
    rates = np.array(odometry.angular)
    return estimate._replace(attitude=Attitude(state.roll, state.pitch, of_pose[3:, 3:], rates, of_twist[3:, 3:]))


def encode_estimate(estimate: Estimate, context: Context) -> bytes:
    """As an `Odometry`."""
    attitude, covariances = estimate.attitude, body_covariances(estimate)
    angles = (attitude.roll, attitude.pitch, estimate.yaw) if attitude else (0.0, 0.0, estimate.yaw)
    if not (is_known := np.isfinite(covariances)).all():
        covariances = np.where(is_known, covariances, UNKNOWN_VARIANCE * np.eye(6))
    return _write_state(estimate, angles, body_rates(estimate), covariances, context)


def _decode_fix(message: Reader, context: Context) -> TrueState:
    stamp_ns, _ = message.header()
    (status,), _service = message.read("b"), message.read("H")
    latitude, longitude, altitude = message.read("3d")
    _covariance, _its_kind = message.read("9d"), message.read("B")
    position = context.in_map(latitude if status >= 0 else math.nan, longitude, altitude)  # below 0 there is no fix
    return TrueState(stamp_ns, position, np.full(3, math.nan))


def _true_state(odometry: Odometry) -> TrueState:
    position, rotation = odometry.pose.position, rotation_of(odometry.pose)
    x, y, _ = position
    _, _, z, roll, pitch, yaw = _measured([*position, *to_angles(rotation)], odometry.pose_covariance)
    in_map = rotate(rotation, odometry.linear)
    *velocity, _, _, yaw_rate = _measured([*in_map, *odometry.angular], odometry.twist_covariance)
    return TrueState(odometry.stamp_ns, np.array([x, y, z]), np.array(velocity), yaw, yaw_rate, roll, pitch)


def _write_state(
    state: TrueState | Estimate, angles: Sequence[float], rates: Sequence[float], covariances: Floats, context: Context
) -> bytes:
    """`covariances` are those of the pose and of the twist."""
    of_pose, of_twist = covariances.reshape(2, 36).tolist()
    x, y, z, roll, pitch, yaw = _mark_unmeasured([*map(float, state.position), *angles], of_pose)
    vx, vy, vz, wx, wy, wz = _mark_unmeasured([*map(float, state.velocity), *rates], of_twist)
    i, j, k, w = from_angles(roll, pitch, yaw)
    odometry = Odometry(
        stamp_ns=state.stamp_ns,
        frame=context.map_frame,
        child_frame=context.base_frame,
        pose=Transform((x, y, z), (i, j, k, w)),
        linear=rotate((-i, -j, -k, w), (vx, vy, vz)),
        angular=(wx, wy, wz),
        pose_covariance=of_pose,
        twist_covariance=of_twist,
    )
    return write_odometry(odometry)


def _mark_unmeasured(values: list[float], covariance: list[float]) -> list[float]:
    """The six values with 0 for each that is unknown, which is then marked in the flat covariance."""
    for axis, value in enumerate(values):
        if not math.isfinite(value):
            values[axis] = 0.0
            covariance[7 * axis] = UNMEASURED_VARIANCE
    return values


def _measured(values: Sequence[float], covariance: Sequence[float]) -> list[float]:
    """The six values, with NaN for each that is so marked."""
    pairs = zip(values, covariance[::7], strict=True)
    return [math.nan if variance == UNMEASURED_VARIANCE else value for value, variance in pairs]


def _known(flat: Sequence[float]) -> Floats:
    covariance = np.reshape(flat, (6, 6))
    return np.where(np.abs(covariance) < UNKNOWN_VARIANCE, covariance, math.nan)
