"""Ground truth, from the simulator or from a better instrument."""

import math
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats


class TrueState(NamedTuple):
    """Where the vehicle really was, in the map frame. What the source did not measure is NaN."""

    stamp_ns: int
    position: Floats  # (3,) m
    velocity: Floats  # (3,) m/s
    yaw: float = math.nan  # rad, the body's heading
    yaw_rate: float = math.nan  # rad/s
    roll: float = math.nan  # rad
    pitch: float = math.nan  # rad
