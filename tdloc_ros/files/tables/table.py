"""Read a CSV table however it was saved. A row's number is its line in the file, as an editor shows it."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice, pairwise
from string import ascii_letters
from typing import Any, NamedTuple

from tdloc_ros.files.tables.cells import CellReader, is_number, is_stamp
from tdloc_ros.files.tables.header import Column, Header, Place
from tdloc_ros.files.tables.stamp_column import claim_stamp, join_stamp
from tdloc_ros.files.tables.units import EVERY_UNIT, ONE
from tdloc_ros.files.text import TextFile
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

Row = tuple[int, list[str]]  # its number, and its cells
Lines = Iterable[tuple[int, str]]

BLOCK = 500  # rows that are read together, a column at a time
_WHOLE_SECOND = re.compile(r"\d:\d\d:\d\d$")
_COMMENT = re.compile(r"\s*(//|#(?!N/A|NAME\?|[A-Z/0]+!))")  # but not a spreadsheet's error, such as #REF!


class Block(NamedTuple):
    """Some rows of a table, by column."""

    numbers: Sequence[int]
    cells: Sequence[Sequence[str]]


class Table:
    """A header and the rows below it. Claim each column wanted, then take the values of the `rows`."""

    def __init__(self, path: TextFile, header: Header, rows: Iterable[Row], delimiter: str = "") -> None:
        self.path, self.header, self._delimiter = path, header, delimiter
        self._reader = CellReader()
        self._absent: list[Column] = []
        last_name = header.cells[-1]  # a quick look for the header again, as in files that were joined
        self._rows = (row for row in rows if not (row[1][-1] == last_name and _repeats(header, row[1])))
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

    def blocks(self, rows: Iterable[Row] | None = None) -> Iterator[Block]:
        """The table's rows, or those given, some at a time."""
        rest = iter(self.rows() if rows is None else rows)
        while some := list(islice(rest, BLOCK)):
            numbers, cells = zip(*some, strict=True)
            yield Block(numbers, list(zip(*cells, strict=False)))
        if (comma := self._reader.doubtful_comma) and self._delimiter != ";":
            _log.warning("%s: reading the comma in %r as a decimal mark, not as thousands", self.path, comma)

    def read(self, block: Block, column: Column, place: Place | None) -> list[Any]:
        """The column's value in each of the block's rows, in SI units."""
        if place is None:
            return [column.blank if column.absent is None else column.absent] * len(block.numbers)
        values = self._parse(block, column, place)
        if place.fraction is None:
            return values
        fractions, stamps = self._parse(block, column._replace(blank=0), place.fraction), []
        for at, (whole_ns, fraction_ns) in enumerate(zip(values, fractions, strict=True)):
            try:
                stamps.append(join_stamp(whole_ns, fraction_ns))
            except ValueError as error:
                raise self._refusal(block, column, place.fraction, at, error) from None
        return stamps

    def values(self, columns: Sequence[Column]) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Claim the columns, and give each row's number and its values in their order."""
        places = {column.name: self.claim(column) for column in columns}
        for block in self.blocks():
            values = [self.read(block, column, places[column.name]) for column in columns]
            yield from zip(block.numbers, zip(*values, strict=True), strict=True)

    def rows(self, open_ended: bool = False) -> Iterator[Row]:
        """The rows of data, each with a cell for every claimed column unless rows may be of any length."""
        header = self.header
        header.warn_of_ignored(self._absent, self.first_row)
        needed = 1 + max(header.claimed)
        width = 1 + max(index for index, name in enumerate(header.cells) if name or index < needed)
        usual = len(header.cells)
        for row in chain(self._first, self._rows):
            number, cells = row
            if cells == self._units:
                continue
            if len(cells) == usual:
                yield row
                continue
            if len(cells) == usual + 1 and self._delimiter == ",":
                cells = _with_milliseconds_joined(cells)
            surplus = "".join(cells[width:]) if len(cells) > usual else ""
            if not open_ended and (len(cells) < needed or (surplus and not surplus.startswith("#"))):
                hint = "; decimal commas need semicolons between cells" if surplus and self._delimiter == "," else ""
                raise InputError(f"{self.path}, row {number}: {len(cells)} cells, but the header has {width}{hint}")
            yield number, cells

    def _parse(self, block: Block, column: Column, place: Place) -> list[Any]:
        cells = block.cells[place.name.index]
        if column.kind == "number" and place.unit == ONE and (numbers := self._reader.plain_numbers(cells)):
            return numbers
        if column.kind == "stamp" and (stamps := self._reader.plain_stamps(cells, place.unit)):
            return stamps
        parse, values = getattr(self._reader, column.kind), {}
        for cell in dict.fromkeys(cells):
            try:
                value = parse(*_with_own_unit(cell, place.unit, column))
            except ValueError as error:
                raise self._refusal(block, column, place, cells.index(cell), error) from None
            if value is None and column.blank is None:
                raise InputError(f"{self.path}, row {block.numbers[cells.index(cell)]}: {column.name} has no value")
            values[cell] = column.blank if value is None else value
        return [values[cell] for cell in cells]

    def _refusal(self, block: Block, column: Column, place: Place, at: int, error: ValueError) -> InputError:
        cell = block.cells[place.name.index][at]
        return InputError(f"{self.path}, row {block.numbers[at]}: {column.name} {cell[:40]!r} {error}")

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


def split_rows(path: TextFile, lines: Lines, delimiter: str) -> Iterator[Row]:
    """The rows among the lines, less blanks and comments. A first line of units counts even as a comment."""
    number = 0

    def uncommented() -> Iterator[str]:
        nonlocal number
        for count, (line_number, line) in enumerate(lines):
            number = line_number
            if line[:1].isdigit() or not _COMMENT.match(line):
                yield line
            elif count == 0 and _holds_only_units(line.lstrip("# "), delimiter):
                yield line.lstrip("# ")

    try:
        for row in csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True):
            if any(cells := [cell.strip() for cell in row]):
                yield number, cells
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


def _with_milliseconds_joined(cells: list[str]) -> list[str]:
    """The comma in `15:06:40,900`, as Python's logging writes it, does not end a cell."""
    for at, (time, fraction) in enumerate(pairwise(cells)):
        if _WHOLE_SECOND.search(time) and len(fraction) in (3, 6, 9) and fraction.isdigit():
            return [*cells[:at], f"{time},{fraction}", *cells[at + 2 :]]
    return cells


def _repeats(header: Header, cells: list[str]) -> bool:
    return cells[0].lstrip("% ") == header.cells[0] and cells[1:] == header.cells[1:]
