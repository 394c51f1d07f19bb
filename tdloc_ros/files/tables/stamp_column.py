"""Find a table's stamps: in one column, or split into seconds and their fraction as ROS keeps them."""

import logging
from collections.abc import Sequence

from tdloc_ros.files.tables.cells import CellReader, is_number
from tdloc_ros.files.tables.header import Column, Header, Place
from tdloc_ros.files.tables.units import CLOCK, ONE, SECONDS
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS

_log = logging.getLogger(__name__)

_ALIASES = (
    "header.stamp .header.stamp .stamp.sec .stamp.secs timestamp time t datetime date_time epoch unix_time utc tv "
    "sec secs seconds date"
)
STAMP = Column("stamp", CLOCK, _ALIASES, kind="stamp")
_FRACTION = Column(
    "nanosec", aliases="nsec nsecs nanosecs nanoseconds nanos ns .stamp.nanosec .stamp.nsec .stamp.nsecs"
)
_MICROSECONDS = Column("usec", aliases="usecs microseconds")
_PLOTJUGGLER_TIME = "__time"
_DAY_NS = 86_400 * NANOSECONDS


def is_rostopic_export(header: Header) -> bool:
    """Whether `rostopic echo -p` wrote it, with its `%time` and `field.` names."""
    has_time = any(name.stem == "time" for name in header.names)
    return has_time and any(cell.casefold().startswith("field.") for cell in header.cells)


def claim_stamp(header: Header, first_row: Sequence[str]) -> Place:
    """The place of the stamps, in a header that is known to have them."""
    if is_rostopic_export(header):
        return _in_rostopic_export(header, first_row)
    if _PLOTJUGGLER_TIME in header.cells:  # beside it, each topic has stamps of its own
        return header.place(STAMP, header.names[header.cells.index(_PLOTJUGGLER_TIME)])
    cells = header.matches(STAMP)[0]
    whole, *finer = sorted((header.place(STAMP, *cell) for cell in cells), key=lambda place: -place.unit)
    for column, unit in ((_FRACTION, "ns"), (_MICROSECONDS, "us")):
        if whole.unit == ONE and not finer and (place := header.claim(column)):
            finer = [place._replace(unit=SECONDS[unit])]
    if finer and (len(finer) > 1 or whole.unit != ONE or finer[0].unit == ONE):
        raise InputError(f"{header.where}: the header has stamp twice")
    return whole._replace(fraction=finer[0]) if finer else whole


def join_stamp(whole_ns: int, fraction_ns: int) -> int:
    """The stamp of two cells, which may also each hold all of it."""
    if whole_ns % NANOSECONDS == 0 and 0 <= fraction_ns < NANOSECONDS:
        return whole_ns + fraction_ns
    if abs(fraction_ns - whole_ns) >= NANOSECONDS:
        raise ValueError("is neither a fraction of a second nor the same time as the column of seconds")
    return fraction_ns


def _in_rostopic_export(header: Header, first_row: Sequence[str]) -> Place:
    """It writes times in nanoseconds. The message's own beats that of its arrival, if it is set and is a ROS time."""
    numbers = {index: CellReader().number(cell, ONE) or 0 for index, cell in enumerate(first_row) if is_number(cell)}
    chosen = next(name for name in header.names if name.stem == "time")
    for name in (name for name in header.names if name.stem in ("header.stamp", "stamp")):
        stamp_ns = numbers.get(name.index, 0)
        if stamp_ns and (name.stem == "header.stamp" or abs(stamp_ns - numbers.get(chosen.index, 0)) < _DAY_NS):
            chosen = name
            break
        _log.warning("%s: %r holds no ROS time, so the stamps are those of arrival", header.where, name.text)
    return header.place(STAMP, chosen, "ns")
