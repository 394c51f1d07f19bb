"""From a device's line of text to a `Report`."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

from tdloc_ros.devices.marvelmind import read_dashboard_row
from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.model.errors import SettingError

LineReader = Callable[[str, int], Report | None]  # takes a line and its stamp; gives None if it is not understood

# The shell prints `5391[0.00,8.03,2.25]=1.48` for each anchor after `les`, and `AN0,5391,0.00,8.03,2.25,1.48` after
# `lec`. Its numbers have two decimals, so one that was cut short does not match.
_CM = r"-?\d{1,6}\.\d\d"
_DWM1001 = (
    rf"(?P<lec>AN\d+,)?\b(?P<id>[0-9A-F]{{4}})(?(lec),|\[)"
    rf"(?P<x>{_CM}),(?P<y>{_CM}),(?P<z>{_CM})(?(lec),|\]=)(?P<range>{_CM})(?![^\s,])"
)
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_NO_ANSWER = {"", "-", "na", "null", "none"}


def line_reader(line_format: str) -> LineReader:
    """The reader for the setting of that name. Raises `SettingError`."""
    if line_format.lower() == "marvelmind":
        return read_dashboard_row
    return _Pattern(_DWM1001 if line_format.lower() == "dwm1001" else line_format).read


class _Pattern:
    """Each match of a regular expression is a range, or a list of them. With no ids, each is named by its place.

    A match with neither an id nor a range is a heading, which gives an empty report.
    """

    def __init__(self, text: str) -> None:
        try:
            self._pattern = re.compile(text, re.ASCII)
        except (re.error, OverflowError, ValueError) as error:
            raise SettingError(f"line_format is not a regular expression: {error}") from None
        if "range" not in self._pattern.groupindex:
            raise SettingError(
                "line_format must be dwm1001, marvelmind, or a regular expression such as "
                rf"(?P<id>\w+)=(?P<range>[\d.]+), not {text!r}"
            )
        self._is_hexadecimal = "a-f" in _cut_group(text, "range").lower()

    def read(self, line: str, stamp_ns: int) -> Report | None:
        matches = [match.groupdict("") for match in self._pattern.finditer(line)]
        if not matches:
            return None
        readings: list[Reading] = []
        beacons = {}
        try:
            for groups in matches:
                if groups["range"] or groups.get("id"):
                    readings += self._read_match(groups, stamp_ns, first_place=len(readings))
                if groups.get("x") and groups.get("y"):
                    beacon = groups.get("id") or str(len(readings) - 1)
                    beacons[beacon] = (float(groups["x"]), float(groups["y"]), float(groups.get("z") or 0))
        except (ValueError, OverflowError):
            return None
        return Report(readings, complete=len(readings) > 1, beacons=beacons) if readings else Report()

    def _read_match(self, groups: dict[str, str], stamp_ns: int, first_place: int) -> list[Reading]:
        """Raises `ValueError` for what is not a number, and for lists of different lengths."""
        values = [self._read_number(item) for item in _SEPARATOR.split(groups["range"].strip())]

        def column(name: str) -> list[str]:
            text = groups.get(name, "")
            return _SEPARATOR.split(text.strip()) if text and len(values) > 1 else [text] * len(values)

        if groups.get("mask"):
            mask = int(groups["mask"], 16)
            values = [value if mask >> place & 1 else math.nan for place, value in enumerate(values)]
        rows = enumerate(zip(values, column("id"), column("reference"), strict=True), first_place)
        return [
            Reading(stamp_ns, beacon or str(place), value, tag=groups.get("tag", ""), reference=reference)
            for place, (value, beacon, reference) in rows
        ]

    def _read_number(self, text: str) -> float:
        if text.lower() in _NO_ANSWER:
            return math.nan
        return float(int(text, 16) if self._is_hexadecimal or text.lower().startswith("0x") else text)


def _cut_group(pattern: str, name: str) -> str:
    """The text of a named group, which ends at the first bracket that makes it a whole expression."""
    rest = pattern[pattern.index(f"(?P<{name}>") :]
    for bracket in re.finditer(r"\)", rest):
        with suppress(re.error):
            return re.compile(rest[: bracket.end()]).pattern
    return ""
