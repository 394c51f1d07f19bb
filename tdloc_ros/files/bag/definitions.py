"""The message types, known without ROS and whether or not a bag embeds them."""

from functools import cache
from typing import Any

from tdloc_ros.files._streams import DELAYS_TYPE
from tdloc_ros.model.errors import import_extra

# The fields of msg/*.msg, which a pip install does not have. A test keeps the two alike.
_DEFINITIONS = {
    "tdloc_ros/msg/TimeDelay": "string beacon_id\nfloat64 delay\nfloat64 variance",
    DELAYS_TYPE: "std_msgs/Header header\nfloat64 propagation_speed\nTimeDelay[] delays",
}


def rosbags(module: str) -> Any:
    """A module of the `rosbags` package, or an error that says how to install it."""
    return import_extra(f"rosbags.{module}", "Reading or writing a bag")


@cache
def typestore() -> Any:
    """ROS 2's standard types and ours. The standard ones that we use are the same from Humble to Kilted."""
    typesys = rosbags("typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for name, text in _DEFINITIONS.items():
        store.register(typesys.get_types_from_msg(text, name))
    return store
