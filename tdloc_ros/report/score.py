"""Hold a track against the truth."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report.states import States, collect_states, collect_truth, interpolate, magnitude

ELLIPSE_50, ELLIPSE_95 = 1.386, 5.991  # chi-square quantiles, for two degrees of freedom


class Score(NamedTuple):
    """How far a track is from the truth, with no alignment. What the two do not both have is NaN."""

    scored: int  # estimates that have truth
    position_rmse: float  # m, in 3-D as evo measures it; horizontal if either has no z
    horizontal_rmse: float  # m
    position_median: float  # m
    position_p95: float  # m
    velocity_rmse: float  # m/s
    yaw_rmse: float  # rad, where the heading is known
    nees: float  # mean squared horizontal error over its stated variance, for each axis; 1 is honest
    inside95: float  # share of the estimates whose 95% ellipse holds the truth


class Errors(NamedTuple):
    """One row for each estimate that has truth. What cannot be scored is NaN."""

    time: Floats  # s
    miss: Floats  # (N, 3) m, the estimate less the truth
    velocity: Floats  # m/s
    attitude: Floats  # (N, 3) rad
    normalized: Floats  # squared horizontal error over its covariance: chi-square with 2 degrees of freedom, if honest
    normalized_velocity: Floats

    @property
    def position(self) -> Floats:
        """The length of each miss."""
        return magnitude(self.miss)

    def sum_up(self) -> Score:
        """There must be at least one row."""
        normalized = known(self.normalized)
        return Score(
            scored=len(self.time),
            position_rmse=rms(self.position),
            horizontal_rmse=rms(np.hypot(self.miss[:, 0], self.miss[:, 1])),
            position_median=float(np.median(self.position)),
            position_p95=float(np.percentile(self.position, 95)),
            velocity_rmse=rms(self.velocity),
            yaw_rmse=rms(self.attitude[:, 0]),
            nees=mean(normalized) / 2,
            inside95=mean(normalized <= ELLIPSE_95),
        )


def score_track(track: Iterable[Estimate], truth: Iterable[TrueState]) -> Score:
    """Score estimates against the truth, which is interpolated to their stamps. Raises `InputError` if none has any."""
    estimates = iter(track)
    if (first := next(estimates, None)) is None:
        raise InputError("the track has no estimates to score")
    zeros_ns = [first.stamp_ns]
    errors = find_errors(collect_states(itertools.chain([first], estimates), zeros_ns), collect_truth(truth, zeros_ns))
    if not len(errors.time):
        raise InputError("the truth covers none of the track's stamps; are the two on one clock?")
    return errors.sum_up()


def find_errors(track: States, truth: States) -> Errors:
    """The errors of `track`, with the truth interpolated to its stamps."""
    true = interpolate(truth, track.time)
    miss, slip = track.position - true.position, track.velocity - true.velocity
    errors = Errors(
        time=track.time,
        miss=miss,
        velocity=magnitude(slip),
        attitude=np.abs(np.angle(np.exp(1j * (track.attitude - true.attitude)))),
        normalized=_normalize(miss, track.covariance),
        normalized_velocity=_normalize(slip, track.velocity_covariance),
    )
    return Errors(*(column[np.isfinite(miss[:, 0])] for column in errors))


def known(values: Floats) -> Floats:
    """Those that are finite."""
    return values[np.isfinite(values)]


def mean(values: np.ndarray) -> float:
    """NaN if there are none."""
    return float(np.mean(values)) if len(values) else math.nan


def median(values: Floats) -> float:
    """Of those that are known; NaN if none is."""
    return float(np.median(known(values))) if np.isfinite(values).any() else math.nan


def rms(values: Floats) -> float:
    """Of those that are known; NaN if none is."""
    return math.sqrt(mean(known(values) ** 2))


def _normalize(miss: Floats, covariance: Floats) -> Floats:
    (x, y, _), (xx, yy, xy) = miss.T, covariance.T
    determinant = xx * yy - xy * xy
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / np.where(determinant > 0, determinant, np.nan)
