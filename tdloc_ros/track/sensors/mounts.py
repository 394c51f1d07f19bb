"""Where the transducers and the IMU sit on the body."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.settings import Settings


class Transducer(NamedTuple):
    """One of them, as the filter needs it."""

    number: int = 0  # in the order first heard; the state follows number 0
    lever: Floats | None = None  # (3,) m from that one, in the body's axes; None if it is in the same place
    mast: Floats | None = None  # (3,) m from base_link to that one, in 2-D


class Mounts:
    """Frames with no mount all count as one transducer, at the `offset_*` settings."""

    def __init__(self, settings: Settings) -> None:
        self._planar = settings.dimensions == 2
        self._arms: dict[str, tuple[float, float, float]] = {}
        self._heard: list[str] = []
        self._arrange()

    def transducer(self, name: str, arm: tuple[float, float, float]) -> Transducer:
        """The one that a ping came from."""
        if self._arms.get(name) != arm:
            if name not in self._heard and self._heard == [""]:  # its mount has come after its first pings
                self._arms.clear()
            self._arms[name] = arm
            self._heard = list(self._arms)
            self._arrange()
        return self._transducers[name]

    def lever(self, number: int) -> Floats | None:
        """That of the transducer with that number."""
        return self._transducers[self._heard[number]].lever if number < len(self._heard) else None

    def _arrange(self) -> None:
        positions = [np.array(arm) for arm in self._arms.values()] or [np.zeros(3)]
        self.origin: Floats = positions[0]  # (3,) m in base_link, of the point that the state follows
        mast = self.origin if self._planar and self.origin.any() else None
        levers = [position - self.origin if (position != self.origin).any() else None for position in positions]
        self.count = len(positions)  # of the transducers heard
        self.several = any(lever is not None for lever in levers)
        self._transducers = {name: Transducer(number, levers[number], mast) for number, name in enumerate(self._heard)}
