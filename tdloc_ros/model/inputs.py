"""What the vehicle measures, as it arrives: nothing here has been checked yet.

Stamps are whole nanoseconds, because a float cannot hold an epoch time that finely.
"""

from collections.abc import Sequence
from typing import NamedTuple

NANOSECONDS = 1_000_000_000  # in a second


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


class WheelOdometry(NamedTuple):
    """The vehicle's own measure of its motion, in the body frame."""

    stamp_ns: int
    vx: float  # m/s, forward
    vy: float  # m/s, to the left
    yaw_rate: float  # rad/s
