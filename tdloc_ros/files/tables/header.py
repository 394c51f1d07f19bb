"""Match the names in a table's header to the columns wanted, and point out those left over that might matter."""

import difflib
import logging
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from types import MappingProxyType
from typing import Literal, NamedTuple
from unicodedata import normalize

from tdloc_ros.files.tables.cells import is_number
from tdloc_ros.files.tables.units import ONE, Units
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_LONGEST_NAME = 200  # characters; a longer cell names nothing
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_QUALIFIES_ROWS = re.compile(r"valid|enabled|disabled|active|nlos|^units?$")  # says which rows count, or what they mean


class Column(NamedTuple):
    """A column to read."""

    name: str
    units: Units = MappingProxyType({})
    aliases: str = ""  # other names, best first; one that begins with a dot is the end of a message's field path
    kind: Literal["number", "exact", "stamp", "text"] = "number"
    required: bool = True  # the header must have it
    blank: float | str | None = None  # the value of a blank cell; None refuses one
    absent: float | str | None = None  # the value where the header lacks it; None = `blank`
    akin: str = ""  # a pattern for the names of columns that might have been meant for it
    crucial: bool = False  # its absence is silent and harmful, so any unknown column of numbers is suspect


class Name(NamedTuple):
    """A cell of the header."""

    index: int  # type: ignore[assignment]  # tuple's method of that name is not needed
    text: str
    stem: str  # in lower case, without a unit in brackets, and with dots between the parts of a field path
    unit: str  # from brackets, or from a row of units

    @classmethod
    def of(cls, index: int, text: str) -> "Name":
        stem = normalize("NFKC", text).casefold().lstrip("%") if len(text) <= _LONGEST_NAME else ""
        bracketed = _BRACKETED_UNIT.fullmatch(stem)
        stem, unit = bracketed.groups() if bracketed and not bracketed[2].isdigit() else (stem, "")
        stem = re.sub(r"^field\.", "", stem.replace("/", ".") if stem.startswith("/") else stem)
        return cls(index, text, stem, unit.strip().removeprefix("in "))


class Place(NamedTuple):
    """Where a column is, and the size of its unit."""

    name: Name
    unit: Decimal
    fraction: "Place | None" = None  # of a second, where a stamp is split over two columns


class Header:
    """A table's header line. Each of its names is claimed by at most one column."""

    def __init__(self, where: str, cells: Sequence[str]) -> None:
        self.where, self.cells = where, list(cells)
        self.names = [Name.of(index, cell) for index, cell in enumerate(cells)]
        self.claimed: set[int] = set()
        self._rivals: list[tuple[Name, Column, Name]] = []  # a name that a column could have taken, and the one it did

    def matches(self, column: Column, among: Iterable[Name] | None = None) -> list[list[tuple[Name, str]]]:
        """For each of the column's names that occurs, best first, its cells and their units: `X (mm)` or `x_mm`."""
        free = [(name, _key(name.stem)) for name in (self.unclaimed() if among is None else among)]
        suffixes = {joint + _key(unit): unit for joint in ("in", "") for unit in column.units} | {"": ""}
        found = []
        for alias in (column.name, *column.aliases.split()):
            if alias.startswith("."):
                found.append([(name, "") for name, _ in free if f".{name.stem}".endswith(alias)])
            else:
                start = _key(alias)
                rests = ((name, key[len(start) :]) for name, key in free if key.startswith(start))
                found.append([(name, suffixes[rest]) for name, rest in rests if rest in suffixes])
        return [cells for cells in found if cells]

    def claim(self, column: Column, among: Iterable[Name] | None = None) -> Place | None:
        """The column's place, if the header has it."""
        best, *others = self.matches(column, among) or [[]]
        if len(best) > 1:
            raise InputError(f"{self.where}: the header has {column.name} twice")
        if not best:
            return None
        if column.kind == "number" and not (column.name == "z" and self._has_latitudes()):
            self._rivals += [(rival, column, best[0][0]) for cells in others for rival, _ in cells]
        return self.place(column, *best[0])

    def place(self, column: Column, name: Name, suffix: str = "") -> Place:
        """Claim that cell. `suffix` is the unit at the end of its name."""
        self.claimed.add(name.index)
        sizes = {column.units.get(unit) for unit in (suffix, name.unit) if unit} if column.units else set()
        if None in sizes:
            known = ", ".join({size: unit for unit, size in reversed(list(column.units.items()))}.values())
            shown = name.text if name.unit in name.text.casefold() else f"{name.text} ({name.unit[:20]})"
            raise InputError(f"{self.where}: cannot use the unit of {shown!r}; {column.name} can be in {known}")
        if len(sizes) > 1:
            raise InputError(f"{self.where}: {name.text!r} is said to be in both {suffix} and {name.unit}")
        return Place(name, next(iter(sizes), None) or ONE)

    def _has_latitudes(self) -> bool:
        """Beside them, an altitude is no rival of z."""
        return any(name.stem == "latitude" for name in self.names)

    def unclaimed(self) -> list[Name]:
        """The names that no column has taken."""
        return [name for name in self.names if name.stem and name.index not in self.claimed]

    def warn_of_ignored(self, absent: Sequence[Column], first_row: Sequence[str]) -> None:
        """Name each unclaimed column that might have mattered."""
        rivals = {rival.index: f"{column.name} is read from {taken.text!r}" for rival, column, taken in self._rivals}
        for name in self.unclaimed():
            numeric = name.index < len(first_row) and is_number(first_row[name.index])
            meant = [column for column in absent if _resembles(name, column)]
            meant = meant or [column for column in absent if column.crucial and numeric]
            if name.index in rivals:
                _log.warning("%s: ignoring the column %r; %s", self.where, name.text, rivals[name.index])
            elif meant:
                _log.warning("%s: ignoring the column %r; did you mean %s?", self.where, name.text, meant[0].name)
            elif _QUALIFIES_ROWS.search(name.stem):
                _log.warning("%s: ignoring the column %r; every row is used as it stands", self.where, name.text)


def _resembles(name: Name, column: Column) -> bool:
    """A slip of the keyboard, the name with something after it, or a word of the same meaning."""
    return bool(
        difflib.get_close_matches(column.name, [name.stem], 1, cutoff=0.75)
        or re.match(rf"{column.name}[\W_]", name.stem)
        or (column.akin and re.search(column.akin, name.stem))
    )


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[\s_/.-]", "", name)
