"""Wheel odometry waits here, in order of stamp, until a ping or a prediction needs the motion that it adds up to."""

import cmath
import math
from bisect import bisect_left, bisect_right
from itertools import pairwise

from tdloc_ros.model.inputs import NANOSECONDS, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._travel import Travel

LONGEST_SILENCE_NS = NANOSECONDS  # a reading is held for this long; after that there is no odometry
_RECENT = 24  # readings that the noise is measured from
_UNMEASURED_NOISE = 0.05**2, 0.05**2, 0.1  # until there are some
_SLOPE_SPAN_NS = NANOSECONDS // 8  # acceleration is measured over this long, and extrapolated no further
_FASTEST_TURN = 100.0  # rad/s
_CAPACITY = 20_000  # only reached when the odometry's clock is not that of the pings

_Reading = tuple[complex, float]  # velocity and yaw rate


def screen_odometry(odometry: WheelOdometry, settings: Settings) -> list[Problem]:
    """What is wrong with a reading, if anything."""
    speed = math.hypot(odometry.vx, odometry.vy)
    if speed <= 20 * settings.max_speed and abs(odometry.yaw_rate) <= _FASTEST_TURN:
        return []
    reading = f"a speed of {speed:g} m/s and a yaw rate of {odometry.yaw_rate:g} rad/s"
    return [Problem("bad odometry", f"dropped wheel odometry with {reading}")]


class OdometryLog:
    """Recent readings. An interval's motion uses none that is stamped after its end."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._readings: list[_Reading] = []
        self._oldest_ns = 0

    def add(self, odometry: WheelOdometry) -> bool:
        """Keep a reading, unless its stamp is a repeat."""
        row = bisect_right(self._stamps, odometry.stamp_ns)
        if row and self._stamps[row - 1] == odometry.stamp_ns:
            return False
        self._stamps.insert(row, odometry.stamp_ns)
        self._readings.insert(row, (complex(odometry.vx, odometry.vy), odometry.yaw_rate))
        if len(self._stamps) > _CAPACITY:
            del self._stamps[-1], self._readings[-1]
        return True

    def drop_before(self, stamp_ns: int) -> None:
        """Forget what no interval from that time on can need."""
        count = max(bisect_right(self._stamps, stamp_ns) - _RECENT, 0)
        del self._stamps[:count], self._readings[:count]
        self._oldest_ns = self._stamps[0] if self._stamps else 0

    def rewind(self) -> None:
        """Keep only readings from before all that were in use, which must have come after time jumped back."""
        row = bisect_left(self._stamps, self._oldest_ns)
        del self._stamps[row:], self._readings[row:]

    def covers(self, stamp_ns: int) -> bool:
        """Whether there is a fresh reading at that time."""
        row = bisect_right(self._stamps, stamp_ns)
        return row > 0 and stamp_ns - self._stamps[row - 1] <= LONGEST_SILENCE_NS

    def travel(self, start_ns: int, end_ns: int, bias: float, scale_error: float) -> Travel:
        """Integrate over an interval whose start is covered, correcting the yaw rate as given."""
        first, last = bisect_right(self._stamps, start_ns) - 1, bisect_right(self._stamps, end_ns) - 1
        slope = self._slope(last)
        stamps = [start_ns, *self._stamps[first + 1 : last + 1], end_ns]
        opening = self._between(first, start_ns) if first < last else self._beyond(last, start_ns, slope)
        readings = [opening, *self._readings[first + 1 : last + 1], self._beyond(last, end_ns, slope)]

        shift, turn = 0j, 0.0
        for (t0, t1), ((v0, w0), (v1, w1)) in zip(pairwise(stamps), pairwise(readings), strict=True):
            seconds = (t1 - t0) / NANOSECONDS
            angle = ((w0 + w1) / 2 * (1 + scale_error) - bias) * seconds
            shift += (v0 + v1) * cmath.rect(seconds / 2, turn + angle / 2)
            turn += angle

        velocity, rate, rotation = readings[-1][0], readings[-1][1] * (1 + scale_error) - bias, cmath.rect(1, turn)
        acceleration = (slope + 1j * rate * velocity) * rotation
        seconds, held = (end_ns - start_ns) / NANOSECONDS, (end_ns - self._stamps[last]) / NANOSECONDS
        return Travel(seconds, shift, velocity * rotation, acceleration, turn, rate, *self._noise(last), held)

    def _between(self, row: int, stamp_ns: int) -> _Reading:
        (v0, w0), (v1, w1) = self._readings[row : row + 2]
        share = (stamp_ns - self._stamps[row]) / (self._stamps[row + 1] - self._stamps[row])
        return v0 + share * (v1 - v0), w0 + share * (w1 - w0)

    def _beyond(self, row: int, stamp_ns: int, slope: complex) -> _Reading:
        velocity, rate = self._readings[row]
        return velocity + slope * min(stamp_ns - self._stamps[row], _SLOPE_SPAN_NS) / NANOSECONDS, rate

    def _slope(self, last: int) -> complex:
        """How fast the body-frame velocity has been changing, up to that row."""
        first = max(bisect_right(self._stamps, self._stamps[last] - _SLOPE_SPAN_NS) - 1, last + 1 - _RECENT, 0)
        span_ns = max(self._stamps[last] - self._stamps[first], _SLOPE_SPAN_NS)
        return (self._readings[last][0] - self._readings[first][0]) * NANOSECONDS / span_ns

    def _noise(self, last: int) -> tuple[float, float, float]:
        """The variances of speed and yaw rate, from second differences up to that row, and the readings' period."""
        first = max(last + 1 - _RECENT, 0)
        recent = self._readings[first : last + 1]
        if len(recent) < 4:
            return _UNMEASURED_NOISE
        speed = rate = 0.0
        for (v0, w0), (v1, w1), (v2, w2) in zip(recent, recent[1:], recent[2:], strict=False):
            speed += abs(v0 - 2 * v1 + v2) ** 2
            rate += (w0 - 2 * w1 + w2) ** 2
        period_ns = min((self._stamps[last] - self._stamps[first]) / (last - first), LONGEST_SILENCE_NS)
        return speed / (6 * (len(recent) - 2)), rate / (6 * (len(recent) - 2)), period_ns / NANOSECONDS
