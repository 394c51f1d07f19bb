"""How far a track is from the truth, and whether its covariance says so."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.truth import TrueState


class Errors(NamedTuple):
    """Those of one quantity, at each ping that has both an estimate and a truth."""

    sizes: Floats
    squared_sigmas: Floats  # Mahalanobis distances, squared
    axes: int

    @classmethod
    def of(cls, errors: Floats, covariances: Floats) -> "Errors":
        """From errors (N, p), which are NaN where either is missing, and their stated covariances (N, p, p)."""
        known = np.isfinite(errors).all(axis=1)
        errors, scaled = errors[known], np.linalg.solve(covariances[known], errors[known, :, None])[:, :, 0]
        return cls(np.linalg.norm(errors, axis=1), (errors * scaled).sum(axis=1), errors.shape[1])

    @property
    def rms(self) -> float:
        return math.sqrt(_mean(self.sizes**2))

    @property
    def p80(self) -> float:
        return float(np.percentile(self.sizes, 80)) if len(self.sizes) else math.nan

    @property
    def nees(self) -> float:
        """The normalised estimation error squared, for each axis: 1 is honest, and more is overconfident."""
        return _mean(self.squared_sigmas) / self.axes

    @property
    def inside(self) -> float:
        """The share whose 95% ellipse holds the truth."""
        return _mean(self.squared_sigmas < chdtri(self.axes, 0.05))


class Score:
    """Estimates against the truth at their stamps. A ping with no estimate is None."""

    def __init__(self, pairs: Iterable[tuple[Estimate | None, TrueState]], axes: int = 2) -> None:
        asked = list(pairs)
        self.pairs = [(estimate, true) for estimate, true in asked if estimate]
        self.answered = len(self.pairs) / len(asked)
        states = np.reshape([(each.position, each.velocity) for each, _ in self.pairs], (-1, 6))
        self._errors = states - np.reshape([(true.position, true.velocity) for _, true in self.pairs], (-1, 6))
        self._covariances = np.reshape([each.covariance for each, _ in self.pairs], (-1, 6, 6))
        self.position, self.velocity = self.along(slice(0, axes)), self.along(slice(3, 3 + axes))

    @classmethod
    def of(cls, estimates: Iterable[Estimate], truth: Sequence[TrueState], axes: int = 2) -> "Score":
        """At the stamps of that truth."""
        by_stamp = {each.stamp_ns: each for each in estimates}
        return cls(((by_stamp.get(true.stamp_ns), true) for true in truth), axes)

    def along(self, rows: slice) -> Errors:
        """Of those among x, y, z, vx, vy and vz."""
        return Errors.of(self._errors[:, rows], self._covariances[:, rows, rows])

    @property
    def yaw(self) -> Errors:
        """Where the estimate has a heading."""
        pairs = [(each, true) for each, true in self.pairs if each.has_heading and not math.isnan(true.yaw)]
        errors = [math.remainder(each.yaw - true.yaw, math.tau) for each, true in pairs]
        return Errors.of(np.reshape(errors, (-1, 1)), np.reshape([each.yaw_variance for each, _ in pairs], (-1, 1, 1)))

    @property
    def p80s(self) -> str:
        """The p80 of position in mm, and of velocity in mm/s."""
        return ", ".join(f"{1000 * errors.p80:.3g}" for errors in (self.position, self.velocity))

    @property
    def nees(self) -> str:
        """That of position, and that of velocity."""
        return f"{self.position.nees:.2f}, {self.velocity.nees:.2f}"


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan
