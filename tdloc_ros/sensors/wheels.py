"""Wheel odometry gives each step's displacement and its final velocity, and with no IMU it turns the heading.

Two more models in the bank believe it, one closely and one loosely. The others win while the wheels slip.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS, WheelOdometry
from tdloc_ros.model.reckoning import integrate_wheels
from tdloc_ros.sensors.body import HEADING, Body
from tdloc_ros.sensors.heading import turn
from tdloc_ros.sensors.inertial import Increment, Standstill
from tdloc_ros.sensors.motion import VELOCITY, Bank, Model, sure_size
from tdloc_ros.sensors.source import Condition, Plan, Source

WHEELS = Block("wheels", (0.0, 0.0, tuning.WHEEL_SCALE**2))  # x and y at the step's start, and the scale's error
YAW_RATE = Block("yaw rate", (tuning.GYRO_BIAS**2, tuning.WHEEL_SCALE**2))  # its bias in rad/s, and its scale's error
_DRIVEN = np.array([0, 1, 3, 4])  # the rows of x, y and their velocities
_UNMEASURED = np.full(3, tuning.FIRST_WHEEL_NOISE**2), tuning.WHEEL_HOLD / 10  # and the period in s


class Travel(NamedTuple):
    """base_link's motion over a step. Planar vectors are complex, in the body's axes halfway through the turn."""

    chord: complex  # m
    turn: float  # rad
    velocity: complex  # m/s, at the end, in the body's axes then
    yaw_rate: float  # rad/s, likewise
    held: float  # s, from the last reading to the step's end
    speed_noise: float  # m²/s², the variance of one reading
    rate_noise: float  # rad²/s², likewise
    exposure: float  # s², the factor from the variance of one reading to that of its integral


class Wheels(Source):
    kind, name, title = WheelOdometry, "wheels", "the wheel odometry"
    hold = stride = tuning.WHEEL_HOLD
    patience = tuning.WHEEL_PATIENCE
    guides_heading = True

    def numbers(self, value: WheelOdometry) -> tuple[float, ...]:
        return value.vx, value.vy, value.yaw_rate

    def contribute(self, plan: Plan) -> None:
        noise = self.log.noise(plan.end_ns) or _UNMEASURED
        if noise[1] > tuning.WHEEL_HOLD or not self.log.covers(plan.start_ns):
            return
        belief, body = plan.belief, plan.body
        corrections: Floats = np.zeros(2)
        bias_variance = YAW_RATE.prior[0]
        if YAW_RATE in belief.layout:
            rows = belief.layout[YAW_RATE]
            corrections, bias_variance = belief.mean[rows], belief.covariances.item(-1, rows.start, rows.start)
        travel = _settle(self._travel(plan, corrections, *noise), plan.seconds, bias_variance)

        speed, grip = sure_size(belief, VELOCITY), plan.bank.share(self.name, belief.weights)
        slipped = 0.0
        if speed and WHEELS in belief.layout:
            plan.contradictions[self.name] = 1 - grip, plan.seconds / plan.setup.time_unit
            slipped = speed * plan.seconds if grip < tuning.SLIPPING else 0.0

        imu = next((process for process in plan.processes if isinstance(process, Increment)), None)
        if imu and imu.trial:  # they find the heading themselves, from the next step on
            plan.processes[:] = [imu._replace(trial="") if each is imu else each for each in plan.processes]
            plan.models = tuple(model for model in plan.models if not model.is_trial)
        if imu is None:
            plan.body = body._replace(
                rates=(0.0, 0.0, travel.yaw_rate), rate_variance=travel.rate_noise + bias_variance
            )
            plan.processes.append(WheelTurn(travel, corrections, body.aligned, slipped))
            plan.has_gyro = True
        elif not (travel.turn or travel.chord):
            plan.conditions.append(Condition(Standstill.of(imu, plan.seconds)))
        is_dense = noise[1] < 2 * tuning.WHEEL_SLOPE_SPAN  # else free motion knows more of the time between readings
        drives = body.aligned and is_dense and not imu
        rolling = Rolling.of(travel, plan, imu.turn if imu else travel.turn, drives=drives)
        plan.processes.append(rolling)
        if not rolling.drives:
            plan.conditions.append(Condition(rolling, rolling.exposures))
        plan.models += _believers(plan.models)

    def _travel(self, plan: Plan, corrections: Floats, variances: Floats, period: float) -> Travel:
        times, rows = self.log.signal(plan.start_ns, plan.end_ns)
        bias, scale = corrections.tolist()
        velocities, yaw_rates = rows[:, 0] + 1j * rows[:, 1], rows[:, 2] * (1 + scale) - bias
        held = self.log.age_ns(plan.end_ns) / NANOSECONDS
        if held:
            velocities[-1] += self._acceleration(plan.end_ns) * min(held, tuning.WHEEL_SLOPE_SPAN)
        path = integrate_wheels(times, velocities, yaw_rates)
        angle = path.yaws.item(-1)
        return Travel(
            chord=path.positions.item(-1) * cmath.rect(1, -angle / 2),
            turn=angle,
            velocity=velocities.item(-1),
            yaw_rate=yaw_rates.item(-1),
            held=held,
            speed_noise=variances.item(0) + variances.item(1),
            rate_noise=variances.item(2),
            exposure=plan.seconds * max(period, 2 * held),
        )

    def _acceleration(self, stamp_ns: int) -> complex:
        """How fast the velocity has been changing in the body's axes, up to the last reading."""
        stamps, rows, last = self.log.stamps, self.log.rows, self.log.row_at(stamp_ns)
        first = max(self.log.row_at(stamps[last] - round(tuning.WHEEL_SLOPE_SPAN * NANOSECONDS)), 0)
        seconds = max((stamps[last] - stamps[first]) / NANOSECONDS, tuning.WHEEL_SLOPE_SPAN)
        return (complex(*rows[last][:2]) - complex(*rows[first][:2])) / seconds


