"""The peers: two extended Kalman filters (EKFs) that an engineer would build. Both are handed their first position."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import predict_steady_ranges
from tdloc_ros.model.errors import import_extra
from tdloc_ros.model.inputs import AnyPing, Arrivals, Differences
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings

_GATE = 4.0**2  # squared σ of an innovation
_OFFSET = 2.0  # stated σ of a range: that of an error which all ranges share
_UNKNOWN_CLOCK = 100.0  # likewise, for an unknown transmit time


class Tuning(NamedTuple):
    """The knobs of either peer."""

    order: int = 2  # 2 = constant velocity, 3 = constant acceleration
    process: float = 0.1  # the noise density of the next derivative, relative to the vehicle's limits
    noise: float = 1.0  # the factor on the stated σ of a range
    bias: float = 0.5  # the σ of each beacon's bias, likewise


class PlainEkf:
    """FilterPy's EKF on the exact delay equation, with a gate on each echo. It takes range errors as independent."""

    knobs = ("process", "noise")

    def __init__(self, position: Floats, tuning: Tuning, beacons: Beacons, settings: Settings) -> None:
        self._tuning, self._beacons, self._settings = tuning, beacons, settings
        self._motion = _Motion(tuning, settings)
        self._ekf = import_extra("filterpy.kalman", "This benchmark").ExtendedKalmanFilter(self._motion.size, 1)
        self._ekf.x, self._ekf.P = self._motion.start(position)

    def step(self, seconds: float, ping: AnyPing) -> tuple[Floats, Floats]:
        """Position and velocity (6,), and their covariance, after a ping that comes that long after the last."""
        ekf, echoes = self._ekf, screen(ping, self._beacons, self._settings)[0]
        ekf.F, ekf.Q = self._motion.over(seconds)
        ekf.predict()
        expected = predict_steady_ranges(ekf.x[:3], ekf.x[3:6], echoes)
        sigma = echoes.range_sigma * self._tuning.noise
        by_velocity = expected.by_sent * echoes.offset[:, None] + expected.by_heard * echoes.heard_offset[:, None]
        by_acceleration = np.zeros((echoes.size, len(ekf.x) - 6))
        jacobian = np.hstack([expected.by_position, by_velocity, by_acceleration]) / sigma[:, None]
        innovations = (echoes.ranges - expected.distance) / sigma
        kept = innovations**2 < _GATE * ((jacobian @ ekf.P * jacobian).sum(axis=1) + 1)
        if kept.any():
            ekf.dim_z = int(kept.sum())
            ekf.update(innovations[kept], lambda _: jacobian[kept], lambda _: 0.0, R=np.eye(ekf.dim_z))
        return ekf.x[:6].copy(), ekf.P[:6, :6].copy()


