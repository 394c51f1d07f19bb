"""The units that a header may name, each with its exact size in the SI unit."""

import math
from collections.abc import Mapping
from decimal import Decimal

from tdloc_ros.model.inputs import GRAVITY

Units = Mapping[str, Decimal]
ONE = Decimal(1)


def _units(sizes: Mapping[str, str | Decimal]) -> dict[str, Decimal]:
    return {name: Decimal(size) for names, size in sizes.items() for name in names.split()}


def _squared(units: Units) -> dict[str, Decimal]:
    return {name + power: size * size for name, size in units.items() for power in ("²", "^2", "2")}


def _per_second(units: Units, *powers: str) -> dict[str, Decimal]:
    return {
        f"{name}/{second}{power}": size for name, size in units.items() for second in ("s", "sec") for power in powers
    }


_DEGREE = Decimal(math.pi) / 180

METRES = _units(
    {
        "m metre metres meter meters": "1",
        "cm centimetres centimeters": "0.01",
        "mm millimetres millimeters": "0.001",
        "dm": "0.1",
        "km": "1000",
        "ft foot feet": "0.3048",
        "in inch inches": "0.0254",
        "yd yard yards": "0.9144",
        "usft ftus": Decimal(1200) / 3937,  # the US survey foot
    }
)
SECONDS = _units(
    {
        "s sec secs second seconds": "1",
        "ms msec msecs millis millisec millisecond milliseconds": "1e-3",
        "us μs usec μsec usecs micros microsec microsecond microseconds": "1e-6",
        "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds": "1e-9",
        "ps": "1e-12",
    }
)
CLOCK = SECONDS | _units({"utc iso iso8601 unix epoch": "1"})
SPEED = _per_second(METRES, "") | _units(
    {"mps": "1", "fps": "0.3048", "mph": "0.44704", "km/h kph": ONE / Decimal("3.6"), "kn knots": Decimal(1852) / 3600}
)
ACCELERATION = _per_second(METRES, "²", "^2", "2", "/s") | _units(
    {"mps2": "1", "g": str(GRAVITY), "mg": Decimal(str(GRAVITY)) / 1000}
)
RADIANS = _units({"rad radians": "1", "mrad": "0.001", "deg degree degrees °": _DEGREE})
TURN_RATE = _per_second(RADIANS, "") | _units({"radps": "1", "dps": _DEGREE, "rpm": 6 * _DEGREE})
PASCALS = _units({"pa": "1", "hpa mbar": "100", "kpa": "1000", "dbar": "1e4", "bar": "1e5", "psi": "6894.757293168"})
DEGREES = _units({"deg degree degrees °": "1"})
SQUARE_METRES, SQUARE_SECONDS, SQUARE_RADIANS = _squared(METRES), _squared(SECONDS), _squared(RADIANS)

EVERY_UNIT = {*METRES, *CLOCK, *SPEED, *ACCELERATION, *RADIANS, *TURN_RATE, *PASCALS, *SQUARE_METRES, *SQUARE_SECONDS}
