"""An inertial measurement unit (IMU): its readings between two pings are integrated once, and then move the state.

The models differ in how much noise they add to what the readings show of their own, so the echoes choose the level.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS
from tdloc_ros.track.filter.belief import Belief, Transition
from tdloc_ros.track.filter.state import Block
from tdloc_ros.track.order.log import Log
from tdloc_ros.track.sensors.body import ATTITUDE, Body, about_z, cross_matrix
from tdloc_ros.track.sensors.motion import LEVELS, MOTION, Bank, Models, level_switching

BIASES = Block("IMU biases", (0.15**2,) * 3 + (0.02**2,) * 3)  # m/s² and rad/s, as on a cheap chip with no calibration

STRIDE_NS = NANOSECONDS // 4  # the longest step over which the Jacobians hold
YAWS = 8  # models, each with a yaw of its own, until one is known
_RECENT = 40  # readings that the noise is measured from
_ACCELERATION_LEVELS = np.array([0.002, 0.006, 0.02, 0.05, 0.15]) ** 2  # (m/s²)² s
_RATE_LEVELS = np.array([1e-4, 3e-4, 1e-3, 2.5e-3, 7e-3]) ** 2  # (rad/s)² s
_BIAS_DRIFT = np.array(BIASES.prior) / 36_000  # per s
_GYRO_SCALE = 0.003**2  # s, the share of a rate that counts as noise, squared
_DOWN = np.array([0.0, 0.0, -GRAVITY])

INERTIAL_BANK = Bank(
    Models(_ACCELERATION_LEVELS, _RATE_LEVELS, np.full(LEVELS, math.inf), np.ones(LEVELS)),
    level_switching(np.arange(float(LEVELS)), np.full(LEVELS, 200.0)),
)
YAW_BANK = Bank(Models(*(np.full(YAWS, each[2]) for each in INERTIAL_BANK.models)), None)


class Increment(NamedTuple):
    """What the readings add up to over a step, for the point that the state follows, in the gyros' own level frame."""

    body: Body  # at the end
    turned: Floats  # (3, 3), from the body's axes at the end to those at the start
    changes: Floats  # (3, 3), what specific force does to the position and the velocity; and that force at the end
    middle: Floats  # (3, 3), the frame halfway
    tilt: Floats  # (2,) rad, of the state, which the frame has taken over
    bias: Floats  # (3,) rad/s, that was taken off the rates
    noise: tuple[float, float]  # the spectral densities of acceleration and rate, as measured
    axes: Floats  # (3,), 1 where the vehicle is free to move

    @property
    def blocks(self) -> tuple[Block, ...]:
        return MOTION, ATTITUDE, BIASES

    def predict(self, step: Transition, models: Models) -> None:
        """The error-state equations, to first order in the tilt and the biases, and linearised at each yaw."""
        t, layout, free = step.seconds, step.layout, np.tile(self.axes, 3)
        angles, biases = layout[ATTITUDE], layout[BIASES]
        tilt, yaw, gyro = slice(angles.start, angles.stop - 1), angles.stop - 1, slice(biases.start + 3, biases.stop)

        # In the level frame, `changes` are linear in the state.
        crossed, spans = cross_matrix(self.changes), np.array([t * t / 2, t, 1.0])
        slopes = np.zeros((3, 3, layout.size))
        slopes[:, :, tilt] = -crossed[:, :, :2]
        slopes[:, :, biases.start : gyro.start] = -spans[:, None, None] * self.middle
        slopes[:, :, gyro] = crossed @ self.middle * np.array([t / 3, t / 2, t])[:, None, None]
        constants = self.changes - slopes[:, :, tilt].dot(self.tilt) - slopes[:, :, gyro].dot(self.bias)

        yawed = about_z(step.about[:, yaw])[:, None]
        by_state, constants = (yawed @ slopes).reshape(-1, 9, layout.size), (yawed @ constants[:, :, None])[..., 0]
        changes = constants + (by_state @ step.about[:, :, None]).reshape(-1, 3, 3)
        by_yaw = changes.dot(cross_matrix(np.array([0.0, 0.0, -1.0]))).reshape(-1, 9)
        by_state[:, :, yaw] = by_yaw
        shift = (constants + spans[:, None] * _DOWN).reshape(-1, 9) - by_yaw * step.about[:, yaw, None]
        step.matrix[:, 6:9] = 0.0
        step.matrix[:, :3, 3:6] = t * np.eye(3)
        step.matrix[:, :9] += by_state * free[:, None]
        step.shift[:, :9] = shift * free

        step.matrix[:, angles, gyro] = -t * self.middle
        step.shift[:, angles] = t * self.middle.dot(self.bias)
        step.shift[:, tilt] -= self.tilt

        shape = np.array([[t**3 / 3, t * t / 2, 0.0], [t * t / 2, t, 0.0], [0.0, 0.0, 1 / max(t, 0.05)]])
        shape = (shape[:, None, :, None] * np.diag(self.axes)[:, None]).reshape(9, 9)
        step.noise[:, :9, :9] = (models.motion + self.noise[0])[:, None, None] * shape
        step.gains[:, angles] = (models.turning + self.noise[1])[:, None] * t
        step.gains[:, biases] = _BIAS_DRIFT * t


