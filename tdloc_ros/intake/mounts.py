"""Where the sensors sit on the body."""

import math
from typing import NamedTuple

from tdloc_ros.intake.events import ORIGIN
from tdloc_ros.model.frames import Quaternion
from tdloc_ros.model.inputs import Mount, Vector
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

_MOST_MOUNTS = 4096  # a large robot's whole description
_FURTHEST = 1e3  # m from base_link


class Placement(NamedTuple):
    """A checked mount."""

    arm: Vector = ORIGIN  # m in base_link
    rotation: Quaternion | None = None  # from the sensor's axes to base_link's; None if they are the same


_AT_BASE = Placement()


class Mounts:
    """The mounts given so far. A sensor whose frame has none is at base_link, and a transducer at `offset_*`."""

    def __init__(self) -> None:
        self._placements: dict[str, Placement] = {}
        self._transducers: set[str] = set()  # those heard

    def add(self, mount: Mount) -> list[Problem]:
        """Keep a mount, or say why not."""
        length = math.hypot(*mount.orientation)
        if not (math.hypot(*mount.position) < _FURTHEST and 0.9 < length < 1.1):
            message = f"ignored the mount of {mount.frame[:40]!r}, which is not a pose on a vehicle"
            return [Problem("bad mount", message)]
        if mount.frame not in self._placements and len(self._placements) >= _MOST_MOUNTS:
            return [Problem("bad mount", f"ignored a mount past the limit of {_MOST_MOUNTS} frames")]
        x, y, z = map(float, mount.position)
        i, j, k, w = (float(part) / length for part in mount.orientation)
        self._placements[mount.frame] = Placement((x, y, z), (i, j, k, w) if i or j or k else None)
        if "" not in self._placements:
            self._transducers.discard("")  # this may be its mount, come after its first pings
        return []

    def place(self, frame: str) -> Placement:
        """Where a sensor other than a transducer is."""
        return self._placements.get(frame, _AT_BASE)

    def place_transducer(self, frame: str, settings: Settings) -> tuple[str, Vector]:
        """Its name and its arm. All frames with no mount are one transducer, named "".

        An `offset_*` that is not 0 wins over that coordinate of a mount, unless several transducers have been heard,
        since it then cannot say which it means.
        """
        placement = self._placements.get(frame)
        self._transducers.add(frame if placement else "")
        if placement is None:
            return "", (settings.offset_x, settings.offset_y, settings.offset_z)
        if len(self._transducers) > 1:
            return frame, placement.arm
        x, y, z = placement.arm
        return frame, (settings.offset_x or x, settings.offset_y or y, settings.offset_z or z)
