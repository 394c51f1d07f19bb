"""Read and write a run: its delays, wheel odometry, ground truth and track, as CSV or as a ROS 2 bag.

A reader takes a CSV file, a folder of them or a bag. It checks all of it before it returns, raising `InputError`, and
then yields by time in flat memory. `topic` chooses among a bag's topics.
"""

import heapq
from collections.abc import Iterable, Iterator
from operator import length_hint
from pathlib import Path
from typing import Any

from tdloc_ros.files._csv import write_csv
from tdloc_ros.files._source import open_source
from tdloc_ros.files._spool import Counted
from tdloc_ros.files._streams import DELAYS, ODOMETRY, STREAMS, TRACK, TRUTH, Item, Timed, Watch
from tdloc_ros.files._text import StrPath
from tdloc_ros.files.bag.layout import STORAGE_BY_SUFFIX
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

FORMATS = ("csv", *STORAGE_BY_SUFFIX.values())


def read_recording(
    path: StrPath,
    odometry: StrPath | bool | None = None,
    *,
    topic: str | None = None,
    odometry_topic: str | None = None,
    watch: Watch = iter,
) -> Iterator[Ping | WheelOdometry]:
    """The localizer's inputs. Wheel odometry comes from the file `odometry`, or else from the bag or folder itself.

    `odometry=False` leaves it out. `watch` wraps each pass over a file, to show progress.
    """
    source = open_source(path, watch)
    pings = source.read(DELAYS, topic)
    if not length_hint(pings):
        raise InputError(f"{path}: there are no pings in it")
    if isinstance(odometry, str | Path):
        return _merged([open_source(odometry, watch).read(ODOMETRY, odometry_topic), pings])
    if odometry or (odometry is None and (odometry_topic or source.has(ODOMETRY))):
        return _merged([source.read(ODOMETRY, odometry_topic), pings])
    return _merged([pings])


def read_truth(path: StrPath, topic: str | None = None) -> Iterator[TrueState]:
    """Ground truth. What the file does not hold is NaN."""
    return _merged([open_source(path).read(TRUTH, topic)])


def read_track(path: StrPath, topic: str | None = None) -> Iterator[Estimate]:
    """A track. What the file does not hold is NaN; a bag holds no status."""
    return _merged([open_source(path).read(TRACK, topic)])


def has_truth(path: StrPath) -> bool:
    """Whether a bag or a folder of CSV files holds ground truth under its usual name."""
    return open_source(path).has(TRUTH)


def write_recording(path: StrPath, items: Iterable[Item], format: str | None = None) -> None:
    """Write items of any of the four kinds, given by time, as a bag or as a folder with a CSV file for each kind."""
    format = output_format(path, format)
    if format == "csv":
        write_csv({stream: Path(path, stream.file) for stream in STREAMS.values()}, items)
    else:
        from tdloc_ros.files.bag.writer import write_bag

        write_bag(Path(path), items, format)


def write_track(path: StrPath, estimates: Iterable[Estimate], format: str | None = None) -> None:
    """Write a track as one CSV file, or as a bag."""
    if output_format(path, format) == "csv":
        write_csv({TRACK: Path(path)}, estimates)
    else:
        write_recording(path, estimates, format)


def recording_paths(path: StrPath, format: str | None = None) -> list[Path]:
    """Everything that `write_recording` may replace."""
    if output_format(path, format) == "csv":
        return [Path(path, stream.file) for stream in STREAMS.values()]
    return [Path(path)]


def output_format(path: StrPath, format: str | None = None) -> str:
    """One of `FORMATS`: that given, else that of the name (`.mcap`, `.db3`), else csv."""
    named = {**STORAGE_BY_SUFFIX, ".csv": "csv"}.get(Path(path).suffix.lower())
    if format and format not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {format!r}")
    if format and named and format != named:
        raise InputError(f"{path} is named like a {named} file, but the format asked for is {format}")
    return format or named or "csv"


def _merged(streams: list[Iterator[Timed]]) -> Iterator[Any]:
    by_time = heapq.merge(*streams, key=lambda timed: (timed[0], timed[1].stamp_ns))
    return Counted((item for _, item in by_time), sum(map(length_hint, streams)))
