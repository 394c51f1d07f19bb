"""Each sensor's own checks, and its readings in base_link's axes. One that reads a number is a row of `SCALARS`."""

import math
from typing import Any, NamedTuple, Protocol

from tdloc_ros.intake.events import Reading
from tdloc_ros.intake.imu import ImuChecks
from tdloc_ros.intake.mounts import Placement
from tdloc_ros.intake.sticking import Sticking
from tdloc_ros.model.frames import rotate
from tdloc_ros.model.inputs import NANOSECONDS, Barometer, Depth, Imu, Rangefinder, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

_FASTEST_TURN = 100.0  # rad/s
_FASTEST = 20.0  # times max_speed
_STUCK_NS = NANOSECONDS  # for which a scalar is held before that is reported; it is left out sooner


class Checks(Protocol):
    """What the intake needs for each sensor."""

    name: str  # in a sentence

    def check(self, value: Any, placement: Placement, settings: Settings) -> Reading | Problem | None:
        """The reading as an event, or why it is left out, or None if that is not worth a word."""


class Scalar(NamedTuple):
    """A sensor whose input is a stamp, one number and a frame."""

    name: str
    least: float  # the possible values
    most: float
    rest: float = 0.0  # up to this, a parked vehicle's sensor may read exactly the same
    may_miss: bool = False  # an infinite value says that nothing was in reach, which is no fault


SCALARS: dict[type, Scalar] = {
    Rangefinder: Scalar(
        "rangefinder", least=0.0, most=1e4, rest=0.35, may_miss=True
    ),  # a landed one reads its least range
    Barometer: Scalar("barometer", least=-5e3, most=4e4),  # from the deepest mine to a balloon's ceiling
    Depth: Scalar("depth gauge", least=-20.0, most=1.2e4),  # a gauge in a vacuum reads -10 m
}


def make_checks(kind: type) -> Checks:
    """For one sensor of that kind of input."""
    if issubclass(kind, WheelOdometry):
        return WheelChecks()
    return ImuChecks() if issubclass(kind, Imu) else ScalarChecks(SCALARS[kind])


class WheelChecks:
    """Turns the twist of any frame on the body into base_link's."""

    name = "wheel odometry"

    def check(self, value: WheelOdometry, placement: Placement, settings: Settings) -> Reading | Problem:
        """See `Checks`."""
        stamp_ns, vx, vy, yaw_rate, _ = value
        speed = math.hypot(vx, vy)
        if not (speed <= _FASTEST * settings.max_speed and abs(yaw_rate) <= _FASTEST_TURN):
            reading = f"a speed of {speed:g} m/s and a yaw rate of {yaw_rate:g} rad/s"
            return Problem("bad odometry", f"dropped wheel odometry with {reading}")
        if placement.rotation:
            vx, vy, _ = rotate(placement.rotation, (vx, vy, 0.0))
            yaw_rate = rotate(placement.rotation, (0.0, 0.0, yaw_rate))[2]
        x, y, _ = placement.arm
        twist = WheelOdometry(stamp_ns, float(vx + yaw_rate * y), float(vy - yaw_rate * x), float(yaw_rate))
        return Reading(stamp_ns, twist)


class ScalarChecks:
    """Leaves out values that are impossible, stuck or saturated."""

    def __init__(self, scalar: Scalar) -> None:
        self.name, self._scalar, self._sticking = scalar.name, scalar, Sticking(channels=1, rest=scalar.rest)

    def check(self, value: Any, placement: Placement, settings: Settings) -> Reading | Problem | None:
        """See `Checks`."""
        stamp_ns, number, _ = value
        if self._scalar.may_miss and math.isinf(number):
            return None
        if not self._scalar.least <= number <= self._scalar.most:
            return Problem(f"bad {self.name}", f"dropped a {self.name} reading of {number:g} m, which is impossible")
        for hold in self._sticking.find_holds(stamp_ns, (number,)):
            if stamp_ns - hold.since_ns < _STUCK_NS:
                return None
            fault = "saturates" if hold.saturated else "is stuck"
            return Problem(self.name, f"the {self.name} {fault} at {number:.4g} m; it is not used")
        return Reading(stamp_ns, value, placement.arm)
