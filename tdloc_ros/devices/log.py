"""A log of a device's lines, each of which may begin with the time at which it came."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from tdloc_ros.audio.wav import is_wav
from tdloc_ros.devices.clock import to_nanoseconds
from tdloc_ros.devices.device import text_presets
from tdloc_ros.devices.lines import line_reader
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import DeviceSettings
from tdloc_ros.files import text
from tdloc_ros.files.dates import DATE, Calendar
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS

_log = logging.getLogger(__name__)

_BEFORE_STAMP = re.compile(r"\s*(?:\[ ?[A-Z]+ ?\] ?)?[\[\"]?\s*")  # a bracket, after a level such as ROS's [INFO]
_NUMBER = re.compile(r"(\d{1,19})(?:\.(\d{1,9})|,(\d{1,9})(?=[;\t\]]))?(?:[\]\",;]|:?\s)", re.ASCII)
_SAMPLE = 50  # lines with ranges, of which the majority shows whether the log has stamps
_START = 200  # lines, enough for a banner and some dozens of rounds
_LEAST_LINES = 3
_MARKS = {"marvelmind": re.compile(r"[,;\t]\W*255\W|^\W*T\d")}  # which a table of plain numbers lacks


class _Row(NamedTuple):
    stamp_ns: int | None
    number: int  # of the lines so far, where those under one heading are one
    report: Report  # its readings' stamps count from the line's


def recognise(path: Path | None) -> str:
    """The preset whose log this file is, going by its start; empty if it is none's. A pipe is left unread."""
    if not (path and path.is_file()) or is_wav(path):
        return ""
    try:
        start = [line for _, line in islice(text.lines(path), _START)]
    except InputError:  # it is not text, and whatever reads it next says so
        return ""
    for name, line_format in text_presets().items():
        read, mark = line_reader(line_format), _MARKS.get(name)
        reports = (read(line, 0) for line in start if not mark or mark.search(line))
        if sum(bool(report and (report.readings or report.position)) for report in reports) >= _LEAST_LINES:
            return name
    return ""


def read_log(path: Path, lines: Iterable[tuple[int, str]], settings: DeviceSettings) -> Iterator[Report]:
    """The reports of numbered lines. Raises `InputError` if no line is understood, or their times are unknown."""
    rows = _read_rows(_understand(path, lines, settings.line_format), settings.stamp_unit)
    sample = list(islice(rows, _SAMPLE))
    has_stamps = 2 * sum(row.stamp_ns is not None for row in sample) > len(sample)
    if not has_stamps:
        if not settings.line_period:
            raise InputError(f"{path}: its lines do not begin with a time, so give --line-period SECONDS")
        words = "%s has no stamps, so its lines are taken to be %g s apart (--line-period)"
        _log.warning(words, path, settings.line_period)
    unstamped = 0
    for row in chain(sample, rows):
        line_ns = row.stamp_ns if has_stamps else row.number * round(settings.line_period * NANOSECONDS)
        if line_ns is None:
            unstamped += 1
            continue
        readings = [reading._replace(stamp_ns=line_ns + reading.stamp_ns) for reading in row.report.readings]
        yield row.report._replace(readings=readings)
    if unstamped:
        _log.warning("%s: skipped %d lines that do not begin with a time, as the others do", path, unstamped)


def _understand(path: Path, lines: Iterable[tuple[int, str]], line_format: str) -> Iterator[tuple[str, Report | None]]:
    """Each line with what it says. A device's banner comes first, so only later lines are worth a warning."""
    read = line_reader(line_format)
    has_begun = False
    skipped, example = 0, ""
    for number, line in lines:
        report = read(line, 0)
        if report is None and line.strip():
            skipped += 1
            example = example or f"row {number}: {printable(line.strip(), 60)}"
        elif report and not has_begun:
            has_begun = True
            skipped, example = 0, ""
        yield line, report
    if not has_begun:
        start = f"; it begins with {example}" if example else "; it is empty"
        raise InputError(f"{path}: no line has ranges in the format {printable(line_format, 60)}{start}")
    if skipped:
        _log.warning("%s: skipped %d lines with no range that can be read, such as %s", path, skipped, example)


def _read_rows(lines: Iterable[tuple[str, Report | None]], stamp_unit: str) -> Iterator[_Row]:
    """A round may take several lines, of which only the first has a time. It is over when a beacon comes again."""
    calendar = Calendar()
    stamp_ns: int | None = None
    in_round: set[tuple[str, str, str]] = set()
    count, under_heading = 0, False
    for line, report in lines:
        links = {(each.tag, each.beacon, each.reference) for each in report.readings} if report else set()
        own_ns = _read_stamp(line, stamp_unit, calendar)
        is_heading = report == Report()
        if own_ns is not None or is_heading or links & in_round:
            stamp_ns, under_heading = own_ns, is_heading
            in_round.clear()
        in_round |= links
        if is_heading or (links and not under_heading):
            count += 1
        if report and not is_heading:
            yield _Row(stamp_ns, count, report)


def _read_stamp(line: str, unit: str, calendar: Calendar) -> int | None:
    start = _BEFORE_STAMP.sub("", line, count=1)
    if date := DATE.match(start):
        try:
            return to_nanoseconds(calendar.nanoseconds(date), "ns")
        except ValueError:
            return None
    if number := _NUMBER.match(start):
        whole, fraction = number[1], number[2] or number[3]
        return to_nanoseconds(float(f"{whole}.{fraction}") if fraction else int(whole), unit)
    return None
