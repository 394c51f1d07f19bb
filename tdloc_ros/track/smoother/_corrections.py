"""The unknowns that a whole recording shares: what is wrong with the speed, the beacons and the wheels."""

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices


class Corrections:
    """Where each correction sits in the vector of shared unknowns. All are zero where nothing is wrong."""

    def __init__(self, beacons: int, speed_times: Floats) -> None:
        self.speed_times = speed_times  # s; between these the speed changes linearly
        self.size = 0
        self.speed = self._take(len(speed_times))  # logarithm of a factor on the propagation speed
        self.latency = self._take(beacons)  # m of range, at the configured speed
        self.position = self._take(3 * beacons).reshape(-1, 3)  # m
        self.wheel_scale, self.gyro_scale, self.gyro_bias = self._take(3)  # share, share, rad/s

    def _take(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def freedom(self, columns: Indices, root: Floats) -> Floats:
        """(size, Z) ways in which `columns` may change, with the prior covariance `root @ root.T`."""
        freedom = np.zeros((self.size, root.shape[1]))
        freedom[columns] = root
        return freedom

    def speed_at(self, times: Floats) -> tuple[Indices, Floats]:
        """The columns (N, n) and weights (N, n) that give the speed's correction at `times`."""
        if len(self.speed) == 1:
            return np.zeros((len(times), 1), dtype=np.intp) + self.speed, np.ones((len(times), 1))
        place = np.interp(times, self.speed_times, np.arange(len(self.speed)))
        before = np.minimum(place.astype(np.intp), len(self.speed) - 2)
        share = place - before
        return self.speed[np.column_stack([before, before + 1])], np.column_stack([1 - share, share])
