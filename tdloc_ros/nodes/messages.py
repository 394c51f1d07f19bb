"""rclpy's messages for the table of streams."""

import importlib
from functools import cache
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message

from tdloc_ros.files.streams import STREAMS, Item, encode
from tdloc_ros.messages.context import Context
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.nodes.settings import VehicleSettings


@cache
def message_class(message_type: str) -> Any:
    """The class of a type such as "sensor_msgs/msg/Imu"."""
    module, _, name = message_type.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


def topic_of(kind: type) -> tuple[Any, str]:
    """The message class and the topic that carry a kind of item, such as `Ping`."""
    stream = STREAMS[kind]
    return message_class(stream.message_types[0]), stream.topic


def context_of(settings: VehicleSettings) -> Context:
    """For the messages of a vehicle with those frames, in that water."""
    return Context(
        water=settings,
        base_frame=settings.base_frame,
        odom_frame=settings.odom_frame,
        map_frame=settings.map_frame,
    )


USUAL_FRAMES = context_of(VehicleSettings())
UNNAMED_BASE = USUAL_FRAMES._replace(base_frame="")  # for a driver, which does not know the vehicle's frame


def to_message(item: Item, context: Context = USUAL_FRAMES) -> Any:
    """Any input, true state or estimate as an object of its stream's type. `encode` gives the same, serialized."""
    return deserialize_message(encode(item, context), topic_of(type(item))[0])


def set_stamp(stamp: Time, stamp_ns: int) -> None:
    stamp.sec, stamp.nanosec = divmod(stamp_ns, NANOSECONDS)
