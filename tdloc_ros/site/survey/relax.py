"""Move beacons and stations together to fit the sightings: a small, quick bundle adjustment for the search.

Stations are not tied to each other, so a wrong layout gets no help from a smooth track, and a gap does no harm.
"""

import numpy as np
from scipy.sparse import bsr_matrix

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.site.survey.layout import Layout, Model, misfit, weight
from tdloc_ros.site.survey.stations import MAD_TO_SIGMA, Sightings

_SETTLED = 0.05  # a fall in cost that no test of ours would notice
_DENSE = 200_000  # numbers, up to which a dense product beats a sparse one


def relax(layout: Layout, sightings: Sightings, model: Model, steps: int = 30, moving: Mask | None = None) -> Layout:
    """Levenberg-Marquardt, learning the noise as it goes. With `moving` (M,), the other beacons and the noise stay."""
    sightings = layout.joining(sightings)
    if moving is not None:
        sightings = sightings.take(np.isin(sightings.station, sightings.station[moving[sightings.beacon]]))
    if not len(sightings.range):
        return layout
    equations = _NormalEquations(sightings, model, moving)
    damping = 1e-4
    for _ in range(steps):
        if moving is None:
            layout = layout._replace(noise=equations.noise(layout))
        cost = equations.cost(layout)
        trial = equations.step(layout, damping)
        gain = cost - equations.cost(trial)
        if gain > 0:
            layout = trial
        if abs(gain) < _SETTLED:
            break
        damping = max(damping / 10, 1e-9) if gain > 0 else damping * 30
    return layout if moving is not None else layout._replace(noise=equations.noise(layout))


class _NormalEquations:
    """Each station's own unknowns are eliminated (the Schur complement), which leaves a system in the beacons'."""

    def __init__(self, sightings: Sightings, model: Model, moving: Mask | None) -> None:
        self._sightings, self._model = sightings, model
        self._stations, self._starts, self._station = np.unique(sightings.station, True, True)
        self._beacons, self._beacon = np.unique(sightings.beacon, return_inverse=True)
        sigma = model.sigma[self._beacons] * 1.0
        if moving is not None:
            sigma[~moving[self._beacons]] = 0
        self._columns = np.flatnonzero((sigma > 0).any(0) | (np.arange(4) == 0))
        self._free = sigma[:, self._columns] > 0
        self._precision = self._free / np.maximum(sigma[:, self._columns], 1e-9) ** 2
        self._block = np.ix_(self._beacons, self._columns)

    def noise(self, layout: Layout) -> float:
        """The residuals' robust spread, allowing for the share of them that the fit absorbs."""
        count = len(self._beacon)
        redundancy = max(1 - (len(self._stations) * self._model.dimensions + self._free.sum()) / count, 0.1)
        spread = MAD_TO_SIGMA * np.median(np.abs(layout.residuals(self._sightings))) / np.sqrt(redundancy)
        return max(float(spread), self._model.least_noise)

    def cost(self, layout: Layout) -> float:
        departure = (layout.beacons - self._model.beacons)[self._block]
        return layout.cost(self._sightings, layout.noise) + float((self._precision * departure**2).sum())

    def step(self, layout: Layout, damping: float) -> Layout:
        sightings, size, (beacons, width) = self._sightings, self._model.dimensions, self._free.shape
        residual, slope = misfit(layout.beacons[sightings.beacon], layout.stations[sightings.station], sightings.range)
        variance = layout.noise**2 + sightings.slack**2
        root = np.sqrt(weight(residual**2 / variance) / variance)
        residual, by_station = residual * root, -slope[:, :size] * root[:, None]
        by_beacon = slope[:, self._columns] * root[:, None] * self._free[self._beacon]
        floor = damping / layout.noise**2

        own = np.add.reduceat(by_station[:, :, None] * by_station[:, None], self._starts) + floor * np.eye(size)
        whiten = np.linalg.inv(np.linalg.cholesky(own))
        by_station = np.einsum("nij,nj->ni", whiten[self._station], by_station)
        station_pull = np.add.reduceat(by_station * residual[:, None], self._starts).ravel()
        blocks = by_station[:, :, None] * by_beacon[:, None]
        shape = len(self._stations) * size, beacons * width
        coupling = bsr_matrix((blocks, self._beacon, np.r_[self._starts, len(blocks)]), shape)
        if shape[0] * shape[1] <= _DENSE:
            coupling = coupling.toarray()
            reduced = -coupling.T @ coupling
        else:
            reduced = -(coupling.T @ coupling).toarray()

        rows = np.arange(beacons)
        squares = self._by_beacon(by_beacon[:, :, None] * by_beacon[:, None])
        diagonal = (self._precision + floor)[:, :, None] * np.eye(width)
        reduced.reshape(beacons, width, beacons, width)[rows, :, rows] += squares + diagonal
        pull = self._by_beacon(by_beacon * residual[:, None])
        pull += self._precision * (self._model.beacons - layout.beacons)[self._block]
        change = np.linalg.solve(reduced, pull.ravel() - coupling.T @ station_pull)

        moved = Layout(layout.beacons.copy(), layout.stations.copy(), layout.noise)
        moved.beacons[self._block] += change.reshape(beacons, width)
        left = (station_pull - coupling @ change).reshape(-1, size)
        moved.stations[self._stations, :size] += np.einsum("sji,sj->si", whiten, left)
        return moved

    def _by_beacon(self, values: Floats) -> Floats:
        sums = [np.bincount(self._beacon, column) for column in values.reshape(len(values), -1).T]
        return np.column_stack(sums).astype(float).reshape(-1, *values.shape[1:])
