"""A path made by velocity commands."""

import cmath
import math
from collections import deque
from typing import NamedTuple

from tdloc_ros.model.errors import InputError
from tdloc_ros.sim.paths import Motion

_FASTEST_TURN = 10.0  # rad/s
_HISTORY = 4096  # legs kept, for echoes that are still in flight


class _Leg(NamedTuple):
    """A stretch of constant forward acceleration and yaw rate."""

    start_s: float
    position: complex
    heading: complex
    speed: float
    acceleration: float
    yaw_rate: float

    def at(self, time_s: float) -> Motion:
        elapsed = max(time_s - self.start_s, 0.0)
        turn = 1j * self.yaw_rate * elapsed
        rotation = cmath.exp(turn)
        # The means of exp(turn s) and s exp(turn s) over s in 0..1, as series where the closed forms cancel.
        if abs(turn) < 1e-3:
            steady, rising = 1 + turn / 2 + turn**2 / 6, 1 / 2 + turn / 3 + turn**2 / 8
        else:
            steady = (rotation - 1) / turn
            rising = (rotation - steady) / turn
        gained = self.acceleration * elapsed
        position = self.position + self.heading * elapsed * (self.speed * steady + gained * rising)
        heading = self.heading * rotation
        return Motion(position, (self.speed + gained) * heading, heading, self.yaw_rate)


class Driven:
    """Starts at rest, facing +x, and holds each command until the next. Only the forward speed takes time to change."""

    period = 0.0

    def __init__(self, speed: float, acceleration: float) -> None:
        self._top_speed, self._acceleration = speed, acceleration
        self._legs = deque([_Leg(0.0, 0j, 1 + 0j, 0.0, 0.0, 0.0)], maxlen=_HISTORY)

    def command(self, time_s: float, vx: float, yaw_rate: float) -> None:
        """From `time_s` on, make for this forward speed and yaw rate, as far as the vehicle can."""
        if not all(map(math.isfinite, (time_s, vx, yaw_rate))):
            raise InputError(f"a velocity command must be finite, not vx = {vx}, yaw rate = {yaw_rate}")
        vx = max(-self._top_speed, min(vx, self._top_speed))
        yaw_rate = max(-_FASTEST_TURN, min(yaw_rate, _FASTEST_TURN))
        now = self.at(time_s)
        while self._legs and self._legs[-1].start_s >= time_s:
            self._legs.pop()
        speed = (now.velocity / now.heading).real
        ramp = _Leg(time_s, now.position, now.heading, speed, math.copysign(self._acceleration, vx - speed), yaw_rate)
        reached_s = time_s + abs(vx - speed) / self._acceleration
        then = ramp.at(reached_s)
        self._legs.extend([ramp, _Leg(reached_s, then.position, then.heading, vx, 0.0, yaw_rate)])

    def at(self, time_s: float) -> Motion:
        return next((leg for leg in reversed(self._legs) if leg.start_s <= time_s), self._legs[0]).at(time_s)
