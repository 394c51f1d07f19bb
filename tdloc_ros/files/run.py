"""One place that a run is read from: a CSV file, a folder of them, or a bag."""

import heapq
from collections.abc import Iterable, Iterator
from operator import itemgetter, length_hint
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast

from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.csv import read_csv
from tdloc_ros.files.points import read_transducers
from tdloc_ros.files.spool import Counted
from tdloc_ros.files.streams import DELAYS, MOUNTS, STREAMS, Watch
from tdloc_ros.files.text import StrPath
from tdloc_ros.model.errors import InputError

T = TypeVar("T")


class Run(Protocol):
    """Holds items of some of the kinds `Ping`, `WheelOdometry`, `Imu`, `PoseHint`, `TrueState` and `Estimate`.

    Where a bag holds several cars, read the pings first: the other kinds are then taken from the same namespace.
    """

    def has(self, kind: type) -> bool:
        """Whether a bag or a folder holds that kind under its usual name."""

    def read(self, kind: type[T], topic: str | None = None) -> Iterator[T]:
        """The items by time, in flat memory. A missing topic or a bad row raises `InputError` before any is given."""


def open_run(path: StrPath, watch: Watch = iter, *, range_speed: float | None = None, base_frame: str = "") -> Run:
    """The run at a path. `watch` wraps each pass over a file, to show progress.

    `range_speed` turns a table's ranges into delays; with none, its pings carry the speed of sound in air.
    `base_frame` is the vehicle's frame in a bag's TF, if that is not base_link.
    """
    path = Path(path)
    if is_bag(path) and not (path / DELAYS.file).is_file():
        from tdloc_ros.files.bag.definitions import rosbags
        from tdloc_ros.files.bag.reader import Bag

        rosbags("rosbag2")  # if it is missing, say so before any work
        return Bag(path, watch, base_frame)
    return _Tables(path, watch, range_speed)


def by_time(*streams: Iterable[Any]) -> Iterator[Any]:
    """Merge streams that are each in order of time. At one stamp, that given first comes first."""
    merged = heapq.merge(*map(_keyed, streams), key=itemgetter(0))
    return Counted(map(itemgetter(1), merged), sum(map(length_hint, streams)))


def _keyed(stream: Iterable[Any]) -> Iterator[tuple[tuple[int, int], Any]]:
    """Stamps step back only where a bag's clock restarted, and what follows that sorts after all before it."""
    restarts, latest = 0, None
    for item in stream:
        restarts += latest is not None and item.stamp_ns < latest
        latest = item.stamp_ns
        yield (restarts, latest), item


class _Tables:
    def __init__(self, path: Path, watch: Watch, range_speed: float | None) -> None:
        self._path, self._watch, self._range_speed = path, watch, range_speed

    def has(self, kind: type) -> bool:
        return (self._path / STREAMS[kind].file).is_file()

    def read(self, kind: type[T], topic: str | None = None) -> Iterator[T]:
        stream = STREAMS[kind]
        if self._path.is_dir() and not self.has(kind):
            raise InputError(f"{self._path}: this folder is not a bag, and has no {stream.file}")
        if topic and self._path.exists():
            raise InputError(f"{self._path} is not a bag, so it has no topic {topic}")
        file = self._path / stream.file if self._path.is_dir() else self._path
        if stream is MOUNTS:
            return iter(cast(list[T], read_transducers(file)))
        return read_csv(file, stream, self._watch, self._range_speed)
