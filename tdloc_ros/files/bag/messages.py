"""A bag's messages of any type, from ROS 2 or ROS 1, whatever state its files are in."""

import logging
import struct
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from tdloc_ros.files.bag.compression import ZSTD_MAGIC, unpacked
from tdloc_ros.files.bag.definitions import deserializers
from tdloc_ros.files.bag.layout import METADATA, METADATA_KEY, Record, storage_files
from tdloc_ros.files.bag.storage import RefusedError, prepared, read_remains, read_whole
from tdloc_ros.files.readings import Lazy, Watch
from tdloc_ros.files.spool import Spool
from tdloc_ros.files.yaml import read_yaml
from tdloc_ros.messages.fields import header_stamp, serialized_frames
from tdloc_ros.messages.poses import CHILD_FRAME_TYPES
from tdloc_ros.messages.transforms import TF_TYPE
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_RECEIVED = struct.Struct("<Q")  # goes before a message's data in the spool
_MOST_FRAMES = 1001  # kept for a topic: one more than a fleet may have tags
_CDR_LITTLE_ENDIAN = b"\0\1\0\0"  # where this stands, a ROS 1 header has its sequence number; the rest is alike


class Message(NamedTuple):
    """One message, as an object of `rosbags`."""

    topic: str
    received_ns: int
    content: Any


