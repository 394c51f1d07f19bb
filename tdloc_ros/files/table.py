"""Read a CSV table however it was saved. A row's number is its line in the file, as an editor shows it."""

import csv
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from string import ascii_letters
from typing import Any

from tdloc_ros.files.cells import CellReader, is_number, is_stamp
from tdloc_ros.files.header import Column, Header, Place
from tdloc_ros.files.stamp_column import claim_stamp, join_stamp
from tdloc_ros.files.text import readable
from tdloc_ros.files.units import EVERY_UNIT
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

Row = tuple[int, list[str]]  # its number, and its cells
Lines = Iterable[tuple[int, str]]

# Zeros from a fixed-width field or a power loss, DOS's end-of-file mark, and the byte-order marks of joined files.
_FILLERS = str.maketrans({"\0": " ", "\x1a": None, "\ufeff": None})
_COMMENT = re.compile(r"\s*(//|#(?!N/A|NAME\?|[A-Z/0]+!))")  # but not a spreadsheet's error, such as #REF!


class Table:
    """A header and the rows below it. Claim each column wanted, then take the values of the `rows`."""

    def __init__(self, path: Path, header: Header, rows: Iterable[Row], delimiter: str = "") -> None:
        self.path, self.header, self._delimiter = path, header, delimiter
        self._reader = CellReader()
        self._absent: list[Column] = []
        self._rows = (row for row in rows if any(row[1]) and not _repeats(header, row[1]))
        self._first = list(islice(self._rows, 1))
        self._units = self.first_row if self._takes_as_units(self.first_row) else None
        if self._units:
            self._first = list(islice(self._rows, 1))

    @property
    def first_row(self) -> list[str]:
        """The cells of the first row of data; none if there is none."""
        return self._first[0][1] if self._first else []

    def claim(self, column: Column) -> Place | None:
        """Where the column is, if the header has it."""
        place = claim_stamp(self.header, self.first_row) if column.kind == "stamp" else self.header.claim(column)
        if place is None:
            self._absent.append(column)
        return place

    def reader(self, column: Column, place: Place | None) -> Callable[[int, Sequence[str]], Any]:
        """What gives the column's value in SI units, from a row's number and cells."""
        if place is None:
            absent = column.blank if column.absent is None else column.absent
            return lambda _number, _cells: absent
        parse, index, unit = getattr(self._reader, column.kind), place.name.index, place.unit
        fraction = place.fraction

        def read(number: int, cells: Sequence[str]) -> Any:
            cell = cells[index]
            try:
                value = parse(cell, unit) if cell[-1:].isdigit() else parse(*_with_own_unit(cell, unit, column))
                if fraction and value is not None:
                    cell = cells[fraction.name.index]
                    value = join_stamp(value, parse(cell, fraction.unit) or 0)
            except ValueError as error:
                raise InputError(f"{self.path}, row {number}: {column.name} {readable(cell[:40])!r} {error}") from None
            if value is None and column.blank is None:
                raise InputError(f"{self.path}, row {number}: {column.name} has no value")
            return column.blank if value is None else value

        return read

    def values(self, columns: Sequence[Column]) -> Iterator[tuple[int, list[Any]]]:
        """Claim the columns, and give each row's number and its values in their order."""
        readers = [self.reader(column, self.claim(column)) for column in columns]
        return ((number, [read(number, cells) for read in readers]) for number, cells in self.rows())

    def rows(self, open_ended: bool = False) -> Iterator[Row]:
        """The rows of data, each with a cell for every claimed column unless rows may be of any length."""
        header = self.header
        header.warn_of_ignored(self._absent, self.first_row)
        needed = 1 + max(header.claimed)
        width = 1 + max(index for index, name in enumerate(header.cells) if name or index < needed)
        for number, cells in chain(self._first, self._rows):
            if cells == self._units:
                continue
            surplus = "".join(cells[width:]) if len(cells) > len(header.cells) else ""
            if not open_ended and (len(cells) < needed or (surplus and not surplus.startswith("#"))):
                hint = "; decimal commas need semicolons between cells" if surplus and self._delimiter == "," else ""
                raise InputError(f"{self.path}, row {number}: {len(cells)} cells, but the header has {width}{hint}")
            yield number, cells
        if (comma := self._reader.doubtful_comma) and self._delimiter != ";":
            _log.warning("%s: reading the comma in %r as a decimal mark, not as thousands", self.path, comma)

    def _takes_as_units(self, cells: Sequence[str]) -> bool:
        """If the row holds units or dashes, and no numbers, give them to the names. A lone `m` may be an id."""
        units = [cell.casefold().strip("()[]#- ") for cell in cells]
        if (any(units) and not EVERY_UNIT.intersection(units[1:])) or any(map(is_stamp, cells)):
            return False
        for name, unit in zip(self.header.names, units, strict=False):
            if unit and name.unit and unit != name.unit:
                raise InputError(f"{self.header.where}: {name.text!r} is said to be in {unit[:20]!r} in the next row")
            self.header.names[name.index] = name._replace(unit=unit or name.unit)
        return True


def split_rows(path: Path, lines: Lines, delimiter: str) -> Iterator[Row]:
    """The rows among the lines, less comments. A first line of units counts even if it is marked as one."""
    number = 0

    def uncommented() -> Iterator[str]:
        nonlocal number
        for count, (line_number, line) in enumerate(lines):
            number, line = line_number, line.translate(_FILLERS)
            if not _COMMENT.match(line):
                yield line
            elif count == 0 and _holds_only_units(line.lstrip("# "), delimiter):
                yield line.lstrip("# ")

    try:
        for row in csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True):
            yield number, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}; is a quote left open on or before this row?") from None


def _holds_only_units(line: str, delimiter: str) -> bool:
    cells = [cell.casefold().strip("()[]- \n") for cell in line.split(delimiter)]
    return len(cells) > 2 and any(cells) and all(cell in EVERY_UNIT for cell in cells if cell)


def _with_own_unit(cell: str, unit: Decimal, column: Column) -> tuple[str, Decimal]:
    """A cell such as `10 ft` overrules the header."""
    digits = cell.rstrip(ascii_letters)
    own = column.units.get(cell[len(digits) :])
    return (digits.rstrip(), own) if own and is_number(digits) else (cell, unit)


def _repeats(header: Header, cells: list[str]) -> bool:
    return cells[1:] == header.cells[1:] and cells[0].lstrip("% ") == header.cells[0]
