"""The tracks through time: each ping and each reading is applied at its own stamp, whenever it arrives.

Readings are only logged until a step needs them, so a ping that follows newer readings costs nothing extra. Data
that is late for a step already taken makes that step, and those after it, be taken again.
"""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from operator import attrgetter

from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.search.search import Answer, Observation, Search, Tracks

_DAWN_NS = -(2**80)  # before any stamp
_STAMP = attrgetter("stamp_ns")


@dataclass(slots=True)
class Entry:
    """A ping and the state after it. The oldest entry is only a state to go on from."""

    stamp_ns: int
    tracks: Tracks
    ping: Observation | None = None


class Timeline:
    """Reaches back by the lag from the last ping but one, so that a single wild stamp erases nothing."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.entries = [Entry(_DAWN_NS, Tracks())]
        self._round_trip_ns = 0  # the longest delay yet: a ping cannot arrive sooner after its stamp
        self._intervals: deque[int] = deque(maxlen=8)
        self._outdated_ns = math.inf  # the states from this time on were worked out without some reading

    @property
    def lag_ns(self) -> int:
        """How much older than the newest a ping may be."""
        return round(self.search.stepper.setup.settings.max_lag * NANOSECONDS) + self._round_trip_ns

    @property
    def patience_ns(self) -> int:
        """For how long after a ping's stamp the next is not overdue: it may miss one turn."""
        intervals = sorted(self._intervals)
        usual_ns = intervals[len(intervals) * 2 // 3] if intervals else NANOSECONDS // 2
        return 5 * usual_ns // 2 + self._round_trip_ns

    def is_behind_stream(self, stamp_ns: int) -> bool:
        """Whether a reading is older than the newest ping, while pings come several to a span."""
        newest = self.entries[-1]
        return stamp_ns <= newest.stamp_ns and newest.tracks.span.is_fast

    def insert(self, ping: Observation) -> int:
        """Slot a ping in, and return its row. Its state, and those after it, are still to be worked out."""
        self._catch_up()
        entries, heard = self.entries, ping.heard
        stamp_ns, newest_ns = heard.stamp_ns, entries[-1].stamp_ns
        oldest_ns = min(stamp_ns, newest_ns) - self.lag_ns
        while len(entries) > 1 and entries[1].stamp_ns <= oldest_ns:
            del entries[0]
        row = len(entries) if stamp_ns >= newest_ns else self._row_after(stamp_ns)
        before = entries[row - 1]
        if before.ping and stamp_ns > before.stamp_ns:
            self._intervals.append(stamp_ns - before.stamp_ns)
        entries.insert(row, Entry(stamp_ns, before.tracks, ping))
        longest = max((heard.unlabelled or heard.echoes).delay.tolist(), default=0.0)
        self._round_trip_ns = max(self._round_trip_ns, round(longest * NANOSECONDS))
        return row

    def work_out(self, row: int) -> Answer:
        """Take the steps from that row on, and return the first's answer."""
        answers, tracks = [], self.entries[row - 1].tracks
        for entry in self.entries[row:]:
            assert entry.ping
            answers.append(self.search.take(tracks, entry.ping))
            entry.tracks = tracks = answers[-1].tracks
        return answers[0]

    def retract(self, stamp_ns: int) -> None:
        """Take back the newest pings, which have that stamp."""
        while self.entries[-1].stamp_ns == stamp_ns and len(self.entries) > 1:
            self.entries.pop()

    def note_reading(self, stamp_ns: int) -> None:
        """A reading with that stamp has been logged."""
        if self.entries[0].stamp_ns < stamp_ns <= self.entries[-1].stamp_ns:
            self._outdated_ns = min(stamp_ns, self._outdated_ns)

    def settle(self, stamp_ns: int) -> None:
        """In a blackout, replace the pings with their state at a time that none can reach back to any more."""
        self.entries = [Entry(stamp_ns, self.search.coast(self.tracks_at(stamp_ns), stamp_ns))]

    def tracks_at(self, stamp_ns: int) -> Tracks:
        """The tracks after the last ping up to that time."""
        self._catch_up()
        row = self._row_after(stamp_ns)
        return self.entries[row - 1].tracks if row else Tracks()

    def _row_after(self, stamp_ns: int) -> int:
        return bisect_right(self.entries, stamp_ns, key=_STAMP)

    def _catch_up(self) -> None:
        if self._outdated_ns <= self.entries[-1].stamp_ns:
            self.work_out(self._row_after(int(self._outdated_ns) - 1))
        self._outdated_ns = math.inf
