"""The filter's knowledge: one Gaussian per motion model, stacked so that each step is one NumPy call for all."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats

# The state, in the map frame. It always has three axes; in 2-D, z has no variance.
MOTION = slice(0, 9)  # the transducer's position, velocity and acceleration
POSITION, VELOCITY = slice(0, 3), slice(3, 6)
SLOWNESS = 9  # the given propagation speed over the true one
RANGE_OFFSET = 10  # m, what every range reads long
MEDIUM = slice(9, 11)  # those two
ECHO_STATES = 11  # those so far are all that echoes depend on
HEADING = slice(11, 13)  # the wheels' scale times (cos, sin) of the yaw: linear, so it needs no first guess
TURN_ERRORS = slice(13, 15)  # the yaw rate's bias in rad/s, and its relative scale error
WHEEL_STATES = 15
_ONES = np.ones(3)


class Belief(NamedTuple):
    """K weighted Gaussians over n states. Never changed in place, so the past can be kept and resumed from."""

    weights: Floats  # (K,), summing to 1
    means: Floats  # (K, n)
    covariances: Floats  # (K, n, n)

    @property
    def has_wheels(self) -> bool:
        """Whether the odometry's states and models are included."""
        return self.means.shape[1] == WHEEL_STATES

    def position_variances(self) -> Floats:
        """(K,) m², each model's, summed over the axes."""
        return self.covariances.diagonal(0, 1, 2)[:, POSITION].dot(_ONES)

    def merged(self) -> tuple[Floats, Floats]:
        """The mean (n,) and covariance (n, n) of the whole mixture."""
        weights, means, covariances = self
        mean = weights.dot(means)
        apart = means - mean
        within = weights.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
        return mean, within + (apart.T * weights).dot(apart)

    def mixed(self, switch: Floats) -> "Belief":
        """The IMM's interaction step. `switch[j, i]` is the chance of going from model i to model j."""
        weights, means, covariances = self
        predicted = switch.dot(weights)
        shares = switch * weights / predicted[:, None]
        mixed_means = shares.dot(means)
        apart = means - mixed_means[:, None]
        within = shares.dot(covariances.reshape(len(weights), -1)).reshape(-1, *covariances.shape[1:])
        return Belief(predicted, mixed_means, within + (apart.transpose(0, 2, 1) * shares[:, None]) @ apart)

    def moved(self, transition: Floats, noise: Floats) -> "Belief":
        """The Kalman prediction, with a matrix (K, n, n) of each kind."""
        means = (transition @ self.means[:, :, None])[:, :, 0]
        return Belief(self.weights, means, transition @ self.covariances @ transition.transpose(0, 2, 1) + noise)

    def forgetting(self, states: slice, mean: float | Floats, variance: float | Floats) -> "Belief":
        """With a fresh, independent prior for some states."""
        means, covariances = self.means.copy(), self.covariances.copy()
        rows = np.arange(means.shape[1])[states]
        means[:, states] = mean
        covariances[:, states] = covariances[:, :, states] = 0.0
        covariances[:, rows, rows] = variance
        return Belief(self.weights, means, covariances)


class Switching:
    """How often the vehicle changes from one model to another."""

    def __init__(self, rates: Floats) -> None:
        """`rates[j, i]` is that from model i to model j, per second. The diagonal is ignored."""
        self._staying = np.eye(len(rates))
        rates = rates * (1 - self._staying)
        self._mean_dwell = 1 / rates.sum(axis=0)
        self._jumps = rates * self._mean_dwell - self._staying

    def within(self, seconds: float) -> Floats:
        """The chances of each change in that time, as `Belief.mixed` takes them."""
        seconds += 1e-6  # so that no model is left without weight
        return self._staying + self._jumps * (seconds / (self._mean_dwell + seconds))
