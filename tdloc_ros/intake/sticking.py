"""Tell a sensor that sticks or saturates from one that honestly reads the same."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import groupby, pairwise
from operator import eq
from typing import NamedTuple

_MEMORY = 64  # readings that a hold is compared with
_SUSPECT = 4  # repeats, before a hold is looked into
_RESTLESS = 3.0  # steps by which a value must change, for a stop to be abrupt
_UNUSUAL = 3  # times the longest other hold, such as a driver's that publishes each value several times


class Hold(NamedTuple):
    """A value that is held for longer than chance allows."""

    channel: int
    value: float
    since_ns: int
    saturated: bool  # it is the largest lately, and so the end of the sensor's range


class _Verdict(NamedTuple):
    allowed: float = math.inf  # repeats
    saturated: bool = False


class Sticking:
    """Watches the channels of one sensor. Readings that keep changing cost next to nothing."""

    def __init__(self, channels: int, rest: float = 0.0) -> None:
        """Values within `rest` of 0 may be held for good, as in a dead band or under a sensor's least range."""
        self._rest = rest
        self._readings: deque[Sequence[float]] = deque([(math.nan,) * channels], maxlen=_MEMORY)
        self._repeats: dict[int, int] = {}  # by channel, for those that repeat now
        self._since_ns = [0] * channels
        self._verdicts = [_Verdict()] * channels

    def find_holds(self, stamp_ns: int, values: Sequence[float]) -> list[Hold]:
        """Take a reading in."""
        last = self._readings[-1]
        self._readings.append(values)
        if not any(map(eq, values, last)):
            self._repeats.clear()
            return []
        same = [channel for channel, value in enumerate(values) if value == last[channel]]
        self._repeats = {channel: self._repeats.get(channel, 0) + 1 for channel in same}
        holds = []
        for channel, repeats in self._repeats.items():
            if repeats == 1:
                self._since_ns[channel] = stamp_ns
            elif repeats == _SUSPECT:
                self._verdicts[channel] = _judge([each[channel] for each in self._readings], self._rest)
            verdict = self._verdicts[channel]
            if repeats >= max(_SUSPECT, verdict.allowed):
                holds.append(Hold(channel, values[channel], self._since_ns[channel], verdict.saturated))
        return holds


def _judge(history: list[float], rest: float) -> _Verdict:
    """A hold is honest unless noise was moving the value by whole steps, or it stopped dead at its largest."""
    runs = [(value, len(list(same))) for value, same in groupby(history) if not math.isnan(value)]
    values = [value for value, _ in runs]
    held, changes = values[-1], [later - earlier for earlier, later in pairwise(values)]
    if len(changes) < _SUSPECT or abs(held) <= rest:
        return _Verdict()
    step = min(map(abs, changes))
    jitter = sum(min(abs(first), abs(second)) for first, second in pairwise(changes) if first * second < 0)
    largest = abs(held) >= max(map(abs, values))
    if jitter > step * len(changes) or (largest and min(map(abs, changes[-3:-1])) > _RESTLESS * step):
        return _Verdict(_UNUSUAL * max(length for value, length in runs if value != held), largest)
    return _Verdict()
