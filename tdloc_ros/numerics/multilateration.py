"""Place many points at once, each from its ranges to known anchors, with no first guess and despite outliers.

A point is four numbers: x, y, z, and an offset by which all of its ranges read long. Anchors near a line or a plane
leave a mirror image, so every point comes with the best fit on their other side.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.numerics.batch import BatchFit, Prior, Rows, fit_batch
from tdloc_ros.numerics.losses import CAUCHY, MAD_TO_SIGMA, Loss

_SUBSETS = 6  # minimal ones tried as starts; with two wrong ranges in nine, one is clean 96 times in 100
_SETTLED = 0.1  # in χ²
_TINY = 1e-9  # m


class Placement(NamedTuple):
    """P points with K ranges each."""

    point: Floats  # (P, 4)
    cost: Floats  # (P,) under the loss, with the prior
    mirror: Floats  # (P, 4) the best fit across the anchors' line or plane; the point itself if there is none
    mirror_cost: Floats  # (P,) at least `cost`
    error: Floats  # (P, K) by which each range reads long, in its standard deviations; 0 where it is absent
    covariance: Floats  # (P, 4, 4) of `point`


def multilaterate(
    anchors: Floats,
    ranges: Floats,
    sigma: Floats | float,
    *,
    dimensions: int,
    height: Floats | float = 0.0,
    prior: Prior | None = None,
    loss: Loss = CAUCHY,
    steps: int = 25,
) -> Placement:
    """`anchors` is (P, K, 3) or (K, 3), and `ranges` (P, K), NaN where absent. Each point needs at least one range.

    The offset is held at 0, and in 2-D z is held at `height`. A `prior` on the four numbers replaces both rules.
    Each descent takes `steps` at most. A point needs about three, but its mirror image may have far to go.

    >>> anchors = np.array([[0.0, 0, 0], [6, 0, 0], [0, 8, 0]])
    >>> multilaterate(anchors, np.array([[5.0, 5, 5]]), 0.01, dimensions=2).point.round(3).tolist()
    [[3.0, 4.0, 0.0, 0.0]]
    """
    if prior is None:
        mean = np.zeros((len(ranges), 4))
        mean[:, 2] = height
        prior = Prior(mean, np.where(np.arange(4) < dimensions, np.inf, 0.0))
    heard = np.isfinite(ranges)
    problem = _Problem(
        anchors=np.where(heard[..., None], anchors, 0.0),
        ranges=np.where(heard, ranges, 0.0),
        inverse_sigma=np.where(heard, 1 / np.where(heard, sigma, 1.0), 0.0),
        prior=prior,
        dimensions=dimensions,
    )
    start, roughness = problem.choose_start()
    forgiving = problem._replace(inverse_sigma=problem.inverse_sigma / roughness[:, None])
    near = forgiving.descend(start, CAUCHY, steps)

    # Outliers would bend the anchors' line, so the image is taken across the line of those that agree.
    fit = problem.descend(np.stack([near.own, problem.reflect(near.own, near.weight * heard)]), loss, steps)
    better, points = fit.cost.argmin(0), np.arange(len(ranges))
    return Placement(
        point=fit.own[better, points],
        cost=fit.cost[better, points],
        mirror=fit.own[1 - better, points],
        mirror_cost=fit.cost[1 - better, points],
        error=fit.rows.residual[better, points],
        covariance=fit.own_covariance[better, points],
    )


def predict_ranges(points: Floats, anchors: Floats) -> tuple[Floats, Floats]:
    """Ranges (...) from `points` (..., 4) at rest to `anchors` (..., 3), and their Jacobian (..., 4) by the points."""
    distance, line = sight(points[..., :3], anchors)
    jacobian = np.ones((*distance.shape, 4))
    jacobian[..., :3] = line
    return distance + points[..., 3], jacobian


class _Problem(NamedTuple):
    anchors: Floats  # (P, K, 3)
    ranges: Floats  # (P, K)
    inverse_sigma: Floats  # (P, K), 0 where absent
    prior: Prior
    dimensions: int

    def linearize(self, points: Floats, _shared: Floats | None = None) -> Rows:
        expected, jacobian = predict_ranges(points[..., None, :], self.anchors)
        return Rows((self.ranges - expected) * self.inverse_sigma, jacobian * self.inverse_sigma[..., None])

    def descend(self, points: Floats, loss: Loss, steps: int) -> BatchFit:
        return fit_batch(self.linearize, points, loss=loss, own_prior=self.prior, steps=steps, tolerance=_SETTLED)

    def choose_start(self) -> tuple[Floats, Floats]:
        """The best closed-form point, from all ranges or a minimal subset, and its errors' size in σ, at least 1."""
        heard = self.inverse_sigma > 0
        shuffled = (np.random.default_rng(0).random((_SUBSETS, *heard.shape)) + ~heard).argsort().argsort()
        subsets = np.concatenate([heard[None], heard & (shuffled <= self.dimensions)])
        starts = np.where(np.asarray(self.prior.sigma) > 0, self.trilaterate(subsets * 1.0), self.prior.mean)
        distances, _ = sight(starts[..., None, :3], self.anchors)
        errors = np.abs(self.ranges - distances - starts[..., 3:]) * self.inverse_sigma
        best, points = CAUCHY.cost(errors).sum(-1).argmin(0), np.arange(len(heard))
        descending = -np.sort(-errors[best, points])
        median = descending[points, (heard.sum(1) - 1) // 2]
        return starts[best, points], np.maximum(MAD_TO_SIGMA * median, 1.0)

    def trilaterate(self, subsets: Floats) -> Floats:
        """(3 S, P, 4) from S subsets of the ranges: differences of squared ranges are linear in the position.

        Across the anchors' line or plane that solution is weak, so the two that Pythagoras gives there are added.
        """
        size = self.dimensions
        mean = np.broadcast_to(self.prior.mean, (len(self.ranges), 4))
        drop = (mean[:, None, size:3] - self.anchors[..., size:]) ** 2
        squared = (self.ranges - mean[:, 3:]) ** 2 - drop.sum(-1)
        centre, spreads, axes = self.principal_axes(subsets)
        local = (self.anchors[..., :size] - centre[..., None, :]) @ axes
        excess = (squared - (local**2).sum(-1)) * subsets / subsets.sum(-1, keepdims=True)
        linear = -(excess[..., None] * local).sum(-2) / (2 * spreads + 1e-6 * spreads[..., -1:] + _TINY**2)
        across = np.sqrt(np.abs(excess.sum(-1) - (linear[..., 1:] ** 2).sum(-1)))

        solutions = np.stack([linear] * 3)
        solutions[1, ..., 0] = across
        solutions[2, ..., 0] = -across
        points = np.tile(mean * 1.0, (3, len(subsets), 1, 1))
        points[..., :size] = centre + np.einsum("...ij,...j->...i", axes, solutions)
        return points.reshape(3 * len(subsets), -1, 4)

    def principal_axes(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The weighted anchors' centre, variances and axes. The first axis is normal to their line or plane."""
        share = (weights / weights.sum(-1, keepdims=True))[..., None]
        anchors = self.anchors[..., : self.dimensions]
        centre = (share * anchors).sum(-2)
        away = anchors - centre[..., None, :]
        spreads, axes = np.linalg.eigh(np.swapaxes(away * share, -1, -2) @ away)
        return centre, spreads, axes

    def reflect(self, points: Floats, weights: Floats) -> Floats:
        centre, _, axes = self.principal_axes(weights)
        normal, image = axes[..., 0], points.copy()
        depth = ((points[:, : self.dimensions] - centre) * normal).sum(1, keepdims=True)
        image[:, : self.dimensions] -= 2 * depth * normal
        return image
