"""The beacon table: `id,x,y`, and optionally `z` and `latency`; or by latitude and longitude. In CSV or in YAML."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.files.memory import Data, as_file
from tdloc_ros.files.output import atomic_output, open_output
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.points import X, Y, Z, read_points
from tdloc_ros.files.tables.units import METRES, SECONDS
from tdloc_ros.files.tables.writer import csv_row
from tdloc_ros.files.text import StrPath
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin

_LATENCIES = "reply_latency reply_time reply_delay response_time turnaround turnaround_time tat"
_COLUMNS = (
    Column("id", aliases="beacon_id beacon anchor_id anchor name address transponder label", kind="text"),
    X,
    Y,
    Z,
    Column("latency", SECONDS, _LATENCIES, required=False, blank=0.0, akin=r"laten|delay|offset|bias|turn|reply|lag\b"),
)
_SIGMA = Column("sigma", METRES, "position_sigma", required=False, blank=0.0)  # only a survey uses it


class PartialBeacons(NamedTuple):
    """What is known before a survey. A blank cell or a missing column is NaN."""

    known: dict[str, tuple[float, float, float, float]]  # x, y, z and latency, by id
    sigmas: dict[str, float]  # m, of the positions that state one
    origin: Origin | None


def read_beacons(path: Data, origin: Origin | None = None) -> Beacons:
    """Read a beacon table, or raise `InputError` naming the file, the row and the cause.

    `origin` says where the map lies on the globe. A table of latitudes and longitudes has one of its own otherwise.
    """
    points = read_points(as_file(path), "beacon", [*_COLUMNS, _SIGMA], origin)
    table = np.array(list(points.values.values()))
    return Beacons(list(points.values), table[:, :3], latencies=table[:, 3], origin=points.origin)


def read_survey_table(path: Data, origin: Origin | None = None) -> PartialBeacons:
    """Read a beacon table in which anything but the ids may be missing."""
    name, *numbers = _COLUMNS
    columns = [name, *(each._replace(required=False, blank=math.nan, absent=None) for each in numbers), _SIGMA]
    file = as_file(path)
    points = read_points(file, "beacon", columns, origin, finite=False)
    known, sigmas = {}, {}
    for beacon, (x, y, z, latency, sigma) in points.values.items():
        where = f"{file}, row {points.rows[beacon]}: beacon {beacon[:40]!r}"
        if math.isnan(x) != math.isnan(y):
            raise InputError(f"{where} has only one of x and y; give both or neither")
        if sigma < 0:
            raise InputError(f"{where} has a negative sigma")
        known[beacon] = x, y, z, latency
        if sigma:
            sigmas[beacon] = sigma
    return PartialBeacons(known, sigmas, points.origin)


def write_beacons(path: StrPath, beacons: Beacons) -> None:
    """Write a table that reads back exactly."""
    with atomic_output(path) as temporary, open_output(temporary) as file:
        print(*(column.name for column in _COLUMNS), sep=",", file=file)
        for name, position, latency in zip(beacons.ids, beacons.positions, beacons.latencies, strict=True):
            file.write(csv_row([name, *position, latency]))
