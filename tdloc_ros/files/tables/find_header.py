"""Find a table's header, and so its delimiter, among the titles and comments that may come before it."""

import csv
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from tdloc_ros.files.tables.cells import is_number
from tdloc_ros.files.tables.header import Column, Header
from tdloc_ros.files.tables.ros_csv import forms_of
from tdloc_ros.files.tables.table import Table, split_rows
from tdloc_ros.files.text import TextFile, lines
from tdloc_ros.model.errors import InputError

TUM_COLUMNS = ("stamp", "x", "y", "z", "qx", "qy", "qz", "qw")  # of the trajectories that evo reads

_DELIMITERS = ",;\t| "
_LONGEST_PREAMBLE = 200  # lines
_MOST_COLUMNS = 2000  # ROS's export of a ping with 256 echoes has under 800


def open_table(
    path: TextFile,
    required: Sequence[Column],
    other_form: Callable[[Header, Sequence[str]], bool] | None = None,
    advice: str = "",
) -> Table:
    """The table under the first line that names all the required columns.

    Failing that, it is the one under a header and first row that `other_form` accepts. `advice` ends the refusal.
    """
    rest = lines(path)
    preamble = list(islice(rest, _LONGEST_PREAMBLE))

    def table(header: Header, start: int, delimiter: str) -> Table:
        return Table(path, header, split_rows(path, chain(preamble[start:], rest), delimiter), delimiter)

    fewest = len(required)
    fault = f"{path}: " + (
        "there is no header line" if any(line.strip() for _, line in preamble) else "the file is empty"
    )
    for start, delimiter, header in _headers(path, preamble):
        missing = [column.name for column in required if not header.matches(column)]
        if not missing:
            return table(header, start, delimiter)
        if len(missing) < fewest:
            fewest, line = len(missing), preamble[start - 1][1].strip()[:80]
            fault = f"{header.where}: the header {line!r} has no {' or '.join(missing)}"
    for start, delimiter, header in _headers(path, preamble) if other_form else ():
        below = [_split(line, delimiter) for _, line in preamble[start : start + 3]] or [[]]
        if other_form and any(other_form(header, cells) for cells in below):
            return table(header, start, delimiter)
    for delimiter, form in _bare_forms(preamble):
        header = Header(f"{path}, row 1", form)
        if all(map(header.matches, required)) or (other_form and other_form(header, form)):
            return table(header, 0, delimiter)
    raise InputError(f"{fault}; the columns needed are {','.join(column.name for column in required)}{advice}")


def _bare_forms(preamble: Sequence[tuple[int, str]]) -> Iterator[tuple[str, list[str]]]:
    """The delimiter and the names of each format with no header that the first row could be in."""
    first = next((line for _, line in preamble if line.strip() and not line.startswith("#")), "")
    for form in forms_of(_split(first, ",")):
        yield ",", form
    if len(cells := first.split()) == len(TUM_COLUMNS) and all(map(is_number, cells)):
        yield "\t" if "\t" in first else " ", list(TUM_COLUMNS)


def _headers(path: TextFile, preamble: Sequence[tuple[int, str]]) -> Iterator[tuple[int, str, Header]]:
    """Each way to take a line for the header: the count of lines up to it, the delimiter, and its names."""
    for number, line in preamble:
        for delimiter in _DELIMITERS:
            if (delimiter == "," or delimiter in line) and any(map(str.isalpha, line)):
                cells = _split(line.lstrip("#% "), delimiter)
                if 0 < len(cells) <= _MOST_COLUMNS:
                    yield number, delimiter, Header(f"{path}, row {number}", cells)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []
