"""An estimate as `nav_msgs/Odometry` wants it: twist in the body frame, and every variance positive."""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import Quaternion, from_angles, rotate

# What is assumed, not measured, still needs a variance: consumers divide by it, and rviz draws it.
_FLAT = 1e-4  # m² and m²/s², of z and its rate in 2-D
_LEVEL = 1e-2  # rad² and rad²/s², of roll and pitch and their rates in 2-D with no IMU
_FREE = 1.0  # the same in 3-D
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def orientation(estimate: Estimate) -> Quaternion:
    """From the body's axes to the map's. With no IMU the body is taken to be level."""
    roll, pitch = estimate.attitude[:2] if estimate.attitude else (0.0, 0.0)
    return from_angles(roll, pitch, estimate.yaw)


def body_rates(estimate: Estimate) -> list[float]:
    """In rad/s, about the body's axes."""
    return estimate.attitude.rates.tolist() if estimate.attitude else [0.0, 0.0, float(estimate.yaw_rate)]


def body_covariances(estimate: Estimate) -> Floats:
    """(2, 6, 6): of the pose in the map frame, and of the twist in the body's; x, y, z, then the turn about each."""
    turn = orientation(estimate)
    to_body = np.array([rotate(turn, axis) for axis in _AXES])
    pose, twist = both = np.zeros((2, 6, 6))
    pose[:3, :3], twist[:3, :3] = estimate.covariance[:3, :3], estimate.covariance[3:, 3:]
    planar = pose[2, 2] <= 1e-12 * pose[0, 0]
    if planar:
        pose[2, 2] = twist[2, 2] = _FLAT
    twist[:3, :3] = to_body @ twist[:3, :3] @ to_body.T
    if estimate.attitude:
        pose[3:, 3:], twist[3:, 3:] = estimate.attitude.covariance, estimate.attitude.rate_covariance
        pose[5, 5] = max(pose[5, 5], estimate.yaw_variance)
    else:
        pose[3, 3] = pose[4, 4] = twist[3, 3] = twist[4, 4] = _LEVEL if planar else _FREE
        pose[5, 5], twist[5, 5] = estimate.yaw_variance, estimate.yaw_rate_variance
    return both
