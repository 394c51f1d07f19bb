"""Faults that an IMU's readings show by themselves: units, axes, saturation and a frozen driver."""

import math

from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu
from tdloc_ros.model.screening import Problem
from tdloc_ros.track.sensors.mounts import Mounts

_AXES = "ax", "ay", "az", "wx", "wy", "wz"
_LARGEST = 1e5  # in any unit that a driver might use
_FULL_SCALE = 40 * GRAVITY, math.radians(4000)  # of the widest ranges that vehicles' IMUs have
_MEMORY, _LONG_MEMORY = 1.0, 10.0  # s, of the running means
_WARM_UP_NS = NANOSECONDS // 5  # before the means count, in which readings are held back
_OFF_GRAVITY = 0.25  # share by which the mean force may differ, if an axis that carries it has never changed
_UPRIGHT = 0.4  # the cosine of the steepest tilt that a vehicle holds for a second
_FASTEST_TURN = 6.0  # rad/s, likewise
_BRISK_TURN = 2.0  # rad/s; above this, degrees are the likeliest reason for a gyro that the echoes contradict
_TUMBLE = 0.2  # rad/s, likewise for a steady roll or pitch: a bias of a few tenths of a degree a second
_CLIPPED = 5, 0.05  # readings and seconds that one axis must hold its extreme for
_FINE = 200  # steps from zero to that extreme; a coarser sensor holds a value by chance
_RESTLESS = 3  # steps by which an axis must usually change, for a value that it holds to mean anything
_STUCK = 0.2, 100  # s and steps, likewise away from the extreme; no sensor renews its value less often
_CHANGE_GAIN = 0.05  # so that the usual change is that of the last 20
_FROZEN = 0.5  # s with no change on any axis
_LONGEST_GAP_NS = NANOSECONDS // 20  # that one reading counts for
_BROKEN = Problem("bad imu", "dropped an IMU reading that is not six finite numbers of a possible size")


class _Axis:
    """How one of the six values has been changing."""

    def __init__(self) -> None:
        self.value, self.step = math.nan, math.inf  # the latest, and its smallest change
        self.count, self.seconds = 0, 0.0  # for which it has been held
        self._peak = self._change = 0.0  # the largest value, and a running mean of the change

    def is_clipped(self, value: float, seconds: float) -> bool:
        """Take a reading in. Whether it is held for longer than chance allows."""
        change, self.value = abs(value - self.value), value
        if change:
            if change > 0:  # and so not the first
                self.step = min(self.step, change)
                self._change += (change - self._change) * _CHANGE_GAIN
            self.count, self.seconds, self._peak = 0, 0.0, max(self._peak, abs(value))
            return False
        self.count, self.seconds = self.count + 1, self.seconds + seconds
        if self.count < _CLIPPED[0] or not abs(value) > _FINE * self.step:
            return False
        least_seconds, least_steps = (_CLIPPED[1], _RESTLESS) if abs(value) >= self._peak else _STUCK
        return self.seconds >= least_seconds and self._change > least_steps * self.step


