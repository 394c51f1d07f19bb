"""Many tags on one topic, each a vehicle of its own."""

from collections.abc import Iterable

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.localizer.vehicle import Shared, Vehicle
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.names import tag_topic
from tdloc_ros.nodes.settings import MAX_TAGS
from tdloc_ros.nodes.status import OK, WARN, Status

_GONE = 60.0  # s of silence, after which a tag may lose its place to a new one


class Fleet:
    """A tag is the `frame_id` of its pings, and joins with the first."""

    def __init__(self, shared: Shared, log: ThrottledLog) -> None:
        self.vehicles: dict[str, Vehicle] = {}  # by tag
        self._shared, self._log = shared, log
        self._tags: dict[str, str] = {}  # by topic

    def admit(self, tag: str, beacons: Beacons) -> Vehicle | None:
        """The tag's vehicle. None, with a warning, if it cannot have one."""
        if tag not in self.vehicles:
            if refusal := self._refusal(tag):
                self._log.warn(refusal._replace(message=f"ignored the tag {tag[:40]!r}: {refusal.message}"))
                return None
            log = ThrottledLog(self._shared.node, prefix=f"{tag[:40]!r}: ")
            self.vehicles[tag] = Vehicle(self._shared, log, beacons, tag)
            self._tags[tag_topic(tag)] = tag
            log.info(f"joined, on {self.vehicles[tag].odometry.topic_name}")
        return self.vehicles[tag]

    def report(self, concerns: list[Problem]) -> list[Iterable[Status]]:
        """The status of the fleet, which bears the node's own concerns, and that of each tag."""
        for concern in concerns:
            self._log.remind(concern)
        notes = [problem.message for problem in concerns + self._log.recent()]
        level = OK if self.vehicles and not notes else WARN
        own = "fleet", level, "; ".join([f"{len(self.vehicles)} tags", *notes]), {"tags": len(self.vehicles)}
        return [[own], *(vehicle.report([]) for vehicle in self.vehicles.values())]

    def _refusal(self, tag: str) -> Problem | None:
        topic = tag_topic(tag)
        if tag in ("", self._shared.settings.own.map_frame):
            return Problem("no tag", "in a fleet, a ping's frame_id must name its tag")
        if topic in self._tags:
            return Problem("like tags", f"its topic, {topic}, is that of {self._tags[topic][:40]!r}")
        if len(self.vehicles) >= MAX_TAGS and not self._make_room():
            return Problem("too many tags", f"one node serves at most {MAX_TAGS}")
        return None

    def _make_room(self) -> bool:
        tag = max(self.vehicles, key=lambda each: self.vehicles[each].timing.silence)
        if self.vehicles[tag].timing.silence < _GONE:
            return False
        self.vehicles.pop(tag).retire()
        del self._tags[tag_topic(tag)]
        return True
