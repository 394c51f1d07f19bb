"""Beacons on one line (2-D) or plane (3-D) cannot tell a position from its mirror image. Nearly so, they barely can."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import SIDES, FixSettings
from tdloc_ros.solve.refine import Fit, in_metres, refine, separation
from tdloc_ros.solve.start import Start

# The true side costs this much more than the false one at most once in 20,000 pings, whatever the layout.
_DECISIVE = 15.0
_DISTINCT = 2.0  # standard deviations between minima that are not the same one
_ADJACENT = 6.0  # and between those that one covariance can cover, as on either side of a very near beacon
_CLEAR = 3.0  # standard deviations from the mirror, within which the distance from it is mostly noise

# Biases are small while they are within three times the stated noise, or a twentieth of the range.
_SMALL_BIAS_COST = 9.0  # times ε
_SMALL_BIAS_SHARE = 0.05


class Choice(NamedTuple):
    """The better of a fit and its mirror image."""

    fit: Fit
    rival: Fit | None = None  # the other one, if neither the echoes nor `side` rule it out
    biased: bool = False  # it fails the cost test only by the small biases that favour the side that `side` forbids


def choose_side(echoes: Echoes, start: Start, fit: Fit, epsilon: float, settings: FixSettings) -> Choice:
    """Search from the fit's reflection for a second minimum, and weigh the two."""
    p, mirror = settings.dimensions, start.mirror
    position = fit.state[:p]
    image = refine(echoes, mirror.image(position), mirror.turn(fit.state[p : 2 * p]), settings)
    if image is None or max(separation(fit, image.state[:p]), separation(image, position)) < _DISTINCT:
        return Choice(fit)

    best, other = (fit, image) if fit.cost <= image.cost else (image, fit)
    decided = other.cost > max(best.cost + _DECISIVE, epsilon)
    if mirror.sided and not _both_on_the_side(echoes, fit, image, settings):
        chosen = fit if mirror.depth(position) > mirror.depth(image.state[:p]) else image
        if chosen is best or (decided and not _small_biases_explain(echoes, chosen, epsilon)):
            return Choice(best)
        if not best.cost <= epsilon < chosen.cost:
            return Choice(chosen)
        # The whole misfit may lie in one beacon's bias, so it all goes into the covariance.
        return Choice(chosen._replace(covariance=chosen.covariance * chosen.cost), biased=True)
    if not decided and not start.flat and separation(best, other.state[:p]) < _ADJACENT:
        apart = other.state - best.state
        return Choice(best._replace(covariance=best.covariance + np.outer(apart, apart)))
    return Choice(best, None if decided else other)


def is_clear_of_mirror(start: Start, fit: Fit) -> bool:
    """True if the fit lies on the configured side by more than its own uncertainty."""
    p = len(start.position)
    normal = start.mirror.normal[:p]
    return bool(start.mirror.depth(fit.state[:p]) > _CLEAR * np.sqrt(normal @ fit.covariance[:p, :p] @ normal))


def _both_on_the_side(echoes: Echoes, fit: Fit, image: Fit, settings: FixSettings) -> bool:
    """A row of ceiling beacons at uneven heights spans a steep plane, in which both images may lie below them all."""
    up = SIDES[settings.side][2]
    return bool(up) and min(up * fit.state[2], up * image.state[2]) > (up * echoes.anchor[:, 2]).max()


def _small_biases_explain(echoes: Echoes, fit: Fit, epsilon: float) -> bool:
    worst = np.abs(in_metres(fit.residual, echoes)).max()
    return bool(fit.cost < _SMALL_BIAS_COST * epsilon or worst < _SMALL_BIAS_SHARE * echoes.ranges.mean())
