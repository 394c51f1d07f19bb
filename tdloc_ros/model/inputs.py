"""What the vehicle measures, as it arrives: nothing here has been checked yet.

Stamps are whole nanoseconds, because a float cannot hold an epoch time that finely.
"""

from collections.abc import Sequence
from typing import NamedTuple

NANOSECONDS = 1_000_000_000  # in a second
GRAVITY = 9.80665  # m/s², standard

Vector = tuple[float, float, float]


class Echo(NamedTuple):
    """One beacon's answer to a ping."""

    beacon: str
    delay: float  # s, transmit to receive, the beacon's reply latency included
    variance: float = 0.0  # s², 0 = use delay_sigma


class Ping(NamedTuple):
    """One transmission and the echoes heard, in any order."""

    stamp_ns: int  # transmit time
    echoes: Sequence[Echo]
    propagation_speed: float = 0.0  # m/s, 0 = use the setting
    transducer: str = ""  # its frame; one that has no `Mount` sits at the `offset_*` settings
    offset: float = 0.0  # s after the stamp at which the delays hold, as a chirp's Doppler shift makes them


class Difference(NamedTuple):
    """A time difference of arrival (TDOA) at a vehicle that listens, as a distance."""

    beacon: str
    reference: str  # another beacon
    difference: float  # m, the distance to `beacon` less that to `reference`
    variance: float = 0.0  # m², 0 = use range_sigma


class Differences(NamedTuple):
    """The differences of one moment, in any pairs."""

    stamp_ns: int
    differences: Sequence[Difference]
    propagation_speed: float = 0.0  # m/s, 0 = use the setting
    transducer: str = ""


class Arrival(NamedTuple):
    """When one fixed receiver heard the vehicle's pulse."""

    beacon: str
    time: float  # s after the stamp, on the receivers' one clock
    variance: float = 0.0  # s², 0 = use range_sigma


class Arrivals(NamedTuple):
    """The arrivals of one pulse whose transmit time is unknown."""

    stamp_ns: int  # near the transmit time
    arrivals: Sequence[Arrival]
    propagation_speed: float = 0.0  # m/s, 0 = use the setting
    transducer: str = ""


class WheelOdometry(NamedTuple):
    """The vehicle's own measure of its motion, in the axes of `frame`."""

    stamp_ns: int
    vx: float  # m/s, forward
    vy: float  # m/s, to the left
    yaw_rate: float  # rad/s
    frame: str = ""  # one that has no `Mount` is taken to be base_link


class Imu(NamedTuple):
    """One reading of an inertial measurement unit, in its own axes."""

    stamp_ns: int
    acceleration: Vector  # m/s², gravity included: +9.8 upward at rest
    angular_velocity: Vector  # rad/s
    frame: str = ""  # one that has no `Mount` is taken to be base_link


class Rangefinder(NamedTuple):
    """The distance down to the floor at z = 0, or to whatever stands on it."""

    stamp_ns: int
    range: float  # m; infinite where nothing was within reach
    frame: str = ""


class Barometer(NamedTuple):
    """An altitude by the air's pressure. Its zero is unknown, and drifts."""

    stamp_ns: int
    altitude: float  # m
    frame: str = ""


class Depth(NamedTuple):
    """A depth gauge's reading."""

    stamp_ns: int
    depth: float  # m below z = 0
    frame: str = ""


class Mount(NamedTuple):
    """Where a sensor sits in base_link. It replaces any earlier mount of that frame."""

    frame: str
    position: Vector  # m
    orientation: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 1.0)  # x, y, z, w: from its axes to base_link's
    stamp_ns: int = 0  # only places it among a recording's other inputs


class PoseHint(NamedTuple):
    """Where somebody believes base_link to be. It applies when it is given, and echoes that contradict it win."""

    stamp_ns: int
    x: float  # m, in the map frame
    y: float
    yaw: float  # rad
    position_sigma: float = 0.5  # m; the defaults are rviz's
    yaw_sigma: float = 0.26  # rad


AnyPing = Ping | Differences | Arrivals
SensorInput = WheelOdometry | Imu | Rangefinder | Barometer | Depth
Input = AnyPing | SensorInput | Mount | PoseHint