class ImuChecks:
    """Turns readings into base_link's axes, and holds back those that cannot be right."""

    def __init__(self) -> None:
        self.last_ns: int | None = None  # the later of the last two stamps, since one may be wild
        self._previous_ns: int | None = None
        self._count, self._elapsed_ns, self._sound = 0, 0, False  # since the means were started
        self._started_ns = 0
        self._force, self._up, self._rate, self._briskest = 0.0, 0.0, 0.0, 0.0  # running means, and the rate's peak
        self._tumble = 0j  # a longer mean of the rates about x and y
        self._axes = [_Axis() for _ in _AXES]

    def screen(self, imu: Imu, mounts: Mounts) -> tuple[tuple[float, ...] | None, list[Problem]]:
        """Specific force then rates, or None; and what is wrong."""
        raw = (*imu.acceleration, *imu.angular_velocity)
        if len(raw) != len(_AXES) or not math.hypot(*raw) < _LARGEST:
            return None, [_BROKEN]
        rotation, reading = mounts.imu(imu.frame)[1], raw
        if rotation is not None:
            reading = (*rotation.dot(raw[:3]).tolist(), *rotation.dot(raw[3:]).tolist())
        previous_ns = imu.stamp_ns if self._previous_ns is None else self._previous_ns
        self.last_ns, self._previous_ns = max(imu.stamp_ns, previous_ns), imu.stamp_ns
        gap_ns = min(abs(imu.stamp_ns - previous_ns), _LONGEST_GAP_NS)
        if not self._count:
            self._started_ns = imu.stamp_ns
        self._count, self._elapsed_ns, seconds = self._count + 1, self._elapsed_ns + gap_ns, gap_ns / NANOSECONDS
        stuck, unphysical = self._stuck(raw, seconds), self._unphysical(reading, seconds)
        if unphysical and self._sound:  # the means still have the sound readings in them, and would name a wrong cause
            self._count, self._elapsed_ns = 0, 0
        age_ns = min(self._elapsed_ns, abs(imu.stamp_ns - self._started_ns))  # repeats do not hasten it
        warm, fault = age_ns >= _WARM_UP_NS, stuck or unphysical
        self._sound = warm and not unphysical
        if not warm:
            return None, []
        if fault:
            return None, [Problem("imu", f"the IMU {fault}; it is not used")]
        if math.hypot(*raw[:3]) > _FULL_SCALE[0] or math.hypot(*raw[3:]) > _FULL_SCALE[1]:
            return None, [_BROKEN]
        return reading, []

    def contradicted(self) -> Problem:
        """The likeliest fault of an IMU that passes these checks, and yet predicts the echoes worse than none."""
        if self._briskest > _BRISK_TURN or abs(self._tumble) > _TUMBLE:
            return Problem(
                "imu", "the IMU contradicts the echoes, with rates that look like degrees a second; it is not used"
            )
        return Problem(
            "imu", "the IMU contradicts the echoes, as when its axes are swapped or reversed; it is not used"
        )

    def _unphysical(self, reading: tuple[float, ...], seconds: float) -> str:
        gain = max(seconds / _MEMORY, 1 / self._count)
        self._force += gain * (math.hypot(*reading[:3]) - self._force)
        self._up += gain * (reading[2] - self._up)
        self._rate += gain * (math.hypot(*reading[3:]) - self._rate)
        self._tumble += max(seconds / _LONG_MEMORY, 1 / self._count) * (complex(*reading[3:5]) - self._tumble)
        self._briskest = max(self._briskest, self._rate)
        if not 0.4 * GRAVITY < self._force < 2.5 * GRAVITY:
            if 0.8 < abs(self._up) < 1.2:
                return "reads accelerations in g, where the unit is m/s²"
            if self._force < GRAVITY and abs(self._up) < 0.8:
                return "leaves gravity out of its accelerations"
            return f"reads gravity as {self._force:.3g}, so its unit is not m/s²"
        if abs(self._force / GRAVITY - 1) > _OFF_GRAVITY:
            for name, axis in zip(_AXES[:3], self._axes, strict=False):
                if axis.step == math.inf and abs(axis.value) > self._force / 2:
                    return f"saturates: {name} is clipped at {axis.value:.3g}"
        if self._up < _UPRIGHT * self._force:
            how = "is upside down" if self._up < -_UPRIGHT * self._force else "lies on its side"
            return f"{how}: its axes are not base_link's, and no mount says so"
        if self._rate > _FASTEST_TURN:
            return "reads rates in degrees a second, where the unit is rad/s"
        return ""

    def _stuck(self, raw: tuple[float, ...], seconds: float) -> str:
        axes = self._axes
        clipped = [axis.is_clipped(value, seconds) for axis, value in zip(axes, raw, strict=True)]
        if all(axis.count for axis in axes):
            frozen = all(axis.seconds > _FROZEN and axis.step < math.inf for axis in axes)
            if frozen or all(axis.count >= _CLIPPED[0] for axis in axes):
                return "is frozen, repeating one reading" * frozen
        if True not in clipped:
            return ""
        row = clipped.index(True)
        return f"saturates: {_AXES[row]} is clipped at {raw[row]:.3g}"
