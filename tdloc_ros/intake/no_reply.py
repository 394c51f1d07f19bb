"""Some devices send a fixed range, such as 100 m, for a beacon that did not answer."""

import math

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.screening import Problem

_FAR = 2.0  # times the longest that a range can be, so that a wrong table or an offset does not pass for it
_MEMORY = 8  # pings


class NoReply:
    """That value comes again exactly, from another beacon, and the triangle inequality rules it out."""

    def __init__(self) -> None:
        self._value = math.nan  # s, the delay that has been found to mean no reply
        self._longest: dict[float, int] = {}  # the latest pings' longest delays, and the beacon of each
        self._previous: Echoes | None = None

    def sift(self, echoes: Echoes, problems: list[Problem]) -> Echoes:
        """Without those that have the value. Adds the problem, if there are any."""
        delays = echoes.delay.tolist()
        longest = max(delays)
        row = echoes.beacon.item(delays.index(longest))
        shared = delays.count(longest) > 1 or self._longest.get(longest, row) != row
        if shared and longest != self._value and self._is_impossible(echoes, longest):
            self._value = longest
        self._longest[longest] = row
        if len(self._longest) > _MEMORY:
            del self._longest[next(iter(self._longest))]
        if self._value not in delays:
            self._previous = echoes
            return echoes
        metres = self._value * echoes.speed / 2
        problems.append(
            Problem("no reply", f"the device sends {metres:.4g} m where it has no reply; those are left out")
        )
        return echoes.take(echoes.delay != self._value)

    def _is_impossible(self, echoes: Echoes, delay: float) -> bool:
        """Against the nearest beacon of this ping, or of the last where they are polled."""
        others = echoes if echoes.delay.min() < delay else self._previous
        if others is None:
            return False
        nearest, suspects = int(others.ranges.argmin()), echoes.take(echoes.delay == delay)
        baselines = [math.dist(anchor, others.anchor[nearest]) for anchor in suspects.anchor.tolist()]
        return bool(suspects.ranges.min() > _FAR * (others.ranges[nearest] + min(baselines)))
