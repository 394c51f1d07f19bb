"""A closed-form position for a vehicle taken to stand still, and how flat the beacons' layout is.

It is no initial guess in the usual sense: it comes from the same echoes, and it only centres the SDP.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.mirror import Mirror, facing

_ONES = np.ones(3)


class Start(NamedTuple):
    """The static estimate, and the line (2-D) or plane (3-D) that passes closest to the beacons."""

    position: Floats  # (p,)
    mirror: Mirror
    blur: float  # m, how poorly the differences between ranges fix the position across the mirror
    reach: float  # m, a typical range, weighted toward the near beacons
    longest: float  # m, the longest range
    misfit: float  # the cost that is left: near the number of spare echoes, unless some are wrong

    @property
    def flat(self) -> bool:
        """The beacons all but share that line or plane."""
        return self.blur > 0.1 * self.longest


def static_tolerance(echoes: Echoes, settings: FixSettings) -> Floats:
    """(M,) metres: the standard deviation of each range about that of a vehicle at rest."""
    drift = (echoes.offset + (0.0 if echoes.one_way else 0.5) * echoes.delay) * (0.5 * settings.max_speed)
    return np.hypot(echoes.sigma * (0.5 * echoes.speed), drift)


def static_start(echoes: Echoes, settings: FixSettings) -> Start | None:
    """Weighted least squares on squared ranges. None if the beacons leave a whole circle of positions open."""
    p = settings.dimensions
    ranges, tolerance = echoes.ranges, static_tolerance(echoes, settings)
    weights = np.square(np.reciprocal(tolerance * (ranges + tolerance)))
    total = sum(weights.tolist())
    centre = weights.dot(echoes.anchor) / total
    if p == 2:
        centre[2] = settings.height
    spokes = echoes.anchor - centre

    # range² - ‖spoke‖² = ‖u‖² - 2 spoke·u. The spokes' weighted mean is zero, which separates the two terms.
    excess = ranges * ranges - (spokes * spokes).dot(_ONES)
    weighted = spokes.T * weights
    strengths, axes, _ = dsyev(weighted.dot(spokes)[:p, :p])
    weakest, *strong = strengths.tolist()
    reach, longest = float(weights.dot(ranges)) / total, max(ranges.tolist())
    if not strong[0] * longest * longest > 4:
        return None
    weakest = max(weakest, 1e-12 * strong[-1])
    pull, *pulls = weighted.dot(excess)[:p].dot(axes).tolist()
    across, along = -0.5 * pull / weakest, []
    squared, noise = float(weights.dot(excess)) / total, 1 / total
    misfit = float(weights.dot(np.square(excess - squared))) / 4 - across * across * weakest
    for pull, strength in zip(pulls, strong, strict=True):
        coordinate = -0.5 * pull / strength
        along.append(coordinate)
        squared -= coordinate * coordinate
        noise += coordinate * coordinate / strength
        misfit -= coordinate * coordinate * strength

    # What is left of ‖u‖² is the squared distance from the layout's plane: in a flat one, the better measure.
    if max(squared, math.sqrt(noise)) > noise * weakest:
        across = math.copysign(math.sqrt(max(squared, math.sqrt(noise))), across)
    position = axes.dot([across, *along]) + centre[:p]
    return Start(position, facing(centre, axes[:, 0], settings.side), weakest**-0.5, reach, longest, misfit)
