"""A closed-form position for a vehicle taken to stand still, and how flat the beacons' layout is.

It is no initial guess in the usual sense: it comes from the same echoes, and it only centres the SDP.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import SIDES, FixSettings

_LEAST_SIDE_COSINE = 0.2  # a `side` nearer than this to the beacons' own plane says nothing


class Start(NamedTuple):
    """The static estimate, and the line (2-D) or plane (3-D) that passes closest to the beacons."""

    position: Floats  # (p,)
    centre: Floats  # (p,) a point of that line or plane
    normal: Floats  # (p,) its unit normal, toward the configured side if `sided`
    sided: bool  # the `side` setting tells the two sides apart
    blur: float  # m, how poorly the differences between ranges fix the position along the normal
    reach: float  # m, a typical range, weighted toward the near beacons


def static_tolerance(echoes: Echoes, settings: FixSettings) -> Floats:
    """(M,) metres: the standard deviation of each range about that of a vehicle at rest."""
    drift = (echoes.offset + 0.5 * echoes.delay) * (0.5 * settings.max_speed)
    return np.hypot(echoes.sigma * (0.5 * echoes.speed), drift)


def static_start(echoes: Echoes, settings: FixSettings) -> Start | None:
    """Weighted least squares on squared ranges. None if the beacons leave a whole circle of positions open."""
    p = settings.dimensions
    ranges, tolerance = echoes.ranges, static_tolerance(echoes, settings)
    weights = (tolerance * (ranges + tolerance)) ** -2
    total = float(weights.sum())
    centre = weights.dot(echoes.anchor) / total
    if p == 2:
        centre[2] = settings.height
    spokes = echoes.anchor - centre

    # range² - ‖spoke‖² = ‖u‖² - 2 spoke·u. The spokes' weighted mean is zero, which separates the two terms.
    excess = ranges * ranges - np.einsum("ij,ij->i", spokes, spokes)
    weighted = spokes[:, :p].T * weights
    strengths, axes, _ = dsyev(weighted.dot(spokes[:, :p]))
    weakest, *strong = strengths.tolist()
    reach = float(weights.dot(ranges)) / total
    if not strong[0] * reach * reach > 1:
        return None
    weakest = max(weakest, 1e-12 * strong[-1])
    pull, *pulls = weighted.dot(excess).dot(axes).tolist()
    along = [-0.5 * each / strength for each, strength in zip(pulls, strong, strict=True)]
    across = -0.5 * pull / weakest

    # Where the layout is flat, the mean range gives the distance from it better than the differences do.
    squared = float(weights.dot(excess)) / total - sum(x * x for x in along)
    noise = math.sqrt(1 / total + sum(x * x / strength for x, strength in zip(along, strong, strict=True)))
    normal = axes[:, 0]
    lean = 0.0 if settings.side == "none" else float(normal.dot(SIDES[settings.side][:p]))
    if max(squared, noise) > noise * noise * weakest:
        across = math.copysign(math.sqrt(max(squared, noise)), across)
    position = axes.dot([across, *along]) + centre[:p]
    return Start(
        position, centre[:p], -normal if lean < 0 else normal, abs(lean) > _LEAST_SIDE_COSINE, weakest**-0.5, reach
    )
