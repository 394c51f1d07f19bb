"""What every model may take as given: the site, the settings and the signal."""

import math

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings


class Setup:
    """It holds no state of any track."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float) -> None:
        """`speed` is the signal's, which a message may state in place of the settings."""
        self.beacons, self.settings, self.speed = beacons, settings, speed
        self.anchors = beacons.positions  # (B, 3) m
        self.centre = beacons.positions.mean(axis=0).tolist()  # m
        self.is_radio = is_radio(speed)
        self.medium = tuning.RADIO if self.is_radio else tuning.SOUND
        self.range_sigma = settings.range_noise(speed)  # m, as stated
        self.free_axes = np.array([1.0, 1.0, settings.dimensions == 3])  # 1 where the vehicle is free to move
        self.time_unit = settings.max_speed / settings.max_acceleration  # s, to change the velocity completely

    def is_afar(self, position: Floats) -> bool:
        """Whether the beacons are little more than a point, as seen from there."""
        return math.dist(position.tolist(), self.centre) > tuning.AFAR * self.beacons.width
