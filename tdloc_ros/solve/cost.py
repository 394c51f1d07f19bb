"""The least-squares cost that a fix minimises: the range equation's residuals, and priors on the motion."""

import math
from functools import cache, lru_cache

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import predict_ranges
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings

ACCELERATION_SHARE = 1 / 3  # σ of the acceleration on one axis, over `max_acceleration`: the limit is read as 3 σ


class Cost:
    """The cost of a state, for one set of echoes.

    A state has K entries: position, then velocity, p each. A window of pings lasts long enough for the velocity to
    change, so there a constant acceleration follows. Then come the errors that echoes share: the metres that each
    clock adds, and with `scale_sigma` the share of every range that is too much.
    """

    def __init__(self, echoes: Echoes, settings: FixSettings, scale_sigma: float = 0.0) -> None:
        self.echoes = echoes
        self.scale_sigma = scale_sigma
        self.dimensions = p = settings.dimensions
        self.ranges = echoes.ranges
        self.sigma = echoes.range_sigma
        self._anchor = level_anchors(echoes, settings)

        orders = 3 if np.count_nonzero(echoes.offset) else 2
        clocks = echoes.clock_count
        self.clocks = slice(orders * p, orders * p + clocks)
        self.size = self.clocks.stop + (1 if scale_sigma else 0)
        speed = settings.max_speed if settings.speed_prior or echoes.one_way else math.inf
        self.prior = _prior(p, orders, clocks, speed, ACCELERATION_SHARE * settings.max_acceleration, scale_sigma)

        # The places of sending and hearing are linear in the state, by Taylor's series in their times.
        times = np.array([echoes.offset, echoes.heard_offset]).T[..., None, None]
        position, velocity, acceleration = _selectors(p, self.size)
        mean_velocity = velocity if orders == 2 else velocity + times / 2 * acceleration
        self._placing = (position + times * mean_velocity).reshape(echoes.size, 6, self.size)
        self._shared = None
        if self.size > orders * p:
            self._shared = np.zeros((echoes.size, self.size))
            self._shared[:, self.clocks] = echoes.clock_members
            self._shared[:, self.clocks.stop :] = self.ranges[:, None]

    def linearise(self, state: Floats) -> tuple[Floats, Floats]:
        """Residuals (..., M) and the prediction's Jacobian (..., M, K) at states (..., K), in standard deviations."""
        places = state.dot(self._placing.reshape(-1, self.size).T).reshape(*state.shape[:-1], -1, 6)
        expected = predict_ranges(places[..., :3], None if self.echoes.one_way else places[..., 3:], self._anchor)
        residual = self.ranges - expected.distance
        by_places = np.concatenate([expected.by_sent, expected.by_heard], axis=-1)
        jacobian = (by_places[..., None, :] @ self._placing)[..., 0, :]
        if self._shared is not None:
            residual -= state.dot(self._shared.T)
            jacobian += self._shared
        return residual / self.sigma, jacobian / self.sigma[:, None]

    def state_at(self, position: Floats, velocity: Floats | float = 0.0) -> Floats:
        """States (..., K) with those positions and velocities (..., p), and the clocks that suit them."""
        p = self.dimensions
        state = np.zeros((*position.shape[:-1], self.size))
        state[..., :p] = position
        state[..., p : 2 * p] = velocity
        if self.echoes.clock is not None:
            excess = self.linearise(state)[0] * self.sigma
            state[..., self.clocks] = median_by_clock(excess, self.echoes)
        return state


def level_anchors(echoes: Echoes, settings: FixSettings) -> Floats:
    """(M, 3): the anchors, in 2-D with their z counted from the transducer's height."""
    if settings.dimensions == 3 or not settings.height:
        return echoes.anchor
    return echoes.anchor - [0.0, 0.0, settings.height]


def median_by_clock(values: Floats, echoes: Echoes) -> Floats:
    """(..., L) from values (..., M): each clock's lower median, which a late echo does not move."""
    medians = []
    for members in echoes.clock_members.T:
        ordered = np.sort(values[..., members], axis=-1)
        medians.append(ordered[..., (ordered.shape[-1] - 1) // 2])
    return np.stack(medians, axis=-1)


@lru_cache(maxsize=64)
def _selectors(p: int, size: int) -> tuple[Floats, ...]:
    """Three matrices (3, K), which take a state to its position, velocity and acceleration in space."""
    return tuple(np.eye(3, p) @ np.eye(p, size, order * p) for order in range(3))


@lru_cache(maxsize=64)
def _prior(p: int, orders: int, clocks: int, speed: float, acceleration: float, scale: float) -> Floats:
    """(K, K): the information on a state before any echo."""
    motion = np.repeat([0.0, speed**-2, acceleration**-2][:orders], p)
    return np.diag(np.concatenate([motion, np.zeros(clocks), [scale**-2] if scale else []]))


@cache
def identity(size: int) -> Floats:
    """A shared identity matrix, which nobody may change."""
    return np.eye(size)
