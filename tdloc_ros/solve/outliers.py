"""Find the echoes of a ping that agree on one position.

Every few echoes propose a position. The most promising proposals are then fitted together on the range equation,
each trading echoes in and out until its score, the cost plus a price for each echo left out, stops falling.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.centre import Centre
from tdloc_ros.solve.cost import Cost, identity, level_anchors, measure_distances, static_tolerance
from tdloc_ros.solve.hyperbolic import Hyperbolas, signature
from tdloc_ros.solve.intersect import choose_subsets, intersect_spheres
from tdloc_ros.solve.refine import Fit
from tdloc_ros.solve.window import echoes_needed

# Prices are -2 log odds. A reflection can only make an echo late, so an early one is the less likely fault.
_LATE_PRICE = 3.3**2  # noise makes one echo in 2000 that late
_EARLY_PRICE = 4.5**2  # and one in 300,000 that early
_REPEAT_PRICE = 2.0  # of each further echo from a beacon that is blocked: one fault makes them all late; chosen
_UNSTEADY = 3.0  # times the noise, the σ of those echoes about their mean; chosen
_CLEAR_LEAD = 7.0  # over any explanation that puts the vehicle elsewhere: odds of 30 to 1
_ELSEWHERE = 5.0  # standard deviations

_FINALISTS = 8
_MAX_ROUNDS = 10
_RIDGE = 1e-9


class Subset(NamedTuple):
    """Echoes that agree, and where they put the vehicle."""

    kept: Mask  # (M,)
    fit: Fit  # with a residual for every echo, and in its cost the price of those left out


def find_consensus(echoes: Echoes, centre: Centre, settings: FixSettings) -> Subset | None:
    """The one clearly best explanation of the ping, if it keeps enough echoes and is believable."""
    subsets = find_subsets(Cost(echoes, settings), centre, settings)
    if not subsets:
        return None
    (kept, best), *others = subsets

    # A few of many random delays can agree by chance, but hardly with all the others late.
    share = 0.5 if (best.residual[~kept] < 0).any() else 0.4
    count = echoes.take(kept).measurement_count
    if count <= echoes_needed(settings) or count <= share * echoes.measurement_count:
        return None
    rivals = [other.fit for other in others if other.fit.cost < best.cost + _CLEAR_LEAD and (other.kept & ~kept).any()]
    return None if any(best.sigmas_to(rival.position) > _ELSEWHERE for rival in rivals) else subsets[0]


def find_subsets(cost: Cost, centre: Centre, settings: FixSettings) -> list[Subset]:
    """The few best choices of echoes to keep, the best first. Two may have ended on the same choice."""
    points = _propose(cost.echoes, centre, settings)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return []
    if centre.flat:  # stay on one side, and leave the choice to the mirror test
        points = np.where(centre.mirror.depth(points)[:, None] < 0, centre.mirror.image(points), points)
    positions, kept = _shortlist(cost, points, settings)
    return _trade_echoes(cost, cost.state_at(positions), kept)


def price_left_out(echoes: Echoes, residual: Floats, kept: Mask, late_price: float = _LATE_PRICE) -> Floats:
    """(...), for choices of echoes (..., M). A beacon whose echoes are all late alike is blocked: one fault."""
    late = ~kept & (residual > 0)
    price = np.where(kept, 0.0, np.where(late, late_price, _EARLY_PRICE)).sum(axis=-1)
    beacons = list(set(echoes.beacon.tolist()))
    if len(beacons) == echoes.size:
        return price
    from_beacon = (echoes.beacon[:, None] == beacons).astype(float)
    heard = from_beacon.sum(axis=0)
    scatter = np.square(residual).dot(from_beacon) - np.square(residual.dot(from_beacon)) / heard
    discount = (heard - 1) * (late_price - _REPEAT_PRICE) - scatter / _UNSTEADY**2
    return price - np.where(late.dot(from_beacon) == heard, discount.clip(0), 0.0).sum(axis=-1)


def _propose(echoes: Echoes, centre: Centre, settings: FixSettings) -> Floats:
    """(H, p): positions for a vehicle at rest, of which some should owe nothing to the wrong echoes."""
    if echoes.clock_count <= 1:
        return _intersect_subsets(echoes, settings)

    # A blocked beacon is one late arrival among the merged ones. A wild difference may spoil many of them, and is
    # left to the trade of echoes, for which the beacons' middle is a start that owes nothing to it.
    middle = echoes.anchor[:, : settings.dimensions].mean(axis=0)
    rough = np.array([middle, centre.position, *centre.alternatives])
    arrivals = Hyperbolas(echoes, settings).merge_clocks()
    return rough if arrivals is None else np.concatenate([rough, _intersect_subsets(arrivals, settings)])


def _intersect_subsets(echoes: Echoes, settings: FixSettings) -> Floats:
    """(H, p): where the fewest echoes that can fix a position meet."""
    p, anchor, ranges = settings.dimensions, level_anchors(echoes, settings), echoes.ranges
    drop = np.square(anchor[:, p:]).sum(axis=1)
    order = ranges.argsort()  # so that the table's order does not matter
    subsets = order[choose_subsets(echoes.size, p + echoes.clock_count)]
    if echoes.clock is None:
        return intersect_spheres(anchor[subsets, :p], (ranges**2 - drop)[subsets])
    return intersect_spheres(np.column_stack([anchor[:, :p], ranges])[subsets], -drop[subsets], signature(p))[:, :p]


def _price_each(residual: Floats) -> Floats:
    return np.where(residual > 0, _LATE_PRICE, _EARLY_PRICE)


def _shortlist(cost: Cost, points: Floats, settings: FixSettings) -> tuple[Floats, Mask]:
    """The best few proposals that differ in which echoes they explain."""
    echoes = cost.echoes
    distance = measure_distances(points, level_anchors(echoes, settings))
    excess: Floats = echoes.ranges - distance
    if cost.clocks:
        excess = cost.clocks.remove_medians(excess)
    residual = excess / np.hypot(static_tolerance(echoes, settings), cost.scale_sigma * distance)
    squared = residual * residual
    kept = squared < _price_each(residual)
    score = (squared * kept).sum(axis=1) + price_left_out(echoes, residual, kept)
    chosen: dict[bytes, int] = {}
    for row in score.argsort().tolist():
        chosen.setdefault(kept[row].tobytes(), row)
        if len(chosen) == _FINALISTS:
            break
    rows = list(chosen.values())
    return points[rows], kept[rows]


def _trade_echoes(cost: Cost, state: Floats, kept: Mask) -> list[Subset]:
    """Alternate a Gauss-Newton step with taking in the echoes that fit, or else dropping the worst that does not."""
    prior = cost.prior
    ridge = _RIDGE * identity(cost.size)  # so that a choice which leaves some direction free does not raise
    traded = kept
    for _ in range(_MAX_ROUNDS):
        kept = traded
        residual, jacobian = cost.linearise(state)
        used = (jacobian * kept[..., None]).transpose(0, 2, 1)
        covariance = np.linalg.inv((used @ jacobian + prior) * (1 + ridge) + ridge**3)
        downhill = used @ residual[..., None] - (state @ prior)[..., None]
        step = covariance @ downhill
        state = state + step[..., 0]
        residual -= (jacobian @ step)[..., 0]

        squared = residual * residual
        left_out = price_left_out(cost.echoes, residual, kept)
        score = np.where(kept, squared, 0.0).sum(axis=1) + (state @ prior * state).sum(axis=1) + left_out
        score[~np.isfinite(score)] = np.inf

        # What each echo adds to the cost, or would add: its residual, allowing for how far it drags the fit.
        leverage = (jacobian @ covariance * jacobian).sum(axis=2)
        surplus = squared / np.where(kept, np.maximum(1 - leverage, 1e-6), 1 + leverage) - _price_each(residual)
        misfit = np.where(kept, surplus, 0.0)
        worst = misfit.max(axis=1, keepdims=True)
        traded = np.where(worst > 0, kept & (misfit < worst), kept | (surplus < 0))

        hope = np.where(worst[:, 0] > 0, left_out, score)  # dropping the worst may leave no misfit
        contender = hope < score.min() + _EARLY_PRICE
        unsettled = (traded != kept).any(axis=1) | ((step * downhill).sum(axis=(1, 2)) > 1)
        if not (unsettled & contender).any():
            break
    return [
        Subset(kept[row], Fit(cost.dimensions, state[row], covariance[row], float(score[row]), residual[row]))
        for row in score.argsort()
        if score[row] < np.inf
    ]
