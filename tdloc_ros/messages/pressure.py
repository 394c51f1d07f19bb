"""Pressure as an altitude in air, or as a depth in water."""

import math
from dataclasses import dataclass

from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.inputs import GRAVITY

# The troposphere of the International Standard Atmosphere (ISO 2533): p = p₀ (1 − h / H) ^ n.
SEA_LEVEL_PRESSURE = 101_325.0  # Pa, p₀
_SCALE_HEIGHT = 288.15 / 0.0065  # m, H: the temperature at sea level over its lapse rate
_EXPONENT = 5.25588  # n


def altitude_at(pressure: float) -> float:
    """In metres above sea level, on a standard day. NaN for a pressure that is not positive.

    >>> round(altitude_at(89_874.6))
    1000
    """
    if not pressure > 0:
        return math.nan
    return _SCALE_HEIGHT * (1 - math.pow(pressure / SEA_LEVEL_PRESSURE, 1 / _EXPONENT))


def air_pressure_at(altitude: float) -> float:
    """The inverse of `altitude_at`, in pascals."""
    if not abs(altitude) < _SCALE_HEIGHT:
        return math.nan
    return SEA_LEVEL_PRESSURE * math.pow(1 - altitude / _SCALE_HEIGHT, _EXPONENT)


@dataclass(frozen=True)
class Water(Declared):
    """What turns a depth gauge's absolute pressure into a depth."""

    water_density: float = setting(
        1025.0, "For a depth gauge: 1025 in the sea, 997 in fresh water", unit="kg/m³", at_least=500, at_most=2000
    )
    surface_pressure: float = setting(
        SEA_LEVEL_PRESSURE, "What the depth gauge reads at z = 0", unit="Pa", at_least=0, at_most=2e8
    )

    def depth_at(self, pressure: float) -> float:
        """In metres below z = 0."""
        return (pressure - self.surface_pressure) / (self.water_density * GRAVITY)

    def pressure_at(self, depth: float) -> float:
        """The inverse of `depth_at`, in pascals."""
        return self.surface_pressure + depth * self.water_density * GRAVITY
