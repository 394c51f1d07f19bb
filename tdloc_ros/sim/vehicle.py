"""The true motion: a path, placed in the site."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.sim.arena import Airspace, Arena, find_airspace, find_arena
from tdloc_ros.sim.driven import Driven
from tdloc_ros.sim.paths import Circle, Eight, Path, Shuttle
from tdloc_ros.sim.settings import SimSettings

# Shares of the arena's size; together they keep the vehicle inside it.
_PATH_SIZE, _CARRIED_PATH_SIZE, _CARRY, _DODGE = 0.8, 0.5, 0.3, 0.15
_PAUSE = 2.0  # s, at each end of the shuttle

Point = tuple[float, float, float]
Trajectory = Callable[[float], tuple[Point, Point]]  # time to position and velocity


class Vehicle:
    """Follows the chosen path where it best keeps clear of the beacons, and is carried about if the settings ask."""

    def __init__(self, beacons: Beacons, settings: SimSettings) -> None:
        arena = find_arena(beacons)
        flying = settings.trajectory == "flight"
        airspace = find_airspace(beacons, arena, settings.height) if flying else Airspace(settings.height, 0.0)
        size = _CARRIED_PATH_SIZE if settings.carry_period else _PATH_SIZE
        self.path = _make_path(settings, arena.scaled(size), airspace.swing)
        self.side = airspace.side if flying else arena.side
        self._carry_period = settings.carry_period
        self._height = airspace.middle
        self._lever = complex(settings.offset_x, settings.offset_y)
        self._base_height = airspace.middle - settings.offset_z

        hops = [arena.stretch(-_CARRY), arena.stretch(_CARRY)] if settings.carry_period else [0j]
        lap = [self.path.at(time_s) for time_s in np.linspace(0, self.path.period, 200)]
        visited = [arena.centre + hop + now.position + now.heading * self._lever for hop in hops for now in lap]
        dodge = _dodge(visited, beacons, arena)
        self._origins = [arena.centre + hop + dodge for hop in hops]

    def base_link(self, time_s: float) -> tuple[Point, Point, float, float]:
        """The body's position, velocity, yaw and yaw rate."""
        now = self.path.at(time_s)
        place = self._origin(time_s) + now.position
        position = place.real, place.imag, self._base_height + now.rise
        return position, (now.velocity.real, now.velocity.imag, now.climb), cmath.phase(now.heading), now.yaw_rate

    def transducer(self, ping_s: float) -> Trajectory:
        """How the transducer moves during the ping sent at `ping_s`. Being carried waits until its echoes are back."""
        origin, at, lever, height = self._origin(ping_s), self.path.at, self._lever, self._height

        def trajectory(time_s: float) -> tuple[Point, Point]:
            position, velocity, heading, yaw_rate, rise, climb = at(time_s)
            arm = heading * lever
            position += origin + arm
            velocity += 1j * yaw_rate * arm
            return (position.real, position.imag, height + rise), (velocity.real, velocity.imag, climb)

        return trajectory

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
