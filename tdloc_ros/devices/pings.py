"""From a device's readings to pings."""

import math
from typing import NamedTuple

from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.devices.settings import DeviceSettings, listed
from tdloc_ros.model.inputs import NANOSECONDS, Difference, Differences, Echo, Ping

_MOST_FRAMES = 4096  # remembered, so that a driver that counts in its frame_id costs no memory


class TagPing(NamedTuple):
    """A ping, with the tag that measured it. The tag is "" if the device names none."""

    tag: str
    ping: Ping | Differences


class _Sender(NamedTuple):
    tag: str
    frame: str


class PingMaker:
    """Groups a burst of ranges into a ping, or a burst of differences into `Differences`.

    A burst ends when its time is up, when a beacon comes again, or with a report that is complete in itself.
    With a `range_speed`, the pings leave the speed to the localizer, where a calibrated one then has its effect.
    With none, ranges become delays at `usual_speed`, and the pings say so.
    """

    def __init__(self, settings: DeviceSettings, range_speed: float, usual_speed: float) -> None:
        unit, speed = settings.unit, range_speed or usual_speed
        self._seconds = 2 * unit.size / speed if unit.is_length else unit.size  # of delay, in one count
        self._metres = self._seconds * speed / 2
        self._stated_speed = usual_speed if unit.is_length and not range_speed else 0.0
        self._burst_ns = round(settings.burst * NANOSECONDS)
        self._backdate_ns = round(settings.backdate * NANOSECONDS)
        self._tags, self._frame = listed(settings.tag), settings.frame_id
        self._frames = _DriverFrames()
        self._bursts: dict[_Sender, dict[tuple[str, str], Reading]] = {}  # each by beacon and reference

    @property
    def is_waiting(self) -> bool:
        """Whether there are ranges that `flush` would give."""
        return bool(self._bursts)

    def add(self, report: Report) -> list[TagPing]:
        """The pings that this report ends. Devices say “no answer” with 0, NaN or infinity, so those are left out."""
        self._frames.add(report)
        pings = []
        for reading in report.readings:
            if not (reading.value and math.isfinite(reading.value)) or (self._tags and reading.tag not in self._tags):
                continue
            sender, link = _Sender(reading.tag, self._choose_frame(reading)), (reading.beacon, reading.reference)
            for other, burst in list(self._bursts.items()):
                began_ns = next(iter(burst.values())).stamp_ns
                if abs(reading.stamp_ns - began_ns) > self._burst_ns or (other == sender and link in burst):
                    pings.append(self._end(other))
            self._bursts.setdefault(sender, {})[link] = reading
        return pings + self.flush() if report.complete and report.readings else pings

    def flush(self) -> list[TagPing]:
        """End every burst."""
        return [self._end(sender) for sender in list(self._bursts)]

    def _choose_frame(self, reading: Reading) -> str:
        """Where the vehicle has several tags, their ids are their frames."""
        if len(self._tags) > 1:
            return reading.tag
        return self._frame or (reading.frame if reading.frame in self._frames.of_tags else "")

    def _end(self, sender: _Sender) -> TagPing:
        readings = list(self._bursts.pop(sender).values())
        stamp_ns = max(readings[0].stamp_ns - self._backdate_ns, 0)
        if readings[0].reference:
            pairs = [Difference(each.beacon, each.reference, *_scale(each, self._metres)) for each in readings]
            return TagPing(sender.tag, Differences(stamp_ns, pairs, self._stated_speed, sender.frame))
        echoes = [Echo(each.beacon, *_scale(each, self._seconds)) for each in readings]
        return TagPing(sender.tag, Ping(stamp_ns, echoes, self._stated_speed, sender.frame))


class _DriverFrames:
    """Some drivers put the tag's frame in their headers, and some the beacon's. A tag's comes with several beacons."""

    def __init__(self) -> None:
        self.of_tags: set[str] = set()
        self._first_beacon: dict[str, str] = {}

    def add(self, report: Report) -> None:
        for reading in report.readings:
            if len(self._first_beacon) < _MOST_FRAMES:
                self._first_beacon.setdefault(reading.frame, reading.beacon)
            if self._first_beacon.get(reading.frame, reading.beacon) != reading.beacon:
                self.of_tags.add(reading.frame)


def _scale(reading: Reading, size: float) -> tuple[float, float]:
    """The value and its variance in another unit. Drivers say that a variance is unknown with 0, -1 or NaN."""
    is_known = 0 < reading.variance < math.inf
    return reading.value * size, reading.variance * size**2 if is_known else 0.0
