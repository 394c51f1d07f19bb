"""Find the echoes of a ping that agree on one position.

Every few echoes propose a position. The most promising proposals are then fitted together on the exact model,
each trading echoes in and out until its score, the cost plus a price for each echo left out, stops falling.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.refine import linearise, prior_information, state_size
from tdloc_ros.solve.start import Start, static_tolerance

# Prices are -2 log odds. A reflection can only make an echo late, so an early one is the less likely fault.
_LATE_PRICE = 3.3**2
_EARLY_PRICE = 4.5**2
_CLEAR_LEAD = 7.0  # over any explanation that puts the vehicle elsewhere: odds of 30 to 1
_ELSEWHERE = 5.0  # standard deviations

_MAX_SUBSETS = 120
_FINALISTS = 8
_MAX_ROUNDS = 10


class Consensus(NamedTuple):
    """The echoes to keep, and where they put the vehicle."""

    kept: Mask  # (M,)
    position: Floats  # (p,)


class _Finalists(NamedTuple):
    kept: Mask  # (H, M)
    state: Floats  # (H, K)
    covariance: Floats  # (H, K, K)
    residual: Floats  # (H, M)
    score: Floats  # (H,)


def find_consensus(echoes: Echoes, start: Start, needed: int, settings: FixSettings) -> Consensus | None:
    """The one clearly best explanation of the ping, if it keeps at least `needed` echoes and is believable."""
    p = settings.dimensions
    positions, kept = _shortlist(echoes, _proposals(echoes, start, settings), settings)
    if not len(positions):
        return None
    finalists = _trade_echoes(echoes, positions, kept, settings)
    best = int(finalists.score.argmin())
    kept, position = finalists.kept[best], finalists.state[best, :p]

    # A few of many random delays can agree by chance, but hardly with all the others late.
    share = 0.5 if (finalists.residual[best, ~kept] < 0).any() else 0.4
    if np.count_nonzero(kept) < needed or np.count_nonzero(kept) <= share * echoes.size:
        return None

    apart = finalists.state[:, :p] - position
    far = (apart @ np.linalg.inv(finalists.covariance[best, :p, :p]) * apart).sum(axis=1) > _ELSEWHERE**2
    close_run = finalists.score < finalists.score[best] + _CLEAR_LEAD
    if (far & close_run & (finalists.kept & ~kept).any(axis=1)).any():
        return None
    return Consensus(kept, position)


def _proposals(echoes: Echoes, start: Start, settings: FixSettings) -> Floats:
    """(H, p): the two points where each p circles or spheres meet, for a vehicle at rest."""
    p = settings.dimensions
    squared = echoes.ranges**2 - (echoes.anchor[:, 2] - settings.height) ** 2 * (p == 2)
    subsets = echoes.delay.argsort()[_subsets(echoes.size, p)]  # by delay, so the table's order does not matter
    base = echoes.anchor[subsets[:, 0], :p]
    edges = echoes.anchor[subsets[:, 1:], :p] - base[:, None]
    along = ((edges * edges).sum(axis=2) + squared[subsets[:, :1]] - squared[subsets[:, 1:]]) / 2

    if p == 2:
        normal = edges[:, 0, ::-1] * [1.0, -1.0]
        foot = edges[:, 0] * along
    else:
        normal = np.cross(edges[:, 0], edges[:, 1])
        foot = np.cross(edges[:, 1] * along[:, :1] - edges[:, 0] * along[:, 1:], normal)
    area = (normal * normal).sum(axis=1, keepdims=True)
    foot = foot / area
    rise = normal * np.sqrt(np.abs(squared[subsets[:, :1]] - (foot * foot).sum(axis=1, keepdims=True)) / area)
    points = np.concatenate([base + foot + rise, base + foot - rise])
    points = points[np.isfinite(points).all(axis=1)]

    if start.flat:  # stay on one side, and leave the choice to the mirror test
        points = np.where(start.mirror.depth(points)[:, None] < 0, start.mirror.image(points), points)
    return points


@lru_cache(maxsize=64)
def _subsets(count: int, size: int) -> Indices:
    """All subsets of that size, or a fixed sample of them."""
    if math.comb(count, size) <= _MAX_SUBSETS:
        return np.array(list(itertools.combinations(range(count), size)))
    return np.random.default_rng(0).random((_MAX_SUBSETS, count)).argsort(axis=1)[:, :size].copy()


def _price(residual: Floats) -> Floats:
    return np.where(residual > 0, _LATE_PRICE, _EARLY_PRICE)


def _shortlist(echoes: Echoes, points: Floats, settings: FixSettings) -> tuple[Floats, Mask]:
    """The best few proposals that differ in which echoes they explain."""
    p = settings.dimensions
    spokes = points[:, None] - echoes.anchor[:, :p]
    distance = np.sqrt(
        np.einsum("hmi,hmi->hm", spokes, spokes) + (echoes.anchor[:, 2] - settings.height) ** 2 * (p == 2)
    )
    residual = (echoes.ranges - distance) / static_tolerance(echoes, settings)
    price = _price(residual)
    kept = residual * residual < price
    chosen: dict[bytes, int] = {}
    for row in np.minimum(residual * residual, price).sum(axis=1).argsort().tolist():
        chosen.setdefault(kept[row].tobytes(), row)
        if len(chosen) == _FINALISTS:
            break
    rows = list(chosen.values())
    return points[rows], kept[rows]


def _trade_echoes(echoes: Echoes, positions: Floats, kept: Mask, settings: FixSettings) -> _Finalists:
    """Alternate a Gauss-Newton step with taking in the echoes that fit, or else dropping the worst that does not."""
    size = state_size(echoes, settings)
    prior = prior_information(size, settings)
    state = np.zeros((len(positions), size))
    state[:, : settings.dimensions] = positions
    for _ in range(_MAX_ROUNDS):
        residual, jacobian = linearise(echoes, state, settings)
        used = (jacobian * kept[..., None]).transpose(0, 2, 1)
        covariance = np.linalg.inv((used @ jacobian + prior) * (1 + 1e-9 * np.eye(size)) + 1e-30 * np.eye(size))
        downhill = used @ residual[..., None] - (state @ prior)[..., None]
        step = covariance @ downhill
        state, residual = state + step[..., 0], residual - (jacobian @ step)[..., 0]

        price = _price(residual)
        score = np.where(kept, residual * residual, price).sum(axis=1) + (state @ prior * state).sum(axis=1)
        finalists = _Finalists(kept, state, covariance, residual, np.where(np.isfinite(score), score, np.inf))

        # What each echo adds to the cost, or would add: its residual, allowing for how far it drags the fit.
        leverage = (jacobian @ covariance * jacobian).sum(axis=2)
        surplus = residual * residual / np.where(kept, np.maximum(1 - leverage, 1e-6), 1 + leverage) - price
        misfit = np.where(kept, surplus, 0.0)
        worst = misfit.max(axis=1, keepdims=True)
        traded = np.where(worst > 0, kept & (misfit < worst), kept | (surplus < 0))

        contender = finalists.score < finalists.score.min() + 2 * _EARLY_PRICE
        unsettled = (traded != kept).any(axis=1) | ((step * downhill).sum(axis=(1, 2)) > 1)
        if not (unsettled & (contender | (worst[:, 0] > 0))).any():
            break
        kept = traded
    return finalists
