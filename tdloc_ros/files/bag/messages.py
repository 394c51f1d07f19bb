"""A bag's messages of any type, from ROS 2 or ROS 1, whatever state its files are in."""

import logging
import struct
from collections import Counter, defaultdict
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
from tdloc_ros.files.streams import MESSAGE_TYPES
from tdloc_ros.files.yaml import read_yaml
from tdloc_ros.messages.cdr import AFTER_STAMP, DamagedError, Reader, header_stamp
from tdloc_ros.messages.poses import read_frames
from tdloc_ros.messages.transforms import TF_TYPE
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_RECEIVED = struct.Struct("<Q")  # goes before a message's data in the spool
_MOST_FRAMES = 1001  # kept for a topic: one more than a fleet may have tags


class Message(NamedTuple):
    """One message, decoded."""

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
        self._last_names: dict[str, bytes] = {}  # each topic's frames, as they were last serialized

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
        """Those topics' messages as objects, in the order recorded. `definitions` has .msg texts to fall back on."""
        for topic in topics:
            if topic not in self.topics:
                raise self.refusal(f"there is no topic {topic}")
        self.load(self.topics[topic] for topic in topics)
        build = self._builder(definitions)
        count = sum(map(self.spool.count, topics))
        return Lazy(lambda: self._parsed(self.spool.as_added(topics), build), count)

    def decoded(self, stored: Iterable[tuple[str, bytes]], decode: Callable[[Reader], Any]) -> Iterator[Message]:
        """Records of the spool, by a function that reads all of a message's fields."""

        def parse(topic: str, data: bytes) -> Any:
            reader = Reader(data, self._topics[topic], self._ros1)
            content = decode(reader)
            if not reader.is_finished:
                raise DamagedError("it has other fields")
            return content

        return self._parsed(stored, parse)

    def _builder(self, given: Mapping[str, str]) -> Callable[[str, bytes], Any]:
        """What makes objects of `rosbags`. For each topic, it keeps to the first definition that fits."""
        ways: dict[str, list[Callable[[bytes, str], Any]]] = {}

        def build(topic: str, data: bytes) -> Any:
            kind = self._topics[topic]
            if topic not in ways:
                ways[topic] = list(deserializers(kind, self._embedded.get(kind, ""), given, self._ros1))
                if not ways[topic]:
                    raise InputError(f"{self.path} holds no usable definition of {kind}, the type of {topic}")
            for deserialize in ways[topic]:
                with suppress(Exception):  # bad bytes trip generated code in many ways
                    content = deserialize(data, kind)
                    ways[topic] = [deserialize]
                    return content
            raise DamagedError("no definition fits it")

        return build

    def _parsed(self, stored: Iterable[tuple[str, bytes]], parse: Callable[[str, bytes], Any]) -> Iterator[Message]:
        """Damaged messages are skipped, with a warning."""
        sound: set[str] = set()
        skipped: Counter[str] = Counter()
        for topic, record in stored:
            received_ns, data = unwrapped(record)
            try:
                content = parse(topic, data)
            except DamagedError:
                skipped[topic] += 1
                continue
            sound.add(topic)
            yield Message(topic, received_ns, content)
        for topic, count in skipped.items():
            if topic not in sound and (kind := self._topics[topic]) != TF_TYPE:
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
                if kind in MESSAGE_TYPES and kind != TF_TYPE:
                    self._note_frames(topic, kind, data)
                self._embedded[kind] = definition
                yield topic, header_stamp(data, self._ros1), _RECEIVED.pack(received_ns % 2**62) + data

        self.spool.extend(rows())

    def _note_frames(self, topic: str, kind: str, data: bytes) -> None:
        """Their names follow the stamp, and are nearly always those of the message before."""
        if topic in self._last_names and data.startswith(self._last_names[topic], AFTER_STAMP):
            return
        with suppress(DamagedError):  # which is counted when it is decoded
            reader = Reader(data, kind, self._ros1)
            parent, frame = read_frames(reader)
            self._last_names[topic] = data[AFTER_STAMP : reader.position]
            if len(self.frames[topic]) < _MOST_FRAMES:
                self.parents[topic].add(parent)
                self.frames[topic].add(frame)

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
