"""The beacon table: `id,x,y`, and optionally `z` and `latency`."""

import math
from pathlib import Path

from tdloc_ros.files._cells import number_cell, text_cell
from tdloc_ros.files._header import METRES, SECONDS, Column
from tdloc_ros.files._table import read_table
from tdloc_ros.files._text import StrPath
from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError

_COLUMNS = (
    Column("id", aliases=("beacon_id", "beacon", "name"), kind="text"),
    Column("x", METRES),
    Column("y", METRES),
    Column("z", METRES, aliases=("height",), required=False, absent=0.0),
    Column("latency", SECONDS, aliases=("reply_latency",), required=False, blank=0.0),
)


def read_beacons(path: StrPath) -> Beacons:
    """Read a beacon table, or raise `InputError` naming the file, the row and the cause."""
    rows: dict[str, int] = {}
    positions, latencies = [], []
    for row, (name, *numbers) in read_table(Path(path), _COLUMNS):
        if name in rows:
            raise InputError(f"{path}, row {row}: beacon {name!r} is listed twice, first in row {rows[name]}")
        if name.lower() in ("total", "sum"):
            raise InputError(f"{path}, row {row}: {name!r} looks like a spreadsheet's sum; remove or rename it")
        for column, number in zip(_COLUMNS[1:], numbers, strict=True):
            if not math.isfinite(number):
                raise InputError(f"{path}, row {row}: {column.name} of beacon {name!r} is {number}")
        rows[name] = row
        positions.append(numbers[:3])
        latencies.append(numbers[3])
    if not rows:
        raise InputError(f"{path}: there are no beacons below the header (a row that begins with # is a comment)")
    return Beacons(rows, positions, latencies)


def write_beacons(path: StrPath, beacons: Beacons) -> None:
    """Write a table that reads back exactly."""
    with atomic_output(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        print(*(column.name for column in _COLUMNS), sep=",", file=file)
        for name, position, latency in zip(beacons.ids, beacons.positions, beacons.latencies, strict=True):
            print(text_cell(name), *map(number_cell, (*position, latency)), sep=",", file=file)
