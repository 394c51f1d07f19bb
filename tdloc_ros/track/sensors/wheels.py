"""Wheels give each step's displacement and its final velocity, and with no IMU they turn the heading.

Two more models in the bank believe them, one closely and one loosely. The others win while the wheels slip.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.belief import Belief, Switching, Transition
from tdloc_ros.track.filter.state import Block, Layout
from tdloc_ros.track.filter.update import Innovation, apply, reweighted, solve
from tdloc_ros.track.sensors.body import HEADING, Body
from tdloc_ros.track.sensors.heading import turn
from tdloc_ros.track.sensors.imu import BIASES, Increment
from tdloc_ros.track.sensors.motion import LEVELS, Bank, Models
from tdloc_ros.track.sensors.odometer import Travel

WHEELS = Block("wheels", (0.0, 0.0, 0.05**2))  # x and y at the step's start, and the wheels' scale error
YAW_RATE = Block("yaw rate", (0.02**2, 0.05**2))  # its bias in rad/s, and its scale error

ROLLING = slice(LEVELS, LEVELS + 2)  # the models that believe the wheels
_PATH_ERRORS = np.array([0.003, 0.03]) ** 2  # m² per m driven, and rad² per rad turned or m driven
_SLIPPING_TURN, _WATCHED_TURN = 0.05**2, 0.3**2  # likewise in the other models, with one transducer and with several
_SCALE_DRIFT = 0.001**2  # per m
_YAW_RATE_DRIFT = np.array(YAW_RATE.prior) / 3600  # per s
_SLIP_RATE, _GRIP_RATE, _CHANGE_RATE = 0.02, 0.2, 0.1  # per s: into slip, out of it, and between the two models
_IMPOSSIBLE = 6.0**2  # squared standard deviations, beyond which a reading itself counts against the wheels
_SLIP_MEMORY, _HABITUAL = 10.0, 0.5  # time units that slip is averaged over, and the share that is too much
_DRIVEN = np.array([0, 1, 3, 4])  # the rows of x, y and their velocities
SLIPPING = 0.1  # the chance of grip below which the wheels no longer guide the heading
_SHAKE = 1e-3**2  # (rad/s)² s, of a vehicle that stands
_LEAST_VARIANCE = 0.02**2  # of a heading's length, which turning within a step shortens
_BARRED_NS = 20 * NANOSECONDS


def wheeled_bank(bank: Bank, levels: list[int]) -> Bank:
    """With the two models added, which take their process noise from those levels."""
    assert bank.switching
    order, rates = [*range(LEVELS), *levels], np.full((LEVELS + 2, LEVELS + 2), _CHANGE_RATE)
    rates[:LEVELS, :LEVELS] = bank.switching.rates
    rates[ROLLING, :LEVELS], rates[:LEVELS, ROLLING] = _GRIP_RATE / 2, _SLIP_RATE / LEVELS
    models = Models(*(each[order] for each in bank.models))
    models.path[ROLLING] = _PATH_ERRORS
    return Bank(models, Switching(rates))


def with_models(belief: Belief, rolling: bool) -> Belief:
    """With the two models, as the favourites, or without them, the others taking over what they knew."""
    if rolling == (len(belief.weights) == ROLLING.stop):
        return belief
    if rolling:
        return belief.mixed(np.vstack([0.01 * np.eye(LEVELS), np.full((2, LEVELS), 0.495)]))
    return belief.mixed(np.hstack([np.eye(LEVELS), np.full((LEVELS, 2), 1 / LEVELS)]))


def grip(belief: Belief) -> float:
    """The chance that the wheels tell the truth."""
    return sum(belief.weights.tolist()[ROLLING]) if WHEELS in belief.layout else 0.0


def gripping(belief: Belief) -> Belief:
    """Wheels that more likely gripped than not are taken to, which is what dead reckoning needs."""
    if grip(belief) <= 0.5:
        return belief
    weights = belief.weights.copy()
    weights[:LEVELS] = 1e-12
    return belief._replace(weights=weights / weights.sum())


class WheelTurn(NamedTuple):
    """The heading turns as the odometry's yaw rate says."""

    travel: Travel
    corrected: Floats  # (2,), the `YAW_RATE` that the travel has had applied
    aligned: bool
    watched: bool  # several transducers see the heading for themselves
    lost: float  # rad², what slip has cost the heading

    @property
    def blocks(self) -> tuple[Block, ...]:
        return HEADING, YAW_RATE

    def predict(self, step: Transition, models: Models) -> None:
        travel, rows = self.travel, step.layout[YAW_RATE]
        by_bias, by_scale = -travel.seconds if travel.turn else 0.0, travel.turn
        bias, scale = (step.about[0, rows] - self.corrected).tolist()
        per_unit = np.minimum(models.path, _WATCHED_TURN if self.watched else _SLIPPING_TURN)
        variances = per_unit * (abs(travel.turn) + abs(travel.chord)) + self.lost
        variances += travel.turn_variance * np.minimum(models.path / _PATH_ERRORS[-1], 1.0)  # it may be real motion
        slopes = {rows.start: by_bias, rows.start + 1: by_scale}
        turn(step, self.aligned, travel.turn + by_bias * bias + by_scale * scale, variances, slopes)
        step.gains[:, rows] = _YAW_RATE_DRIFT * travel.seconds


