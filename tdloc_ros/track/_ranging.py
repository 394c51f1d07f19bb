"""The delay equation as the filter uses it: for every model at once, in metres of range.

With the delay t measured, both ends of an echo's flight are known times, so c (t - ℓ) / 2 is simply the mean of
two distances. That is exact, as in `model.delay`, and it takes in the acceleration too.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.track._belief import MOTION, RANGE_OFFSET, SLOWNESS

_TINY = 1e-18  # m², keeps a direction finite when the vehicle is on a beacon
_ORDERS, _FACTORS, _ONES = np.arange(3.0), np.array([1.0, 1.0, 0.5]), np.ones(3)


class Linearised(NamedTuple):
    """M echoes as seen from each of K states."""

    residuals: Floats  # (K, M) m, positive where an echo reads long
    jacobian: Floats  # (K, M, n)
    distances: Floats  # (K, M) m


class Ranging:
    """One set of echoes, ready to be linearised at any states."""

    def __init__(self, echoes: Echoes) -> None:
        times = np.concatenate([echoes.offset, echoes.offset + echoes.delay])  # each echo's departure, then return
        self._basis = times[:, None] ** _ORDERS * _FACTORS  # (2M, 3), takes position, velocity, acceleration there
        self._anchors = np.concatenate([echoes.anchor, echoes.anchor])
        self._ranges = echoes.ranges

    def at(self, means: Floats) -> Linearised:
        """Range = slowness × distance + offset, for states (K, n)."""
        models, count = len(means), len(self._ranges)
        legs = self._basis @ means[:, MOTION].reshape(models, 3, 3) - self._anchors
        lengths = np.sqrt((legs * legs).dot(_ONES) + _TINY)
        distances = (lengths[:, :count] + lengths[:, count:]) * 0.5
        slowness = means[:, SLOWNESS, None]
        legs *= (0.5 * slowness / lengths)[:, :, None]
        by_motion = (self._basis[:, :, None] * legs[:, :, None]).reshape(models, 2 * count, 9)

        jacobian = np.zeros((models, count, means.shape[1]))
        np.add(by_motion[:, :count], by_motion[:, count:], out=jacobian[:, :, MOTION])
        jacobian[:, :, SLOWNESS] = distances
        jacobian[:, :, RANGE_OFFSET] = 1.0
        return Linearised(self._ranges - slowness * distances - means[:, RANGE_OFFSET, None], jacobian, distances)
