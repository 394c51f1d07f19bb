"""The one model of a range's error, for the tracker, the smoother, calibration, the report and the simulator.

    range = (1 + scale) distance + offset + constant + lasting + noise

The scale is common to all ranges, and the offset to a transducer's. A constant belongs to a beacon. The lasting error
belongs to a link, which is a transducer and a beacon: it is a first-order Gauss-Markov process that decays with
travel. The noise is white, with a late tail from reflections.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats

LASTING_LENGTH = 0.6  # m of travel, over which a lasting error decays to 1/e, as measured on ultra-wideband radios
_LASTING_ANGLE = 0.17  # rad; far from a beacon it lasts longer, until the line of sight has turned by this much
_TAIL_GAIN = 25.0  # an obstructed path's error changes by several times its own size, within that length
_LASTING_TIME = 100.0  # s, over which it decays at rest


class ErrorSizes(NamedTuple):
    """The standard deviation of each part."""

    noise: float  # m
    lasting: float  # m
    constant: float  # m
    offset: float  # m
    scale: float  # a share of the distance


class LearntErrors(NamedTuple):
    """What a track has found out about its ranges."""

    sizes: ErrorSizes
    offset: float  # m, by which all ranges read long
    offset_sigma: float
    scale: float  # the share by which they read long
    scale_sigma: float
    constants: dict[str, float]  # m, by which each beacon that was heard lately reads long, besides


def persistence(travel: float | Floats, seconds: float | Floats, distance: float | Floats) -> Floats:
    """The correlation of a lasting error with itself, after that travel and time, at that distance from its beacon."""
    return np.exp(-travel / np.maximum(LASTING_LENGTH, _LASTING_ANGLE * distance) - seconds / _LASTING_TIME)


def lasting_tail(errors: Floats, variance: float) -> Floats:
    """The variance that lasting errors have besides their usual one, given their present values.

    A path that is obstructed reads long, and changes faster the longer it reads.
    """
    return _TAIL_GAIN * np.maximum(errors * np.abs(errors) - variance, 0.0)
