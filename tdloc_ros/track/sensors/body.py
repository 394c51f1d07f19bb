"""Which way the body points, and so where its parts are in the map.

A level vehicle's heading is the vector (cos, sin) of its yaw. That is linear in every measurement, so it needs no first
guess. With an IMU, the attitude is an error state about the frame that its gyros have integrated.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import Vector
from tdloc_ros.track.filter.state import Block, Layout

HEADING = Block("heading", (0.5, 0.5))  # of an angle that is equally likely anywhere
TURN_RATE = Block("turn rate", (1.0,))  # rad/s, where nothing measures it
ATTITUDE = Block("attitude", (0.15**2, 0.15**2, 0.4**2))  # rad: the frame's tilt about its x and y, and its yaw

ALIGNED = 0.3**2  # rad², the yaw's variance below which a linear model of it holds, and it counts as known
UNALIGNED = 0.5**2  # and that at which it is given up again


class Body(NamedTuple):
    """What the state leaves out."""

    aligned: bool = False  # the yaw is known
    frame: Floats | None = None  # (3, 3), with an IMU: body to map is Rz(yaw) exp(tilt) frame
    rates: Vector = (0.0, 0.0, 0.0)  # rad/s, about its axes
    rate_variance: float = math.nan  # rad²/s²; NaN where no sensor measures them

    def rotate(self, layout: Layout, means: Floats, vectors: Floats) -> tuple[Floats, Floats]:
        """Body vectors (V, 3) in the map, (K, V, 3), and their Jacobian (K, V, 3, n), for states (K, n)."""
        jacobian = np.zeros((len(means), len(vectors), 3, layout.size))
        if self.frame is None:
            by_heading = jacobian[:, :, :2, layout[HEADING]]
            by_heading[..., 0] = vectors[:, :2]
            by_heading[..., 1] = vectors[:, 1::-1] * _LEFT
            turned = (jacobian @ means[:, None, :, None])[..., 0]
            turned[..., 2] = vectors[:, 2]
            return turned, jacobian

        rows = layout[ATTITUDE]
        yawed, levelled = about_z(means[:, rows.stop - 1]), vectors.dot(self.frame.T)
        by_tilt = yawed[:, None] @ -cross_matrix(levelled)[:, :, :2]
        turned = levelled @ yawed.transpose(0, 2, 1) + (by_tilt @ means[:, None, rows, None][:, :, :2])[..., 0]
        jacobian[..., rows.start : rows.stop - 1] = by_tilt
        jacobian[:, :, :2, rows.stop - 1] = turned[..., 1::-1] * _LEFT
        return turned, jacobian

    def sweep(self, lever: Floats) -> Floats:
        """(3,) m/s in the body's axes, the velocity that turning gives to the end of a lever."""
        (p, q, r), (x, y, z) = self.rates, lever.tolist()
        return np.array([q * z - r * y, r * x - p * z, p * y - q * x])


_LEFT = np.array([-1.0, 1.0])  # times (y, x), a quarter turn
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def cross_matrix(vectors: Floats) -> Floats:
    """(..., 3, 3), which multiplies as the cross product with each vector (..., 3) does."""
    return vectors.dot(_CROSS).reshape(*vectors.shape, 3)


def about_z(angles: Floats) -> Floats:
    """(K, 3, 3), the rotations by those yaws."""
    rotations = np.zeros((len(angles), 3, 3))
    rotations[:, 0, 0] = rotations[:, 1, 1] = np.cos(angles)
    rotations[:, 1, 0] = np.sin(angles)
    rotations[:, 0, 1], rotations[:, 2, 2] = -rotations[:, 1, 0], 1.0
    return rotations


def yaw_of(layout: Layout, mean: Floats, covariance: Floats) -> tuple[float, float]:
    """The yaw state and its variance, which is infinite where nothing is known."""
    if ATTITUDE in layout:
        row = layout[ATTITUDE].stop - 1
        return float(mean[row]), float(covariance[row, row])
    if HEADING not in layout:
        return 0.0, math.inf
    row = layout[HEADING].start
    cos, sin = mean[row : row + 2].tolist()
    length = cos * cos + sin * sin
    variance = float(covariance[row, row] + covariance[row + 1, row + 1])
    return math.atan2(sin, cos), variance / length if length > 1e-6 else math.inf