@lru_cache(maxsize=16)
def _believers(models: tuple[Model, ...]) -> tuple[Model, ...]:
    """Each is like a model that is there: one that an IMU moves, if there is such, else one of free motion."""
    inertial = [model for model in models if model.force_noise < math.inf]
    likes = inertial[:2] or [models[row] for row in tuning.WHEEL_MANOEUVRES]
    return tuple(
        like._replace(source=Wheels.name, level=level, dwell=tuning.WHEEL_DWELL, path_noise=noise**2)
        for level, (like, noise) in enumerate(zip(likes, tuning.WHEEL_PATH_NOISES, strict=True))
    )


def _settle(travel: Travel, seconds: float, bias_variance: float) -> Travel:
    """With motion that is within the noise taken as none, so that a parked vehicle keeps its heading and scale."""
    speed_noise = min(tuning.STILL**2 * travel.speed_noise, tuning.CREEP**2)
    if abs(travel.velocity) ** 2 > speed_noise or abs(travel.chord) ** 2 > speed_noise * travel.exposure:
        return travel
    parked = travel._replace(chord=0j, velocity=0j)
    rate_noise = min(tuning.STILL**2 * travel.rate_noise, tuning.CREEP**2)
    if travel.turn**2 > rate_noise * travel.exposure + tuning.STILL**2 * bias_variance * seconds**2:
        return parked
    return parked._replace(turn=0.0, yaw_rate=0.0)


class WheelTurn(NamedTuple):
    """The heading turns as the odometry's yaw rate says."""

    travel: Travel
    corrected: Floats  # (2,), the `YAW_RATE` that the travel has had applied
    aligned: bool
    slipped: float  # m, driven with no grip

    @property
    def blocks(self) -> tuple[Block, ...]:
        return HEADING, YAW_RATE

    def predict(self, step: Transition, bank: Bank) -> None:
        travel, rows = self.travel, step.layout[YAW_RATE]
        by_bias, by_scale = -step.seconds if travel.turn else 0.0, travel.turn
        bias, scale = (step.about[rows] - self.corrected).tolist()
        variances = np.minimum(bank.path_noise, tuning.SLIPPING_TURN**2) * (abs(travel.turn) + abs(travel.chord))
        variances += tuning.UNGUIDED_TURN * self.slipped * self.aligned
        if travel.turn:  # the closer model takes the readings' roughness for real motion
            rough = (travel.rate_noise + (tuning.TURN_ACCELERATION * travel.held) ** 2) * travel.exposure
            variances += rough * np.minimum(bank.path_noise / tuning.WHEEL_PATH_NOISES[-1] ** 2, 1.0)
        angle = travel.turn + by_bias * bias + by_scale * scale
        turn(step, self.aligned, angle, variances, {rows.start: by_bias, rows.start + 1: by_scale})
        step.variances[:, rows] = np.multiply(YAW_RATE.prior, step.seconds / tuning.YAW_RATE_DRIFT_TIME)


