"""The transducer's path by dead reckoning, under many guesses at once about what is wrong with the sensor."""

from collections.abc import Sequence

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.remedy import Errors
from tdloc_ros.intake.events import Reading
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Vector, WheelOdometry
from tdloc_ros.model.reckoning import Planar, integrate_imu, integrate_wheels, rotation_by

_STEPS = 400  # into which the wheels' readings are averaged


class WheelReckoning:
    """Dead reckoning knows no place and no heading, so a piece of it is compared by its shape."""

    degree = 0  # of the polynomial in time that it cannot know
    adjustable = Errors(*[1.0] * len(Errors()))  # 1 for each error that can be fitted
    seconds = 5.0, 10.0  # that a piece lasts, at least and at most
    usual_miss = 1 / tuning.ALIKE  # times the noise of a range, for a sound sensor

    def __init__(self, readings: Sequence[Reading], origin_ns: int, arm: Vector) -> None:
        times = np.array([each.stamp_ns - origin_ns for each in readings], dtype=float) / NANOSECONDS
        self.twists = np.array([each.value[1:4] for each in readings if isinstance(each.value, WheelOdometry)])
        self.arm, self._times = complex(*arm[:2]), np.linspace(times[0], times[-1], _STEPS)
        half = (self._times[1] - self._times[0]) / 2
        sums = np.cumsum((self.twists[1:] + self.twists[:-1]) / 2 * np.diff(times)[:, None], axis=0)
        edges = np.clip([self._times - half, self._times + half], times[0], times[-1])
        self._means = [
            np.diff(np.interp(edges, times, [0, *each]), axis=0).T / np.diff(edges, axis=0).T for each in sums.T
        ]

    def reckon(self, errors: Errors, times: Floats) -> Planar:
        """(P, M), at P times in s from the origin."""
        vx, vy, rate = self._means
        velocities, rates = (vx + 1j * errors.sideways * vy) * errors.forward, rate * errors.turning - errors.bias
        yaws = integrate_wheels(self._times[:, None], velocities, rates).yaws
        positions = integrate_wheels(self._times[:, None], velocities, rates * errors.follows).positions
        path = positions + np.exp(1j * yaws) * (self.arm + errors.ahead + 1j * errors.aside)
        return _sample(path, self._times, times[:, None] - errors.lag, errors.mirror)


class InertialReckoning:
    """An IMU knows no velocity either, and a tilt adds an acceleration, which a gyro's bias makes grow."""

    degree = 3
    seconds = 9.0, 9.0
    usual_miss = tuning.PLAIN  # its own errors grow with the time
    adjustable = Errors(*[0.0] * len(Errors()))._replace(lag=1.0, forward=1.0)

    def __init__(self, readings: Sequence[Reading], origin_ns: int, arm: Vector) -> None:
        self._stamps = np.array([each.stamp_ns - origin_ns for each in readings], dtype=float) / NANOSECONDS
        values = [each.value for each in readings if isinstance(each.value, Imu)]
        self._forces = np.array([each.acceleration for each in values])
        self.rates = np.array([each.angular_velocity for each in values])
        self._lever = np.subtract(arm, readings[-1].arm)
        self._times = np.linspace(self._stamps[0], self._stamps[-1], len(readings))
        self._paths: dict[float, Planar] = {}  # by the factor on the rates

    def reckon(self, errors: Errors, times: Floats) -> Planar:
        """(P, M), at P times in s from the origin."""
        paths = np.stack([self._integrate(turning) for turning in np.ravel(errors.turning).tolist()], axis=1)
        return _sample(paths, self._times, times[:, None] - errors.lag, errors.mirror) * errors.forward

    def _integrate(self, turning: float) -> Planar:
        if turning not in self._paths:
            path = integrate_imu(self._stamps, self._forces, self.rates * turning)
            up = path.velocities[-1] / np.linalg.norm(path.velocities[-1])
            axis = np.cross(up, [0.0, 0.0, 1.0])
            level = rotation_by(axis * np.arccos(np.clip(up[2], -1, 1)) / (np.linalg.norm(axis) + 1e-12))
            x, y, _ = level @ (path.positions + path.rotations @ self._lever).T
            self._paths[turning] = np.interp(self._times, self._stamps, x + 1j * y)
        return self._paths[turning]


def _sample(paths: Planar, grid: Floats, times: Floats, mirror: float) -> Planar:
    """(P, M) from M paths on an even grid of times, each at its own P times."""
    place = np.clip(np.nan_to_num((times - grid[0]) / (grid[1] - grid[0])), 0, len(grid) - 1.000001)
    row = place.astype(np.intp)
    before, after = np.take_along_axis(paths, row, axis=0), np.take_along_axis(paths, row + 1, axis=0)
    sampled = before + (place - row) * (after - before)
    return sampled.real + 1j * mirror * sampled.imag
