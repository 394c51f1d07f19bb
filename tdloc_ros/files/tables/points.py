"""Tables of named points, such as beacons and transducers, in CSV or in YAML."""

import math
from collections.abc import Sequence

from tdloc_ros.files.tables.find_header import open_table
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.stamp_column import is_rostopic_export
from tdloc_ros.files.tables.units import METRES
from tdloc_ros.files.tables.yaml_table import YAML_SUFFIXES, open_yaml_table
from tdloc_ros.files.text import TextFile
from tdloc_ros.model.beacons import MAX_BEACONS
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount

_HEIGHTS = "pos_z position_z z_pos height elevation elev altitude alt up"
X = Column("x", METRES, "pos_x position_x x_pos east easting")
Y = Column("y", METRES, "pos_y position_y y_pos north northing")
Z = Column("z", METRES, _HEIGHTS, required=False, absent=0.0, akin=r"\bz|height|elev|alt|depth|level", crucial=True)
_DEPTH = Z._replace(name="depth", aliases="")
_TRANSDUCER = Column("id", aliases="transducer transducer_id frame frame_id name antenna tag", kind="text")


def read_points(
    path: TextFile, what: str, columns: Sequence[Column], finite: bool = True
) -> dict[str, tuple[int, list[float]]]:
    """By id, each row's number and values. The columns are the id, x, y, z and any more. `what` names a point."""
    required = [column for column in columns if column.required]
    table = (
        open_yaml_table(path, what, required) if path.suffix.lower() in YAML_SUFFIXES else open_table(path, required)
    )
    by_depth = not table.header.matches(Z) and bool(table.header.matches(_DEPTH))
    if by_depth:
        columns = [*columns[:3], columns[3]._replace(name=_DEPTH.name, aliases=""), *columns[4:]]
    is_log = is_rostopic_export(table.header)  # in which a beacon repeats its place with every range
    points: dict[str, tuple[int, list[float]]] = {}
    for row, (name, *numbers) in table.values(columns):
        where = f"{path}, row {row}"
        for column, number in zip(columns[1:], numbers, strict=True):
            if math.isinf(number) or (finite and math.isnan(number)):
                raise InputError(f"{where}: {column.name} of {what} {name[:40]!r} is {number}")
        numbers[2] = 0.0 - numbers[2] if by_depth else numbers[2]
        if name in points and not (is_log and points[name][1] == numbers):
            raise InputError(f"{where}: {what} {name[:40]!r} is listed twice, first in row {points[name][0]}")
        if name.lower() in ("total", "sum"):
            raise InputError(f"{where}: {name!r} looks like a spreadsheet's sum; remove or rename it")
        points.setdefault(name, (row, numbers))
        if len(points) > MAX_BEACONS:
            raise InputError(f"{where}: the table is past the limit of {MAX_BEACONS:,} {what}s")
    if not points:
        raise InputError(f"{path}: there are no {what}s below the header (a row that begins with # is a comment)")
    return points


def read_mounts(path: TextFile) -> list[Mount]:
    """The table of transducers and other sensors: `id,x,y` and optionally `z`, in base_link."""
    points = read_points(path, "transducer", (_TRANSDUCER, X, Y, Z))
    return [Mount(name, (x, y, z)) for name, (_, (x, y, z)) in points.items()]