class Rolling(NamedTuple):
    """The reference transducer's displacement and velocity in x and y, by the wheels.

    Given a heading, dense readings and no IMU, they move the state. Else they are a measurement, and as a process they
    only copy the position at the step's start.
    """

    body: Body  # at the end
    vectors: Floats  # (4, 3) in the body's axes at the end: base_link's two, then what turning adds to each
    variances: Floats  # (4,), from the readings' noise
    exposures: Floats  # (4,), the factor from a model's path noise to the same
    drives: bool  # they move the state

    @classmethod
    def of(cls, travel: Travel, plan: Plan, angle: float, *, drives: bool) -> "Rolling":
        """`angle` is how far the body has turned, which an IMU knows better than the wheels."""
        body, settings = plan.body, plan.setup.settings
        chord = travel.chord * cmath.rect(1, -angle / 2)
        velocity = travel.velocity
        swing = complex(*body.origin[:2]) * (1 - cmath.rect(1, -angle))
        sweep = 1j * body.rates[2] * complex(*body.origin[:2])
        vectors = np.array([[each.real, each.imag, 0.0] for each in (chord, velocity, swing, sweep)])

        reading = travel.speed_noise + body.rate_variance * math.hypot(*body.origin[:2]) ** 2
        reading += (tuning.FINEST_SPEED * settings.max_speed) ** 2 + (settings.max_acceleration * travel.held / 4) ** 2
        variances = np.array([reading * travel.exposure + 1e-12] * 2 + [reading] * 2)
        exposures = np.array([abs(chord)] * 2 + [abs(velocity) ** 2] * 2) + 1e-30
        return cls(body, vectors, variances, exposures, drives)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (WHEELS,)

    def predict(self, step: Transition, bank: Bank) -> None:
        first = step.layout[WHEELS].start
        step.matrix[:, first : first + 2] = step.layout.identity[:2]
        step.variances[:, first + 2] = tuning.WHEEL_SCALE_DRIFT**2 * self.exposures[0]
        if not self.drives or bank.rolling.start == len(bank):
            return

        # Solve the measurement for x, y and their velocities, in place of the free motion's rows.
        matrix, shift, noise = step.matrix[bank.rolling], step.shift[bank.rolling], step.noise[bank.rolling]
        about = matrix[0].dot(step.about) + shift[0]
        residuals, jacobian, *_ = self.linearize(step.layout, about)
        by_others = step.layout.identity[_DRIVEN] - jacobian
        matrix[:, _DRIVEN] = by_others @ matrix
        shift[:, _DRIVEN] = shift.dot(by_others.T) + (residuals + jacobian.dot(about))
        noise[:, _DRIVEN] = by_others @ noise
        noise[:, :, _DRIVEN] = noise @ by_others.T
        noise[:, _DRIVEN, _DRIVEN] += self.variances + bank.path_noise[bank.rolling, None] * self.exposures

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        first = layout[WHEELS].start
        turned, by_state = self.body.rotate(layout, state, self.vectors)
        turned, by_state = turned[:, :2].reshape(2, 4), by_state[:, :2].reshape(2, 4, -1)
        by_motion = layout.identity[_DRIVEN]
        by_motion[0, first] = by_motion[1, first + 1] = -1.0
        scale = 1 + state.item(first + 2)
        jacobian = by_motion - scale * by_state[0] - by_state[1]
        jacobian[:, first + 2] = -turned[0] if self.body.aligned else 0.0  # else the heading's length takes it up
        residuals = scale * turned[0] + turned[1] - by_motion.dot(state)
        return Linearized(residuals, jacobian, self.variances)
