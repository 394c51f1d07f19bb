"""The least-squares cost that a fix minimises: the range equation's residuals, and priors on the motion."""

import math
from functools import lru_cache

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import LEG_SHARES, sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.clocks import Clocks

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
        self.clocks = None if echoes.clock is None else Clocks(echoes, self.sigma)

        orders = 3 if np.count_nonzero(echoes.offset) else 2
        clocks = echoes.clock_count
        self.shared_errors = clocks + (1 if scale_sigma else 0)
        self.size = orders * p + self.shared_errors
        speed = settings.max_speed if settings.speed_prior or echoes.one_way else math.inf
        self.prior = _prior(p, orders, clocks, speed, ACCELERATION_SHARE * settings.max_acceleration, scale_sigma)
        self.to_motion = _select_motion(p, self.size)

        times = echoes.leg_offsets
        self._leg_shares = LEG_SHARES[len(times)]
        self._anchor = level_anchors(echoes, settings).repeat(len(times), axis=0)
        self._placing = _place_at(times.T.reshape(-1, 1), p, orders, self.size)

        self._clock_columns = slice(orders * p, orders * p + clocks)
        self._shared = None
        if self.shared_errors:
            self._shared = np.zeros((echoes.size, self.size))
            self._shared[:, self._clock_columns] = self.clocks.members if self.clocks else 0.0
            self._shared[:, self._clock_columns.stop :] = self.ranges[:, None]

    def linearise(self, state: Floats) -> tuple[Floats, Floats]:
        """Residuals (..., M) and the prediction's Jacobian (..., M, K) at states (..., K), in standard deviations."""
        batch, count, legs = state.shape[:-1], len(self.ranges), len(self._leg_shares)
        distance, line = sight(state.dot(self._placing.T).reshape(*batch, -1, 3), self._anchor)
        residual = self.ranges - distance.reshape(*batch, count, legs).dot(self._leg_shares)
        jacobian = (line.reshape(*batch, count, 1, -1) @ self._placing.reshape(count, -1, self.size))[..., 0, :] / legs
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
        if self.clocks:
            state[..., self._clock_columns] = self.clocks.fit(self.linearise(state)[0] * self.sigma)
        return state


def level_anchors(echoes: Echoes, settings: FixSettings) -> Floats:
    """(M, 3): the anchors, in 2-D with their z counted from the transducer's height."""
    if settings.dimensions == 3 or not settings.height:
        return echoes.anchor
    return echoes.anchor - [0.0, 0.0, settings.height]


def lift_to_space(vectors: Floats) -> Floats:
    """(..., 3) from (..., p): in 2-D, z is 0, as it is for the transducer among `level_anchors`."""
    return vectors.dot(identity(3)[: vectors.shape[-1]])


def measure_distances(positions: Floats, anchor: Floats) -> Floats:
    """(H, M) from positions (H, p) to levelled anchors (M, 3), by one matrix product, since there may be many."""
    points, arms = lift_to_space(positions) - anchor[0], anchor - anchor[0]
    squared = np.square(points).sum(axis=1, keepdims=True) - points.dot(2 * arms.T) + np.square(arms).sum(axis=1)
    return np.sqrt(np.abs(squared))


def static_tolerance(echoes: Echoes, settings: FixSettings) -> Floats:
    """(M,) metres: the standard deviation of each range about that of a vehicle at rest."""
    drift = (echoes.offset + echoes.heard_offset) * (0.25 * settings.max_speed)  # at half the top speed, mid-flight
    return np.hypot(echoes.range_sigma, drift)


def _place_at(times: Floats, p: int, orders: int, size: int) -> Floats:
    """(3 T, K), which takes a state to the vehicle's places at times (T, 1), by Taylor's series of so many terms."""
    position, velocity, acceleration = _selectors(p, size)
    mean_velocity = velocity if orders == 2 else velocity + times / 2 * acceleration
    return (position + times * mean_velocity).reshape(-1, size)


@lru_cache(maxsize=64)
def _selectors(p: int, size: int) -> tuple[Floats, ...]:
    """Three flattened matrices (3, K), which take a state to its position, velocity and acceleration in space."""
    return tuple((np.eye(3, p) @ np.eye(p, size, order * p)).ravel() for order in range(3))


@lru_cache(maxsize=64)
def _select_motion(p: int, size: int) -> Floats:
    """(6, K), which takes a state to its position and velocity in space."""
    return np.reshape(_selectors(p, size)[:2], (6, size))


@lru_cache(maxsize=64)
def _prior(p: int, orders: int, clocks: int, speed: float, acceleration: float, scale: float) -> Floats:
    """(K, K): the information on a state before any echo."""
    motion = np.repeat([0.0, speed**-2, acceleration**-2][:orders], p)
    return np.diag(np.concatenate([motion, np.zeros(clocks), [scale**-2] if scale else []]))


@lru_cache(maxsize=64)
def identity(size: int) -> Floats:
    """A shared identity matrix, which nobody may change."""
    return np.eye(size)
