"""The parts that many messages share: stamps, vectors and rotations."""

import math
import struct
from collections.abc import Iterable
from typing import Any, Literal

from tdloc_ros.model.frames import Quaternion
from tdloc_ros.model.inputs import NANOSECONDS, Vector

_LONGEST_FRAME = 256  # bytes


def stamp_of(message: Any) -> int:
    """The stamp of its header, in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec * NANOSECONDS + stamp.nanosec)


def header_stamp(serialized: bytes) -> int:
    """The stamp of a message that begins with a header, without decoding the rest. 0 if it is too short."""
    if len(serialized) < 12:
        return 0
    seconds, rest = struct.unpack_from("<iI" if serialized[1] else ">iI", serialized, 4)
    return int(seconds * NANOSECONDS + rest)


def child_frame(message: Any) -> str:
    """The frame of whatever was measured: a message's child frame if it has one, or else its header's."""
    return str(getattr(message, "child_frame_id", message.header.frame_id))


def serialized_frames(serialized: bytes, has_child: bool) -> tuple[str, str]:
    """The header's frame and the `child_frame`, without decoding the rest."""
    order: Literal["big", "little"] = "big" if serialized[1:2] == b"\0" else "little"

    def text_at(start: int) -> tuple[str, int]:
        length = min(int.from_bytes(serialized[start : start + 4], order), _LONGEST_FRAME)
        text = serialized[start + 4 : start + 4 + length]
        padding = -length % 4 if text.endswith(b"\0") else 0  # ROS 1 has neither
        return text.rstrip(b"\0").decode(errors="replace"), start + 4 + length + padding

    frame, after = text_at(12)
    return frame, text_at(after)[0] if has_child else frame


def vector_of(field: Any) -> Vector:
    """The x, y and z of a point or a vector."""
    return field.x, field.y, field.z


def set_vector(field: Any, vector: Iterable[float]) -> None:
    """Fill in a point or a vector."""
    field.x, field.y, field.z = map(float, vector)


def rotation_of(field: Any) -> Quaternion:
    """A quaternion, scaled to unit length. One of zeros was never set, and stands for no turn."""
    norm = math.hypot(field.x, field.y, field.z, field.w)
    if not norm:
        return 0.0, 0.0, 0.0, 1.0
    return field.x / norm, field.y / norm, field.z / norm, field.w / norm


def set_rotation(field: Any, rotation: Iterable[float]) -> None:
    """Fill in a quaternion from x, y, z and w."""
    field.x, field.y, field.z, field.w = map(float, rotation)
