"""A route that covers the whole floor, and other ways to follow any path."""

import itertools
import math

import numpy as np

from tdloc_ros.sim.arena import Arena
from tdloc_ros.sim.paths import Motion, Path


class Lawnmower:
    """Up and down the rectangle around `floor`, in lanes about as far apart as the beacons, then back along one end.

    It is a uniform cubic B-spline, so the acceleration is continuous and the vehicle slows for the corners.
    """

    def __init__(self, floor: Arena, beacons: int, speed: float, acceleration: float) -> None:
        spacing = 2 * math.sqrt(floor.half_length * floor.half_width / beacons)
        lanes = 2 * math.ceil(floor.half_width / spacing)
        gap = 2 * floor.half_width / lanes
        end = floor.half_length - gap / 2
        corners = [
            complex(way * end * (-1) ** lane, (lane + 0.5) * gap - floor.half_width)
            for lane in range(lanes)
            for way in (-1, 1)
        ]
        sides = [
            np.linspace(start, stop, max(round(2 * abs(stop - start) / gap), 2), endpoint=False)
            for start, stop in itertools.pairwise([*corners, corners[0]])
        ]
        knots = floor.axis * np.concatenate(sides)
        strides = np.roll(knots, -1) - knots
        fastest, hardest = np.abs(strides).max(), np.abs(np.roll(strides, -1) - strides).max()
        self._rate = float(min(speed / fastest, math.sqrt(acceleration / hardest)))  # knots a second
        self._count, self._knots = len(knots), [*knots.tolist(), *knots[:3].tolist()]
        self.period = self._count / self._rate if speed else 0.0

    def at(self, time_s: float) -> Motion:
        knot, share = divmod(self._rate * time_s, 1)
        first = int(knot) % self._count
        a, b, c, d = self._knots[first : first + 4]
        linear, square, cubic = (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
        position = (a + 4 * b + c) / 6 + share * (linear + share * (square + share * cubic))
        tangent, bend = linear + share * (2 * square + 3 * share * cubic), 2 * square + 6 * share * cubic
        return Motion(position, self._rate * tangent, tangent / abs(tangent), self._rate * (bend / tangent).imag)


class Parked:
    """Stands at the start of another path for `wait` seconds, then takes `ramp` seconds to reach that path's pace."""

    def __init__(self, path: Path, wait: float, ramp: float) -> None:
        self._path, self._wait, self._ramp = path, wait, ramp
        self.period = path.period

    def at(self, time_s: float) -> Motion:
        elapsed = max(time_s - self._wait, 0.0)
        share = min(elapsed / self._ramp, 1.0)
        # The pace is a quintic step, so that a drone's tilt and its rate start from nothing too.
        pace = share**3 * (10 - 15 * share + 6 * share**2)
        now = self._path.at(self._ramp * share**4 * (2.5 - 3 * share + share**2) + max(elapsed - self._ramp, 0.0))
        return Motion(now.position, pace * now.velocity, now.heading, pace * now.yaw_rate, now.rise, pace * now.climb)


class Ahead:
    """Another path, begun a `share` of a lap further on."""

    def __init__(self, path: Path, share: float) -> None:
        self._path, self._lead_s = path, share * path.period
        self.period = path.period

    def at(self, time_s: float) -> Motion:
        return self._path.at(time_s + self._lead_s)


class TailFirst:
    """Another path, with the body turned round."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.period = path.period

    def at(self, time_s: float) -> Motion:
        now = self._path.at(time_s)
        return now._replace(heading=-now.heading)
