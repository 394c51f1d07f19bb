"""Find a table's header among titles and comments, and match its names to the columns wanted."""

import csv
import difflib
import itertools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_DELIMITERS = ",;\t| "
_LONGEST_PREAMBLE = 200  # lines
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")

# A unit that a header may name, and the power of ten that turns it into the SI unit.
METRES = {"m": 0, "metres": 0, "meters": 0, "cm": -2, "mm": -3, "km": 3}
SECONDS = {"s": 0, "sec": 0, "seconds": 0, "ms": -3, "us": -6, "μs": -6, "ns": -9, "ps": -12}
SPEED = {"m/s": 0, "mps": 0, "cm/s": -2, "mm/s": -3}


class Column(NamedTuple):
    """A column to read."""

    name: str
    units: Mapping[str, int] = {}
    aliases: tuple[str, ...] = ()
    kind: Literal["number", "stamp", "text"] = "number"
    required: bool = True  # the header must have it
    blank: float | str | None = None  # the value of a blank cell; None refuses one
    absent: float | str | None = None  # the value where the header lacks it; None = `blank`


class Header(NamedTuple):
    """A table's header line, understood."""

    delimiter: str
    cells: list[str]
    places: dict[str, tuple[int, int]]  # a column's name: its index, and its unit's power of ten


def find_header(path: Path, lines: Iterator[tuple[int, str]], columns: Sequence[Column]) -> Header:
    """Consume numbered `lines` up to the first that names all the required columns."""
    required = [column for column in columns if column.required]
    fewest, fault = len(required), f"{path}: the file is empty"
    for number, line in itertools.islice(lines, _LONGEST_PREAMBLE):
        if line.strip() and fewest == len(required):
            fault = f"{path}: there is no header line"
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("\ufeff#% "), delimiter)
            missing = [column.name for column in required if not _matches(cells, column)]
            if not missing:
                return Header(delimiter, cells, _places(f"{path}, row {number}", cells, columns))
            if len(missing) < fewest:
                fewest = len(missing)
                fault = f"{path}, row {number}: the header {line.strip()[:80]!r} has no {' or '.join(missing)}"
    raise InputError(f"{fault}; the columns needed are {','.join(column.name for column in required)}")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _matches(cells: Sequence[str], column: Column) -> list[tuple[int, str]]:
    """The index and unit of each cell that names the column: `x`, `X (mm)` or `x_mm`. Its own name beats an alias."""
    for name in (column.name, *column.aliases):
        spellings = {_key(name + unit): unit for unit in (*column.units, "")}
        found = []
        for index, cell in enumerate(cells):
            bracketed = _BRACKETED_UNIT.fullmatch(cell)
            if bracketed and _key(bracketed[1]) == _key(name):
                found.append((index, bracketed[2].strip().casefold()))
            elif _key(cell) in spellings:
                found.append((index, spellings[_key(cell)]))
        if found:
            return found
    return []


def _key(name: str) -> str:
    return re.sub(r"[\s_/-]", "", name.casefold())


def _places(where: str, cells: list[str], columns: Sequence[Column]) -> dict[str, tuple[int, int]]:
    places = {}
    for column in columns:
        found = _matches(cells, column)
        if len(found) > 1:
            raise InputError(f"{where}: the header has {column.name} twice")
        for index, unit in found:
            if unit and column.units and unit not in column.units:
                known = ", ".join(column.units)
                raise InputError(f"{where}: cannot use the unit of {cells[index]!r}; {column.name} can be in {known}")
            places[column.name] = index, column.units.get(unit, 0)

    used = {index for index, _ in places.values()}
    unused = [cell.casefold() for index, cell in enumerate(cells) if index not in used]
    for name in (column.name for column in columns if column.name not in places):
        for near in difflib.get_close_matches(name, unused, 1, cutoff=0.75):
            _log.warning("%s: ignoring the column %r; did you mean %s?", where, near, name)
    return places
