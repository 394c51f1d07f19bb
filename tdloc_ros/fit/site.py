"""The unknowns that a whole recording shares, and their priors. All are corrections: zero where nothing is wrong."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings

PATTERN_TERMS = 4


class Priors(NamedTuple):
    """Standard deviations about the table and settings as given. Zero holds an unknown, and infinity frees it."""

    position: float | Floats = 0.0  # m; or (M, 3)
    bias: float | Floats = 0.0  # m of range; or (M,)
    offset: float = 0.0  # m of range
    scale: float = 0.0  # share, of all ranges
    known_scale: float = 0.0  # the logarithm at which the scale stays, if it is held
    stretch: float = 0.0  # share, of the table about its centre
    pattern: float = tuning.PATTERN  # of the lasting error
    held: Floats | None = None  # (site.size, n) orthonormal combinations of lengths, which stay at zero


class Site:
    """Where each correction sits at the head of the unknowns. Only the H beacons that were `heard` have any."""

    def __init__(self, beacons: Beacons, recording: Recording, settings: Settings) -> None:
        self.beacons, self.dimensions = beacons, settings.dimensions
        self.heard = np.unique(recording.beacon)
        self.size = 0
        self.scale, self.stretch, self.offset = self._take(3).tolist()  # logarithm, share, m
        self.contrasts = self._take(len(recording.arms) - 1)  # m, how the transducers' offsets differ from their mean
        self.pattern = self._take(PATTERN_TERMS)  # m, how all ranges' errors vary with distance and elevation
        self.weather = self._take(recording.drive.max() + 1)  # logarithm, each drive's scale over the longest one's
        self.bias = self._take(len(self.heard))  # (H,) m
        self.position = self._take(3 * len(self.heard)).reshape(-1, 3)  # (H, 3) m

        points = beacons.positions[self.heard]
        self.width = max(float(np.linalg.norm(np.ptp(points, axis=0))), 1.0)  # m
        self.centre: Floats = points.mean(0)
        self._fixed_sigma = np.zeros(self.size)
        self._fixed_sigma[self.contrasts] = tuning.TRANSDUCER_SIGMA
        if not is_radio(2 * recording.to_range):
            others = np.delete(self.weather, np.bincount(recording.drive).argmax())
            self._fixed_sigma[others] = settings.propagation_speed_spread

    def _take(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def add(self, sigma: Floats) -> Indices:
        """The columns of more unknowns, with those prior standard deviations."""
        self._fixed_sigma = np.r_[self._fixed_sigma, sigma]
        return self._take(len(sigma))

    def radials(self, points: Floats) -> Floats:
        """How a stretch moves `points` (..., 3). In 2-D, heights stay."""
        return (points - self.centre) * (np.arange(3) < self.dimensions)

    def positions(self, unknowns: Floats) -> Floats:
        """(M, 3) m, the corrected table. A stretch takes the beacons that were not heard along."""
        positions = self.beacons.positions + unknowns[self.stretch] * self.radials(self.beacons.positions)
        positions[self.heard] += unknowns[self.position]
        return positions

    def sigmas(self, priors: Priors, lasting: float) -> Floats:
        """The prior standard deviation of each unknown, on a site with `lasting` errors of that size (m)."""
        sigma, count = self._fixed_sigma.copy(), len(self.beacons)
        sigma[[self.scale, self.stretch, self.offset]] = priors.scale, priors.stretch, priors.offset
        sigma[self.pattern] = priors.pattern * lasting
        sigma[self.bias] = np.broadcast_to(priors.bias, count)[self.heard]
        sigma[self.position] = np.broadcast_to(priors.position, (count, 3))[self.heard]
        if np.ndim(priors.position) == 0:
            sigma[self.position[:, self.dimensions :]] = 0.0
        return sigma

    def precision(self, sigma: Floats, held: Floats | None = None) -> Floats:
        """The prior's information on the unknowns that are not held.

        No echo shows a shift or turn of the whole site. Those that move only the least known coordinates are pinned.
        """
        free = sigma > 0
        pinned = self.rigid_motions(sigma < sigma[self.position[:, : self.dimensions]].max())
        pinned = (pinned if held is None else np.hstack([pinned, held]))[free] / (tuning.PINNED * self.width)
        precision = pinned @ pinned.T
        precision[np.diag_indices(len(precision))] += np.minimum(sigma[free], tuning.FREE * self.width) ** -2.0
        return precision

    def rigid_motions(self, held: Mask) -> Floats:
        """(size, n) orthonormal: the shifts and turns of the site that change no coordinate marked in `held`."""
        axes = np.eye(self.dimensions)
        points = (self.beacons.positions[self.heard] - self.centre)[:, : self.dimensions] / self.width
        shifts = [np.tile(axis, len(points)) for axis in axes]
        turns = [(np.outer(points @ a, b) - np.outer(points @ b, a)).ravel() for a, b in combinations(axes, 2)]
        motions = np.zeros((self.size, len(shifts + turns)))
        motions[self.position[:, : self.dimensions].ravel()] = np.transpose(shifts + turns)
        resisted = motions[held]
        sizes, ways = np.linalg.eigh(resisted.T @ resisted)
        motions = motions @ ways[:, sizes < 1e-9]
        return linalg.orth(motions) if motions.size else motions
