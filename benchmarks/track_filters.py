"""The peers: what an engineer would build from FilterPy or GTSAM. Both are causal, and are handed their first state."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import predict_steady_ranges
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.errors import import_extra
from tdloc_ros.model.settings import Settings


class Tuning(NamedTuple):
    """The knobs of either peer."""

    order: int  # 2 = constant velocity, 3 = constant acceleration
    process: float  # the noise density of the next derivative, relative to the vehicle's limits
    noise: float  # the factor on the stated σ of an echo


@lru_cache(maxsize=16)
def _motion(seconds: float, tuning: Tuning, settings: Settings) -> tuple[Floats, Floats]:
    """Transition and process noise of one axis."""
    order, time_unit = tuning.order, settings.max_speed / settings.max_acceleration
    density = tuning.process * settings.max_acceleration**2 * time_unit ** (5 - 2 * order)
    transition = sum(np.eye(order, k=k) * seconds**k / math.factorial(k) for k in range(order))
    ranks = np.arange(order)[::-1]
    gains, powers = 1 / np.array([1, 1, 2])[ranks], ranks[:, None] + ranks + 1
    return np.asarray(transition), density * np.outer(gains, gains) * seconds**powers / powers


def _per_axis(matrix: Floats, axes: Floats) -> Floats:
    """`np.kron`, at a fraction of its cost."""
    return (matrix[:, None, :, None] * axes[:, None]).reshape(3 * len(matrix), -1)


def _first_spreads(tuning: Tuning, settings: Settings) -> Floats:
    range_sigma = tuning.noise * settings.delay_noise() * settings.propagation_speed / 2
    return np.array([3 * range_sigma, settings.max_speed, settings.max_acceleration])[: tuning.order]


class FilterPyEkf:
    """An EKF on the exact delay equation, with a gate on each echo."""

    def __init__(self, position: Floats, tuning: Tuning, settings: Settings) -> None:
        self._tuning, self._settings = tuning, settings
        self._axes = np.diag([1.0, 1.0, settings.dimensions == 3])
        self._ekf = import_extra("filterpy.kalman", "This benchmark").ExtendedKalmanFilter(3 * tuning.order, 1)
        self._ekf.x = np.concatenate([position, np.zeros(3 * tuning.order - 3)])
        self._ekf.P = _per_axis(np.diag(_first_spreads(tuning, settings) ** 2), self._axes)

    def step(self, seconds: float, echoes: Echoes) -> Floats:
        """Position and velocity after a ping that comes that long after the last."""
        ekf, (transition, noise) = self._ekf, _motion(seconds, self._tuning, self._settings)
        ekf.F, ekf.Q = _per_axis(transition, np.eye(3)), _per_axis(noise, self._axes)
        ekf.predict()
        expected, sigma = predict_steady_ranges(ekf.x[:3], ekf.x[3:6], echoes), echoes.range_sigma * self._tuning.noise
        by_velocity = expected.by_sent * echoes.offset[:, None] + expected.by_heard * echoes.heard_offset[:, None]
        jacobian = np.hstack([expected.by_position, by_velocity, np.zeros((echoes.size, len(ekf.x) - 6))])
        jacobian, innovations = jacobian / sigma[:, None], (echoes.ranges - expected.distance) / sigma
        kept = innovations**2 < 4**2 * ((jacobian @ ekf.P * jacobian).sum(axis=1) + 1)
        if kept.any():
            ekf.dim_z = int(kept.sum())
            ekf.update(innovations[kept], lambda _: jacobian[kept], lambda _: 0.0, R=np.eye(ekf.dim_z))
        return np.array(ekf.x[:6])

    def covariance(self) -> Floats:
        """(6, 6), of the last step's result."""
        return np.array(self._ekf.P[:6, :6])


