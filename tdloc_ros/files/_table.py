"""Read a CSV table however it was saved. A row's number is its line in the file, as an editor shows it."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tdloc_ros.files._cells import CellReader
from tdloc_ros.files._header import Column, Header, find_header
from tdloc_ros.files._text import open_text, readable
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

# Zeros from a fixed-width field or a power loss, DOS's end-of-file mark, and the byte-order marks of joined files.
_FILLERS = str.maketrans({"\0": " ", "\x1a": None, "\ufeff": None})
_COMMENT = re.compile(r"\s*(//|#(?!N/A|NAME\?|[A-Z/0]+!))")  # but not a spreadsheet's error, such as #REF!


def read_table(path: Path, columns: Sequence[Column]) -> Iterator[tuple[int, list[Any]]]:
    """Each row's number and its values in SI units, in the order of `columns`."""
    with open_text(path) as text:
        lines = enumerate(text, start=1)
        header = find_header(path, lines, columns)
        reader = CellReader()
        absent = [column.blank if column.absent is None else column.absent for column in columns]
        present = [
            (slot, column, getattr(reader, column.kind), *header.places[column.name])
            for slot, column in enumerate(columns)
            if column.name in header.places
        ]
        for number, cells in _rows(path, lines, header):
            values = absent.copy()
            for slot, column, read, index, exponent in present:
                try:
                    value = read(cells[index], exponent)
                except ValueError as error:
                    raise InputError(
                        f"{path}, row {number}: {column.name} {readable(cells[index][:40])!r} {error}"
                    ) from None
                if value is None and column.blank is None:
                    raise InputError(f"{path}, row {number}: {column.name} has no value")
                values[slot] = column.blank if value is None else value
            yield number, values
    if reader.doubtful_comma and header.delimiter != ";":
        _log.warning("%s: reading the comma in %r as a decimal mark, not as thousands", path, reader.doubtful_comma)


def _rows(path: Path, lines: Iterator[tuple[int, str]], header: Header) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold data, each with a cell for every column that is read."""
    number = 0

    def uncommented() -> Iterator[str]:
        nonlocal number
        for line_number, line in lines:
            number, line = line_number, line.translate(_FILLERS)
            if not _COMMENT.match(line):
                yield line

    needed = 1 + max(index for index, _ in header.places.values())
    width = 1 + max(index for index, name in enumerate(header.cells) if name or index < needed)
    try:
        for row in csv.reader(uncommented(), delimiter=header.delimiter, skipinitialspace=True, strict=True):
            cells = [cell.strip() for cell in row]
            if not any(cells) or cells == header.cells:
                continue
            surplus = "".join(cells[width:]) if len(cells) > len(header.cells) else ""
            if len(cells) < needed or (surplus and not surplus.startswith("#")):
                hint = "; decimal commas need semicolons between cells" if surplus and header.delimiter == "," else ""
                raise InputError(f"{path}, row {number}: {len(cells)} cells, but the header has {width}{hint}")
            yield number, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}; is a quote left open on or before this row?") from None
