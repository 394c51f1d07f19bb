"""Stamps that cannot be seconds on a running clock, and sensors on another clock than the pings."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median

import numpy as np

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.model.inputs import NANOSECONDS, Ping
from tdloc_ros.model.settings import Settings

_RECENT = 60  # pings
_ALIKE = 6  # delays from one beacon under one stamp, which is more than reflections make
_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_FASTEST_RATE = 1000.0  # Hz, of rounds from any real device
_MOVED = 20.0  # times the noise: a change in range that only motion makes
_OUT_OF_PROPORTION = 200.0  # times under max_speed, which is itself only good to a factor of a few
_ADVICE = "stamp each ping with its transmit time, in seconds and their fraction"


def judge_resolution(pings: Sequence[Ping]) -> Finding | None:
    """Whether different pings share a stamp. One message that is delivered twice does not count."""
    delays: dict[tuple[int, str, str], set[float]] = defaultdict(set)
    recent = pings[-_RECENT:]
    if len({ping.stamp_ns for ping in recent}) > 1 and any(ping.stamp_ns % NANOSECONDS for ping in recent):
        return None
    for ping in recent:
        for echo in ping.echoes:
            delays[ping.stamp_ns, ping.transducer, echo[0]].add(echo[1])
    stamps = Counter(key[0] for key in delays)
    each = median(map(len, delays.values())) if delays else 0
    if len(stamps) == 1 and each >= _ALIKE:
        evidence = f"a beacon has {each:.0f} different delays at {seconds(recent[-1].stamp_ns)}"
        return Finding("stamps", "all pings have the same stamp", evidence, _ADVICE, True)
    if len(stamps) >= 2 and each >= 2 and _interleaved(delays, each):
        evidence = f"a beacon has {each:.0f} different delays under each"
        return Finding("stamps", "the stamps are whole seconds", evidence, _ADVICE, True)
    return None


def _interleaved(delays: dict[tuple[int, str, str], set[float]], each: float) -> bool:
    """Reflections come well after the first echo, while further pings read much the same."""
    gaps = [sorted(values)[1] / min(values) - 1 for values in delays.values() if len(values) > 1 and min(values) > 0]
    return each >= _ALIKE or (len(gaps) >= 3 * _ALIKE and median(gaps) < 0.1)


def needs_unit_check(pings: Sequence[Ping]) -> bool:
    """Whether pings come so seldom, or so often, that the stamps may be in another unit."""
    intervals = [after.stamp_ns - before.stamp_ns for before, after in pairwise(pings[-_RECENT:])]
    intervals = [interval for interval in intervals if interval > 0]
    return bool(intervals) and not 1 / _FASTEST_RATE < median(intervals) / NANOSECONDS < 2


def judge_unit(rounds: Rounds, settings: Settings) -> Finding | None:
    """Whether the ranges change far too slowly, or too fast, for the stamps to be seconds."""
    interval = float(np.median(np.diff(rounds.time))) if rounds.size >= 8 else 0.0
    if interval <= 0 or 1 / _FASTEST_RATE < interval < 2:
        return None
    speed = _range_rate(rounds, interval)
    if interval < 1:
        if speed < 20 * settings.max_speed:
            return None
        evidence = f"by them, pings come every {interval:.2g} s and the vehicle does {speed:.3g} m/s"
        return Finding("stamps", "the stamps run far too slowly to be seconds", evidence, _ADVICE, True)

    flight = float(np.median(rounds.delay.max(axis=1)))
    factor = next((each for each in _UNITS if interval / each < 2), 1e9)
    if factor == 1e3 or speed:
        if not 0 < speed < settings.max_speed / _OUT_OF_PROPORTION:
            return None
        factor = min(_UNITS, key=lambda each: abs(np.log(3 * speed * each / settings.max_speed)))
    elif interval < 1e4:
        return None
    if interval / factor < flight / 2:  # no device pings again long before its echoes are back
        return None
    evidence = f"read as seconds, pings come every {interval:.0f} s and the vehicle does {speed:.2g} m/s"
    advice = "give them in seconds, or lower max_speed if it is that slow"
    return Finding("stamps", f"the stamps are in {_UNITS[factor]}", evidence, advice, True)


def _range_rate(rounds: Rounds, interval: float) -> float:
    """How fast the most changeable range goes, in m/s. 0 unless it plainly moves, in steps far smaller than that."""
    fastest = 0.0
    for row in np.unique(rounds.beacon[-1]):
        at, slot = np.nonzero(rounds.heard & (rounds.beacon == row))
        if len(at) < 8:
            continue
        ranges = rounds.delay[at, slot] * rounds.speed / 2
        low, high = np.percentile(ranges, [10, 90])
        if high - low > max(_MOVED * rounds.noise, 5 * np.median(np.abs(np.diff(ranges)))):
            stride = min(len(at) // 2, 10)
            changes = np.abs(ranges[stride:] - ranges[:-stride]) / ((at[stride:] - at[:-stride]) * interval)
            fastest = max(fastest, float(np.median(changes)))
    return fastest


def judge_clock(sensor: str, own: Sequence[int], pings: Sequence[int]) -> Finding | None:
    """Whether a sensor's first and last stamps are both to one side of those of the pings."""
    if own[1] >= pings[0] - NANOSECONDS and pings[1] >= own[0] - 2 * NANOSECONDS:
        return None
    evidence = "it ({} to {}) misses the pings ({} to {})".format(*map(seconds, (*own, *pings)))
    return Finding(f"{sensor} clock", f"the {sensor} is on another clock", evidence, "stamp both by one clock")


def seconds(stamp_ns: int) -> str:
    """A stamp in full."""
    return f"{Decimal(stamp_ns) / NANOSECONDS:f} s"
