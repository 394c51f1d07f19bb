"""A closed-form position for a vehicle taken to stand still, and how flat the beacons' layout is.

It is no initial guess in the usual sense: it comes from the same echoes, and it only centres the SDP.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.mirror import Mirror, facing
from tdloc_ros.solve.cost import level_anchors, static_tolerance
from tdloc_ros.solve.hyperbolic import Hyperbolas

_ONES = np.ones(3)
_FLAT = 0.1  # of the longest range: a blur beyond it says nothing of the side


class Centre(NamedTuple):
    """The static estimate, and the line (2-D) or plane (3-D) that passes closest to the beacons."""

    position: Floats  # (p,)
    mirror: Mirror
    blur: float  # m, how poorly the differences between ranges fix the position across the mirror
    reach: float  # m, a typical range, weighted toward the near beacons
    longest: float  # m, the longest range
    misfit: float  # the cost that is left: near the number of spare echoes, unless some are wrong
    alternatives: Sequence[Floats] = ()  # other positions that time differences may allow
    second_misfit: float = math.inf  # that of the worse of their two solutions

    @property
    def flat(self) -> bool:
        """The beacons all but share that line or plane."""
        return self.blur > _FLAT * self.longest

    def moved_to(self, position: Floats) -> "Centre":
        """Centred on a position (p,) that is known to be better."""
        return self._replace(
            position=position, alternatives=[*self.alternatives, self.position] if self.alternatives else ()
        )


def find_centre(echoes: Echoes, settings: FixSettings) -> Centre | None:
    """None if the beacons leave a whole circle of positions open."""
    if echoes.clock is None:
        return _trilaterate(echoes, echoes.ranges, settings)

    # Time differences have several candidates, which may lie anywhere. So the layout is judged from amid the beacons.
    arms = echoes.anchor - echoes.anchor.sum(axis=0) / echoes.size
    radius = math.sqrt(max((arms * arms).dot(_ONES).tolist()))
    layout = _trilaterate(echoes, np.full(echoes.size, radius), settings)
    if layout is None:
        return None
    hyperbolas = Hyperbolas(echoes, settings)
    candidates = hyperbolas.find_candidates()
    if not len(candidates):
        return None
    misfits = hyperbolas.measure_misfits(candidates)
    best, *others = candidates[misfits.argsort()]
    return layout._replace(position=best, misfit=misfits.min(), alternatives=others, second_misfit=misfits[:2].max())


def _trilaterate(echoes: Echoes, ranges: Floats, settings: FixSettings) -> Centre | None:
    """Weighted least squares on squared ranges, along the principal axes of the layout."""
    p = settings.dimensions
    anchor, tolerance = level_anchors(echoes, settings), static_tolerance(echoes, settings)
    weights = (tolerance * (ranges + tolerance)) ** -2
    total = sum(weights.tolist())
    middle = weights.dot(anchor) / total
    middle[p:] = 0.0
    arms = anchor - middle
    weighted = arms.T * weights
    strengths, axes, _ = dsyev(weighted.dot(arms)[:p, :p])
    weakest, *strong = strengths.tolist()
    longest = max(ranges.tolist())
    if not strong[0] * longest * longest > 4:  # even the next axis is blurred by half the longest range
        return None
    weakest = max(weakest, 1e-12 * strong[-1])

    # range² - ‖arm‖² = ‖u‖² - 2 arm·u. The arms' weighted mean is zero, which separates the two terms.
    excess = ranges * ranges - (arms * arms).dot(_ONES)
    squared = float(weights.dot(excess)) / total  # ‖u‖²
    variance = 1 / total  # a quarter of that of `squared`
    weakest_pull, *pulls = weighted.dot(excess)[:p].dot(axes).tolist()
    across, along = -0.5 * weakest_pull / weakest, []
    misfit = float(weights.dot(np.square(excess - squared))) / 4 - across * across * weakest
    for pull, strength in zip(pulls, strong, strict=True):
        coordinate = -0.5 * pull / strength
        along.append(coordinate)
        squared -= coordinate * coordinate
        variance += coordinate * coordinate / strength
        misfit -= coordinate * coordinate * strength

    # What is left of ‖u‖² is the squared distance from the layout's plane: in a flat one, the better measure.
    squared = max(squared, math.sqrt(variance))
    if squared > variance * weakest:
        across = math.copysign(math.sqrt(squared), across)
    position = axes.dot([across, *along]) + middle[:p]
    reach = float(weights.dot(ranges)) / total
    return Centre(position, facing(middle, axes[:, 0], settings.side), weakest**-0.5, reach, longest, misfit)
