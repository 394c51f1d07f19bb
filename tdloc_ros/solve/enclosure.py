"""Where a vehicle is likely to be beforehand: in the space that its beacons enclose.

Time differences need that. Late echoes from one side move their solution out through the other side, where it is
hardly checked, so that a position outside the beacons may be no more than a reflection.
"""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings

_MARGIN = 0.25  # of the layout's width, by which a vehicle among the beacons may be outside their box; chosen
_TALL = 0.25  # of its width, the least height of a layout that reaches from floor to ceiling; chosen: 3 m in 12 m


def is_among_beacons(position: Floats, echoes: Echoes) -> bool:
    """Whether a position (2,) or (3,) is in or near the box round the beacons, and not over a tall one."""
    anchor = echoes.anchor[:, : len(position)]
    low, high = anchor.min(axis=0), anchor.max(axis=0)
    if len(position) == 3 and position[2] > high[2] and _is_tall(high - low):
        return False
    return bool(np.maximum(low - position, position - high).max() < _MARGIN * (high - low).max())


def may_be_ceiling_image(position: Floats, echoes: Echoes, settings: FixSettings) -> bool:
    """Whether time differences that fit a position could as well come from the floor below it.

    A tag that lies on the floor may be heard by way of the ceiling, at the low beacons or at all of them. That looks
    like its image in the ceiling, which is over a tall layout by the layout's own height or more.
    """
    if echoes.clock is None or settings.dimensions == 2 or settings.side == "above":
        return False
    extent = np.ptp(echoes.anchor, axis=0)
    is_overhead = position[2] > echoes.anchor[:, 2].max() + extent[2] and is_among_beacons(position[:2], echoes)
    return bool(is_overhead and _is_tall(extent) and echoes.beacon_count > settings.dimensions + 1)


def _is_tall(extent: Floats) -> bool:
    return bool(extent[2] > _TALL * extent[:2].max())
