"""The errors that a range keeps from one ping to the next, as `model/range_error.py` defines them."""

import math

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Vector
from tdloc_ros.model.range_error import persistence
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.settings import SimSettings


class RangeErrors:
    """For the links of one transducer. A link's lasting error is drawn only while its beacon is in range."""

    def __init__(self, beacons: Beacons, settings: SimSettings, transducer: int) -> None:
        self._settings, count = settings, len(beacons)
        constants = settings.constant_sigma * draws(settings, "constants").standard_normal(count)
        self._fixed = constants + _metres_by_beacon("bias", settings.bias, beacons) + settings.range_offset
        self._blocked = _metres_by_beacon("blocked", settings.blocked, beacons)
        self._random = draws(settings, "lasting", transducer)
        self._place: Vector | None = None
        self._travel = 0.0
        self._lasting, self._drawn_m, self._drawn_s = np.zeros(count), np.zeros(count), np.full(count, -np.inf)

    def excess(self, time_s: float, place: Vector, rows: Indices, distance: Floats) -> Floats:
        """The metres by which those rows of the table read long, from a transducer at `place`."""
        settings = self._settings
        if settings.lasting_sigma:
            self._travel += math.dist(place, self._place or place)
            self._place = place
            kept = persistence(self._travel - self._drawn_m[rows], np.abs(time_s - self._drawn_s[rows]), distance)
            fresh = settings.lasting_sigma * self._random.standard_normal(len(rows))
            self._lasting[rows] = kept * self._lasting[rows] + np.sqrt(1 - kept * kept) * fresh
            self._drawn_m[rows], self._drawn_s[rows] = self._travel, time_s
        excess = self._fixed[rows] + self._lasting[rows] + settings.range_scale_error * distance
        return excess + self._blocked[rows] if settings.is_faulty(time_s) else excess


def _metres_by_beacon(setting: str, text: str, beacons: Beacons) -> Floats:
    """A number for each row of the table, from text such as `b4=0.21,*=0.05`."""
    given = {}
    for entry in filter(str.strip, text.split(",")):
        name, _, number = (part.strip() for part in entry.rpartition("="))
        try:
            given[name] = float(number)
        except ValueError:
            given[name] = math.nan
        if not name or not math.isfinite(given[name]):
            raise SettingError(f"{setting} must look like b4=0.21,b7=-0.1, in metres; cannot read {entry!r}")
        if name != "*" and name not in beacons.index:
            raise SettingError(f"{setting}: {name!r} is not in the beacon table")
    return np.array([given.get(name, given.get("*", 0.0)) for name in beacons.ids])
