"""Move beacons and keyframes together to fit the sightings: a small, quick bundle adjustment for the search.

Keyframes are not tied to each other, so a wrong layout gets no help from a smooth track, and a gap does no harm.
"""

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.numerics.frontal import SparseRows
from tdloc_ros.numerics.losses import CAUCHY, MAD_TO_SIGMA
from tdloc_ros.numerics.sparse import SparseFit
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model

_DAMPING = 1.0  # times one sighting's information, at first


def relax(layout: Layout, sightings: Sightings, model: Model, steps: int = 30, moving: Mask | None = None) -> Layout:
    """Descend, learning the noise on the way. With `moving` (M,), the other beacons and the noise stay."""
    sightings = layout.joining(sightings)
    if moving is not None:
        sightings = sightings.take(np.isin(sightings.keyframe, sightings.keyframe[moving[sightings.beacon]]))
    if not len(sightings.range):
        return layout
    term = SightingTerm(layout, sightings, model, moving)
    shared, noise = len(term.sigma), layout.noise
    solver = SparseFit([term], term.start, shared, np.arange(len(term.start) - shared) * 1.0, _DAMPING / noise**2)
    free = np.flatnonzero(term.sigma)
    solver.assume(free, np.diag(term.sigma[free] ** -2.0))
    redundancy = max(1 - (len(term.start) - shared + len(free)) / len(sightings.range), 0.1)

    def measure_noise() -> float:
        spread = MAD_TO_SIGMA * np.median(np.abs(solver.rows[0].residual)) / np.sqrt(redundancy)
        return noise if moving is not None else max(float(spread), model.least_noise)

    for _ in range(steps):
        variance = measure_noise() ** 2 + sightings.slack**2
        term.weight = CAUCHY.weight(solver.rows[0].residual / np.sqrt(variance)) / variance
        if solver.step() < tuning.RELAXED:
            break
    return term.place(solver.unknowns)._replace(noise=measure_noise())


class SightingTerm:
    """The unknowns are the sighted beacons' departures from the model, and then the keyframes' coordinates."""

    def __init__(self, layout: Layout, sightings: Sightings, model: Model, moving: Mask | None) -> None:
        self._layout, self._sightings, self._size = layout, sightings, model.dimensions
        beacons, beacon = np.unique(sightings.beacon, return_inverse=True)
        self._keyframes, keyframe = np.unique(sightings.keyframe, return_inverse=True)
        self._numbers = np.flatnonzero(model.sigma[beacons].any(0) | (np.arange(4) == 0))  # of x, y, z and offset
        self._block = np.ix_(beacons, self._numbers)
        self._mean = model.beacons[self._block]
        sigma = model.sigma if moving is None else np.where(moving[:, None], model.sigma, 0.0)

        self.sigma: Floats = sigma[self._block].ravel()  # the prior's, of the beacons' unknowns
        departures = layout.beacons[self._block] - self._mean
        self.start: Floats = np.r_[departures.ravel(), layout.keyframes[self._keyframes, : self._size].ravel()]
        of_beacon = beacon[:, None] * len(self._numbers) + np.arange(len(self._numbers))
        of_keyframe = departures.size + keyframe[:, None] * self._size + np.arange(self._size)
        self.columns: Indices = np.hstack([of_beacon, of_keyframe])
        self.weight: Floats = np.ones(len(beacon))

    def place(self, unknowns: Floats) -> Layout:
        """The layout that these values of the unknowns stand for."""
        beacons, keyframes = self._layout.beacons.copy(), self._layout.keyframes.copy()
        beacons[self._block] = self._mean + unknowns[: self._mean.size].reshape(self._mean.shape)
        keyframes[self._keyframes, : self._size] = unknowns[self._mean.size :].reshape(-1, self._size)
        return Layout(beacons, keyframes, self._layout.noise)

    def linearize(self, unknowns: Floats) -> SparseRows:
        expected, by_beacon = self.place(unknowns).predict(self._sightings)
        jacobian = np.hstack([by_beacon[:, self._numbers], -by_beacon[:, : self._size]])
        return SparseRows(self._sightings.range - expected, jacobian)
