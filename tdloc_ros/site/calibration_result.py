"""What a calibration found."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings


class Residuals(NamedTuple):
    """Metres of range by which echoes miss the best track, positive where they read long. NaN for a silent beacon."""

    median: Floats  # (M,) of each beacon
    spread: Floats  # (M,) about zero: 1.48 times the median size, which is the RMS of normal errors
    overall: float  # that spread, of all echoes


class Calibration(NamedTuple):
    """The corrected site. Each `_sigma` is one standard deviation, and is zero for what was left alone."""

    beacons: Beacons
    settings: Settings  # as given, but for propagation_speed, the noise and lasting_sigma
    speed_factor: float  # the true propagation speed over that configured, or over that sent with the pings
    speed_factor_sigma: float
    delay_sigma_sigma: float  # s
    latency_sigma: Floats  # (M,) s
    position_sigma: Floats  # (M, 3) m
    before: Residuals
    after: Residuals
    swapped: Mapping[str, str]  # each of these beacons was given the position that the table had for the other
    moved: Mapping[str, Floats]  # (3,) m from where the table had them; corrected only with `move_beacons`
    seldom_heard: Sequence[str]  # left alone for that reason
    rough: bool  # the table's positions are off all round
    findings: Sequence[str] = ()  # what else is wrong, which a calibration does not mend
    obstructed: float = 0.0  # the share of echoes left out, as they read long for a while, as through a wall
