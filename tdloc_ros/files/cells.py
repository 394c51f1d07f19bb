"""The text of one cell, to and from its value. A reader raises `ValueError` with the rest of a sentence."""

import math
import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from functools import lru_cache

from tdloc_ros.files.id_cell import cell_text
from tdloc_ros.files.text import is_garbled
from tdloc_ros.files.units import ONE
from tdloc_ros.model.inputs import NANOSECONDS

_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}  # how spreadsheets, R and people mark "no value"
_LATEST_STAMP = 9_000_000_000  # s; its nanoseconds still fit 64 bits
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")
_ISO_DATE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T _](\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,12}))?"
    r" ?(?:Z|UTC|GMT|([-+])(\d\d)(?::?(\d\d))?)?"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\s]\d{3})+([,.]\d+)?")  # as with thousands separators


class CellReader:
    """Reads the cells of one table, which may have decimal points or decimal commas.

    It refuses a mix of the two, in which one of them is likely to separate thousands.
    """

    def __init__(self) -> None:
        self._marks: set[str] = set()
        self.doubtful_comma: str | None = None  # a cell such as 1,500, if no cell has shown what commas mean

    def text(self, cell: str, _unit: Decimal) -> str | None:
        """The cell as it is, or None if it is blank."""
        if is_garbled(cell):
            raise ValueError("is not UTF-8 text; save the file as UTF-8")
        return cell_text(cell) or None

    def number(self, cell: str, unit: Decimal) -> float | None:
        """The cell times its unit, or None if it holds no value."""
        digits = self._digits(cell)
        if digits is None:
            return None
        value = float(digits)
        return float(Decimal(digits) * unit) if unit != ONE and value and math.isfinite(value) else value

    def stamp(self, cell: str, unit: Decimal) -> int | None:
        """Whole nanoseconds, exactly, from a count of `unit` seconds or from an ISO 8601 date and time."""
        if ":" in cell and (date := _ISO_DATE.fullmatch(cell)):
            return _since_epoch(date)
        try:
            digits = self._digits(cell)
        except ValueError:
            if _DATE_OR_TIME.search(cell):
                forms = "seconds, such as 1700000000.25, or the form 2024-01-31T10:00:00.25"
                raise ValueError(f"is a date or time of day that is partial or ambiguous; give {forms}") from None
            raise
        return None if digits is None else _nanoseconds(digits, unit)

    def _digits(self, cell: str) -> str | None:
        """The cell as Python spells a number."""
        if not _is_float(cell):
            cell = cell.partition(" #")[0].strip().replace("−", "-")
            if is_missing(cell):
                return None
            if not is_number(cell):
                raise ValueError("has a thousands separator" if _GROUPED.fullmatch(cell) else "is not a number")
        mark = "." if "." in cell else "," if "," in cell else ""
        if mark == "," and (self.doubtful_comma or mark not in self._marks):
            self.doubtful_comma = cell if _GROUPED.fullmatch(cell) else None
        if mark:
            self._marks.add(mark)
            if len(self._marks) > 1:
                raise ValueError("mixes decimal commas and points in one file; use one, with no thousands separator")
        return cell.replace(",", ".")


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma."""
    return _is_float(cell.replace(",", ".").replace("−", "-"))


def is_missing(cell: str) -> bool:
    """Blank, or a mark for no value."""
    return cell.lower() in _MISSING


def is_stamp(cell: str) -> bool:
    """A number or a date, readable or not."""
    return is_number(cell) or bool(_DATE_OR_TIME.search(cell))


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


@lru_cache(maxsize=1)  # the rows of a ping repeat its stamp
def _nanoseconds(digits: str, unit: Decimal) -> int:
    seconds = abs(float(digits)) * float(unit)
    if not math.isfinite(seconds):
        raise ValueError("is not a finite number")
    if seconds > _LATEST_STAMP:
        name = "ms" if seconds < _LATEST_STAMP * 1e3 else "us" if seconds < _LATEST_STAMP * 1e6 else "ns"
        raise ValueError(f"is too large for a time in seconds; if it is in {name}, name the column stamp_{name}")
    return round(Decimal(digits) * unit * NANOSECONDS) if seconds else 0


def _since_epoch(date: re.Match[str]) -> int:
    """With no zone it is UTC, so that a file reads the same on every machine."""
    year, month, day, hour, minute, second = map(int, date.groups()[:6])
    fraction, sign, hours, minutes = date.groups("0")[6:]
    try:
        zone = timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))
        seconds = round(datetime(year, month, day, hour, minute, second, tzinfo=zone).timestamp())
    except (ValueError, OverflowError):
        seconds = None
    if seconds is None or abs(seconds) > _LATEST_STAMP:
        raise ValueError("is not a possible date")
    return seconds * NANOSECONDS + round(Decimal(f"0.{fraction}") * NANOSECONDS)


def stamp_cell(stamp_ns: int) -> str:
    """Seconds, to the nanosecond."""
    seconds, rest = divmod(abs(stamp_ns), NANOSECONDS)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{rest:09d}"


def number_cell(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(float(value))
