"""The one model of a range's error, for the tracker, the smoother, calibration, the report and the simulator.

    range = (1 + scale) distance + offset + constant + lasting + noise

The scale is common to all ranges, and the offset to a transducer's. A constant belongs to a beacon. The lasting error
belongs to a link, which is a transducer and a beacon: it is a first-order Gauss-Markov process that decays with
travel. The noise is white, with a late tail from reflections.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats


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
    one_way: bool = False  # the echoes have shown that the signal has no return leg, or is radio


def lasting_length(distance: float | Floats) -> Floats:
    """The travel in m over which a lasting error decays to 1/e, at that distance from its beacon."""
    return np.maximum(tuning.LASTING_LENGTH, tuning.LASTING_ANGLE * distance)


def persistence(travel: float | Floats, seconds: float | Floats, distance: float | Floats) -> Floats:
    """The correlation of a lasting error with itself, after that travel and time, at that distance from its beacon."""
    return np.exp(-travel / lasting_length(distance) - seconds / tuning.LASTING_TIME)
