"""The latest minutes of a live source. One thread writes to the board, and the server's threads read it."""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from tdloc_ros.diagnose import Finding
from tdloc_ros.intake import Intake
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import AnyPing, Mount
from tdloc_ros.model.settings import Settings
from tdloc_ros.report.analysis import Analysis, analyse
from tdloc_ros.report.recorder import Recorder
from tdloc_ros.report.residuals import judge_by_track
from tdloc_ros.report.states import StateRows, longest_step
from tdloc_ros.report.view.scene import encode_scene
from tdloc_ros.report.words import count, duration
from tdloc_ros.track.localizer import Localizer

WINDOW = 120.0  # s that a live page shows
MOST_TAGS = 100
_SILENCE = 2.0  # s, the least that counts as a stop
_TIDY = 5.0  # s between two clearings of what has left the window, whether or not a page is open


@dataclass
class _Tag:
    recorder: Recorder
    reader: Localizer | Intake  # the first, unless its track comes from elsewhere
    heard_s: float = 0.0  # by the board's clock
    findings: tuple[Finding, ...] = ()  # those that came from elsewhere


class Board:
    """Keeps `WINDOW` seconds of each tag. It tracks them itself, unless their estimates are given."""

    def __init__(
        self,
        beacons: Beacons | None,
        settings: Settings,
        *,
        tracks: bool = True,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.fault = ""  # why the source gives nothing, if that is known
        self._beacons, self._settings, self._tracks, self._now = beacons, settings, tracks, now
        self._lock = threading.Lock()
        self._tags: dict[str, _Tag] = {}
        self._latest: _Tag | None = None
        self._tidied_s = now()

    def use_table(self, beacons: Beacons | None) -> None:
        """Start over, if it is another table than before."""
        with self._lock:
            if beacons is not self._beacons:
                self._beacons, self._latest = beacons, None
                self._tags.clear()

    def use_settings(self, settings: Settings) -> None:
        """Start over, if they are others than before."""
        with self._lock:
            if settings != self._settings:
                self._settings, self._latest = settings, None
                self._tags.clear()

    def add_ping(self, name: str, ping: AnyPing, mounts: Iterable[Mount] = ()) -> None:
        """One tag's ping, and any mounts that are new. Tags past `MOST_TAGS` are left out."""
        with self._lock:
            if self._now() - self._tidied_s > _TIDY:
                self._tidy()
            if not self._beacons or (name not in self._tags and len(self._tags) >= MOST_TAGS):
                return
            tag = self._latest = self._tags.get(name) or self._tags.setdefault(name, self._make_tag(self._beacons))
            tag.heard_s = self._now()
            if isinstance(tag.reader, Localizer):
                update = tag.reader.add_ping(ping)
                tag.recorder.add_update(update, tag.reader.findings)
            else:
                for item in *mounts, ping:
                    for event in tag.reader.take(item).events:
                        tag.recorder.add_event(event)
                tag.recorder.add_findings(tag.findings)

    def add_estimate(self, name: str, estimate: Estimate) -> None:
        """An estimate from elsewhere, for a tag that has pinged."""
        with self._lock:
            if tag := self._tags.get(name):
                tag.recorder.add_estimate(estimate)

    def set_findings(self, name: str, findings: Iterable[Finding]) -> None:
        """Findings from elsewhere, which hold until the next."""
        with self._lock:
            if tag := self._tags.get(name):
                tag.findings = tuple(findings)

    def encode(self) -> str:
        """The scene as it stands."""
        with self._lock:
            self._tidy()
            beacons, runs = self._beacons, {name: tag.recorder.gather() for name, tag in self._tags.items()}
        if not self._tracks:
            runs = {name: run._replace(outcomes=judge_by_track(run)) for name, run in runs.items()}
        analyses = [analyse(name, run, run.track, StateRows().states()) for name, run in runs.items()]
        status, alarm = self._describe(analyses)
        if alarm and self.fault:
            status += f": {self.fault}"
        return encode_scene(beacons, analyses, status, alarm)

    def _make_tag(self, beacons: Beacons) -> _Tag:
        """The tags of one source share its clock."""
        recorder = Recorder(beacons, self._settings, self._latest.recorder.zero_ns if self._latest else None)
        if not self._tracks:
            return _Tag(recorder, Intake(beacons, self._settings))
        localizer = Localizer(beacons, self._settings)
        localizer.on_event = recorder.add_event
        return _Tag(recorder, localizer)

    def _tidy(self) -> None:
        """When everything stops, the last of it stays to be looked at."""
        self._tidied_s = self._now()
        for name, tag in list(self._tags.items()):
            tag.recorder.forget(WINDOW)
            if self._latest and tag.heard_s < self._latest.heard_s - WINDOW:
                del self._tags[name]

    def _describe(self, analyses: list[Analysis]) -> tuple[str, bool]:
        """The status line, and whether it is an alarm."""
        if not self._beacons:
            return "Waiting for the beacons' positions, which --beacons can give", True
        if not self._latest or not analyses:
            return "Waiting for data", True
        silence = self._now() - self._latest.heard_s
        usual = [longest_step(each.run.pings) for each in analyses if len(each.run.pings) > 1]
        if silence > max(_SILENCE, min(usual, default=0.0)):
            return f"No data for {duration(silence)}", True
        return f"Live · {count(len(analyses), 'tag')}" if len(analyses) > 1 else "Live", False
