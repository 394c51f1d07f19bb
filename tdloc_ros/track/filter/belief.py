"""An interacting multiple model (IMM) filter's knowledge: a Gaussian for each model, stacked for NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.track.filter.state import Block, Layout, shared_rows

Prior = Callable[[Block], tuple[ArrayLike, ArrayLike]]  # the mean and variances of a block that is added


class Transition(NamedTuple):
    """x' = matrix x + shift + noise. It starts as no change, and each process writes its own rows."""

    layout: Layout
    seconds: float
    about: Floats  # (L, n), the states to linearise at: one for each model, or one for all
    matrix: Floats  # (K, n, n)
    shift: Floats  # (K, n)
    noise: Floats  # (K, n, n)

    @classmethod
    def blank(cls, layout: Layout, seconds: float, about: Floats, models: int) -> "Transition":
        matrix, noise = layout.identity[None].repeat(models, 0), np.zeros((models, layout.size, layout.size))
        return cls(layout, seconds, about, matrix, np.zeros((models, layout.size)), noise)

    @property
    def gains(self) -> Floats:
        """(K, n), a view of the noise's diagonal."""
        return self.noise.reshape(len(self.noise), -1)[:, :: self.layout.size + 1]


class Belief(NamedTuple):
    """K weighted Gaussians over n states. Never changed in place, so the past can be kept and resumed from."""

    layout: Layout
    weights: Floats  # (K,), summing to 1
    means: Floats  # (K, n)
    covariances: Floats  # (K, n, n)

    def merged(self) -> tuple[Floats, Floats]:
        """The mean (n,) and covariance (n, n) of the whole mixture."""
        _, weights, means, covariances = self
        mean = weights.dot(means)
        apart = means - mean
        within = weights.dot(covariances.reshape(len(weights), -1)).reshape(covariances.shape[1:])
        return mean, within + (apart.T * weights).dot(apart)

    def spread_over(self, models: int) -> "Belief":
        """That many equal models, each the merged one."""
        return self.mixed(np.full((models, len(self.weights)), 1 / models))

    def mixed(self, switch: Floats) -> "Belief":
        """The IMM's interaction step. `switch[j, i]` is the chance of going from model i to model j."""
        layout, weights, means, covariances = self
        predicted = switch.dot(weights)
        shares = switch * weights / predicted[:, None]
        mixed_means = shares.dot(means)
        apart = means - mixed_means[:, None]
        mixed = (apart.transpose(0, 2, 1) * shares[:, None]) @ apart
        mixed += shares.dot(covariances.reshape(len(weights), -1)).reshape(mixed.shape)
        return Belief(layout, predicted, mixed_means, mixed)

    def moved(self, step: Transition, coupled: int) -> "Belief":
        """The Kalman prediction. Past the first `coupled` states the matrix is diagonal, and alike in all models."""
        matrix, kept = step.matrix[:, :coupled, :coupled], step.matrix[0].diagonal().copy()
        kept[:coupled] = 1.0
        means = (step.matrix @ self.means[:, :, None])[:, :, 0] + step.shift
        covariances = self.covariances * (kept[:, None] * kept)
        covariances[:, :coupled] = matrix @ covariances[:, :coupled]
        covariances[:, :, :coupled] = covariances[:, :, :coupled] @ matrix.transpose(0, 2, 1)
        covariances += step.noise
        return Belief(self.layout, self.weights, means, covariances)

    def arranged(self, layout: Layout, prior: Prior) -> "Belief":
        """In another layout: blocks that it lacks are marginalised out, and new ones start from their prior."""
        if layout.blocks == self.layout.blocks:
            return self
        old, new = shared_rows(self.layout, layout)
        mean, variances = np.zeros((2, layout.size))
        for block in layout.blocks:
            if block not in self.layout:
                mean[layout[block]], variances[layout[block]] = prior(block)
        means, covariances = (each[None].repeat(len(self.weights), 0) for each in (mean, np.diag(variances)))
        means[:, new] = self.means[:, old]
        covariances[:, new[:, None], new] = self.covariances[:, old[:, None], old]
        return Belief(layout, self.weights, means, covariances)

    def forgetting(self, block: Block, mean: ArrayLike = 0.0, variances: ArrayLike | None = None) -> "Belief":
        """With a fresh, independent prior for one block: its own, unless another is given."""
        means, covariances, rows = self.means.copy(), self.covariances.copy(), self.layout[block]
        means[:, rows] = mean
        covariances[:, rows] = covariances[:, :, rows] = 0.0
        variances = np.asarray(block.prior if variances is None else variances)
        covariances[:, rows, rows] = np.eye(len(block.prior)) * variances
        return Belief(self.layout, self.weights, means, covariances)

    def with_information(self, rows: Indices, information: Floats) -> "Belief | None":
        """As if the zero-mean priors of those states had had that much more information, or less, from the start.

        Exact for states that do not change. None if more is taken away than there is.
        """
        cross = self.covariances[:, :, rows]
        inner = np.eye(len(rows)) + information[:, None] * cross[:, rows]
        gain = cross @ (np.linalg.inv(inner) * information)
        covariances = self.covariances - gain @ cross.transpose(0, 2, 1)
        before, after = (each.diagonal(0, 1, 2)[:, rows] for each in (self.covariances, covariances))
        if not ((after >= 0.1 * before) & (after <= 10 * before)).all():
            return None
        means = self.means - (gain @ self.means[:, rows, None])[:, :, 0]
        return Belief(self.layout, self.weights, means, (covariances + covariances.transpose(0, 2, 1)) * 0.5)


class Switching:
    """The Markov chain by which one model gives way to another."""

    def __init__(self, rates: Floats) -> None:
        """`rates[j, i]` is that from model i to model j, per second. The diagonal is ignored."""
        self._staying = np.eye(len(rates))
        self.rates: Floats = rates * (1 - self._staying)
        self._mean_dwell = 1 / self.rates.sum(axis=0)
        self._jumps = self.rates * self._mean_dwell - self._staying

    def within(self, seconds: float) -> Floats:
        """The chances of each change in that time, as `Belief.mixed` takes them."""
        seconds += 1e-6  # so that no model is left without weight
        return self._staying + self._jumps * (seconds / (self._mean_dwell + seconds))
