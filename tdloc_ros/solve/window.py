"""Join a ping that has too few echoes with the pings just before it."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import NANOSECONDS


def echoes_needed(settings: FixSettings) -> int:
    """The fewest measurements that give a fix with one to spare, without which nothing could be checked."""
    unknowns = settings.dimensions if settings.speed_prior or settings.one_way else 2 * settings.dimensions
    return unknowns + 1


def join_window(recent: Sequence[Echoes], settings: FixSettings) -> Echoes:
    """What to solve for the last of the pings: itself if that is enough, else the newest before it, then its own."""
    echoes = recent[-1]
    if not echoes.size or echoes.measurement_count >= echoes_needed(settings):
        return echoes
    p, timed = settings.dimensions, echoes.clock is not None
    span = (settings.window or 2 * settings.max_speed / settings.max_acceleration) * NANOSECONDS
    earlier = [
        ping
        for ping in recent
        if 0 <= echoes.stamp_ns - ping.stamp_ns <= span  # one ping may come as several messages with one stamp
        and ping is not echoes
        and ping.size
        and (ping.clock is not None) == timed
    ]
    candidates = [echoes, *sorted(earlier, key=attrgetter("stamp_ns"))[::-1]]
    wanted = 3 * p + 2  # position, velocity and acceleration, and two to spare
    fewest = p + 1 if timed else p  # beacons; with no further one to be had, a short window is the truer
    pings = _newest(candidates, wanted, fewest + 1) or _newest(candidates, wanted, fewest) or candidates
    return join_pings(pings[::-1])


def _newest(pings: list[Echoes], measurements: int, beacons: int) -> list[Echoes]:
    """The first of `pings` that hold that many measurements, from that many beacons. Empty if all of them do not."""
    heard: set[int] = set()
    for count, ping in enumerate(pings, 1):
        heard.update(ping.beacon.tolist())
        measurements -= ping.measurement_count
        if measurements <= 0 and len(heard) >= beacons:
            return pings[:count]
    return []


def join_pings(pings: Sequence[Echoes]) -> Echoes:
    """All the echoes of pings of one kind, at the last one's stamp. No two pings share a clock."""
    last = pings[-1]
    clock = None
    if last.clock is not None:
        labels: dict[tuple[int, int], int] = {}
        keys = [(number, label) for number, ping in enumerate(pings) for label in _labels(ping)]
        clock = np.array([labels.setdefault(key, len(labels)) for key in keys], dtype=np.intp)
    return last._replace(
        beacon=np.concatenate([ping.beacon for ping in pings]),
        anchor=np.concatenate([ping.anchor for ping in pings]),
        latency=np.concatenate([ping.latency for ping in pings]),
        delay=np.concatenate([ping.delay for ping in pings]),
        sigma=np.concatenate([ping.sigma for ping in pings]),
        offset=np.concatenate([ping.offset + (ping.stamp_ns - last.stamp_ns) / NANOSECONDS for ping in pings]),
        clock=clock,
    )


def _labels(ping: Echoes) -> list[int]:
    return [] if ping.clock is None else ping.clock.tolist()
