"""Recent echoes as rounds: every beacon's range at a few common moments.

Each beacon's ranges are interpolated in time, which needs no table and no track. So polled beacons, a vehicle that
moves while the sound is in flight, and time differences in any pairs all become the same simple problem.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.losses import MAD_TO_SIGMA

_MOST_BEACONS = 16  # the most heard; the work grows with the cube of their number
_NODES = np.arange(4)  # of a cubic
_OTHERS = np.array([np.delete(_NODES, node) for node in _NODES])
_NEAR, _BEYOND = 0.75, 0.3  # intervals that a moment may lie from a range, and past the last; so no gap is bridged
_DECILE = 0.126  # σ, under which a tenth of a Gaussian's errors lie
_NEIGHBOURS = np.arange(1, 4)  # on each side; of three, one is sound 94 times in 100 even if 40% are late
_JUMP = 5.0  # σ, which noise passes once in two million times


class Rounds(NamedTuple):
    """B moments, and the ranges of N beacons at each."""

    stamps_ns: list[int]  # (B,)
    rows: Indices  # (N,) of the beacon table
    ranges: Floats  # (B, N) m; NaN where the beacon was not heard
    spread: Floats  # (B, N) m, the σ that interpolation adds
    rates: Floats  # (B, N) m/s, of the ranges
    white: float  # m, the σ of a range about its neighbours in time; brisk motion adds to it
    interval: float  # s, from one range of a beacon to its next
    period: float  # s, from one ping to the next
    flight: float  # s, half a typical round trip
    latest: Echoes  # the last ping, which says what the signal is

    @property
    def size(self) -> int:
        """B."""
        return len(self.ranges)

    @property
    def times(self) -> Floats:
        """(B,) s from the first."""
        return np.array([each - self.stamps_ns[0] for each in self.stamps_ns], dtype=float) / NANOSECONDS

    @property
    def heard(self) -> Mask:
        """(B, N)."""
        return np.isfinite(self.ranges)

    @property
    def clocked(self) -> bool:
        """Whether the ranges of a round share an unknown offset, as time differences do."""
        return self.latest.clock is not None

    def take(self, picks: Indices | slice) -> "Rounds":
        """Only those rounds."""
        return self._replace(
            stamps_ns=np.array(self.stamps_ns, dtype=object)[picks].tolist(),
            ranges=self.ranges[picks],
            spread=self.spread[picks],
            rates=self.rates[picks],
        )

    def extend_back(self, past: "Rounds", least: int) -> "Rounds":
        """With those of the past's rounds that are older, and have at least that many of these beacons."""
        same = past.rows[:, None] == self.rows
        columns, known = same.argmax(axis=0), same.any(axis=0)
        ranges = np.where(known, past.ranges[:, columns], np.nan)
        older = np.array([stamp_ns < self.stamps_ns[0] for stamp_ns in past.stamps_ns])
        picks = np.flatnonzero(older & (np.isfinite(ranges).sum(axis=1) >= least))
        return self._replace(
            stamps_ns=[past.stamps_ns[pick] for pick in picks] + self.stamps_ns,
            ranges=np.concatenate([ranges[picks], self.ranges]),
            spread=np.concatenate([past.spread[picks][:, columns], self.spread]),
            rates=np.concatenate([past.rates[picks][:, columns], self.rates]),
        )

    def measure_travel(self) -> Floats:
        """(B,) m from the round before, roughly, by how the ranges have changed beyond their noise."""
        changes = np.diff(self.ranges, axis=0, prepend=self.ranges[:1])
        if self.clocked:
            changes = changes - median_of(changes, axis=1)[:, None]
        beyond = median_of(np.abs(changes), axis=1) - np.hypot(self.white, median_of(self.spread, axis=1))
        return 1.5 * np.maximum(beyond, 0.0)  # the median range changes by about two thirds of the travel

    def measure_novelty(self, typical: float, max_speed: float) -> Floats:
        """(B,) from 0 to 1, how far each round is a new place. `typical` is a range in m."""
        travel = np.minimum(self.measure_travel()[1:], max_speed * np.diff(self.times))
        return np.concatenate([[1.0], np.minimum(travel / (tuning.PLACE * typical), 1.0)])

    def thin(self, count: int) -> "Rounds":
        """The latest rounds, and that many others, spread half by travel and half by time."""
        older = self.size - tuning.LATEST
        if older <= count:
            return self
        travel = self.measure_travel()[:older]
        progress = np.cumsum(travel + travel.mean() + 1e-12)
        picks = np.searchsorted(progress, np.linspace(0, progress[-1], count, endpoint=False))
        return self.take(np.concatenate([np.unique(picks), np.arange(older, self.size)]))


