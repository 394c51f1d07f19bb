"""Tell a device that holds each range for some pings from one whose ranges come in coarse steps.

Both draw a staircase. Coarse ranges change by the same step again and again, while held ones leap by any amount.
"""

import math

from tdloc_ros.track.sensors.roughness import Link

_TALL = 2.5  # times the smallest change: a vehicle that is slow enough to repeat a coarse range skips no two steps
_EQUAL = 1e-3  # share by which two changes may differ and be one step; it allows for single precision
_VOTES = 8.0  # that the verdict is averaged over, which is about one from each beacon in reach
_UNDECIDED = 0.5
_REGULAR = 0.85  # of the changes; by chance, at most a third come after a whole number of rounds

# A link's latest delay, its distance from the value before, and how many echoes have repeated each of the two.
_Stair = tuple[float, float, int, int]
_UNHEARD = math.inf, math.inf, 0, 0


class Holds:
    """Follows each link's delays, in the order in which they arrive."""

    def __init__(self) -> None:
        self._stairs: dict[Link, _Stair] = {}
        self.step = math.inf  # s, the smallest change of any delay
        self._holding = _UNDECIDED  # the share of the recent votes that say so
        self._rounds = 0.0  # the share of the recent changes that came a whole number of rounds after the last

    @property
    def is_holding(self) -> bool:
        """Whether the device has been seen to hold its ranges."""
        return self._holding > _UNDECIDED

    @property
    def is_coarse(self) -> bool:
        """Whether its ranges have been seen to come in steps."""
        return self._holding < _UNDECIDED

    def forget(self) -> None:
        """Take the next delays for the first."""
        self._stairs.clear()

    def ages(self, links: list[Link], delays: list[float]) -> list[int]:
        """Take a ping in. Returns how often each delay has now been repeated."""
        ages = []
        for link, delay in zip(links, delays, strict=True):
            last, rise, age, age_before = self._stairs.get(link, _UNHEARD)
            if delay == last:
                if age_before and not age and rise > _TALL * self.step:
                    self._holding += (1 - self._holding) / _VOTES
                age += 1
            else:
                rise_before, rise = rise, abs(delay - last)
                self.step = min(self.step, rise)
                if (age or self._rounds > _UNDECIDED) and len(links) > 2:
                    self._rounds += (((age + 1) % len(links) == 0) - self._rounds) / _VOTES
                if rise < _TALL * self.step and abs(rise - rise_before) < _EQUAL * rise:
                    self._holding -= self._holding / _VOTES
                age_before, age = age, 0
            self._stairs[link] = delay, rise, age, age_before
            ages.append(age)
        return ages

    def explains(self, ages: list[int]) -> list[bool]:
        """Which of a ping's repeats the device is likely to have held. One that polls renews all in a round.

        Until it is known which kind it is, repeats beside a new range are taken for held.
        """
        if self._rounds > _REGULAR:  # it polls in turn, so only one repeat in each round can be a new measurement
            return [bool(age % len(ages)) for age in ages]
        likely = self.is_holding or (not self.is_coarse and 0 in ages)
        return [likely and 0 < age < len(self._stairs) for age in ages]
