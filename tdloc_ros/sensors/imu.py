"""An inertial measurement unit (IMU): its gyros turn the body, and its accelerometers move some of the models.

Those models differ in how much noise they add to what the readings show of their own. The echoes choose among them,
and between them and free motion, so an IMU that predicts nothing is simply outvoted.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu
from tdloc_ros.model.reckoning import cross_matrix, integrate_imu, rotation_by
from tdloc_ros.sensors.alignment import Path, align
from tdloc_ros.sensors.body import HEADING, TILT, Body, about_z, heading_jacobian, tilt_jacobian, yaw_of
from tdloc_ros.sensors.heading import MeasuredHeading, NewHeading, turn
from tdloc_ros.sensors.motion import ACCELERATION, KINEMATICS, MOTION, Bank, for_each_axis
from tdloc_ros.sensors.source import Condition, Plan, Source

BIASES = Block("IMU biases", (tuning.ACCELEROMETER_BIAS**2,) * 3 + (tuning.GYRO_BIAS**2,) * 3)  # m/s² and rad/s
_DOWN = np.array([0.0, 0.0, -GRAVITY])


class InertialUnit(Source):
    kind, name, title = Imu, "imu", "the IMU"
    hold, history = tuning.IMU_HOLD, max(tuning.ALIGNMENT_WINDOWS) + 1
    stride = tuning.IMU_STRIDE
    patience = tuning.IMU_PATIENCE
    guides_heading = is_steady = True

    def numbers(self, value: Imu) -> tuple[float, ...]:
        return *value.acceleration, *value.angular_velocity

    def contribute(self, plan: Plan) -> None:
        noise = self.log.noise(plan.end_ns)
        if noise is None or not self.log.covers(plan.start_ns):
            return
        belief, running = plan.belief, plan.before.frame is not None
        biases = belief.mean[belief.layout[BIASES]] if running else np.zeros(6)
        increment = self._integrate(plan, biases, *noise)
        plan.processes.append(increment)
        plan.body, plan.has_gyro = increment.body, True
        self._check_heading(plan, plan.memory[self.name] if running else Path(), increment)
        if plan.body.aligned:
            free = plan.models[-1]
            plan.models += tuple(
                free._replace(source=self.name, level=level, dwell=tuning.IMU_DWELL, force_noise=noise**2)
                for level, noise in enumerate(tuning.IMU_FORCE_NOISES)
            )
        if belief.weights[plan.bank.inertial].sum() < 0.5:
            plan.conditions.append(Condition(Levelling.of(plan, increment)))

    def complain(self) -> str:
        rates = np.array(self.log.rows[-tuning.NOISE_READINGS :])[:, 3:]
        if np.abs(rates).mean(axis=0).dot(1 / np.array(tuning.USUAL_RATES)) > 1:
            return "the IMU contradicts the echoes, with rates that look like degrees a second; it is not used"
        return "the IMU contradicts the echoes, as when its axes are swapped or reversed; it is not used"

    def _integrate(self, plan: Plan, biases: Floats, variances: Floats, period: float) -> "Increment":
        before, belief = plan.before, plan.belief
        times, rows = self.log.signal(plan.start_ns, plan.end_ns)
        rows -= biases
        tilt: Floats
        if before.frame is None:
            tilt, frame = np.zeros(2), _level(self.log.between(plan.end_ns - NANOSECONDS // 4, plan.end_ns)[1], rows)
        else:
            tilt = belief.mean[belief.layout[TILT]]
            frame = rotation_by(np.array([*tilt.tolist(), 0.0])).dot(before.frame)
        path = integrate_imu(times, rows[:, :3], rows[:, 3:], frame)

        last = path.rotations[-1]
        angle = math.atan2(last.item(1, 0), last.item(0, 0))
        level = about_z(math.cos(angle), -math.sin(angle)).dot(last)
        level = level.dot(1.5 * np.eye(3) - 0.5 * level.T.dot(level))  # against rounding
        force_variance, rate_variance = variances.reshape(2, 3).mean(axis=1).tolist()
        p, q, r = rows[-1, 3:].tolist()
        after = plan.body._replace(frame=level, rates=(p, q, r), rate_variance=rate_variance)

        changes = np.array([path.positions[-1], path.velocities[-1], path.forces[-4:].mean(axis=0)])
        if after.origin != self.arm:  # the state follows the transducer, which swings about the IMU
            lever = np.subtract(after.origin, self.arm)
            swing = frame.dot((before if before.frame is not None else after).sweep(lever))
            changes[0] += (last - frame).dot(lever) - swing * plan.seconds
            changes[1] += last.dot(after.sweep(lever)) - swing
        return Increment(
            body=after,
            turn=angle,
            changes=changes,
            middle=path.rotations[(len(times) - 1) // 2],
            tilt=tilt,
            biases=biases,
            force_noise=force_variance * period,
            rate_noise=rate_variance * period + tuning.GYRO_SCALE_NOISE**2 * (p * p + q * q + r * r),
            dimensions=plan.setup.settings.dimensions,
        )

    def _check_heading(self, plan: Plan, path: Path, increment: "Increment") -> None:
        """Now and then, hold the recent track against the readings: that finds the yaw, or shows that it is wrong."""
        belief, path = plan.belief, path.extend(plan)
        interval = tuning.ALIGNMENT_INTERVALS[plan.body.aligned]
        if plan.end_ns - path.checked_ns < interval * NANOSECONDS:
            plan.memory[self.name] = path
            return
        plan.memory[self.name] = path._replace(checked_ns=plan.end_ns)
        lever = np.subtract(plan.body.origin, self.arm)
        found = align(path, self.log, plan.end_ns, increment.body, increment.biases, lever, increment.force_noise)
        if found is None:
            return
        plan.contradictions[self.name] = float(found.variance == math.inf), interval
        yaw, variance = yaw_of(belief.layout, belief.mean, belief.covariance)
        gap = math.remainder(found.yaw - yaw - increment.turn, math.tau)
        if gap * gap > tuning.WRONG_HEADING**2 * (variance + found.variance):
            plan.processes += [NewHeading(found.yaw, found.variance), NewBiases()]
        elif found.variance < variance:
            plan.conditions.append(Condition(MeasuredHeading(found.yaw, found.variance)))


def _level(recent: Floats, rows: Floats) -> Floats:
    """The frame in which the recent specific force is gravity's."""
    x, y, z = (recent if len(recent) else rows)[:, :3].mean(axis=0).tolist()
    roll, pitch = rotation_by(np.diag([math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0])[:2])
    return pitch.dot(roll)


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

    @property
    def blocks(self) -> tuple[Block, ...]:
        return MOTION, HEADING, TILT, BIASES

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
        if bank.inertial.start < len(bank):
            self._move(step, bank)

    def _move(self, step: Transition, bank: Bank) -> None:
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

        yawed = about_z(*about[heading].tolist())
        by_state = yawed @ by_state
        by_state[:, :, heading] = heading_jacobian(changes)
        shift = changes.dot(yawed.T) + spans[:, None] * _DOWN - by_state.dot(about)
        if self.dimensions == 2:
            by_state[:, 2] = shift[:, 2] = 0.0

        coasting = (1.0, t, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.0)
        noise = (t**3 / 3, t * t / 2, 0.0), (t * t / 2, t, 0.0), (0.0, 0.0, 1 / max(t, 0.05))
        matrix = by_state.reshape(9, -1)
        matrix[:, KINEMATICS], shape = for_each_axis(np.array([coasting, noise]), self.dimensions)
        matrix[2, 2] = 1.0  # in 2-D the height stays
        models = bank.inertial
        step.matrix[models, KINEMATICS], step.shift[models, KINEMATICS] = matrix, shift.ravel()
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
