"""A run's items as the messages of `rosbags`."""

import cmath
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from tdloc_ros.files.bag.definitions import rosbags, typestore
from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.streams import Item, encode
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.fields import set_rotation, set_vector
from tdloc_ros.messages.pressure import Water
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import NANOSECONDS, Mount, WheelOdometry


class Encoder:
    """Turns one run's items, given by time, into messages in the nodes' default frames."""

    def __init__(self, water: Water | None = None) -> None:
        self._context = Context(new=_blank, water=water or Water())
        self._mounts: dict[str, Mount] = {}
        self._odometers: dict[str, _Odometer] = {}  # by frame

    def message(self, item: Item | Tagged) -> Any:
        """A tag becomes the name of its vehicle's frame."""
        context = self._context
        if isinstance(item, Tagged):
            context, item = context._replace(base_frame=item.tag), item.item
            if getattr(item, "transducer", "") or getattr(item, "frame", ""):
                raise InputError("one topic cannot name both a vehicle and its sensors; choose a tag, or write tables")
        if isinstance(item, Mount):
            self._mounts[item.frame] = item
            return encode_mounts(self._mounts.values(), context)  # a listener that comes late gets only the last
        message = encode(item, context)
        if isinstance(item, WheelOdometry):
            odometer = self._odometers.setdefault(message.child_frame_id, _Odometer())
            odometer.add(item)
            set_vector(message.pose.pose.position, (odometer.position.real, odometer.position.imag, 0))
            set_rotation(message.pose.pose.orientation, from_angles(0, 0, odometer.yaw))
        return message


class _Odometer:
    """Adds the wheels' readings up to a pose, from which a node that replays them makes map→odom."""

    def __init__(self) -> None:
        self.position, self.yaw = 0j, 0.0
        self._stamp_ns: int | None = None

    def add(self, reading: WheelOdometry) -> None:
        step = 0 if self._stamp_ns is None else max(reading.stamp_ns - self._stamp_ns, 0) / NANOSECONDS
        turn = reading.yaw_rate * step
        if all(map(math.isfinite, (reading.vx, reading.vy, self.yaw + turn))):
            self.position += complex(reading.vx, reading.vy) * cmath.rect(step, self.yaw + turn / 2)
            self.yaw += turn
            self._stamp_ns = reading.stamp_ns


def _blank(message_type: str) -> Any:
    return _maker(message_type)()


@cache
def _maker(message_type: str) -> Callable[[], Any]:
    """What makes a message with every field at its default, as `rclpy` does and `rosbags` does not."""
    kind = typestore().types[message_type]
    if message_type == "geometry_msgs/msg/Quaternion":
        return partial(kind, 0.0, 0.0, 0.0, 1.0)
    _constants, fields = typestore().fielddefs[message_type]
    makers = [_field_maker(*description) for _, description in fields]
    return lambda: kind(*[make() for make in makers])


def _field_maker(node: Any, details: Any) -> Callable[[], Any]:
    nodes = rosbags("interfaces").Nodetype
    if node == nodes.NAME:
        return _maker(details)
    if node == nodes.ARRAY:  # in our types, these are all covariances
        return partial(np.zeros, details[1])
    if node == nodes.SEQUENCE:
        return list
    return str if details[0] == "string" else float if details[0].startswith("float") else int
