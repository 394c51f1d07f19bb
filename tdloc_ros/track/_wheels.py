"""The wheeled motion models, which follow the odometry. They compete with the free ones, which win during slip."""

import cmath

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import ECHO_STATES, HEADING, MOTION, TURN_ERRORS, WHEEL_STATES, Belief, Switching
from tdloc_ros.track._heading import steered, times
from tdloc_ros.track._motion import FREE_MODELS, FreeMotion
from tdloc_ros.track._travel import Travel

# After the free models come two wheeled ones: the first trusts the wheels closely, the second loosely.
_MODELS = FREE_MODELS + 2
_FREE, _WHEELED = slice(0, FREE_MODELS), slice(FREE_MODELS, _MODELS)
_PATH_ERRORS = np.array([0.003, 0.03]) ** 2  # m² per m
_TURN_ERRORS = np.array([0.05] * FREE_MODELS + [0.003, 0.03]) ** 2  # rad² per rad turned or m driven
_SCALE_DRIFT = 0.001**2  # per m
_TURN_PRIOR = np.array([0.02, 0.05]) ** 2  # of the yaw rate's bias and scale error
_TURN_DRIFT = _TURN_PRIOR / 3600  # per s
_SLIP_RATE, _GRIP_RATE, _CHANGE_RATE = 0.02, 0.2, 0.1  # per s: wheeled to free, back, and between the wheeled models

# What each model takes from a free one. The wheeled ones keep z and the medium, and x and y to move on from.
_BORROWED_LEVELS = np.array([*range(FREE_MODELS), 0, 1])
_BORROWED_NOISE = np.ones((_MODELS, ECHO_STATES, ECHO_STATES))
_BORROWED_NOISE[_WHEELED, [0, 1, 3, 4, 6, 7]] = 0.0
_BORROWED_MOTION = _BORROWED_NOISE.copy()
_BORROWED_MOTION[:, [0, 1], [0, 1]] = 1.0
_KEEP_TURN_ERRORS = np.eye(WHEEL_STATES)[:, TURN_ERRORS]
_NO_Z = [[0.0, 0.0]]


def with_wheels(belief: Belief) -> Belief:
    """Add the wheeled models, as the favourites, with the heading unknown."""
    weights, means, covariances = belief.mixed(
        np.vstack([0.01 * np.eye(FREE_MODELS), np.full((2, FREE_MODELS), 0.495)])
    )
    more = 0, WHEEL_STATES - ECHO_STATES
    wider = Belief(weights, np.pad(means, [(0, 0), more]), np.pad(covariances, [(0, 0), more, more]))
    return wider.forgetting(HEADING, 0.0, 0.5).forgetting(TURN_ERRORS, 0.0, _TURN_PRIOR)


def without_wheels(belief: Belief) -> Belief:
    """Only the free models, which take over what the wheeled ones knew."""
    if not belief.has_wheels:
        return belief
    shared_out = np.full((FREE_MODELS, 2), 1 / FREE_MODELS)
    weights, means, covariances = belief.mixed(np.hstack([np.eye(FREE_MODELS), shared_out]))
    return Belief(weights, means[:, :ECHO_STATES], covariances[:, :ECHO_STATES, :ECHO_STATES])


def grip(belief: Belief) -> float:
    """The chance that the wheels tell the truth."""
    return sum(belief.weights.tolist()[_WHEELED])


def trusting_wheels(belief: Belief) -> Belief:
    """Only the wheeled models, which is what dead reckoning needs."""
    weights = belief.weights.copy()
    weights[_FREE] = 1e-12
    return Belief(weights / weights.sum(), belief.means, belief.covariances)


