"""An inertial measurement unit (IMU): the derivatives of the true pose, then noise, biases and faults."""

import math

import numpy as np

from tdloc_ros.model.inputs import GRAVITY, Vector
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.mounts import Angles, imu_place
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Vehicle

# Full scale when it saturates: far below any real sensor's, so that a gentle drive reaches it.
_SATURATED_FORCE = GRAVITY / 2  # m/s²
_SATURATED_RATE = 0.2  # rad/s


class InertialUnit:
    """Differences span the readings before and after, so that readings add up to the truth even across a jolt."""

    def __init__(self, vehicle: Vehicle, settings: SimSettings) -> None:
        self._vehicle, self._settings = vehicle, settings
        self.place, self.angles = imu_place(settings)
        self._step = 1 / max(settings.imu_rate, 10.0)  # s; any longer would blur the manoeuvres
        self._noise, self._walk = draws(settings, "imu"), draws(settings, "imu drift")
        # Each of these has the force's three axes, and then the rates'.
        self._sigma = np.repeat([settings.imu_accel_sigma, settings.imu_gyro_sigma], 3)
        self._bias = np.repeat([settings.imu_accel_bias, settings.imu_gyro_bias], 3)
        self._drift = np.repeat([settings.imu_accel_drift, settings.imu_gyro_drift], 3)

    def read(self, time_s: float) -> tuple[Vector, Vector] | None:
        """Specific force and angular velocity in its own axes, as measured. None while it is stopped."""
        settings = self._settings
        if settings.imu_accel_drift or settings.imu_gyro_drift:
            self._bias += self._drift * math.sqrt(1 / settings.imu_rate) * self._walk.standard_normal(6)
        errors = self._bias + self._sigma * self._noise.standard_normal(6)
        ax, ay, az, wx, wy, wz = (np.ravel(self._exact(time_s)) + errors).tolist()
        if not settings.is_faulty(time_s):
            return (ax, ay, az), (wx, wy, wz)
        force, rates = (ax, ay, az), (wx, wy, wz + settings.gyro_step)
        match settings.imu_fault:
            case "stops":
                return None
            case "saturates":
                return _clip(force, _SATURATED_FORCE), _clip(rates, _SATURATED_RATE)
            case "in_g":
                return _scale(force, 1 / GRAVITY), rates
            case "in_degrees":
                return force, _scale(rates, 180 / math.pi)
            case "upside_down":
                return (force[0], -force[1], -force[2]), (rates[0], -rates[1], -rates[2])
            case "swapped_axes":
                return (force[1], force[0], force[2]), (rates[1], rates[0], rates[2])
        return force, rates

    def _exact(self, time_s: float) -> tuple[Vector, Vector]:
        step = self._step
        (before, was), (now, body), (after, will) = (
            self._vehicle.point(time_s + shift, self.place) for shift in (-step, 0.0, step)
        )
        ax, ay, az = ((a - 2 * b + c) / (step * step) for a, b, c in zip(before, now, after, strict=True))
        roll, pitch, yaw = (math.remainder(b - a, math.tau) / (2 * step) for a, b in zip(was, will, strict=True))
        x, y, z = Angles(body.roll, body.pitch, 0.0).from_parent((0.0, 0.0, yaw))
        rates = x + roll, y + pitch * math.cos(body.roll), z - pitch * math.sin(body.roll)
        return self.angles.from_parent(body.from_parent((ax, ay, az + GRAVITY))), self.angles.from_parent(rates)


def _scale(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


def _clip(vector: Vector, limit: float) -> Vector:
    x, y, z = (max(-limit, min(value, limit)) for value in vector)
    return x, y, z
