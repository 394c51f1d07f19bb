"""Dates and times of day, as tables and logs write them."""

import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal

from tdloc_ros.model.inputs import NANOSECONDS

LATEST_STAMP = 9_000_000_000  # s; its nanoseconds still fit 64 bits
_DAY_NS = 86_400 * NANOSECONDS

# ISO 8601 and its near relatives, Marvelmind's T2025_08_05__110126_000, and a time of day alone.
DATE = re.compile(
    r"(?:T?(?P<year>\d{4})[-/_](?P<month>\d\d)[-/_](?P<day>\d\d)(?:[T -]|__?)|(?=\d\d?:\d\d:))"
    r"(?P<hour>\d\d?):?(?P<minute>\d\d):?(?P<second>\d\d)(?:[.,_](?P<fraction>\d{1,12}))?"
    r"(?: ?(?:Z|UTC|GMT|(?P<sign>[-+])(?P<zone_hours>\d\d)(?::?(?P<zone_minutes>\d\d))?))?"
)


class Calendar:
    """Reads the dates of one file. With no zone they are in UTC, so that a file reads the same on every machine.

    A time of day alone counts from the first midnight, and goes on past the next one.

    >>> calendar = Calendar()
    >>> [calendar.nanoseconds(DATE.match(text)) / 1e9 for text in ("23:59:59,900", "00:00:00.1")]
    [86399.9, 86400.1]
    """

    def __init__(self) -> None:
        self._latest_ns: int | None = None

    def nanoseconds(self, date: re.Match[str]) -> int:
        """The stamp of a match of `DATE`. Raises `ValueError` with the rest of a sentence."""
        stamp_ns = _since_epoch(date)
        if date["year"]:
            return stamp_ns
        if self._latest_ns is not None:
            stamp_ns += round((self._latest_ns - stamp_ns) / _DAY_NS) * _DAY_NS
        self._latest_ns = stamp_ns
        return stamp_ns


def _since_epoch(date: re.Match[str]) -> int:
    year, month, day = map(int, date.group("year", "month", "day")) if date["year"] else (1970, 1, 1)
    hour, minute, second = map(int, date.group("hour", "minute", "second"))
    offset = timedelta(hours=int(date["zone_hours"] or 0), minutes=int(date["zone_minutes"] or 0))
    try:
        zone = timezone(-offset if date["sign"] == "-" else offset)
        seconds = round(datetime(year, month, day, hour, minute, second, tzinfo=zone).timestamp())
    except (ValueError, OverflowError):
        seconds = None
    if seconds is None or abs(seconds) > LATEST_STAMP:
        raise ValueError("is not a possible date")
    return seconds * NANOSECONDS + round(Decimal(f"0.{date['fraction'] or 0}") * NANOSECONDS)
