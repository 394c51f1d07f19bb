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
    return settings.dimensions * (1 if settings.speed_prior else 2) + 1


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
        pings, heard, count = [echoes], set(echoes.beacon.tolist()), echoes.size
        for ping in sorted(self._recent, key=_STAMP)[::-1]:
            age_ns = echoes.stamp_ns - ping.stamp_ns
            if age_ns > span or (count >= wanted and len(heard) > settings.dimensions):
                break
            if age_ns >= 0 and ping is not echoes:  # one ping may come as several messages
                pings.insert(0, ping)
                heard.update(ping.beacon.tolist())
                count += ping.size
        offset = [(ping.stamp_ns - echoes.stamp_ns) / NANOSECONDS for ping in pings for _ in range(ping.size)]
        beacon, anchor, latency, delay, sigma = map(np.concatenate, zip(*(ping[2:-1] for ping in pings), strict=True))
        return Echoes(echoes.stamp_ns, echoes.speed, beacon, anchor, latency, delay, sigma, np.array(offset))

    def clear(self) -> None:
        """Forget every ping."""
        self._recent.clear()
