"""What a calibration found."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.result import Adjustment
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.losses import MAD_TO_SIGMA


class Residuals(NamedTuple):
    """Metres of range by which echoes miss the best track, positive where they read long. NaN for a silent beacon."""

    median: Floats  # (M,) of each beacon
    spread: Floats  # (M,) its robust RMS about zero
    overall: float  # that of all echoes


class Calibration(NamedTuple):
    """The corrected site. Each `_sigma` is one standard deviation, and is zero for what was left alone."""

    beacons: Beacons
    settings: Settings  # as given, but for propagation_speed, the noise and lasting_sigma
    speed_factor: float  # the true propagation speed over that configured, or over that sent with the pings
    speed_factor_sigma: float
    delay_sigma_sigma: float  # s
    latency_sigma: Floats  # (M,) s
    position_sigma: Floats  # (M, 3) m
    stretch: float  # the share by which the whole table was enlarged
    before: Residuals  # on the site as given
    after: Residuals  # on the site as corrected
    swapped: Mapping[str, str]  # each of these beacons was given the position that the table had for the other
    moved: Mapping[str, Floats]  # (3,) m from where the table had them; corrected only with `move_beacons`
    rough: bool  # the table's positions are off all round
    never_heard: Sequence[str]
    seldom_heard: Sequence[str]  # left alone for that reason
    findings: Sequence[str]  # what else is wrong, or in doubt
    obstructed: float  # the share of echoes left out, as they read long for a while, as through a wall
    share_used: float = 1.0  # of the pings; a long drive's others show nothing new


def sum_up_residuals(fit: Adjustment, recording: Recording) -> Residuals:
    """Those of a `fit` to the `recording`."""
    used = np.isfinite(fit.residual)
    beacon, residual = recording.beacon[used], fit.residual[used]
    heard = np.unique(beacon)
    median, size = np.full((2, len(fit.beacons)), np.nan)
    median[heard] = ndimage.median(residual, beacon, heard)
    size[heard] = ndimage.median(np.abs(residual), beacon, heard)
    return Residuals(median, MAD_TO_SIGMA * size, fit.spread)
