"""The equations of an IMU: how its preintegrated readings move the state, and what else they measure."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY
from tdloc_ros.model.reckoning import cross_matrix
from tdloc_ros.sensors.body import HEADING, TILT, Body, about_z, heading_jacobian, tilt_jacobian
from tdloc_ros.sensors.heading import turn
from tdloc_ros.sensors.motion import ACCELERATION, KINEMATICS, MOTION, Bank, for_each_axis
from tdloc_ros.sensors.source import Plan
from tdloc_ros.sensors.yaw_trial import FIRST_YAWS, TRIAL_YAW

BIASES = Block("IMU biases", (tuning.ACCELEROMETER_BIAS**2,) * 3 + (tuning.GYRO_BIAS**2,) * 3)  # m/s² and rad/s
_DOWN = np.array([0.0, 0.0, -GRAVITY])


class Increment(NamedTuple):
    """The preintegrated readings of a step, for the reference transducer, in the level axes of the step's start."""

    body: Body  # at the end
    turn: float  # rad, of the heading
    changes: Floats  # (3, 3), what specific force does to the position and the velocity; and that force at the end
    middle: Floats  # (3, 3), the body's axes halfway
    tilt: Floats  # (2,) rad, of the state, which the frame has taken over
    biases: Floats  # (6,), that were taken off the readings
    force_noise: float  # (m/s²)² s, as measured
    rate_noise: float  # (rad/s)² s
    dimensions: int
    is_tested: bool = False  # the vehicle accelerates, so that a wrong yaw would show
    trial: str = ""  # "starts" or "runs", while models try yaws of their own

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (MOTION, HEADING, TILT, BIASES, TRIAL_YAW) if self.trial else (MOTION, HEADING, TILT, BIASES)

    def predict(self, step: Transition, bank: Bank) -> None:
        """The error-state equations, to first order in the tilt and the biases."""
        seconds, tilt, biases = step.seconds, step.layout[TILT], step.layout[BIASES]
        gyro = slice(biases.start + 3, biases.stop)
        added = np.minimum(bank.force_noise, max(tuning.IMU_FORCE_NOISES) ** 2) * tuning.RATE_PER_FORCE_NOISE**2
        variances = (self.rate_noise + added) * seconds

        by_bias = -seconds * self.middle
        angle = self.turn + by_bias[2].dot(step.about[gyro] - self.biases[3:])
        turn(step, self.body.aligned, angle, variances, dict(enumerate(by_bias[2].tolist(), gyro.start)))
        back = about_z(math.cos(self.turn), -math.sin(self.turn))[:2, :2]
        step.matrix[:, tilt, tilt], step.matrix[:, tilt, gyro] = back, back.dot(by_bias[:2])
        step.shift[:, tilt] = -back.dot(self.tilt + by_bias[:2].dot(self.biases[3:]))
        step.variances[:, tilt] = variances[:, None]
        step.variances[:, biases] = np.multiply(BIASES.prior, seconds / tuning.IMU_BIAS_DRIFT_TIME)
        if self.is_tested:  # where free motion then predicts better, a gyro's bias may have jumped
            step.variances[: bank.inertial.start, gyro.stop - 1] += tuning.GYRO_JUMP**2 * seconds / tuning.IMU_PATIENCE
        if bank.inertial.start < len(bank):
            self._move(step, bank)
        if self.trial:
            row = step.layout[TRIAL_YAW].start
            step.matrix[:, row, gyro], step.variances[:, row] = by_bias[2], variances
            step.shift[:, row] = self.turn - by_bias[2].dot(self.biases[3:])
            if self.trial == "starts" and bank.models[-1].is_trial:
                step.shift[bank.inertial, row] += FIRST_YAWS

    def _move(self, step: Transition, bank: Bank) -> None:
        """The rows of the motion, in the models that it moves."""
        t, layout, about = step.seconds, step.layout, step.about
        tilt, biases, heading = layout[TILT], layout[BIASES], layout[HEADING]
        spans, lags = np.array([t * t / 2, t, 1.0]), np.array([t / 3, t / 2, t])

        by_state = np.zeros((3, 3, layout.size))  # of `changes`, in the level axes
        by_state[:, :, tilt] = tilt_jacobian(self.changes)
        by_state[:, :, biases.start : biases.start + 3] = -spans[:, None, None] * self.middle
        by_state[:, :, biases.start + 3 : biases.stop] = cross_matrix(self.changes * lags[:, None]) @ self.middle
        errors = about.copy()
        errors[tilt] -= self.tilt
        errors[biases] -= self.biases
        changes = self.changes + by_state.dot(errors)

        shift = changes - by_state.dot(about)

        if self.trial:  # each model is linearized at its own yaw
            row = layout[TRIAL_YAW].start
            own = step.abouts[bank.inertial, row]
            yaws = own + FIRST_YAWS if self.trial == "starts" else own
            yawed = np.array([about_z(math.cos(yaw), math.sin(yaw)) for yaw in yaws.tolist()])
            by_state = yawed[:, None] @ by_state
            by_state[..., row] = heading_jacobian(changes)[:, :, 1] @ yawed.transpose(0, 2, 1)
            shift = shift @ yawed.transpose(0, 2, 1) - by_state[..., row] * own[:, None, None]
        else:
            yawed = about_z(*about[heading].tolist())
            by_state = (yawed @ by_state)[None]
            by_state[..., heading] = heading_jacobian(changes)
            shift = shift.dot(yawed.T)[None] - by_state[..., heading].dot(about[heading])
        shift += spans[:, None] * _DOWN
        if self.dimensions == 2:
            by_state[:, :, 2] = shift[:, :, 2] = 0.0

        coasting = (1.0, t, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.0)
        noise = (t**3 / 3, t * t / 2, 0.0), (t * t / 2, t, 0.0), (0.0, 0.0, 1 / max(t, 0.05))
        matrix, models = by_state.reshape(-1, 9, layout.size), bank.inertial
        matrix[:, :, KINEMATICS], shape = for_each_axis(np.array([coasting, noise]), self.dimensions)
        matrix[:, 2, 2] = 1.0  # in 2-D the height stays
        step.matrix[models, KINEMATICS], step.shift[models, KINEMATICS] = matrix, shift.reshape(-1, 9)
        step.noise[models, KINEMATICS, KINEMATICS] = (bank.force_noise[models, None, None] + self.force_noise) * shape


