"""From the model's items to a bag's messages, by the nodes' conventions and in their default frames."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdloc_ros.files.bag.decode import UNKNOWN_VARIANCE, UNMEASURED_VARIANCE
from tdloc_ros.files.bag.definitions import typestore
from tdloc_ros.files.body import body_motion
from tdloc_ros.files.cells import stamp_cell
from tdloc_ros.files.streams import DELAYS_TYPE, HINT_TYPE, IMU_TYPE, ODOMETRY_TYPE, TF_TYPE, Item
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import BASE_FRAME, from_angles, rotate
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Mount, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.truth import TrueState


class Encoder:
    """Turns one run's items, given by time, into messages."""

    def __init__(self) -> None:
        self._wheel_stamp_ns: int | None = None
        self._wheel_position, self._wheel_yaw = 0j, 0.0
        self._links: dict[str, Any] = {}

    def message(self, item: Item) -> Any:
        """The item as a `rosbags` message."""
        if isinstance(item, Ping):
            echoes = [_make("tdloc_ros/msg/TimeDelay", *echo) for echo in item.echoes]
            header = _header(item.stamp_ns, item.transducer or BASE_FRAME)
            return _make(DELAYS_TYPE, header, item.propagation_speed, echoes)
        if isinstance(item, WheelOdometry):
            return self._wheel_odometry(item)
        if isinstance(item, Mount):
            return self._static_transforms(item)
        if isinstance(item, Imu):
            return _imu(item)
        return _hint(item) if isinstance(item, PoseHint) else _in_map(item)

    def _static_transforms(self, mount: Mount) -> Any:
        """All the mounts so far, since a listener that comes late gets only the last message."""
        pose = _geometry("Vector3", *mount.position), _geometry("Quaternion", *mount.orientation)
        header = _header(mount.stamp_ns, BASE_FRAME)
        self._links[mount.frame] = _geometry("TransformStamped", header, mount.frame, _geometry("Transform", *pose))
        return _make(TF_TYPE, list(self._links.values()))

    def _wheel_odometry(self, reading: WheelOdometry) -> Any:
        """The readings are also added up to a pose, from which a node that replays them makes map→odom."""
        step = 0 if self._wheel_stamp_ns is None else max(reading.stamp_ns - self._wheel_stamp_ns, 0) / NANOSECONDS
        turn = reading.yaw_rate * step
        if all(map(math.isfinite, (*reading[1:4], self._wheel_yaw + turn))):
            self._wheel_position += complex(reading.vx, reading.vy) * cmath.rect(step, self._wheel_yaw + turn / 2)
            self._wheel_stamp_ns, self._wheel_yaw = reading.stamp_ns, self._wheel_yaw + turn
        pose = (self._wheel_position.real, self._wheel_position.imag, 0.0, 0.0, 0.0, self._wheel_yaw)
        twist = (reading.vx, reading.vy, 0.0, 0.0, 0.0, reading.yaw_rate)
        return _odometry(_header(reading.stamp_ns, "odom"), pose, twist, np.zeros((2, 6, 6)))


def _imu(reading: Imu) -> Any:
    """A covariance of zeros is unknown, and one that begins with -1 says that there is no orientation."""
    return _make(
        IMU_TYPE,
        _header(reading.stamp_ns, reading.frame or BASE_FRAME),
        *(_geometry("Quaternion", 0.0, 0.0, 0.0, 1.0), np.array([-1.0] + [0.0] * 8)),
        *(_geometry("Vector3", *reading.angular_velocity), np.zeros(9)),
        *(_geometry("Vector3", *reading.acceleration), np.zeros(9)),
    )


def _hint(hint: PoseHint) -> Any:
    sigmas = np.array([hint.position_sigma, hint.position_sigma, 0, 0, 0, hint.yaw_sigma])
    pose = _pose((hint.x, hint.y, 0.0, 0.0, 0.0, hint.yaw), np.diag(sigmas**2))
    return _make(HINT_TYPE, _header(hint.stamp_ns, "map"), pose)


def _in_map(state: TrueState | Estimate) -> Any:
    """The twist is in the body frame."""
    tilt, rates, covariances = (0.0, 0.0), [0.0, 0.0, state.yaw_rate], np.zeros((2, 6, 6))
    if isinstance(state, TrueState):
        tilt = state.roll, state.pitch
    else:
        if state.attitude:
            tilt, rates = (state.attitude.roll, state.attitude.pitch), state.attitude.rates.tolist()
        covariances = np.reshape(body_motion(state)[1:3], (2, 6, 6))
        covariances = np.where(np.isfinite(covariances), covariances, UNKNOWN_VARIANCE * np.eye(6))
    values = np.array([[*state.position, *tilt, state.yaw], [*state.velocity, *rates]])
    unknown = ~np.isfinite(values)
    pose, twist = np.where(unknown, 0.0, values).tolist()
    i, j, k, w = from_angles(*pose[3:])
    twist[:3] = rotate((-i, -j, -k, w), twist[:3])
    for part, axis in np.argwhere(unknown):
        covariances[part, axis, axis] = UNMEASURED_VARIANCE
    return _odometry(_header(state.stamp_ns, "map"), pose, twist, covariances)


def _odometry(header: Any, pose: Sequence[float], twist: Sequence[float], covariances: Floats) -> Any:
    motion = _geometry("Twist", _geometry("Vector3", *twist[:3]), _geometry("Vector3", *twist[3:]))
    with_covariance = _geometry("TwistWithCovariance", motion, covariances[1].ravel())
    return _make(ODOMETRY_TYPE, header, BASE_FRAME, _pose(pose, covariances[0]), with_covariance)


def _pose(pose: Sequence[float], covariance: Floats) -> Any:
    """`pose` is x, y, z, roll, pitch and yaw."""
    place = _geometry("Pose", _geometry("Point", *pose[:3]), _geometry("Quaternion", *from_angles(*pose[3:])))
    return _geometry("PoseWithCovariance", place, covariance.ravel())


def _header(stamp_ns: int, frame: str) -> Any:
    seconds, rest = divmod(stamp_ns, NANOSECONDS)
    if not -(2**31) <= seconds < 2**31:
        raise InputError(f"the stamp {stamp_cell(stamp_ns)} s does not fit a ROS message, whose time ends in 2038")
    return _make("std_msgs/msg/Header", _make("builtin_interfaces/msg/Time", seconds, rest), frame)


def _geometry(name: str, *fields: object) -> Any:
    return _make(f"geometry_msgs/msg/{name}", *fields)


def _make(message_type: str, *fields: object) -> Any:
    return typestore().types[message_type](*fields)
