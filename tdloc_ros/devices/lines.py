"""From a device's line of text to a `Report`. A line that is not understood gives an empty one."""

import re
from collections.abc import Callable
from functools import partial

from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.model.errors import SettingError

LineReader = Callable[[str, int], Report]  # takes a line and its stamp

# The shell prints `5391[0.00,8.03,2.25]=1.48` for each anchor after `les`, and `5391,0.00,8.03,2.25,1.48` after `lec`.
# Its numbers have two decimals, so one that was cut short does not match.
_CM = r"-?\d{1,6}\.\d\d"
_DWM1001 = rf"\b(?P<id>[0-9A-F]{{4}})[\[,](?P<x>{_CM}),(?P<y>{_CM}),(?P<z>{_CM})(?:\]=|,)(?P<range>{_CM})(?![^\s,])"

# The dashboard logs three times, an address with its position, then pairs of a beacon and its range, up to a 255.
# A spreadsheet drops trailing zeros, so what shows that a row was not cut within a number is the comma after it.
_METRES = r"-?\d{1,6}(?:\.\d{1,9})?"
_MARVELMIND = re.compile(
    rf"\d+,-?\d+,\d+,(\d{{1,3}}),({_METRES}),({_METRES}),({_METRES}),((?:(?!255,)\d{{1,3}},{_METRES},)*)(?:255,.*)?",
    re.ASCII,
)
_AS_COMMAS = str.maketrans(";\t", ",,", '" \r\n')


def line_reader(line_format: str) -> LineReader:
    """The reader for the setting of that name."""
    if line_format.lower() == "marvelmind":
        return _read_marvelmind
    try:
        pattern = re.compile(_DWM1001 if line_format.lower() == "dwm1001" else line_format, re.ASCII)
    except (re.error, OverflowError, ValueError) as error:
        raise SettingError(f"line_format is not a regular expression: {error}") from None
    if "range" not in pattern.groupindex:
        raise SettingError(
            "line_format must be dwm1001, marvelmind, or a regular expression such as "
            rf"(?P<id>\w+)=(?P<range>[\d.]+), not {line_format!r}"
        )
    return partial(_read_matches, pattern)


def _read_matches(pattern: re.Pattern[str], line: str, stamp_ns: int) -> Report:
    """Each match is a range. With no group for the id, that is its place in the line."""
    readings, beacons = [], {}
    for place, match in enumerate(pattern.finditer(line)):
        found = match.groupdict()
        beacon = found.get("id") or str(place)
        try:
            value = float(found["range"] or "")
            if found.get("x") and found.get("y"):
                beacons[beacon] = (float(found["x"]), float(found["y"]), float(found.get("z") or 0))
        except ValueError:
            continue
        readings.append(Reading(stamp_ns, beacon, value, found.get("tag") or ""))
    return Report(readings, len(readings) > 1, beacons)


def _read_marvelmind(line: str, stamp_ns: int) -> Report:
    """A row with ranges is a hedgehog's, which is Marvelmind's word for a tag. One without is a beacon's."""
    if not (row := _MARVELMIND.fullmatch(line.translate(_AS_COMMAS))):
        return Report()
    address, position, pairs = row[1], (float(row[2]), float(row[3]), float(row[4])), row[5].split(",")[:-1]
    if not pairs:
        return Report(beacons={address: position})
    ranges = zip(pairs[::2], map(float, pairs[1::2]), strict=True)
    return Report([Reading(stamp_ns, beacon, value, address) for beacon, value in ranges], position=position)
