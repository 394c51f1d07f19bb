"""Turn a ping as it arrived into usable echoes, dropping bad ones singly and saying why."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import Echo, Ping

MAX_ECHOES = 256
_SHORTEST_RANGE = 1e-4  # m; radio delays read as sound come out below this


class Problem(NamedTuple):
    """Why some input was not used."""

    cause: str  # one of a few fixed words, to count or throttle by
    message: str


def oversized(count: int) -> Problem | None:
    """The refusal of a ping with `count` echoes, if that is too many to look at."""
    if count <= MAX_ECHOES:
        return None
    return Problem("too many echoes", f"ping refused: it has {count} echoes, and the limit is {MAX_ECHOES}")


def screen(ping: Ping, beacons: Beacons, settings: FixSettings) -> tuple[Echoes, list[Problem]]:
    """The ping's usable echoes (possibly none) in the order of the beacon table, and what was wrong with the rest.

    Of several delays from one beacon the shortest is kept, since a reflection always comes later.
    """
    refusal = oversized(len(ping.echoes))
    problems = [refusal] if refusal else []
    speed = ping.propagation_speed or settings.propagation_speed
    if not settings.max_speed < speed <= 3e8 and ping.propagation_speed:
        speed = settings.propagation_speed
        problems.append(
            Problem("bad speed", f"propagation_speed {ping.propagation_speed} is impossible; using {speed}")
        )

    longest = settings.max_range or max(20 * beacons.width, 50.0)
    latencies = beacons.latencies.tolist()
    kept: dict[int, Echo] = {}
    repeats: Counter[str] = Counter()
    for echo in () if refusal else ping.echoes:
        row = beacons.index.get(echo.beacon)
        if row is None:
            problems.append(Problem("unknown beacon", f"dropped echo: {echo.beacon[:40]!r} is not in the beacon table"))
        elif not (
            _SHORTEST_RANGE < (echo.delay - latencies[row]) * speed / 2 <= longest
            and echo.delay > 0
            and (echo.variance == 0 or 1e-30 <= echo.variance <= 100)
        ):
            cause, reason = _explain(echo, latencies[row], speed, longest)
            problems.append(Problem(cause, f"dropped echo from {echo.beacon}: {reason}"))
        elif row in kept:
            repeats[echo.beacon] += 1
            kept[row] = min(kept[row], echo)
        else:
            kept[row] = echo
    for name, count in repeats.items():
        problems.append(Problem("duplicate", f"dropped {count} duplicate echo(es) from {name}; kept the earliest"))

    order = sorted(kept)
    rows = np.array(order, dtype=np.intp)
    delay = np.array([kept[row].delay for row in order], dtype=float)
    noise = settings.delay_noise(speed)
    sigma = np.array([math.sqrt(kept[row].variance) or noise for row in order], dtype=float)
    anchor, latency = beacons.positions.take(rows, axis=0), beacons.latencies.take(rows)
    offset = np.zeros(len(order))
    return Echoes(ping.stamp_ns, speed, rows, anchor, latency, delay, sigma, offset, settings.one_way), problems


def _explain(echo: Echo, latency: float, speed: float, longest: float) -> tuple[str, str]:
    """The cause and the explanation, for an echo that is known to be bad. One value says nothing about units."""
    delay, distance = echo.delay, (echo.delay - latency) * speed / 2
    if not math.isfinite(delay):
        return "not finite", f"its delay is {delay}"
    if delay <= 0:
        return "not positive", f"its delay, {delay:g} s, is {'negative' if delay else 'zero'}"
    if distance <= 0:
        return "under latency", f"its delay, {delay:g} s, is within the beacon's reply latency of {latency:g} s"
    if distance <= _SHORTEST_RANGE:
        return "too short", f"{delay:g} s is only {distance:.2g} m away"
    if distance <= longest:
        return "bad variance", f"its variance, {echo.variance:g} s², is impossible"
    return "too long", f"{delay:g} s is {distance:.3g} m away, beyond max_range ({longest:.3g} m)"
