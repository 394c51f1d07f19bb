"""The exact delay equation for a vehicle at constant velocity, and the Cramér-Rao bound that follows from it.

An echo leaves τ after the stamp and is back t later, of which ℓ is the beacon's reply latency. With the
vehicle at u + v·time, the beacon at s and r = u + vτ - s:

    c (t - ℓ) = ‖r‖ + ‖r + v t‖

A one-way signal never comes back, and its delay is stated as twice the time of flight: c (t - ℓ) = 2 ‖r‖.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.errors import InputError

_ONES = np.ones(3)
_TINY = 1e-14  # m², keeps a direction finite when the vehicle is on a beacon


class Prediction(NamedTuple):
    """The delays to expect, and their derivatives. That by a beacon's position is `-by_position`."""

    delay: Floats  # (..., M) s
    by_position: Floats  # (..., M, 3)
    by_velocity: Floats  # (..., M, 3)
    by_speed: Floats  # (..., M), by the propagation speed
    by_latency: Floats  # (..., M)


def predict(
    position: Floats,
    velocity: Floats,
    anchor: Floats,
    speed: float | Floats,
    latency: float | Floats = 0.0,
    offset: float | Floats = 0.0,
    one_way: bool = False,
) -> Prediction:
    """Solve the delay equation for t. Vectors are (..., 3), the rest (...), and all broadcast together."""
    tau = np.asarray(offset)[..., None]
    outbound = position + velocity * tau - anchor
    distance = np.sqrt(_inner(outbound, outbound) + _TINY)
    if one_way:
        flight = 2 * distance / speed
        by_position = outbound * (flight / (distance * distance))[..., None]
        return Prediction(flight + latency, by_position, by_position * tau, -flight / speed, np.ones_like(flight))
    receding, pace = _inner(outbound, velocity), _inner(velocity, velocity)

    # Squaring gives (c² - v²) t² - 2 b t + k = 0, whose larger root is the delay.
    wait = speed * latency
    reach = distance + wait
    still = speed * reach
    b, k = still + receding, wait * (reach + distance)
    root = np.sqrt(np.abs(np.square(speed * distance) + receding * (still + b) + pace * k))  # nothing cancels
    delay = (b + root) / (speed * speed - pace)

    # Differentiating the same equation puts that root under every derivative.
    flight = delay - latency
    path, travel = speed * flight, velocity * delay[..., None]
    by_position = (outbound * (path / distance)[..., None] + travel) / root[..., None]
    by_velocity = by_position * tau + (outbound + travel) * (delay / root)[..., None]
    slowness = (distance - path) / root
    return Prediction(delay, by_position, by_velocity, flight * slowness, -speed * slowness)


def _inner(first: Floats, second: Floats) -> Floats:
    return (first * second) @ _ONES  # on small arrays, twice as fast as sum(-1)


def predict_echoes(position: Floats, velocity: Floats, echoes: Echoes) -> Prediction:
    """What `echoes` would measure with the vehicle at `position` (3,) at their stamp."""
    return predict(position, velocity, echoes.anchor, echoes.speed, echoes.latency, echoes.offset, echoes.one_way)


def cramer_rao_bound(position: Floats, velocity: Floats, echoes: Echoes, dimensions: int = 2) -> Floats:
    """The least covariance, (2p, 2p), of any unbiased estimate of position then velocity from these echoes.

    One ping of one-way echoes says nothing of the velocity, whose variance is then infinite.
    """
    expected = predict_echoes(position, velocity, echoes)
    jacobian = np.hstack([expected.by_position[:, :dimensions], expected.by_velocity[:, :dimensions]])
    size = dimensions if echoes.one_way and not echoes.offset.any() else 2 * dimensions
    jacobian = jacobian[:, :size] / echoes.sigma[:, None]
    scale = np.linalg.norm(jacobian, axis=0)
    if not scale.all() or np.linalg.matrix_rank(jacobian / scale, tol=1e-9) < size:
        raise InputError(f"these {echoes.size} echoes do not determine position and velocity, so there is no bound")
    root = np.linalg.pinv(jacobian / scale) / scale[:, None]
    bound = np.diag(np.full(2 * dimensions, np.inf))
    bound[:size, :size] = root @ root.T
    return bound
