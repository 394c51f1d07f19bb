"""The rows that Marvelmind's dashboard logs. A hedgehog is its word for a tag."""

import re

from tdloc_ros.devices.report import Reading, Report

_METRES = r"-?\d{1,6}(?:\.\d{1,9})?"
_PLACE = rf"(?P<address>\d{{1,3}}),(?P<x>{_METRES}),(?P<y>{_METRES}),(?P<z>{_METRES}),"
# A spreadsheet drops trailing zeros, so what shows that a row was not cut within a number is the comma after it.
_PAIRS = rf"(?P<pairs>(?:(?!255,)\d{{1,3}},{_METRES},)*)"

# Until 2021: three times, an address with its position, then each beacon with its range, up to a 255.
_OLD_ROW = re.compile(rf"\d+,-?\d+,\d+,{_PLACE}{_PAIRS}(?:255,.*)?", re.ASCII)

# Dashboard 8: a date, a user, and a kind of row. Kind 41 goes on with a code of the streaming protocol.
_START = r"T\d{4}_[\d_]+,[^,]*,"
_BEACON_ROW = re.compile(rf"{_START}41,18,{_PLACE}.*", re.ASCII)
_HEDGEHOG_ROW = re.compile(rf"{_START}41,(?:17|129),{_PLACE}.*", re.ASCII)
_RANGE_ROW = re.compile(
    rf"{_START}41,(?:4|132),(?P<address>\d{{1,3}}),(?P<count>\d{{1,3}}),{_PAIRS}(?P<age>\d{{1,5}}),*"
)
_OTHER_ROW = re.compile(rf"{_START}(?!41,(?:4|132),)\d.*", re.ASCII)

_MILLISECOND = 1_000_000  # ns


def read_dashboard_row(line: str, stamp_ns: int) -> Report | None:
    """None if the line is not one of the dashboard's."""
    line = _as_written(line)
    if row := _OLD_ROW.fullmatch(line):
        if not row["pairs"]:
            return Report(beacons={row["address"]: _position(row)})
        return Report(_ranges(row, stamp_ns), position=_position(row))
    if row := _BEACON_ROW.fullmatch(line):
        return Report(beacons={row["address"]: _position(row)})
    if row := _HEDGEHOG_ROW.fullmatch(line):
        return Report(position=_position(row))
    if row := _RANGE_ROW.fullmatch(line):
        readings = _ranges(row, stamp_ns - int(row["age"]) * _MILLISECOND)
        return Report(readings) if len(readings) == int(row["count"]) else None
    return Report() if _OTHER_ROW.fullmatch(line) else None


def _as_written(line: str) -> str:
    """Undo a spreadsheet's quotes, semicolons, tabs and decimal commas."""
    line = re.sub(r'[" \r\n]', "", line)
    return re.sub("[;\t]", ",", line.replace(",", ".")) if re.search("[;\t]", line) else line


def _position(row: re.Match[str]) -> tuple[float, float, float]:
    return float(row["x"]), float(row["y"]), float(row["z"])


def _ranges(row: re.Match[str], stamp_ns: int) -> list[Reading]:
    cells = row["pairs"].split(",")[:-1]
    pairs = zip(cells[::2], cells[1::2], strict=True)
    return [Reading(stamp_ns, beacon, float(value), tag=row["address"]) for beacon, value in pairs]