class WheeledMotion:
    """The whole bank, free and wheeled, for one vehicle. Planar vectors are complex numbers here."""

    def __init__(self, free: FreeMotion, settings: Settings) -> None:
        self._free, self._settings = free, settings
        self._lever = complex(settings.offset_x, settings.offset_y)

        rates = np.full((_MODELS, _MODELS), _CHANGE_RATE)
        rates[_FREE, _FREE] = free.rates
        rates[_WHEELED, _FREE], rates[_FREE, _WHEELED] = _GRIP_RATE / 2, _SLIP_RATE / FREE_MODELS
        self._switching = Switching(rates)

        # The variance that each state gains from each cause that `_variances` lists.
        gains = np.zeros((6, _MODELS, WHEEL_STATES))
        gains[0, _WHEELED, 0:2] = gains[1, _WHEELED, 3:5] = 1.0
        gains[2, _WHEELED, 0:2] = gains[3, _WHEELED, 3:5] = _PATH_ERRORS[:, None]
        gains[2, :, HEADING], gains[4, :, TURN_ERRORS] = _SCALE_DRIFT, _TURN_DRIFT
        gains[5, _WHEELED, 6:8] = (settings.max_acceleration / 3) ** 2
        self._gains = gains.reshape(6, -1)

    def advance(self, belief: Belief, travel: Travel, mean: Floats) -> Belief:
        """The belief after that travel. `mean` is its merged mean, to linearise at."""
        transition, noise = np.zeros((2, _MODELS, WHEEL_STATES, WHEEL_STATES))
        free_transition, free_noise = self._free.matrices(travel.seconds)
        transition[:, :ECHO_STATES, :ECHO_STATES] = free_transition[0] * _BORROWED_MOTION
        noise[:, :ECHO_STATES, :ECHO_STATES] = free_noise.take(_BORROWED_LEVELS, axis=0) * _BORROWED_NOISE

        # The wheels move the transducer by the heading times their own vector, and every model turns with the gyro.
        rotation = cmath.rect(1, travel.turn)
        shift = travel.shift + (rotation - 1) * self._lever
        velocity = travel.velocity + 1j * travel.yaw_rate * rotation * self._lever
        by_heading = times(shift) + _NO_Z + times(velocity) + _NO_Z + times(travel.acceleration) + _NO_Z
        transition[_WHEELED, MOTION, HEADING] = np.array(by_heading)
        transition[:, HEADING, HEADING] = np.array(times(rotation))
        noise.reshape(_MODELS, -1)[:, :: WHEEL_STATES + 1] += self._variances(travel, abs(shift), abs(velocity))

        # An error in the angle turned swings those vectors.
        across = 1j * complex(*mean[HEADING].tolist())
        swing = np.zeros((_MODELS, WHEEL_STATES, 1))
        swing[_WHEELED, :5, 0] = [*_pair(across * shift / 2), 0.0, *_pair(across * velocity)]
        swing[:, HEADING, 0] = _pair(across * rotation)
        by_errors = swing * np.array([-travel.seconds if travel.turn else 0.0, travel.turn])
        transition[:, :, TURN_ERRORS] = by_errors + _KEEP_TURN_ERRORS
        turn_variances = travel.turn_variance + _TURN_ERRORS * (abs(travel.turn) + abs(shift))
        noise += swing * turn_variances[:, None, None] * swing.transpose(0, 2, 1)

        weights, means, covariances = belief.mixed(self._switching.within(travel.seconds)).moved(transition, noise)
        moved = Belief(weights, means - by_errors @ mean[TURN_ERRORS], covariances)  # `travel` has had those applied
        return moved if grip(belief) > 0.9 else steered(moved, velocity / rotation, travel.seconds)

    def _variances(self, travel: Travel, distance: float, speed: float) -> Floats:
        """(K, n), the independent part of the process noise."""
        settings = self._settings
        reading = travel.speed_noise + travel.rate_noise * abs(self._lever) ** 2 + (1e-3 * settings.max_speed) ** 2
        reading += (settings.max_acceleration * travel.held / 4) ** 2
        causes = np.array([reading * travel.exposure, reading, distance, speed * speed, travel.seconds, 1.0])
        return causes.dot(self._gains).reshape(_MODELS, WHEEL_STATES)


def _pair(number: complex) -> list[float]:
    return [number.real, number.imag]
