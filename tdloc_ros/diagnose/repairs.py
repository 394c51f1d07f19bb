"""The remedies that the tracker has now, applied to its events."""

from collections import deque

from tdloc_ros.diagnose.comparison import Verdict
from tdloc_ros.diagnose.motion import MotionVerdict
from tdloc_ros.diagnose.remedy import NO_REMEDY, MotionRemedy
from tdloc_ros.intake.events import Event, Heard, Reading, Restart, Retraction
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import AnyPing, Ping

_RECALLED = 20  # pings, enough for a polled site's first fix


class Repairs:
    """With no remedy, events pass through as they are."""

    def __init__(self, beacons: Beacons) -> None:
        self.remedy = NO_REMEDY
        self.position: Floats | None = None  # the vehicle's, as last known
        self._beacons = beacons
        self._motion: dict[type, MotionRemedy] = {}  # by the kind of reading
        self._lately: deque[Heard] = deque(maxlen=_RECALLED)  # not repaired

    @property
    def beacons(self) -> Beacons:
        """The table as it has been repaired."""
        table = self.remedy.table
        return self._beacons if table is None else Beacons(self._beacons.ids, table, self._beacons.latencies)

    def convert(self, ping: AnyPing) -> AnyPing:
        """A ping as it arrived, in the units that it has been found to have."""
        return self.remedy.convert(ping) if self.remedy.converts and isinstance(ping, Ping) else ping

    def apply(self, event: Event) -> Event | None:
        """The event as the tracker is to have it, or None to leave it out."""
        if isinstance(event, Reading):
            if remedy := self._motion.get(type(event.value)):
                value = remedy.repair(event.value)
                return value and Reading(value.stamp_ns, value, event.arm)
        elif isinstance(event, Heard):
            self._lately.append(event)
            if self.remedy is not NO_REMEDY:
                return self.remedy.repair(event, self.position)
        elif isinstance(event, Restart | Retraction):
            self._lately.clear()
        return event

    def recall(self) -> list[Heard]:
        """The last few pings under the present remedy, for a new track to start from."""
        return [self.remedy.repair(heard, self.position) for heard in self._lately]

    def adopt(self, verdict: Verdict, motion: dict[type, MotionVerdict]) -> bool:
        """Take the remedies of a review. Returns whether they differ so much that the track must restart."""
        old, new = self.remedy, verdict.remedy
        remedies = {kind: each.remedy for kind, each in motion.items() if each.remedy != MotionRemedy()}
        restart = remedies != self._motion or not (verdict.refined or new.acts_like(old))
        if (new.factor, new.speed) != (old.factor, old.speed):
            self._lately.clear()  # they were screened in other units
        self.remedy, self._motion = new, remedies
        return restart
