"""Turn a ping as it arrived into usable echoes, dropping bad ones singly and saying why."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import AnyPing, Arrivals, Differences, Echo, Ping

MAX_ECHOES = 256
_SHORTEST_RANGE = 1e-4  # m; radio delays read as sound come out below this
_LONGEST_OFFSET = 10.0  # s; no pulse lasts so long
_LONGEST_RANGE = 1e5  # m, where the beacons' places give no scale; no such system reaches further


class Problem(NamedTuple):
    """Why some input was not used."""

    cause: str  # one of a few fixed words, to count or throttle by
    message: str


def oversized(count: int) -> Problem | None:
    """The refusal of a ping with `count` echoes, if that is too many to look at."""
    if count <= MAX_ECHOES:
        return None
    return Problem("too many echoes", f"ping refused: it has {count} echoes, and the limit is {MAX_ECHOES}")


def screen(ping: AnyPing, beacons: Beacons, settings: FixSettings) -> tuple[Echoes, list[Problem]]:
    """The ping's usable echoes that name a beacon (possibly none), and what was wrong with the rest.

    Delays and arrivals come in the order of the beacon table. Of several from one beacon the earliest is kept, since a
    reflection always comes later. A difference becomes two echoes in a row: its beacon's, then its reference's.
    Arrivals and differences give pseudo-ranges, of which the shortest with each clock label is 0 before latencies.
    """
    sieve = _Sieve(ping, beacons, settings)
    if isinstance(ping, Ping):
        return sieve.sift_delays(ping), sieve.problems
    if isinstance(ping, Arrivals):
        return sieve.sift_arrivals(ping), sieve.problems
    return sieve.sift_differences(ping), sieve.problems


def screen_unlabelled(ping: Ping, beacons: Beacons, settings: FixSettings) -> tuple[Echoes | None, list[Problem]]:
    """The usable echoes that name no beacon, earliest first, or None. Their beacon is -1."""
    sieve = _Sieve(ping, beacons, settings)
    sieve.problems.clear()  # `screen` reports those of the whole ping
    if sieve.refused:
        return None, []
    kept = [echo for echo in ping.echoes if echo.beacon == "" and sieve.is_possible(echo, latency=0.0)]
    if not kept:
        return None, sieve.problems
    echoes = sieve.assemble(sorted((0, echo.delay, echo.variance) for echo in kept))
    nowhere = np.zeros_like(echoes.anchor)
    return echoes._replace(beacon=echoes.beacon - 1, anchor=nowhere, latency=nowhere[:, 0]), sieve.problems


_Measured = tuple[int, float, float]  # a beacon's row, a delay in s, and its variance or 0


class _Sieve:
    """The limits that hold for one ping, and the problems found so far."""

    def __init__(self, ping: AnyPing, beacons: Beacons, settings: FixSettings) -> None:
        self._stamp_ns, self._beacons, self._one_way = int(ping.stamp_ns), beacons, settings.one_way
        self._offset = ping.offset if isinstance(ping, Ping) and abs(ping.offset) < _LONGEST_OFFSET else 0.0
        refusal = oversized(len(ping[1]))
        self.refused = refusal is not None
        self.problems = [refusal] if refusal else []
        self._speed = float(ping.propagation_speed) or settings.propagation_speed
        if ping.propagation_speed and not settings.max_speed < self._speed <= 3e8:
            self._speed = settings.propagation_speed
            message = f"propagation_speed {ping.propagation_speed} is impossible; using {self._speed}"
            self.problems.append(Problem("bad speed", message))
        self._longest = settings.max_range or (max(20 * beacons.width, 50.0) if beacons.width else _LONGEST_RANGE)
        self._noise = settings.delay_noise(self._speed)

    def sift_delays(self, ping: Ping) -> Echoes:
        heard, latency_of = [], self._beacons.latencies.item
        for echo in () if self.refused else ping.echoes:
            beacon, delay, variance = echo
            if beacon != "" and (row := self._find(beacon)) is not None and self.is_possible(echo, latency_of(row)):
                heard.append((row, delay, variance))
        return self.assemble(self._keep_earliest(heard))

    def sift_arrivals(self, ping: Arrivals) -> Echoes:
        times = sorted(arrival.time for arrival in ping.arrivals if math.isfinite(arrival.time))
        middle, heard = times[len(times) // 2] if times else 0.0, []
        for beacon, time, variance in () if self.refused else ping.arrivals:
            row = self._find(beacon)
            if row is not None and self._is_near(beacon, (time - middle) * self._speed, variance):
                heard.append((row, float(time), variance))
        kept = self._keep_earliest(heard)
        if len(kept) == 1:
            self.problems.append(Problem("lone arrival", "dropped a pulse that only one receiver heard"))
            kept.clear()
        first = min((time for _, time, _ in kept), default=0.0)
        delays = [(row, 2 * (time - first), 4 * variance) for row, time, variance in kept]
        return self.assemble(delays, clocks=[0] * len(kept))

    def sift_differences(self, ping: Differences) -> Echoes:
        heard: list[_Measured] = []
        clocks: list[int] = []
        seconds = 2 / self._speed  # of delay, for each metre
        for beacon, reference, difference, variance in () if self.refused else ping.differences:
            row, other = self._find(beacon), self._find(reference)
            if row is None or other is None or not self._is_near(beacon, difference, variance):
                continue
            if row == other:
                self.problems.append(Problem("same beacon", f"dropped a difference between {beacon} and itself"))
                continue
            half = (variance * seconds**2 or self._noise**2) / 2
            clocks += [len(heard) // 2] * 2
            heard += (row, max(difference, 0.0) * seconds, half), (other, max(-difference, 0.0) * seconds, half)
        return self.assemble(heard, clocks)

    def assemble(self, heard: list[_Measured], clocks: list[int] | None = None) -> Echoes:
        rows, delays, variances = zip(*heard, strict=True) if heard else ((), (), ())
        beacon, anchor, latency = self._beacons.select(rows)
        sigmas = [math.sqrt(variance) or self._noise for variance in variances]
        return Echoes(
            self._stamp_ns,
            self._speed,
            beacon,
            anchor,
            latency,
            delay=np.array(delays, dtype=float),
            sigma=np.array(sigmas),
            offset=np.array([self._offset] * len(rows), dtype=float),
            one_way=self._one_way or clocks is not None,
            clock=None if clocks is None else np.array(clocks, dtype=np.intp),
        )

    def is_possible(self, echo: Echo, latency: float) -> bool:
        """If not, the problem is noted. One value says nothing about units."""
        beacon, delay, variance = echo
        distance = (delay - latency) * self._speed / 2
        if _SHORTEST_RANGE < distance <= self._longest and delay > 0:
            return not variance or self._is_variance(beacon, variance)
        if not math.isfinite(delay):
            cause, reason = "not finite", f"its delay is {delay}"
        elif delay <= 0:
            cause, reason = "not positive", f"its delay, {delay:g} s, is {'negative' if delay else 'zero'}"
        elif distance <= 0:
            cause = "under latency"
            reason = f"its delay, {delay:g} s, is within the beacon's reply latency of {latency:g} s"
        elif distance <= _SHORTEST_RANGE:
            cause, reason = "too short", f"{delay:g} s is only {distance:.2g} m away"
        else:
            cause, reason = (
                "too long",
                f"{delay:g} s is {distance:.3g} m away, beyond max_range ({self._longest:.3g} m)",
            )
        return self._drop(beacon, cause, reason)

    def _is_near(self, beacon: str, difference: float, variance: float) -> bool:
        """Whether a difference of two distances is possible."""
        if not math.isfinite(difference):
            return self._drop(beacon, "not finite", f"it is {difference}")
        if abs(difference) > self._longest:
            reason = f"it differs from the rest by {abs(difference):.3g} m, beyond max_range ({self._longest:.3g} m)"
            return self._drop(beacon, "too long", reason)
        return not variance or self._is_variance(beacon, variance)

    def _is_variance(self, beacon: str, variance: float) -> bool:
        return 1e-30 <= variance <= 1e4 or self._drop(
            beacon, "bad variance", f"its variance, {variance:g}, is impossible"
        )

    def _drop(self, beacon: str, cause: str, reason: str) -> bool:
        source = "with no id" if beacon == "" else f"from {beacon}"
        self.problems.append(Problem(cause, f"dropped echo {source}: {reason}"))
        return False

    def _find(self, beacon: str) -> int | None:
        """Its row in the table. An id that was given as a number is read as text."""
        row = self._beacons.index.get(beacon)
        if row is None:
            row = self._beacons.index.get(spell_id(beacon))
        if row is None:
            message = f"dropped echo: {str(beacon)[:40]!r} is not in the beacon table"
            self.problems.append(Problem("unknown beacon", message))
        return row

    def _keep_earliest(self, heard: list[_Measured]) -> list[_Measured]:
        """In the order of the table."""
        heard.sort()
        kept = {echo[0]: echo for echo in reversed(heard)}
        if len(kept) == len(heard):
            return heard
        for row, count in Counter(row for row, _, _ in heard).items():
            if count > 1:
                message = f"dropped {count - 1} duplicate echo(es) from {self._beacons.ids[row]}; kept the earliest"
                self.problems.append(Problem("duplicate", message))
        return sorted(kept.values())
