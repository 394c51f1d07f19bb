"""Recent statistics of a localizer's updates."""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.update import EchoOutcome, Update

_MEMORY = 100  # pings, and echoes of each beacon


class BeaconHealth(NamedTuple):
    """One beacon's recent record. What has not been measured is NaN."""

    heard: float  # share of pings that it answered
    rejected: float  # share of its echoes that were left out
    mean_residual: float  # m of range, rejected echoes included; positive where it reads long


class Summary(NamedTuple):
    """The recent past in figures. What has not been measured is NaN."""

    pings: int  # how many the shares refer to
    ping_rate: float  # Hz, by their stamps
    certified: float  # share of solved pings whose fix was proved optimal
    beacons: dict[str, BeaconHealth]  # by id, in the table's order


class Health:
    """Keeps the last 100 pings, and the last 100 echoes of each beacon. `add` is cheap; `summary` does the work."""

    def __init__(self, beacons: Beacons) -> None:
        self._pings: deque[Update] = deque(maxlen=max(_MEMORY, 4 * len(beacons)))  # room for polling rounds
        self._echoes: dict[str, deque[EchoOutcome]] = {name: deque(maxlen=_MEMORY) for name in beacons.ids}

    def add(self, update: Update) -> None:
        """Count one ping, unless it was a repeat."""
        if update.lazy_fix is None:
            return
        self._pings.append(update)
        for echo in update.echoes:
            if not math.isnan(echo.residual):
                self._echoes[echo.beacon].append(echo)

    def reset(self) -> None:
        """Forget everything."""
        self._pings.clear()
        for echoes in self._echoes.values():
            echoes.clear()

    def summary(self) -> Summary:
        """The figures now."""
        heard = dict.fromkeys(self._echoes, 0)
        for update in self._pings:
            for echo in update.echoes:
                heard[echo.beacon] += 1
        beacons = {
            name: BeaconHealth(
                heard[name] / len(self._pings) if self._pings else math.nan,
                _mean([not echo.accepted for echo in echoes]),
                _mean([echo.residual for echo in echoes]),
            )
            for name, echoes in self._echoes.items()
        }
        fixes = [update.lazy_fix.solved for update in self._pings if update.lazy_fix]
        certified = _mean([fix.evidence.certified for fix in fixes if fix and fix.evidence])
        return Summary(len(self._pings), self._ping_rate(), certified, beacons)

    def _ping_rate(self) -> float:
        """From the median interval, which neither a gap nor a wild stamp moves."""
        stamps = sorted({update.stamp_ns for update in self._pings})
        intervals = [later - earlier for earlier, later in pairwise(stamps)]
        return NANOSECONDS / median(intervals) if intervals else math.nan


def _mean(values: list[float]) -> float:
    return fmean(values) if values else math.nan
