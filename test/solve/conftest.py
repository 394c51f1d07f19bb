import numpy as np
import pytest
from scipy.optimize import brentq

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.sim.hall import paper_hall


def _in_space(vectors):
    vectors = np.asarray(vectors, dtype=float)
    return vectors @ np.eye(vectors.shape[-1], 3)


def _hear(anchors, position, velocity=(0, 0), *, rng=None, sigma=7.94e-5, speed=343.0, latency=0.0, late=None):
    """Echoes timed by root finding, so they owe nothing to the closed form. `late` maps rows to extra metres."""
    anchors, position, velocity = _in_space(anchors), _in_space(position), _in_space(velocity)
    count = len(anchors)

    def round_trip(anchor):
        def shortfall(t):
            path = np.linalg.norm(position - anchor) + np.linalg.norm(position + velocity * t - anchor)
            return speed * (t - latency) - path

        return brentq(shortfall, 0, 100, xtol=1e-30, rtol=1e-15)

    sigma = np.zeros(count) + sigma
    delay = np.array([round_trip(anchor) for anchor in anchors]) + (rng.normal(0, sigma) if rng else 0)
    for row, metres in (late or {}).items():
        delay[row] += 2 * metres / speed
    return Echoes(0, speed, np.arange(count), anchors, np.full(count, float(latency)), delay, sigma, np.zeros(count))


@pytest.fixture
def hear():
    return _hear


@pytest.fixture
def hall():
    return paper_hall().positions


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def deviations():
    """How many of a fix's own standard deviations it lies from a position."""

    def measure(fix, position):
        p = len(position)
        error = fix.estimate.position[:p] - position
        return np.sqrt(error @ np.linalg.solve(fix.estimate.covariance[:p, :p], error))

    return measure
