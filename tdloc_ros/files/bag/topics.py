"""Choose, by name and type, which of a bag's topics hold one vehicle's streams."""

import re
from collections.abc import Collection, Mapping

from tdloc_ros.files.streams import MOUNTS_TOPIC, PINGS, Stream
from tdloc_ros.messages.transforms import TF_TYPE

_ESTIMATES = re.compile(r"(.*/)?(odometry(/(fix|filtered\w*|gps))?|ground_truth)")  # of the pose: not a sensor's


def candidates(topics: Mapping[str, str], stream: Stream, ping_topic: str = "") -> list[str]:
    """Of topics with their types, those that hold the stream of the vehicle whose pings are on `ping_topic`.

    Pings are known by their type. Other types are common, so those go by name.
    """
    usable = _of_type(topics, stream.message_types)
    if stream in PINGS:
        return usable
    if usual := _named(topics, usable, stream.topic, ping_topic):
        return usual
    spaces = _namespaces(topics, ping_topic)
    for pattern in stream.other_topics:
        if found := [name for name in usable if any(_is_in(space, pattern, name) for space in spaces)]:
            return found
    return []


def lookalikes(topics: Mapping[str, str], stream: Stream, ping_topic: str = "") -> list[str]:
    """The topics that could hold the stream, going by their type: what to tell the user of, if none is taken."""
    space = _namespaces(topics, ping_topic)[-1]
    usable = _of_type(topics, stream.message_types)
    return [name for name in usable if name.startswith(space) and not _ESTIMATES.fullmatch(name)]


def static_tf_topics(topics: Mapping[str, str], ping_topic: str) -> list[str]:
    """The vehicle's own, since those that each have one may use the same frame names; or else the shared one."""
    usable = _of_type(topics, [TF_TYPE])
    return _named(topics, usable, MOUNTS_TOPIC, ping_topic) or [name for name in usable if name == f"/{MOUNTS_TOPIC}"]


def _named(topics: Mapping[str, str], usable: list[str], name: str, ping_topic: str) -> list[str]:
    """That nearest to the pings, or with no pings all of that name."""
    if not ping_topic:
        return [topic for topic in usable if topic.rpartition("/")[2] == name]
    return [f"{space}/{name}" for space in _namespaces(topics, ping_topic) if f"{space}/{name}" in usable][:1]


def _is_in(space: str, pattern: str, topic: str) -> bool:
    return bool(re.fullmatch(f"{re.escape(space)}/(?:{pattern})", topic))


def _of_type(topics: Mapping[str, str], message_types: Collection[str]) -> list[str]:
    return sorted(name for name, kind in topics.items() if kind in message_types)


def _namespaces(topics: Mapping[str, str], ping_topic: str) -> list[str]:
    """That of the pings, then those around it: a lone vehicle's driver may have one of its own."""
    parts = ping_topic.split("/")[:-1] or [""]
    spaces = ["/".join(parts[:count]) for count in range(len(parts), 0, -1)]
    several_vehicles = any(len(_of_type(topics, stream.message_types)) > 1 for stream in PINGS)
    return spaces[:1] if several_vehicles else spaces
