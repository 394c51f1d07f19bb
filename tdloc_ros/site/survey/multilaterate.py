"""Place many points at once, each from its ranges to points that are placed, and weigh each against its mirror image.

Stations are placed from beacons and beacons from stations by the same steps.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.site.survey.layout import GATE, loss, misfit, weight

_STEPS = 12  # of Gauss-Newton, while the robust scale comes down to the noise
_FIRST_SCALE = 0.1  # of the range: wide enough that the linear start, pulled by outliers, gates nothing
_SETTLED = 0.1  # in cost
_HELD = 1e-9  # m, the σ of a number that is not to change
_SAME = 3.0  # σ of a range; two solutions closer than this are one


class Placement(NamedTuple):
    """One row for each of P points."""

    rows: Indices  # (P,) which points
    point: Floats  # (P, 4)
    mirror: Floats  # (P, 4), the best fit on the other side of its anchors' line or plane
    lead: Floats  # the cost by which `point` beats `mirror`; infinite if they are the same
    cost: Floats
    heard: Floats  # how many ranges it has
    inliers: Floats
    dilution: Floats  # its σ in the worst direction, over that of a range


class _Problem(NamedTuple):
    owner: Indices  # (N,) sorted
    starts: Indices  # (P,) each point's first range
    anchors: Floats  # (N, 4)
    ranges: Floats
    sigma: Floats
    mean: Floats  # (P, 4)
    precision: Floats  # (P, 4)

    @property
    def held(self) -> Mask:
        return self.precision > 0.5 / _HELD**2

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=0)


def multilaterate(
    owner: Indices, anchors: Floats, ranges: Floats, sigma: Floats, prior: tuple[Floats, Floats], dimensions: int
) -> Placement:
    """Place each point named in `owner` (N,). `prior` is the means and σ, (..., 4) each, of all that could be named."""
    order = np.argsort(owner, kind="stable")
    index, starts, owner, count = np.unique(owner[order], True, True, True)
    precision = 1 / np.maximum(prior[1][index], _HELD) ** 2
    problem = _Problem(owner, starts, anchors[order], ranges[order], sigma[order], prior[0][index], precision)

    centre, axes = _anchor_axes(problem, np.ones(len(owner)), dimensions)
    start = _linear_start(problem, centre, axes, count)
    first, second = (_descend(problem, each, _FIRST_SCALE) for each in (start, _reflect(start, centre, axes, problem)))
    best = np.where((_cost(problem, first) <= _cost(problem, second))[:, None], first, second)

    # Outliers bend the line of anchors, so the image is taken again across the line of those that agree.
    centre, axes = _anchor_axes(problem, weight(_squared(problem, best)), dimensions)
    image = _descend(problem, _reflect(best, centre, axes, problem), 0.0)
    costs = _cost(problem, best), _cost(problem, image)
    swap = (costs[1] < costs[0])[:, None]
    best, image = np.where(swap, image, best), np.where(swap, best, image)
    same = np.linalg.norm((best - image)[:, :dimensions], axis=1) < _SAME * problem.total(problem.sigma) / count
    lead = np.where(same, np.inf, np.abs(costs[0] - costs[1]))

    inlier = (_squared(problem, best) < GATE**2).astype(float)
    slope = misfit(best[owner], problem.anchors, problem.ranges)[1]
    typical = problem.total(problem.sigma) / count
    information = _information(problem, slope, inlier / problem.sigma**2, 1e-9 / typical**2)
    variance = np.linalg.eigvalsh(np.linalg.inv(information)[:, :dimensions, :dimensions])[:, -1]
    dilution = np.sqrt(np.abs(variance)) / typical
    return Placement(index, best, image, lead, np.minimum(*costs), 1.0 * count, problem.total(inlier), dilution)


def _anchor_axes(problem: _Problem, weights: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """Each point's anchors' centre and principal axes, of which the first is normal to their line or plane."""
    anchors = problem.anchors[:, :dimensions]
    centre = problem.total(anchors * weights[:, None]) / problem.total(weights)[:, None]
    away = anchors - centre[problem.owner]
    return centre, np.linalg.eigh(problem.total(away[:, :, None] * (away * weights[:, None])[:, None]))[1]


def _linear_start(problem: _Problem, centre: Floats, axes: Floats, count: Indices) -> Floats:
    """Differences of squared ranges are linear along the anchors' line or plane, and Pythagoras gives the rest."""
    size, owner = centre.shape[1], problem.owner
    gap = problem.mean[owner] - problem.anchors
    squared = (problem.ranges - problem.mean[owner, 3] - problem.anchors[:, 3]) ** 2 - (gap[:, size:3] ** 2).sum(1)
    local = np.einsum("ni,nij->nj", problem.anchors[:, :size] - centre[owner], axes[owner])
    excess = (local**2).sum(1) - squared
    mean_excess = problem.total(excess) / count
    along = problem.total(local * (excess - mean_excess[owner])[:, None]) / (2 * problem.total(local**2) + 1e-12)
    along[:, 0] = np.sqrt(np.abs(-mean_excess - (along[:, 1:] ** 2).sum(1)))
    start = problem.mean.copy()
    start[:, :size] = centre + np.einsum("pij,pj->pi", axes, along)
    return np.where(problem.held, problem.mean, start)


def _reflect(points: Floats, centre: Floats, axes: Floats, problem: _Problem) -> Floats:
    size, normal = centre.shape[1], axes[:, :, 0]
    image = points.copy()
    image[:, :size] -= 2 * normal * ((points[:, :size] - centre) * normal).sum(1, keepdims=True)
    return np.where(problem.held, problem.mean, image)


def _descend(problem: _Problem, points: Floats, first_scale: float) -> Floats:
    """Levenberg-Marquardt for every point at once, with graduated non-convexity."""
    damping = np.full(len(points), 1e-3)
    for step in range(_STEPS):
        wide = problem._replace(sigma=np.maximum(problem.sigma, first_scale * problem.ranges * 0.4**step))
        residual, slope = misfit(points[problem.owner], problem.anchors, problem.ranges)
        weights = weight((residual / wide.sigma) ** 2) / wide.sigma**2
        pull = problem.total(slope * (weights * residual)[:, None]) + problem.precision * (problem.mean - points)
        information = _information(problem, slope, weights, damping * problem.total(weights))
        trial = points + np.linalg.solve(information, pull[..., None])[..., 0]
        gain = _cost(wide, points, residual) - _cost(wide, trial)
        points, damping = np.where(gain[:, None] > 0, trial, points), np.where(gain > 0, damping / 5, damping * 20)
        if np.abs(gain).max() < _SETTLED and (wide.sigma == problem.sigma).all():
            break
    return points


def _information(problem: _Problem, slope: Floats, weights: Floats, damping: Floats) -> Floats:
    measured = problem.total(slope[:, :, None] * (slope * weights[:, None])[:, None])
    return measured + (problem.precision + damping[:, None])[:, :, None] * np.eye(4)


def _squared(problem: _Problem, points: Floats) -> Floats:
    return (misfit(points[problem.owner], problem.anchors, problem.ranges)[0] / problem.sigma) ** 2


def _cost(problem: _Problem, points: Floats, residual: Floats | None = None) -> Floats:
    squared = _squared(problem, points) if residual is None else (residual / problem.sigma) ** 2
    soft = np.where(problem.held, 0, problem.precision)
    return problem.total(loss(squared)) + (soft * (points - problem.mean) ** 2).sum(1)
