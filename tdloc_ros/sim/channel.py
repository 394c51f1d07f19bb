"""What a ping brings back: echoes traced along the true path, then noise and faults."""

import math

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Echo
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Point, Trajectory

_SHORTEST_EXCESS = 1 / 15  # of multipath_excess
_MAX_STEPS = 30


class Channel:
    """The medium and the beacons. Each ping draws the same random numbers, so a fault changes only what it strikes."""

    def __init__(self, beacons: Beacons, settings: SimSettings, random: np.random.Generator) -> None:
        self._settings, self._random = settings, random
        columns = beacons.ids, beacons.positions.tolist(), beacons.latencies.tolist(), _biases(settings.bias, beacons)
        self._beacons = list(zip(*columns, strict=True))
        self._pings = 0

    def echoes(self, time_s: float, transducer: Trajectory) -> list[Echo]:
        """The echoes of a ping sent at `time_s`, in the order of the beacon table."""
        settings, speed = self._settings, self._settings.propagation_speed
        asked = [self._beacons[self._pings % len(self._beacons)]] if settings.polled else self._beacons
        self._pings += 1
        noises = self._random.standard_normal(len(asked)).tolist()
        lucks = self._random.random((len(asked), 3)).tolist()
        if self._blacked_out(time_s):
            return []

        start, _ = transducer(time_s)
        heard = []
        for (name, anchor, latency, excess), noise, (lost, late, detour) in zip(asked, noises, lucks, strict=True):
            distance = math.dist(start, anchor)
            if lost < settings.dropout or 0 < settings.max_range < distance:
                continue
            if late < settings.multipath:
                excess += settings.multipath_excess * (_SHORTEST_EXCESS + (1 - _SHORTEST_EXCESS) * detour)
            detour_s = 2 * excess / speed
            delay = _trace(transducer, time_s, anchor, distance / speed + latency + detour_s, speed)
            delay += noise * settings.delay_sigma
            if delay > max(latency, 0.0):  # no receiver hears an echo before it is sent
                heard.append(Echo(name, delay))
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


def _biases(text: str, beacons: Beacons) -> list[float]:
    """Metres per beacon, from the `bias` setting."""
    given = {}
    for entry in filter(str.strip, text.split(",")):
        name, _, number = (part.strip() for part in entry.rpartition("="))
        try:
            given[name] = float(number)
        except ValueError:
            given[name] = math.nan
        if not name or not math.isfinite(given[name]):
            raise SettingError(f"bias must look like b4=0.21,b7=-0.1, in metres; cannot read {entry!r}")
        if name != "*" and name not in beacons.index:
            raise SettingError(f"bias: {name!r} is not in the beacon table")
    return [given.get(name, given.get("*", 0.0)) for name in beacons.ids]
