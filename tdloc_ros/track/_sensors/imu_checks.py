"""Faults that an IMU's readings show by themselves: units, axes, saturation and a frozen driver."""

import math

from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu
from tdloc_ros.model.screening import Problem
from tdloc_ros.track._sensors.mounts import Mounts

_AXES = "ax", "ay", "az", "wx", "wy", "wz"
_LARGEST = 1e5  # in any unit that a driver might use
_MEMORY = 1.0  # s, of the running means
_WARM_UP = 0.25  # s before the means count
_UPRIGHT = 0.4  # the cosine of the steepest tilt that a vehicle holds for a second
_FASTEST_TURN = 6.0  # rad/s, likewise
_BRISK_TURN = 2.0  # rad/s; above this, degrees are the likeliest reason for a gyro that the echoes contradict
_CLIPPED = 5, 0.05  # readings and seconds that one axis must hold its extreme for
_FINE = 200  # steps from zero to that extreme; a coarser sensor holds a value by chance
_FROZEN = 0.5  # s


class ImuChecks:
    """Turns readings into base_link's axes, and holds back those that cannot be right."""

    def __init__(self) -> None:
        self._last: tuple[float, ...] = (0.0,) * 6
        self.last_ns: int | None = None
        self._count, self._seconds = 0, 0.0
        self._force, self._up, self._rate, self._briskest = 0.0, 0.0, 0.0, 0.0  # running means, and the rate's peak
        self._peaks, self._steps = [0.0] * 6, [math.inf] * 6
        self._held = [(0, 0.0)] * 6  # by axis, the readings and seconds for which it has not changed

    def screen(self, imu: Imu, mounts: Mounts) -> tuple[tuple[float, ...] | None, list[Problem]]:
        """Specific force then rates, or None; and what is wrong."""
        raw = (*imu.acceleration, *imu.angular_velocity)
        if len(raw) != len(_AXES) or not math.hypot(*raw) < _LARGEST:
            return None, [
                Problem("bad imu", "dropped an IMU reading that is not six finite numbers of a possible size")
            ]
        rotation, reading = mounts.imu(imu.frame)[1], raw
        if rotation is not None:
            reading = (*rotation.dot(raw[:3]).tolist(), *rotation.dot(raw[3:]).tolist())
        seconds = min(max(imu.stamp_ns - self.last_ns, 0) / NANOSECONDS, 0.05) if self.last_ns is not None else 0.0
        self.last_ns, self._count, self._seconds = imu.stamp_ns, self._count + 1, self._seconds + seconds
        fault = self._stuck(raw, seconds) or self._unphysical(reading, seconds)
        if not fault:
            return reading, []
        return None, [Problem("imu", f"the IMU {fault}; it is not used")] if self._seconds > _WARM_UP else []

    def contradicted(self) -> Problem:
        """The likeliest fault of an IMU that passes these checks, and yet predicts the echoes worse than none."""
        if self._briskest > _BRISK_TURN:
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
        self._briskest = max(self._briskest, self._rate)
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
        return ""

    def _stuck(self, raw: tuple[float, ...], seconds: float) -> str:
        if not seconds:
            self._last = raw
            return ""
        clipped = ""
        for axis, (value, last) in enumerate(zip(raw, self._last, strict=True)):
            if value != last:
                self._held[axis] = 0, 0.0
                self._peaks[axis], self._steps[axis] = (
                    max(self._peaks[axis], abs(value)),
                    min(self._steps[axis], abs(value - last)),
                )
                continue
            self._held[axis] = count, held = self._held[axis][0] + 1, self._held[axis][1] + seconds
            if (
                count >= _CLIPPED[0]
                and held >= _CLIPPED[1]
                and abs(value) >= self._peaks[axis] > _FINE * self._steps[axis]
            ):
                clipped = f"saturates: {_AXES[axis]} is clipped at {value:.3g}"
        changing, self._last = raw != self._last, raw
        if changing:
            return clipped
        frozen = all(held > _FROZEN for _, held in self._held) and max(self._steps) < math.inf
        return "is frozen, repeating one reading" if frozen else ""
