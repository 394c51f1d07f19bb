"""How to read a device. These are the bridge's parameters, flags of `tdloc`, and the keys of a preset."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from tdloc_ros.files.tables.units import METRES, SECONDS
from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import SettingError

BEACONS_TOPIC = "beacon_positions"  # the bridge's table, as a transform for each beacon
PRESETS = Path(__file__).with_name("presets")
NANOSECONDS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_UNIT = re.compile(r"\s*(\d{0,9}\.?\d{1,20}(?:e-?\d\d?)?)?\s*(\S+)\s*")  # an optional factor, and a name


class Unit(NamedTuple):
    """What one count of a device's range stands for."""

    size: float  # m, or s
    is_length: bool


def parse_unit(text: str) -> Unit:
    """Raises `SettingError`.

    >>> parse_unit("62.5us")
    Unit(size=6.25e-05, is_length=False)
    """
    if match := _UNIT.fullmatch(text.casefold()):
        factor, name = Decimal(match[1] or 1), match[2]
        for units in (METRES, SECONDS):
            if factor and name in units:
                return Unit(float(factor * units[name]), is_length=units is METRES)
    raise SettingError(f"range_unit must be a length or a time, such as m, cm, ft, ns or 62.5us, not {text!r}")


@dataclass(frozen=True)
class ReadingSettings(Declared):
    """Where the ranges are, and what they mean. A path is written like `ranges[].id`."""

    range_field: str = setting("", "The path of the ranges in the driver's message, such as ranges[].distance")
    id_field: str = setting("", "The path of the beacons' ids; empty = the place in the array, or else the topic")
    range_unit: str = setting("m", "The ranges' unit, such as mm or 62.5us; a time means a round-trip delay")
    variance_field: str = setting("", "The path of the ranges' variances, in range_unit squared")
    limit_fields: str = setting("", "The paths of the least and the greatest valid range, such as min_range,max_range")
    reference_field: str = setting("", "For time differences: the path of the beacon whose range was subtracted")
    reference_ids: str = setting("", "Or that beacon for each place in the array, such as 3,0,1,2")
    position_fields: str = setting("", "The paths of a beacon's x, y and z in metres, if the device sends them")
    filter: str = setting("", "Keep only the ranges that meet these conditions, such as nodes[].role=1,quality>50")
    tag_field: str = setting("", "The path of the id of the tag that measured, if a topic can carry several")
    tag: str = setting("", "The tag on this vehicle; several, with commas, are transducers with those frames")
    frame_id: str = setting("", "The frame of a lone tag, to find its mount in TF; empty = the driver's")
    stamp_field: str = setting("", "The path of the time, or `arrival`; empty = the message's stamp if it has one")
    stamp_unit: str = setting(
        "auto",
        "The unit of a time that is a number; auto = by its size if it is a date, else ms if whole, else s",
        choices=("auto", *NANOSECONDS_IN),
    )
    backdate: float = setting(0.0, "How long before its stamp a range was measured", unit="s", at_least=0, at_most=60)
    # A driver sends one measurement's ranges within a millisecond or two, and in 5 ms a vehicle moves a centimetre.
    burst: float = setting(
        0.005, "Single ranges this soon after the first are one ping", unit="s", at_least=0, at_most=10
    )
    line_format: str = setting("", "For text: dwm1001, marvelmind, or a regular expression with groups id and range")
    line_period: float = setting(
        0.0, "The time between the lines of a log that has no stamps", unit="s", at_least=0, at_most=3600
    )

    def __post_init__(self) -> None:
        if type(self.tag) is int:  # as ROS reads `tag:=4`
            object.__setattr__(self, "tag", str(self.tag))
        super().__post_init__()
        parse_unit(self.range_unit)

    @property
    def unit(self) -> Unit:
        """What `range_unit` says."""
        return parse_unit(self.range_unit)


@dataclass(frozen=True)
class DeviceSettings(ReadingSettings):
    """The same with the topic, whose flag the commands have for any bag."""

    topic: str = setting("", "The driver's topics, with commas; * stands for a beacon's id, and {tag} for a tag's")


@dataclass(frozen=True)
class BridgeSettings(Declared):
    """The bridge's parameters, beside those of `DeviceSettings`."""

    device: str = setting("", "A preset's name, or a preset file; it gives the other parameters their defaults")
    port: str = setting("", "The serial port to read lines from, in place of a topic")
    baud_rate: int = setting(115200, "The port's speed, with 8 data bits, no parity and 1 stop bit", above=0)
    wake: str = setting("", "Sent to a port that gives no ranges; \\r is a return, and | a pause of a second")
    fleet: bool = setting(False, "Pass on the ranges of every tag, each with its id as the frame")
    range_speed: float = setting(
        0.0,
        "The speed that turns ranges into delays; 0 = the preset's or else radio's, and each ping states it",
        unit="m/s",
        at_least=0,
        at_most=3e8,
    )


def listed(text: str) -> list[str]:
    """The items of a setting that takes several, with commas."""
    return [item.strip() for item in text.split(",") if item.strip()]


def preset_names() -> list[str]:
    """What `device` can be, besides a file."""
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))