def median_of(values: Floats, axis: int, share: float = 0.5) -> Floats:
    """The median, or another quantile, of the values that are not NaN; 0 where all are. NumPy's is far slower."""
    count = np.isfinite(values).sum(axis=axis, keepdims=True)
    ranks = np.minimum((count * share).astype(np.intp), values.shape[axis] - 1)
    return np.where(count, np.take_along_axis(np.sort(values, axis=axis), ranks, axis=axis), 0.0).squeeze(axis)


def gather(
    pings: Sequence[Echoes], beacons: Beacons, settings: Settings, most: int, apart: float = 0.0
) -> Rounds | None:
    """Up to `most` rounds that have a range to spare, spread evenly but for the latest. None if there are too few.

    The latest are `apart` seconds apart, where the pings come faster and there are enough of them.
    """
    if not pings:
        return None
    latest, dimensions = pings[-1], settings.dimensions
    sizes = np.array([len(ping.delay) for ping in pings])
    times = np.array([ping.stamp_ns - latest.stamp_ns for ping in pings], dtype=float) / NANOSECONDS
    beacon = np.concatenate([ping.beacon for ping in pings])
    delay = np.concatenate([ping.delay for ping in pings])
    ranges = (delay - beacons.latencies[beacon]) * np.repeat([ping.speed / 2 for ping in pings], sizes)
    moments = np.unique(times)
    heard, column, counts = np.unique(beacon, return_inverse=True, return_counts=True)
    kept = np.sort(np.argsort(-counts, kind="stable")[:_MOST_BEACONS])
    column = np.where(np.isin(column, kept), np.searchsorted(kept, column), -1)
    if len(moments) < len(_NODES) or len(kept) <= dimensions:
        return None

    # A round trip measures the range halfway. No flight outlasts a few rounds, unless its unit is wrong.
    longest = 0.0 if latest.one_way else 2 * len(kept) * np.ptp(moments) / len(moments)
    flights = np.where(delay < longest, delay / 2, 0.0)
    when, middle = np.repeat(times, sizes) + flights, float(np.median(flights))
    paired = latest.clock is not None and not (sizes % 2).any()
    paired = paired and all(ping.clock is not None and ping.clock[2] for ping in compress(pings, sizes > 2))
    link, when, measured = _pair(column, when, ranges) if paired else (column, when, ranges)
    stated = settings.range_noise(latest.speed)
    series = _Series(link, when, measured, stated)
    if series.is_strewn and latest.clock is None:  # a time difference errs either way
        series = _Series(*series.drop_strays(settings.max_acceleration), stated)
    if not series.links.size:
        return None

    period = float(np.median(np.diff(moments)))
    interval = max(series.interval, min(apart, np.ptp(moments) / tuning.MANY_ROUNDS))
    stride = max(round(interval / np.diff(moments).mean()), 1)
    moments = moments[::-stride][::-1]
    if len(moments) > most:
        older = np.linspace(0, len(moments) - tuning.LATEST - 1, most - tuning.LATEST).astype(np.intp)
        moments = np.concatenate([moments[older], moments[-tuning.LATEST :]])
    resampled = series.resample(moments + middle, exact=latest.clock is not None and not paired)
    values, spread, rates = _unpair(series.links, len(kept), *resampled) if paired else resampled
    rows = heard[kept] if paired else heard[kept][series.links]
    stamps_ns = [latest.stamp_ns + round((moment + middle) * NANOSECONDS) for moment in moments.tolist()]
    rounds = Rounds(stamps_ns, rows, values, spread, rates, series.white, series.interval, period, middle, latest)
    rounds = rounds.take(np.flatnonzero(rounds.heard.sum(axis=1) > dimensions + rounds.clocked))
    return rounds if rounds.size >= len(_NODES) else None


