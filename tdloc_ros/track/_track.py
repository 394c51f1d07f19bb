"""One track at one time, and the estimate that it amounts to."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import UNKNOWN_YAW_VARIANCE, Estimate, direction_of_travel
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import HEADING, SLOWNESS, Belief
from tdloc_ros.track._trust import Trust


class Noise(NamedTuple):
    """How noisy the echoes have proved to be."""

    level: float = 1.0  # their variance over the stated one
    evidence: float = 5.0  # degrees of freedom behind that; the stated variance counts for this many

    def updated(self, misfit: float, freedom: float) -> "Noise":
        """A running mean over 200 pings or 300 degrees of freedom, from a third to five times `delay_sigma`."""
        level = self.level * (self.evidence + misfit) / (self.evidence + freedom)
        return Noise(min(max(level, 1 / 9), 25.0), min(0.995 * self.evidence + freedom + 0.01, 300.0))


class Wheels(NamedTuple):
    """How the odometry has been doing."""

    aligned: bool = False  # it has shown the heading
    yaw_rate: float = 0.0  # rad/s
    yaw_rate_variance: float = 0.0


class Track(NamedTuple):
    """A belief, with what has been learnt about the sensors."""

    stamp_ns: int
    heard_ns: int  # when echoes were last used
    belief: Belief
    given_speed: float  # m/s, the propagation speed that the slowness refers to
    trust: Trust
    noise: Noise = Noise()
    wheels: Wheels = Wheels()

    @property
    def propagation_speed(self) -> float:
        """The estimated speed, in m/s."""
        weights, means, _ = self.belief
        return self.given_speed / round(float(weights.dot(means[:, SLOWNESS])), 9)  # so that a fixed speed is exact


def to_estimate(track: Track, mean: Floats, covariance: Floats, status: str, settings: Settings) -> Estimate:
    """From the merged mean and covariance: the state of base_link once the heading is known, else the transducer."""
    if settings.dimensions == 2:
        mean[2], covariance[2], covariance[:, 2] = settings.height, 0.0, 0.0  # exactly; merging rounds
    if not track.wheels.aligned:
        yaw, yaw_variance = direction_of_travel(mean[3:6], covariance)
        return Estimate(track.stamp_ns, mean[:3], mean[3:6], covariance[:6, :6], yaw, yaw_variance, status)

    heading = complex(*mean[HEADING].tolist())
    scale, wheels = max(abs(heading), 1e-9), track.wheels
    lever = heading / scale * complex(settings.offset_x, settings.offset_y)
    sweep = 1j * wheels.yaw_rate * lever
    state = mean[:6] - [lever.real, lever.imag, settings.offset_z, sweep.real, sweep.imag, 0.0]

    jacobian = np.eye(7, len(mean))  # of that state and the yaw
    by_yaw = np.array([lever.imag, -lever.real, 0.0, sweep.imag, -sweep.real, 0.0, 1.0])
    jacobian[6, 6] = 0.0
    jacobian[:, HEADING] = by_yaw[:, None] * np.array([-heading.imag / scale**2, heading.real / scale**2])
    spread = jacobian.dot(covariance).dot(jacobian.T)
    yaw, yaw_variance = math.atan2(heading.imag, heading.real), min(float(spread[6, 6]), UNKNOWN_YAW_VARIANCE)
    turning = wheels.yaw_rate, wheels.yaw_rate_variance
    return Estimate(track.stamp_ns, state[:3], state[3:], spread[:6, :6], yaw, yaw_variance, status, True, *turning)
