"""The recent pings in order of stamp, each with the state that it left, so that late data can be slotted in."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from operator import attrgetter

from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.search.tracker import Observation, Tracks
from tdloc_ros.track.sensors.echoes import Heard

_DAWN_NS = -(2**80)  # before any stamp
_STAMP = attrgetter("stamp_ns")


class Arrival(Enum):
    """What a ping's stamp says about it."""

    USABLE = auto()  # in order, or late within the lag
    REPEAT = auto()
    AFTER_WILD = auto()  # it carries on from before the newest ping, whose stamp was therefore wild
    TOO_LATE = auto()  # or time has jumped back


def is_out_of_line(before_ns: int, stamp_ns: int, after_ns: int, lag_ns: float) -> bool:
    """In a recording: whether its neighbours follow each other and this stamp does not, so the clock did not jump."""
    return before_ns - lag_ns <= after_ns and not before_ns - lag_ns <= stamp_ns <= after_ns + lag_ns


@dataclass
class Entry:
    """A ping and the state after it. The oldest entry is only a state to go on from."""

    stamp_ns: int
    tracks: Tracks
    ping: Observation | None = None


class Timeline:
    """Reaches back by the lag from the last ping but one, so that a single wild stamp erases nothing."""

    def __init__(self, max_lag: float) -> None:
        self.max_lag = max_lag  # s
        self.entries = [Entry(_DAWN_NS, Tracks())]
        self._round_trip_ns = 0  # the longest delay yet: a ping cannot arrive sooner after its stamp
        self._intervals: deque[int] = deque(maxlen=8)

    @property
    def newest_ns(self) -> int:
        """The last entry's stamp."""
        return self.entries[-1].stamp_ns

    @property
    def lag_ns(self) -> int:
        """How much older than the newest a ping may be."""
        return round(self.max_lag * NANOSECONDS) + self._round_trip_ns

    def classify(self, heard: Heard) -> Arrival:
        """Judge a ping's stamp."""
        entries, stamp_ns = self.entries, heard.echoes.stamp_ns
        if stamp_ns > self.newest_ns:
            return Arrival.USABLE
        same_time = entries[self.row_after(stamp_ns - 1) : self.row_after(stamp_ns)]
        if any(entry.ping and not set(entry.ping.heard.links).isdisjoint(heard.links) for entry in same_time):
            return Arrival.REPEAT
        if stamp_ns >= max(self.newest_ns - self.lag_ns, entries[0].stamp_ns):
            return Arrival.USABLE
        return Arrival.AFTER_WILD if len(entries) > 1 and stamp_ns > entries[-2].stamp_ns else Arrival.TOO_LATE

    def row_after(self, stamp_ns: int) -> int:
        """The row of the first entry that is later than that."""
        return bisect_right(self.entries, stamp_ns, key=_STAMP)

    def insert(self, ping: Observation) -> int:
        """Slot a ping in and return its row. Its state, and those after it, are still to be worked out."""
        echoes = ping.heard.echoes
        row = self.row_after(echoes.stamp_ns)
        before = self.entries[row - 1]
        if before.ping and echoes.stamp_ns > before.stamp_ns:
            self._intervals.append(echoes.stamp_ns - before.stamp_ns)
        self.entries.insert(row, Entry(echoes.stamp_ns, before.tracks, ping))
        self._round_trip_ns = max(self._round_trip_ns, round(max(echoes.delay.tolist(), default=0.0) * NANOSECONDS))
        return row

    def drop_newest(self) -> None:
        """Take the last ping back."""
        self.entries.pop()

    def prune(self) -> None:
        """Drop what no usable ping could need."""
        del self.entries[: max(self.row_after(self.entries[-2].stamp_ns - self.lag_ns) - 1, 0)]

    def begin_at(self, stamp_ns: int, tracks: Tracks) -> None:
        """Replace all the pings with the state that they have led to."""
        self.entries = [Entry(stamp_ns, tracks)]

    def patience_ns(self) -> int:
        """For how long after a ping's stamp the next is not overdue: it may miss one turn."""
        intervals = sorted(self._intervals)
        usual_ns = intervals[len(intervals) * 2 // 3] if intervals else NANOSECONDS // 2
        return 5 * usual_ns // 2 + self._round_trip_ns
