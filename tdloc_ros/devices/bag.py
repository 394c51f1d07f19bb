"""A driver's own bag, from ROS 2 or ROS 1."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.fields import FieldError
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import BEACONS_TOPIC, DeviceSettings
from tdloc_ros.devices.topics import Source, TopicReader, beacon_topics, range_topics
from tdloc_ros.files.bag.messages import Messages
from tdloc_ros.messages.pings import DELAYS_TYPE, DIFFERENCES_TYPE
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_FIELD_TYPE = re.compile(r"(?m)^\s*(?:(\w+)/)?([A-Z]\w*)[\s\[]")  # of a field that is a message itself


def driver_sources(bag: Messages, device: Device) -> dict[str, Source]:
    """The topics of the ranges, then those of the beacons' positions."""
    try:
        return range_topics(device, bag.topics) | beacon_topics(device, bag.topics)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}") from None


def is_bridged(bag: Messages, device: Device) -> bool:
    """Whether the bag holds what the bridge made of the device, in place of what the driver sent."""
    types = bag.topics.values()
    has_pings = DELAYS_TYPE in types or DIFFERENCES_TYPE in types
    return has_pings and not device.settings.range_field and not any(map(device.has_ranges_in, types))


def bridged_sources(bag: Messages) -> dict[str, Source]:
    """The topics of the bridge's beacon tables."""
    position = ",".join(f"transforms[].transform.translation.{axis}" for axis in "xyz")
    table = Source(DeviceSettings(id_field="transforms[].child_frame_id", position_fields=position))
    return {topic: table for topic in bag.topics if topic.rpartition("/")[2] == BEACONS_TOPIC}


def read_bag(bag: Messages, sources: dict[str, Source]) -> Iterator[Report]:
    """The reports in the order recorded. Raises `InputError` if the paths fit none of the messages."""
    reader = TopicReader()
    for topic, source in sources.items():
        reader.follow(topic, source)
    failures: Counter[str] = Counter()
    reasons: dict[str, str] = {}
    is_understood = False
    for topic, received_ns, content in bag.read(sources, _installed(bag.topics[topic] for topic in sources)):
        try:
            report = reader.read(topic, content, received_ns)
        except FieldError as error:
            failures[topic] += 1
            reasons.setdefault(topic, f"{bag.path}, {printable(topic)}: {error}")
        except InputError as error:
            raise InputError(f"{bag.path}: {error}") from None
        else:
            is_understood = is_understood or bool(report.readings or report.beacons)
            yield report
    for topic, reason in reasons.items():
        if not is_understood:
            raise InputError(reason)
        _log.warning("skipped %d messages of %s", failures[topic], reason)


def _installed(types: Iterable[str]) -> dict[str, str]:
    """The definitions of those types and their parts in the sourced workspaces. Bags from before Iron hold none."""
    prefixes = [Path(prefix) for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if prefix]
    found: dict[str, str] = {}
    wanted = list(types)
    for kind in wanted:
        if kind in found or not re.fullmatch(r"\w+/msg/\w+", kind):
            continue
        files = (prefix / "share" / f"{kind}.msg" for prefix in prefixes)
        if file := next(filter(os.path.isfile, files), None):
            found[kind] = file.read_text(encoding="utf-8", errors="replace")
            own_package = kind.partition("/")[0]
            wanted += [f"{package or own_package}/msg/{name}" for package, name in _FIELD_TYPE.findall(found[kind])]
    return found
