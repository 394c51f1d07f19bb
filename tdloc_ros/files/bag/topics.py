"""Choose, by name and type, which of a bag's topics hold one vehicle's streams."""

import re
from collections.abc import Mapping

from tdloc_ros.files.streams import DELAYS, ODOMETRY, Stream

# What base drivers and ros2_control call wheel odometry. A camera's `odom` is in a namespace of its own.
_WHEEL_NAMES = re.compile(r"odom|\w*_cont(roller)?/odom(etry)?|(odom\w*/)?\w*wheel\w*(/odom\w*)?")
_NOT_WHEELS = re.compile(r"(.*/)?(odometry(/(fix|filtered\w*|gps))?|ground_truth)")  # estimates of the pose


def candidates(topics: Mapping[str, str], stream: Stream, delays_topic: str = "") -> list[str]:
    """Of topics with their types, those that hold the stream of the vehicle whose pings are on `delays_topic`.

    Delays are known by their type. Other types are common, so those go by name.
    """
    usable = _of_type(topics, stream)
    if stream is DELAYS:
        return usable
    if not delays_topic:
        usual = [name for name in usable if name.rpartition("/")[2] == stream.topic]
        spaces = [""]
    else:
        spaces = _namespaces(topics, delays_topic)
        usual = [f"{space}/{stream.topic}" for space in spaces if f"{space}/{stream.topic}" in usable][:1]
    if usual or stream is not ODOMETRY:
        return usual
    return [
        name
        for name in usable
        if any(name.startswith(f"{space}/") and _WHEEL_NAMES.fullmatch(name[len(space) + 1 :]) for space in spaces)
    ]


def lookalikes(topics: Mapping[str, str], stream: Stream, delays_topic: str = "") -> list[str]:
    """The topics that could hold the stream, going by their type: what to tell the user of, if none is taken."""
    space = _namespaces(topics, delays_topic)[-1]
    return [name for name in _of_type(topics, stream) if name.startswith(space) and not _NOT_WHEELS.fullmatch(name)]


def _of_type(topics: Mapping[str, str], stream: Stream) -> list[str]:
    return sorted(name for name, kind in topics.items() if kind in stream.message_types)


def _namespaces(topics: Mapping[str, str], delays_topic: str) -> list[str]:
    """That of the delays, then those around it: a lone vehicle's driver may have one of its own."""
    parts = delays_topic.split("/")[:-1] or [""]
    spaces = ["/".join(parts[:count]) for count in range(len(parts), 0, -1)]
    return spaces[:1] if len(_of_type(topics, DELAYS)) > 1 else spaces
