"""The site, as far as a device tells it."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import DeviceSettings, Unit, parse_unit
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.declare import Value
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.model.inputs import Vector

_log = logging.getLogger(__name__)

_MOVED = 0.1  # share of a beacon's reports that put it elsewhere; damaged lines are rarer
_STILL = 0.01  # m; a smaller move is not worth the new start that a new table costs
_NOWHERE = (math.inf,) * 3
_FLAT = 0.05  # the beacons' thickness over their width, below which ranges hardly tell one side from the other
_ONE_SIDE = 0.9  # share of the device's own positions that must agree on the side
_SAMPLE = 10_000  # ranges and positions that are kept; only their medians matter
_FAR = 20  # site widths; a range beyond that is dropped by default, and one in cm is further still


def beacon_table(positions: Mapping[str, Vector]) -> Beacons:
    """Raises `InputError` for what a device sends before it has been told where its beacons are."""
    if len(positions) > 1 and len(set(positions.values())) == 1:
        raise InputError("the device puts all its beacons at one point; set their positions in it, or give a table")
    names = sorted(positions)
    return Beacons(names, [positions[name] for name in names])


class LiveSite:
    """The beacons' positions so far. One counts once it has come `needed` times in a row."""

    def __init__(self, needed: int) -> None:
        self.positions: dict[str, Vector] = {}
        self._needed = needed
        self._streaks: dict[str, tuple[Vector, int]] = {}

    def add(self, report: Report) -> bool:
        """Whether `positions` has changed."""
        changed = False
        for name, position in _finite(report.beacons).items():
            last, count = self._streaks.get(name, (position, 0))
            count = count + 1 if position == last else 1
            self._streaks[name] = position, count
            if count >= self._needed and math.dist(self.positions.get(name, _NOWHERE), position) > _STILL:
                self.positions[name] = position
                changed = True
        return changed


class RecordedSite:
    """The same over a whole recording, where each beacon is at the position that was sent most often."""

    def __init__(self) -> None:
        self._votes: defaultdict[str, Counter[Vector]] = defaultdict(Counter)
        self.tags: set[str] = set()
        self._answered: set[str] = set()
        self.own_positions: list[Vector] = []
        self._ranges: list[float] = []

    def add(self, report: Report) -> None:
        """Count what the report says."""
        for name, position in _finite(report.beacons).items():
            self._votes[name][position] += 1
        self.tags.update(reading.tag for reading in report.readings)
        self._answered.update(reading.beacon for reading in report.readings)
        if len(self._ranges) < _SAMPLE:
            self._ranges += [each.value for each in report.readings if 0 < each.value < math.inf and not each.reference]
        if report.position and len(self.own_positions) < _SAMPLE:
            self.own_positions.append(report.position)

    def beacons(self) -> Beacons | None:
        """None if the device sent no positions. A tag that lost its ranges may be logged like a beacon, but is none."""
        positions = {}
        for name in self._votes.keys() - (self.tags - self._answered):
            [(positions[name], count)] = self._votes[name].most_common(1)
            if count < (1 - _MOVED) * sum(self._votes[name].values()):
                message = "the device gives beacon %s several positions; using the most frequent, %s"
                _log.warning(message, printable(name, 40), positions[name])
        return beacon_table(positions) if positions else None

    def warn_of_unit(self, beacons: Beacons, settings: DeviceSettings) -> None:
        """Drivers seldom name their unit. Suggest one in which the ranges are about as long as the site is wide."""
        if not (self._ranges and beacons.width and settings.unit.is_length):
            return
        typical = float(np.median(self._ranges))

        def misfit(guess: Unit) -> float:
            return abs(math.log(typical) + math.log(guess.size / beacons.width))

        best = min(("m", "cm", "mm"), key=lambda name: misfit(parse_unit(name)))
        if misfit(settings.unit) > math.log(_FAR) > misfit(parse_unit(best)):
            words = "in %s, the ranges are nothing like the site's size; is it --range-unit %s?"
            _log.warning(words, settings.range_unit, best)

    def settings(self, beacons: Beacons, dimensions: int) -> dict[str, Value]:
        """What the device's own positions show and ranges cannot: its `side`, and a `height` that it was set to."""
        if not self.own_positions:
            return {}
        own = np.array(self.own_positions)
        found: dict[str, Value] = {}
        height = float(np.median(own[:, 2]))
        if dimensions == 2 and np.mean(own[:, 2] == height) >= _ONE_SIDE:
            found["height"] = height
        centre = beacons.positions.mean(axis=0)
        spread = (beacons.positions - centre)[:, :dimensions]
        squares, axes = np.linalg.eigh(spread.T @ spread)
        if squares[0] < _FLAT**2 * squares[-1]:
            for normal in (axes[:, 0], -axes[:, 0]):
                if np.mean((own - centre)[:, :dimensions] @ normal > 0) >= _ONE_SIDE:
                    found["side"] = max(SIDES, key=lambda side: float(np.dot(SIDES[side][:dimensions], normal)))
        return found


def _finite(positions: Mapping[str, Vector]) -> dict[str, Vector]:
    return {name: position for name, position in positions.items() if all(map(math.isfinite, position))}
