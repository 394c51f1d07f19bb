"""Faults that an IMU's readings show by themselves: units, axes, saturation and a frozen driver."""

import math

from tdloc_ros.intake.events import Reading
from tdloc_ros.intake.mounts import Placement
from tdloc_ros.intake.sticking import Hold, Sticking
from tdloc_ros.model.frames import rotate
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

_AXES = "ax", "ay", "az", "wx", "wy", "wz"
_LARGEST = 1e5  # in any unit that a driver might use
_FULL_FORCE = 40 * GRAVITY  # m/s², the widest range that vehicles' IMUs have
_FULL_RATE = math.radians(4000)  # rad/s, likewise
_MEMORY_NS = NANOSECONDS  # of the running means
_WARM_UP_NS = NANOSECONDS // 5  # before the means count, in which readings are held back
_LONGEST_GAP_NS = NANOSECONDS // 20  # that one reading counts for
_UPRIGHT = 0.4  # the cosine of the steepest tilt that a vehicle holds for a second
_FASTEST_TURN = 6.0  # rad/s, likewise
_CLIPPED_NS = NANOSECONDS // 25  # for which an axis holds its largest value, before that is a fault
_STUCK_NS = NANOSECONDS // 5  # likewise any other value; no IMU renews its values less often
_BROKEN = Problem("bad imu", "dropped an IMU reading that is not six finite numbers of a possible size")


class ImuChecks:
    """Turns readings into base_link's axes, and holds back those that cannot be right."""

    name = "IMU"

    def __init__(self) -> None:
        self._sticking = Sticking(len(_AXES))
        self._previous_ns = 0
        self._count = self._elapsed_ns = 0  # since the means were started
        self._force = self._up = self._rate = 0.0  # running means
        self._sound = False
        self._placement = Placement()

    def check(self, value: Imu, placement: Placement, settings: Settings) -> Reading | Problem | None:
        """See `sensors.Checks`."""
        stamp_ns, acceleration, angular_velocity, frame = value
        raw = (*acceleration, *angular_velocity)
        if len(raw) != len(_AXES) or not math.hypot(*raw) < _LARGEST:
            return _BROKEN
        if placement != self._placement:  # the means were in other axes
            self._placement = placement
            self._count = self._elapsed_ns = 0
        if placement.rotation:
            acceleration = rotate(placement.rotation, acceleration)
            value = Imu(stamp_ns, acceleration, rotate(placement.rotation, angular_velocity), frame)
        force, rate = math.hypot(*acceleration), math.hypot(*angular_velocity)
        self._average(stamp_ns, force, acceleration[2], rate)
        holds, fault = self._sticking.find_holds(stamp_ns, raw), self._name_unphysical(acceleration[2])
        if fault and self._sound:  # the means still have sound readings in them, and would name a wrong cause
            self._count = self._elapsed_ns = 0
        warm = self._elapsed_ns >= _WARM_UP_NS
        self._sound = warm and not fault
        if not warm:
            return None
        if fault := fault or (holds and _name_held(holds, stamp_ns)) or "":
            return Problem("imu", f"the IMU {fault}; it is not used")
        if force > _FULL_FORCE or rate > _FULL_RATE:
            return _BROKEN
        return Reading(stamp_ns, value, placement.arm)

    def _average(self, stamp_ns: int, force: float, up: float, rate: float) -> None:
        gap_ns = min(abs(stamp_ns - self._previous_ns), _LONGEST_GAP_NS) if self._count else 0
        self._previous_ns = stamp_ns
        self._count += 1
        self._elapsed_ns += gap_ns
        gain = max(gap_ns / _MEMORY_NS, 1 / self._count)
        self._force += gain * (force - self._force)
        self._up += gain * (up - self._up)
        self._rate += gain * (rate - self._rate)

    def _name_unphysical(self, up: float) -> str:
        if not 0.4 * GRAVITY < self._force < 2.5 * GRAVITY:
            if 0.8 < abs(self._up) < 1.2:
                return "reads accelerations in g, where the unit is m/s²"
            if self._force < GRAVITY and abs(self._up) < 0.8:
                return "leaves gravity out of its accelerations"
            return f"reads gravity as {self._force:.3g}, so its unit is not m/s²"
        if self._up < _UPRIGHT * self._force:
            how = "is upside down" if self._up < -_UPRIGHT * self._force else "lies on its side"
            return f"{how}: its axes are not base_link's, and no mount says so"
        if self._rate > _FASTEST_TURN:
            return "reads rates in degrees a second, where the unit is rad/s"
        if self._force < 0.75 * GRAVITY and self._up == up:
            return f"saturates: az is clipped at {up:.3g}"
        return ""


def _name_held(holds: list[Hold], stamp_ns: int) -> str:
    if len(holds) > len(_AXES) // 2:
        return "is frozen, repeating one reading" if stamp_ns - holds[0].since_ns > _STUCK_NS else ""
    for channel, value, since_ns, saturated in holds:
        if stamp_ns - since_ns >= (_CLIPPED_NS if saturated else _STUCK_NS):
            return f"saturates: {_AXES[channel]} is clipped at {value:.3g}"
    return ""
