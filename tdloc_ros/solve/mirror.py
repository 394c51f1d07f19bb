"""Find the cost's other minima, and choose among them.

Beacons on one line (2-D) or plane (3-D) cannot tell a position from its mirror image, and nearly so they barely
can. Time differences may have a second solution in any layout.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.fix_settings import SIDES, FixSettings
from tdloc_ros.solve.centre import Centre
from tdloc_ros.solve.cost import Cost
from tdloc_ros.solve.refine import DISTINCT, Fit, refine, separation

# The true side costs this much more than the false one at most once in 20,000 pings, whatever the layout.
DECISIVE = 15.0
CLEAR = 3.0  # standard deviations from the mirror, within which the distance from it is mostly noise
_CONFINED = 12.0  # times the blur: twice the distance at which a position costs 35 more, far past what is decisive
_ADJACENT = 6.0  # standard deviations between minima that one covariance can cover, as on either side of a beacon

# Biases are small while they are within three times the stated noise, or a twentieth of the range.
_SMALL_BIAS_COST = 9.0  # times ε
_SMALL_BIAS_SHARE = 0.05


class Choice(NamedTuple):
    """The best of the cost's minima."""

    fit: Fit
    others: Sequence[Fit] = ()  # those that `side` allows too, the cheapest first
    ambiguous: bool = False  # the echoes do not rule out the first of them
    biased: bool = False  # it fails the cost test only by the small biases that favour the side that `side` forbids


def may_have_image(
    blur: "Floats | float", depth: "Floats | float", noise: float, nearest: "Floats | float"
) -> "Mask | np.bool_":
    """Whether ranges could fit a second position, for one at `depth` from the mirror and `nearest` from a beacon.

    Differences of squared ranges are linear in the position, and confine every fit to a few times their `blur`.
    That must leave room for the image, and for the circles to bend by their `noise`.
    """
    return np.maximum(4 * depth * depth, noise * nearest) < (_CONFINED * blur) ** 2


def find_minima(cost: Cost, centre: Centre, fit: Fit) -> list[Fit]:
    """The fit, and the distinct minima that its mirror image and the centre's alternatives lead to, cheapest first."""
    p, minima = cost.dimensions, [fit]

    def descend_from(state: Floats) -> None:
        found = refine(cost, state)
        if found and all(_are_distinct(found, known, p) for known in minima):
            minima.append(found)
            minima.sort(key=lambda minimum: minimum.cost)

    for position in centre.alternatives:
        descend_from(cost.state_at(position))
    best = minima[0].state
    descend_from(cost.state_at(centre.mirror.image(best[:p]), centre.mirror.turn(best[p : 2 * p])))
    return minima


def choose_minimum(cost: Cost, centre: Centre, minima: list[Fit], epsilon: float, settings: FixSettings) -> Choice:
    """Weigh the minima, which come cheapest first, by their costs and by `side`."""
    cheapest = minima[0]
    bar = max(cheapest.cost + DECISIVE, epsilon)
    allowed = [fit for fit in minima if _is_on_the_side(cost, centre, fit, settings)]
    if not allowed or (allowed[0].cost > bar and not _small_biases_explain(cost, allowed[0], epsilon)):
        allowed = minima
    best, *others = allowed

    biased = cheapest.cost <= epsilon < best.cost
    if biased:  # the whole misfit may lie in one beacon's bias, so it all goes into the covariance
        best = best._replace(covariance=best.covariance * best.cost)
    may_merge = not centre.flat and cost.echoes.clock is None  # an image or a second root is no mere bend in the cost
    while others and others[0].cost <= max(best.cost + DECISIVE, epsilon):
        if not may_merge or separation(best, others[0].state[: cost.dimensions]) >= _ADJACENT:
            return Choice(best, others, ambiguous=True, biased=biased)
        apart = others.pop(0).state - best.state
        best = best._replace(covariance=best.covariance + np.outer(apart, apart))
    return Choice(best, others, biased=biased)


def is_clear_of_mirror(centre: Centre, fit: Fit) -> bool:
    """True if the fit lies on the configured side by more than its own uncertainty."""
    p = len(centre.position)
    normal = centre.mirror.normal[:p]
    sigma = np.sqrt(normal @ fit.covariance[:p, :p] @ normal)
    return centre.mirror.sided and bool(centre.mirror.depth(fit.state[:p]) > CLEAR * sigma)


def _are_distinct(first: Fit, second: Fit, p: int) -> bool:
    return separation(first, second.state[:p]) >= DISTINCT or separation(second, first.state[:p]) >= DISTINCT


def _is_on_the_side(cost: Cost, centre: Centre, fit: Fit, settings: FixSettings) -> bool:
    """A row of ceiling beacons at uneven heights spans a steep plane, in which both images may lie below them all."""
    if not centre.mirror.sided or centre.mirror.depth(fit.state[: cost.dimensions]) > 0:
        return True
    up = SIDES[settings.side][2]
    return up != 0 and bool(up * fit.state[2] > (up * cost.echoes.anchor[:, 2]).max())


def _small_biases_explain(cost: Cost, fit: Fit, epsilon: float) -> bool:
    worst = np.abs(fit.residual * cost.sigma).max()
    return bool(fit.cost < _SMALL_BIAS_COST * epsilon or worst < _SMALL_BIAS_SHARE * cost.ranges.mean())