class Slip(NamedTuple):
    """Wheels that slip for most of the time are wrong, and are set aside for a while."""

    share: float = 0.0  # of the recent driving
    barred_until_ns: float = -math.inf

    def after(self, stamp_ns: int, units: float, chance: float) -> "Slip":
        """With that many of the vehicle's time units of driving, and that chance of slip."""
        share = self.share + (chance - self.share) * min(units / _SLIP_MEMORY, 0.1)
        if share > _HABITUAL:
            return Slip(_HABITUAL / 2, stamp_ns + _BARRED_NS)
        return Slip(share, self.barred_until_ns)


class Rolling(NamedTuple):
    """What the wheels say about the point that the state follows."""

    body: Body  # at the end
    vectors: Floats  # (2, 3), base_link's displacement and velocity, in the body's axes at the end
    swings: Floats  # (2, 3), what turning adds to those at that point
    variances: Floats  # (4,), of their x and y, from the readings' noise
    exposures: Floats  # (4,), the factor from the path's error to the same
    gyro_bias: float | None = None  # rad/s, what an IMU read about z at a standstill; a fifth measurement

    @classmethod
    def of(cls, travel: Travel, body: Body, imu: Increment | None, origin: Floats, settings: Settings) -> "Rolling":
        """For the point at `origin` in base_link. An IMU knows better than the wheels how the body has turned."""
        if imu is None:
            angle, back = travel.turn, complex(*origin[:2].tolist()) * (1 - cmath.rect(1, -travel.turn))
            swing = np.array([back.real, back.imag, 0.0])
        else:
            angle, swing = math.atan2(imu.turned[1, 0], imu.turned[0, 0]), origin - origin.dot(imu.turned)
        chord, velocity = travel.chord * cmath.rect(1, -angle / 2), travel.velocity
        vectors = np.array([[each.real, each.imag, 0.0] for each in (chord, velocity)])

        reading = travel.speed_noise + body.rate_variance * float(origin.dot(origin)) + (1e-3 * settings.max_speed) ** 2
        reading += (settings.max_acceleration * travel.held / 4) ** 2
        variances = np.array([reading * travel.exposure + 1e-12] * 2 + [reading] * 2)
        exposures = np.array([abs(chord)] * 2 + [abs(velocity) ** 2] * 2)
        swings = np.array([swing, body.sweep(origin)])
        if imu is None or travel.turn or travel.chord:
            return cls(body, vectors, swings, variances, exposures)
        variance = (imu.noise[1] + _SHAKE) / travel.seconds  # nothing else shows the gyro's bias about the vertical
        bias = angle / travel.seconds + imu.bias[2]
        return cls(body, vectors, swings, np.append(variances, variance), np.append(exposures, 0.0), bias)

    @property
    def measures(self) -> bool:
        """Whether the wheels only correct the state. They move it themselves given a heading, unless an IMU does."""
        return self.body.frame is not None or not self.body.aligned

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (WHEELS,)

    def predict(self, step: Transition, models: Models) -> None:
        start = step.layout[WHEELS].start
        step.matrix[:, start : start + 2] = step.layout.identity[:2]
        step.noise[:, start + 2, start + 2] = _SCALE_DRIFT * self.exposures[0]
        believers = int(np.isfinite(models.path).sum())
        if self.measures or not believers:
            return

        # Solve the measurement for x, y and their velocities, in place of the free motion's rows.
        matrix, shift, noise = step.matrix[-believers:], step.shift[-believers:], step.noise[-believers:]
        about = matrix[:1].dot(step.about[0]) + shift[:1]
        (residuals,), (jacobian,) = self.at(step.layout, about)
        slopes = step.layout.identity[_DRIVEN] - jacobian
        matrix[:, _DRIVEN] = slopes @ matrix
        shift[:, _DRIVEN] = shift.dot(slopes.T) + (residuals + jacobian.dot(about[0]))
        noise[:, _DRIVEN] = slopes @ noise
        noise[:, :, _DRIVEN] = noise @ slopes.T
        noise[:, _DRIVEN, _DRIVEN] += self.variances + models.path[-believers:, None] * self.exposures

    def at(self, layout: Layout, means: Floats) -> tuple[Floats, Floats]:
        """The residuals (K, 4) of displacement and velocity, and their Jacobian (K, 4, n)."""
        start, count = layout[WHEELS].start, len(means)
        turned, by_state = self.body.rotate(layout, means, np.concatenate([self.vectors, self.swings]))
        turned, by_state = turned[:, :, :2].reshape(count, 8), by_state[:, :, :2].reshape(count, 8, -1)
        scale, by_motion = 1 + means[:, start + 2, None], layout.identity[_DRIVEN]
        by_motion[0, start] = by_motion[1, start + 1] = -1.0
        jacobian = by_motion - scale[:, :, None] * by_state[:, :4] - by_state[:, 4:]
        jacobian[:, :, start + 2] = -turned[:, :4]
        residuals = scale * turned[:, :4] + turned[:, 4:] - means.dot(by_motion.T)
        if self.gyro_bias is None:
            return residuals, jacobian
        row = layout[BIASES].stop - 1
        by_bias = layout.identity[None, row : row + 1].repeat(count, 0)
        return np.column_stack([residuals, self.gyro_bias - means[:, row]]), np.concatenate([jacobian, by_bias], 1)

    def correct(self, belief: Belief) -> Belief:
        """The readings choose between the two models. Only the echoes can choose between those and the rest."""
        layout, weights, means, covariances = belief
        rolling = Belief(layout, weights[ROLLING], means[ROLLING], covariances[ROLLING])
        values, jacobian = self.at(layout, rolling.means)
        variances = self.variances + _PATH_ERRORS[:, None] * self.exposures
        innovation = Innovation.of(rolling.covariances, jacobian, values, variances)
        solution, total = solve(innovation, variances > 0), sum(rolling.weights.tolist())
        costs = (solution.costs(innovation) + np.log(variances)).sum(axis=1)
        rolling = apply(rolling, innovation, solution, reweighted(rolling.weights / total, costs)[0] * total)

        weights, means, covariances = weights.copy(), means.copy(), covariances.copy()
        weights[ROLLING], means[ROLLING], covariances[ROLLING] = rolling[1:]
        excess = min((values * solution.pulls).sum(axis=1).tolist()) - _IMPOSSIBLE
        if HEADING in layout:
            excess = max(excess, _stretch(rolling) - _IMPOSSIBLE)
        if excess > 0:
            weights[ROLLING] *= np.exp(-min(excess / 2, 30.0))
        return Belief(layout, weights / weights.sum(), means, covariances)


def _stretch(belief: Belief) -> float:
    """Squared standard deviations from unit length, of a heading that is free to take up a wrong speed."""
    rows = belief.layout[HEADING]
    length = math.hypot(*belief.means[-1, rows].tolist())
    return (length - 1) ** 2 / float(belief.covariances[-1, rows, rows].trace() + _LEAST_VARIANCE)


def yaw_rate_errors(belief: Belief) -> tuple[Floats, float]:
    """The yaw rate's bias and scale error (2,), and the variance of the bias."""
    if YAW_RATE not in belief.layout:
        return np.zeros(2), YAW_RATE.prior[0]
    rows = belief.layout[YAW_RATE]
    return belief.weights.dot(belief.means[:, rows]), float(belief.covariances[-1, rows.start, rows.start])
