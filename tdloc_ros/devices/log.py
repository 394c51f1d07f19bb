"""A log of a device's lines, each of which may begin with the time at which it came."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timezone
from itertools import chain, islice
from pathlib import Path

from tdloc_ros.devices.clock import to_nanoseconds
from tdloc_ros.devices.lines import LineReader, line_reader
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import DeviceSettings
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS

_log = logging.getLogger(__name__)

_NUMBER = re.compile(r"\s*\[?\s*(\d{1,19})(\.\d{1,9})?(?:\]|:?\s|[,;])", re.ASCII)
_DATE = re.compile(r"\s*\[?(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d{1,9})?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_SAMPLE = 50  # lines with ranges, of which the majority shows whether the log has stamps
_START = 8192  # bytes, enough for a banner and some dozens of lines
_LEAST_LINES = 3
_MARKS = {"dwm1001": re.compile(r"\]=|DIST,"), "marvelmind": re.compile(r",255,")}  # which a table of numbers lacks

_Row = tuple[int | None, Report]


def recognise(path: Path | None) -> str:
    """The preset whose log this file is, going by its start; empty if it is none's. A pipe is left unread."""
    if not (path and path.is_file() and os.access(path, os.R_OK)):
        return ""
    with path.open("rb") as file:
        start = file.read(_START).decode(errors="replace").splitlines()
    for name, mark in _MARKS.items():
        read = line_reader(name)
        if sum(bool(mark.search(line) and read(line, 0).readings) for line in start) >= _LEAST_LINES:
            return name
    return ""


def read_log(path: Path, lines: Iterable[tuple[int, str]], settings: DeviceSettings) -> Iterator[Report]:
    """The reports of numbered lines. Raises `InputError` if no line holds a range, or their times are unknown."""
    rows = _understood(path, lines, line_reader(settings.line_format), settings)
    sample = list(islice(rows, _SAMPLE))
    stamped = 2 * sum(stamp_ns is not None for stamp_ns, _ in sample) > len(sample)
    if not stamped:
        if not settings.line_period:
            raise InputError(f"{path}: its lines do not begin with a time, so give --line-period SECONDS")
        _log.warning(
            "%s has no stamps, so its lines are taken to be %g s apart (--line-period)", path, settings.line_period
        )
    period_ns, unstamped = round(settings.line_period * NANOSECONDS), 0
    for count, (stamp_ns, report) in enumerate(chain(sample, rows), 1):
        if (at := stamp_ns if stamped else count * period_ns) is None:
            unstamped += 1
        else:
            yield report._replace(readings=[reading._replace(stamp_ns=at) for reading in report.readings])
    if unstamped:
        _log.warning("%s: skipped %d lines that do not begin with a time, as the others do", path, unstamped)


def _understood(
    path: Path, lines: Iterable[tuple[int, str]], read: LineReader, settings: DeviceSettings
) -> Iterator[_Row]:
    """A device's banner comes before its first range, so only later lines are worth a warning."""
    heard, skipped, example = False, 0, ""
    for number, line in lines:
        report = read(line, 0)
        if report.readings or report.beacons:
            if not heard:
                heard, skipped, example = True, 0, ""
            yield _stamp(line, settings.stamp_unit), report
        elif line.strip():
            skipped += 1
            example = example or f"row {number}: {printable(line.strip(), 60)}"
    if not heard:
        start = f"; it begins with {example}" if example else "; it is empty"
        raise InputError(f"{path}: no line has ranges in the format {printable(settings.line_format, 60)}{start}")
    if skipped:
        _log.warning("%s: skipped %d lines with no range that can be read, such as %s", path, skipped, example)


def _stamp(line: str, unit: str) -> int | None:
    if date := _DATE.match(line):
        try:
            time = datetime.fromisoformat(date[1] + (date[3] or "").replace("Z", "+00:00"))
        except ValueError:
            return None
        seconds = time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()
        return to_nanoseconds(seconds + float(date[2] or 0), "s")
    if number := _NUMBER.match(line):
        return to_nanoseconds(float(number[1] + number[2]) if number[2] else int(number[1]), unit)
    return None
