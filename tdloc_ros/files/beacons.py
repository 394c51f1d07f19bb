"""The beacon table: `id,x,y`, and optionally `z` and `latency`, in CSV or in YAML."""

import math
from pathlib import Path

from tdloc_ros.files.output import atomic_output, open_output
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.points import X, Y, Z, read_points
from tdloc_ros.files.tables.units import SECONDS
from tdloc_ros.files.tables.writer import csv_row
from tdloc_ros.files.text import StrPath
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError

_LATENCIES = "reply_latency reply_time reply_delay response_time turnaround turnaround_time tat"
_COLUMNS = (
    Column("id", aliases="beacon_id beacon anchor_id anchor name address transponder label", kind="text"),
    *(X, Y, Z),
    Column("latency", SECONDS, _LATENCIES, required=False, blank=0.0, akin=r"laten|delay|offset|bias|turn|reply|lag\b"),
)


def read_beacons(path: StrPath) -> Beacons:
    """Read a beacon table, or raise `InputError` naming the file, the row and the cause."""
    points = read_points(Path(path), "beacon", _COLUMNS)
    rows = [numbers for _, numbers in points.values()]
    return Beacons(points, [row[:3] for row in rows], [row[3] for row in rows])


def read_partial_beacons(path: StrPath) -> dict[str, tuple[float, float, float, float]]:
    """What is known before a survey: x, y, z and latency by id, with NaN for a blank cell or a missing column."""
    columns = [_COLUMNS[0], *(each._replace(required=False, blank=math.nan, absent=None) for each in _COLUMNS[1:])]
    known = {}
    for name, (row, (x, y, z, latency)) in read_points(Path(path), "beacon", columns, finite=False).items():
        if math.isnan(x) != math.isnan(y):
            raise InputError(f"{path}, row {row}: beacon {name[:40]!r} has only one of x and y; give both or neither")
        known[name] = x, y, z, latency
    return known


def write_beacons(path: StrPath, beacons: Beacons) -> None:
    """Write a table that reads back exactly."""
    with atomic_output(path) as temporary, open_output(temporary) as file:
        print(*(column.name for column in _COLUMNS), sep=",", file=file)
        for name, position, latency in zip(beacons.ids, beacons.positions, beacons.latencies, strict=True):
            file.write(csv_row([name, *position, latency]))
