"""The text of one cell, to and from its value. A reader raises `ValueError` with the rest of a sentence."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from tdloc_ros.files.dates import DATE, LATEST_STAMP, Calendar
from tdloc_ros.files.id_cell import cell_text
from tdloc_ros.files.tables.units import ONE
from tdloc_ros.model.beacons import spell_id
from tdloc_ros.model.inputs import NANOSECONDS

_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}  # how spreadsheets, R and people mark "no value"
_DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\s]\d{3})+([,.]\d+)?")  # as with thousands separators


class CellReader:
    """Reads the cells of one table, which may have decimal points or decimal commas.

    It refuses a mix of the two, in which one of them is likely to separate thousands.
    """

    def __init__(self) -> None:
        self._marks: set[str] = set()
        self._calendar = Calendar()
        self.doubtful_comma: str | None = None  # a cell such as 1,500, if no cell has shown what commas mean

    def text(self, cell: str, _unit: Decimal) -> str | None:
        """The cell as an id, or None if it is blank."""
        if "\ufffd" in cell:
            raise ValueError("has a damaged character; save the file as UTF-8")
        return spell_id(cell_text(cell)) or None

    def number(self, cell: str, unit: Decimal) -> float | None:
        """The cell times its unit, or None if it holds no value."""
        value = self.exact(cell, unit)
        return None if value is None else float(value)

    def exact(self, cell: str, unit: Decimal) -> Decimal | None:
        """The same, with all its digits."""
        digits = self._digits(cell)
        if digits is None:
            return None
        rounded = float(digits)
        if not rounded or not math.isfinite(rounded):  # its exponent may be past what a Decimal holds
            return Decimal(rounded)
        return Decimal(digits) if unit == ONE else Decimal(digits) * unit

    def stamp(self, cell: str, unit: Decimal) -> int | None:
        """Whole nanoseconds, exactly, from a count of `unit` seconds, a date and time, or a time of day."""
        if date := DATE.fullmatch(cell):
            return self._calendar.nanoseconds(date)
        try:
            seconds = self.exact(cell, unit)
        except ValueError:
            if _DATE_OR_TIME.search(cell):
                forms = "seconds, such as 1700000000.25, or the form 2024-01-31T10:00:00.25"
                raise ValueError(f"is a date or time of day that is partial or ambiguous; give {forms}") from None
            raise
        return None if seconds is None else _nanoseconds(seconds)

    def plain_numbers(self, cells: Sequence[str]) -> list[float] | None:
        """A whole column at once, if Python reads each of its cells as we do. Most columns are like that."""
        joined = "".join(cells)
        if "_" in joined or "," in self._marks:
            return None
        try:
            numbers = list(map(float, cells))
        except ValueError:
            return None
        if "." in joined:
            self._marks.add(".")
        return numbers

    def plain_stamps(self, cells: Sequence[str], unit: Decimal) -> list[int] | None:
        """The same, for a column of stamps."""
        numbers = self.plain_numbers(cells)
        if not numbers or not math.isfinite(sum(numbers)) or max(map(abs, numbers)) * float(unit) > LATEST_STAMP:
            return None
        scale = unit * NANOSECONDS
        different = dict(zip(cells, numbers, strict=True))
        stamps = {cell: round(Decimal(cell) * scale) if number else 0 for cell, number in different.items()}
        return [stamps[cell] for cell in cells]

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
    return is_number(cell) or bool(_DATE_OR_TIME.search(cell) or DATE.fullmatch(cell))


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return "_" not in text


def _nanoseconds(seconds: Decimal) -> int:
    if not seconds.is_finite():
        raise ValueError("is not a finite number")
    if abs(seconds) > LATEST_STAMP:
        name = "ms" if abs(seconds) < LATEST_STAMP * 10**3 else "us" if abs(seconds) < LATEST_STAMP * 10**6 else "ns"
        raise ValueError(f"is too large for a time in seconds; if it is in {name}, name the column stamp_{name}")
    return round(seconds * NANOSECONDS)


def stamp_cell(stamp_ns: int) -> str:
    """Seconds, to the nanosecond."""
    seconds, rest = divmod(abs(stamp_ns), NANOSECONDS)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{rest:09d}"
