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
from tdloc_ros.solve.cost import Cost, level_anchors
from tdloc_ros.solve.hyperbolic import find_candidates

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

    @property
    def flat(self) -> bool:
        """The beacons all but share that line or plane."""
        return self.blur > _FLAT * self.longest

    def moved_to(self, position: Floats) -> "Centre":
        """Centred on a position (p,) that is known to be better."""
        return self._replace(
            position=position, alternatives=[*self.alternatives, self.position] if self.alternatives else ()
        )


def static_tolerance(echoes: Echoes, settings: FixSettings) -> Floats:
    """(M,) metres: the standard deviation of each range about that of a vehicle at rest."""
    drift = (echoes.offset + echoes.heard_offset) * (0.25 * settings.max_speed)  # at half the top speed, mid-flight
    return np.hypot(echoes.range_sigma, drift)


def find_centre(echoes: Echoes, settings: FixSettings) -> Centre | None:
    """None if the beacons leave a whole circle of positions open."""
    if echoes.clock is None:
        return _trilaterate(echoes, echoes.ranges, settings)

    # Time differences have several candidates. Each is judged by the cost that one Gauss-Newton step would leave.
    candidates = find_candidates(echoes, settings)
    if not len(candidates):
        return None
    cost = Cost(echoes._replace(sigma=static_tolerance(echoes, settings) * (2 / echoes.speed)), settings)
    residuals, jacobians = cost.linearise(cost.state_at(candidates))
    best, *others = np.square(residuals).sum(axis=1).argsort()
    residual, jacobian = residuals[best], jacobians[best]
    step = np.linalg.lstsq(jacobian.T @ jacobian + cost.prior, residual @ jacobian, rcond=1e-12)[0]
    misfit = float(residual @ (residual - jacobian @ step))

    # The layout is judged from amid the beacons, since a candidate may lie anywhere.
    distances = np.linalg.norm(echoes.anchor - echoes.anchor.mean(axis=0), axis=1)
    layout = _trilaterate(echoes, np.full(echoes.size, distances.max()), settings)
    return layout and layout._replace(position=candidates[best], misfit=misfit, alternatives=list(candidates[others]))


def _trilaterate(echoes: Echoes, ranges: Floats, settings: FixSettings) -> Centre | None:
    """Weighted least squares on squared ranges."""
    p = settings.dimensions
    anchor, tolerance = level_anchors(echoes, settings), static_tolerance(echoes, settings)
    weights = (tolerance * (ranges + tolerance)) ** -2
    total = sum(weights.tolist())
    middle = weights.dot(anchor) / total
    middle[p:] = 0.0
    arms = anchor - middle

    # range² - ‖arm‖² = ‖u‖² - 2 arm·u. The arms' weighted mean is zero, which separates the two terms.
    excess = ranges * ranges - (arms * arms).dot(_ONES)
    weighted = arms.T * weights
    strengths, axes, _ = dsyev(weighted.dot(arms)[:p, :p])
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
    position = axes.dot([across, *along]) + middle[:p]
    return Centre(position, facing(middle, axes[:, 0], settings.side), weakest**-0.5, reach, longest, misfit)
