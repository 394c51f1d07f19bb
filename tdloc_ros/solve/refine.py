"""Gauss-Newton on the exact delay equation: it removes the penalty's pull and gives the covariance.

The state is position then velocity, p entries each. A window of pings lasts long enough for the velocity to
change, so there the state ends with a constant acceleration too.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import predict
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings

ACCELERATION_SHARE = 1 / 3  # the standard deviation of acceleration on one axis, over `max_acceleration`
_CONVERGED = 0.01  # a step of a tenth of a standard deviation is taken on trust
_MAX_ITERATIONS = 40


class Fit(NamedTuple):
    """A local minimum of the cost."""

    state: Floats  # (K,)
    covariance: Floats  # (K, K)
    cost: float  # squared residuals over their variances, plus priors
    residual: Floats  # (M,) measured less predicted, in standard deviations


def state_size(echoes: Echoes, settings: FixSettings) -> int:
    """K: 2p for one ping, 3p for a window."""
    return settings.dimensions * (3 if np.count_nonzero(echoes.offset) else 2)


def prior_information(size: int, settings: FixSettings) -> Floats:
    """(K, K): what is known of the state before any echo."""
    speed = settings.max_speed if settings.speed_prior else math.inf
    return _prior(size, settings.dimensions, speed, ACCELERATION_SHARE * settings.max_acceleration)


def linearise(echoes: Echoes, state: Floats, settings: FixSettings) -> tuple[Floats, Floats]:
    """Residuals (..., M) and the Jacobian (..., M, K) of the prediction at states (..., K), in standard deviations."""
    p = settings.dimensions
    if state.shape[-1] == 2 * p:
        motion = state[..., None, :].dot(_into_space(p, 2))
        position, velocity = motion[..., :3], motion[..., 3:]
    else:
        motion = state[..., None, :].dot(_into_space(p, 3))
        sent, midway = echoes.offset[:, None], (echoes.offset + echoes.delay / 2)[:, None]
        position = motion[..., :3] + (motion[..., 3:6] + motion[..., 6:] * (sent / 2)) * sent
        velocity = motion[..., 3:6] + motion[..., 6:] * midway
    if p == 2:
        position[..., 2] = settings.height

    expected = predict(position, velocity, echoes.anchor, echoes.speed, echoes.latency, one_way=echoes.one_way)
    by_position, by_velocity = expected.by_position[..., :p], expected.by_velocity[..., :p]
    columns = [by_position, by_velocity]
    if state.shape[-1] > 2 * p:
        columns[1:] = by_position * sent + by_velocity, by_position * (sent * sent / 2) + by_velocity * midway
    return (echoes.delay - expected.delay) / echoes.sigma, np.concatenate(columns, axis=-1) / echoes.sigma[:, None]


def refine(echoes: Echoes, position: Floats, velocity: Floats, settings: FixSettings) -> Fit | None:
    """The minimum nearest to a position and velocity (p,). None where the echoes leave some direction free."""
    size = state_size(echoes, settings)
    prior = prior_information(size, settings)
    state = np.array(position.tolist() + velocity.tolist() + [0.0] * (size - 2 * len(position)))
    fit, step, promised = None, np.zeros(size), 0.0

    for _ in range(_MAX_ITERATIONS):
        residual, jacobian = linearise(echoes, state, settings)
        pull = prior.dot(state)
        cost = float(residual.dot(residual) + pull.dot(state))
        if fit and not cost <= fit.cost - 0.25 * promised:
            step, promised = 0.3 * step, 0.3 * promised
            state = fit.state + step
            continue

        _, covariance, singular = dposv(jacobian.T.dot(jacobian) + prior, _identity(size))
        downhill = residual.dot(jacobian) - pull
        step = covariance.dot(downhill)
        promised = float(step.dot(downhill))
        if singular or not math.isfinite(promised):
            break
        if promised < _CONVERGED:
            return Fit(state + step, covariance, max(cost - promised, 0.0), residual - jacobian.dot(step))
        fit = Fit(state, covariance, cost, residual)
        state = state + step
    return fit


def in_metres(residual: Floats, echoes: Echoes) -> Floats:
    return residual * echoes.sigma * (echoes.speed / 2)


def separation(fit: Fit, position: Floats) -> float:
    """How many of the fit's own standard deviations lie between it and a position (p,)."""
    p = len(position)
    apart = position - fit.state[:p]
    return math.sqrt(abs(apart.dot(dposv(fit.covariance[:p, :p], apart)[1])))


@cache
def _identity(size: int) -> Floats:
    return np.eye(size)


@cache
def _into_space(p: int, vectors: int) -> Floats:
    """Pads each of a row of p-vectors to three entries."""
    return np.kron(np.eye(vectors), np.eye(p, 3))


@lru_cache(maxsize=16)
def _prior(size: int, p: int, speed: float, acceleration: float) -> Floats:
    return np.diag(np.repeat([0.0, speed**-2, acceleration**-2], p)[:size])
