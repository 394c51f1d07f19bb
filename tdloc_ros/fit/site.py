"""The unknowns that a whole recording shares, and their priors. All are corrections: zero where nothing is wrong."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons

PATTERN_TERMS = 4
_FREE = 3.0  # site widths: the σ that stands for no prior, and keeps what the echoes leave open finite
_PINNED = 1e-5  # site widths: the σ of a shift or turn that is not to happen
_TRANSDUCER_SIGMA = 0.2  # m, between the offsets of a vehicle's transducers, as for uncalibrated radios


class Priors(NamedTuple):
    """Standard deviations about the table and settings as given. Zero holds an unknown, and infinity frees it."""

    position: float | Floats = 0.0  # m; or (M, 3). In 2-D, z is held unless `heights` are asked for
    constant: float | Floats = 0.0  # m of range; or (M,)
    offset: float = 0.0  # m of range
    scale: float = 0.0  # share
    wheel_scale: float = 0.02  # share; tyres wear and flatten by about this much
    pattern: float = 0.5  # of the lasting error, for each shape in which it repeats with distance and elevation
    held: Floats | None = None  # (site.size, n) orthonormal combinations of lengths, which stay at zero


class Likelihood(NamedTuple):
    """What the recording alone says of the site's unknowns x: log p = x · vector - x · information · x / 2."""

    information: Floats
    vector: Floats


class Site:
    """Where each correction sits at the head of the unknowns. Only the H beacons that were `heard` have any."""

    def __init__(self, beacons: Beacons, heard: Indices, dimensions: int, transducers: int, heights: bool) -> None:
        """With `heights`, the beacons' z is an unknown in 2-D too."""
        self.beacons, self.heard, self.dimensions, self.size = beacons, heard, dimensions, 0
        axes = 3 if heights else dimensions
        self.scale, self.offset, self.wheel_scale = self._take(3).tolist()  # logarithm, m, share
        self.contrasts = self._take(transducers - 1)  # m, how the transducers' offsets differ from their mean
        self.pattern = self._take(PATTERN_TERMS)  # m, how all ranges' errors vary with distance and elevation
        self.constant = self._take(len(heard))  # (H,) m
        self.position = self._take(len(heard) * axes).reshape(-1, axes)  # (H, 2 or 3) m
        self.width = max(float(np.linalg.norm(np.ptp(beacons.positions[heard], axis=0))), 1.0)  # m

    def _take(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def sigmas(self, priors: Priors, lasting: float) -> Floats:
        """The prior standard deviation of each unknown, on a site with `lasting` errors of that size (m)."""
        sigma, count = np.zeros(self.size), len(self.beacons)
        sigma[[self.scale, self.offset, self.wheel_scale]] = priors.scale, priors.offset, priors.wheel_scale
        sigma[self.contrasts], sigma[self.pattern] = _TRANSDUCER_SIGMA, priors.pattern * lasting
        sigma[self.constant] = np.broadcast_to(priors.constant, count)[self.heard]
        sigma[self.position] = np.broadcast_to(priors.position, (count, 3))[self.heard, : self.position.shape[1]]
        return sigma

    def precision(self, sigma: Floats, held: Floats | None = None) -> Floats:
        """The prior's information on the unknowns that are not held.

        No echo shows a shift or turn of the whole site. Those that move only the least known coordinates are pinned.
        """
        free, widest = sigma > 0, np.full(self.size, _FREE * self.width)
        widest[[self.scale, self.wheel_scale]] = 1.0
        pinned = self.rigid_motions(sigma < sigma[self.position].max())
        pinned = (pinned if held is None else np.hstack([pinned, held]))[free] / (_PINNED * self.width)
        precision = pinned @ pinned.T
        precision.flat[:: len(precision) + 1] += np.minimum(sigma, widest)[free] ** -2.0
        return precision

    def rigid_motions(self, held: Mask) -> Floats:
        """(size, n) orthonormal: the shifts and turns of the site that change no coordinate marked in `held`."""
        dimensions = self.dimensions
        points = self.beacons.positions[self.heard, :dimensions]
        points, axes = (points - points.mean(0)) / self.width, np.eye(dimensions)
        shifts = [np.tile(axis, len(points)) for axis in axes]
        turns = [(np.outer(points @ a, b) - np.outer(points @ b, a)).ravel() for a, b in combinations(axes, 2)]
        motions = np.zeros((self.size, len(shifts + turns)))
        motions[self.position[:, :dimensions].ravel()] = np.transpose(shifts + turns)
        resisted = motions[held]
        sizes, ways = np.linalg.eigh(resisted.T @ resisted)
        motions = motions @ ways[:, sizes < 1e-9]
        return linalg.orth(motions) if motions.size else motions
