"""What an autopilot may be told. Neither MAVROS nor NMEA can say "this is a jump", but both can fall silent."""

import math
import time

import numpy as np

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.nodes.localizer.heading import knows_heading

_PAUSE = 1.0  # s; PX4 gives a source up after 0.4 s and ArduPilot after 0.3 s, and both then start it afresh
_LEAST_JUMP = 0.3  # m; less is an ordinary correction, and within the gates that the autopilots have by default
_JUMP_SIGMAS = 4.0
_YAW_JUMP = 0.5  # rad


class Gate:
    """Puts a pause before each jump, and before the first estimate, since another node may just have ended."""

    def __init__(self) -> None:
        self._last: Estimate | None = None
        self._passed = time.monotonic()

    def admits(self, estimate: Estimate) -> bool:
        last, now = self._last, time.monotonic()
        if last and estimate.stamp_ns == last.stamp_ns:  # the clock stands still
            return False
        if now - self._passed < _PAUSE and (last is None or _jumps(last, estimate)):
            return False
        self._last, self._passed = estimate, now
        return True


def _jumps(before: Estimate, after: Estimate) -> bool:
    elapsed = (after.stamp_ns - before.stamp_ns) / NANOSECONDS
    step = after.position - before.position - elapsed * (before.velocity + after.velocity) / 2
    sigma = math.sqrt(min(np.trace(each.covariance[:3, :3]) for each in (before, after)))
    if elapsed < 0 or np.linalg.norm(step) > max(_LEAST_JUMP, _JUMP_SIGMAS * sigma):
        return True
    turn = math.remainder(after.yaw - before.yaw - elapsed * before.yaw_rate, math.tau)
    return knows_heading(before) and knows_heading(after) and abs(turn) > _YAW_JUMP
