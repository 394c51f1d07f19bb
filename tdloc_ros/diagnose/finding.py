"""What a check says when it has something to say."""

from collections.abc import Sequence
from typing import NamedTuple

from tdloc_ros.model.screening import Problem


class Finding(NamedTuple):
    """One likely cause, in three phrases that have no full stop."""

    cause: str  # one of a few fixed words, to count or throttle by: "swap"
    text: str  # "b1 and b3 are swapped in the beacon table"
    evidence: str  # "ranges miss the table by 1.2 m, and by 0.05 m with those exchanged"
    advice: str  # "exchange their positions"
    discredits: bool = False  # no estimate is to be given while it holds
    warning: bool = True  # else it is only worth knowing
    beacons: tuple[str, ...] = ()  # those that it blames
    places: tuple[str, ...] = ()  # for a swap, the id whose position in the table each of those really has
    rival: tuple[str, ...] = ()  # for a swap, another pair whose exchange fits as well

    @property
    def message(self) -> str:
        """All of it on one line."""
        return self.text + f": {self.evidence}" * bool(self.evidence) + f"; {self.advice}" * bool(self.advice)

    @property
    def problem(self) -> Problem:
        """For a log that throttles by cause."""
        return Problem(self.cause, self.message)


def offset_finding(metres: float, speed: float, evidence: str) -> Finding:
    """All ranges read that much too long."""
    text = f"every range reads {length(abs(metres))} {'long' if metres > 0 else 'short'}"
    change = f"{'add' if metres > 0 else 'take'} {2 * abs(metres) / speed:.3g} s {'to' if metres > 0 else 'from'}"
    return Finding("offset", text, evidence, f"{change} each beacon's latency in the table, or run tdloc calibrate")


def length(metres: float) -> str:
    """To two figures, or whole metres.

    >>> length(0.2149), length(0.0143), length(1234.5)
    ('0.21 m', '0.014 m', '1234 m')
    """
    return f"{metres:.0f} m" if 10 <= metres < 1e6 else f"{metres:#.2g} m"


def listed(words: Sequence[str], most: int = 12) -> str:
    """As in a sentence.

    >>> listed("abc"), listed("abcd", most=2)
    ('a, b and c', 'a, b and 2 more')
    """
    *first, last = words if len(words) <= most else [*words[:most], f"{len(words) - most} more"]
    return f"{', '.join(first)} and {last}" if first else last
