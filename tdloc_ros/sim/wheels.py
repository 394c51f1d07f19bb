"""Wheel odometry: imperfect readings, and the drifting pose that they add up to."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.sim.paths import Motion
from tdloc_ros.sim.settings import SimSettings


class OdomPose(NamedTuple):
    """base_link in the odom frame, whose origin is the pose at the first reading."""

    x: float  # m
    y: float  # m
    yaw: float  # rad


class Wheels:
    """Wheel encoders and a gyro."""

    def __init__(self, settings: SimSettings, random: np.random.Generator) -> None:
        self._settings, self._random = settings, random
        self._last: tuple[float, float, float] | None = None
        self.pose = OdomPose(0.0, 0.0, 0.0)

    def read(self, time_s: float, motion: Motion) -> tuple[float, float]:
        """The forward speed and yaw rate as measured. Moves `pose` on to `time_s`."""
        settings, normal = self._settings, self._random.standard_normal
        vx = (motion.velocity / motion.heading).real * (1 + settings.wheel_scale_error)
        yaw_rate = motion.yaw_rate + settings.gyro_bias
        if settings.is_faulty(time_s):
            vx *= 1 + settings.wheel_slip
            yaw_rate += settings.gyro_step
        vx += settings.wheel_sigma * normal()
        yaw_rate += settings.gyro_sigma * normal()
        if self._last:
            last_s, last_vx, last_yaw_rate = self._last
            turn = (last_yaw_rate + yaw_rate) / 2 * (time_s - last_s)
            x, y, yaw = self.pose
            step = cmath.rect((last_vx + vx) / 2 * (time_s - last_s), yaw + turn / 2)
            self.pose = OdomPose(x + step.real, y + step.imag, math.remainder(yaw + turn, math.tau))
        self._last = time_s, vx, yaw_rate
        return vx, yaw_rate