class Messages:
    """The messages of each type that is asked for are read once, into a spool, under their header's stamp."""

    def __init__(self, path: Path, watch: Watch = iter) -> None:
        self.path = path.parent if path.name == METADATA else path
        self.spool = Spool()
        self.frames: dict[str, set[str]] = defaultdict(set)  # of what each loaded topic's messages measure
        self.parents: dict[str, set[str]] = defaultdict(set)  # those in their headers
        self.damaged = False
        self._watch, self._ros1 = watch, False
        self._parts = self._find_parts()
        self._topics: dict[str, str] = {}
        self._loaded: set[str] | None = None
        self._embedded: dict[str, str] = {}  # the definition of each type

    @property
    def topics(self) -> dict[str, str]:
        """The message type of every topic, such as `sensor_msgs/msg/Range`."""
        self.load(())
        return self._topics

    def count(self, topic: str) -> int:
        """How many messages the topic has."""
        self.load([self.topics[topic]])
        return self.spool.count(topic)

    def load(self, types: Iterable[str]) -> None:
        """Put the messages of those types in the spool."""
        wanted = set(types) - (self._loaded or set())
        if not wanted and self._loaded is not None:
            return
        for part in self._parts:
            with prepared(part) as plain:
                self._ros1 = plain.suffix == ".bag"
                try:
                    self._keep(read_whole(plain, wanted, self._topics))
                except RefusedError:
                    if self._ros1:
                        raise InputError(f"{part} is cut short or damaged; mend it with `rosbag reindex`") from None
                    self._keep(read_remains(plain, wanted, self._topics))
                    _log.warning("%s is cut short or damaged; using the messages that are left in it", part)
                    self.damaged = True
        self._loaded = wanted | (self._loaded or set())

    def read(self, topics: Collection[str], definitions: Mapping[str, str] = {}) -> Iterable[Message]:
        """Those topics' messages in the order recorded. `definitions` has .msg texts, for a bag that embeds none."""
        for topic in topics:
            if topic not in self.topics:
                raise self.refusal(f"there is no topic {topic}")
        self.load(self.topics[topic] for topic in topics)
        count = sum(map(self.spool.count, topics))
        return Lazy(lambda: self.deserialized(self.spool.as_added(topics), definitions), count)

    def deserialized(self, stored: Iterable[tuple[str, bytes]], given: Mapping[str, str] = {}) -> Iterator[Message]:
        """Records of the spool as messages. Damaged ones are skipped, with a warning."""
        readers: dict[str, Callable[[bytes, str], Any]] = {}  # for each topic, the first that worked
        untried: dict[str, list[Callable[[bytes, str], Any]]] = {}
        skipped: dict[str, int] = defaultdict(int)
        for topic, record in stored:
            kind, (received_ns, data) = self._topics[topic], unwrapped(record)
            if topic not in untried:
                untried[topic] = list(deserializers(kind, self._embedded.get(kind, ""), given, self._ros1))
                if not untried[topic]:
                    raise InputError(f"{self.path} holds no usable definition of {kind}, the type of {topic}")
            for reader in [readers[topic]] if topic in readers else untried[topic]:
                with suppress(Exception):  # bad bytes trip generated code in many ways
                    content, readers[topic] = reader(data, kind), reader
                    break
            else:
                skipped[topic] += 1
                continue
            yield Message(topic, received_ns, content)
        for topic, count in skipped.items():
            if topic not in readers and self._topics[topic] != TF_TYPE:
                kind = self._topics[topic]
                raise InputError(f"{self.path}: no message on {topic} has the fields of this version's {kind}")
            _log.warning("%s: skipped %d damaged messages on %s", self.path, count, topic)

    def refusal(self, reason: str) -> InputError:
        """An error that lists the topics."""
        if not self.topics:
            return InputError(f"{self.path}: no message can be read from it")
        lines = (
            f"\n  {printable(name)}  {printable(kind)}" + (f"  ({count} messages)" if self._holds(name, kind) else "")
            for name, kind in sorted(self.topics.items())
            for count in [self.spool.count(name)]
        )
        return InputError(f"{self.path}: {reason}. Its topics are:{''.join(lines)}")

    def _holds(self, topic: str, kind: str) -> bool:
        """Whether the topic goes in the spool. That of moving transforms is large, and never needed."""
        return kind in (self._loaded or ()) and not _is_moving_tf(topic, kind)

    def _keep(self, records: Iterable[Record]) -> None:
        def rows() -> Iterator[tuple[str, int, bytes]]:
            for topic, kind, stored, received_ns, definition in self._watch(records):
                if _is_moving_tf(topic, kind):
                    continue
                data = unpacked("zstd", stored) if stored.startswith(ZSTD_MAGIC) and not self._ros1 else stored
                start = _CDR_LITTLE_ENDIAN + data[4:512] if self._ros1 else data
                if len(self.frames[topic]) < _MOST_FRAMES:
                    parent, frame = serialized_frames(start, has_child=kind in CHILD_FRAME_TYPES)
                    self.parents[topic].add(parent)
                    self.frames[topic].add(frame)
                self._embedded[kind] = definition
                yield topic, header_stamp(start), _RECEIVED.pack(received_ns % 2**62) + data

        self.spool.extend(rows())

    def _find_parts(self) -> list[Path]:
        """The files that are there. The metadata is written last, so it cannot be relied on."""
        if not self.path.is_dir():
            return [self.path]
        parts, listed = storage_files(self.path), []
        with suppress(InputError, LookupError, TypeError, AttributeError, ValueError):
            node: Any = read_yaml(self.path / METADATA)
            for name in (METADATA_KEY, "relative_file_paths"):
                node = {key.value: value for key, value in node.value}[name]
            listed = [Path(name.value).name for name in node.value]
        missing = [name for name in listed if not any(name.startswith(part.name) for part in parts)]
        if not listed:
            words = "%s has no usable %s, as when a recording is cut short; reading its files"
            _log.warning(words, self.path, METADATA)
        for name in missing:
            _log.warning("%s: its part %s is missing", self.path, name)
        self.damaged = bool(missing) or not listed
        return parts


def unwrapped(record: bytes) -> tuple[int, bytes]:
    """The time of reception and the serialized message, from a record of the spool."""
    return _RECEIVED.unpack_from(record)[0], record[_RECEIVED.size :]


def _is_moving_tf(topic: str, kind: str) -> bool:
    return kind == TF_TYPE and topic.rpartition("/")[2] == "tf"
