"""What a conversion needs to know besides the message or the item."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import BASE_FRAME
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import NANOSECONDS


class Context(NamedTuple):
    """One vehicle's frames, and its surroundings. To make messages it also needs `new`."""

    new: Callable[[str], Any] | None = None  # makes a blank message of a type such as "sensor_msgs/msg/Imu"
    water: Water = Water()
    origin: Origin | None = None  # of the map, for latitudes and longitudes
    base_frame: str = BASE_FRAME
    odom_frame: str = "odom"
    map_frame: str = "map"

    def sensor_frame(self, frame_id: str) -> str:
        """A frame as the model names it: empty for the vehicle's own."""
        frame = frame_id.lstrip("/")
        return "" if frame == self.base_frame else frame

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

    def blank(self, message_type: str) -> Any:
        """A message with nothing filled in."""
        assert self.new, "this context is only for decoding"
        return self.new(message_type)

    def stamped(self, message_type: str, stamp_ns: int, frame: str) -> Any:
        """A message with only its header filled in. An empty frame is the vehicle's own."""
        seconds, rest = divmod(stamp_ns, NANOSECONDS)
        if not -(2**31) <= seconds < 2**31:
            raise InputError(f"the stamp {seconds} s does not fit a ROS message, whose time ends in 2038")
        message = self.blank(message_type)
        message.header.stamp.sec = seconds
        message.header.stamp.nanosec = rest
        message.header.frame_id = frame or self.base_frame
        return message
