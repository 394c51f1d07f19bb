"""Where the map frame lies on the globe. Latitudes, longitudes and altitudes are those of WGS 84."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import InputError, SettingError

GLOBE_COLUMNS = ("latitude", "longitude", "altitude")
_HIGHEST = 1e5  # m from the ellipsoid


@dataclass(frozen=True)
class Origin:
    """The map's origin, and which way it faces. With a bearing of 0, x is east, y is north and z is up.

    >>> round(Origin(0, 0).to_map(0.001, 0, 0)[1])
    111
    """

    latitude: float  # degrees north
    longitude: float  # degrees east
    altitude: float = 0.0  # m above the ellipsoid
    bearing: float = 0.0  # degrees clockwise from true north, of the map's y axis

    def __post_init__(self) -> None:
        check_place(self.latitude, self.longitude, self.altitude)

    @property
    def to_enu(self) -> Floats:
        """(3, 3), which turns a vector in the map's axes into east, north and up."""
        cos, sin = math.cos(math.radians(self.bearing)), math.sin(math.radians(self.bearing))
        return np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])

    def to_map(self, latitude: ArrayLike, longitude: ArrayLike, altitude: ArrayLike) -> Floats:
        """(..., 3) x, y and z in metres."""
        from pymap3d import geodetic2enu

        enu = geodetic2enu(latitude, longitude, altitude, self.latitude, self.longitude, self.altitude)
        return np.stack(enu, axis=-1) @ self.to_enu

    def to_globe(self, position: ArrayLike) -> Floats:
        """(..., 3) latitude, longitude and altitude, from (..., 3) positions in the map."""
        from pymap3d import enu2geodetic

        east, north, up = np.moveaxis(np.asarray(position, dtype=float) @ self.to_enu.T, -1, 0)
        return np.stack(enu2geodetic(east, north, up, self.latitude, self.longitude, self.altitude), axis=-1)

    def as_settings(self) -> dict[str, Any]:
        """The values of `OriginSettings` that stand for it."""
        place = " ".join(repr(float(number)) for number in (self.latitude, self.longitude, self.altitude))
        return {"origin": place, "bearing": float(self.bearing)}


def check_place(latitude: float, longitude: float, altitude: float) -> None:
    """Raise `InputError` unless these are degrees and metres on the Earth."""
    if not abs(latitude) <= 90:
        raise InputError(f"the latitude {latitude:g} is not between -90 and 90 degrees; are the two swapped?")
    if not -180 <= longitude <= 360:
        raise InputError(f"the longitude {longitude:g} is not between -180 and 360 degrees")
    if not abs(altitude) < _HIGHEST:
        raise InputError(f"the altitude {altitude:g} is not a height in metres")


@dataclass(frozen=True)
class OriginSettings(Declared):
    """The same, as flags and parameters."""

    origin: str = setting(
        "", "The map's origin: degrees north, degrees east and metres above the ellipsoid", parts=("LAT", "LON", "ALT")
    )
    bearing: float = setting(
        0.0, "Of the map's y axis, clockwise from true north", unit="degrees", at_least=-360, at_most=360
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            self.place()
        except InputError as error:
            raise SettingError(f"origin: {error}") from None

    def place(self) -> Origin | None:
        """None if no origin is given."""
        if not self.origin:
            if self.bearing:
                raise InputError("a bearing needs an origin too")
            return None
        latitude, longitude, altitude = map(float, self.origin.split())
        return Origin(latitude, longitude, altitude, self.bearing)
