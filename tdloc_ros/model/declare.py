"""Declare a setting once. ROS parameters, flags and the reference table are all made from its `Spec`."""

import dataclasses
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from tdloc_ros.model.display import suggest
from tdloc_ros.model.errors import SettingError

Value = bool | int | float | str
D = TypeVar("D", bound="Declared")

OF_EVERY_NODE = re.compile(r"use_sim_time|start_type_description_service|qos_overrides\..*")  # ROS's own parameters
_TYPO = 0.88  # how like a known name an unknown one must be, to count as that name mistyped


@dataclass(frozen=True)
class Spec:
    """One setting: its type is that of its default."""

    name: str
    default: Value
    help: str
    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    choices: tuple[Value, ...] = ()
    refusals: Mapping[Value, str] = field(default_factory=dict)  # tempting values, and why each cannot work
    parts: tuple[str, ...] = ()  # for a text that is so many numbers, their names; a list of them will do too
    live: bool = False  # may change while the node runs

    @property
    def allowed(self) -> str:
        """The valid values in words; empty where any value of the type will do."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        limits = {"above": self.above, "at least": self.at_least, "below": self.below, "at most": self.at_most}
        return " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if limit is not None)

    def parse(self, value: object) -> Value:
        """The value in the setting's type. Takes `343` or `"1e-5"` for a float; raises `SettingError`."""
        parsed = self._convert(value)
        if parsed in self.refusals:
            raise SettingError(f"{self.name}: {self.refusals[parsed]}")
        if not self._in_range(parsed):
            raise SettingError(f"{self.name} must be {self.allowed}, not {value!r}")
        return parsed

    def _convert(self, value: object) -> Value:
        if isinstance(self.default, bool):
            if str(value).lower() not in ("true", "false"):
                raise SettingError(f"{self.name} must be true or false, not {value!r}")
            return str(value).lower() == "true"
        if self.parts:
            return self._join_numbers(value)
        if isinstance(self.default, str):
            if not isinstance(value, str):
                raise SettingError(f"{self.name} must be text, not {value!r}")
            return value.lower() if self.choices else value
        number = _to_number(value)
        if not math.isfinite(number):
            raise SettingError(f"{self.name} must be a finite number such as {self.default}, not {value!r}")
        if isinstance(self.default, float):
            return number
        if not number.is_integer():
            raise SettingError(f"{self.name} must be a whole number, not {value!r}")
        return int(number)

    def _join_numbers(self, value: object) -> str:
        words = value.strip("[]").replace(",", " ").split() if isinstance(value, str) else value
        given = [_to_number(word) for word in words] if isinstance(words, Iterable) else [math.nan]
        if len(given) not in (0, len(self.parts)) or not all(map(math.isfinite, given)):
            raise SettingError(f"{self.name} must be the numbers {' '.join(self.parts)}, not {value!r}")
        return " ".join(map(repr, given))

    def _in_range(self, value: Value) -> bool:
        if self.choices:
            return value in self.choices
        return isinstance(value, str) or (
            (self.above is None or value > self.above)
            and (self.at_least is None or value >= self.at_least)
            and (self.below is None or value < self.below)
            and (self.at_most is None or value <= self.at_most)
        )


def _to_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def refuse_typo(name: str, specs: Mapping[str, Spec]) -> None:
    """Raise `SettingError` if an unknown name is a slip of the keyboard. Others may be meant for other nodes."""
    if hint := suggest(name.lower(), specs, _TYPO):
        raise SettingError(f"{name} is not a parameter{hint}")


def setting(default: Value, help: str, **details: Any) -> Any:
    """A field of a `Declared` dataclass. `details` are the remaining fields of `Spec`."""
    return field(default=default, metadata={"default": default, "help": help, **details})


@dataclass(frozen=True)
class Declared:
    """Base of frozen dataclasses whose fields are all made by `setting`. An instance is always valid."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.parse(getattr(self, name)))

    @classmethod
    def specs(cls) -> Mapping[str, Spec]:
        """Every setting by name, in the order declared."""
        return _specs_of(cls)  # type: ignore[arg-type]  # classes are hashable

    def changed(self: D, **values: object) -> D:
        """A copy with other values. An unknown name raises `SettingError`, with the nearest known one."""
        for name in values:
            if name not in self.specs():
                raise SettingError(f"{name} is not a setting{suggest(name, self.specs())}")
        return dataclasses.replace(self, **values)


@cache
def _specs_of(declared: type[Declared]) -> dict[str, Spec]:
    return {item.name: Spec(item.name, **item.metadata) for item in dataclasses.fields(declared)}
