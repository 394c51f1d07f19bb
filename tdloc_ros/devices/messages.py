"""From a driver's message to a `Report`."""

import operator
import re
from collections.abc import Callable
from typing import Any

from tdloc_ros.devices.clock import DeviceClock, to_nanoseconds
from tdloc_ros.devices.fields import Field, FieldError, describe_fields, is_time
from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.devices.settings import DeviceSettings, listed
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import NANOSECONDS

_CONDITION = re.compile(r"([^=!<>]+)(==?|!=|<=?|>=?)([^=!<>]+)")
_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    **dict.fromkeys(("=", "=="), operator.eq),
    **{"!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}


class MessageReader:
    """Reads the messages of one topic. `name` is the beacon's id, where neither a field nor an array gives one.

    Think of a message as a table with a row for each range: a path through an array is a column, and any other path
    has one value for all rows.
    """

    def __init__(self, settings: DeviceSettings, name: str = "") -> None:
        def field(setting: str) -> Field | None:
            return Field(setting, text) if (text := getattr(settings, setting)) not in ("", "arrival") else None

        self._settings, self._name, self._clock = settings, name, DeviceClock()
        self._ranges, self._ids, self._tags, self._stamps = map(
            field, ("range_field", "id_field", "tag_field", "stamp_field")
        )
        self._axes = [Field("position_fields", path) for path in listed(settings.position_fields)]
        if len(self._axes) not in (0, 2, 3):
            raise SettingError(f"position_fields must be two or three paths, such as x,y,z, not {len(self._axes)}")
        self._conditions = [_Condition(text) for text in listed(settings.filter)]

    def read(self, message: Any, arrival_ns: int) -> Report:
        """Raises `FieldError` if a path does not fit this message."""
        if not (lead := self._ranges or next(iter(self._axes), None)):
            raise FieldError(f"range_field is not set. {describe_fields(message)}")
        values = lead.read(message)
        is_array = isinstance(values, list)
        count = len(values) if is_array else 1

        def column(field: Field) -> list[Any]:
            found = field.read(message)
            if isinstance(found, list) and len(found) != count:
                raise FieldError(f"{field} has {len(found)} values, but {lead} has {count}")
            return found if isinstance(found, list) else [found] * count

        def numbers(field: Field) -> list[float]:
            return [_number(value, field) for value in column(field)]

        unnamed = range(count) if is_array else [self._name]
        ids = [_text(value) for value in (column(self._ids) if self._ids else unnamed)]
        verdicts = [map(condition.holds, column(condition.field)) for condition in self._conditions]
        rows = [row for row, *met in zip(range(count), *verdicts, strict=True) if all(met)]
        beacons = {}
        if self._axes:
            x, y, z = [*map(numbers, self._axes), [0.0] * count][:3]
            beacons = {ids[row]: (x[row], y[row], z[row]) for row in rows}
        if not self._ranges or not rows:
            return Report(complete=is_array, beacons=beacons)
        ranges, tags = numbers(self._ranges), column(self._tags) if self._tags else [""] * count
        if self._stamps:
            stamps = self._on_our_clock(column(self._stamps), arrival_ns)
        else:
            stamps = [(self._settings.stamp_field != "arrival" and _own_stamp(message)) or arrival_ns] * count
        readings = [Reading(stamps[row], ids[row], ranges[row], _text(tags[row])) for row in rows]
        return Report(readings, is_array, beacons)

    def _on_our_clock(self, times: list[Any], arrival_ns: int) -> list[int]:
        """A ROS time is taken as it is, and a number is the device's own time."""
        if is_time(times[0]):
            return [_nanoseconds(time) or arrival_ns for time in times]
        stamps = []
        for time in times:
            stamp_ns = None if isinstance(time, str) else to_nanoseconds(time, self._settings.stamp_unit)
            if stamp_ns is None:
                raise FieldError(f"{self._stamps} is {time!r:.40}, which is not a time; check stamp_unit")
            stamps.append(stamp_ns)
        offset = self._clock.offset(max(stamps), arrival_ns)
        return [stamp_ns + offset for stamp_ns in stamps]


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


def _own_stamp(message: Any) -> int:
    """0 if it has none, or if its driver leaves it empty."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return _nanoseconds(stamp) if is_time(stamp) else 0


def _nanoseconds(time: Any) -> int:
    return int(time.sec * NANOSECONDS + time.nanosec)


def _number(value: Any, field: Field) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise FieldError(f"{field} is {value!r:.40}, which is not a number") from None


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
