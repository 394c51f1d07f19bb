"""A radio's noise has a heavy tail, as Student's t has, from reflections that come just after the direct path.

In sound, a reflection comes much later, and is the gate's business.
"""

import math
from collections.abc import Callable

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.sensors.batch import Batch


def choose_tail(batch: Batch) -> Callable[[Floats], Floats] | None:
    """A late echo makes a range long, and a difference long or short. Among arrivals, the clock hides which is late."""
    if not is_radio(batch.echoes.speed) or batch.has_clock:
        return None
    return _long_tail if batch.pairs is None else _both_tails


def _long_tail(sigmas: Floats) -> Floats:
    """The share by which the variance of a measurement grows, if it is so many σ long."""
    start, gain = tuning.LATE_TAIL
    excess = np.minimum(np.maximum(sigmas, start), math.sqrt(tuning.GATE)) - start
    return gain * excess * excess


def _both_tails(sigmas: Floats) -> Floats:
    return _long_tail(np.abs(sigmas))
