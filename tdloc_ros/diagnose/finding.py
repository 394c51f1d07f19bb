"""What the diagnosis says when it has something to say."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS, Vector
from tdloc_ros.model.screening import Problem

Key = tuple[str, tuple[str, ...]]  # a cause, and the beacons that it blames


class Finding(NamedTuple):
    """One likely cause, in three phrases that have no full stop."""

    cause: str  # one of a few fixed words, to count or throttle by: "swap"
    text: str  # "b1 and b3 are swapped in the beacon table"
    evidence: str  # "ranges miss by 1.2 m as things stand, and by 0.05 m with that put right"
    advice: str  # "exchange their positions"
    discredits: bool = False  # no estimate is given while it holds
    warning: bool = True  # else it is only worth knowing
    beacons: tuple[str, ...] = ()  # those that it blames
    positions: Mapping[str, Vector] = {}  # m, where it puts the beacons whose rows in the table are wrong

    @property
    def key(self) -> Key:
        """What stays the same while its figures change."""
        return self.cause, self.beacons

    @property
    def message(self) -> str:
        """All of it on one line."""
        message = f"{self.text}: {self.evidence}" if self.evidence else self.text
        return f"{message}; {self.advice}" if self.advice else message

    @property
    def problem(self) -> Problem:
        """For a log that throttles by cause."""
        return Problem(self.cause, self.message)


def length(metres: float) -> str:
    """A size, to two figures or in whole metres.

    >>> length(0.2149), length(-0.0143), length(1234.5)
    ('0.21 m', '0.014 m', '1234 m')
    """
    metres = abs(metres)
    return f"{metres:.0f} m" if 10 <= metres < 1e6 else f"{metres:#.2g} m"


def to_vector(position: Floats) -> Vector:
    """One of a finding's `positions`."""
    x, y, z = position.tolist()
    return x, y, z


def seconds(stamp_ns: int) -> str:
    """A stamp in full."""
    return f"{Decimal(stamp_ns) / NANOSECONDS:f} s"


def listed(words: Sequence[str], most: int = 12) -> str:
    """As in a sentence.

    >>> listed("abc"), listed("abcd", most=2)
    ('a, b and c', 'a, b and 2 more')
    """
    *first, last = words if len(words) <= most else [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last
