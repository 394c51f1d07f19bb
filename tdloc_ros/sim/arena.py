"""Find room to drive among any table of beacons. A point of the floor is the complex number x + iy."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons

_THIN = 0.05  # beacons spread less than this, across over along, count as a line or a plane
_SMALLEST_SITE = 1e-3  # m


class Arena(NamedTuple):
    """An ellipse inside the beacons' hull, or beside them if they stand in a line."""

    centre: complex
    axis: complex  # unit vector along its length
    half_length: float  # m
    half_width: float  # m
    side: str = "none"  # of a line of beacons, as the localizer's setting names it

    def stretch(self, point: complex) -> complex:
        """Where a point of the unit disc lands, from the centre."""
        return self.axis * complex(point.real * self.half_length, point.imag * self.half_width)

    def scaled(self, factor: float) -> "Arena":
        """The same shape in another size."""
        return self._replace(half_length=self.half_length * factor, half_width=self.half_width * factor)


class Airspace(NamedTuple):
    """The heights between which a flight rises and sinks."""

    middle: float  # m
    swing: float  # m, up and down from there
    side: str = "none"  # of a plane of beacons


def find_arena(beacons: Beacons) -> Arena:
    """An ellipse with the proportions of the beacons' hull, as large as fits."""
    middle = beacons.positions[:, :2].mean(axis=0)
    points = beacons.positions[:, :2] - middle
    axis, along, across = _principal_axes(points)
    if across <= _THIN * along or along < _SMALLEST_SITE:
        radius = along if along >= _SMALLEST_SITE else 5.0
        side, toward = ("north", 1j) if abs(axis.real) >= abs(axis.imag) else ("east", 1)
        outward = 1j * axis * math.copysign(1, (1j * axis / toward).real)
        return Arena(complex(*middle) + outward * radius, axis, radius, 0.7 * radius, side)

    hull = ConvexHull(points)
    centre = points[hull.vertices].mean(axis=0)
    axis, along, across = _principal_axes(points[hull.vertices] - centre)
    room = -(hull.equations[:, :2] @ centre + hull.equations[:, 2])
    normals = (hull.equations[:, 0] + 1j * hull.equations[:, 1]) / axis
    reach = np.hypot(normals.real * along, normals.imag * across)
    return Arena(complex(*(middle + centre)), axis, along, across).scaled(float((room / reach).min()))


def find_floor(beacons: Beacons, arena: Arena) -> Arena:
    """The smallest rectangle around the beacons, as the ellipse inside it; `arena` if they stand in a line."""
    if arena.side != "none":
        return arena
    hull = ConvexHull(beacons.positions[:, :2] - [arena.centre.real, arena.centre.imag])
    corners = hull.points[hull.vertices] @ [1, 1j]
    boxes = []
    for edge in np.roll(corners, -1) - corners:  # the smallest has a side along an edge of the hull
        axis = complex(edge / abs(edge))
        turned = corners / axis
        low, high = complex(turned.real.min(), turned.imag.min()), complex(turned.real.max(), turned.imag.max())
        centre, half = arena.centre + axis * (low + high) / 2, (high - low) / 2
        wide = half.imag > half.real
        boxes.append(Arena(centre, axis * 1j if wide else axis, max(half.real, half.imag), min(half.real, half.imag)))
    return min(boxes, key=lambda box: box.half_length * box.half_width)


def find_airspace(beacons: Beacons, arena: Arena, height: float) -> Airspace:
    """Between the lowest and highest beacons; if they are level, between them and `height`, or else above them."""
    low, high = float(beacons.positions[:, 2].min()), float(beacons.positions[:, 2].max())
    level = _THIN * 2 * arena.half_length
    if high - low > level:
        return Airspace((low + high) / 2, (high - low) / 4)
    if height < low - level:
        return Airspace((height + low) / 2, (low - height) / 4, "below")
    top = height if height > high + level else high + arena.half_width
    return Airspace((high + top) / 2, (top - high) / 4, "above")


def _principal_axes(points: Floats) -> tuple[complex, float, float]:
    """The direction in which centred points (N, 2) spread most (x, if none does), and their RMS along and across."""
    flat = points[:, 0] + 1j * points[:, 1]
    total, excess = float(np.mean(np.abs(flat) ** 2)), complex(np.mean(flat**2))
    axis = cmath.exp(0.5j * cmath.phase(excess)) if abs(excess) > 1e-6 * total else 1 + 0j
    return axis, math.sqrt((total + abs(excess)) / 2), math.sqrt(max(total - abs(excess), 0) / 2)
