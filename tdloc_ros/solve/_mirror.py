"""Beacons on one line (2-D) or plane (3-D) cannot tell a position from its mirror image. Nearly so, they barely can."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve._refine import Fit, refine, separation
from tdloc_ros.solve._start import Start

# The true side costs this much more than the false one at most once in 20,000 pings, whatever the layout.
_DECISIVE = 15.0
_DISTINCT = 2.0  # standard deviations between minima that are not the same one
_ADJACENT = 6.0  # and between those that one covariance can cover, as on either side of a very near beacon


class Choice(NamedTuple):
    """The better of a fit and its mirror image."""

    fit: Fit
    rival: Fit | None = None  # the other one, if neither the echoes nor `side` rule it out


def choose_side(echoes: Echoes, start: Start, fit: Fit, epsilon: float, settings: FixSettings) -> Choice:
    """Search from the fit's reflection for a second minimum, and weigh the two."""
    p = settings.dimensions
    position, velocity, normal = fit.state[:p], fit.state[p : 2 * p], start.normal
    reflection = position - 2 * normal.dot(position - start.centre) * normal
    image = refine(echoes, reflection, velocity - 2 * normal.dot(velocity) * normal, settings)
    if image is None or max(separation(fit, image.state[:p]), separation(image, position)) < _DISTINCT:
        return Choice(fit)

    best, other = (fit, image) if fit.cost <= image.cost else (image, fit)
    decided = other.cost - best.cost > _DECISIVE
    if start.sided:
        chosen = fit if normal.dot(position - image.state[:p]) > 0 else image
        return Choice(best if decided and chosen.cost > epsilon else chosen)
    if not decided and not start.flat and separation(best, other.state[:p]) < _ADJACENT:
        apart = other.state - best.state
        return Choice(best._replace(covariance=best.covariance + np.outer(apart, apart)))
    return Choice(best, None if decided else other)
