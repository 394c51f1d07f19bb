"""What a fit found."""

from typing import NamedTuple

from tdloc_ros._fit.trajectory import Track
from tdloc_ros.model._range_error import ErrorSizes
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings


class Adjustment(NamedTuple):
    """For M beacons and the recording's E echoes. Uncertainties are marginal, and zero for what was held."""

    beacons: Beacons  # with the offset and the constants in their latencies
    settings: Settings  # as given, with the measured noise, lasting error and propagation speed
    position_covariance: Floats  # (M, 3, 3) m²
    heard: Indices  # (H,) the rows of the beacons that have echoes
    layout_covariance: Floats  # m², of all their coordinates, beacon by beacon: x, y, and z where it is an unknown
    latency_sigma: Floats  # (M,) s
    offset: float  # m, by which all ranges read long
    offset_sigma: float
    scale: float  # the share by which they read long: the true speed is the given one over 1 + scale
    scale_sigma: float
    wheel_scale: float  # the share by which the wheels read fast
    wheel_scale_sigma: float
    sizes: ErrorSizes  # of the noise and the lasting errors as learnt; of the rest, the RMS of what was fitted
    track: Track
    residual: Floats  # (E,) m that each echo reads long, its lasting error included; NaN where it was left out
    trust: Floats  # (E,) the chance that it is no outlier
    cost: float  # the mean robust cost of those residuals, in configured variances
