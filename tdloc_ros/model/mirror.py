"""The line (2-D) or plane (3-D) that passes closest to some beacons, in which a position has a mirror image."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix_settings import LEAST_SIDE_COSINE, SIDES

_NEAREST = 0.01  # of the mean squared distance, so that a beacon at the position does not outweigh all the others


class Mirror(NamedTuple):
    """Points and vectors may be (..., 3), or (..., 2) in 2-D, where the mirror stands upright."""

    centre: Floats  # (3,) m, a point of it
    normal: Floats  # (3,) a unit vector, toward the configured side if `sided`
    sided: bool  # the `side` setting tells its two sides apart

    def depth(self, point: Floats) -> Floats:
        """How far a point lies from it, in metres; positive toward the normal."""
        size = point.shape[-1]
        return (point - self.centre[:size]) @ self.normal[:size]

    def image(self, point: Floats) -> Floats:
        """The mirror image of a point."""
        return point - 2 * self.depth(point)[..., None] * self.normal[: point.shape[-1]]

    def turn(self, vector: Floats) -> Floats:
        """The mirror image of a velocity, or of another free vector."""
        normal = self.normal[: vector.shape[-1]]
        return vector - 2 * (vector @ normal)[..., None] * normal


def find_mirror(anchors: Floats, dimensions: int, position: Floats, side: str = "none") -> Mirror:
    """The mirror that changes the ranges from `position` (3,) to `anchors` (M, 3) least.

    A beacon that stands d off the mirror changes its range r by about 2 d depth / r, so near beacons weigh more.
    """
    squared = np.square(anchors - position).sum(axis=1)
    weights = 1 / (squared + _NEAREST * squared.mean() + 1e-12)
    centre = weights @ anchors / weights.sum()
    spokes = (anchors - centre)[:, :dimensions]
    return facing(centre, np.linalg.eigh(spokes.T * weights @ spokes)[1][:, 0], side)


def facing(centre: Floats, normal: Floats, side: str) -> Mirror:
    """The mirror through `centre` (3,) with that unit normal (2,) or (3,), turned to face the `side` setting."""
    x, y, z = [*normal.tolist(), 0.0][:3]
    east, north, up = SIDES[side]
    lean = x * east + y * north + z * up
    return Mirror(centre, np.array([-x, -y, -z] if lean < 0 else [x, y, z]), abs(lean) > LEAST_SIDE_COSINE)
