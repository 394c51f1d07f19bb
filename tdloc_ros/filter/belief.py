"""An interacting multiple model (IMM) filter's knowledge: a Gaussian for each model, stacked for NumPy."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.filter.state import Block, Layout, layout_of, shared_rows
from tdloc_ros.model.arrays import Floats, Indices

Prior = Callable[[Block], tuple[ArrayLike, ArrayLike]]  # the mean and variances of a block that is added


def diagonals(matrices: Floats) -> Floats:
    """(K, n), a view of the diagonals of contiguous matrices (K, n, n) that can be written to."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


class Transition:
    """x' = matrix x + shift + noise, for each of K models. It starts as no change, and each process writes its rows."""

    def __init__(self, layout: Layout, seconds: float, about: Floats, models: int) -> None:
        self.layout, self.seconds = layout, seconds
        self.about = about  # (n,), the state to linearize at
        self.abouts = about[None]  # (K, n), for models that are too far apart to share one
        self.matrix = layout.identity[None].repeat(models, 0)
        self.shift = np.zeros((models, layout.size))
        self.noise = np.zeros((models, layout.size, layout.size))
        self.kept = diagonals(self.matrix)
        self.variances = diagonals(self.noise)

    def restart(self, block: Block, mean: ArrayLike = 0.0, variances: ArrayLike | None = None) -> None:
        """Cut a block off from its past, with its own prior unless another is given."""
        rows = self.layout[block]
        self.matrix[:, rows] = self.noise[:, rows] = self.noise[:, :, rows] = 0.0
        self.shift[:, rows] = mean
        self.variances[:, rows] = block.prior if variances is None else variances


class Belief:
    """K weighted Gaussians over n states. Never changed in place, so the past can be kept and resumed from."""

    def __init__(self, layout: Layout, weights: Floats, means: Floats, covariances: Floats) -> None:
        self.layout = layout
        self.weights = weights  # (K,), summing to 1
        self.means = means  # (K, n)
        self.covariances = covariances  # (K, n, n)
        self.mean: Floats = weights.dot(means)  # (n,), of the whole mixture

    @classmethod
    def empty(cls) -> "Belief":
        """One model, with no states."""
        return cls(layout_of((), ()), np.ones(1), np.zeros((1, 0)), np.zeros((1, 0, 0)))

    @cached_property
    def covariance(self) -> Floats:
        """(n, n), of the whole mixture."""
        apart = self.means - self.mean
        within = self.weights.dot(self.covariances.reshape(len(self.weights), -1))
        return within.reshape(self.covariances.shape[1:]) + (apart.T * self.weights).dot(apart)

    def variances(self, rows: slice) -> Floats:
        """(K,), each model's, summed over those rows."""
        return self.covariances.diagonal(0, 1, 2)[:, rows].sum(axis=1)

    def reweight(self, weights: Floats) -> "Belief":
        """With weights in those proportions."""
        return Belief(self.layout, weights / weights.sum(), self.means, self.covariances)

    def spread_over(self, models: int) -> "Belief":
        """That many equal models, each the merged one."""
        return self.mix(np.full((models, len(self.weights)), 1 / models))

    def mix(self, switch: Floats) -> "Belief":
        """The IMM's interaction step. `switch[j, i]` is the chance of going from model i to model j."""
        weights = switch.dot(self.weights)
        shares = switch * self.weights / weights[:, None]
        means = shares.dot(self.means)
        apart = self.means - means[:, None]
        covariances = (apart.transpose(0, 2, 1) * shares[:, None]) @ apart
        covariances += shares.dot(self.covariances.reshape(len(self.weights), -1)).reshape(covariances.shape)
        return Belief(self.layout, weights, means, covariances)

    def predict(self, step: Transition) -> "Belief":
        """The Kalman prediction. For the independent states, the matrix is diagonal and alike in all models."""
        means = (step.matrix @ self.means[:, :, None])[:, :, 0] + step.shift
        coupled = self.layout.coupled_size
        matrix, kept = step.matrix[:, :coupled], step.kept[0].copy()
        kept[:coupled] = 1.0
        covariances = self.covariances * kept[:, None]
        covariances[:, :coupled] = matrix @ self.covariances
        corner = covariances[:, :coupled] @ matrix.transpose(0, 2, 1)
        covariances *= kept
        covariances[:, :coupled, :coupled] = corner
        covariances[:, coupled:, :coupled] = covariances[:, :coupled, coupled:].transpose(0, 2, 1)
        covariances += step.noise
        return Belief(self.layout, self.weights, means, covariances)

    def arrange(self, layout: Layout, prior: Prior) -> "Belief":
        """In another layout: blocks that it lacks are marginalised out, and new ones start from their prior."""
        if layout is self.layout:
            return self
        old, new = shared_rows(self.layout, layout)
        mean, variances = np.zeros((2, layout.size))
        for block, rows in layout.items():
            if block not in self.layout:
                mean[rows], variances[rows] = prior(block)
        means = mean[None].repeat(len(self.weights), 0)
        covariances = np.diag(variances)[None].repeat(len(self.weights), 0)
        means[:, new] = self.means[:, old]
        covariances[:, new[:, None], new] = self.covariances[:, old[:, None], old]
        return Belief(layout, self.weights, means, covariances)

    def forget(self, block: Block, mean: ArrayLike = 0.0, variances: ArrayLike | None = None) -> "Belief":
        """With a fresh, independent prior for one block."""
        step = Transition(self.layout, 0.0, self.mean, len(self.weights))
        step.restart(block, mean, variances)
        return self.predict(step)

    def add_information(self, rows: Indices, information: Floats) -> "Belief":
        """As if the zero-mean priors of those states had had that much more information, or less, from the start.

        Exact for states that do not change.
        """
        cross = self.covariances[:, :, rows]
        gain = cross @ (np.linalg.inv(np.eye(len(rows)) + information[:, None] * cross[:, rows]) * information)
        covariances = self.covariances - gain @ cross.transpose(0, 2, 1)
        means = self.means - (gain @ self.means[:, rows, None])[:, :, 0]
        return Belief(self.layout, self.weights, means, (covariances + covariances.transpose(0, 2, 1)) * 0.5)
