"""The parts that a model of a site's errors is put together from. Join them with `np.hstack`."""

from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.track.smoother._fit import TrackFit

# Priors that are wide enough to leave the answer to the data.
_SPEED_SIGMA = 0.1  # of the speed
_LENGTH_SIGMA = 0.2  # of the site's width


class Freedoms:
    """Only the `heard` beacons may change, and in 2-D not in height."""

    def __init__(self, fit: TrackFit, heard: Indices, dimensions: int) -> None:
        corrections, beacons = fit.corrections, fit.echoes.beacons
        self._corrections, self._beacons, self._dimensions = corrections, beacons, dimensions
        self._length = _LENGTH_SIGMA * beacons.width
        self.heard = heard
        self.nothing: Floats = np.zeros((corrections.size, 0))
        self.speed = corrections.freedom(corrections.speed, np.array([[_SPEED_SIGMA]]))
        self.common_latency = corrections.freedom(corrections.latency[heard], np.full((len(heard), 1), self._length))

    def latencies(self, rows: Indices) -> Floats:
        """Each of these beacons has a latency of its own."""
        return self._corrections.freedom(self._corrections.latency[rows], self._length * np.eye(len(rows)))

    def positions(self, rows: Indices) -> Floats:
        """These beacons may be anywhere, while the others hold the frame."""
        columns = self._corrections.position[rows, : self._dimensions].ravel()
        return self._corrections.freedom(columns, self._length * np.eye(len(columns)))

    def layout(self, rows: Indices, keep_scale: bool = False) -> Floats:
        """These may move, but not shift or turn together: no echo would show that, so the table keeps the frame."""
        points = self._beacons.positions[rows, : self._dimensions]
        points = points - points.mean(0)
        axes = np.eye(self._dimensions)
        shifts = [np.tile(axis, len(points)) for axis in axes]
        turns = [(np.outer(points @ a, b) - np.outer(points @ b, a)).ravel() for a, b in combinations(axes, 2)]
        growth = [points.ravel()] if keep_scale else []
        return self.positions(rows) @ null_space(np.array(shifts + turns + growth))
