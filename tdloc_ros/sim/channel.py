"""What a ping brings back: echoes traced along the true path, then noise and faults."""

import math

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Echo
from tdloc_ros.sim.ranging import RangeErrors
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Point, Trajectory

_SHORTEST_EXCESS = 1 / 15  # of multipath_excess
_MAX_STEPS = 30


class Channel:
    """The medium between one transducer and the beacons.

    Each ping draws the same random numbers, so a fault changes only what it strikes.
    """

    def __init__(self, beacons: Beacons, settings: SimSettings, random: np.random.Generator, number: int = 0) -> None:
        """`number` tells the transducers of one vehicle apart, so that each has lasting errors of its own."""
        self._beacons, self._settings, self._random = beacons, settings, random
        self._anchors, self._latencies = beacons.positions.tolist(), beacons.latencies.tolist()
        self._errors = RangeErrors(beacons, settings, number)
        self._noise = settings.delay_noise()
        self._pings = 0
        self._latest: dict[int, float] = {}  # delays by row of the table

    def echoes(self, time_s: float, transducer: Trajectory) -> list[Echo]:
        """The echoes of a ping sent at `time_s`, in the order of the beacon table."""
        heard = self._hear(time_s, transducer)
        self._latest = self._latest | heard if self._settings.stale else heard
        return [Echo(self._beacons.ids[row], delay) for row, delay in sorted(self._latest.items())]

    def _hear(self, time_s: float, transducer: Trajectory) -> dict[int, float]:
        settings, speed = self._settings, self._settings.propagation_speed
        first, count = (self._pings % len(self._beacons), 1) if settings.polled else (0, len(self._beacons))
        self._pings += 1
        noises, lucks = self._random.standard_normal(count), self._random.random((count, 3))

        start, _ = transducer(time_s)
        spokes = self._beacons.positions[first : first + count] - start
        distances = np.sqrt(np.einsum("mi,mi->m", spokes, spokes))
        near = np.flatnonzero(distances <= (settings.max_range or math.inf))
        rows = first + near
        excesses = self._errors.excess(time_s, start, rows, distances[near])
        if self._blacked_out(time_s):
            return {}

        heard = {}
        columns = rows.tolist(), excesses.tolist(), noises[near].tolist(), lucks[near].tolist()
        for row, excess, noise, (lost, late, detour) in zip(*columns, strict=True):
            if lost < settings.dropout:
                continue
            if late < settings.multipath:
                excess += settings.multipath_excess * (_SHORTEST_EXCESS + (1 - _SHORTEST_EXCESS) * detour)
            anchor, latency = self._anchors[row], self._latencies[row]
            flight_s = math.dist(start, anchor) / speed
            reply_s = flight_s + latency + 2 * excess / speed
            delay = reply_s + flight_s if settings.one_way else _trace(transducer, time_s, anchor, reply_s, speed)
            delay += noise * self._noise
            if step_s := 2 * settings.range_step / speed:
                delay = latency + step_s * round((delay - latency) / step_s, 0)
            if delay > max(latency, 0.0):  # no receiver hears an echo before it is sent
                heard[row] = delay
        return heard

    def _blacked_out(self, time_s: float) -> bool:
        period = self._settings.blackout_period
        return period > 0 and (time_s + 1e-9) % period >= period - self._settings.blackout_duration


def _trace(transducer: Trajectory, ping_s: float, anchor: Point, reply_s: float, speed: float) -> float:
    """When, after the ping, a reply that left `anchor` at `reply_s` meets the moving transducer. Newton's method."""
    x0, y0, z0 = anchor
    delay = 2 * reply_s
    for _ in range(_MAX_STEPS):
        (x, y, z), (vx, vy, vz) = transducer(ping_s + delay)
        x, y, z = x - x0, y - y0, z - z0
        distance = math.hypot(x, y, z)
        receding = (x * vx + y * vy + z * vz) / distance if distance else 0.0
        step = (distance - speed * (delay - reply_s)) / (speed - receding)
        delay += step
        if abs(step) <= 1e-6 * abs(delay):  # what is left is of the order of this step squared
            break
    return delay
