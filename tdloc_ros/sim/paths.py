"""Paths that repeat for ever inside an arena, within a top speed and acceleration. Positions are from its centre."""

import cmath
import math
from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.sim.arena import Arena


class Motion(NamedTuple):
    """A body at one instant. Horizontal vectors are complex numbers, x + iy."""

    position: complex  # m
    velocity: complex  # m/s
    heading: complex  # unit vector
    yaw_rate: float = 0.0  # rad/s
    rise: float = 0.0  # m above the path's mean height
    climb: float = 0.0  # m/s


class Path(Protocol):
    """Motion as a function of time."""

    period: float  # s, after which it repeats; 0 if it does not move by itself

    def at(self, time_s: float) -> Motion:
        """Where the body is at that time, and how it moves."""


class Circle:
    """Anticlockwise at constant speed."""

    def __init__(self, arena: Arena, speed: float, acceleration: float) -> None:
        self._radius = arena.half_width
        self._rate = min(speed / self._radius, math.sqrt(acceleration / self._radius))
        self.period = math.tau / self._rate if speed else 0.0

    def at(self, time_s: float) -> Motion:
        outward = cmath.rect(1, self._rate * time_s)
        return Motion(self._radius * outward, 1j * self._rate * self._radius * outward, 1j * outward, self._rate)


class Eight:
    """A figure of eight, (sin θ, sin θ cos θ), which rises and sinks by `swing` metres once a lap."""

    def __init__(self, arena: Arena, speed: float, acceleration: float, swing: float = 0.0) -> None:
        self._long, self._wide, self._swing = arena.stretch(1), arena.stretch(1j), swing
        angle = np.linspace(0, math.pi, 1001)
        length, width, sin, cos = arena.half_length, arena.half_width, np.sin(angle), np.cos(angle)
        fastest = np.linalg.norm([length * cos, width * np.cos(2 * angle), swing * sin], axis=0).max()
        hardest = np.linalg.norm([length * sin, 2 * width * np.sin(2 * angle), swing * cos], axis=0).max()
        self._rate = float(min(speed / fastest, math.sqrt(acceleration / hardest)))
        self.period = math.tau / self._rate if speed else 0.0

    def at(self, time_s: float) -> Motion:
        rate, long, wide = self._rate, self._long, self._wide
        sin, cos = math.sin(rate * time_s), math.cos(rate * time_s)
        tangent = long * cos + wide * (cos * cos - sin * sin)
        bend = -sin * (long + 4 * wide * cos)
        position, yaw_rate = sin * (long + wide * cos), rate * (bend / tangent).imag
        rise, climb = -self._swing * cos, self._swing * rate * sin
        return Motion(position, rate * tangent, tangent / abs(tangent), yaw_rate, rise, climb)


class Shuttle:
    """Forward along a straight line, stand for `pause` seconds, then back in reverse.

    With a pause it starts from rest; with none, at the moment it reaches full speed.
    """

    def __init__(self, arena: Arena, speed: float, acceleration: float, pause: float) -> None:
        end = arena.stretch(cmath.rect(1, 0.5))  # slanted, so that mixing up the map and body frames shows
        self._heading, self._half, self._acceleration = end / abs(end), abs(end), acceleration
        self._speed = min(speed, math.sqrt(acceleration * self._half))  # so that half the way is at constant speed
        self._ramp = self._speed / acceleration
        self._trip = 2 * self._half / self._speed + self._ramp if speed else 0.0
        self._head_start = 0.0 if pause else self._ramp
        self.period = 2 * (self._trip + pause) if speed else 0.0

    def at(self, time_s: float) -> Motion:
        if not self.period:
            return Motion(-self._half * self._heading, 0j, self._heading)
        trips, elapsed = divmod(time_s + self._head_start, self.period / 2)
        left = max(self._trip - elapsed, 0.0)
        speed = min(self._acceleration * min(elapsed, left), self._speed)
        if elapsed < self._ramp:
            along = speed * elapsed / 2 - self._half
        elif left < self._ramp:
            along = self._half - speed * left / 2
        else:
            along = speed * (elapsed - self._trip / 2)
        forward = -self._heading if trips % 2 else self._heading
        return Motion(along * forward, speed * forward, self._heading)
