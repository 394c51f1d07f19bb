"""GTSAM's IMU preintegration and range factors in its fixed-lag smoother, read at the newest ping."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu, Input, Ping
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.simulator import Simulator

_LAG = 1.0  # s


def track(gtsam: Any, simulator: Simulator, inputs: Iterable[Input], start: TrueState) -> Iterator[Estimate]:
    """It is given what the tracker must find out: the true first pose and velocity, and every noise level."""
    sim, beacons, models = simulator.settings, simulator.beacons, gtsam.noiseModel
    pose_key, velocity_key, bias_key, beacon_key = (getattr(gtsam.symbol_shorthand, letter) for letter in "XVBL")
    noise = models.Isotropic.Sigma(1, math.hypot(sim.delay_noise() * sim.propagation_speed / 2, sim.lasting_sigma))
    on_the_floor = models.Diagonal.Sigmas(np.array([1e3, 1e3, 1e-3]))
    flat = simulator.localizer_parameters()["dimensions"] == 2

    pose = gtsam.Pose3(gtsam.Rot3.Ypr(start.yaw, start.pitch, start.roll), start.position)
    state, bias = gtsam.NavState(pose, start.velocity), gtsam.imuBias.ConstantBias()
    summed = gtsam.PreintegratedCombinedMeasurements(_imu_model(gtsam, simulator), bias)
    smoother, graph, values = gtsam.IncrementalFixedLagSmoother(_LAG), gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.addPriorPose3(pose_key(0), pose, models.Isotropic.Sigma(6, 0.05))
    graph.addPriorVector(velocity_key(0), start.velocity, models.Isotropic.Sigma(3, 0.05))
    bias_sigmas = np.repeat([abs(sim.imu_accel_bias), abs(sim.imu_gyro_bias)], 3) + 1e-5
    graph.addPriorConstantBias(bias_key(0), bias, models.Diagonal.Sigmas(bias_sigmas))
    for row, position in enumerate(beacons.positions):
        values.insert(beacon_key(row), position)
        graph.addPriorPoint3(beacon_key(row), position, models.Isotropic.Sigma(3, 1e-4))

    step, last = 0, None
    for item in inputs:
        if isinstance(item, Imu):
            reading = np.array([item.acceleration, item.angular_velocity])
            if last is not None:
                summed.integrateMeasurement(*(last + reading) / 2, 1 / sim.imu_rate)
            last = reading
        elif isinstance(item, Ping):
            keys = pose_key(step), velocity_key(step), bias_key(step)
            if step:
                before = pose_key(step - 1), velocity_key(step - 1)
                graph.add(gtsam.CombinedImuFactor(*before, *keys[:2], bias_key(step - 1), keys[2], summed))
                state = summed.predict(state, bias)
            for key, value in zip(keys, (state.pose(), state.velocity(), bias), strict=True):
                values.insert(key, value)
            for echo in item.echoes:
                distance = echo.delay * sim.propagation_speed / 2
                graph.add(gtsam.RangeFactor3D(keys[0], beacon_key(beacons.index[echo.beacon]), distance, noise))
            if flat:
                graph.add(gtsam.GPSFactor(keys[0], np.array([*state.position()[:2], sim.height]), on_the_floor))
            kept = dict.fromkeys([*keys, *map(beacon_key, range(len(beacons)))], item.stamp_ns / NANOSECONDS)
            smoother.update(graph, values, kept)

            result = smoother.calculateEstimate()
            state, bias = (
                gtsam.NavState(result.atPose3(keys[0]), result.atVector(keys[1])),
                result.atConstantBias(keys[2]),
            )
            summed.resetIntegrationAndSetBias(bias)
            graph, values, step = gtsam.NonlinearFactorGraph(), gtsam.Values(), step + 1
            yield _estimate(item.stamp_ns, state, *map(smoother.marginalCovariance, keys[:2]))


def _imu_model(gtsam: Any, simulator: Simulator) -> Any:
    sim, model = simulator.settings, gtsam.PreintegrationCombinedParams.MakeSharedU(GRAVITY)
    model.setAccelerometerCovariance(np.eye(3) * sim.imu_accel_sigma**2 / sim.imu_rate)
    model.setGyroscopeCovariance(np.eye(3) * sim.imu_gyro_sigma**2 / sim.imu_rate)
    model.setIntegrationCovariance(np.eye(3) * 1e-8)
    model.setBiasAccCovariance(np.eye(3) * 1e-8)  # the simulated biases are constant
    model.setBiasOmegaCovariance(np.eye(3) * 1e-10)
    return model


def _estimate(stamp_ns: int, state: Any, of_pose: Any, of_velocity: Any) -> Estimate:
    turn, covariance = state.attitude().matrix(), np.zeros((6, 6))
    covariance[:3, :3], covariance[3:, 3:] = turn @ of_pose[3:, 3:] @ turn.T, of_velocity
    of_turn, (roll, pitch, yaw) = turn @ of_pose[:3, :3] @ turn.T, state.attitude().rpy()
    attitude = Attitude(roll, pitch, of_turn, np.full(3, np.nan), np.full((3, 3), np.nan))
    return Estimate(
        stamp_ns, state.position(), state.velocity(), covariance, yaw, of_turn[2, 2], "", True, attitude=attitude
    )
