"""What replay takes from a bag. This module imports without ROS."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tdloc_ros.files.bag.layout import ROS1_MAGIC, is_bag
from tdloc_ros.files.bag.reader import Bag
from tdloc_ros.files.readings import by_time
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Imu, Mount, Ping, PoseHint, WheelOdometry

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
    text = text.replace("--odometry-topic ", "wheel_odom:=").replace("--imu-topic ", "imu:=")
    return re.sub(r"(, or else|;) --no-.*", "", text)


class Playlist:
    """A bag's inputs, chosen and ordered as `tdloc locate` does it. Raises `InputError`."""

    def __init__(self, path: Path, ping_topic: str, wheel_topic: str = "", imu_topic: str = "") -> None:
        require_bag(path)
        self._bag = Bag(path, iter)
        try:
            self._bag.serialized(Ping, ping_topic)
        except InputError as error:
            raise InputError(f"{error}\n{_OTHER_TOPICS if self._bag.messages.topics else _EMPTY}") from None
        named = {WheelOdometry: wheel_topic, Imu: imu_topic, PoseHint: "", Ping: ping_topic}  # a ping comes last
        self._topics = {kind: topic or None for kind, topic in named.items() if topic or self._bag.has(kind)}
        self.kinds = list(self._topics)
        self.static_transforms = [data for _, data in self._bag.serialized(Mount)]
        self.start_ns = next(iter(self)).stamp_ns

    def __iter__(self) -> Iterator[Stored]:
        return iter(by_time(*map(self._stream, self._topics)))

    def _stream(self, kind: type) -> Iterator[Stored]:
        return (Stored(kind, *each) for each in self._bag.serialized(kind, self._topics[kind]))


def _is_of_ros_1(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(ROS1_MAGIC)) == ROS1_MAGIC