class GtsamRanges:
    """A fixed-lag smoother of robust range factors, each corrected for the predicted motion during its flight."""

    def __init__(self, position: Floats, tuning: Tuning, settings: Settings) -> None:
        self._gtsam = import_extra("gtsam", "This benchmark")
        self._tuning, self._settings = tuning, settings
        self._state = np.concatenate([position, np.zeros(3 * tuning.order - 3)])
        solver = self._gtsam.LevenbergMarquardtParams()
        solver.setLinearSolverType("MULTIFRONTAL_QR")  # Cholesky fails where pings are a millisecond apart
        self._smoother = self._gtsam.BatchFixedLagSmoother(2.5, solver)  # in pings
        self._count, self._known_beacons = 0, set[int]()

    def step(self, seconds: float, echoes: Echoes) -> Floats:
        """Position and velocity after a ping that comes that long after the last."""
        gtsam, size = self._gtsam, len(self._state)
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        state, point = gtsam.symbol("x", self._count), gtsam.symbol("p", self._count)
        if self._count:
            transition, noise = _motion(seconds, self._tuning, self._settings)
            transition, root = _per_axis(transition, np.eye(3)), _per_axis(np.linalg.cholesky(noise), np.eye(3))
            self._state, whiten = transition @ self._state, np.linalg.inv(root)
            graph.add(self._linear_factor(state - 1, -whiten @ transition, state, whiten))
        else:
            spreads = _first_spreads(self._tuning, self._settings).repeat(3)
            graph.add(gtsam.PriorFactorVector(state, self._state, gtsam.noiseModel.Diagonal.Sigmas(spreads)))
        tight = 200 / (echoes.sigma[0] * echoes.speed)  # a range factor needs the position as a point of its own
        graph.add(self._linear_factor(state, tight * np.eye(3, size), point, -tight * np.eye(3)))
        values.insert(state, self._state)
        values.insert(point, self._state[:3])
        self._add_ranges(graph, values, point, echoes)

        self._smoother.update(graph, values, dict.fromkeys((state, point), float(self._count)))
        self._state = self._smoother.calculateEstimate().atVector(state)
        self._count += 1
        return np.array(self._state[:6])

    def covariance(self) -> Floats:
        """(6, 6), of the last step's result."""
        graph = self._smoother.getFactors().linearize(self._smoother.calculateEstimate())
        newest, order = self._gtsam.symbol("x", self._count - 1), self._gtsam.Ordering()
        for key in sorted(graph.keyVector(), key=newest.__eq__):
            order.push_back(key)
        size = len(self._state)  # `Marginals` offers only Cholesky
        root = np.linalg.inv(np.linalg.qr(graph.jacobian(order)[0], "r")[-size:, -size:])
        return (root @ root.T)[:6, :6]

    def _linear_factor(self, first: int, by_first: Floats, second: int, by_second: Floats) -> Any:
        """‖by_first · first + by_second · second‖², which needs no call back into Python."""
        gtsam, rows = self._gtsam, len(by_first)
        origin = gtsam.Values()
        origin.insert(first, np.zeros(by_first.shape[1]))
        origin.insert(second, np.zeros(by_second.shape[1]))
        factor = gtsam.JacobianFactor(
            first, by_first, second, by_second, np.zeros(rows), gtsam.noiseModel.Unit.Create(rows)
        )
        return gtsam.LinearContainerFactor(factor, origin)

    def _add_ranges(self, graph: Any, values: Any, key: int, echoes: Echoes) -> None:
        gtsam, models, (position, velocity) = self._gtsam, self._gtsam.noiseModel, self._state[:6].reshape(2, 3)
        sigmas = echoes.sigma * (self._tuning.noise * echoes.speed / 2)
        if self._settings.dimensions == 2:
            level = models.Diagonal.Sigmas(sigmas[0] * np.array([1e6, 1e6, 1e-2]))
            graph.add(gtsam.PriorFactorPoint3(key, np.array([*position[:2], self._settings.height]), level))
        errors = echoes.ranges - predict_steady_ranges(position, velocity, echoes).distance
        for row, anchor, error, sigma in zip(echoes.beacon.tolist(), echoes.anchor, errors, sigmas, strict=True):
            beacon = gtsam.symbol("b", row)
            if row not in self._known_beacons:
                self._known_beacons.add(row)
                values.insert(beacon, anchor)
                graph.add(gtsam.PriorFactorPoint3(beacon, anchor, models.Isotropic.Sigma(3, sigma * 1e-3)))
            robust = models.Robust.Create(models.mEstimator.Cauchy.Create(3.0), models.Isotropic.Sigma(1, sigma))
            graph.add(gtsam.RangeFactor3(key, beacon, float(np.linalg.norm(position - anchor) + error), robust))
