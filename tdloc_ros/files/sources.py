"""Gather a recording from a run, and from any files that stand in for its streams."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

from tdloc_ros.files.readings import Lazy, Readings, Tagged, by_time
from tdloc_ros.files.run import Run
from tdloc_ros.files.streams import DELAYS, PINGS, SENSORS, STREAMS
from tdloc_ros.model.display import some_of
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount

_log = logging.getLogger(__name__)


class Source(NamedTuple):
    """Where one stream comes from. By default it is the recording's own, if there is one."""

    run: Run | None = None  # another file
    topic: str | None = None


@dataclass(frozen=True)
class Recording:
    """The sensors' mounts, and then every other input by time. It may be gone through any number of times."""

    streams: Mapping[type, Readings[Any]]  # each checked already; the pings come first
    mounts: Sequence[Mount] = ()
    tags: Sequence[str] = ()  # of a fleet; empty for one vehicle

    def __iter__(self) -> Iterator[Any]:
        """At one stamp the ping comes last, as its echoes do on a vehicle."""
        if self.tags:
            raise InputError(f"the recording has several vehicles, so choose a tag (--tag): {some_of(self.tags)}")
        return chain(self.mounts, by_time(*reversed(list(self.streams.values()))))

    def __length_hint__(self) -> int:
        return len(self.mounts) + sum(readings.count for readings in self.streams.values())

    @property
    def from_ranges(self) -> bool:
        """Whether its delays were worked out from distances."""
        return any(readings.from_ranges for readings in self.streams.values())

    def of_tag(self, *tags: str) -> "Recording":
        """One vehicle's part. Several tags are the transducers of one vehicle."""
        known = _tags_of(self.streams)
        if not known and any(list(readings.frames) == list(tags) for readings in self.streams.values()):
            return self  # a bag of that vehicle alone
        if not set(tags) <= set(known):
            held = f"its tags are {some_of(known)}" if known else "it does not tell vehicles apart"
            raise InputError(f"the recording has no tag {some_of(sorted(set(tags) - set(known)))}; {held}")
        mounted = {mount.frame for mount in self.mounts}
        as_transducers = len(tags) > 1 or tags[0] in mounted
        streams = {kind: select(each, tags, as_transducers) for kind, each in self.streams.items()}
        return Recording(streams, self.mounts)

    def tagged(self) -> Lazy[Tagged]:
        """A fleet's items by time. A stream that names no tag is left out, with a warning."""
        streams = []
        for kind, readings in self.streams.items():
            if readings.tags:
                streams.append(Lazy(readings.tagged, readings.count))
            else:
                _log.warning("leaving out the %s, for want of a tag to say whose; or give --tag", STREAMS[kind].what)
        return by_time(*reversed(streams))


def ping_sources(run: Run, topic: str | None = None) -> dict[type, Source]:
    """The kinds of ping that a run holds. With none it is delays, so that reading them says what is amiss."""
    kinds = [stream.kind for stream in PINGS if run.has(stream.kind)] or [DELAYS.kind]
    return dict.fromkeys(kinds, Source(run, topic))


def gather(
    run: Run | None, sources: Mapping[type, Source], mounts: Sequence[Mount] = (), tags: Sequence[str] = ()
) -> Recording:
    """Read and check each stream. Pings come first in `sources`, since they choose among a bag's vehicles.

    `mounts` are those of a table, and win over the run's own. `tags` choose one vehicle of a fleet.
    """
    streams: dict[type, Readings[Any]] = {}
    for kind, source in sources.items():
        if source.run:
            streams[kind] = source.run.read(kind, source.topic)
        elif run and (source.topic or run.has(kind)):
            streams[kind] = run.read(kind, source.topic)
    table = mounts or (list(run.read(Mount)) if run and run.has(Mount) else [])
    known = {mount.frame: mount for mount in chain(*(each.mounts for each in streams.values()), table)}
    recording = Recording(streams, list(known.values()))
    heard = _tags_of(streams)
    if tags:
        recording = recording.of_tag(*tags)
    elif len(heard) > 1 and not known.keys() & heard:  # a tag that has a mount is a transducer
        recording = replace(recording, tags=heard)
    elif heard:
        recording = recording.of_tag(*heard)
    return replace(recording, streams=_with_frames(recording.streams, known, table))


def select(readings: Readings[Any], tags: Sequence[str], as_transducers: bool = False) -> Readings[Any]:
    """The items of those tags; all of them, if the source names no tag."""
    if not readings.tags:
        return readings

    def items() -> Iterator[Any]:
        for tag, item in readings.tagged():
            if tag in tags:
                unnamed = getattr(item, "transducer", None) == ""
                yield item._replace(transducer=tag) if as_transducers and unnamed else item

    frames = [frame for frame in readings.frames if frame]
    frames = frames or (sorted(tags) if as_transducers else [""])
    return replace(readings, make=items, count=readings.count * len(tags) // len(readings.tags), frames=frames, tags=())


def _tags_of(streams: Mapping[type, Readings[Any]]) -> list[str]:
    """Those of the pings, or of whatever there is in a recording with none."""
    of_pings = [readings for kind, readings in streams.items() if STREAMS[kind] in PINGS]
    return sorted({tag for readings in of_pings or streams.values() for tag in readings.tags})


def _with_frames(
    streams: Mapping[type, Readings[Any]], mounts: Mapping[str, Mount], table: Sequence[Mount]
) -> dict[type, Readings[Any]]:
    """A table's rows need not name their sensor: that is the mount named like the stream, or the lone transducer."""
    of_sensors = {stream.name for stream in SENSORS}
    transducers = [mount.frame for mount in table if mount.frame not in of_sensors]
    named = dict(streams)
    for kind, readings in streams.items():
        stream = STREAMS[kind]
        if stream in SENSORS and stream.name in mounts and not mounts.keys() & readings.frames:
            named[kind] = _framed(readings, "frame", stream.name)
        elif stream in PINGS:
            named[kind] = _of_transducers(readings, transducers, mounts)
    return named


def _of_transducers(pings: Readings[Any], listed: Sequence[str], mounts: Mapping[str, Mount]) -> Readings[Any]:
    if listed and not set(listed) & set(pings.frames):
        if list(pings.frames) == [""] and len(listed) == 1:
            return _framed(pings, "transducer", listed[0])
        named = some_of(pings.frames) if any(pings.frames) else "none; they need a `transducer` column, or a frame_id"
        raise InputError(f"the table of transducers has {some_of(listed)}, but the pings name {named}")
    if len(pings.frames) > 1 and (unknown := [frame for frame in pings.frames if frame not in mounts]):
        words = "the pings come from several transducers, and there is no mount for %s; give --transducers FILE"
        _log.warning(words, some_of(unknown))
    return pings


def _framed(readings: Readings[Any], field: str, frame: str) -> Readings[Any]:
    return replace(readings.changed(lambda item: item._replace(**{field: frame})), frames=[frame])
