"""An estimate as `nav_msgs/Odometry` wants it: twist in the body frame, and every variance positive."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate

# What is assumed, not measured, still needs a variance: consumers divide by it, and rviz draws it.
_FLAT = 1e-4  # m² and m²/s², of z and its rate in 2-D
_LEVEL = 1e-2  # rad² and rad²/s², of roll and pitch and their rates in 2-D
_FREE = 1.0  # the same in 3-D


class BodyMotion(NamedTuple):
    """Covariances are 6 × 6, flattened: x, y, z, then rotation about each."""

    velocity: list[float]  # m/s: forward, left, up
    pose_covariance: Floats  # (36,), in the map frame
    twist_covariance: Floats  # (36,), in the body frame


def body_motion(estimate: Estimate) -> BodyMotion:
    """Turning `velocity` and its covariance by the estimate's yaw gives back those in the map frame."""
    cos, sin = math.cos(estimate.yaw), math.sin(estimate.yaw)
    to_body = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
    pose, twist = np.zeros((2, 6, 6))
    pose[:3, :3] = estimate.covariance[:3, :3]
    twist[:3, :3] = to_body @ estimate.covariance[3:, 3:] @ to_body.T
    planar = pose[2, 2] <= 1e-12 * pose[0, 0]
    if planar:
        pose[2, 2] = twist[2, 2] = _FLAT
    pose[3, 3] = pose[4, 4] = twist[3, 3] = twist[4, 4] = _LEVEL if planar else _FREE
    pose[5, 5], twist[5, 5] = estimate.yaw_variance, estimate.yaw_rate_variance
    return BodyMotion((to_body @ estimate.velocity).tolist(), pose.ravel(), twist.ravel())