class NewBiases(NamedTuple):
    """A heading that has gone astray means that a bias has jumped."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (BIASES,)

    def predict(self, step: Transition, bank: Bank) -> None:
        step.variances[:, step.layout[BIASES].stop - 1] += tuning.GYRO_JUMP**2


class Levelling(NamedTuple):
    """While the IMU moves no model, gravity keeps its tilt: on average the level specific force is zero."""

    force: Floats  # (3,) m/s², the step's mean, in the level axes of its end
    frame: Floats  # (3, 3)
    biases: Floats  # (3,) m/s², that were taken off
    variance: float  # (m/s²)²

    @classmethod
    def of(cls, plan: Plan, increment: Increment) -> "Levelling":
        assert increment.body.frame is not None
        acceleration = plan.belief.mean[ACCELERATION]
        square = acceleration.dot(acceleration) + plan.belief.weights.dot(plan.belief.variances(ACCELERATION))
        density = float(square) * tuning.ACCELERATION_MEMORY * plan.setup.time_unit + increment.force_noise
        force = about_z(math.cos(increment.turn), -math.sin(increment.turn)).dot(increment.changes[1]) / plan.seconds
        return cls(force, increment.body.frame, increment.biases[:3], density / plan.seconds)

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        tilt, biases = layout[TILT], slice(layout[BIASES].start, layout[BIASES].start + 3)
        jacobian = np.zeros((2, layout.size))
        jacobian[:, tilt], jacobian[:, biases] = tilt_jacobian(-_DOWN[None])[0, :2], -self.frame[:2]
        level = self.force[:2] + jacobian.dot(state) + self.frame[:2].dot(self.biases)
        return Linearized(-level, jacobian, np.full(2, self.variance))


class Standstill(NamedTuple):
    """While the wheels stand, the gyro's turn about the vertical is its bias, which nothing else shows."""

    rate: float  # rad/s
    vertical: Floats  # (3,), in the body's axes
    variance: float  # rad²/s²

    @classmethod
    def of(cls, increment: Increment, seconds: float) -> "Standstill":
        vertical = increment.middle[2]
        rate = increment.turn / seconds + vertical.dot(increment.biases[3:])
        return cls(rate, vertical, (increment.rate_noise + tuning.PARKED_SHAKE**2) / seconds)

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        jacobian = np.zeros((1, layout.size))
        jacobian[0, layout[BIASES].start + 3 : layout[BIASES].stop] = self.vertical
        return Linearized(self.rate - jacobian.dot(state), jacobian, np.array([self.variance]))
