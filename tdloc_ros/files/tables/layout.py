"""How a stream's items lie in a table."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple

from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.units import Units
from tdloc_ros.messages.context import Context

Values = tuple[Any, ...]  # a row's stamp, and then its value in each of a layout's columns


class Layout(NamedTuple):
    """The columns after the stamp, and the items to and from their values."""

    columns: Sequence[Column]
    to_items: Callable[[Iterable[Values], Context], Iterable[Any]]  # from rows in order of time
    to_rows: Callable[[Any], Iterable[Sequence[Any]]]  # without the stamp
    extra: Sequence[Column] = ()  # optional columns that are read after the others, and never written
    other: "Layout | None" = None  # another form, which is only read

    @property
    def required(self) -> list[Column]:
        """The columns that a header must have, besides the stamp."""
        return [column for column in self.columns if column.required]


def row_by_row(kind: Callable[..., Any], *columns: Column) -> Layout:
    """For items that are a stamp and then a number for each column."""

    def to_items(rows: Iterable[Values], _context: Context) -> Iterator[Any]:
        return starmap(kind, rows)

    def to_rows(item: Any) -> list[list[float]]:
        return [[getattr(item, column.name) for column in columns]]

    return Layout(columns, to_items, to_rows)


def needed(name: str, units: Units, aliases: str = "") -> Column:
    """A column of numbers in which a blank is NaN, for screening to drop."""
    return Column(name, units, aliases, blank=math.nan)


def optional(name: str, units: Units, aliases: str = "", akin: str = "") -> Column:
    """The same, where the header need not have it."""
    return Column(name, units, aliases, required=False, blank=math.nan, akin=akin)


def along_axes(name: str, units: Units, aliases: str) -> list[Column]:
    """Three columns, with each axis in place of the * in their names."""
    return [needed(name.replace("*", axis), units, aliases.replace("*", axis)) for axis in "xyz"]
