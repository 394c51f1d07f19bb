"""A sensor's readings wait here, in order of stamp, until a step needs them."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS

_CAPACITY = 50_000  # only reached when the sensor's clock is not that of the pings
_SECOND_DIFFERENCE = 6.0  # its variance, over that of one reading of white noise
_MEDIAN_SQUARE = 0.455  # of a normal variable's square, over its variance


class Log:
    """Recent readings, each a row of numbers. A step uses none that is stamped after its end."""

    def __init__(self, hold: float, history: float = 0.0) -> None:
        """A reading is held through `hold` seconds of silence. A step may look back by `history` seconds."""
        self.hold_ns, self._history_ns = round(hold * NANOSECONDS), round(history * NANOSECONDS)
        self.stamps: list[int] = []
        self.rows: list[Sequence[float]] = []
        self._dropped = 0  # readings
        self._noises: dict[int, tuple[Floats, float]] = {}  # by the number of readings before they were measured

    def add(self, stamp_ns: int, row: Sequence[float]) -> bool:
        """Keep a reading, unless its stamp is a repeat."""
        place = bisect_right(self.stamps, stamp_ns)
        if place and self.stamps[place - 1] == stamp_ns:
            return False
        if place < len(self.stamps):
            self._noises.clear()
        self.stamps.insert(place, stamp_ns)
        self.rows.insert(place, row)
        if len(self.stamps) > _CAPACITY:
            del self.stamps[-1], self.rows[-1]
        return True

    def drop_before(self, stamp_ns: int) -> None:
        """Forget what no step from that time on can need."""
        count = max(bisect_right(self.stamps, stamp_ns - self._history_ns) - 2 * tuning.NOISE_READINGS, 0)
        del self.stamps[:count], self.rows[:count]
        self._dropped += count

    def row_at(self, stamp_ns: int) -> int:
        """That of the last reading up to that time, or -1."""
        return bisect_right(self.stamps, stamp_ns) - 1

    def age_ns(self, stamp_ns: int) -> float:
        """How old the last reading is at that time."""
        place = bisect_right(self.stamps, stamp_ns)
        return stamp_ns - self.stamps[place - 1] if place else float("inf")

    def covers(self, stamp_ns: int) -> bool:
        """Whether there is a fresh reading at that time."""
        return self.age_ns(stamp_ns) <= self.hold_ns

    def between(self, start_ns: int, end_ns: int) -> tuple[Floats, Floats]:
        """The readings after the start and up to the end: their times (N,) in s after the end, and their rows."""
        rows = slice(bisect_right(self.stamps, start_ns), bisect_right(self.stamps, end_ns))
        return np.array([(stamp - end_ns) / NANOSECONDS for stamp in self.stamps[rows]]), np.array(self.rows[rows])

    def signal(self, start_ns: int, end_ns: int) -> tuple[Floats, Floats]:
        """A covered interval, to integrate over: times (N,) from 0 to its length in s, and the rows at those."""
        first, stop = bisect_right(self.stamps, start_ns) - 1, bisect_right(self.stamps, end_ns)
        times = np.array([(stamp - start_ns) / NANOSECONDS for stamp in (*self.stamps[first:stop], end_ns)])
        rows = np.array([*self.rows[first:stop], self.rows[stop - 1]])
        if times[0]:
            rows[0] += (rows[1] - rows[0]) * (times[0] / (times[0] - times[1]))
            times[0] = 0.0
        return times, rows

    def noise(self, stamp_ns: int) -> tuple[Floats, float] | None:
        """The variance of each column's white noise, and the period in s. None if too soon.

        They are measured anew whenever half of the readings behind them are new.
        """
        stop = bisect_right(self.stamps, stamp_ns)
        if stop < 5:
            return None
        count = self._dropped + stop
        if count > tuning.NOISE_READINGS:
            count -= count % (tuning.NOISE_READINGS // 2)
        if count not in self._noises:
            self._noises = {count: self._measure_noise(count - self._dropped)}
        return self._noises[count]

    def _measure_noise(self, stop: int) -> tuple[Floats, float]:
        """By second differences, over the readings before that row."""
        first = max(stop - tuning.NOISE_READINGS, 0)
        rows = np.array(self.rows[first:stop])
        squares = np.square(rows[2:] + rows[:-2] - 2 * rows[1:-1])
        squares.sort(axis=0)
        period = (self.stamps[stop - 1] - self.stamps[first]) / (stop - 1 - first) / NANOSECONDS
        return squares[len(squares) // 2] / (_MEDIAN_SQUARE * _SECOND_DIFFERENCE), period
