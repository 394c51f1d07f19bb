"""Read and write a run's inputs, ground truth and track, as CSV or as a ROS 2 bag.

A reader takes a CSV file, a folder of them or a bag, and yields by time; `topic` chooses among a bag's topics.
"""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from tdloc_ros.files.bag.layout import STORAGE_BY_SUFFIX
from tdloc_ros.files.csv import write_csv
from tdloc_ros.files.run import Run, open_run
from tdloc_ros.files.sources import Recording, Source
from tdloc_ros.files.streams import STREAMS, Item, Watch
from tdloc_ros.files.text import StrPath
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Imu, Input, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.truth import TrueState

_log = logging.getLogger(__name__)

_FORMAT_BY_SUFFIX = {".csv": "csv", **STORAGE_BY_SUFFIX}


def read_recording(
    path: StrPath | Run,
    odometry: StrPath | bool | None = None,
    *,
    topic: str | None = None,
    odometry_topic: str | None = None,
    watch: Watch = iter,
    imu: StrPath | bool | None = None,
    imu_topic: str | None = None,
    transducers: StrPath | None = None,
    range_speed: float | None = None,
) -> Iterator[Input]:
    """The localizer's inputs: the sensors' mounts, and then the rest by time.

    Wheel odometry, the IMU's readings and the transducers come from the files named, or else from the bag or folder
    itself; `odometry=False` and `imu=False` leave those out. `range_speed` turns a table's ranges into delays.
    `watch` wraps each pass over a file, to show progress.
    """
    run = open_run(path, watch, range_speed=range_speed) if isinstance(path, str | Path) else path
    sources: dict[type, Source] = {
        Ping: (True, topic),
        WheelOdometry: (odometry, odometry_topic),
        Imu: (imu, imu_topic),
        PoseHint: (None, None),
    }
    return Recording(run, sources, transducers, watch).merged()


def read_truth(path: StrPath, topic: str | None = None) -> Iterator[TrueState]:
    """Ground truth. What the file does not hold is NaN."""
    return open_run(path).read(TrueState, topic)


def read_track(path: StrPath, topic: str | None = None) -> Iterator[Estimate]:
    """A track. What the file does not hold is NaN; a bag holds no status."""
    return open_run(path).read(Estimate, topic)


def write_recording(path: StrPath, items: Iterable[Item], format: str | None = None) -> None:
    """Write items of any kind, mounts first and then by time, as a bag or as a folder with a CSV file for each kind."""
    format = output_format(path, format)
    if format != "csv":
        from tdloc_ros.files.bag.writer import write_bag

        write_bag(Path(path), items, format)
        return
    paths = dict(zip(STREAMS.values(), recording_paths(path, format), strict=True))
    written = write_csv(paths, items)
    for stream, file in paths.items():
        if stream not in written and file.exists():
            _log.warning("%s is left from before, and does not belong to this run", file)


def write_table(path: StrPath, kind: type, items: Iterable[Item]) -> None:
    """Write items of one kind, given by time, as one CSV file."""
    write_csv({STREAMS[kind]: Path(path)}, items)


def write_track(path: StrPath, estimates: Iterable[Estimate], format: str | None = None) -> None:
    """Write a track as one CSV file, or as a bag."""
    if output_format(path, format) == "csv":
        write_table(path, Estimate, estimates)
    else:
        write_recording(path, estimates, format)


def recording_paths(path: StrPath, format: str | None = None) -> list[Path]:
    """Everything that `write_recording` may replace."""
    if output_format(path, format) != "csv":
        return [Path(path)]
    if Path(path).suffix.lower() == ".csv" or (Path(path).exists() and not Path(path).is_dir()):
        raise InputError(f"{path} cannot be the output: a run in CSV is several files, so name a folder")
    return [Path(path, stream.file) for stream in STREAMS.values()]


def output_format(path: StrPath, format: str | None = None) -> str:
    """csv, mcap or sqlite3: that given, else that of the name (`.mcap`, `.db3`), else csv."""
    named = _FORMAT_BY_SUFFIX.get(Path(path).suffix.lower())
    if format and format not in _FORMAT_BY_SUFFIX.values():
        raise InputError(f"the format must be one of {', '.join(_FORMAT_BY_SUFFIX.values())}, not {format!r}")
    if format and named and format != named:
        raise InputError(f"{path} is named like a file of {named}, but the format asked for is {format}")
    return format or named or "csv"
