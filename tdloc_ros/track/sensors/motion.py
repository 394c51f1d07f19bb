"""Free motion: constant acceleration, disturbed by jerk from almost none to violent. Also the bank of models."""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.belief import Belief, Switching, Transition
from tdloc_ros.track.filter.state import Block

# Of the first transducer heard, in the map frame. This block always comes first; in 2-D, its z has no variance.
MOTION = Block("motion", (0.0,) * 9)
POSITION, VELOCITY, ACCELERATION = slice(0, 3), slice(3, 6), slice(6, 9)

LEVELS = 5  # of process noise, from calm to violent

# Times are in units of max_speed / max_acceleration, so that one bank serves a toy car and a ship.
_JERK_LEVELS = np.array([1e-4, 1e-2, 0.2, 0.3, 5.0])  # spectral densities, in max_acceleration² per unit of time
_MEMORIES = np.array([100.0, 100.0, 100.0, 0.2, 0.4])  # how long an acceleration lasts
_ORDER = np.array([0.0, 1.0, 2.0, 2.0, 3.0])  # from calm to violent
_DWELL_TIMES = np.array([40.0, 20.0, 20.0, 40.0, 2.0])  # how long each level tends to last
_ONES = np.ones(3)

# Quadrature on (0, 1), and a last node of no weight at the end.
_NODES, _WEIGHTS = (
    np.append(each / 2 + middle, end)
    for each, middle, end in zip(np.polynomial.legendre.leggauss(6), (0.5, 0.0), (1.0, 0.0), strict=True)
)
_EACH_AXIS = {
    size: np.kron(np.eye(9).reshape(9, 3, 3), np.diag([1.0, 1.0, size == 3])).reshape(9, 81) for size in (2, 3)
}
_FIXED_HEIGHT = {size: np.diag(np.eye(9)[2] * (size == 2)) for size in (2, 3)}


class Models(NamedTuple):
    """What sets the K models apart."""

    motion: Floats  # (K,), the spectral density of what disturbs the motion
    turning: Floats  # (K,), and the heading
    path: Floats  # (K,) m² per m, the wheels' error; infinite in a model that ignores them
    memory: Floats  # (K,) s, how long an acceleration lasts in free motion


class Bank(NamedTuple):
    """Models, and how they give way to each other."""

    models: Models
    switching: Switching | None  # None where each stays what it is


class Process(Protocol):
    """What one model or sensor says about an interval."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The states that it needs."""

    def predict(self, step: Transition, models: Models) -> None:
        """Write their rows."""


def time_unit(settings: Settings) -> float:
    """The seconds in which the vehicle can change its velocity completely."""
    return settings.max_speed / settings.max_acceleration


def free_axes(settings: Settings) -> Floats:
    """(3,), 1 for each axis along which the vehicle moves."""
    return np.array([1.0, 1.0, settings.dimensions == 3])


def position_variances(belief: Belief) -> Floats:
    """(K,) m², each model's, summed over the axes."""
    return belief.covariances.diagonal(0, 1, 2)[:, POSITION].dot(_ONES)


def level_switching(order: Floats, dwell_times: Floats) -> Switching:
    """Leaving a level, a vehicle is likeliest to go to a neighbouring one."""
    destinations = 0.3 ** np.abs(order[:, None] - order) - np.eye(LEVELS)
    return Switching(destinations / (destinations.sum(axis=0) * dwell_times))


def free_bank(settings: Settings, turning: Floats) -> Bank:
    """The models for a vehicle of which nothing is known but its limits."""
    unit = time_unit(settings)
    models = Models(
        _JERK_LEVELS * settings.max_acceleration**2 / unit,
        turning / unit**3,
        np.full(LEVELS, math.inf),
        _MEMORIES * unit,
    )
    return Bank(models, level_switching(_ORDER, _DWELL_TIMES * unit))


class FreeMotion:
    """Singer's model: the acceleration is a Gauss-Markov process, with each model's own memory."""

    blocks = (MOTION,)

    def __init__(self, settings: Settings) -> None:
        self._dimensions = settings.dimensions

    def predict(self, step: Transition, models: Models) -> None:
        matrix, noise = _singer(round(step.seconds, 9), tuple(models.memory.tolist()), self._dimensions)
        step.matrix[:, :9, :9] = matrix
        step.noise[:, :9, :9] = models.motion[:, None, None] * noise


@lru_cache(maxsize=16)
def _singer(seconds: float, memories: tuple[float, ...], dimensions: int) -> tuple[Floats, Floats]:
    """The transitions, and the process noises for a jerk of unit density, both (K, 9, 9).

    The noise is the integral of the response to a kick, by Gauss-Legendre quadrature: the closed form cancels badly.
    """
    rates, times = 1 / np.array(memories)[:, None], _NODES * seconds
    x = rates * times
    gone = -np.expm1(-x)
    responses = np.stack(
        [np.where(x < 1e-3, times * times / 2, (x - gone) / (rates * rates)), gone / rates, 1 - gone], axis=1
    )
    both = np.empty((2, len(memories), 3, 3))
    both[0] = (1.0, seconds, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.0)
    both[0, :, :, 2] = responses[:, :, -1]
    both[1] = responses * (_WEIGHTS * seconds) @ responses.transpose(0, 2, 1)
    matrix, noise = both.reshape(-1, 9).dot(_EACH_AXIS[dimensions]).reshape(2, -1, 9, 9)
    return matrix + _FIXED_HEIGHT[dimensions], noise
