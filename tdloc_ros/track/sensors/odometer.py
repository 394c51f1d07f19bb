"""Wheel odometry's readings, and the travel that they add up to. Planar vectors are complex numbers here."""

import cmath
import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from tdloc_ros.model.inputs import NANOSECONDS, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.order.log import Log

_RECENT = 24  # readings that the noise is measured from
_UNMEASURED_NOISE = 0.05**2, 0.05**2, 0.1  # until there are some
_SLOPE_SPAN_NS = NANOSECONDS // 8  # acceleration is measured over this long, and extrapolated no further
_FASTEST_TURN = 100.0  # rad/s
_TURN_ACCELERATION = 1.0  # rad/s², typical
_CREEP = 0.15  # m/s and rad/s; a faster reading is motion, however rough the readings are
_MEDIAN = 0.67 * 6**0.5  # of a second difference's size, in standard deviations of one reading
_STILL = 4.0**2  # squared standard deviations within which a motion may be noise

_Reading = tuple[complex, float]  # velocity and yaw rate


def screen_odometry(odometry: WheelOdometry, settings: Settings) -> list[Problem]:
    """What is wrong with a reading, if anything."""
    speed = math.hypot(odometry.vx, odometry.vy)
    if speed <= 20 * settings.max_speed and abs(odometry.yaw_rate) <= _FASTEST_TURN:
        return []
    reading = f"a speed of {speed:g} m/s and a yaw rate of {odometry.yaw_rate:g} rad/s"
    return [Problem("bad odometry", f"dropped wheel odometry with {reading}")]


class Travel(NamedTuple):
    """base_link's motion over an interval."""

    seconds: float
    chord: complex  # m, in the body's axes halfway through the turn
    velocity: complex  # m/s, at the end and in the body's axes then
    turn: float  # rad
    yaw_rate: float  # rad/s, at the end
    speed_noise: float  # m²/s², the variance of one reading
    rate_noise: float  # rad²/s², likewise
    period: float  # s, between readings
    held: float  # s, since the last reading

    @property
    def exposure(self) -> float:
        """s², the factor from the variance of one reading to that of its integral."""
        return self.seconds * max(self.period, 2 * self.held)

    @property
    def turn_variance(self) -> float:
        """rad², from the gyro's noise, and from a yaw rate that may have changed since the last reading."""
        return (self.rate_noise + (_TURN_ACCELERATION * self.held) ** 2) * self.exposure if self.turn else 0.0

    def settled(self, bias_variance: float) -> "Travel":
        """With motion that is within the noise taken as none, so that a parked vehicle keeps its heading and scale."""
        noise = min(_STILL * self.speed_noise, _CREEP**2)
        if abs(self.velocity) ** 2 > noise or abs(self.chord) ** 2 > noise * self.exposure:
            return self
        parked = self._replace(chord=0j, velocity=0j)
        if (
            self.turn**2
            > min(_STILL * self.rate_noise, _CREEP**2) * self.exposure + _STILL * bias_variance * self.seconds**2
        ):
            return parked
        return parked._replace(turn=0.0, yaw_rate=0.0)


class Odometer(Log[_Reading]):
    """A reading is held for a second; after that there is no odometry."""

    def __init__(self) -> None:
        super().__init__(NANOSECONDS, _RECENT)

    def travel(self, start_ns: int, end_ns: int, bias: float, scale_error: float) -> Travel:
        """Integrate over an interval whose start is covered, correcting the yaw rate as given."""
        first, last = self.row_at(start_ns), self.row_at(end_ns)
        slope = self._slope(last)
        stamps = [start_ns, *self.stamps[first + 1 : last + 1], end_ns]
        opening = self._between(first, start_ns) if first < last else self._beyond(last, start_ns, slope)
        readings = [opening, *self.readings[first + 1 : last + 1], self._beyond(last, end_ns, slope)]

        shift, turn = 0j, 0.0
        for (t0, t1), ((v0, w0), (v1, w1)) in zip(pairwise(stamps), pairwise(readings), strict=True):
            seconds = (t1 - t0) / NANOSECONDS
            angle = ((w0 + w1) / 2 * (1 + scale_error) - bias) * seconds
            shift += (v0 + v1) * cmath.rect(seconds / 2, turn + angle / 2)
            turn += angle

        velocity, rate = readings[-1][0], readings[-1][1] * (1 + scale_error) - bias
        seconds, held = (end_ns - start_ns) / NANOSECONDS, (end_ns - self.stamps[last]) / NANOSECONDS
        return Travel(seconds, shift * cmath.rect(1, -turn / 2), velocity, turn, rate, *self._noise(last), held)

    def _between(self, row: int, stamp_ns: int) -> _Reading:
        (v0, w0), (v1, w1) = self.readings[row : row + 2]
        share = (stamp_ns - self.stamps[row]) / (self.stamps[row + 1] - self.stamps[row])
        return v0 + share * (v1 - v0), w0 + share * (w1 - w0)

    def _beyond(self, row: int, stamp_ns: int, slope: complex) -> _Reading:
        velocity, rate = self.readings[row]
        return velocity + slope * min(stamp_ns - self.stamps[row], _SLOPE_SPAN_NS) / NANOSECONDS, rate

    def _slope(self, last: int) -> complex:
        """How fast the body-frame velocity has been changing, up to that row."""
        first = max(self.row_at(self.stamps[last] - _SLOPE_SPAN_NS), last + 1 - _RECENT, 0)
        span_ns = max(self.stamps[last] - self.stamps[first], _SLOPE_SPAN_NS)
        return (self.readings[last][0] - self.readings[first][0]) * NANOSECONDS / span_ns

    def _noise(self, last: int) -> tuple[float, float, float]:
        """The variances of speed and yaw rate, from second differences up to that row, and the readings' period."""
        first = max(last + 1 - _RECENT, 0)
        recent = self.readings[first : last + 1]
        if len(recent) < 4:
            return _UNMEASURED_NOISE
        triples = list(zip(recent, recent[1:], recent[2:], strict=False))
        speed = median([abs(v0 - 2 * v1 + v2) for (v0, _), (v1, _), (v2, _) in triples])
        rate = median([abs(w0 - 2 * w1 + w2) for (_, w0), (_, w1), (_, w2) in triples])
        period_ns = min((self.stamps[last] - self.stamps[first]) / (last - first), self.longest_silence_ns)
        return (speed / _MEDIAN) ** 2, (rate / _MEDIAN) ** 2, period_ns / NANOSECONDS
