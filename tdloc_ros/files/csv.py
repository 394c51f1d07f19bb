"""Read and write the streams of a run as CSV files."""

import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, TextIO

from tdloc_ros.files.cells import number_cell, stamp_cell
from tdloc_ros.files.delay_table import DelayTable
from tdloc_ros.files.find_header import open_table
from tdloc_ros.files.full_disk import writing
from tdloc_ros.files.id_cell import text_cell
from tdloc_ros.files.output import atomic_output
from tdloc_ros.files.rows import LAYOUTS
from tdloc_ros.files.spool import Spool
from tdloc_ros.files.streams import DELAYS, IMU, MOUNTS, STREAMS, Item, Readings, Stream, Watch
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import rotate
from tdloc_ros.model.inputs import Imu, Mount, Ping

_IMU_FRAME = "imu"  # of a table's readings, if it says where they were taken
_MOST_TRANSDUCERS = 256  # more than that are values of some other column


def read_csv(path: Path, stream: Stream, watch: Watch, speed: float | None = None) -> Readings[Any]:
    """The file's items by time. The whole file is checked before this returns. `speed` turns ranges into delays."""
    layout, from_ranges = LAYOUTS[stream], False
    rows: Iterable[Sequence[Any]]
    if stream is DELAYS:
        delays = DelayTable(path, speed)
        rows, from_ranges = delays.rows(), delays.from_ranges
    else:
        table = open_table(path, [column for column in layout.columns if column.required])
        rows = (values for _, values in table.values(layout.columns))
    sensors: set[Any] = set()  # the transducers' names, or the IMU's places

    def runs() -> Iterator[tuple[str, int, bytes]]:
        for stamp_ns, run in watch(
            (stamp_ns, [row[1:] for row in run]) for stamp_ns, run in groupby(rows, itemgetter(0))
        ):
            if stream in (DELAYS, IMU):
                sensors.update(row[-1] if stream is DELAYS else tuple(row[-3:]) for row in run)
                if len(sensors) > (_MOST_TRANSDUCERS if stream is DELAYS else 1):
                    fault = f"over {_MOST_TRANSDUCERS} transducers" if stream is DELAYS else "more than one mount"
                    raise InputError(f"{path}: its rows name {fault}")
            yield stream.file, stamp_ns, pickle.dumps(run)

    spool = Spool()
    if not (count := spool.extend(runs())):
        raise InputError(f"{path}: there are no rows of {stream.what} below the header")

    def items() -> Iterator[Any]:
        for stamp_ns, pieces in groupby(spool.in_order(stream.file), itemgetter(0)):
            yield from layout.to_items(stamp_ns, [row for _, run in pieces for row in pickle.loads(run)])

    if stream is IMU and any(place := sensors.pop()):
        mounted = (reading._replace(frame=_IMU_FRAME) for reading in items())
        return Readings(mounted, count, [_IMU_FRAME], [Mount(_IMU_FRAME, place)])
    readings = Readings(items(), count, sensors)
    readings.from_ranges = from_ranges
    return readings


def write_csv(paths: Mapping[Stream, Path], items: Iterable[Item]) -> set[Stream]:
    """Write each item to the file of its stream. Of several files only those with items are made, and returned."""
    with ExitStack() as outputs, ExitStack() as handles:  # every file is closed before any is put in place
        files: dict[Stream, TextIO] = {}

        def write(stream: Stream, header: Iterable[str], rows: Iterable[Sequence[str]]) -> None:
            if stream not in files:
                temporary = outputs.enter_context(atomic_output(paths[stream]))
                handles.enter_context(writing(paths[stream]))  # closing writes what is still buffered
                files[stream] = handles.enter_context(temporary.open("a", encoding="utf-8"))  # "w" would undo `>>`
                rows = [list(header), *rows]
            try:
                files[stream].writelines(",".join(row) + "\n" for row in rows)
            except OSError:
                with writing(paths[stream]):
                    raise

        mounts = _Mounts()
        for item in items:
            if isinstance(item, Mount):
                mounts.by_frame[item.frame] = item
                continue
            if isinstance(item, Ping):
                mounts.pinged.add(item.transducer)
            stream, stamp = STREAMS[type(item)], stamp_cell(item.stamp_ns)
            item, place = mounts.in_body_axes(item) if isinstance(item, Imu) else (item, [])
            rows = [[stamp, *row, *place] for row in LAYOUTS[stream].to_rows(item)]
            write(stream, (column.name for column in LAYOUTS[stream].columns[: len(rows[0])]), rows)
        if MOUNTS in paths and (transducers := mounts.of_transducers()):
            write(
                MOUNTS,
                ("id", *"xyz"),
                ([text_cell(each.frame), *map(number_cell, each.position)] for each in transducers),
            )
        if not files and len(paths) == 1:
            [only] = paths
            write(only, (column.name for column in LAYOUTS[only].columns), [])
    return set(files)


class _Mounts:
    """A run's mounts. The IMU's goes into its own table, and the rest are the transducers'."""

    def __init__(self) -> None:
        self.by_frame: dict[str, Mount] = {}
        self.pinged: set[str] = set()
        self._imu_frames: set[str] = set()
        self._imu_place: list[str] | None = None

    def in_body_axes(self, reading: Imu) -> tuple[Imu, list[str]]:
        """The reading turned to base_link's axes, and the cells that say where it was taken, if not at the origin."""
        self._imu_frames.add(reading.frame)
        place = []
        if mount := self.by_frame.get(reading.frame):
            turned = (rotate(mount.orientation, vector) for vector in (reading.acceleration, reading.angular_velocity))
            reading = Imu(reading.stamp_ns, next(turned), next(turned))
            place = [*map(number_cell, mount.position)] if any(mount.position) else []
        if self._imu_place not in (None, place):
            raise InputError("one table cannot hold IMU readings from several places on the vehicle; write a bag")
        self._imu_place = place
        return reading, place

    def of_transducers(self) -> list[Mount]:
        return [
            mount for frame, mount in self.by_frame.items() if frame not in self._imu_frames or frame in self.pinged
        ]
