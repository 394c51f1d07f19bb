"""Sensors of height: a downward rangefinder, a barometer and a depth gauge."""

import math
from collections.abc import Callable
from typing import NamedTuple

from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Barometer, Depth, Rangefinder, Vector
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.mounts import Angles, height_place
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Vehicle

_TABLE_SIDE = 2.0  # m; as much free floor lies between one table and the next
_SITE_ALTITUDE = 120.0  # m, what the barometer reads at z = 0 when the run begins
_LIE = 1.0  # m


def _range_down(settings: SimSettings, time_s: float, place: Vector, body: Angles) -> float:
    """Along the body's own downward axis, to the floor or to the table underneath."""
    x, y, z = place
    over_table = x % (2 * _TABLE_SIDE) < _TABLE_SIDE and y % (2 * _TABLE_SIDE) < _TABLE_SIDE
    clearance = z - settings.furniture if over_table and z > settings.furniture else z
    return clearance / (math.cos(body.roll) * math.cos(body.pitch)) if clearance >= 0 else math.inf


def _altitude(settings: SimSettings, time_s: float, place: Vector, body: Angles) -> float:
    return place[2] + _SITE_ALTITUDE + settings.barometer_drift * time_s


def _depth(settings: SimSettings, time_s: float, place: Vector, body: Angles) -> float:
    return -place[2]


class HeightModel(NamedTuple):
    """One kind of sensor."""

    name: str  # of its frame, and of its settings NAME_rate and NAME_sigma
    kind: type[Rangefinder | Barometer | Depth]
    measure: Callable[[SimSettings, float, Vector, Angles], float]  # its exact reading, from its place in the map
    angles: Angles = Angles(0.0, 0.0, 0.0)  # of its frame in base_link


_MODELS = (
    HeightModel("rangefinder", Rangefinder, _range_down, Angles(0.0, math.pi / 2, 0.0)),  # ROS ranges along x
    HeightModel("barometer", Barometer, _altitude),
    HeightModel("depth", Depth, _depth),
)


class HeightSensor:
    """Adds noise and a fault to a model's exact readings."""

    def __init__(self, model: HeightModel, vehicle: Vehicle, settings: SimSettings, fault: str) -> None:
        self.model, self.place = model, height_place(settings)
        self.rate: float = getattr(settings, f"{model.name}_rate")
        self._sigma: float = getattr(settings, f"{model.name}_sigma")
        self._vehicle, self._settings, self._fault = vehicle, settings, fault
        self._random = draws(settings, "heights", _MODELS.index(model))
        self._at_onset: float | None = None  # its reading as the fault began

    def read(self, time_s: float) -> float | None:
        """The reading in metres. None while it is stopped."""
        place, body = self._vehicle.locate(time_s, self.place)
        reading = self.model.measure(self._settings, time_s, place, body) + self._sigma * self._random.standard_normal()
        if not self._settings.is_faulty(time_s):
            return reading
        if self._at_onset is None:
            self._at_onset = reading
        match self._fault:
            case "stops":
                return None
            case "sticks":
                return self._at_onset
            case "saturates":
                return min(reading, self._at_onset)
            case "lies":
                return reading + _LIE
        return reading


def fit_height_sensors(vehicle: Vehicle, settings: SimSettings) -> list[HeightSensor]:
    """Those that have a rate. Only the first has the fault, so that the others can show it up."""
    models = [model for model in _MODELS if getattr(settings, f"{model.name}_rate")]
    if settings.height_fault != "none" and not models:
        raise SettingError("height_fault needs a sensor: set " + " or ".join(f"{each.name}_rate" for each in _MODELS))
    return [
        HeightSensor(model, vehicle, settings, settings.height_fault if model is models[0] else "none")
        for model in models
    ]
