"""Find where a sensor sits on the vehicle, from the static transforms of its TF tree."""

import math
from collections.abc import Sequence

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount, Vector

Quaternion = tuple[float, float, float, float]  # x, y, z, w
_Transform = tuple[Vector, Quaternion]  # from a child's coordinates to its parent's

BASE_FRAME = "base_link"
_IDENTITY: _Transform = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
_NORM_TOLERANCE = 0.01  # of a quaternion's length: it lets one typed with two decimals through
_MOST_FRAMES = 10_000  # a humanoid has a few hundred; this bounds what a faulty publisher can fill


class StaticFrames:
    """The links of `/tf_static`. A frame has one parent, so a new link replaces its old one.

    >>> frames = StaticFrames()
    >>> frames.add("base_footprint", "base_link", (0, 0, 0.25), (0, 0, 0, 1))
    >>> frames.add("base_footprint", "sonar", (0.5, 0, 1), (0, 0, 0, 1))
    >>> frames.mount("sonar").position
    (0.5, 0.0, 0.75)
    """

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, _Transform]] = {}  # child: parent, and the child's pose in it

    def __contains__(self, frame: str) -> bool:
        name = frame.lstrip("/")
        return name in self._links or any(parent == name for parent, _ in self._links.values())

    def add(self, parent: str, child: str, translation: Sequence[float], rotation: Sequence[float]) -> None:
        """Keep the child's pose in its parent, with `rotation` as x, y, z, w. Raises `InputError` if it is broken."""
        parent, child, norm = parent.lstrip("/"), child.lstrip("/"), math.hypot(*rotation)
        name = f"the static transform from {parent[:40]!r} to {child[:40]!r}"
        if not parent or not child or parent == child:
            raise InputError(f"{name} does not join two frames")
        if not all(map(math.isfinite, translation)) or not abs(norm - 1) <= _NORM_TOLERANCE:
            raise InputError(f"{name} is not finite, or its rotation is not a unit quaternion")
        if len(self._links) >= _MOST_FRAMES and child not in self._links:
            raise InputError(f"{name} is past the limit of {_MOST_FRAMES} frames")
        x, y, z = map(float, translation)
        i, j, k, w = (part / norm for part in rotation)
        self._links[child] = parent, ((x, y, z), (i, j, k, w))

    def mount(self, frame: str, base: str = BASE_FRAME) -> Mount | None:
        """The frame's pose in `base`, by way of their nearest common ancestor. None if no static links join them."""
        of_base = self._in_ancestors(base.lstrip("/"))
        for ancestor, pose in self._in_ancestors(frame.lstrip("/")).items():
            if ancestor in of_base:
                return Mount(frame, *_compose(_inverse(of_base[ancestor]), pose))
        return None

    def _in_ancestors(self, frame: str) -> dict[str, _Transform]:
        """The frame's pose in itself and in each ancestor, nearest first. A loop of links ends the walk."""
        poses = {frame: (pose := _IDENTITY)}
        while frame in self._links and self._links[frame][0] not in poses:
            frame, link = self._links[frame]
            poses[frame] = pose = _compose(link, pose)
        return poses


def rotate(rotation: Quaternion, vector: Vector) -> Vector:
    """The vector, turned by a unit quaternion."""
    (i, j, k, w), (x, y, z) = rotation, vector
    a, b, c = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
    return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    """The rotation Rz(yaw) Ry(pitch) Rx(roll), as in REP 103."""
    (sr, cr), (sp, cp), (sy, cy) = ((math.sin(angle / 2), math.cos(angle / 2)) for angle in (roll, pitch, yaw))
    return _product((0.0, 0.0, sy, cy), _product((0.0, sp, 0.0, cp), (sr, 0.0, 0.0, cr)))


def to_angles(rotation: Quaternion) -> Vector:
    """The roll, pitch and yaw of a quaternion of any length."""
    i, j, k, w = rotation
    forward = w * w + i * i - j * j - k * k, 2 * (i * j + w * k), 2 * (w * j - i * k)  # the body's x axis; z is down
    roll = math.atan2(2 * (j * k + w * i), w * w - i * i - j * j + k * k)
    return roll, math.atan2(forward[2], math.hypot(*forward[:2])), math.atan2(forward[1], forward[0])


def _product(first: Quaternion, second: Quaternion) -> Quaternion:
    (a, b, c, d), (i, j, k, w) = first, second
    return (
        d * i + a * w + b * k - c * j,
        d * j - a * k + b * w + c * i,
        d * k + a * j - b * i + c * w,
        d * w - a * i - b * j - c * k,
    )


def _compose(outer: _Transform, inner: _Transform) -> _Transform:
    (x, y, z), (dx, dy, dz) = outer[0], rotate(outer[1], inner[0])
    return (x + dx, y + dy, z + dz), _product(outer[1], inner[1])


def _inverse(transform: _Transform) -> _Transform:
    (x, y, z), (i, j, k, w) = transform
    back = (-i, -j, -k, w)
    return rotate(back, (-x, -y, -z)), back
