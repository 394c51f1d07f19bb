"""Where the sensors sit on the body, and how axes are turned."""

import cmath
import math
from typing import NamedTuple

from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Vector
from tdloc_ros.sim.settings import SimSettings


class Angles(NamedTuple):
    """Axes that are turned by Rz(yaw) Ry(pitch) Rx(roll) from their parent's, as in REP 103. In radians."""

    roll: float
    pitch: float
    yaw: float

    def to_parent(self, vector: Vector) -> Vector:
        x, y, z = vector
        y, z = _turn(y, z, self.roll)
        z, x = _turn(z, x, self.pitch)
        return *_turn(x, y, self.yaw), z

    def from_parent(self, vector: Vector) -> Vector:
        x, y, z = vector
        x, y = _turn(x, y, -self.yaw)
        z, x = _turn(z, x, -self.pitch)
        return x, *_turn(y, z, -self.roll)


def _turn(first: float, second: float, angle: float) -> tuple[float, float]:
    turned = complex(first, second) * cmath.rect(1, angle)
    return turned.real, turned.imag


def transducer_places(settings: SimSettings) -> dict[str, Vector]:
    """Each transducer's place in base_link, by frame. A lone one at the `offset_*` settings has the frame ""."""
    places: dict[str, Vector] = {}
    for entry in filter(str.strip, settings.transducers.split(";")):
        name, _, text = (part.strip() for part in entry.rpartition("="))
        numbers = _numbers(text)
        if not name or name in places or len(numbers) != 3:
            raise SettingError(f"transducers must look like front=0.2,0,0;rear=-0.2,0,0; cannot use {entry!r}")
        places[name] = numbers[0], numbers[1], numbers[2]
    offset = settings.offset_x, settings.offset_y, settings.offset_z
    if places and any(offset):
        raise SettingError("give either transducers or offset_x, offset_y and offset_z, not both")
    if settings.failed_transducer and settings.failed_transducer not in places:
        raise SettingError(f"failed_transducer: {settings.failed_transducer!r} is not one of the transducers")
    return places or {"": offset}


def imu_place(settings: SimSettings) -> tuple[Vector, Angles]:
    """The IMU's place in base_link, and how it is turned."""
    numbers = _numbers(settings.imu_mount) if settings.imu_mount else [0.0] * 6
    if len(numbers) != 6:
        raise SettingError(f"imu_mount must be x,y,z,roll,pitch,yaw, in m and rad; cannot read {settings.imu_mount!r}")
    return (numbers[0], numbers[1], numbers[2]), Angles(*numbers[3:])


def height_place(settings: SimSettings) -> Vector:
    """The height sensors' place in base_link."""
    numbers = _numbers(settings.height_mount or "0,0,0")
    if len(numbers) != 3:
        raise SettingError(f"height_mount must be x,y,z, in m; cannot read {settings.height_mount!r}")
    return numbers[0], numbers[1], numbers[2]


def _numbers(text: str) -> list[float]:
    """The numbers between commas, or none unless all are finite."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []
