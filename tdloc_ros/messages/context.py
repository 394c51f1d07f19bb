"""What a conversion needs to know besides the message or the item."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import BASE_FRAME
from tdloc_ros.model.geodesy import Origin


class Context(NamedTuple):
    """One vehicle's frames, and its surroundings."""

    water: Water = Water()
    origin: Origin | None = None  # of the map, for latitudes and longitudes
    base_frame: str = BASE_FRAME
    odom_frame: str = "odom"
    map_frame: str = "map"

    def sensor_frame(self, frame_id: str) -> str:
        """A frame as the model names it: empty for the vehicle's own."""
        frame = frame_id.lstrip("/")
        return "" if frame == self.base_frame else frame

    def frame_id(self, sensor_frame: str) -> str:
        """The inverse of `sensor_frame`."""
        return sensor_frame or self.base_frame

    def in_map(self, latitude: float, longitude: float, altitude: float) -> Floats:
        """(3,) x, y and z. What is not known, or is no place on the globe, is NaN."""
        if self.origin is None:
            raise InputError("latitudes and longitudes need the map's origin; give --origin LAT LON ALT")
        if not (abs(latitude) <= 90 and math.isfinite(longitude)):
            return np.full(3, math.nan)
        if math.isfinite(altitude):
            return self.origin.to_map(latitude, longitude, altitude)
        x, y, _ = self.origin.to_map(latitude, longitude, self.origin.altitude)
        return np.array([x, y, math.nan])
