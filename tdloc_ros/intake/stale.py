"""Many devices resend their last range until they have a new one. Such a repeat is no new evidence.

A parked vehicle with coarse ranges repeats honestly, though, and needs its repeats to keep its track. How the ranges
last changed tells the two apart: coarse ones move a step at a time or come back to a value, and held ones leap.
"""

import math
from collections import deque
from collections.abc import Hashable
from statistics import median
from typing import NamedTuple

import numpy as np

from tdloc_ros.intake.events import Heard
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

_FEW_STEPS = 2.5  # a vehicle that is slow enough to repeat a coarse range skips no two steps
_EQUAL = 1e-3  # share by which two changes may differ and be one step; it allows for single precision
_CREEPING = 0.1  # of max_speed, from which a vehicle can stop between two pings
_DISCOUNT = 2.0  # on the σ of a repeat that is used, since its rounding error repeats too
_IN_TURN = 6  # changes in a row after whole rounds, of which chance gives at most one in three
_QUORUM = 3  # links, so that one with two outliers in a row does not decide
_MEMORY = 60  # echoes, over which the share of stale ones is taken
_HABITUAL = 0.4  # the share that is worth a warning
_BY_CHANCE = 0.12  # the share up to which ranges that come in steps repeat once by chance, and are left in
_FROZEN = 10  # pings in a row with nothing new, likewise
_MOST_LINKS = 4096

_FROZEN_PROBLEM = Problem("stale", "the ranges are frozen: the device repeats its last ones, which were left out")
_HABIT_PROBLEM = Problem("stale", "the device repeats old ranges in place of new ones; the repeats were left out")


def links_of(echoes: Echoes) -> tuple[list[Hashable], list[float]]:
    """What each measurement is between, and its value in s. Echoes that share a clock are one measurement."""
    rows, delays = echoes.beacon.tolist(), echoes.delay.tolist()
    if echoes.clock is None:
        return rows, delays
    size = len(rows) // (int(echoes.clock[-1]) + 1) if rows else 1
    starts = range(0, len(rows), size)
    return [tuple(rows[at : at + size]) for at in starts], [delays[at + size - 1] - delays[at] for at in starts]


class _Link:
    """The last four values that one measurement has taken, and when the last two first came."""

    __slots__ = ("age", "before", "before_ns", "earlier", "earliest", "value", "value_ns")

    def __init__(self) -> None:
        self.earliest = self.earlier = self.before = self.value = math.nan
        self.before_ns = self.value_ns = 0
        self.age = 0  # how often the value has been repeated


class _Habits(NamedTuple):
    """What the links' last changes show."""

    known: bool  # enough links have changed twice
    coarse: bool  # the values come in steps that the noise and the motion often stay within
    noisy: bool  # they go back and forth
    rate: float  # m/s, at which a typical one was changing


