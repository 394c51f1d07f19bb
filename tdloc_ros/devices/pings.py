"""From a device's readings to pings."""

import math

from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.devices.settings import METRES, NANOSECONDS_IN, DeviceSettings, listed
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Ping


class PingMaker:
    """Groups a burst of ranges into a ping, whose `transducer` is the tag that measured them.

    A burst ends when its time is up, when a beacon comes again, or with a report that is complete in itself.
    With a `range_speed`, the pings leave the speed to the localizer, where a calibrated one then has its effect.
    With none, ranges become delays at `usual_speed`, and the pings say so.
    """

    def __init__(self, settings: DeviceSettings, range_speed: float, usual_speed: float) -> None:
        unit = settings.range_unit
        if unit in METRES:
            self._seconds = 2 * METRES[unit] / (range_speed or usual_speed)
            self._stated_speed = 0.0 if range_speed else usual_speed
        else:
            self._seconds, self._stated_speed = NANOSECONDS_IN[unit] / NANOSECONDS, 0.0
        self._burst_ns, self._backdate_ns = round(settings.burst * NANOSECONDS), round(settings.backdate * NANOSECONDS)
        self._tags, self._frame = listed(settings.tag), settings.frame_id
        self._bursts: dict[str, dict[str, Reading]] = {}  # by tag, then by beacon

    @property
    def is_waiting(self) -> bool:
        """Whether there are ranges that `flush` would give."""
        return bool(self._bursts)

    def add(self, report: Report) -> list[Ping]:
        """The pings that this report ends. Devices say “no answer” with 0, NaN or infinity, so those are left out."""
        pings = []
        for reading in report.readings:
            if reading.value and math.isfinite(reading.value) and (not self._tags or reading.tag in self._tags):
                pings += [self._end(tag) for tag in list(self._bursts) if self._is_over(tag, reading)]
                self._bursts.setdefault(reading.tag, {})[reading.beacon] = reading
        return pings + self.flush() if report.complete and report.readings else pings

    def flush(self) -> list[Ping]:
        """End every burst."""
        return [self._end(tag) for tag in list(self._bursts)]

    def framed(self, ping: Ping) -> Ping:
        """The ping with its transducer's frame: the tag's id where the vehicle has several, and else `frame_id`."""
        return ping if len(self._tags) > 1 else ping._replace(transducer=self._frame)

    def _is_over(self, tag: str, newest: Reading) -> bool:
        burst = self._bursts[tag]
        first = next(iter(burst.values()))
        return abs(newest.stamp_ns - first.stamp_ns) > self._burst_ns or (tag == newest.tag and newest.beacon in burst)

    def _end(self, tag: str) -> Ping:
        readings = list(self._bursts.pop(tag).values())
        echoes = [Echo(reading.beacon, reading.value * self._seconds) for reading in readings]
        return Ping(max(readings[0].stamp_ns - self._backdate_ns, 0), echoes, self._stated_speed, tag)
