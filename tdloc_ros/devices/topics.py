"""Which of the topics of a bag, or of a running system, are the device's, and what they say together."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.fields import FieldError
from tdloc_ros.devices.messages import MessageReader
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import DeviceSettings, listed
from tdloc_ros.files.streams import RANGEFINDER
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError

_TAG = "{tag}"


class Source(NamedTuple):
    """How to read one topic."""

    settings: DeviceSettings
    beacon: str = ""  # its id, if the messages give none
    tag: str = ""  # likewise
    block: tuple[str, ...] = ()  # the topics that are listed in its namespace, in order, if it is one of them


class TopicReader:
    """Reads a driver's topics as one device. Listed arrays with no ids are one array, as a Crazyflie's blocks are."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}
        self._readers: dict[str, MessageReader] = {}
        self._topic_of: dict[tuple[str, ...], str] = {}  # by tag, beacon and reference
        self._mix = ""

    def __contains__(self, topic: str) -> bool:
        return topic in self._sources

    def follow(self, topic: str, source: Source) -> None:
        """Prepare for that topic's messages."""
        self._sources[topic] = source
        self._readers[topic] = MessageReader(source.settings, source.beacon, source.tag)

    def read(self, topic: str, message: Any, arrival_ns: int) -> Report:
        """Raises `FieldError` for a message that does not fit, and `InputError` once two tags have been mixed."""
        reader, block = self._readers[topic], self._sources[topic].block or (topic,)
        earlier = {name: self._readers.get(name) for name in block[: block.index(topic)]}
        lengths = {name: other.places if other else None for name, other in earlier.items()}
        report = reader.read(message, arrival_ns, first_place=sum(filter(None, lengths.values())))
        if reader.places is not None:
            for name, length in lengths.items():
                if length is None:
                    raise FieldError(f"its ranges go on from those of {name}, which has sent none yet")
            report = report._replace(complete=topic == block[-1])
        self._refuse_mix(topic, report)
        return report

    def _refuse_mix(self, topic: str, report: Report) -> None:
        """Two topics that give one tag's ranges to one beacon are really of two tags."""
        for reading in report.readings:
            other = self._topic_of.setdefault((reading.tag, reading.beacon, reading.reference), topic)
            if other != topic and not self._mix:
                self._mix = printable(
                    f"the topics {other} and {topic} both give ranges of beacon {reading.beacon}, so they are of two "
                    f"tags; name one tag's topics, or write {_TAG} where a topic's name has the tag's id"
                )
        if self._mix:
            raise InputError(self._mix)


def range_topics(device: Device, types: Mapping[str, str], namespace: str = "/") -> dict[str, Source]:
    """The topics that are named, or else those of the one driver that the preset knows. `types` is by topic.

    Raises `InputError` if there is none, or a choice to make.
    """
    known = {topic for topic, kind in types.items() if device.has_ranges_in(kind)}
    if not device.settings.topic:
        topics = _find_driver(device, known, types, namespace)
        return {topic: Source(device.settings_for(types[topic])) for topic in topics}
    patterns = [_in_namespace(pattern, namespace) for pattern in listed(device.settings.topic)]
    spellings = {_in_namespace(topic, "/"): topic for topic in types}
    sources = {}
    for pattern in patterns:
        matcher = _compile(pattern)
        is_open = "*" in pattern or _TAG in pattern
        for name, topic in spellings.items():
            match = matcher.fullmatch(name)
            if not match or (is_open and device.message_types and topic not in known):
                continue
            if is_open and name.endswith(f"/{RANGEFINDER.topic}"):  # a sensor_msgs/Range too, but not to a beacon
                continue
            parts = match.groupdict()
            tag = parts.pop("tag", "")
            beacon = "/".join(parts.values()) or (pattern if tag else name).lstrip("/")
            names = [each.replace(_TAG, tag) for each in patterns]
            block = tuple(spellings.get(each, each) for each in names if _parent(each) == _parent(name))
            sources[topic] = Source(device.settings_for(types[topic]), beacon, tag, block if topic in block else ())
    if not sources:
        of_type = f" of type {' or '.join(device.message_types)}" if device.message_types and is_open else ""
        raise _refusal(f"there is no topic {device.settings.topic}{of_type}", types)
    return sources


def beacon_topics(device: Device, types: Mapping[str, str]) -> dict[str, Source]:
    """The topics that hold nothing but the beacons' positions."""
    return {topic: Source(settings) for topic, kind in types.items() if (settings := device.beacons_in(kind))}


def _find_driver(device: Device, known: set[str], types: Mapping[str, str], namespace: str) -> list[str]:
    """The topics in our namespace, or else in one above it. A driver may advertise a topic for each of its types."""
    space = f"{namespace.rstrip('/')}/"
    below = sorted(topic for topic in known if _in_namespace(topic, "/").startswith(space))
    ours = below or sorted(topic for topic in known if space.startswith(f"{_parent(topic)}/"))
    if not ours:
        wanted = " or ".join(device.message_types)
        raise _refusal(f"no topic is of type {wanted}" if wanted else "`topic` must name the driver's topic", types)
    names = printable(", ".join(ours))
    if len(set(map(_parent, ours))) > 1:
        raise InputError(f"several topics hold ranges, so give `topic` one of {names}")
    if len({types[topic] for topic in ours}) < len(ours):
        raise InputError(
            f"several topics hold ranges, so give `topic` one of {names}; "
            "if they are one tag's, list them with commas in the order of their beacons"
        )
    return ours


def _compile(pattern: str) -> re.Pattern[str]:
    first, *rest = map(re.escape, pattern.split("*"))
    text = first + "".join(f"(?P<part{number}>.*){literal}" for number, literal in enumerate(rest))
    return re.compile(text.replace(re.escape(_TAG), "(?P<tag>[^/]+)", 1))


def _in_namespace(name: str, namespace: str) -> str:
    return name if name.startswith("/") else f"{namespace.rstrip('/')}/{name}"


def _parent(topic: str) -> str:
    return topic.rpartition("/")[0]


def _refusal(reason: str, types: Mapping[str, str]) -> InputError:
    lines = (f"\n  {printable(topic)}  {printable(kind)}" for topic, kind in sorted(types.items()))
    return InputError(f"{reason}. The topics are:{''.join(lines)}" if types else f"{reason}, and there are no topics")
