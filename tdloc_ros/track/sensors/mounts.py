"""Where the transducers and the IMU sit on the body."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.frames import rotate
from tdloc_ros.model.inputs import Mount
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

_MOST_MOUNTS = 4096  # a large robot's whole description
_FURTHEST = 1e3  # m from base_link
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Transducer(NamedTuple):
    """One of them, as the filter needs it."""

    number: int = 0  # in the order first heard; the state follows number 0
    lever: Floats | None = None  # (3,) m from that one, in the body's axes; None if it is in the same place
    mast: Floats | None = None  # (3,) m from base_link to that one, in 2-D


class Mounts:
    """Frames with no mount all count as one transducer, at the `offset_*` settings."""

    def __init__(self, settings: Settings) -> None:
        self._mounts: dict[str, tuple[Floats, Floats]] = {}
        self.given: dict[str, Mount] = {}
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Start over under these settings, with the mounts that are known."""
        self._offset = np.array([settings.offset_x, settings.offset_y, settings.offset_z])
        self._planar = settings.dimensions == 2
        self._heard: list[str] = []
        self._arrange()

    def add(self, mount: Mount) -> list[Problem]:
        """Keep a mount, or say why not."""
        if not (math.hypot(*mount.position) < _FURTHEST and 0.9 < math.hypot(*mount.orientation) < 1.1):
            return [
                Problem("bad mount", f"ignored the mount of {mount.frame[:40]!r}, which is not a pose on a vehicle")
            ]
        if mount.frame in self._mounts or len(self._mounts) < _MOST_MOUNTS:
            x, y, z, w = (each / math.hypot(*mount.orientation) for each in mount.orientation)
            rotation = np.array([rotate((x, y, z, w), axis) for axis in _AXES]).T
            self._mounts[mount.frame] = np.array(mount.position, dtype=float), rotation
            self.given[mount.frame] = mount
            self._arrange()
        return []

    def transducer(self, frame: str) -> Transducer:
        """The one that a ping with that frame came from."""
        name = frame if frame in self._mounts else ""
        if name not in self._heard:
            if self._heard == [""] and "" not in self._mounts:  # its mount has come after its first pings
                self._heard.clear()
            self._heard.append(name)
            self._arrange()
        return self._transducers[name]

    def lever(self, number: int) -> Floats | None:
        """That of the transducer with that number."""
        return self._transducers[self._heard[number]].lever if number < len(self._heard) else None

    def imu(self, frame: str) -> tuple[Floats, Floats | None]:
        """An IMU's position in base_link, and the rotation from its axes if it has a mount."""
        return self._mounts.get(frame, (np.zeros(3), None))

    def _arrange(self) -> None:
        positions = [self._mounts[name][0] if name in self._mounts else self._offset for name in self._heard]
        if len(positions) < 2:  # a setting that is given wins, unless it cannot say which transducer it means
            positions = [np.where(self._offset, self._offset, positions[0] if positions else 0.0)]
        self.origin: Floats = positions[0]  # (3,) m in base_link, of the point that the state follows
        mast = self.origin if self._planar and self.origin.any() else None
        levers = [position - self.origin if (position != self.origin).any() else None for position in positions]
        self.count = len(positions)  # of the transducers heard
        self.several = any(lever is not None for lever in levers)
        self._transducers = {name: Transducer(number, levers[number], mast) for number, name in enumerate(self._heard)}
