"""Keep of a long drive only what shows something new, so that memory and time follow the site and not the shift.

The drive is read a stretch at a time. A stretch is kept if some beacon's ranges in it are mostly ones that have
seldom been kept before. What counts as seldom falls as more is kept, until only new ground counts.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from tdloc_ros.fit import tuning
from tdloc_ros.model.inputs import AnyPing, Arrivals, Differences, Input, Mount
from tdloc_ros.model.settings import Settings

Place = tuple[Hashable, int]  # a beacon or a pair of them, and a band of its ranges


class Excerpt(NamedTuple):
    """An unbroken part of a drive."""

    drive: int
    inputs: list[Input]  # led by the drive's mounts


class Selection(NamedTuple):
    """What was kept of the drives."""

    excerpts: list[Excerpt]
    share: float  # of the pings


def select_excerpts(drives: Iterable[Iterable[Input]], settings: Settings) -> Selection:
    """Read every drive once. The first 100,000 echoes or so are always kept."""
    excerpts: list[Excerpt] = []
    visits: Counter[Place] = Counter()
    kept_size, kept_pings, all_pings = 0.0, 0, 0
    for number, drive in enumerate(drives):
        mounts: list[Input] = []
        parts: list[list[Input]] = [[]]
        for stretch, size in _split(drive, mounts):
            pings = [item for item in stretch if isinstance(item, AnyPing)]
            places = Counter(place for ping in pings for place in _places(ping, settings))
            wanted = tuning.VISIT_BUDGET / max(kept_size, 1.0)
            all_pings += len(pings)
            if kept_size < wanted * tuning.STRETCH_SIZE or _is_new(places, visits, wanted):
                parts[-1] += stretch
                visits.update(places.keys())
                kept_size += size
                kept_pings += len(pings)
            elif parts[-1]:
                parts.append([])
        excerpts += [Excerpt(number, mounts + part) for part in parts if part]
    return Selection(excerpts, kept_pings / all_pings if all_pings else 1.0)


def _split(drive: Iterable[Input], mounts: list[Input]) -> Iterator[tuple[list[Input], float]]:
    """Stretches that have pings, each with its size in echoes. The `mounts` are set apart."""
    stretch: list[Input] = []
    size, echoes = 0.0, 0
    for item in drive:
        if isinstance(item, Mount):
            mounts.append(item)
            continue
        stretch.append(item)
        if isinstance(item, AnyPing):
            echoes += len(item[1])
        else:
            size += tuning.READING_SIZE
        if size + echoes >= tuning.STRETCH_SIZE:
            if echoes:
                yield stretch, size + echoes
            stretch, size, echoes = [], 0.0, 0
    yield stretch, size + echoes


def _places(ping: AnyPing, settings: Settings) -> Iterator[Place]:
    speed, width = settings.propagation_speed, tuning.PLACE_WIDTH * settings.range_noise()
    ranges: list[tuple[Hashable, float]]
    if isinstance(ping, Differences):
        ranges = [((each.beacon, each.reference), each.difference) for each in ping.differences]
    elif isinstance(ping, Arrivals):
        first = min((each.time for each in ping.arrivals), default=0.0)
        ranges = [(each.beacon, (each.time - first) * speed) for each in ping.arrivals]
    else:
        ranges = [(each.beacon, each.delay * speed / 2) for each in ping.echoes]
    return ((link, int(metres / width)) for link, metres in ranges if math.isfinite(metres / width))


def _is_new(places: Counter[Place], visits: Counter[Place], wanted: float) -> bool:
    """Whether some beacon has most of its echoes in places with fewer visits than are `wanted`."""
    lead: Counter[Hashable] = Counter()
    for place, echoes in places.items():
        lead[place[0]] += echoes if visits[place] < wanted else -echoes
    return max(lead.values(), default=0) >= tuning.FEWEST_ECHOES
