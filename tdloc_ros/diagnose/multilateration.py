"""Robust positions for S rounds under each of H hypotheses at once, with no track and no first guess."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.model.settings import Settings

_SUBSETS = 6  # minimal ones tried in a round; with two wrong echoes in nine, one is clean 96 times in 100
_MOST_SCALE = 0.25  # of a free scale error; more than that is another unit
_SCALES = 2.0 ** np.arange(12)  # of the stated noise, among which the size of a misfit is chosen


class Geometry(NamedTuple):
    """One reading of the table and the delays."""

    anchors: Floats  # (S, K, 3) m
    ranges: Floats  # (S, K) m
    noise: float  # m
    height: float  # m, in 2-D
    free: str = ""  # "offset", "scale" or "height": what is fitted besides, as one number for all rounds


class Solution(NamedTuple):
    """The best that a geometry can do."""

    position: Floats  # (S, 3) m; a free height is in here
    residual: Floats  # (S, K) m, positive where a range reads long; 0 where none was heard
    away: Floats  # (S, K, 3), the unit vectors from the beacons
    value: float  # of what was free: metres that ranges read long, their share that does, or metres of rise
    cost: Floats  # (S,) negative log-likelihood, comparable between geometries, even in other units
    misfit: float  # m, the size of the residuals, and at least the noise


def solve(geometries: Sequence[Geometry], heard: Mask, settings: Settings, steps: int = 6) -> list[Solution]:
    """The best of several closed-form starts, then iteratively reweighted Gauss-Newton on a Cauchy loss."""
    anchors, ranges, noise, height, free = (np.array(column) for column in zip(*geometries, strict=True))
    dimensions, noise = settings.dimensions, noise[:, None, None]
    typical = np.abs(np.median(ranges[:, heard], axis=1))[:, None, None] + noise
    position, value = _start(anchors, ranges, heard, height, noise + typical / 50, settings), np.zeros_like(noise)
    by_offset, by_scale, by_height = ((free == name)[:, None, None] for name in ("offset", "scale", "height"))
    by_value = by_offset + by_scale * ranges
    for step in range(steps + 1):
        apart = position[:, :, None] - anchors
        distance = np.sqrt(np.einsum("...i,...i", apart, apart)) + 1e-9
        away, residual = apart / distance[..., None], (ranges - value * by_value - distance) * heard
        if step == steps:
            break
        scale = 2 * np.maximum(noise, np.quantile(np.abs(residual[:, heard]), 0.6, axis=1)[:, None, None])
        weight, shared = heard / (1 + (residual / scale) ** 2), by_value + by_height * away[..., 2]
        moves, left = eliminate(away[..., :dimensions], np.stack([residual, shared], axis=-1), weight)
        sums = np.einsum("hsk,hskc->hc", weight * shared, left)
        change = (sums[:, 0] / (sums[:, 1] + 1e-3))[:, None, None]
        change = np.where(by_scale, (value + change).clip(-_MOST_SCALE, _MOST_SCALE) - value, change)
        position[..., :dimensions] += moves[..., 0] - moves[..., 1] * change
        position[..., 2:] += by_height * change
        value += change

    spare = heard.sum(axis=1) - dimensions
    scales = noise * _SCALES[:, None]
    costs = np.log1p((residual[:, None] / scales[..., None]) ** 2).sum(axis=3) + spare * np.log(scales / typical)
    best = costs.sum(axis=2).argmin(axis=1)
    return [
        Solution(position[h], residual[h], away[h], value[h].item(), costs[h, at], scales[h, at].item())
        for h, at in enumerate(best)
    ]


def eliminate(jacobian: Floats, columns: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each round's move (..., p, C) that best explains `columns` (..., K, C), and what it leaves of them."""
    weighted = np.swapaxes(jacobian * weight[..., None], -1, -2)
    damping = 1e-3 * weight.max(axis=-1)[..., None, None] + 1e-12  # for a direction that the beacons leave open
    moves = np.linalg.inv(weighted @ jacobian + damping * np.eye(jacobian.shape[-1])) @ (weighted @ columns)
    return moves, columns - jacobian @ moves


def _start(anchors: Floats, ranges: Floats, heard: Mask, height: Floats, scale: Floats, settings: Settings) -> Floats:
    """(H, S, 3), the best of what linear trilateration makes of all the echoes, and of minimal subsets of them."""
    dimensions = settings.dimensions
    keys = np.random.default_rng(0).random((_SUBSETS, *heard.shape)) + ~heard
    used = np.concatenate([heard[None], keys.argsort().argsort() <= dimensions])[:, None]  # (T, 1, S, K)
    share = used / used.sum(axis=-1, keepdims=True)
    drop = (height[:, None, None] - anchors[..., 2]) ** 2 * (dimensions == 2)
    centre = share[..., None, :] @ anchors[..., :dimensions]
    local = anchors[..., :dimensions] - centre
    excess = share * (ranges**2 - drop - np.einsum("...i,...i", local, local))
    spreads, axes = np.linalg.eigh(np.swapaxes(local * share[..., None], -1, -2) @ local)
    linear = -(excess[..., None, :] @ local @ axes)[..., 0, :] / (2 * spreads + 1e-6 * spreads[..., -1:] + 1e-18)

    # Along the axis of least spread that is weak, so also try the two mirror images that the mean range gives.
    across = np.sqrt(np.maximum(excess.sum(axis=-1) - (linear[..., 1:] ** 2).sum(axis=-1), 0))
    trials = np.stack([linear] * 3)
    trials[1, ..., 0], trials[2, ..., 0] = across, -across
    trials = np.einsum("...ij,...j->...i", axes, trials)
    wrong_side = trials @ SIDES[settings.side][:dimensions] < 0
    apart = trials[..., None, :] - local
    misses = np.sqrt(np.einsum("...i,...i", apart, apart) + drop) - ranges
    cost = (np.log1p((misses / scale) ** 2) * heard).sum(axis=-1) + wrong_side
    best = cost.reshape(-1, *cost.shape[2:]).argmin(axis=0)
    points = (trials + centre[..., 0, :]).reshape(-1, *best.shape, dimensions)
    position = np.zeros((*best.shape, 3)) + height[:, None, None]
    position[..., :dimensions] = np.take_along_axis(points, best[None, ..., None], axis=0)[0]
    return position
