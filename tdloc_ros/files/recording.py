"""Read and write a run's inputs, ground truth and track, as CSV or as a ROS 2 bag.

A reader takes a CSV file, a folder of them or a bag, and yields by time; `topic` chooses among a bag's topics.
"""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import cast

from tdloc_ros.files.bag.layout import STORAGE_BY_SUFFIX
from tdloc_ros.files.memory import Data, as_file
from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.run import Run, SoundSetup, open_run
from tdloc_ros.files.sources import Recording, Source, gather, ping_sources
from tdloc_ros.files.streams import HINTS, MOUNTS_FILE, SENSORS, STREAMS, Item
from tdloc_ros.files.tables.points import read_mounts
from tdloc_ros.files.tables.tum import write_tum
from tdloc_ros.files.tables.writer import write_tables
from tdloc_ros.files.text import StrPath
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import Mount
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState

_log = logging.getLogger(__name__)

_FORMAT_BY_SUFFIX = {".csv": "csv", ".tum": "tum", **STORAGE_BY_SUFFIX}
_FILES = {kind: stream.file for kind, stream in STREAMS.items()} | {Mount: MOUNTS_FILE}


def read_recording(
    path: Data,
    *,
    topic: str | None = None,
    tag: str | int | None = None,
    transducers: Data | None = None,
    settings: Settings | None = None,
    range_speed: float | None = None,
    base_frame: str = "",
    water: Water | None = None,
    template: StrPath | None = None,
    beacons: Beacons | None = None,
    **sensors: Data | bool | None,
) -> Recording:
    """The localizer's inputs: the sensors' mounts, and then the rest by time. It can be used again and again.

    Each sensor's readings come from the bag or the folder itself, unless a keyword such as `imu` gives another table,
    or is False to leave them out. One such as `imu_topic` names their topic. `tag` chooses one vehicle of a fleet.

    Ranges become delays at `range_speed`, or else at the speed of the `settings`. `water` turns pressures into depths.
    `base_frame` is the vehicle's frame in a bag's TF. A WAV file needs the `template` of its pulse, and if it has
    several channels, the `beacons` that they belong to.
    """
    range_speed = range_speed or (settings.propagation_speed if settings else None)
    sound = SoundSetup(Path(template) if template else None, beacons, settings or Settings())
    run = open_run(path, topic=topic, range_speed=range_speed, base_frame=base_frame, water=water, sound=sound)
    sources = ping_sources(run, topic)
    for stream in SENSORS:
        table, own_topic = sensors.pop(stream.name, None), sensors.pop(f"{stream.name}_topic", None)
        if table is None or table is True:
            sources[stream.kind] = Source(run if table else None, cast(str, own_topic))
        elif table is not False:
            sources[stream.kind] = Source(open_run(table, water=water), cast(str, own_topic))
    if sensors:
        raise TypeError(f"read_recording() got an unexpected keyword argument {next(iter(sensors))!r}")
    sources[HINTS.kind] = Source()
    mounts = [] if transducers is None else read_mounts(as_file(transducers))
    return gather(run, sources, mounts, [] if tag is None else [str(tag)])


def read_truth(
    path: Data, topic: str | None = None, *, tag: str | int | None = None, origin: Origin | None = None
) -> Iterable[TrueState]:
    """Ground truth. What the file does not hold is NaN. Latitudes and longitudes need the map's `origin`."""
    return _read_one(TrueState, open_run(path, origin=origin), topic, tag)


def read_track(path: Data, topic: str | None = None, *, tag: str | int | None = None) -> Iterable[Estimate]:
    """A track. What the file does not hold is NaN; a bag holds no status."""
    return _read_one(Estimate, open_run(path), topic, tag)


def _read_one(kind: type, run: Run, topic: str | None, tag: str | int | None) -> Recording:
    return gather(None, {kind: Source(run, topic)}, tags=[] if tag is None else [str(tag)])


def write_recording(
    path: StrPath, items: Iterable[Item | Tagged], format: str | None = None, *, water: Water | None = None
) -> None:
    """Write items of any kind, mounts first and then by time, as a bag or as a folder with a CSV file for each kind."""
    format = output_format(path, format)
    if format == "tum":
        write_tum(Path(path), items)
        return
    if format != "csv":
        from tdloc_ros.files.bag.writer import write_bag

        write_bag(Path(path), items, format, water)
        return
    paths = dict(zip(_FILES, recording_paths(path, format), strict=True))
    written = write_tables(paths, items)
    for kind, file in paths.items():
        if kind not in written and file.exists():
            _log.warning("%s is left from before, and does not belong to this run", file)


def write_track(
    path: StrPath, estimates: Iterable[Estimate | Tagged], format: str | None = None, *, origin: Origin | None = None
) -> None:
    """Write a track as one CSV file, a TUM file or a bag. With an `origin`, a CSV file has latitudes and longitudes."""
    if output_format(path, format) == "csv":
        write_tables({Estimate: Path(path)}, estimates, origin)
    else:
        write_recording(path, estimates, format)


def recording_paths(path: StrPath, format: str | None = None) -> list[Path]:
    """Everything that `write_recording` may replace."""
    if output_format(path, format) != "csv":
        return [Path(path)]
    if Path(path).suffix.lower() == ".csv" or (Path(path).exists() and not Path(path).is_dir()):
        raise InputError(f"{path} cannot be the output: a run in CSV is several files, so name a folder")
    return [Path(path, name) for name in _FILES.values()]


def output_format(path: StrPath, format: str | None = None) -> str:
    """csv, tum, mcap or sqlite3: that given, else that of the name (`.tum`, `.mcap`, `.db3`), else csv."""
    named = _FORMAT_BY_SUFFIX.get(Path(path).suffix.lower())
    if format and format not in _FORMAT_BY_SUFFIX.values():
        raise InputError(f"the format must be one of {', '.join(_FORMAT_BY_SUFFIX.values())}, not {format!r}")
    if format and named and format != named:
        raise InputError(f"{path} is named like a file of {named}, but the format asked for is {format}")
    return format or named or "csv"
