"""The remedies that the tracker has now, applied to its events."""

from collections import deque

from tdloc_ros.diagnose.motion import MotionVerdict
from tdloc_ros.diagnose.remedy import NO_REMEDY, Errors, Remedy
from tdloc_ros.intake.events import Event, Heard, Reading, Restart, Retraction
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import AnyPing, Ping

_RECALLED = 20  # pings, enough for a polled site's first fix


class Repairs:
    """With no remedy, events pass through as they are."""

    def __init__(self, beacons: Beacons) -> None:
        self.remedy = NO_REMEDY
        self.motion: dict[type, Errors] = {}  # by the kind of reading
        self.position: Floats | None = None  # the vehicle's, as last known
        self._beacons = beacons
        self._lately: deque[Heard] = deque(maxlen=_RECALLED)  # not repaired

    @property
    def beacons(self) -> Beacons:
        """The table as it has been repaired."""
        table = self.remedy.table
        return self._beacons if table is None else Beacons(self._beacons.ids, table, self._beacons.latencies)

    def convert(self, ping: AnyPing) -> AnyPing:
        """A ping as it arrived, in the units that it has been found to have."""
        return self.remedy.convert(ping) if self.remedy.converts and isinstance(ping, Ping) else ping

    def apply_to_ping(self, heard: Heard) -> Heard:
        """The ping as the tracker is to have it."""
        self._lately.append(heard)
        return heard if self.remedy is NO_REMEDY else self.remedy.repair(heard, self.position)

    def apply_to_reading(self, reading: Reading) -> Reading | None:
        """The reading as the tracker is to have it, or None to leave it out."""
        if remedy := self.motion.get(type(reading.value)):
            value = remedy.repair(reading.value)
            return None if remedy.leaves_out else Reading(value.stamp_ns, value, reading.arm)
        return reading

    def follow_clock(self, event: Event) -> None:
        """Forget the pings that a retraction or a restart makes void."""
        if isinstance(event, Restart | Retraction):
            self._lately.clear()

    def recall(self) -> list[Heard]:
        """The last few pings under the present remedy, for a new track to start from."""
        return [self.remedy.repair(heard, self.position) for heard in self._lately]

    def adopt(self, new: Remedy, motion: dict[type, MotionVerdict]) -> bool:
        """Take the remedies of a review. Returns whether they differ so much that the track must restart."""
        old = self.remedy
        remedies = {kind: each.remedy for kind, each in motion.items() if each.remedy != Errors()}
        restart = remedies != self.motion or not new.acts_like(old)
        if (new.factor, new.speed) != (old.factor, old.speed):
            self._lately.clear()  # they were screened in other units
        self.remedy, self.motion = new, remedies
        return restart