class BiasEkf:
    """A NumPy EKF whose states are the motion, a constant bias for each beacon, and an offset that all share.

    It takes delays, differences and arrivals, one at a time. For arrivals, the offset is the transmit time.
    """

    knobs = ("process", "noise", "bias")

    def __init__(self, position: Floats, tuning: Tuning, beacons: Beacons, settings: Settings) -> None:
        self._beacons, self._speed, self._sigma = beacons, settings.propagation_speed, settings.range_noise()
        self._variance = (tuning.noise * self._sigma) ** 2
        self._motion = _Motion(tuning, settings, constants=len(beacons) + 1)
        self._first_bias = 3 * tuning.order
        self._state, self._covariance = self._motion.start(position)
        spreads = self._sigma * np.array([tuning.bias] * len(beacons) + [_OFFSET])
        self._covariance[self._first_bias :, self._first_bias :] = np.diag(spreads**2)

    def step(self, seconds: float, ping: AnyPing) -> tuple[Floats, Floats]:
        """Position and velocity (6,), and their covariance, after a ping that comes that long after the last."""
        transition, noise = self._motion.over(seconds)
        self._state = transition @ self._state
        self._covariance = transition @ self._covariance @ transition.T + noise
        if isinstance(ping, Differences):
            for each in ping.differences:
                far, by_far = self._predict(each.beacon)
                near, by_near = self._predict(each.reference)
                self._update(each.difference - (far - near), by_far - by_near)
        elif isinstance(ping, Arrivals):
            self._restart_clock(ping)
            for arrival in ping.arrivals:
                expected, jacobian = self._predict(arrival.beacon)
                self._update(arrival.time * self._speed - expected, jacobian)
        else:
            for echo in ping.echoes:
                expected, jacobian = self._predict(echo.beacon, ahead=echo.delay / 2)
                flight = echo.delay - self._beacons.latencies[self._beacons.index[echo.beacon]]
                self._update(flight * self._speed / 2 - expected, jacobian)
        return self._state[:6].copy(), self._covariance[:6, :6].copy()

    def _predict(self, beacon: str, ahead: float = 0.0) -> tuple[float, Floats]:
        """A beacon's range so many seconds after the stamp, with its errors, and its Jacobian."""
        state, row = self._state, self._beacons.index[beacon]
        sight = state[:3] - self._beacons.positions[row]
        if ahead:
            sight += ahead * state[3:6]
        distance, bias = math.sqrt(sight @ sight), self._first_bias + row
        jacobian = np.zeros(len(state))
        jacobian[:3] = sight / distance
        if ahead:
            jacobian[3:6] = ahead * jacobian[:3]
        jacobian[bias] = jacobian[-1] = 1.0
        return distance + state[bias] + state[-1], jacobian

    def _update(self, innovation: float, jacobian: Floats) -> None:
        cross = self._covariance @ jacobian
        variance = jacobian @ cross + self._variance
        if innovation**2 < _GATE * variance:
            self._state += cross * (innovation / variance)
            self._covariance -= cross[:, None] * cross / variance

    def _restart_clock(self, ping: Arrivals) -> None:
        self._state[-1] += np.median(
            [each.time * self._speed - self._predict(each.beacon)[0] for each in ping.arrivals]
        )
        self._covariance[-1] = self._covariance[:, -1] = 0.0
        self._covariance[-1, -1] = (_UNKNOWN_CLOCK * self._sigma) ** 2


class _Motion:
    """Position and its derivatives, the last of which is a random walk, followed by states that stay constant."""

    def __init__(self, tuning: Tuning, settings: Settings, constants: int = 0) -> None:
        order, time_unit = tuning.order, settings.max_speed / settings.max_acceleration
        self.size = 3 * order + constants
        axes = np.diag([1.0, 1.0, settings.dimensions == 3])
        spreads = np.array([3 * settings.range_noise(), settings.max_speed, settings.max_acceleration])[:order]
        density = tuning.process * settings.max_acceleration**2 * time_unit ** (5 - 2 * order)

        def expand(of_one_axis: Floats) -> Floats:
            return np.pad(np.kron(of_one_axis, axes), (0, constants))

        # Both matrices are polynomials in the time step: these are their coefficients.
        self._first_covariance = expand(np.diag(spreads**2))
        self._powers = np.arange(2 * order)
        ranks = np.arange(order)[::-1]
        gains, powers = 1 / np.array([1, 1, 2])[ranks], ranks[:, None] + ranks + 1
        transitions = [expand(np.eye(order, k=k) / math.factorial(k)) for k in self._powers]
        transitions[0] = np.eye(self.size)
        noises = [expand(density * np.outer(gains, gains) / powers * (powers == k)) for k in self._powers]
        self._coefficients = np.stack([transitions, noises], axis=1).reshape(2 * order, -1)

    def start(self, position: Floats) -> tuple[Floats, Floats]:
        """The first state and its covariance."""
        return np.pad(position, (0, self.size - 3)), self._first_covariance.copy()

    def over(self, seconds: float) -> Floats:
        """The transition and the process noise, (2, size, size)."""
        return (seconds**self._powers @ self._coefficients).reshape(2, self.size, self.size)
