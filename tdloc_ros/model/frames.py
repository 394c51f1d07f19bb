"""Rotations, rigid transforms, and where a sensor sits in the vehicle's TF tree.

Quaternions are x, y, z, w, as in ROS. transforms3d puts w first, so no other module uses it.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from transforms3d.euler import euler2quat, quat2euler
from transforms3d.quaternions import qmult, quat2mat

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount, Vector

Quaternion = tuple[float, float, float, float]  # x, y, z, w

BASE_FRAME = "base_link"
_NORM_TOLERANCE = 0.01  # of a quaternion's length: it lets one typed with two decimals through
_FARTHEST = 1e8  # m; ten times the largest coordinate on the Earth
_MOST_FRAMES = 10_000  # a humanoid has a few hundred; this bounds what a faulty publisher can fill


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    """The rotation Rz(yaw) Ry(pitch) Rx(roll), as in REP 103."""
    return _w_last(euler2quat(roll, pitch, yaw))


def to_angles(rotation: Quaternion) -> Vector:
    """The roll, pitch and yaw of a quaternion of any length."""
    return quat2euler(_w_first(rotation))


def to_matrix(rotation: Quaternion) -> Floats:
    """The (3, 3) rotation matrix of a quaternion of any length."""
    return quat2mat(_w_first(rotation))


def rotate(rotation: Quaternion, vector: Vector) -> Vector:
    """The vector, turned by a unit quaternion. It is written out, as it runs for every reading of an IMU."""
    (i, j, k, w), (x, y, z) = rotation, vector
    a, b, c = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
    return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a


class Transform(NamedTuple):
    """A frame's pose in its parent. As with matrices, `b_in_a @ c_in_b` is `c_in_a`."""

    position: Vector = (0.0, 0.0, 0.0)
    orientation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @classmethod
    def checked(cls, position: Sequence[float], orientation: Sequence[float]) -> "Transform | None":
        """The transform of numbers from outside. None unless they are a place and a unit quaternion."""
        norm = math.hypot(*orientation)
        if not (math.hypot(*position) < _FARTHEST and abs(norm - 1) <= _NORM_TOLERANCE):
            return None
        x, y, z = map(float, position)
        i, j, k, w = (part / norm for part in orientation)
        return cls((x, y, z), (i, j, k, w))

    def __matmul__(self, inner: "Transform") -> "Transform":
        x, y, z = self.position
        dx, dy, dz = rotate(self.orientation, inner.position)
        orientation = qmult(_w_first(self.orientation), _w_first(inner.orientation))
        return Transform((x + dx, y + dy, z + dz), _w_last(orientation))

    def inverse(self) -> "Transform":
        """The parent's pose in the frame."""
        (x, y, z), (i, j, k, w) = self
        back = (-i, -j, -k, w)
        return Transform(rotate(back, (-x, -y, -z)), back)


class StaticFrames:
    """The links of `/tf_static`. A frame has one parent, so a new link replaces its old one.

    >>> frames = StaticFrames()
    >>> frames.add("base_footprint", "base_link", (0, 0, 0.25), (0, 0, 0, 1))
    >>> frames.add("base_footprint", "sonar", (0.5, 0, 1), (0, 0, 0, 1))
    >>> frames.mount("sonar").position
    (0.5, 0.0, 0.75)
    """

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Transform]] = {}  # child: parent, and the child's pose in it

    def __contains__(self, frame: str) -> bool:
        name = frame.lstrip("/")
        return name in self._links or any(parent == name for parent, _ in self._links.values())

    def add(self, parent: str, child: str, translation: Sequence[float], rotation: Sequence[float]) -> None:
        """Keep the child's pose in its parent, with `rotation` as x, y, z, w. Raises `InputError` if it is broken."""
        parent, child = parent.lstrip("/"), child.lstrip("/")
        name = f"the static transform from {parent[:40]!r} to {child[:40]!r}"
        if not parent or not child or parent == child:
            raise InputError(f"{name} does not join two frames")
        link = Transform.checked(translation, rotation)
        if link is None:
            raise InputError(f"{name} has no finite position, or its rotation is not a unit quaternion")
        if len(self._links) >= _MOST_FRAMES and child not in self._links:
            raise InputError(f"{name} is past the limit of {_MOST_FRAMES} frames")
        self._links[child] = parent, link

    def link(self, child: str) -> tuple[str, Transform] | None:
        """The frame's parent, and its pose there."""
        return self._links.get(child)

    def mount(self, frame: str, base: str = BASE_FRAME) -> Mount | None:
        """The frame's pose in `base`, by way of their nearest common ancestor. None if no static links join them."""
        of_base = self.in_ancestors(base)
        for ancestor, pose in self.in_ancestors(frame).items():
            if ancestor in of_base:
                return Mount(frame, *(of_base[ancestor].inverse() @ pose))
        return None

    def in_ancestors(self, frame: str) -> dict[str, Transform]:
        """The frame's pose in itself and in each ancestor, nearest first. A loop of links ends the walk."""
        frame, pose = frame.lstrip("/"), Transform()
        poses = {frame: pose}
        while frame in self._links and self._links[frame][0] not in poses:
            frame, link = self._links[frame]
            poses[frame] = pose = link @ pose
        return poses


def _w_first(rotation: Quaternion) -> Quaternion:
    x, y, z, w = rotation
    return w, x, y, z


def _w_last(rotation: Iterable[float]) -> Quaternion:
    w, x, y, z = map(float, rotation)
    return x, y, z, w
