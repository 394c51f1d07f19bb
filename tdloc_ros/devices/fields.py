"""Paths such as `ranges[].id` into a message of rclpy or of rosbags."""

import dataclasses
import re
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from tdloc_ros.devices.settings import listed
from tdloc_ros.model.errors import InputError

_STEP = re.compile(r"(\w+)(?:\[(\d{0,9}|\*)\])?", re.ASCII)
_ARRAYS = (list, tuple, array, np.ndarray)
_MOST_LISTED = 60  # fields in an error, which should fit on a screen


class FieldError(InputError):
    """A path does not fit a message."""


class Field:
    """One path, or several with commas whose values then make an array.

    Case and underscores do not matter, because a driver's `anchorId` becomes `anchor_id` when it moves to ROS 2.
    A path that ends in `?` reads as 0 where the message lacks it.
    """

    def __init__(self, setting: str, text: str) -> None:
        self._setting, self._text = setting, text
        self._is_optional = text.endswith("?")
        paths = listed(text.removesuffix("?")) or [""]
        self._paths = [[self._step(step) for step in re.split(r"[./]", path)] for path in paths]

    def __str__(self) -> str:
        return f"{self._setting} {self._text}"

    def read(self, message: Any) -> Any:
        """A number, text or time; or a list of them if the path goes through an array."""
        found = [self._follow(message, steps, message) for steps in self._paths]
        return found[0] if len(found) == 1 else _flat(found)

    def _step(self, text: str) -> tuple[str, int | None]:
        if not (step := _STEP.fullmatch(text)):
            raise FieldError(f"{self._setting}: {self._text!r} is not a path such as ranges[].distance")
        return step[1], int(step[2]) if step[2] and step[2] != "*" else None

    def _follow(self, value: Any, steps: list[tuple[str, int | None]], message: Any) -> Any:
        if isinstance(value, np.ndarray) and not steps:
            return value.tolist()
        if isinstance(value, _ARRAYS):
            return _flat([self._follow(item, steps, message) for item in value])
        if not steps:
            if _names(value.__class__) and not is_time(value):
                raise self._misfit("is a group of fields, not one value", message)
            return _plain(value)
        name, index = steps[0]
        if not (spelled := _spelling(value.__class__, name)):
            if self._is_optional:
                return 0
            raise self._misfit("is not in the message", message)
        value = getattr(value, spelled)
        if index is not None:
            if not isinstance(value, _ARRAYS):
                raise self._misfit(f"takes {name} for an array, which it is not", message)
            if index >= len(value):
                return []
            value = value[index]
        return self._follow(value, steps[1:], message)

    def _misfit(self, reason: str, message: Any) -> FieldError:
        return FieldError(f"{self} {reason}. {describe_fields(message)}")


def describe_fields(message: Any) -> str:
    """A sentence that lists every path of a message."""
    paths = list(_paths(message, ""))
    more = ", ..." if len(paths) > _MOST_LISTED else ""
    return f"Its fields are: {', '.join(paths[:_MOST_LISTED])}{more}"


def is_time(value: Any) -> bool:
    """Whether the value is a `builtin_interfaces/Time`."""
    return hasattr(value, "nanosec") and hasattr(value, "sec")


def loosely(name: str) -> str:
    """A name of a field or a type, without what differs between ROS 1 and ROS 2."""
    return name.replace("_", "").lower()


@lru_cache(maxsize=1024)
def _spelling(kind: Any, name: str) -> str | None:
    names = _names(kind)
    return name if name in names else next((each for each in names if loosely(each) == loosely(name)), None)


@lru_cache(maxsize=1024)
def _names(kind: Any) -> list[str]:
    """The fields of a type of message; none for any other type."""
    if hasattr(kind, "get_fields_and_field_types"):
        return list(kind.get_fields_and_field_types())
    if dataclasses.is_dataclass(kind):  # of rosbags, which lists constants too, with their values as defaults
        return [each.name for each in dataclasses.fields(kind) if each.default is dataclasses.MISSING]
    return []


def _paths(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, _ARRAYS):
        yield from _paths(value[0] if len(value) else None, f"{path}[]")
    elif (names := _names(value.__class__)) and not is_time(value):
        for name in names:
            yield from _paths(getattr(value, name), f"{path}.{name}".lstrip("."))
    else:
        yield path


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):  # rclpy's form of a `byte`
        return int.from_bytes(value, "little")
    return value.item() if isinstance(value, np.generic) else value


def _flat(values: list[Any]) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]
