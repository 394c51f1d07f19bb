"""Which way the body points, and so where its parts are in the map.

The heading is the vector (cos, sin) of the yaw. That is linear in every measurement, so it needs no first guess.
An IMU adds roll and pitch, as a frame that its gyros integrate and a small tilt that corrects it:

    body to map = Rz(heading) exp(tilt) frame
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import Vector

HEADING = Block("heading", (0.5, 0.5))  # of an angle that is equally likely anywhere
TILT = Block("tilt", (tuning.FIRST_TILT**2,) * 2)  # rad, about the level x and y


class Body(NamedTuple):
    """What the state leaves out."""

    origin: Vector  # m in base_link, of the reference transducer, which the state follows
    aligned: bool = False  # the heading is known
    frame: Floats | None = None  # (3, 3), with an IMU; it has no yaw of its own
    rates: Vector = (0.0, 0.0, 0.0)  # rad/s, about the body's axes
    rate_variance: float = math.nan  # rad²/s²; NaN where no sensor measures them

    def rotate(self, layout: Layout, state: Floats, vectors: Floats) -> tuple[Floats, Floats]:
        """Body vectors (V, 3) in the map, and their Jacobian (V, 3, n)."""
        jacobian = np.zeros((len(vectors), 3, layout.size))
        yawed = about_z(*state[layout[HEADING]].tolist())
        if self.frame is not None:
            vectors = vectors.dot(self.frame.T)
            by_tilt = tilt_jacobian(vectors)
            vectors = vectors + by_tilt.dot(state[layout[TILT]])
            jacobian[:, :, layout[TILT]] = yawed @ by_tilt
        jacobian[:, :, layout[HEADING]] = heading_jacobian(vectors)
        return vectors.dot(yawed.T), jacobian

    def sweep(self, levers: Floats) -> Floats:
        """(..., 3) m/s in the body's axes, the velocity that turning gives to the ends of levers."""
        p, q, r = self.rates
        return levers.dot(np.array([[0.0, r, -q], [-r, 0.0, p], [q, -p, 0.0]]))


_BY_TILT = np.array([[[0, 0], [0, 0], [0, -1]], [[0, 0], [0, 0], [1, 0]], [[0, 1], [-1, 0], [0, 0]]], float)
_BY_HEADING = np.array([[[1, 0], [0, 1], [0, 0]], [[0, -1], [1, 0], [0, 0]], [[0, 0], [0, 0], [0, 0]]], float)


def tilt_jacobian(vectors: Floats) -> Floats:
    """(V, 3, 2), how small turns about x and y move vectors (V, 3)."""
    return vectors.dot(_BY_TILT.reshape(3, 6)).reshape(-1, 3, 2)


def heading_jacobian(vectors: Floats) -> Floats:
    """(V, 3, 2), how level vectors (V, 3) in the map depend on the heading's cosine and sine."""
    return vectors.dot(_BY_HEADING.reshape(3, 6)).reshape(-1, 3, 2)


def about_z(cos: float, sin: float) -> Floats:
    """(3, 3), the rotation by a heading."""
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def yaw_of(layout: Layout, mean: Floats, covariance: Floats) -> tuple[float, float]:
    """The yaw and its variance, which is infinite unless the heading has about unit length."""
    if HEADING not in layout:
        return 0.0, math.inf
    row = layout[HEADING].start
    cos, sin = mean[row : row + 2].tolist()
    length = math.hypot(cos, sin)
    variance = covariance.item(row, row) + covariance.item(row + 1, row + 1)
    return math.atan2(sin, cos), variance / length**2 if abs(length - 1) < tuning.HEADING_STRETCH else math.inf


def is_aligned(yaw_variance: float, was_aligned: bool) -> bool:
    """Whether a heading counts as known. One that was is given up later than it was taken."""
    return yaw_variance < (tuning.UNALIGNED if was_aligned else tuning.ALIGNED) ** 2
