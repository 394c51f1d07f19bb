"""The true motion: a path, placed in the site."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import GRAVITY
from tdloc_ros.sim.arena import Airspace, Arena, find_airspace, find_arena, find_floor
from tdloc_ros.sim.driven import Driven
from tdloc_ros.sim.mounts import Angles, transducer_places
from tdloc_ros.sim.paths import Circle, Eight, Motion, Path, Shuttle
from tdloc_ros.sim.routes import Ahead, Lawnmower, Parked, TailFirst
from tdloc_ros.sim.settings import SimSettings

# Shares of the arena's size; together they keep the vehicle inside it.
_PATH_SIZE, _CARRIED_PATH_SIZE, _CARRY, _DODGE = 0.8, 0.5, 0.3, 0.15
_PAUSE = 2.0  # s, at each end of the shuttle
_INSTANT = 1e-3  # s, over which a drone's acceleration is taken
_GENTLE_START = 4.0  # times speed / acceleration, so that setting off adds under half the acceleration allowed

Point = tuple[float, float, float]
Trajectory = Callable[[float], tuple[Point, Point]]  # time to position and velocity


class Vehicle:
    """Follows the chosen path where it best keeps clear of the beacons, and is carried about if the settings ask."""

    def __init__(self, beacons: Beacons, settings: SimSettings, lead: float = 0.0) -> None:
        """It begins a share `lead` of a lap along the path."""
        arena = find_arena(beacons)
        self.flying = settings.trajectory in ("flight", "drone")
        airspace = find_airspace(beacons, arena, settings.height) if self.flying else Airspace(settings.height, 0.0)
        self.side = airspace.side if self.flying else arena.side
        self._tilts, self._carry_period = settings.trajectory == "drone", settings.carry_period
        self._lever = next(iter(transducer_places(settings).values()))
        self._height, self._base_height = airspace.middle, airspace.middle - self._lever[2]

        hops = [arena.stretch(-_CARRY), arena.stretch(_CARRY)] if settings.carry_period else [0j]
        if settings.trajectory == "lawnmower":
            floor = find_floor(beacons, arena).scaled(_CARRIED_PATH_SIZE if settings.carry_period else 1.0)
            self.path: Path = Lawnmower(floor, len(beacons), settings.speed, settings.acceleration)
            self._origins = [floor.centre + hop for hop in hops]
        else:
            size = _CARRIED_PATH_SIZE if settings.carry_period else _PATH_SIZE
            self.path = _make_path(settings, arena.scaled(size), airspace.swing)
            lap, arm = map(self.path.at, np.linspace(0, self.path.period, 200)), complex(*self._lever[:2])
            visited = [arena.centre + hop + now.position + now.heading * arm for now in lap for hop in hops]
            dodge = _dodge(visited, beacons, arena)
            self._origins = [arena.centre + hop + dodge for hop in hops]
        if lead:
            self.path = Ahead(self.path, lead)
        if settings.reverse:
            self.path = TailFirst(self.path)
        if settings.parked and settings.speed:
            self.path = Parked(self.path, settings.parked, _GENTLE_START * settings.speed / settings.acceleration)

    def base_link(self, time_s: float) -> tuple[Point, Point, float, float]:
        """The body's position, velocity, yaw and yaw rate."""
        now = self.path.at(time_s)
        place = self._origin(time_s) + now.position
        position = place.real, place.imag, self._base_height + now.rise
        return position, (now.velocity.real, now.velocity.imag, now.climb), cmath.phase(now.heading), now.yaw_rate

    def point(self, time_s: float, lever: Point) -> tuple[Point, Angles]:
        """Where a point of the body is, from the middle of the path, and how the body is turned."""
        now = self.path.at(time_s)
        angles = self._angles(time_s, now)
        x, y, z = angles.to_parent(lever)
        return (now.position.real + x, now.position.imag + y, now.rise + z), angles

    def locate(self, time_s: float, lever: Point) -> tuple[Point, Angles]:
        """Where a point of the body is in the map, and how the body is turned."""
        (x, y, z), angles = self.point(time_s, lever)
        origin = self._origin(time_s)
        return (origin.real + x, origin.imag + y, self._base_height + z), angles

    def transducer(self, ping_s: float, lever: Point | None = None) -> Trajectory:
        """How the transducer at `lever`, or else the first, moves during the ping sent at `ping_s`.

        Being carried waits until its echoes are back. The velocity leaves out the rate of tilt.
        """
        origin, at, place = self._origin(ping_s), self.path.at, lever or self._lever
        level, height = complex(*place[:2]), self._height + (place[2] - self._lever[2])
        swings = self._tilts and any(place)

        def trajectory(time_s: float) -> tuple[Point, Point]:
            position, velocity, heading, yaw_rate, rise, climb = now = at(time_s)
            arm = heading * level
            if swings:
                x, y, z = self._angles(time_s, now).to_parent(place)
                arm, rise = complex(x, y), rise + z - place[2]
            position += origin + arm
            velocity += 1j * yaw_rate * arm
            return (position.real, position.imag, height + rise), (velocity.real, velocity.imag, climb)

        return trajectory

    def _angles(self, time_s: float, now: Motion) -> Angles:
        """A drone points its thrust, along its own z, where acceleration and gravity need it. Others stay level."""
        if not self._tilts:
            return Angles(0.0, 0.0, cmath.phase(now.heading))
        before, after = self.path.at(time_s - _INSTANT / 2), self.path.at(time_s + _INSTANT / 2)
        level = (after.velocity - before.velocity) / _INSTANT / now.heading
        up = (after.climb - before.climb) / _INSTANT + GRAVITY
        roll, pitch = math.atan2(-level.imag, math.hypot(level.real, up)), math.atan2(level.real, up)
        return Angles(roll, pitch, cmath.phase(now.heading))

    def _origin(self, time_s: float) -> complex:
        return self._origins[math.floor(time_s / self._carry_period + 1e-9) % 2 if self._carry_period else 0]


def _make_path(settings: SimSettings, arena: Arena, swing: float) -> Path:
    limits = settings.speed, settings.acceleration
    match settings.trajectory:
        case "cmd_vel":
            return Driven(*limits)
        case "circle":
            return Circle(arena, *limits)
        case "line":
            return Shuttle(arena, *limits, pause=0.0)
        case "shuttle":
            return Shuttle(arena, *limits, pause=_PAUSE)
    return Eight(arena, *limits, swing)


def _dodge(visited: list[complex], beacons: Beacons, arena: Arena) -> complex:
    """The small shift that takes the `visited` points furthest from the nearest beacon; none if they are clear."""
    gaps = np.subtract.outer(visited, beacons.positions[:, 0] + 1j * beacons.positions[:, 1])
    shifts = [0j, *(arena.stretch(cmath.rect(_DODGE, math.tau * (step + 2) / 8)) for step in range(8))]
    enough = _DODGE * arena.half_width / 2
    return max(shifts, key=lambda shift: min(np.abs(gaps + shift).min(), enough))
