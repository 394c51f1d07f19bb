"""What a ping's stamp says: that it is in order, late, or wild, or that the clock has jumped back."""

from collections.abc import Iterable
from enum import Enum, auto

from tdloc_ros.model.inputs import NANOSECONDS

DAWN_NS = -(2**80)  # before any stamp
_JUMP = 3  # pings in a row from the past, before the clock is taken to have jumped back


class Timing(Enum):
    """The verdict on one stamp."""

    USABLE = auto()  # in order, or late within the lag
    AFTER_WILD = auto()  # it carries on from before the newest stamp, which was therefore wild
    TOO_LATE = auto()  # unless the next ones show that the clock has jumped back
    JUMPED = auto()  # it has, at the first of the too late stamps that led up to this one


class Clock:
    """The pings' time. One wild stamp does not move it for good."""

    def __init__(self, lag_ns: int) -> None:
        self.lag_ns = lag_ns  # how much older than the newest a stamp may be
        self.newest_ns = DAWN_NS
        self.settled_ns = DAWN_NS  # the newest but one, which cannot be taken back
        self.run: list[int] = []  # the latest stamps, if they were too late and in order

    @property
    def sure_ns(self) -> int:
        """The time that has surely come. Until there are two stamps, one has to do."""
        return self.newest_ns if self.settled_ns == DAWN_NS else self.settled_ns

    def judge(self, stamp_ns: int) -> Timing:
        """Take a stamp in."""
        if stamp_ns >= self.newest_ns - self.lag_ns:
            self.run.clear()
            if stamp_ns > self.newest_ns:
                self.settled_ns, self.newest_ns = self.newest_ns, stamp_ns
            elif self.settled_ns < stamp_ns < self.newest_ns:
                self.settled_ns = stamp_ns
            return Timing.USABLE
        if stamp_ns > self.settled_ns:
            self.run.clear()
            self.newest_ns = stamp_ns
            return Timing.AFTER_WILD
        self.run = [*(earlier for earlier in self.run if earlier < stamp_ns), stamp_ns]
        if len(self.run) < _JUMP:
            return Timing.TOO_LATE
        self.settled_ns, self.newest_ns = self.run[-2:]
        return Timing.JUMPED


def number_stretches(stamps_ns: Iterable[int], max_lag: float = 1.0) -> list[int]:
    """For each stamp, in the order of arrival, how often the clock has jumped back before it; or -1 if it is wild.

    >>> number_stretches([second * NANOSECONDS for second in (5, 6, 99, 7, 8, 1, 2, 3)])
    [0, 0, -1, 0, 0, 1, 1, 1]
    """
    clock, jumps = Clock(round(max_lag * NANOSECONDS)), 0
    numbers: list[int] = []
    newest: list[int] = []  # the rows that have the newest stamp
    late: list[tuple[int, int]] = []  # the latest rows and their stamps, if they were too late
    for row, stamp_ns in enumerate(stamps_ns):
        newest_ns = clock.newest_ns
        timing = clock.judge(stamp_ns)
        if timing is Timing.TOO_LATE:
            late.append((row, stamp_ns))
            numbers.append(-1)
            continue
        if timing is Timing.AFTER_WILD:
            for wild in newest:
                numbers[wild] = -1
        elif timing is Timing.JUMPED:
            jumps += 1
            for earlier, earlier_ns in late:
                if earlier_ns in clock.run:
                    numbers[earlier] = jumps
        late.clear()
        if clock.newest_ns != newest_ns:
            newest.clear()
        if stamp_ns == clock.newest_ns:
            newest.append(row)
        numbers.append(jumps)
    return numbers
