"""Find a run's streams among a bag's topics."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from tdloc_ros.files._spool import Counted, Spool
from tdloc_ros.files._streams import DELAYS, STREAMS, Stream, Watch
from tdloc_ros.files.bag.compression import ZSTD_MAGIC, unpacked
from tdloc_ros.files.bag.decode import decode, header_stamp
from tdloc_ros.files.bag.definitions import rosbags, typestore
from tdloc_ros.files.bag.layout import METADATA, METADATA_KEY, Record, storage_files
from tdloc_ros.files.bag.storage import RefusedError, is_whole, prepared, read_remains, read_whole
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_TYPES = {name for stream in STREAMS.values() for name in stream.message_types}
_RESTART_EVIDENCE = 10  # messages in a row, all stamped before as many that came before them


class Bag:
    """A bag's messages of our types, read once and then given topic by topic."""

    def __init__(self, path: Path, watch: Watch) -> None:
        self._path = path.parent if path.name == METADATA else path
        self._topics: dict[str, str] = {}  # name: message type
        self._spool = Spool()
        self._delays_topic = ""  # once it is chosen
        for part in _parts(self._path):
            with prepared(part) as plain:
                try:
                    self._spool.extend(_stamped(watch(read_whole(plain, _TYPES, self._topics))))
                except RefusedError:
                    saved = self._spool.extend(_stamped(watch(read_remains(plain, _TYPES, self._topics))))
                    if not is_whole(plain):
                        _log.warning("%s is cut short or damaged; using the %d messages left in it", part, saved)

    def has(self, kind: type) -> bool:
        """Whether that kind is here under its usual name, beside the delays if those have been read."""
        return bool(self._candidates(STREAMS[kind]))

    def read(self, kind: type, topic: str | None = None) -> Iterator[Any]:
        """The topic's items by stamp. If the recorder's clock restarted, each stretch comes in turn."""
        stream = STREAMS[kind]
        topic = self._named(stream, topic) if topic else self._only(stream)
        if stream is DELAYS:
            self._delays_topic = topic
        starts = [0, *_restarts(self._spool.stamps(topic))]
        if len(starts) > 1:
            _log.warning("%s: the clock of %s jumps back, so it holds %d runs", self._path, topic, len(starts))
        return Counted(self._items(kind, topic, starts), self._spool.count(topic))

    def _items(self, kind: type, topic: str, starts: list[int]) -> Iterator[Any]:
        store, unreadable = typestore(), rosbags("serde").SerdeError
        message_type, skipped = self._topics[topic], 0
        for start, stop in zip(starts, [*starts[1:], None], strict=True):
            for _, data in self._spool.in_order(topic, start, stop):
                try:
                    message = store.deserialize_cdr(data, message_type)
                except unreadable:
                    skipped += 1
                else:
                    yield decode(kind, message)
        if skipped == self._spool.count(topic):
            raise InputError(f"{self._path}: no message on {topic} has the fields of this version's {message_type}")
        if skipped:
            _log.warning("%s: skipped %d damaged messages on %s", self._path, skipped, topic)

    def _candidates(self, stream: Stream) -> list[str]:
        """Delays are known by their type. Many topics are odometry, so those go by name."""
        usable = [name for name, kind in self._topics.items() if kind in stream.message_types]
        if stream is not DELAYS:
            usable = [name for name in usable if name.rpartition("/")[2] == stream.topic]
        usable = sorted(name for name in usable if self._spool.count(name))
        if stream is DELAYS or not self._delays_topic:
            return usable
        beside = f"{self._delays_topic.rpartition('/')[0]}/{stream.topic}"
        if beside in usable or len(self._candidates(DELAYS)) > 1:
            return [name for name in usable if name == beside]
        # A lone car's driver may have a namespace of its own, within the car's.
        return [name for name in usable if self._delays_topic.startswith(name.removesuffix(stream.topic))]

    def _only(self, stream: Stream) -> str:
        candidates = self._candidates(stream)
        if len(candidates) > 1:
            raise self._refusal(f"several topics hold {stream.what}, so name one of {', '.join(candidates)}")
        if not candidates:
            raise self._refusal(f"found no {stream.what}, whose usual topic is {stream.topic}")
        return candidates[0]

    def _named(self, stream: Stream, topic: str) -> str:
        topic = next((name for name in self._topics if name.lstrip("/") == topic.lstrip("/")), topic)
        if topic not in self._topics:
            raise self._refusal(f"there is no topic {topic}")
        if self._topics[topic] not in stream.message_types:
            raise self._refusal(f"{topic} is not a {' or '.join(stream.message_types)}")
        if not self._spool.count(topic):
            raise self._refusal(f"{topic} has no messages")
        return topic

    def _refusal(self, reason: str) -> InputError:
        if not self._topics:
            return InputError(f"{self._path}: no message can be read from it")
        lines = (
            f"\n  {name}  {kind}" + (f"  ({self._spool.count(name)} messages)" if kind in _TYPES else "")
            for name, kind in sorted(self._topics.items())
        )
        return InputError(f"{self._path}: {reason}. Its topics are:{''.join(lines)}")


def _parts(path: Path) -> list[Path]:
    """The files that are there. The metadata is written last, so it cannot be relied on."""
    if not path.is_dir():
        return [path]
    parts, listed = storage_files(path), []
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        metadata = yaml.safe_load((path / METADATA).read_bytes())[METADATA_KEY]
        listed = [Path(name).name for name in metadata["relative_file_paths"]]
    if not listed:
        _log.warning("%s has no usable %s, as when a recording is cut short; reading its files", path, METADATA)
        return parts
    for name in listed:
        if not any(name.startswith(part.name) for part in parts):
            _log.warning("%s: its part %s is missing", path, name)
    return parts


def _stamped(records: Iterable[Record]) -> Iterator[tuple[str, int, bytes]]:
    for topic, _, stored in records:
        data = unpacked("zstd", stored) if stored.startswith(ZSTD_MAGIC) else stored
        yield topic, header_stamp(data), data


def _restarts(stamps: Iterable[tuple[int, int]]) -> Iterator[int]:
    """The serial number of each message that begins a new run. A late message or a wild stamp begins none."""
    side = _RESTART_EVIDENCE
    recent: deque[tuple[int, int]] = deque(maxlen=2 * side)
    for serial_and_stamp in stamps:
        recent.append(serial_and_stamp)
        if len(recent) == 2 * side and recent[side][1] < recent[side - 1][1]:
            times = [stamp_ns for _, stamp_ns in recent]
            if max(times[side:]) < min(times[:side]):
                yield recent[side][0]
