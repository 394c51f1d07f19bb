"""Sum up a run for the user: a line for each cause of trouble, however many echoes it hit."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.update import Update

_log = logging.getLogger(__name__)

_MOST_IDS = 12  # listed in a message
_ADVICE = {
    FixStatus.TOO_FEW_ECHOES: "check the ids and the unit of the delays, and --dimensions",
    FixStatus.DEGENERATE: "check the beacon table and --dimensions",
    FixStatus.AMBIGUOUS: "say where the vehicle is with --side",
    FixStatus.INCONSISTENT: "check the beacon table, --propagation-speed, --delay-sigma and --height",
}


class Tally:
    """Counts what goes into the localizer and what comes out, in bounded memory."""

    def __init__(self, beacons: Beacons) -> None:
        self.pings = self.wheel_readings = 0
        self._beacons = beacons
        self._spans: dict[type, tuple[int, int]] = {}  # the first and last stamp of each kind of input
        self._unknown_ids: set[str] = set()
        self._problems: Counter[str] = Counter()
        self._first_problems: dict[str, str] = {}
        self._failures: Counter[FixStatus] = Counter()
        self._reasons: dict[FixStatus, str] = {}

    def count_inputs(self, inputs: Iterable[Ping | WheelOdometry]) -> Iterator[Ping | WheelOdometry]:
        """Pass the inputs through."""
        for item in inputs:
            first, _ = self._spans.get(type(item), (item.stamp_ns, 0))
            self._spans[type(item)] = first, item.stamp_ns
            if isinstance(item, Ping):
                self.pings += 1
                if len(self._unknown_ids) <= _MOST_IDS:
                    self._unknown_ids.update(echo[0] for echo in item.echoes if echo[0] not in self._beacons.index)
            else:
                self.wheel_readings += 1
            yield item

    def count_updates(self, updates: Iterable[Update]) -> Iterator[Update]:
        """Pass the updates through."""
        for update in updates:
            self.add_update(update)
            yield update

    def add_update(self, update: Update) -> None:
        """Count what was wrong with one ping, and why it has no estimate."""
        for cause, message in update.problems:
            self._problems[cause] += 1
            if cause not in self._first_problems:
                self._first_problems[cause] = f"at {_seconds(update.stamp_ns)}: {message}"
        if update.estimate is None and update.fix is not None and update.fix.status is not FixStatus.OK:
            self._failures[update.fix.status] += 1
            self._reasons[update.fix.status] = update.fix.reason

    def warn_of_problems(self) -> None:
        """Log a warning for each cause, with its count and its first case."""
        for cause, count in self._problems.most_common():
            times = "once," if count == 1 else f"{count} times, first"
            _log.warning("%s, %s %s", cause, times, self._first_problems[cause])
        if self._unknown_ids:
            unknown, known = _listed(sorted(self._unknown_ids)), _listed(self._beacons.ids)
            _log.warning("the recording has the unknown ids %s; the beacon table has %s", unknown, known)
        pings, wheels = self._spans.get(Ping), self._spans.get(WheelOdometry)
        if pings and wheels and (wheels[1] < pings[0] or pings[1] < wheels[0]):
            words = "the wheel odometry (%s to %s) misses the pings (%s to %s); are they on one clock?"
            _log.warning(words, *map(_seconds, (*wheels, *pings)))

    def why_no_estimate(self) -> str:
        """The commonest reason for a ping to have no estimate, with advice."""
        if not self._failures:
            return "they did not agree on a track; --no-tracking shows what each gives alone"
        [(status, count)] = self._failures.most_common(1)
        reason = f" ({self._reasons[status]})" if self._reasons[status] else ""
        advice = f"; {_ADVICE[status]}" if status in _ADVICE else ""
        return f"{status.value} in {count} of them{reason}{advice}"


def _seconds(stamp_ns: int) -> str:
    return f"{Decimal(stamp_ns) / NANOSECONDS:f} s"


def _listed(ids: Iterable[str]) -> str:
    names = [repr(name[:40]) for name in ids]
    return ", ".join(names[:_MOST_IDS]) + (" and more" if len(names) > _MOST_IDS else "")
