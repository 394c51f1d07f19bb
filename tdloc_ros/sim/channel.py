"""The medium: how long a signal takes along each path to a beacon, as the transducer really moves."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import sight, solve_delays
from tdloc_ros.model.errors import SettingError
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.ranging import RangeErrors
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Trajectory
from tdloc_ros.sim.walls import mirror_in_nearest_wall

_SHORTEST_EXCESS = 1 / 15  # of multipath_excess


class Link(NamedTuple):
    """One beacon's signal, as the transducer gets it."""

    delay: float  # s, with every error but the noise; for a one-way signal, the latency and twice the time of flight
    noise: float  # s


class Channel:
    """Between one transducer and the beacons.

    Each ping draws the same random numbers, so a fault changes only what it strikes.
    """

    def __init__(self, beacons: Beacons, settings: SimSettings, number: int = 0) -> None:
        """`number` tells the transducers of one vehicle apart, so that each has errors of its own."""
        self._beacons, self._settings = beacons, settings
        self._random = draws(settings, "echoes", number)
        self._errors = RangeErrors(beacons, settings, number)
        self._noise = settings.delay_noise()
        self._bounced = _places_with_bounces(beacons, settings.bounced)

    def hear(self, time_s: float, transducer: Trajectory, asked: Indices) -> dict[int, Link]:
        """What comes of a ping sent at `time_s`, by row of the beacon table, for those of `asked` that are heard."""
        settings = self._settings
        noise = self._noise * self._random.standard_normal(len(asked))
        lost, late, detour = self._random.random((len(asked), 3)).T

        start, _ = transducer(time_s)
        distance = np.linalg.norm(self._beacons.positions[asked] - start, axis=1)
        near = distance <= (settings.max_range or math.inf)
        excess = np.zeros(len(asked))
        excess[near] = self._errors.excess(time_s, start, asked[near], distance[near])
        reflection = settings.multipath_excess * (_SHORTEST_EXCESS + (1 - _SHORTEST_EXCESS) * detour)
        excess += np.where(late < settings.multipath, reflection, 0.0)

        heard = near & (lost >= settings.dropout)
        if self._blacked_out(time_s) or not heard.any():
            return {}
        rows = asked[heard]
        wait = self._beacons.latencies[rows] + 2 * excess[heard] / settings.propagation_speed
        places = self._bounced if settings.is_faulty(time_s) else self._beacons.positions
        if settings.is_one_way:
            delay = self._fly(np.array(start), places[rows], wait)
        else:
            delay = trace(transducer, time_s, places[rows], settings.propagation_speed, wait)
        return dict(zip(rows.tolist(), map(Link, delay.tolist(), noise[heard].tolist()), strict=True))

    def _fly(self, start: Floats, places: Floats, wait: Floats) -> Floats:
        """One-way delays. The wind adds its part along each path, and the signal must head into the part across."""
        settings = self._settings
        distance, toward_vehicle = sight(start, places)
        wind = np.array([settings.wind_x, settings.wind_y, 0.0])
        along = toward_vehicle @ wind if settings.measurement in ("ring", "pairs") else -toward_vehicle @ wind
        speed = along + np.sqrt(settings.propagation_speed**2 - wind @ wind + along**2)
        return wait + 2 * distance / speed

    def _blacked_out(self, time_s: float) -> bool:
        period = self._settings.blackout_period
        return period > 0 and (time_s + 1e-9) % period >= period - self._settings.blackout_duration


def trace(transducer: Trajectory, ping_s: float, places: Floats, speed: float, wait: float | Floats) -> Floats:
    """The round trips to `places` (M, 3), each of which waits there, for a transducer on any curve."""

    def path(times: Floats) -> Floats:
        return np.array([transducer(ping_s + time_s)[0] for time_s in times.tolist()])

    return solve_delays(path, places, speed, wait)


def _places_with_bounces(beacons: Beacons, bounced: str) -> Floats:
    """Where each beacon seems to be, when those named are heard by way of a wall."""
    places, images = beacons.positions.copy(), mirror_in_nearest_wall(beacons)
    for name in filter(None, map(str.strip, bounced.split(","))):
        if name not in beacons.index:
            raise SettingError(f"bounced: {name!r} is not in the beacon table")
        places[beacons.index[name]] = images[beacons.index[name]]
    return places
