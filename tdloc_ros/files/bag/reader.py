"""Find a run's streams among a bag's topics."""

import logging
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from tdloc_ros.files.bag.decode import add_transforms, decode, sensor_frame
from tdloc_ros.files.bag.messages import Messages, unwrapped
from tdloc_ros.files.bag.restarts import restarts
from tdloc_ros.files.bag.topics import candidates, lookalikes
from tdloc_ros.files.streams import DELAYS, IMU, MOUNTS, ODOMETRY, STREAM_TYPES, STREAMS, Readings, Stream, Watch
from tdloc_ros.model.frames import BASE_FRAME, StaticFrames
from tdloc_ros.model.inputs import Mount, PoseHint

_log = logging.getLogger(__name__)

_FLAGS = {ODOMETRY: "odometry", IMU: "imu"}  # the inputs that a vehicle may well record under another name


class Bag:
    """A bag's messages of our types, read once and then given topic by topic."""

    def __init__(self, path: Path, watch: Watch, base_frame: str = "") -> None:
        """`base_frame` is the vehicle's frame in TF, if that is not base_link."""
        self.messages = Messages(path, watch)
        self.messages.load(STREAM_TYPES)
        self._path, self._base_frame, self._spool = self.messages.path, base_frame, self.messages.spool
        self._topics = {name: kind for name, kind in self.messages.topics.items() if self._spool.count(name)}
        self.damaged = self.messages.damaged
        self._delays_topic = ""  # once it is chosen

    def has(self, kind: type) -> bool:
        """Whether that kind is here under a usual name, beside the delays if those have been read.

        If it is not, any topic that might hold it is pointed out.
        """
        stream = STREAMS[kind]
        if stream is MOUNTS:  # there is no table of them: they come with the pings and the IMU's readings
            return False
        found = candidates(self._topics, stream, self._delays_topic)
        if stream not in _FLAGS or len(found) == 1 or any(name.endswith(f"/{stream.topic}") for name in found):
            return bool(found)
        others = lookalikes(self._topics, stream, self._delays_topic)
        if others := [name for name in others if self.messages.frames[name] != {"map"}]:
            words = "%s: leaving out %s; to use as %s, give --%s-topic NAME, or else --no-%s"
            _log.warning(words, self._path, ", ".join(others), stream.what, _FLAGS[stream], _FLAGS[stream])
        return False

    def read(self, kind: type, topic: str | None = None) -> Readings[Any]:
        """The topic's items by stamp. If the recorder's clock restarted, each stretch comes in turn."""
        stream = STREAMS[kind]
        topic = self._choose(stream, topic)
        stored = self._in_runs(topic)
        frames = set(map(sensor_frame, self.messages.frames[topic])) if stream in (DELAYS, IMU) else set()
        return Readings(self._items(kind, topic, stored), self._spool.count(topic), frames, self.mounts(frames))

    def follow(self, topic: str) -> None:
        """Take the other kinds from the vehicle whose driver has that topic, as `read` does for the pings' own."""
        self._delays_topic = topic

    def serialized(self, kind: type, topic: str | None = None) -> Iterator[tuple[int, bytes]]:
        """What `read` gives, as stamps and undecoded messages, which needs no `rosbags`. `Mount` gives /tf_static."""
        if kind is Mount:
            return ((0, unwrapped(data)[1]) for _, data in self._spool.as_added(self._tf_topics()))
        stored = self._in_runs(self._choose(STREAMS[kind], topic))
        return ((_stamp(kind, stamp_ns, at), data) for stamp_ns, each in stored for at, data in [unwrapped(each)])

    def mounts(self, frames: Iterable[str]) -> list[Mount]:
        """Where /tf_static puts those frames on the vehicle. One that it does not know has no mount."""
        mounts = []
        for frame in sorted(filter(None, frames)):
            if frame not in self._tf or frame == (base := self._base()):
                continue
            if mount := self._tf.mount(frame, base):
                mounts.append(mount)
            else:
                words = "%s: no static transforms join %r to %r, so it has no mount; is base_frame right?"
                _log.warning(words, self._path, frame, base)
        return mounts

    @cached_property
    def _tf(self) -> StaticFrames:
        frames = StaticFrames()
        for message in self.messages.read(self._tf_topics()):
            for complaint in add_transforms(frames, message.content):
                _log.warning("%s: ignoring a link: %s", self._path, complaint)
        return frames

    def _base(self) -> str:
        """The launch files name a vehicle's frames after its namespace."""
        spaces = self._delays_topic.split("/")[1:-1]
        names = ("/".join([*spaces[:count], BASE_FRAME]) for count in range(len(spaces), 0, -1))
        return self._base_frame or next((name for name in names if name in self._tf), BASE_FRAME)

    def _tf_topics(self) -> list[str]:
        """The vehicle's own, since those that each have one may use the same frame names; or else the shared one."""
        own = candidates(self._topics, MOUNTS, self._delays_topic)
        return own or candidates(self._topics, MOUNTS, f"/{DELAYS.topic}")

    def _in_runs(self, topic: str) -> Iterator[tuple[int, bytes]]:
        starts = [0, *restarts(self._spool.stamps(topic))]
        if len(starts) > 1:
            _log.warning("%s: the clock of %s jumps back, so it holds %d runs", self._path, topic, len(starts))
        spans = zip(starts, [*starts[1:], None], strict=True)
        return (record for span in spans for record in self._spool.in_order(topic, *span))

    def _items(self, kind: type, topic: str, stored: Iterable[tuple[int, bytes]]) -> Iterator[Any]:
        for _, received_ns, content in self.messages.deserialized((topic, data) for _, data in stored):
            item: Any = decode(kind, content)
            yield item if item.stamp_ns else item._replace(stamp_ns=_stamp(kind, 0, received_ns))

    def _choose(self, stream: Stream, topic: str | None) -> str:
        topic = self._named(stream, topic) if topic else self._only(stream)
        if stream is DELAYS:
            self._delays_topic = topic
        return topic

    def _only(self, stream: Stream) -> str:
        found = candidates(self._topics, stream, self._delays_topic)
        if len(found) > 1:
            raise self.messages.refusal(f"several topics hold {stream.what}, so name one of {', '.join(found)}")
        if not found:
            driver = "; a driver's own bag needs --device NAME, or --range-field PATH" if stream is DELAYS else ""
            raise self.messages.refusal(f"found no {stream.what}, whose usual topic is {stream.topic}{driver}")
        if stream is ODOMETRY and not found[0].endswith(stream.topic):
            _log.info("%s: taking %s as the wheel odometry; --no-odometry leaves it out", self._path, found[0])
        return found[0]

    def _named(self, stream: Stream, topic: str) -> str:
        topics = self.messages.topics
        topic = next((name for name in topics if name.lstrip("/") == topic.lstrip("/")), topic)
        if topic not in topics:
            raise self.messages.refusal(f"there is no topic {topic}")
        if topics[topic] not in stream.message_types:
            raise self.messages.refusal(f"{topic} is not a {' or '.join(stream.message_types)}")
        if topic not in self._topics:
            raise self.messages.refusal(f"{topic} has no messages")
        return topic


def _stamp(kind: type, stamp_ns: int, received_ns: int) -> int:
    """A hint applies when it is given, and `ros2 topic pub` leaves its stamp at zero."""
    return received_ns if kind is PoseHint and not stamp_ns else stamp_ns
