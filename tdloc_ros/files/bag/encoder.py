"""A run's items as the messages of a bag."""

import cmath
import math
from collections import defaultdict

from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.streams import Item, encode
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.odometry import write_odometry
from tdloc_ros.messages.pressure import Water
from tdloc_ros.messages.sensors import as_odometry
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import Transform, from_angles
from tdloc_ros.model.inputs import NANOSECONDS, Mount, WheelOdometry


class Encoder:
    """Turns one run's items, given by time, into messages in the nodes' default frames."""

    def __init__(self, water: Water | None = None) -> None:
        self._context = Context(water=water or Water())
        self._mounts: dict[str, Mount] = {}
        self._odometers: dict[str, _Odometer] = defaultdict(_Odometer)  # by frame

    def message(self, item: Item | Tagged) -> bytes:
        """A tag becomes the name of its vehicle's frame."""
        context = self._context
        if isinstance(item, Tagged):
            context, item = context._replace(base_frame=item.tag), item.item
            if getattr(item, "transducer", "") or getattr(item, "frame", ""):
                raise InputError("one topic cannot name both a vehicle and its sensors; choose a tag, or write tables")
        if isinstance(item, Mount):
            self._mounts[item.frame] = item
            return encode_mounts(self._mounts.values(), context)  # a listener that comes late gets only the last
        if not isinstance(item, WheelOdometry):
            return encode(item, context)
        odometer = self._odometers[context.frame_id(item.frame)]
        odometer.add(item)
        return write_odometry(as_odometry(item, context, odometer.pose))


class _Odometer:
    """Adds the wheels' readings up to a pose, from which a node that replays them makes map→odom."""

    def __init__(self) -> None:
        self.position, self.yaw = 0j, 0.0
        self._stamp_ns: int | None = None

    @property
    def pose(self) -> Transform:
        return Transform((self.position.real, self.position.imag, 0.0), from_angles(0, 0, self.yaw))

    def add(self, reading: WheelOdometry) -> None:
        step = 0 if self._stamp_ns is None else max(reading.stamp_ns - self._stamp_ns, 0) / NANOSECONDS
        turn = reading.yaw_rate * step
        if all(map(math.isfinite, (reading.vx, reading.vy, self.yaw + turn))):
            self.position += complex(reading.vx, reading.vy) * cmath.rect(step, self.yaw + turn / 2)
            self.yaw += turn
            self._stamp_ns = reading.stamp_ns
