"""Write the streams of a run as CSV files."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

from tdloc_ros.files.full_disk import writing
from tdloc_ros.files.id_cell import text_cell
from tdloc_ros.files.output import atomic_output, open_output
from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.streams import DELAYS, PINGS, SENSORS, STREAMS, TRACK, Item, Stream
from tdloc_ros.files.tables.cells import stamp_cell
from tdloc_ros.files.tables.sensors import MOUNT_COLUMNS
from tdloc_ros.messages.pings import without_offset
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import rotate
from tdloc_ros.model.geodesy import GLOBE_COLUMNS, Origin
from tdloc_ros.model.inputs import Imu, Mount, WheelOdometry

_PING_KINDS = {stream.kind for stream in PINGS}
_SENSOR_KINDS = {stream.kind for stream in SENSORS}


def write_tables(paths: Mapping[type, Path], items: Iterable[Item | Tagged], origin: Origin | None = None) -> set[type]:
    """Write each item to the file for its kind, which may be `Mount`. Returns the kinds that got a file.

    Of several files, only those that have items are made. With an `origin`, a track says where it is on the globe.
    """
    with ExitStack() as outputs, ExitStack() as handles:  # every file is closed before any is put in place
        tables: dict[type, _Table] = {}

        def table_of(kind: type, names: Sequence[str]) -> _Table:
            temporary = outputs.enter_context(atomic_output(paths[kind]))
            handles.enter_context(writing(paths[kind]))  # closing writes what is still buffered
            tables[kind] = _Table(paths[kind], handles.enter_context(open_output(temporary)), names)
            return tables[kind]

        mounts = _Mounts()
        for each in items:
            tags, item = ([each.tag], each.item) if isinstance(each, Tagged) else ([], each)
            if isinstance(item, Mount):
                mounts.by_frame[item.frame] = item
                continue
            stream = STREAMS[type(item)]
            item, more = mounts.place(item)
            if origin and stream is TRACK:
                more = dict(zip(GLOBE_COLUMNS, origin.to_globe(item.position).tolist(), strict=True))
            table = tables.get(stream.kind) or table_of(stream.kind, _names(stream, tags, more))
            stamp = stamp_cell((without_offset(item) if stream is DELAYS else item).stamp_ns)
            for row in stream.layout.to_rows(item):
                table.write(f"{stamp},{csv_row([*tags, *row, *more.values()])}")
        if Mount in paths and (transducers := mounts.of_transducers()):
            table = table_of(Mount, ["id", "x", "y", "z"])
            for mount in transducers:
                table.write(csv_row([mount.frame, *mount.position]))
        if not tables and len(paths) == 1:
            [kind] = paths
            table_of(kind, _names(STREAMS[kind], (), ()))
    return set(tables)


def csv_row(values: Iterable[Any]) -> str:
    """A line of cells. Each number is the shortest text that reads back the same, and None is a blank."""
    return ",".join([repr(value) if type(value) is float else _cell(value) for value in values]) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "" if value is None else repr(float(value))


def _names(stream: Stream, tags: Sequence[str], more: Iterable[str]) -> list[str]:
    return ["stamp", *("tag" for _ in tags), *(column.name for column in stream.layout.columns), *more]


class _Table:
    def __init__(self, path: Path, file: IO[str], names: Sequence[str]) -> None:
        self._path, self._file = path, file
        self.write(",".join(names) + "\n")

    def write(self, line: str) -> None:
        try:
            self._file.write(line)
        except OSError:
            with writing(self._path):
                raise


class _Mounts:
    """A run's mounts. A sensor's goes into its own table, and the rest are the transducers'."""

    def __init__(self) -> None:
        self.by_frame: dict[str, Mount] = {}
        self._pinged: set[str] = set()
        self._of_sensors: set[str] = set()
        self._places: dict[type, dict[str, float]] = {}

    def place(self, item: Any) -> tuple[Any, dict[str, float]]:
        """The item in base_link's axes, and the cells that say where it was measured, if not at the origin."""
        kind = type(item)
        if kind in _PING_KINDS:
            self._pinged.add(item.transducer)
        if kind not in _SENSOR_KINDS:
            return item, {}
        self._of_sensors.add(item.frame)
        mount = self.by_frame.get(item.frame)
        place = {}
        if mount and any(mount.position):
            place = {column.name: value for column, value in zip(MOUNT_COLUMNS, mount.position, strict=True)}
        if self._places.setdefault(kind, place) != place:
            what = STREAMS[kind].what
            raise InputError(f"one table cannot hold {what} from several places on the vehicle; write a bag")
        return _in_body_axes(item, mount) if mount else item, place

    def of_transducers(self) -> list[Mount]:
        only_of_sensors = self._of_sensors - self._pinged
        return [mount for frame, mount in self.by_frame.items() if frame not in only_of_sensors]


def _in_body_axes(reading: Any, mount: Mount) -> Any:
    if isinstance(reading, Imu):
        acceleration = rotate(mount.orientation, reading.acceleration)
        return Imu(reading.stamp_ns, acceleration, rotate(mount.orientation, reading.angular_velocity))
    if isinstance(reading, WheelOdometry):
        vx, vy, _ = rotate(mount.orientation, (reading.vx, reading.vy, 0.0))
        _, _, yaw_rate = rotate(mount.orientation, (0.0, 0.0, reading.yaw_rate))
        return WheelOdometry(reading.stamp_ns, vx, vy, yaw_rate)
    return reading
