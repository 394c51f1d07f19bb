"""The track through time: each ping and each reading is applied at its own stamp, whenever it arrives."""

import math
from dataclasses import dataclass
from typing import Any

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState
from tdloc_ros.track.order.log import Log
from tdloc_ros.track.order.timeline import Timeline
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.mirror import is_ambiguous
from tdloc_ros.track.search.tracker import Answer, Observation, Tracker, Tracks
from tdloc_ros.track.sensors.imu import ImuLog
from tdloc_ros.track.sensors.mounts import Mounts
from tdloc_ros.track.sensors.odometer import Odometer
from tdloc_ros.track.stepper import STRIDE_NS, Stepper, Vehicle


@dataclass
class Feed:
    """How one sensor's readings have been arriving."""

    log: Log[Any]
    newest_ns: int = 0  # the stamp of the last to arrive
    lead_ns: int = 0  # how far that was ahead of the last ping, when that ping arrived
    fresh: bool = False  # some have come since `is_astray` was last asked

    def is_astray(self, stamp_ns: int) -> bool:
        """Whether readings are coming, yet there is none near that time."""
        came, self.fresh = self.fresh, False
        return came and not self.log.has_any(stamp_ns - STRIDE_NS, stamp_ns + STRIDE_NS)


class History:
    """Readings are only logged until a ping needs them, so a ping that follows newer readings costs nothing extra.

    Data that is late for a step already taken makes that step, and those after it, be taken again.
    """

    def __init__(self, beacons: Beacons, settings: Settings, mounts: Mounts, trails: bool) -> None:
        self._speed, self._trails = settings.propagation_speed, trails
        self.timeline, self.vehicle = Timeline(settings.max_lag), Vehicle(mounts, Odometer(), ImuLog())
        self.wheels, self.imu = Feed(self.vehicle.odometer), Feed(self.vehicle.imu)
        self.tracker = Tracker(Stepper(beacons, settings, self._speed, self.vehicle, trails))
        self._outdated_ns = math.inf  # the states from this time on were worked out without some reading

    def configure(self, settings: Settings) -> None:
        """Go on under other `live` settings."""
        old, self.timeline.max_lag = self.tracker.stepper, settings.max_lag
        self.tracker = Tracker(Stepper(old.beacons, settings, self._speed, self.vehicle, self._trails))

        def retuned(each: Hypothesis) -> Hypothesis:
            belief, errors = self.tracker.stepper.error_model.retuned(
                each.track.belief, each.track.errors, old.error_model
            )
            return each.following(each.track._replace(belief=belief, errors=errors))

        for entry in self.timeline.entries:
            aided = entry.tracks.aided
            aided = aided._replace(hypothesis=aided.hypothesis and retuned(aided.hypothesis))
            entry.tracks = entry.tracks._replace(hypotheses=list(map(retuned, entry.tracks.hypotheses)), aided=aided)

    def rewind(self) -> None:
        """Time has jumped back: forget everything but the readings that have come since."""
        self.wheels.log.rewind()
        self.imu.log.rewind()
        self.timeline, self._outdated_ns = Timeline(self.timeline.max_lag), math.inf

    def add_ping(self, ping: Observation) -> Answer:
        """Apply a usable ping, and return the answer at its own stamp."""
        echoes, settings = ping.heard.echoes, self.tracker.stepper.settings
        if not 0.5 < echoes.speed / self._speed < 2:  # the messages speak of another medium than the settings
            self._speed = echoes.speed
            self.configure(settings)
        self._catch_up()
        row = self.timeline.insert(ping)
        answer = self._work_out(row) if settings.tracking else Answer(Tracks())
        self.timeline.prune()
        for feed in (self.wheels, self.imu):
            feed.log.drop_before(self.timeline.entries[0].stamp_ns)
            feed.lead_ns = max(feed.newest_ns - echoes.stamp_ns, 0)
        return answer

    def add_reading(self, feed: Feed, stamp_ns: int, reading: object) -> None:
        """Log a sound reading."""
        previous_ns, feed.newest_ns, feed.fresh = feed.newest_ns, stamp_ns, True
        if feed.log.add(stamp_ns, reading) and self.timeline.entries[0].stamp_ns < stamp_ns <= self.timeline.newest_ns:
            self._outdated_ns = min(stamp_ns, self._outdated_ns)
        # Going by two readings, and by how far they usually lead, neither a wild stamp nor a skewed clock counts.
        self._coast_until(feed.log, min(stamp_ns, previous_ns) - feed.lead_ns - self.timeline.lag_ns)

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at any time that is still on record, or later."""
        tracks = self.tracks_at(stamp_ns)
        return self.tracker.predict(tracks, stamp_ns, self._freshness(tracks, stamp_ns).value)

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, or at the earliest time on record."""
        stamp_ns = max(stamp_ns, self.timeline.entries[0].stamp_ns)
        tracks = self.tracks_at(stamp_ns)
        if not tracks.hypotheses or (tracks.withheld and is_ambiguous(tracks.hypotheses)):
            return TrackState.ACQUIRING
        leader = self.tracker.coast(tracks._replace(hypotheses=tracks.hypotheses[:1]), stamp_ns).leader
        return TrackState.LOST if leader is None or self.tracker.is_lost(leader) else self._freshness(tracks, stamp_ns)

    def tracks_at(self, stamp_ns: int) -> Tracks:
        """The tracks after the last ping up to that time."""
        self._catch_up()
        row = self.timeline.row_after(stamp_ns)
        return self.timeline.entries[row - 1].tracks if row else Tracks()

    def _freshness(self, tracks: Tracks, stamp_ns: int) -> TrackState:
        leader = tracks.leader
        fresh = leader and not tracks.withheld and stamp_ns - leader.track.heard_ns <= self.timeline.patience_ns()
        return TrackState.TRACKING if fresh else TrackState.COASTING

    def _work_out(self, row: int) -> Answer:
        """Take the steps from that row on, and return the first's answer."""
        answers, tracks = [], self.timeline.entries[row - 1].tracks
        for entry in self.timeline.entries[row:]:
            assert entry.ping
            answers.append(self.tracker.step(tracks, entry.ping))
            entry.tracks = tracks = answers[-1].tracks
        return answers[0]

    def _catch_up(self) -> None:
        if self._outdated_ns <= self.timeline.newest_ns:
            self._work_out(self.timeline.row_after(int(self._outdated_ns) - 1))
        self._outdated_ns = math.inf

    def _coast_until(self, log: Log[Any], stamp_ns: int) -> None:
        """In a blackout, settle the time that no ping can reach any more, so that work and memory stay bounded."""
        end_ns = self.timeline.newest_ns + STRIDE_NS
        if stamp_ns <= end_ns:
            return
        tracks = self.tracks_at(stamp_ns)
        if not tracks.hypotheses:
            log.drop_before(stamp_ns)
        elif log.covers(end_ns):
            self.timeline.begin_at(end_ns, self.tracker.coast(tracks, end_ns))
            for feed in (self.wheels, self.imu):
                feed.log.drop_before(end_ns)
