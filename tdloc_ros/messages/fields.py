"""The parts that many messages share, where they are Python objects: stamps, vectors and rotations."""

from collections.abc import Iterable
from typing import Any

from tdloc_ros.model.inputs import NANOSECONDS, Vector


def stamp_of(message: Any) -> int:
    """The stamp of its header, in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec * NANOSECONDS + stamp.nanosec)


def vector_of(field: Any) -> Vector:
    """The x, y and z of a point or a vector."""
    return field.x, field.y, field.z


def set_vector(field: Any, vector: Iterable[float]) -> None:
    """Fill in a point or a vector."""
    field.x, field.y, field.z = map(float, vector)


def set_rotation(field: Any, rotation: Iterable[float]) -> None:
    """Fill in a quaternion from x, y, z and w."""
    field.x, field.y, field.z, field.w = map(float, rotation)
