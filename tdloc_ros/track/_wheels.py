"""The wheeled motion models, which follow the odometry. They compete with the free ones, which win during slip."""

import cmath

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import ECHO_STATES, HEADING, TURN_ERRORS, WHEEL_STATES, Belief
from tdloc_ros.track._heading import steered, times
from tdloc_ros.track._motion import FREE_MODELS, FreeMotion
from tdloc_ros.track._travel import Travel

# How much each model distrusts the wheels. There is a close and a loose wheeled model, after the free ones.
_PATH_ERRORS = 0.003**2, 0.03**2  # m² per m
_TURN_ERRORS = np.array([0.05] * FREE_MODELS + [0.003, 0.03]) ** 2  # rad² per rad or m
_SCALE_DRIFT = 0.001**2  # per m
_TURN_PRIOR = np.array([0.02, 0.05]) ** 2  # the yaw rate's bias and scale error
_TURN_DRIFT = (_TURN_PRIOR / 3600).tolist()  # per s
_SLIP_RATE, _GRIP_RATE = 0.02, 0.2  # per s, from wheeled to free models and back
_SWITCH_RATE = 0.1  # per s, between the wheeled models
_MODELS = FREE_MODELS + len(_PATH_ERRORS)
_FREE, _WHEELED = slice(0, FREE_MODELS), slice(FREE_MODELS, _MODELS)
_PLANAR = np.array([0, 1, 3, 4, 6, 7])  # x and y of position, velocity and acceleration

# What the wheeled models keep of a free one: z and the medium, and x and y as the place to move on from.
_BORROWED_LEVELS = np.array([*range(FREE_MODELS), 0, 1])
_STILL_NOISY = np.ones((_MODELS, ECHO_STATES, ECHO_STATES))
_STILL_NOISY[_WHEELED, _PLANAR] = 0.0
_STILL_FREE = _STILL_NOISY.copy()
_STILL_FREE[:, [0, 1], [0, 1]] = 1.0
_KEEP_TURN_ERRORS = np.eye(WHEEL_STATES)[:, TURN_ERRORS]


def with_wheels(belief: Belief) -> Belief:
    """Add the wheeled models, as the favourites, with the heading unknown."""
    mean, covariance = belief.merged()
    means, covariances = np.zeros((_MODELS, WHEEL_STATES)), np.zeros((_MODELS, WHEEL_STATES, WHEEL_STATES))
    means[_FREE, :ECHO_STATES], means[_WHEELED, :ECHO_STATES] = belief.means, mean
    covariances[_FREE, :ECHO_STATES, :ECHO_STATES] = belief.covariances
    covariances[_WHEELED, :ECHO_STATES, :ECHO_STATES] = covariance
    weights = np.concatenate([0.01 * belief.weights, np.full(len(_PATH_ERRORS), 0.99 / len(_PATH_ERRORS))])
    return Belief(weights, means, covariances).forgetting(HEADING, 0.0, 0.5).forgetting(TURN_ERRORS, 0.0, _TURN_PRIOR)


def without_wheels(belief: Belief) -> Belief:
    """Only the free models, which take over what the wheeled ones knew."""
    if not belief.has_wheels:
        return belief
    shared_out = np.full((FREE_MODELS, len(_PATH_ERRORS)), 1 / FREE_MODELS)
    weights, means, covariances = belief.mixed(np.hstack([np.eye(FREE_MODELS), shared_out]))
    return Belief(weights, means[:, :ECHO_STATES], covariances[:, :ECHO_STATES, :ECHO_STATES])


def grip(belief: Belief) -> float:
    """The chance that the wheels tell the truth."""
    return sum(belief.weights.tolist()[FREE_MODELS:])


def trusting_wheels(belief: Belief) -> Belief:
    """Only the wheeled models, which is what dead reckoning needs."""
    weights = belief.weights.copy()
    weights[_FREE] = 1e-12
    return belief._replace(weights=weights / weights.sum())


