"""From a state to the estimate of base_link."""

import math

import numpy as np

from tdloc_ros.filter.state import Layout
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import UNKNOWN_YAW_VARIANCE, Attitude, Estimate, direction_of_travel
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS
from tdloc_ros.model.reckoning import rotation_by
from tdloc_ros.sensors.body import TILT, Body, about_z, is_aligned, yaw_of
from tdloc_ros.sensors.doubts import weigh_doubts
from tdloc_ros.sensors.heading import TURN_RATE
from tdloc_ros.sensors.inertial import BIASES
from tdloc_ros.sensors.motion import ACCELERATION
from tdloc_ros.sensors.setup import Setup

_LEVEL = np.array([1.0, 1.0, 0.0])
_STANDING, _COASTING = np.eye(6), np.eye(6, k=3)  # the transition of position and velocity, and its rate of change


def to_estimate(
    stamp_ns: int, layout: Layout, mean: Floats, covariance: Floats, body: Body, setup: Setup, status: str
) -> Estimate:
    """The state follows a transducer. Until the yaw is known, the covariance covers its lever arm."""
    settings = setup.settings
    mean, covariance = weigh_doubts(layout, mean, covariance)
    yaw, yaw_variance = yaw_of(layout, mean, covariance)
    known = is_aligned(yaw_variance, body.aligned)
    if known and TURN_RATE in layout:
        row = layout[TURN_RATE].start
        body = body._replace(rates=(0.0, 0.0, mean.item(row)), rate_variance=covariance.item(row, row))

    if any(body.origin):
        state, spread = _of_base_link(layout, mean, covariance, body, known)
    else:
        state, spread = mean[:6].copy(), covariance[:6, :6].copy()
    if settings.dimensions == 2:  # a height of 0 says that the table is flat, and not that base_link is under it
        state[2], state[5] = settings.height and settings.height - body.origin[2], 0.0
        spread[2::3] = spread[:, 2::3] = 0.0
    elif body.origin[2] and body.frame is None:
        spread += _unseen_tilt(mean, covariance, setup.time_unit) * body.origin[2] ** 2

    attitude = None
    if body.frame is not None:
        attitude, yaw = _attitude(layout, mean, covariance, body, yaw, yaw_variance if known else UNKNOWN_YAW_VARIANCE)
    if not known:
        yaw, yaw_variance = direction_of_travel(state[3:], spread, settings.forward_only)
    estimate = Estimate(stamp_ns, state[:3], state[3:], spread, yaw, yaw_variance, status, known, attitude=attitude)
    if math.isnan(body.rate_variance):
        return estimate
    rate_variance = float(attitude.rate_covariance[2, 2]) if attitude else body.rate_variance
    return estimate._replace(yaw_rate=body.rates[2], yaw_rate_variance=rate_variance)


def extrapolate(estimate: Estimate, acceleration: Floats, stamp_ns: int) -> Estimate:
    """A moment earlier or later, as within a step."""
    seconds = (stamp_ns - estimate.stamp_ns) / NANOSECONDS
    if not seconds:
        return estimate
    velocity, transition = estimate.velocity + acceleration * seconds, _STANDING + _COASTING * seconds
    return estimate._replace(
        stamp_ns=stamp_ns,
        position=estimate.position + (estimate.velocity + velocity) * (seconds / 2),
        velocity=velocity,
        covariance=transition.dot(estimate.covariance).dot(transition.T),
        yaw=math.remainder(estimate.yaw + estimate.yaw_rate * seconds, math.tau),
    )


def _of_base_link(layout: Layout, mean: Floats, covariance: Floats, body: Body, known: bool) -> tuple[Floats, Floats]:
    """Position and velocity (6,), and their covariance."""
    origin = np.array(body.origin)
    vectors = np.array([origin, body.sweep(origin)])
    if known or body.frame is not None:
        turned, by_state = body.rotate(layout, mean, vectors)
    else:
        turned, by_state = vectors, np.zeros((2, 3, layout.size))
    level = vectors if body.frame is None else vectors.dot(body.frame.T)
    reach, sweep = np.square(level[:, :2]).sum(axis=1).tolist()
    unsure = reach * ((tuning.FIRST_TURN_RATE / 2) ** 2 if math.isnan(body.rate_variance) else body.rate_variance)
    unseen = [0.0, unsure / 2]
    if not known:  # base_link is anywhere on a circle
        turned[:, :2], by_state[:, :2], unseen = 0.0, 0.0, [reach / 2, (sweep + unsure) / 2]
    jacobian = layout.identity[:6] - by_state.reshape(6, -1)
    spread = jacobian.dot(covariance).dot(jacobian.T) + np.diag(np.outer(unseen, _LEVEL).ravel())
    return mean[:6] - turned.ravel(), spread


def _unseen_tilt(mean: Floats, covariance: Floats, time_unit: float) -> Floats:
    """(6, 6), for a mast of 1 m. A drone leans into its acceleration, which may change within the time unit."""
    acceleration = mean[ACCELERATION][:2]
    lean = (np.outer(acceleration, acceleration) + covariance[ACCELERATION, ACCELERATION][:2, :2]) / GRAVITY**2
    spread = np.zeros((6, 6))
    spread[:2, :2], spread[2, 2] = lean, (lean.trace() / 2) ** 2
    spread[3, 3] = spread[4, 4] = lean.trace() / (2 * time_unit**2)
    return spread


def _attitude(
    layout: Layout, mean: Floats, covariance: Floats, body: Body, heading: float, heading_variance: float
) -> tuple[Attitude, float]:
    """Also the yaw, to which a tilt adds a little."""
    assert body.frame is not None
    tilt, gyro = layout[TILT], slice(layout[BIASES].start + 3, layout[BIASES].stop)
    yawed = about_z(math.cos(heading), math.sin(heading))
    rotation = yawed.dot(rotation_by(np.array([*mean[tilt].tolist(), 0.0]))).dot(body.frame)
    spread = yawed[:, :2].dot(covariance[tilt, tilt]).dot(yawed[:, :2].T)
    spread[2, 2] = heading_variance
    (xx, _, _), (yx, _, _), (zx, zy, zz) = rotation.tolist()
    attitude = Attitude(
        roll=math.atan2(zy, zz),
        pitch=math.atan2(-zx, math.hypot(zy, zz)),
        covariance=spread,
        rates=np.array(body.rates),
        rate_covariance=covariance[gyro, gyro] + body.rate_variance * np.eye(3),
    )
    return attitude, math.atan2(yx, xx)
