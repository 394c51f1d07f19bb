"""Which tags a live device is reporting."""

from tdloc_ros.devices.report import Report


class ActiveTags:
    """A tag is active from its second report, since a damaged line can name any, until `patience` s of silence."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._latest: dict[str, float] = {}  # s, when each was last heard
        self.names: set[str] = set()

    def add(self, report: Report, now: float) -> None:
        """Note the report's tags."""
        for tag in {reading.tag for reading in report.readings}:
            if tag in self._latest:
                self.names.add(tag)
            self._latest[tag] = now

    def forget_silent(self, now: float) -> None:
        """Call this now and then."""
        self._latest = {tag: when for tag, when in self._latest.items() if now - when < self._patience}
        self.names &= self._latest.keys()