class _Series:
    """The values of several links, one link after the other, each in order of time."""

    def __init__(self, link: Indices, when: Floats, values: Floats, stated: float) -> None:
        """`stated` is the σ of their noise, in m."""
        order = np.lexsort((when, link))
        link, when, values = link[order], when[order], values[order]
        counts = np.bincount(link + 1)[link + 1]
        usable = (link >= 0) & (counts >= len(_NODES)) & (np.diff(when, prepend=np.inf) != 0)
        self._link, self._when, self._values = link, when, values = link[usable], when[usable], values[usable]
        links, first, counts = np.unique(link, return_index=True, return_counts=True)
        enough = counts >= len(_NODES)
        self.links, self._first, self._counts = links[enough], first[enough], counts[enough]
        self.is_strewn = False  # with outliers, so many that they spoil half of the cubics
        if not self.links.size:
            return
        self.interval = float(np.median((when[first + counts - 1] - when[first]) / np.maximum(counts - 1, 1)))

        # Differences cancel the motion and leave the noise. An outlier spoils several, so the least are trusted first.
        second = np.abs(np.diff(values, 2)[link[2:] == link[:-2]]) / 6**0.5
        third = np.abs(np.diff(values, 3)[link[3:] == link[:-3]]) / 20**0.5
        self._limit = tuning.PLAIN * max(float(np.quantile(second, 0.1)) / _DECILE, stated)  # m, of a sound error
        self.white = MAD_TO_SIGMA * float(median_of(np.where(third <= self._limit, third, np.nan), axis=0))
        self.is_strewn = bool(np.mean(third > self._limit) > 0.5)

    def drop_strays(self, max_acceleration: float) -> tuple[Indices, Floats, Floats]:
        """Links, times and values without the late echoes: those further above a chord than a vehicle can bend."""
        link, when, values = self._link, self._when, self._values
        here = np.arange(len(link))[:, None, None]
        before, after = np.maximum(here - _NEIGHBOURS[:, None], 0), np.minimum(here + _NEIGHBOURS, len(link) - 1)
        since, until = when[here] - when[before], when[after] - when[here]
        chord = (values[before] * until + values[after] * since) / (since + until)
        late = values[here] - chord > self._limit + max_acceleration * since * until / 2
        sound = ~(late & (link[before] == link[after])).any(axis=(1, 2))
        return link[sound], when[sound], values[sound]

    def resample(self, moments: Floats, exact: bool) -> tuple[Floats, Floats, Floats]:
        """Values, their errors and their rates, each (B, links), by the cubic through the four nearest values."""
        after = np.stack(
            [
                np.searchsorted(self._when[at : at + n], moments)
                for at, n in zip(self._first, self._counts, strict=True)
            ],
            axis=1,
        )
        nodes = (self._first + np.clip(after - 2, 0, self._counts - len(_NODES)))[..., None] + _NODES
        time, value = self._when[nodes] - moments[:, None, None], self._values[nodes]
        divisors = (time[..., None] - time[..., _OTHERS]).prod(axis=-1)
        weights = (-time[..., _OTHERS]).prod(axis=-1) / divisors

        # What the cubic adds to the parabola through the nearest three is a fair guess at its own error.
        nearest = np.sort(np.abs(time), axis=-1)
        third = (value / divisors).sum(axis=-1)
        error = third * nearest[..., :3].prod(axis=-1)
        amplified = np.maximum((weights**2).sum(axis=-1) - 1, 0) * self.white**2
        inside = (time[..., 0] < _BEYOND * self.interval) & (time[..., -1] > -_BEYOND * self.interval)
        near = nearest[..., 0] <= (0.0 if exact else _NEAR * self.interval)
        rates = (2 * value[..., 3] - value[..., 1] - value[..., 0]) / (2 * time[..., 3] - time[..., 1] - time[..., 0])
        values = (weights * value).sum(axis=-1)

        # The cubic would smear an outlier over its neighbours. That spoils two of the three slopes, but not the median.
        jumps = np.nonzero(np.abs(third) > _JUMP * self.white * np.sqrt((divisors**-2.0).sum(axis=-1)))
        closest = (*jumps, np.abs(time[jumps]).argmin(axis=-1))
        rates[jumps] = median_of(np.diff(value[jumps]) / np.diff(time[jumps]), axis=1)
        values[jumps] = value[closest] - time[closest] * rates[jumps]
        return np.where(inside & near, values, np.nan), np.sqrt(error**2 + amplified), rates


def _pair(column: Indices, when: Floats, ranges: Floats) -> tuple[Indices, Floats, Floats]:
    """Links, times and values of time differences, each two echoes in a row. A link is two columns, the lower first."""
    first, second = column[::2], column[1::2]
    link = np.minimum(first, second) * _MOST_BEACONS + np.maximum(first, second)
    return np.maximum(link, -1), when[::2], (ranges[::2] - ranges[1::2]) * np.sign(second - first)


def _unpair(links: Indices, count: int, values: Floats, errors: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """The pseudo-ranges, each (B, count), that best give these differences."""
    pairs = np.eye(count)[links // _MOST_BEACONS] - np.eye(count)[links % _MOST_BEACONS]
    used = pairs * np.isfinite(values)[..., None]
    solver = np.linalg.solve(used.transpose(0, 2, 1) @ used + 1e-9 * np.eye(count), used.transpose(0, 2, 1))
    ranges, rates = ((solver @ np.nan_to_num(each)[..., None])[..., 0] for each in (values, rates))
    spread = np.sqrt(solver**2 @ errors[..., None] ** 2)[..., 0]
    return np.where(used.any(axis=1), ranges, np.nan), spread, rates
