"""Which of the topics of a bag, or of a running system, are the device's."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.settings import DeviceSettings, listed
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError


class Source(NamedTuple):
    """How to read one topic."""

    settings: DeviceSettings
    name: str = ""  # the beacon's id, if its messages give none


def range_topics(device: Device, types: Mapping[str, str], namespace: str = "/") -> dict[str, Source]:
    """The topics that are named, or else the one of a type that the preset knows. `types` is by topic.

    Raises `InputError` if there is none, or a choice to make.
    """
    known = {topic for topic, kind in types.items() if device.has_ranges_in(kind)}
    if not (patterns := listed(device.settings.topic)):
        return {topic: Source(device.settings_for(types[topic])) for topic in _the_one(device, known, types, namespace)}
    sources = {}
    for pattern in patterns:
        whole = pattern if pattern.startswith("/") else f"{namespace.rstrip('/')}/{pattern}"
        matcher = re.compile(re.escape(whole.lstrip("/")).replace(r"\*", "(.*)"))
        matches = {topic: match for topic in types if (match := matcher.fullmatch(topic.lstrip("/")))}
        if "*" in pattern and device.message_types:
            matches = {topic: match for topic, match in matches.items() if topic in known}
        for topic, match in matches.items():
            sources[topic] = Source(device.settings_for(types[topic]), "/".join(match.groups()) or match[0])
    if not sources:
        of_type = f" of type {' or '.join(device.message_types)}" if device.message_types and "*" in whole else ""
        raise _refusal(f"there is no topic {device.settings.topic}{of_type}", types)
    return sources


def beacon_topics(device: Device, types: Mapping[str, str]) -> dict[str, Source]:
    """The topics that hold nothing but the beacons' positions."""
    return {topic: Source(settings) for topic, kind in types.items() if (settings := device.beacons_in(kind))}


def _the_one(device: Device, known: set[str], types: Mapping[str, str], namespace: str) -> list[str]:
    """Several could be several vehicles. One in our namespace is ours, or else one in a namespace above it."""
    space = f"{namespace.rstrip('/')}/"
    below = sorted(topic for topic in known if f"/{topic.lstrip('/')}".startswith(space))
    ours = below or sorted(topic for topic in known if space.startswith(f"{topic.rpartition('/')[0]}/"))
    if len(ours) > 1:
        raise InputError(f"several topics hold ranges, so give `topic` one of {printable(', '.join(ours))}")
    if not ours:
        wanted = " or ".join(device.message_types)
        raise _refusal(f"no topic is of type {wanted}" if wanted else "`topic` must name the driver's topic", types)
    return ours


def _refusal(reason: str, types: Mapping[str, str]) -> InputError:
    lines = (f"\n  {printable(topic)}  {printable(kind)}" for topic, kind in sorted(types.items()))
    return InputError(f"{reason}. The topics are:{''.join(lines)}" if types else f"{reason}, and there are no topics")
