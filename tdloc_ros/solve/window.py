"""Join a ping that has too few echoes with the pings just before it."""

from collections import deque
from operator import attrgetter

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import NANOSECONDS

_REMEMBERED_PINGS = 64
_STAMP = attrgetter("stamp_ns")


def echoes_needed(settings: FixSettings) -> int:
    """The fewest echoes that give a fix with one to spare, without which nothing could be checked."""
    return settings.dimensions * (1 if settings.speed_prior or settings.one_way else 2) + 1


class EchoWindow:
    """Remembers recent pings, for beacons that are polled in turn or heard only now and then."""

    def __init__(self) -> None:
        self._recent: deque[Echoes] = deque(maxlen=_REMEMBERED_PINGS)

    def add(self, echoes: Echoes, settings: FixSettings) -> Echoes:
        """What to solve for this ping: itself if that is enough, else earlier echoes followed by its own."""
        if not echoes.size:
            return echoes
        self._recent.append(echoes)
        if echoes.size >= echoes_needed(settings):
            return echoes

        span = (settings.window or 2 * settings.max_speed / settings.max_acceleration) * NANOSECONDS
        wanted = 3 * settings.dimensions + 2  # position, velocity and acceleration, and two to spare
        earlier = (
            ping
            for ping in sorted(self._recent, key=_STAMP)[::-1]
            if 0 <= echoes.stamp_ns - ping.stamp_ns <= span and ping is not echoes  # one may come as several messages
        )
        candidates = [echoes, *earlier]
        pings = (
            _newest(candidates, wanted, settings.dimensions + 1)
            or _newest(candidates, wanted, settings.dimensions)  # with no further beacon, a short window is the truer
            or candidates
        )[::-1]
        offset = [(ping.stamp_ns - echoes.stamp_ns) / NANOSECONDS for ping in pings for _ in range(ping.size)]
        beacon, anchor, latency, delay, sigma = map(np.concatenate, zip(*(ping[2:7] for ping in pings), strict=True))
        return echoes._replace(
            beacon=beacon, anchor=anchor, latency=latency, delay=delay, sigma=sigma, offset=np.array(offset)
        )

    def clear(self) -> None:
        """Forget every ping."""
        self._recent.clear()


def _newest(pings: list[Echoes], echoes: int, beacons: int) -> list[Echoes]:
    """The first of `pings` that hold that many echoes, from that many beacons. Empty if all of them do not."""
    heard: set[int] = set()
    for count, ping in enumerate(pings, 1):
        heard.update(ping.beacon.tolist())
        echoes -= ping.size
        if echoes <= 0 and len(heard) >= beacons:
            return pings[:count]
    return []
