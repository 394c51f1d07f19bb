"""The parts that many messages share, where they are Python objects: stamps and vectors."""

from typing import Any

from tdloc_ros.model.inputs import NANOSECONDS, Vector


def stamp_of(message: Any) -> int:
    """The stamp of its header, in nanoseconds."""
    return nanoseconds_of(message.header.stamp)


def nanoseconds_of(time: Any) -> int:
    """Of a `builtin_interfaces/Time`."""
    return int(time.sec * NANOSECONDS + time.nanosec)


def vector_of(field: Any) -> Vector:
    """The x, y and z of a point or a vector."""
    return field.x, field.y, field.z
