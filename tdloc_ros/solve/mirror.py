"""Find the cost's other minima, and choose among them.

Beacons on one line (2-D) or plane (3-D) cannot tell a position from its mirror image, and nearly so they barely
can. Time differences may have a second solution in any layout.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.fix_settings import SIDES, FixSettings
from tdloc_ros.solve.centre import Centre
from tdloc_ros.solve.cost import Cost
from tdloc_ros.solve.refine import Fit, refine

# The true side costs this much more than the false one at most once in 20,000 pings, whatever the layout.
DECISIVE = 15.0
CLEAR = 3.0  # standard deviations from the mirror, within which the distance from it is mostly noise
_DISTINCT = 2.0  # standard deviations between minima that are not the same one
_ROUGHNESS = 10.0  # the most by which the cost at a closed-form root exceeds that of its minimum; simulated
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


def may_have_rival(cost: Cost, centre: Centre, fit: Fit, curved: bool, epsilon: float) -> bool:
    """Whether another minimum might be as good as the fit, or be preferred by `side`."""
    if centre.mirror.sided and centre.mirror.depth(fit.position) < 0:
        return True
    if cost.clocks:
        return curved or centre.second_misfit < _ROUGHNESS * (epsilon + DECISIVE)
    if not curved:
        return False
    noise, nearest = min(cost.sigma.tolist()), min(cost.ranges.tolist())
    return bool(may_have_image(centre.blur, float(centre.mirror.depth(fit.position)), noise, nearest))


def find_minima(cost: Cost, centre: Centre, fit: Fit) -> list[Fit]:
    """The fit, and the distinct minima that its mirror image and the centre's alternatives lead to, cheapest first."""
    minima = [fit]

    def descend_from(state: Floats) -> None:
        found = refine(cost, state)
        if found and all(_are_distinct(found, known) for known in minima):
            minima.append(found)
            minima.sort(key=lambda minimum: minimum.cost)

    for position in centre.alternatives:
        if all(math.dist(position, known.position) > min(cost.sigma.tolist()) for known in minima):
            descend_from(cost.state_at(position))
    best = minima[0]
    descend_from(cost.state_at(centre.mirror.image(best.position), centre.mirror.turn(best.velocity)))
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
        if not may_merge or best.sigmas_to(others[0].position) >= _ADJACENT:
            return Choice(best, others, ambiguous=True, biased=biased)
        apart = others.pop(0).state - best.state
        best = best._replace(covariance=best.covariance + np.outer(apart, apart))
    return Choice(best, others, biased=biased)


def is_clear_of_mirror(centre: Centre, fit: Fit) -> bool:
    """True if the fit lies on the configured side by more than its own uncertainty."""
    normal = centre.mirror.normal[: fit.dimensions]
    sigma = np.sqrt(normal @ fit.position_covariance @ normal)
    return centre.mirror.sided and bool(centre.mirror.depth(fit.position) > CLEAR * sigma)


def _are_distinct(first: Fit, second: Fit) -> bool:
    return first.sigmas_to(second.position) >= _DISTINCT or second.sigmas_to(first.position) >= _DISTINCT


def _is_on_the_side(cost: Cost, centre: Centre, fit: Fit, settings: FixSettings) -> bool:
    """A row of ceiling beacons at uneven heights spans a steep plane, in which both images may lie below them all."""
    if not centre.mirror.sided or centre.mirror.depth(fit.position) > 0:
        return True
    up = SIDES[settings.side][2]
    return up != 0 and bool(up * fit.state[2] > (up * cost.echoes.anchor[:, 2]).max())


def _small_biases_explain(cost: Cost, fit: Fit, epsilon: float) -> bool:
    worst = np.abs(fit.residual * cost.sigma).max()
    return bool(fit.cost < _SMALL_BIAS_COST * epsilon or worst < _SMALL_BIAS_SHARE * cost.ranges.mean())
