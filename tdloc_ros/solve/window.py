"""Join a ping that has too few echoes with the pings just before it."""

from collections import deque

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import NANOSECONDS

_REMEMBERED_PINGS = 64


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
        earlier = [ping for ping in self._recent if 0 < echoes.stamp_ns - ping.stamp_ns <= span]
        wanted = 3 * settings.dimensions + 2  # position, velocity and acceleration, and two to spare
        pings, heard, count = [echoes], set(echoes.beacon.tolist()), echoes.size
        for ping in sorted(earlier, key=lambda ping: -ping.stamp_ns):
            if count >= wanted and len(heard) > settings.dimensions:
                break
            offset = np.full(ping.size, (ping.stamp_ns - echoes.stamp_ns) / NANOSECONDS)
            pings.insert(0, ping._replace(offset=offset))
            heard.update(ping.beacon.tolist())
            count += ping.size
        columns = zip(*(ping[2:] for ping in pings), strict=True)
        return Echoes(echoes.stamp_ns, echoes.speed, *map(np.concatenate, columns))

    def clear(self) -> None:
        """Forget every ping."""
        self._recent.clear()
