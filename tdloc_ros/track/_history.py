"""The track through time: each ping and each odometry reading is applied at its own stamp, whenever it arrives."""

import math

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.inputs import WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState
from tdloc_ros.track._filter import STRIDE_NS
from tdloc_ros.track._odometry import LONGEST_SILENCE_NS, OdometryLog
from tdloc_ros.track._timeline import Timeline
from tdloc_ros.track._tracker import Step, Tracker, Tracks


class History:
    """Odometry is only logged until a ping needs it, so a ping that follows newer odometry costs nothing extra.

    Data that is late for a step already taken makes that step, and those after it, be taken again.
    """

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self._beacons, self._settings, self._speed = beacons, settings, settings.propagation_speed
        self.timeline, self._odometry = Timeline(settings.max_lag), OdometryLog()
        self._tracker = Tracker(beacons, settings, self._speed, self._odometry)
        self._outdated_ns = math.inf  # the states from this time on were worked out without some odometry
        self._reading_ns = 0  # the stamp of the last odometry to arrive
        self._lead_ns = 0  # how far that was ahead of the last ping, when that ping arrived
        self._new_readings = False

    def configure(self, settings: Settings) -> None:
        """Go on under other `live` settings."""
        old, self._settings = self._settings, settings
        self.timeline.max_lag = settings.max_lag
        self._tracker = Tracker(self._beacons, settings, self._speed, self._odometry)
        for entry in self.timeline.entries:
            entry.tracks = entry.tracks.changed(lambda track: self._tracker.filter.retuned(track, old))

    def rewind(self) -> None:
        """Time has jumped back: forget everything but the odometry that has come since."""
        self._odometry.rewind()
        self.timeline, self._outdated_ns = Timeline(self._settings.max_lag), math.inf

    def add_ping(self, echoes: Echoes, fix: LazyFix) -> Step:
        """Apply a usable ping, and return the step at its own stamp."""
        if not 0.5 < echoes.speed / self._speed < 2:  # the messages speak of another medium than the settings
            self._speed = echoes.speed
            self.configure(self._settings)
        self._catch_up()
        row = self.timeline.insert(echoes, fix)
        step = self._work_out(row) if self._settings.tracking else Step(Tracks())
        self.timeline.prune()
        self._odometry.drop_before(self.timeline.entries[0].stamp_ns)
        self._lead_ns = max(self._reading_ns - echoes.stamp_ns, 0)
        return step

    def add_odometry(self, odometry: WheelOdometry) -> None:
        """Log a sound reading."""
        stamp_ns, previous_ns, self._reading_ns = odometry.stamp_ns, self._reading_ns, odometry.stamp_ns
        self._new_readings = True
        if self._odometry.add(odometry) and self.timeline.entries[0].stamp_ns < stamp_ns <= self.timeline.newest_ns:
            self._outdated_ns = min(stamp_ns, self._outdated_ns)
        # Going by two readings, and by how far odometry usually leads, neither a wild stamp nor a skewed clock counts.
        self._coast_until(min(stamp_ns, previous_ns) - self._lead_ns - self.timeline.lag_ns)

    def odometry_is_astray(self, stamp_ns: int) -> bool:
        """Whether readings have come since this was last asked, yet there is none near that time."""
        came, self._new_readings = self._new_readings, False
        return came and not (self._odometry.covers(stamp_ns) or self._odometry.covers(stamp_ns + LONGEST_SILENCE_NS))

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at any time that is still on record, or later."""
        tracks = self._tracks_at(stamp_ns)
        return self._tracker.predict(tracks, stamp_ns, self._freshness(tracks, stamp_ns).value)

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, or at the earliest time on record."""
        stamp_ns = max(stamp_ns, self.timeline.entries[0].stamp_ns)
        tracks = self._tracks_at(stamp_ns)
        if tracks.track is None:
            return TrackState.ACQUIRING
        if self._tracker.is_lost(self._tracker.filter.coast(tracks.track, stamp_ns)):
            return TrackState.LOST
        return self._freshness(tracks, stamp_ns)

    def _freshness(self, tracks: Tracks, stamp_ns: int) -> TrackState:
        fresh = tracks.track and not tracks.doubted and stamp_ns - tracks.track.heard_ns <= self.timeline.patience_ns()
        return TrackState.TRACKING if fresh else TrackState.COASTING

    def _tracks_at(self, stamp_ns: int) -> Tracks:
        self._catch_up()
        row = self.timeline.row_after(stamp_ns)
        return self.timeline.entries[row - 1].tracks if row else Tracks()

    def _work_out(self, row: int) -> Step:
        """Take the steps from that row on, and return the first."""
        steps, tracks = [], self.timeline.entries[row - 1].tracks
        for entry in self.timeline.entries[row:]:
            assert entry.ping
            steps.append(self._tracker.step(tracks, *entry.ping))
            entry.tracks = tracks = steps[-1].tracks
        return steps[0]

    def _catch_up(self) -> None:
        if self._outdated_ns <= self.timeline.newest_ns:
            self._work_out(self.timeline.row_after(int(self._outdated_ns) - 1))
        self._outdated_ns = math.inf

    def _coast_until(self, stamp_ns: int) -> None:
        """In a blackout, settle the time that no ping can reach any more, so that work and memory stay bounded."""
        if stamp_ns - self.timeline.newest_ns <= STRIDE_NS:
            return
        tracks = self._tracks_at(stamp_ns)
        track = tracks.track
        if track is None:
            self._odometry.drop_before(stamp_ns)
        elif self._odometry.covers(track.stamp_ns + STRIDE_NS):
            end_ns = track.stamp_ns + STRIDE_NS
            self.timeline.begin_at(end_ns, tracks.changed(lambda each: self._tracker.filter.coast(each, end_ns)))
            self._odometry.drop_before(end_ns)
