"""A sensor's readings wait here, in order of stamp, until a ping or a prediction needs what they add up to."""

from bisect import bisect_left, bisect_right
from typing import Generic, TypeVar

Reading = TypeVar("Reading")

_CAPACITY = 20_000  # only reached when the sensor's clock is not that of the pings


class Log(Generic[Reading]):
    """Recent readings. An interval's motion uses none that is stamped after its end."""

    def __init__(self, longest_silence_ns: int, recent: int) -> None:
        """A reading is held through that silence at most. `recent` readings are kept from before any interval."""
        self.longest_silence_ns, self.recent = longest_silence_ns, recent
        self.stamps: list[int] = []
        self.readings: list[Reading] = []
        self._oldest_ns = 0

    def add(self, stamp_ns: int, reading: Reading) -> bool:
        """Keep a reading, unless its stamp is a repeat."""
        row = bisect_right(self.stamps, stamp_ns)
        if row and self.stamps[row - 1] == stamp_ns:
            return False
        self.stamps.insert(row, stamp_ns)
        self.readings.insert(row, reading)
        if len(self.stamps) > _CAPACITY:
            del self.stamps[-1], self.readings[-1]
        return True

    def row_at(self, stamp_ns: int) -> int:
        """The row of the last reading up to that time, or -1."""
        return bisect_right(self.stamps, stamp_ns) - 1

    def covers(self, stamp_ns: int) -> bool:
        """Whether there is a fresh reading at that time."""
        row = bisect_right(self.stamps, stamp_ns)
        return row > 0 and stamp_ns - self.stamps[row - 1] <= self.longest_silence_ns

    def has_any(self, start_ns: int, end_ns: int) -> bool:
        """Whether a reading is stamped between those times."""
        return bisect_left(self.stamps, start_ns) < bisect_right(self.stamps, end_ns)

    def drop_before(self, stamp_ns: int) -> None:
        """Forget what no interval from that time on can need."""
        count = max(bisect_right(self.stamps, stamp_ns) - self.recent, 0)
        del self.stamps[:count], self.readings[:count]
        self._oldest_ns = self.stamps[0] if self.stamps else 0

    def rewind(self) -> None:
        """Keep only readings from before all that were in use, which must have come after time jumped back."""
        row = bisect_left(self.stamps, self._oldest_ns)
        del self.stamps[row:], self.readings[row:]
