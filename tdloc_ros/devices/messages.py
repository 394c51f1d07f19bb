"""From a driver's message to a `Report`."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from tdloc_ros.devices.clock import DeviceClock, to_nanoseconds
from tdloc_ros.devices.fields import Field, FieldError, describe_fields, is_time
from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.devices.settings import DeviceSettings, listed
from tdloc_ros.messages.fields import nanoseconds_of
from tdloc_ros.model.errors import SettingError

_CONDITION = re.compile(r"([^=!<>]+)(==?|!=|<=?|>=?)([^=!<>]+)")
_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    **dict.fromkeys(("=", "=="), operator.eq),
    **{"!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}


class MessageReader:
    """Reads the messages of one topic. `beacon` and `tag` are the ids that the topic's name gives, if any."""

    def __init__(self, settings: DeviceSettings, beacon: str = "", tag: str = "") -> None:
        def field(setting: str) -> Field | None:
            return Field(setting, text) if (text := getattr(settings, setting)) else None

        def fields(setting: str) -> list[Field]:
            return [Field(setting, path) for path in listed(getattr(settings, setting))]

        self._settings, self._beacon, self._tag = settings, beacon, tag
        self._ranges, self._variances = field("range_field"), field("variance_field")
        self._ids, self._references, self._tags = field("id_field"), field("reference_field"), field("tag_field")
        self._stamps = None if settings.stamp_field == "arrival" else field("stamp_field")
        self._axes, self._limits = fields("position_fields"), fields("limit_fields")
        if len(self._axes) not in (0, 2, 3):
            raise SettingError(f"position_fields must be two or three paths, such as x,y,z, not {len(self._axes)}")
        if len(self._limits) not in (0, 2):
            raise SettingError(f"limit_fields must be two paths, such as min_range,max_range, not {len(self._limits)}")
        self._conditions = [_Condition(text) for text in listed(settings.filter)]
        self._clock = DeviceClock()
        self.places: int | None = None  # the length of the latest message's array, if its ids are its places

    def read(self, message: Any, arrival_ns: int, first_place: int = 0) -> Report:
        """Raises `FieldError` if a path does not fit this message."""
        if not (lead := self._ranges or next(iter(self._axes), None)):
            raise FieldError(f"range_field is not set. {describe_fields(message)}")
        table = _Table(message, lead)
        self.places = table.count if table.is_array and not self._ids else None
        places = range(first_place, first_place + table.count)
        ids = table.texts(self._ids, self._beacon) if self.places is None else list(map(str, places))
        rows = self._choose_rows(table)
        beacons = {}
        if self._axes:
            x, y, z = (table.numbers(axis) for axis in [*self._axes, None][:3])
            beacons = {ids[row]: (x[row], y[row], z[row]) for row in rows}
        if not (self._ranges and rows):
            return Report(complete=table.is_array, beacons=beacons)

        ranges, variances = table.numbers(self._ranges), table.numbers(self._variances)
        if self._limits:
            ranges = list(map(_within_limits, ranges, *map(table.numbers, self._limits)))
        stamps, tags = self._read_stamps(table, arrival_ns), table.texts(self._tags, self._tag)
        references = self._read_references(table, places)
        frame = str(getattr(getattr(message, "header", None), "frame_id", ""))
        readings = [
            Reading(stamps[row], ids[row], ranges[row], tags[row], references[row], frame, variances[row])
            for row in rows
        ]
        return Report(readings, complete=table.is_array, beacons=beacons)

    def _choose_rows(self, table: "_Table") -> list[int]:
        rows = list(range(table.count))
        for condition in self._conditions:
            values = table.column(condition.field)
            rows = [row for row in rows if condition.holds(values[row])]
        return rows

    def _read_references(self, table: "_Table", places: range) -> list[str]:
        if self._references or not (names := listed(self._settings.reference_ids)):
            return table.texts(self._references)
        if places.stop > len(names):
            raise FieldError(f"reference_ids names {len(names)} beacons, but there are {places.stop} differences")
        return [names[place] for place in places]

    def _read_stamps(self, table: "_Table", arrival_ns: int) -> list[int]:
        if self._stamps:
            return self._on_our_clock(table.column(self._stamps), arrival_ns)
        own_ns = 0 if self._settings.stamp_field == "arrival" else _own_stamp(table.message)
        return [own_ns or arrival_ns] * table.count

    def _on_our_clock(self, times: list[Any], arrival_ns: int) -> list[int]:
        """A ROS time is taken as it is, and a number is the device's own time."""
        if is_time(times[0]):
            return [nanoseconds_of(time) or arrival_ns for time in times]
        stamps = []
        for time in times:
            stamp_ns = None if isinstance(time, str) else to_nanoseconds(time, self._settings.stamp_unit)
            if stamp_ns is None:
                raise FieldError(f"{self._stamps} is {time!r:.40}, which is not a time; check stamp_unit")
            stamps.append(stamp_ns)
        offset = self._clock.offset(max(stamps), arrival_ns)
        return [stamp_ns + offset for stamp_ns in stamps]


class _Table:
    """A message as a row for each range: a path through an array is a column, and any other has one value for all."""

    def __init__(self, message: Any, lead: Field) -> None:
        self.message, self._lead = message, lead
        values = lead.read(message)
        self.is_array = isinstance(values, list)
        self.count = len(values) if self.is_array else 1

    def column(self, field: Field) -> list[Any]:
        found = field.read(self.message)
        if not isinstance(found, list):
            return [found] * self.count
        if len(found) != self.count:
            raise FieldError(f"{field} has {len(found)} values, but {self._lead} has {self.count}")
        return found

    def numbers(self, field: Field | None) -> list[float]:
        return [_number(value, field) for value in self.column(field)] if field else [0.0] * self.count

    def texts(self, field: Field | None, default: str = "") -> list[str]:
        return list(map(_text, self.column(field))) if field else [default] * self.count


class _Condition:
    def __init__(self, text: str) -> None:
        if not (parts := _CONDITION.fullmatch(text)):
            raise SettingError(f"filter: {text!r} is not a condition such as role=1 or quality>50")
        self.field, self._compare = Field("filter", parts[1].strip()), _COMPARISONS[parts[2]]
        self._wanted = parts[3].strip()

    def holds(self, value: Any) -> bool:
        if isinstance(value, str):
            return self._compare(value, self._wanted)
        wanted = {"true": "1", "false": "0"}.get(self._wanted.lower(), self._wanted)
        try:
            limit = int(wanted, 16) if wanted.lower().startswith("0x") else float(wanted)
        except ValueError:
            raise FieldError(f"{self.field} is a number, so it cannot be compared with {wanted!r}") from None
        return self._compare(_number(value, self.field), limit)


def _within_limits(value: float, least: float, greatest: float) -> float:
    """NaN for no answer. Many drivers leave both limits at 0."""
    return value if least <= value <= greatest or not least < greatest else math.nan


def _own_stamp(message: Any) -> int:
    """0 if it has none, or if its driver leaves it empty."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return nanoseconds_of(stamp) if is_time(stamp) else 0


def _number(value: Any, field: Field) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise FieldError(f"{field} is {value!r:.40}, which is not a number") from None


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
