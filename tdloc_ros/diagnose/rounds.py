"""Raw pings, regrouped into rounds: one echo from each beacon in reach, all brought to one instant.

A round is a whole ping, or a turn of polled pings. Nothing is screened by its size, since the unit may be the fault.
"""

import math
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS, Ping
from tdloc_ros.model.settings import Settings

_WIDEST = 16  # echoes kept of a round; more would add cost and little evidence
_SAME_PLACE = 0.08  # of the range: two rounds whose ranges differ by less were heard at one place


class Rounds(NamedTuple):
    """S rounds of up to K echoes, in order of arrival, from one transducer."""

    origin_ns: int
    transducer: str
    speed: float  # m/s, as configured or sent
    noise: float  # m, the σ of a range as configured or sent
    time: Floats  # (S,) s after the origin, by the pings' own stamps
    heard: Mask  # (S, K)
    beacon: Indices  # (S, K) rows of the table
    delay: Floats  # (S, K) at the round's time, in whatever unit it came
    rate: Floats  # (S, K), the change of that delay in a second
    doubt: Floats  # (S, K), how far bringing it to that time may have put it off

    @property
    def size(self) -> int:
        """S, the number of rounds."""
        return len(self.time)

    def take(self, rows: Indices | Mask) -> "Rounds":
        """Only the given rounds."""
        return Rounds._make([*self[:4], *(column[rows] for column in self[4:])])

    def sample(self, count: int, recent_first: float = 1.0) -> "Rounds":
        """At most `count` rounds, from first to last. With `recent_first` over 1 they crowd toward the last."""
        if self.size <= count:
            return self
        ages = np.linspace(0, 1, count) ** recent_first * (self.size - 1)
        return self.take(np.unique(self.size - 1 - ages.round().astype(np.intp)))

    def ranges(self, beacons: Beacons, settings: Settings) -> tuple[Floats, Floats]:
        """Metres (S, K) that hold at one instant of each round, and those instants (S,). Needs the right units."""
        flight = self.delay * (0 if settings.one_way else 0.5)  # a round trip measures the distance halfway through
        middle = (flight * self.heard).sum(axis=1) / self.heard.sum(axis=1)
        delay = self.delay + self.rate * (middle[:, None] - flight)
        return (delay - beacons.latencies[self.beacon]) * self.speed / 2, self.time + middle

    def weights(self) -> Floats:
        """(S,) each round's share of its place. Errors last, so a place counts once however long the vehicle stays."""
        names, column = np.unique(self.beacon, return_inverse=True)
        table = np.full((self.size, len(names)), np.nan)
        table[np.nonzero(self.heard)[0], column.reshape(self.heard.shape)[self.heard]] = self.delay[self.heard]
        change = np.abs(table[:, None] - table) / np.median(self.delay[self.heard])
        return 1 / ((change < _SAME_PLACE).sum(axis=2) > np.isfinite(change).sum(axis=2) / 2).sum(axis=1)


def gather(pings: Sequence[Ping], beacons: Beacons, settings: Settings) -> Rounds | None:
    """The busiest transducer's rounds that have an echo to spare, or None."""
    [(transducer, _)] = Counter(ping.transducer for ping in pings).most_common(1) or [("", 0)]
    pings = [ping for ping in pings if ping.transducer == transducer]
    number, time, beacon, delay = _flatten(pings, beacons, settings)
    if not len(number):
        return None
    speed, noise = stated_ranging(pings, settings)
    middle = np.bincount(number, time) / np.maximum(np.bincount(number), 1)
    rate, bend, flanked = _rates(time, beacon, delay)
    shift = middle[number] - time
    # A beacon's first and last echoes have no rate, and motion would pass for a fault of the table.
    kept = flanked | (np.abs(shift) * settings.max_speed < noise)
    columns = [each[kept] for each in (beacon, delay + rate * shift, rate, np.abs(bend * shift))]

    sizes = np.bincount(number[kept])
    full = np.flatnonzero(sizes > settings.dimensions)
    if not len(full):
        return None
    slots = np.arange(min(sizes.max(), _WIDEST))
    heard = slots < sizes[full, None]
    rows = (np.cumsum(sizes) - sizes)[full, None] + slots * heard
    return Rounds(pings[-1].stamp_ns, transducer, speed, noise, middle[full], heard, *(each[rows] for each in columns))