class ImuLog(Log[tuple[float, ...]]):
    """Specific force then rates, in base_link's axes."""

    def __init__(self) -> None:
        super().__init__(NANOSECONDS // 5, _RECENT)
        self.position: Floats = np.zeros(3)  # m in base_link

    def level(self, stamp_ns: int) -> Body:
        """The body at a covered time, taking the recent specific force for gravity's."""
        last = self.row_at(stamp_ns)
        recent = self.readings[max(self.row_at(stamp_ns - STRIDE_NS), last + 1 - _RECENT, 0) : last + 1]
        x, y, z = np.mean(recent, axis=0)[:3].tolist()
        roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
        p, q, r = self.readings[last][3:]
        return Body(False, rotation_by(0.0, pitch, 0.0).dot(rotation_by(roll, 0.0, 0.0)), (p, q, r), 0.0)

    def increment(
        self, start_ns: int, end_ns: int, belief: Belief, body: Body, origin: Floats, axes: Floats
    ) -> Increment:
        """Integrate over a covered interval, by the trapezoid rule."""
        assert body.frame is not None
        mean = belief.weights.dot(belief.means)
        tilt, bias = mean[belief.layout[ATTITUDE]][:2], mean[belief.layout[BIASES]][3:]
        first, last = self.row_at(start_ns), self.row_at(end_ns)
        oldest = max(min(first, last + 1 - _RECENT), 0)
        known = np.array(self.readings[oldest : last + 1])
        times = (
            np.array([stamp - start_ns for stamp in self.stamps[first : last + 1]] + [end_ns - start_ns]) / NANOSECONDS
        )
        readings = np.concatenate([known[first - oldest :], known[-1:]])
        if first < last:
            readings[0] += (readings[1] - readings[0]) * (times[0] / (times[0] - times[1]))
        times[0], rates = 0.0, readings[:, 3:] - bias
        spans = np.diff(times)[:, None]

        frames = [rotation_by(*tilt.tolist()).dot(body.frame)]
        for angles in ((rates[1:] + rates[:-1]) * (spans / 2)).tolist():
            frames.append(frames[-1].dot(rotation_by(*angles)))
        forces = (np.array(frames) @ readings[:, :3, None])[:, :, 0]
        kicks = (forces[1:] + forces[:-1]) * (spans / 2)
        velocity, shift = kicks.sum(axis=0), (times[-1] - (times[1:] + times[:-1]) / 2).dot(kicks)

        period = (self.stamps[last] - self.stamps[oldest]) / NANOSECONDS / max(last - oldest, 1)
        force_noise, rate_noise = _white_noise(known)
        p, q, r = rates[-1].tolist()
        frame = frames[-1].dot(1.5 * np.eye(3) - 0.5 * frames[-1].T.dot(frames[-1]))  # against rounding
        after = Body(body.aligned, frame, (p, q, r), rate_noise)

        # The state follows the transducer, which swings about the IMU.
        lever = origin - self.position
        swing, next_swing = frames[0].dot(body.sweep(lever)), frame.dot(after.sweep(lever))
        shift += (frame - frames[0]).dot(lever) - swing * times[-1]
        changes = np.array([shift, velocity + next_swing - swing, forces[-4:].mean(axis=0)])
        noise = force_noise * period, rate_noise * period + _GYRO_SCALE * (p * p + q * q + r * r)
        return Increment(after, frames[0].T.dot(frame), changes, frames[len(frames) // 2], tilt, bias, noise, axes)


def _white_noise(readings: Floats) -> tuple[float, float]:
    """The variance of one force and of one rate, from second differences."""
    if len(readings) < 4:
        return 0.1**2, 0.01**2
    squares = np.square(readings[2:] - 2 * readings[1:-1] + readings[:-2]).sum(axis=0).tolist()
    return sum(squares[:3]) / (18 * (len(readings) - 2)), sum(squares[3:]) / (18 * (len(readings) - 2))


def rotation_by(x: float, y: float, z: float = 0.0) -> Floats:
    """Rodrigues' formula for a rotation vector. SciPy's takes ten times as long."""
    angle = math.sqrt(x * x + y * y + z * z) + 1e-30
    x, y, z, sin, cos = x / angle, y / angle, z / angle, math.sin(angle), math.cos(angle)
    rest = 1 - cos
    xy, xz, yz = rest * x * y, rest * x * z, rest * y * z
    return np.array(
        [
            [cos + rest * x * x, xy - sin * z, xz + sin * y],
            [xy + sin * z, cos + rest * y * y, yz - sin * x],
            [xz - sin * y, yz + sin * x, cos + rest * z * z],
        ]
    )
