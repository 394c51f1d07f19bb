"""Where the vehicle is, how it moves, and how well both are known."""

import math
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # rad², of an angle that is equally likely anywhere


class Attitude(NamedTuple):
    """What an IMU adds to the yaw. The body is turned by Rz(yaw) Ry(pitch) Rx(roll), as in REP 103."""

    roll: float  # rad
    pitch: float  # rad
    covariance: Floats  # (3, 3) rad², of turns about the map's x, y and z
    rates: Floats  # (3,) rad/s, about the body's axes
    rate_covariance: Floats  # (3, 3)


class Estimate(NamedTuple):
    """The vehicle's state in the map frame. In 2-D, z is the configured height, with zero variance."""

    stamp_ns: int
    position: Floats  # (3,) m; of base_link with `has_heading`, else of the transducer
    velocity: Floats  # (3,) m/s, of the same point
    covariance: Floats  # (6, 6), of position then velocity
    yaw: float  # rad; the heading with `has_heading`, else the direction of travel
    yaw_variance: float  # rad²
    status: str  # where it came from: fix, tracking, coasting or smoothed
    has_heading: bool = False  # wheels, an IMU, a second transducer or a hint has shown which way the body points
    yaw_rate: float = 0.0  # rad/s
    yaw_rate_variance: float = 10.0  # rad²/s²; the default says that it was not measured
    attitude: Attitude | None = None  # with an IMU


def direction_of_travel(velocity: Floats, covariance: Floats, forward_only: bool = False) -> tuple[float, float]:
    """Yaw and its variance, from a velocity (3,) and the covariance (6, 6) of position and velocity.

    A vehicle may reverse or go sideways, so the variance is that of an unknown angle. If it drives `forward_only`,
    it is that across the track over speed², until the speed sinks into its own uncertainty.
    """
    vx, vy = velocity[:2].tolist()
    yaw = math.atan2(vy, vx)
    if not forward_only:
        return yaw, UNKNOWN_YAW_VARIANCE
    (xx, xy), (_, yy) = covariance[3:5, 3:5].tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    along = cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy
    speed_squared = vx * vx + vy * vy
    if speed_squared == 0 or along <= 0:
        return yaw, UNKNOWN_YAW_VARIANCE
    chance_reversed = math.erfc(math.sqrt(speed_squared / (2 * along))) / 2
    return yaw, min((xx + yy - along) / speed_squared + chance_reversed * math.pi**2, UNKNOWN_YAW_VARIANCE)