def stated_ranging(pings: Sequence[Ping], settings: Settings) -> tuple[float, float]:
    """The propagation speed, and the σ of a range in metres, as the latest pings or else the settings state them."""
    sent = pings[-1].propagation_speed
    speed = sent if settings.max_speed < sent <= 3e8 else settings.propagation_speed
    variances = [echo[2] for ping in pings[-8:] for echo in ping.echoes if 1e-30 <= echo[2] <= 100]
    return speed, (math.sqrt(median(variances)) if variances else settings.delay_noise(speed)) * speed / 2


def _flatten(pings: Sequence[Ping], beacons: Beacons, settings: Settings) -> tuple[Indices, Floats, Indices, Floats]:
    """For each fresh echo, in order of arrival: its round's number, its time, its beacon and its delay."""
    echoes, index = [echo for ping in pings for echo in ping.echoes], beacons.index
    beacon = np.array([index.get(echo[0], -1) for echo in echoes], dtype=np.intp)
    delay = np.array([echo[1] for echo in echoes], dtype=float)
    ping = np.repeat(np.arange(len(pings)), [len(ping.echoes) for ping in pings])
    rows = np.lexsort((delay, ping, beacon))
    rows = rows[((beacon >= 0) & (delay > 0) & (delay < 1e30))[rows]]
    for column in (ping, delay):  # drop a duplicate within a ping, then a repeated value, which may be stale
        rows = rows[(np.diff(beacon[rows], prepend=-1) != 0) | (np.diff(column[rows], prepend=-1) != 0)]

    again = np.flatnonzero(np.diff(beacon[rows]) == 0)
    last_heard = np.full(len(pings), -1)  # the latest earlier ping that shares a beacon with this one
    np.maximum.at(last_heard, ping[rows[again + 1]], ping[rows[again]])
    times = [(each.stamp_ns - pings[-1].stamp_ns) / NANOSECONDS for each in pings]
    longest = max(2 * settings.max_speed / settings.max_acceleration, _WIDEST * median(np.diff(times).tolist() or [0]))
    first, firsts = 0, []
    for at, shared in enumerate(last_heard.tolist()):
        if shared >= first or abs(times[at] - times[first]) > longest:
            first = at
        firsts.append(first)
    rows.sort()
    return np.array(firsts)[ping[rows]], np.array(times)[ping[rows]], beacon[rows], delay[rows]


def _rates(time: Floats, beacon: Indices, delay: Floats) -> tuple[Floats, Floats, Mask]:
    """Each delay's slope, half the change of slope there, and whether its beacon has echoes before and after it.

    Of the slopes to the beacon's echoes before and after, the gentler is taken (minmod), so that an outlier does
    not spread to its neighbours.
    """
    order = np.argsort(beacon, kind="stable")
    seconds = np.diff(time[order])
    linked = (np.diff(beacon[order]) == 0) & (seconds > 0)
    slopes = np.where(linked, np.diff(delay[order]) / np.where(linked, seconds, 1), 0)
    before, after = np.append(0, slopes), np.append(slopes, 0)
    rate, bend = np.empty_like(delay), np.empty_like(delay)
    rate[order] = np.where(np.abs(before) < np.abs(after), before, after) * (before * after > 0)
    bend[order] = (after - before) / 2
    flanked = np.empty(len(delay), dtype=bool)
    flanked[order] = np.append(False, linked) & np.append(linked, False)
    return rate, bend, flanked