class Repeats:
    """Sifts one transducer's pings, in the order in which they arrive."""

    def __init__(self) -> None:
        self._links: dict[Hashable, _Link] = {}
        self._recent: deque[_Link] = deque(maxlen=16)  # those that changed last
        self._habits: _Habits | None = None  # None if outdated
        self._step = math.inf  # s, the smallest change seen beside a repeat
        self._step_recurs = False
        self._in_turn = 0  # evidence that the device renews one range in each ping
        self._stale_share = 0.0
        self._frozen = 0  # pings

    def sift(self, heard: Heard, wheel_speed: float | None, settings: Settings) -> tuple[Heard, list[Problem]]:
        """The ping without its stale repeats. `wheel_speed` is in m/s, or None if there is no fresh odometry."""
        echoes = heard.echoes
        ages = self._count_repeats(echoes)
        if not any(ages):
            self._note_share(0.0, len(ages))
            return heard, []

        metres = echoes.speed / 2  # for each second of delay
        habits = self._habits = self._habits or self._study(metres)
        step = self._step * metres if habits.coarse and self._step_recurs else 0.0
        slow = _CREEPING * settings.max_speed + math.sqrt(2 * settings.max_acceleration * step)
        moving = (habits.rate if wheel_speed is None else wheel_speed) > slow
        stale, rare = self._pick_stale(ages, habits, moving), self._stale_share < _BY_CHANCE
        self._note_share(sum(stale) / len(ages) if habits.known or moving else 0.0, len(ages))
        if rare and habits.known and max(ages) == 1 and (0 in ages or len(ages) == 1):
            return heard, []

        size = echoes.size // len(ages)
        sigma = np.where(np.repeat(ages, size), _DISCOUNT * echoes.sigma, echoes.sigma)
        kept = echoes._replace(sigma=sigma).take(np.flatnonzero(~np.repeat(stale, size)))
        repeated = sum(stale) < len(ages) - ages.count(0)
        heard = heard._replace(echoes=kept, repeated=repeated, resolution=step)
        if self._frozen >= _FROZEN:
            return heard, [_FROZEN_PROBLEM]
        return heard, [_HABIT_PROBLEM] if self._stale_share > _HABITUAL else []

    def _count_repeats(self, echoes: Echoes) -> list[int]:
        """Take a ping in. Returns how often each of its values has now been repeated."""
        if len(self._links) > _MOST_LINKS:
            self._links.clear()
        keys, values = links_of(echoes)
        links, stamp_ns, ages, waited = self._links, echoes.stamp_ns, [], 0
        for key, value in zip(keys, values, strict=True):
            link = links.get(key) or links.setdefault(key, _Link())
            if value == link.value:
                link.age += 1
            else:
                link.earliest, link.earlier = link.earlier, link.before
                link.before, link.value = link.value, value
                link.before_ns, link.value_ns = link.value_ns, stamp_ns
                waited, link.age = link.age + 1, 0
                self._recent.append(link)
            ages.append(link.age)
        if waited:
            self._habits = None
            in_turn = len(ages) > 2 and waited % len(ages) == 0 and ages.count(0) == 1
            self._in_turn = min(self._in_turn + 1, 2 * _IN_TURN) if in_turn else self._in_turn // 2
        return ages

    def _study(self, metres: float) -> _Habits:
        recent = dict.fromkeys(self._recent)
        links = [link for link in recent if not math.isnan(link.earlier)]
        if len(links) < min(_QUORUM, len(recent)):
            return _Habits(known=False, coarse=True, noisy=False, rate=0.0)
        changes = [abs(link.value - link.before) for link in links]
        every = changes + [abs(link.before - link.earlier) for link in links]
        if min(every) < self._step * (1 - _EQUAL):
            self._step, self._step_recurs = min(every), False
        self._step_recurs |= sum(change < self._step * (1 + _EQUAL) for change in every) > 1
        step = self._step if self._step_recurs else 0.0

        stepping, reversing, rates = 0, 0, []
        for link, change in zip(links, changes, strict=True):
            came_back = link.value == link.earlier or link.before == link.earliest
            stepping += came_back or change < _FEW_STEPS * step
            reversing += (link.value - link.before) * (link.before - link.earlier) < 0
            seconds = max(abs(link.value_ns - link.before_ns), 1) / NANOSECONDS
            rates.append(0.0 if came_back else (change - step) * metres / seconds)
        return _Habits(True, coarse=2 * stepping >= len(links), noisy=4 * reversing > len(links), rate=median(rates))

    def _pick_stale(self, ages: list[int], habits: _Habits, moving: bool) -> list[bool]:
        if moving or (not habits.coarse and (habits.noisy or 0 in ages)):
            return [age > 0 for age in ages]
        if self._in_turn >= _IN_TURN:  # only one repeat in each round can be a new measurement
            return [age % len(ages) > 0 for age in ages]
        held = not habits.coarse or (not habits.known and 0 in ages)
        return [held and 0 < age < len(self._links) for age in ages]

    def _note_share(self, share: float, count: int) -> None:
        self._frozen = self._frozen + 1 if share == 1 else 0
        self._stale_share += (share - self._stale_share) * min(count / _MEMORY, 0.5)
