"""The four walls of the simulated hall. A path that bounces off one is a straight path to a mirror image."""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons

_MARGIN = 1.5  # m, from the beacons' bounding box to each wall


def mirror_in_walls(points: Floats, beacons: Beacons) -> Floats:
    """The images (4, N, 3) of points (N, 3) in the west, south, east and north walls."""
    west, south, _ = beacons.positions.min(axis=0) - _MARGIN
    east, north, _ = beacons.positions.max(axis=0) + _MARGIN
    images = np.stack([points] * 4)
    for image, axis, wall in zip(images, (0, 1, 0, 1), (west, south, east, north), strict=True):
        image[:, axis] = 2 * wall - image[:, axis]
    return images


def mirror_in_nearest_wall(beacons: Beacons) -> Floats:
    """Each beacon's nearest image, (M, 3)."""
    images = mirror_in_walls(beacons.positions, beacons)
    nearest = np.linalg.norm(images - beacons.positions, axis=2).argmin(axis=0)
    return images[nearest, np.arange(len(beacons))]
