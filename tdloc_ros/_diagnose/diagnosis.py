"""Watch a localizer's inputs and updates, and keep the findings up to date."""

from tdloc_ros._diagnose.finding import Finding
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

RELAYED = {  # causes of the tracker's problems that become findings, and the advice for each
    "stale": "have the driver send each range once",
    "mirror": "set side, or move a beacon off the line or plane of the others",
    "imu": "check the IMU's driver and its mount",
    "wheels": "check the wheel odometry",
}
_MEMORY = 50  # pings for which a problem stays a finding


class Diagnosis:
    """Give it every input as it arrives, and each ping's update."""

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self._beacons, self._settings, self._pings = beacons, settings, 0
        self._seen: dict[str, tuple[int, Finding]] = {}
        self.findings: tuple[Finding, ...] = ()  # what holds now, the most basic first
        self.discredited = False  # one of them discredits the estimate

    def configure(self, settings: Settings) -> None:
        """Judge by other settings from now on."""
        self._settings = settings

    def add(self, item: Input) -> None:
        """Keep an input as it arrived: not screened, and with no `stamp_delay` taken off."""

    def observe(self, update: Update) -> None:
        """Take the answer to the latest ping, before its estimate is withheld."""
        self._pings += 1
        for cause, message in update.problems:
            if cause in RELAYED:
                self._seen[cause] = self._pings, Finding(cause, message, "", RELAYED[cause])
        self.findings = tuple(finding for ping, finding in self._seen.values() if self._pings - ping < _MEMORY)

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on all that was given: the findings that hold now, and those that held for a part of it."""
        return tuple(finding for _, finding in self._seen.values())
