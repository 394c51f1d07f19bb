"""One sensor's readings, kept on the pings' clock."""

from collections import deque

from tdloc_ros.intake.clock import DAWN_NS, Clock
from tdloc_ros.intake.events import Reading
from tdloc_ros.intake.sensors import Checks
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem

_LEAP_NS = NANOSECONDS  # beyond the lag, by which a reading may lead all before it
_MOST_WAITING = 20_000  # readings: a minute of a fast IMU
_LONGEST_WAIT_NS = 60 * NANOSECONDS
_ASTRAY = 5  # readings in a row that no ping came near, before that is not a wild stamp


class Stream:
    """Passes on the readings that follow on from the pings or from each other. The rest wait for a ping near them.

    So a wild stamp or another clock never reaches the tracker, and readings from just after a jump are not lost.
    """

    def __init__(self, checks: Checks) -> None:
        self.checks = checks
        self.latest: Reading | None = None  # the newest that was passed on
        self._newest_ns = DAWN_NS  # its stamp
        self._stamps: deque[int] = deque(maxlen=256)  # the last to arrive
        self._highest_ns = DAWN_NS  # of those
        self._waiting: deque[Reading] = deque(maxlen=_MOST_WAITING)
        self._missed = 0

    def is_repeat(self, stamp_ns: int, clock: Clock) -> bool:
        """Note a stamp, and say whether it has come before. One from before a jump of the clock has not."""
        if stamp_ns > self._highest_ns:
            self._highest_ns = stamp_ns
        elif stamp_ns >= clock.settled_ns - clock.lag_ns and stamp_ns in self._stamps:
            return True
        self._stamps.append(stamp_ns)
        return False

    def admit(self, reading: Reading, clock: Clock) -> bool:
        """Whether the reading is to be passed on now."""
        if self._pass(reading, clock.sure_ns, clock):
            return True
        self._waiting.append(reading)
        self._missed += 1
        return False

    def release(self, since_ns: int, clock: Clock) -> tuple[list[Reading], list[Problem]]:
        """After a ping: the waiting readings from that time on that are now near, and whether the rest are astray."""
        if not self._waiting:
            return [], []
        waiting = list(self._waiting)
        self._waiting.clear()
        released = []
        for reading in waiting:
            if self._pass(reading, since_ns, clock):
                released.append(reading)
            elif 0 < reading.stamp_ns - clock.newest_ns < _LONGEST_WAIT_NS:
                self._waiting.append(reading)
        last_ns = waiting[-1].stamp_ns
        return released, [] if self.is_ahead(last_ns, clock) else self.name_clock(last_ns, clock)

    def is_ahead(self, stamp_ns: int, clock: Clock) -> bool:
        """Whether no reading has been passed on, and this one leads the pings. None may follow it, to tell so."""
        return self.latest is None and DAWN_NS < clock.newest_ns < stamp_ns

    def name_clock(self, stamp_ns: int, clock: Clock) -> list[Problem]:
        """The problem, if the readings that have not been passed on, up to that stamp, are on another clock."""
        lead_ns = stamp_ns - clock.newest_ns
        from_the_start = self.latest is None and self._missed > 1 and abs(lead_ns) > _LONGEST_WAIT_NS
        if not (from_the_start or (self._missed >= _ASTRAY and abs(lead_ns) > clock.lag_ns)):
            return []
        gap = f"{abs(lead_ns) / NANOSECONDS:.3g} s {'ahead of' if lead_ns > 0 else 'behind'} the pings"
        message = f"the {self.checks.name} is on another clock, with stamps {gap}; it is not used"
        return [Problem(f"{self.checks.name} clock", message)]

    def rewind(self) -> None:
        """The clock has jumped back."""
        self.latest, self._newest_ns, self._highest_ns = None, DAWN_NS, DAWN_NS
        self._stamps.clear()

    def _pass(self, reading: Reading, since_ns: int, clock: Clock) -> bool:
        stamp_ns, reach_ns = reading.stamp_ns, clock.lag_ns + _LEAP_NS
        if not since_ns - clock.lag_ns <= stamp_ns <= max(clock.newest_ns, self._newest_ns) + reach_ns:
            return False
        if stamp_ns > self._newest_ns:
            self.latest, self._newest_ns = reading, stamp_ns
        self._missed = 0
        return True