class WheeledMotion:
    """The whole bank, free and wheeled, for one vehicle. Planar vectors are complex numbers here."""

    def __init__(self, free: FreeMotion, settings: Settings) -> None:
        self._free, self._settings = free, settings
        self._lever = complex(settings.offset_x, settings.offset_y)

    def advance(self, belief: Belief, travel: Travel, mean: Floats) -> Belief:
        """The belief after that travel. `mean` is its merged mean, to linearise at."""
        transition, noise = np.zeros((2, _MODELS, WHEEL_STATES, WHEEL_STATES))
        free_transition, free_noise = self._free.matrices(travel.seconds)
        transition[:, :ECHO_STATES, :ECHO_STATES] = free_transition[0] * _STILL_FREE
        noise[:, :ECHO_STATES, :ECHO_STATES] = free_noise[_BORROWED_LEVELS] * _STILL_NOISY

        # The wheels move the transducer by the heading times their own vector, and every model turns with the gyro.
        rotation = cmath.rect(1, travel.turn)
        shift = travel.shift + (rotation - 1) * self._lever
        velocity = travel.velocity + 1j * travel.yaw_rate * rotation * self._lever
        transition[_WHEELED, _PLANAR, HEADING] = times(shift) + times(velocity) + times(travel.acceleration)
        transition[:, HEADING, HEADING] = times(rotation)
        noise.reshape(_MODELS, -1)[:, :: WHEEL_STATES + 1] += self._variances(travel, abs(shift), abs(velocity))

        # An error in the angle turned swings all of those vectors.
        across = 1j * complex(*mean[HEADING].tolist())
        swing = np.zeros((_MODELS, WHEEL_STATES))
        swing[_WHEELED, :5] = [*_pair(across * shift / 2), 0.0, *_pair(across * velocity)]
        swing[:, HEADING] = _pair(across * rotation)
        by_errors = swing[:, :, None] * np.array([-travel.seconds if travel.turn else 0.0, travel.turn])
        transition[:, :, TURN_ERRORS] = by_errors + _KEEP_TURN_ERRORS
        turn_variances = travel.turn_variance + _TURN_ERRORS * (abs(travel.turn) + abs(shift))
        noise += (swing * turn_variances[:, None])[:, :, None] * swing[:, None]

        moved = belief.mixed(self._switch(travel.seconds)).moved(transition, noise)
        moved = moved._replace(means=moved.means - by_errors.dot(mean[TURN_ERRORS]))  # `travel` has them applied
        return moved if grip(belief) > 0.9 else steered(moved, velocity / rotation, travel.seconds)

    def _variances(self, travel: Travel, distance: float, speed: float) -> Floats:
        """(K, n), the independent part of the process noise."""
        settings = self._settings
        reading = travel.speed_noise + (1e-3 * settings.max_speed) ** 2
        reading += (settings.max_acceleration * travel.held / 4) ** 2 + travel.rate_noise * abs(self._lever) ** 2
        jolt = (settings.max_acceleration / 3) ** 2
        common = [0.0] * ECHO_STATES + [_SCALE_DRIFT * distance] * 2 + [drift * travel.seconds for drift in _TURN_DRIFT]
        variances = np.array([common] * _MODELS)
        for row, error in enumerate(_PATH_ERRORS, FREE_MODELS):
            position, velocity = reading * travel.exposure + error * distance, reading + error * speed * speed
            variances[row, :8] = position, position, 0.0, velocity, velocity, 0.0, jolt, jolt
        return variances

    def _switch(self, seconds: float) -> Floats:
        slip, regrip, change = (rate * (seconds + 1e-6) for rate in (_SLIP_RATE, _GRIP_RATE, _SWITCH_RATE))
        switch = np.empty((_MODELS, _MODELS))
        switch[_FREE, _FREE] = self._free.switch(seconds) * (1 - regrip)
        switch[_WHEELED, _FREE] = regrip / 2
        switch[_FREE, _WHEELED] = slip / FREE_MODELS
        switch[_WHEELED, _WHEELED] = [[1 - slip - change, change], [change, 1 - slip - change]]
        return switch


def _pair(number: complex) -> list[float]:
    return [number.real, number.imag]
