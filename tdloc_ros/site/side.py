"""The `side` to run with, in a frame that is new."""

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.rigid import principal_axes


def with_side(settings: Settings, beacons: Floats, track: Floats) -> Settings:
    """Beacons (M, 3) in one line or plane need a `side`, if the track (P, 3) keeps to one. Other layouts need none."""
    size = settings.dimensions
    spreads, axes = principal_axes(beacons[:, :size])
    away = (track[np.isfinite(track[:, 0]), :size] - beacons[:, :size].mean(0)) @ axes[:, 0]
    if spreads[0] > tuning.FLAT * spreads[-1] or 0.05 < np.mean(away > 0) < 0.95:
        return settings.changed(side="none")
    toward = axes[:, 0] * np.median(away)
    return settings.changed(side=max(SIDES, key=lambda side: float(toward @ SIDES[side][:size])))
