"""The text of one cell, to and from its value. A reader raises `ValueError` with the rest of a sentence."""

import math
import re
from decimal import Decimal
from functools import lru_cache

from tdloc_ros.files._text import is_garbled
from tdloc_ros.model.inputs import NANOSECONDS

_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}  # how spreadsheets, R and people mark "no value"
_LATEST_STAMP = 9_000_000_000  # s; its nanoseconds still fit 64 bits
_DATE_OR_TIME = re.compile(r"\d+:\d\d|\d+[-/.]\d\d?[-/.]\d+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\s]\d{3})+([,.]\d+)?")  # as with thousands separators


class CellReader:
    """Reads the cells of one table, which may have decimal points or decimal commas.

    It refuses a mix of the two, in which one of them is likely to separate thousands.
    """

    def __init__(self) -> None:
        self._marks: set[str] = set()
        self.doubtful_comma: str | None = None  # a cell such as 1,500, if no cell has shown what commas mean

    def text(self, cell: str, _exponent: int) -> str | None:
        """The cell as it is, or None if it is blank."""
        if is_garbled(cell):
            raise ValueError("is not UTF-8 text; save the file as UTF-8")
        return cell or None

    def number(self, cell: str, exponent: int) -> float | None:
        """The cell times 10^exponent, or None if it holds no value."""
        digits = self._digits(cell)
        if digits is None:
            return None
        return float(Decimal(digits).scaleb(exponent)) if exponent else float(digits)

    def stamp(self, cell: str, exponent: int) -> int | None:
        """Whole nanoseconds, exactly, from a cell in units of 10^exponent seconds."""
        try:
            digits = self._digits(cell)
        except ValueError:
            if _DATE_OR_TIME.search(cell):
                raise ValueError("is a date or time of day; give seconds, such as 1700000000.25") from None
            raise
        return None if digits is None else _nanoseconds(digits, exponent)

    def _digits(self, cell: str) -> str | None:
        """The cell as Python spells a number."""
        if not _is_number(cell):
            cell = cell.partition(" #")[0].strip().replace("−", "-")
            if cell.lower() in _MISSING:
                return None
            if not _is_number(cell.replace(",", ".")):
                raise ValueError("has a thousands separator" if _GROUPED.fullmatch(cell) else "is not a number")
        mark = "." if "." in cell else "," if "," in cell else ""
        if mark == "," and (self.doubtful_comma or mark not in self._marks):
            self.doubtful_comma = cell if _GROUPED.fullmatch(cell) else None
        if mark:
            self._marks.add(mark)
            if len(self._marks) > 1:
                raise ValueError("mixes decimal commas and points in one file; use one, with no thousands separator")
        return cell.replace(",", ".")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


@lru_cache(maxsize=1)  # the rows of a ping repeat its stamp
def _nanoseconds(digits: str, exponent: int) -> int:
    seconds = abs(float(digits)) * 10.0**exponent
    if not math.isfinite(seconds):
        raise ValueError("is not a finite number")
    if seconds > _LATEST_STAMP:
        unit = "ms" if seconds < _LATEST_STAMP * 1e3 else "us" if seconds < _LATEST_STAMP * 1e6 else "ns"
        raise ValueError(f"is too large for a time in seconds; if it is in {unit}, name the column stamp_{unit}")
    return round(Decimal(digits).scaleb(9 + exponent))


def stamp_cell(stamp_ns: int) -> str:
    """Seconds, to the nanosecond."""
    seconds, rest = divmod(abs(stamp_ns), NANOSECONDS)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{rest:09d}"


def number_cell(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(float(value))


def text_cell(text: str) -> str:
    """The text, quoted where it could be taken for a comment or for several cells."""
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]|^#|^//', text) else text
