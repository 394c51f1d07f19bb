"""Find a run's streams among a bag's topics."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from tdloc_ros.files.bag.messages import Message, Messages, unwrapped
from tdloc_ros.files.bag.topics import candidates, lookalikes, static_tf_topics
from tdloc_ros.files.readings import Readings, Tagged, Watch
from tdloc_ros.files.streams import DELAYS, INPUTS, MESSAGE_TYPES, PINGS, SENSORS, STREAMS, Stream
from tdloc_ros.messages.cdr import Reader
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.poses import CHILD_FRAME_TYPES, read_frames
from tdloc_ros.messages.pressure import Water
from tdloc_ros.messages.transforms import StampedLink, add_links, read_links
from tdloc_ros.model.frames import BASE_FRAME, StaticFrames
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import Mount, PoseHint

_log = logging.getLogger(__name__)


class Bag:
    """A bag's messages of our types, read once and then given topic by topic."""

    def __init__(
        self, path: Path, watch: Watch, base_frame: str = "", water: Water | None = None, origin: Origin | None = None
    ) -> None:
        """`base_frame` is the vehicle's frame in TF, if that is not base_link."""
        self.messages = Messages(path, watch)
        self.messages.load(MESSAGE_TYPES)
        self.damaged = self.messages.damaged
        self._path, self._spool = self.messages.path, self.messages.spool
        self._topics = {name: kind for name, kind in self.messages.topics.items() if self._spool.count(name)}
        self._base_frame = base_frame
        self._context = Context(water=water or Water(), origin=origin, base_frame=base_frame or BASE_FRAME)
        self._ping_topic = ""  # once it is known
        self._only_pings: Stream | None = None  # once a topic of them has been named

    def choose_pings(self, topic: str) -> Stream:
        """Take the pings from that topic alone. Returns their stream."""
        self._ping_topic = self._named(topic, [name for stream in PINGS for name in stream.message_types])
        self._only_pings = next(each for each in PINGS if self._topics[self._ping_topic] in each.message_types)
        return self._only_pings

    def follow(self, topic: str) -> None:
        """Take the other kinds from the vehicle whose driver has that topic, as `read` does for the pings' own."""
        self._ping_topic = topic

    def has(self, kind: type) -> bool:
        """Whether that kind is here under a usual name, beside the pings if those have been read.

        If it is not, any topic that might hold it is pointed out.
        """
        if kind is Mount:  # there is no table of them: they come with each stream
            return False
        stream = STREAMS[kind]
        if stream in PINGS and self._only_pings:
            return stream is self._only_pings
        found = candidates(self._topics, stream, self._ping_topic)
        if stream not in SENSORS or len(found) == 1 or any(name.endswith(f"/{stream.topic}") for name in found):
            return bool(found)
        self._point_out_lookalikes(stream)
        return False

    def read(self, kind: type, topic: str | None = None) -> Readings[Any]:
        """The topic's items by stamp. If the recorder's clock restarted, each run comes in turn."""
        stream = STREAMS[kind]
        topic = self._choose(stream, topic)
        runs = self._runs(topic)
        frames = sorted({self._context.sensor_frame(frame) for frame in self.messages.frames[topic]})

        def decoded(decode: Callable[[Reader], Any]) -> Iterator[Message]:
            stored = ((topic, data) for run in runs for _, data in self._spool.in_order(topic, *run))
            return self.messages.decoded(stored, decode)

        def items() -> Iterator[Any]:
            messages = decoded(lambda message: stream.decode(message, self._context))
            return (_stamped(item, received_ns) for _, received_ns, item in messages)

        def tagged() -> Iterator[Tagged]:
            messages = decoded(lambda message: self._decode_tagged(stream, message))
            return (Tagged(tag, _stamped(item, received_ns)) for _, received_ns, (tag, item) in messages)

        mounts = self.mounts(frames) if stream in (*PINGS, *SENSORS) else []
        readings = Readings(items, self._spool.count(topic), frames, mounts)
        if tags := self._tags(stream, topic, frames):
            return replace(readings, frames=[""], tags=tags, tagged=tagged)
        return readings

    def serialized(self, kind: type, topic: str | None = None) -> Iterator[tuple[int, bytes]]:
        """What `read` gives, as stamps and undecoded messages."""
        topic = self._choose(STREAMS[kind], topic)
        stored = (record for run in self._runs(topic) for record in self._spool.in_order(topic, *run))
        return ((_stamp(kind, stamp_ns, at), data) for stamp_ns, each in stored for at, data in [unwrapped(each)])

    def static_links(self) -> list[StampedLink]:
        """Those of the vehicle's /tf_static, in the order recorded."""
        stored = self._spool.as_added(static_tf_topics(self._topics, self._ping_topic))
        return [link for message in self.messages.decoded(stored, read_links) for link in message.content]

    def mounts(self, frames: Iterable[str]) -> list[Mount]:
        """Where /tf_static puts those frames on the vehicle. One that it does not know has no mount."""
        mounts = []
        for frame in sorted(filter(None, frames)):
            if frame not in self._tf or frame == (base := self._base()):
                continue
            if mount := self._tf.mount(frame, base):
                mounts.append(mount)
            elif not self._is_fleet():
                words = "%s: no static transforms join %r to %r, so it has no mount; is base_frame right?"
                _log.warning(words, self._path, frame, base)
        return mounts

    def _decode_tagged(self, stream: Stream, message: Reader) -> Tagged:
        _, frame = read_frames(message)
        tag = self._context.sensor_frame(frame)
        message.rewind()
        return Tagged(tag, stream.decode(message, self._context._replace(base_frame=tag)))

    @cached_property
    def _tf(self) -> StaticFrames:
        frames = StaticFrames()
        for complaint in add_links(frames, self.static_links()):
            _log.warning("%s: ignoring a link: %s", self._path, complaint)
        return frames

    def _base(self) -> str:
        """The launch files name a vehicle's frames after its namespace."""
        spaces = self._ping_topic.split("/")[1:-1]
        names = ("/".join([*spaces[:count], BASE_FRAME]) for count in range(len(spaces), 0, -1))
        return self._base_frame or next((name for name in names if name in self._tf), BASE_FRAME)

    def _tags(self, stream: Stream, topic: str, frames: Sequence[str]) -> list[str]:
        """Those of a topic's frames that are the vehicles of a fleet."""
        if stream not in INPUTS and len(frames) > 1 and all(frames) and self._topics[topic] in CHILD_FRAME_TYPES:
            return list(frames)  # the poses of several bodies
        return sorted(self._frames_of_pings().intersection(frames)) if self._is_fleet() else []

    def _frames_of_pings(self) -> set[str]:
        return {self._context.sensor_frame(frame) for frame in self.messages.frames[self._ping_topic]}

    def _is_fleet(self) -> bool:
        """Whether the pings have several frames, and TF joins no two of them: those are vehicles, not transducers."""
        frames = sorted(self._frames_of_pings())
        if len(frames) < 2 or "" in frames:
            return False
        return not any(self._tf.mount(frame, frames[0]) for frame in frames[1:])

    def _runs(self, topic: str) -> list[tuple[int, int]]:
        runs = self._spool.runs(topic)
        if len(runs) > 1:
            _log.warning("%s: the clock of %s jumps back, so it holds %d runs", self._path, topic, len(runs))
        return runs

    def _point_out_lookalikes(self, stream: Stream) -> None:
        """Ranges and pressures have many other uses, so only a sensor with other usual names gets this."""
        others = lookalikes(self._topics, stream, self._ping_topic) if stream.other_topics else []
        if others := [name for name in others if self.messages.parents[name] != {"map"}]:
            words = "%s: leaving out %s; to use as %s, give --%s-topic NAME, or else --no-%s"
            _log.warning(words, self._path, ", ".join(others), stream.what, stream.name, stream.name)

    def _choose(self, stream: Stream, topic: str | None) -> str:
        if stream is self._only_pings:
            return self._ping_topic
        topic = self._named(topic, stream.message_types) if topic else self._only(stream)
        if stream in PINGS:
            self._ping_topic = topic
        return topic

    def _only(self, stream: Stream) -> str:
        found = candidates(self._topics, stream, self._ping_topic)
        if len(found) > 1:
            raise self.messages.refusal(f"several topics hold {stream.what}, so name one of {', '.join(found)}")
        if not found:
            driver = "; a driver's own bag needs --device NAME, or --range-field PATH" if stream is DELAYS else ""
            raise self.messages.refusal(f"found no {stream.what}, whose usual topic is {stream.topic}{driver}")
        if stream in SENSORS and not found[0].endswith(stream.topic):
            _log.info("%s: taking %s as the %s; --no-%s leaves it out", self._path, found[0], stream.what, stream.name)
        return found[0]

    def _named(self, topic: str, message_types: Sequence[str]) -> str:
        topics = self.messages.topics
        topic = next((name for name in topics if name.lstrip("/") == topic.lstrip("/")), topic)
        if topic not in topics:
            raise self.messages.refusal(f"there is no topic {topic}")
        if topics[topic] not in message_types:
            raise self.messages.refusal(f"{topic} is not a {' or '.join(message_types)}")
        if topic not in self._topics:
            raise self.messages.refusal(f"{topic} has no messages")
        return topic


def _stamped(item: Any, received_ns: int) -> Any:
    return item if item.stamp_ns else item._replace(stamp_ns=_stamp(type(item), 0, received_ns))


def _stamp(kind: type, stamp_ns: int, received_ns: int) -> int:
    """A hint applies when it is given, and `ros2 topic pub` leaves its stamp at zero."""
    return received_ns if kind is PoseHint and not stamp_ns else stamp_ns
