"""Errors that repeat from ping to ping. The filter expects them to average out, so its covariance must be widened.

A beacon's bias shows as a residual that resembles its earlier ones. The position absorbs the rest of it, and the
geometry says how much that is likely to be.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.track._correction import Correction

_GAIN = 0.2  # of the newest residual, in its beacon's running mean
_MEMORY = 1000  # echoes
_CHANCE = 2.0  # standard errors of the repeated part that noise alone may account for
_ROUNDS = 3  # over all the beacons heard, after which one that stayed silent no longer counts


class Bias(NamedTuple):
    """Running means over the echoes used. Never changed in place."""

    recent: Mapping[int, tuple[float, int]] = {}  # by beacon: its mean residual in m, and `seen` at its last echo
    seen: int = 0  # echoes
    repeated: float = 0.0  # m², the mean of a residual times its beacon's mean until then
    scatter: float = 0.0  # m⁴, the mean of that product's square

    def after(self, echoes: Echoes, result: Correction) -> "Bias":
        """With one more ping."""
        recent, seen, repeated, scatter = dict(self.recent), self.seen, self.repeated, self.scatter
        columns = (
            echoes.beacon.tolist(),
            result.residuals[-echoes.size :].tolist(),
            result.used[-echoes.size :].tolist(),
        )
        for row, residual, used in zip(*columns, strict=True):
            if used:
                seen += 1
                mean, gain = recent.get(row, (0.0, 0))[0], 1 / min(seen, _MEMORY)
                repeated += gain * (residual * mean - repeated)
                scatter += gain * ((residual * mean) ** 2 - scatter)
                recent[row] = mean + _GAIN * (residual - mean), seen
        return Bias(recent, seen, repeated, scatter)

    def widen(self, covariance: Floats, position: Floats, beacons: Beacons, dimensions: int) -> None:
        """Add to the position's covariance what independent biases of the size seen would do."""
        variance = self.repeated - _CHANCE * (self.scatter / max(min(self.seen, _MEMORY), 1)) ** 0.5
        if variance <= 0:
            return
        rows = [row for row, (_, last) in self.recent.items() if self.seen - last < _ROUNDS * len(self.recent)]
        spokes = position - beacons.positions[rows]
        directions = spokes[:, :dimensions] / (np.linalg.norm(spokes, axis=1, keepdims=True) + 1e-9)
        visible = max(len(rows) - dimensions - 1, 1) / len(rows)  # the position and the medium absorb the rest
        dilution = np.linalg.inv(directions.T.dot(directions) + 0.01 * np.eye(dimensions))
        covariance[:dimensions, :dimensions] += variance / visible * dilution
