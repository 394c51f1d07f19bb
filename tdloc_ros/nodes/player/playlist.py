"""What replay takes from a bag. This module imports without ROS."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from tdloc_ros.files.bag.layout import ROS1_MAGIC, is_bag
from tdloc_ros.files.bag.reader import Bag
from tdloc_ros.files.readings import by_time
from tdloc_ros.files.streams import DELAYS, HINTS, PINGS, SENSORS
from tdloc_ros.model.errors import InputError

_OTHER_TOPICS = "Give namespace:= as it was recorded. A driver's own messages need `tdloc convert` first."
_EMPTY = "Its recorder may have been killed. Record again with record:=, which saves each message as it comes."


class Stored(NamedTuple):
    kind: type
    stamp_ns: int
    data: bytes  # the message as it was recorded


def require_bag(path: Path) -> None:
    """Raise `InputError`, with what to do, unless there is a bag at the path."""
    if not path.exists():
        raise InputError(f"bag: {path} does not exist")
    if not is_bag(path) or _is_of_ros_1(path):
        raise InputError(f"bag: {path} is not a ROS 2 bag; make one with `tdloc convert {path} -o run.mcap`")


def in_launch_terms(text: str) -> str:
    """A message of the bag reader's, with launch arguments for the command's flags."""
    for stream in SENSORS:
        text = text.replace(f"--{stream.name}-topic ", f"{stream.topic}:=")
    return re.sub(r"(, or else|;) --no-.*", "", text)


class Playlist:
    """A bag's inputs, chosen and ordered as `tdloc locate` does it. Raises `InputError`."""

    def __init__(self, path: Path, topics: Mapping[type, str]) -> None:
        """`topics` has that of each kind of ping, and of any sensor whose topic is not to be looked for."""
        require_bag(path)
        self._bag = Bag(path, iter)
        pings = [stream.kind for stream in PINGS if topics[stream.kind] in self._bag.messages.topics] or [DELAYS.kind]
        try:
            for kind in pings:
                self._bag.serialized(kind, topics[kind])
        except InputError as error:
            raise InputError(f"{error}\n{_OTHER_TOPICS if self._bag.messages.topics else _EMPTY}") from None
        others = [stream.kind for stream in (*SENSORS, HINTS) if stream.kind in topics or self._bag.has(stream.kind)]
        self.kinds = [*others, *pings]  # at one stamp, a ping comes last
        self._topics = topics
        self.static_links = self._bag.static_links()
        self.start_ns = next(iter(self)).stamp_ns

    def __iter__(self) -> Iterator[Stored]:
        return iter(by_time(*map(self._stream, self.kinds)))

    def _stream(self, kind: type) -> Iterator[Stored]:
        return (Stored(kind, *each) for each in self._bag.serialized(kind, self._topics.get(kind)))


def _is_of_ros_1(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(ROS1_MAGIC)) == ROS1_MAGIC
