"""From a state to the estimate of base_link."""

import math

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import UNKNOWN_YAW_VARIANCE, Attitude, Estimate, direction_of_travel
from tdloc_ros.model.inputs import GRAVITY
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.state import Layout
from tdloc_ros.track.sensors.body import ALIGNED, ATTITUDE, TURN_RATE, UNALIGNED, Body, about_z, yaw_of
from tdloc_ros.track.sensors.imu import BIASES, rotation_by
from tdloc_ros.track.sensors.motion import ACCELERATION, time_unit

_TYPICAL_TURN = 0.5  # rad/s, for the swing of a lever where nothing measures the rate


def to_estimate(
    stamp_ns: int,
    layout: Layout,
    mean: Floats,
    covariance: Floats,
    body: Body,
    origin: Floats,
    settings: Settings,
    status: str,
) -> Estimate:
    """The state follows a transducer at `origin`. Until the yaw is known, the covariance covers that lever arm."""
    yaw, yaw_variance = yaw_of(layout, mean, covariance)
    known = yaw_variance < (UNALIGNED if body.aligned else ALIGNED)
    if TURN_RATE in layout and known:
        row = layout[TURN_RATE].start
        body = body._replace(rates=(0.0, 0.0, float(mean[row])), rate_variance=float(covariance[row, row]))

    state, spread = mean[:6].copy(), covariance[:6, :6].copy()
    if origin.any():
        state, spread = _of_base_link(layout, mean, covariance, body, origin, known)
    if settings.dimensions == 2:
        state[2], state[5], spread[2::3], spread[:, 2::3] = settings.height - origin[2], 0.0, 0.0, 0.0
    elif origin[2] and body.frame is None:
        spread += _unseen_tilt(mean, covariance, time_unit(settings)) * origin[2] ** 2

    attitude = None
    if body.frame is not None:
        attitude, yaw = _attitude(layout, mean, covariance, body, known)
        yaw_variance = float(attitude.covariance[2, 2])
    elif not known:
        return Estimate(stamp_ns, state[:3], state[3:], spread, *direction_of_travel(state[3:], spread), status)
    estimate = Estimate(stamp_ns, state[:3], state[3:], spread, yaw, yaw_variance, status, known, attitude=attitude)
    if attitude:
        return estimate._replace(
            yaw_rate=float(attitude.rates[2]), yaw_rate_variance=float(attitude.rate_covariance[2, 2])
        )
    if math.isnan(body.rate_variance):
        return estimate
    return estimate._replace(yaw_rate=body.rates[2], yaw_rate_variance=body.rate_variance)


def _of_base_link(
    layout: Layout, mean: Floats, covariance: Floats, body: Body, origin: Floats, known: bool
) -> tuple[Floats, Floats]:
    """Position and velocity (6,), and their covariance."""
    vectors = np.array([origin, body.sweep(origin)])
    if known or body.frame is not None:
        turned, by_state = (each[0] for each in body.rotate(layout, mean[None], vectors))
    else:
        turned, by_state = vectors, np.zeros((2, 3, layout.size))
    reach, sweep = np.square(turned[:, :2]).sum(axis=1).tolist()
    unsure = reach * (_TYPICAL_TURN**2 if math.isnan(body.rate_variance) else body.rate_variance)
    unseen = [0.0, unsure / 2]
    if not known:  # base_link is anywhere on a circle
        turned[:, :2], by_state[:, :2], unseen = 0.0, 0.0, [reach / 2, (sweep + unsure) / 2]
    jacobian = layout.identity[:6, : len(covariance)] - by_state.reshape(6, -1)[:, : len(covariance)]
    spread = jacobian.dot(covariance).dot(jacobian.T) + np.diag(np.outer(unseen, [1.0, 1.0, 0.0]).ravel())
    return mean[:6] - turned.ravel(), spread


def _unseen_tilt(mean: Floats, covariance: Floats, unit: float) -> Floats:
    """(6, 6), for a mast of 1 m. A drone leans into its acceleration, which may change within `unit` seconds."""
    acceleration = mean[ACCELERATION][:2]
    lean = (np.outer(acceleration, acceleration) + covariance[ACCELERATION, ACCELERATION][:2, :2]) / GRAVITY**2
    spread = np.zeros((6, 6))
    spread[:2, :2], spread[2, 2] = lean, (lean.trace() / 2) ** 2
    spread[3, 3] = spread[4, 4] = lean.trace() / (2 * unit**2)
    return spread


def _attitude(layout: Layout, mean: Floats, covariance: Floats, body: Body, known: bool) -> tuple[Attitude, float]:
    """Also the yaw."""
    assert body.frame is not None
    rows, gyro = layout[ATTITUDE], slice(layout[BIASES].start + 3, layout[BIASES].stop)
    yawed = about_z(mean[rows][2:])[0]
    rotation = yawed.dot(rotation_by(*mean[rows][:2].tolist())).dot(body.frame)
    spread = yawed.dot(covariance[rows, rows]).dot(yawed.T)
    if not known:
        spread[2], spread[:, 2], spread[2, 2] = 0.0, 0.0, UNKNOWN_YAW_VARIANCE
    (xx, _, _), (yx, _, _), (zx, zy, zz) = rotation.tolist()
    rate_covariance = covariance[gyro, gyro] + body.rate_variance * np.eye(3)
    attitude = Attitude(
        math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), spread, np.array(body.rates), rate_covariance
    )
    return attitude, math.atan2(yx, xx)
