"""Tables of named points, such as beacons and transducers, in CSV or in YAML."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

from tdloc_ros.files.tables.find_header import open_table
from tdloc_ros.files.tables.header import Column, Header
from tdloc_ros.files.tables.poses import LATITUDE, LONGITUDE
from tdloc_ros.files.tables.stamp_column import is_rostopic_export
from tdloc_ros.files.tables.units import METRES
from tdloc_ros.files.tables.yaml_table import YAML_SUFFIXES, open_yaml_table
from tdloc_ros.files.text import TextFile
from tdloc_ros.model.beacons import MAX_BEACONS
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin, check_place
from tdloc_ros.model.inputs import Mount

_log = logging.getLogger(__name__)

_HEIGHTS = "pos_z position_z z_pos height elevation elev altitude alt up"
X = Column("x", METRES, "pos_x position_x x_pos east easting")
Y = Column("y", METRES, "pos_y position_y y_pos north northing")
Z = Column("z", METRES, _HEIGHTS, required=False, absent=0.0, akin=r"\bz|height|elev|alt|depth|level", crucial=True)
_DEPTH = Z._replace(name="depth", aliases="")
_TRANSDUCER = Column("id", aliases="transducer transducer_id frame frame_id name antenna tag", kind="text")
_WIDEST_SITE = 1e5  # m from the origin; further off, a flat map is of no use, and a digit is likely to be wrong


class Points(NamedTuple):
    """A table's rows by id."""

    rows: dict[str, int]  # each one's number in the file
    values: dict[str, list[float]]  # x, y, z and any more
    origin: Origin | None


def read_points(
    path: TextFile, what: str, columns: Sequence[Column], origin: Origin | None = None, finite: bool = True
) -> Points:
    """The columns are the id, x, y, z and any more. `what` names a point.

    Latitudes and longitudes are put in the map of `origin`, or with none, in one whose origin is at the first id.
    """
    name, x, y, z, *more = columns
    required = [column for column in columns if column.required]

    def is_on_globe(header: Header, _row: Sequence[str] = ()) -> bool:
        return all(map(header.matches, (name, LATITUDE, LONGITUDE))) and not all(map(header.matches, (x, y)))

    is_yaml = path.suffix.lower() in YAML_SUFFIXES
    table = open_yaml_table(path, what, required, is_on_globe) if is_yaml else open_table(path, required, is_on_globe)
    on_globe = is_on_globe(table.header)
    if on_globe:
        x, y = LATITUDE._replace(blank=x.blank), LONGITUDE._replace(blank=y.blank)
    has_height = bool(table.header.matches(Z))
    by_depth = not has_height and bool(table.header.matches(_DEPTH))
    if by_depth:
        z = z._replace(name=_DEPTH.name, aliases="")
    is_log = is_rostopic_export(table.header)  # in which a beacon repeats its place with every range

    rows: dict[str, int] = {}
    values: dict[str, list[float]] = {}
    for row, (point, *numbers) in table.values([name, x, y, z, *more]):
        where = f"{path}, row {row}"
        for column, number in zip([x, y, z, *more], numbers, strict=True):
            if math.isinf(number) or (finite and math.isnan(number)):
                raise InputError(f"{where}: {column.name} of {what} {point[:40]!r} is {number}")
        if by_depth:
            numbers[2] = 0.0 - numbers[2]
        if point in values and not (is_log and values[point] == numbers):
            raise InputError(f"{where}: {what} {point[:40]!r} is listed twice, first in row {rows[point]}")
        if point.lower() in ("total", "sum"):
            raise InputError(f"{where}: {point!r} looks like a spreadsheet's sum; remove or rename it")
        rows.setdefault(point, row)
        values[point] = numbers
        if len(values) > MAX_BEACONS:
            raise InputError(f"{where}: the table is past the limit of {MAX_BEACONS:,} {what}s")
    if not values:
        raise InputError(f"{path}: there are no {what}s below the header (a row that begins with # is a comment)")
    points = Points(rows, values, origin)
    return _in_map(path, points, has_altitude=has_height) if on_globe else points


def read_mounts(path: TextFile) -> list[Mount]:
    """The table of transducers and other sensors: `id,x,y` and optionally `z`, in base_link."""
    points = read_points(path, "transducer", (_TRANSDUCER, X, Y, Z))
    return [Mount(name, (x, y, z)) for name, (x, y, z) in points.values.items()]


def _in_map(path: TextFile, points: Points, has_altitude: bool) -> Points:
    """From latitude, longitude and height. A height that is no altitude counts from the origin's."""
    origin, values = points.origin, dict(points.values)
    for name in sorted(values):
        latitude, longitude, height, *more = values[name]
        if math.isnan(latitude) or math.isnan(longitude):
            continue
        try:
            check_place(latitude, longitude, 0 if math.isnan(height) else height)
        except InputError as error:
            raise InputError(f"{path}, row {points.rows[name]}: {error}") from None
        if origin is None:
            origin = Origin(latitude, longitude)
            words = "%s: no origin is given, so x and y count east and north from %r, and z up from altitude 0"
            _log.info(words, path, name)
        altitude = origin.altitude if math.isnan(height) else height if has_altitude else origin.altitude + height
        x, y, z = origin.to_map(latitude, longitude, altitude).tolist()
        if (distance := math.hypot(x, y, z)) > _WIDEST_SITE:
            words = f"{name[:40]!r} is {distance / 1000:,.0f} km from the origin; are both in degrees, latitude first?"
            raise InputError(f"{path}, row {points.rows[name]}: {words}")
        values[name] = [x, y, math.nan if math.isnan(height) else z, *more]
    for numbers in values.values():
        if origin and has_altitude and math.isnan(numbers[0]):  # only its altitude is known
            numbers[2] -= origin.altitude
    return Points(points.rows, values, origin)
