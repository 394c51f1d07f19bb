"""One ping's work: APF-SDP starts the track, the echoes correct it, and later fixes check it."""

import math
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import Fix, LazyFix
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import POSITION
from tdloc_ros.track._correction import Correction
from tdloc_ros.track._filter import Filter, unconfirmed
from tdloc_ros.track._odometry import OdometryLog
from tdloc_ros.track._rival import Rival, contradicts, without_ping
from tdloc_ros.track._start import start_track
from tdloc_ros.track._track import Track, to_estimate

_DOUBTFUL, _HOPELESS = 0.6, 0.9  # strain: three and seven pings in a row with no echo used
_CHECK_EVERY = 3  # pings, at the least; with a rival's trial of three, that restarts a wrong track within five
_SPOT_CHECK_EVERY = 10


class Tracks(NamedTuple):
    """Everything that one ping hands on to the next."""

    track: Track | None = None  # kept when lost, for what it has learnt
    rival: Rival | None = None
    doubted: bool = False  # echoes speak against the track, so it gives no estimates
    unchecked: int = 0  # pings since a fix was last held against the track


class Step(NamedTuple):
    """The result of one ping."""

    tracks: Tracks
    estimate: Estimate | None = None
    correction: Correction | None = None  # its arrays end with the ping's own echoes
    restarted: bool = False


class Tracker:
    """Turns the `Tracks` before a ping into those after it."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float, odometry: OdometryLog) -> None:
        self.filter, self._settings = Filter(beacons, settings, speed, odometry), settings
        self._centre = beacons.positions.mean(axis=0).tolist()
        self._least_limit = max(beacons.width / 10, 5 * settings.delay_sigma * speed)  # m
        self._memory_ns = 3 * settings.max_speed / settings.max_acceleration * NANOSECONDS

    def step(self, tracks: Tracks, echoes: Echoes, fix: LazyFix) -> Step:
        """Apply one ping, given its plain fix."""
        if tracks.track is None:
            return self._acquire(None, fix())
        predicted = self.filter.advance(tracks.track, echoes.stamp_ns)
        if self.is_lost(unconfirmed(predicted)):
            return self._resume(predicted, echoes, fix()) or self._acquire(unconfirmed(predicted), fix())

        track, result = self.filter.correct(predicted, echoes)
        merged = track.belief.merged()
        rival, unchecked = tracks.rival, self._unchecked(tracks, result)
        contradicted = not unchecked and contradicts(fix(), track, *merged, result)
        if rival:
            contender, answer = self.filter.correct(self.filter.advance(rival.track, echoes.stamp_ns), echoes)
            rival = rival.after(contender, answer, result)
            mirrored = contradicted and fix().estimate is not None and rival.is_on_side(merged[0], self._settings.side)
            if (rival.has_lost and not mirrored) or self.is_lost(contender) or not rival.differs(*merged):
                rival = None
            elif rival.has_won or (mirrored and rival.has_lasted):
                return self._settle(contender, answer)._replace(restarted=rival.fresh)

        if contradicted and (rival is None or (not rival.fresh and (rival.has_lasted or echoes.size > 2))):
            rival = self._challenge(fix(), *merged) or rival
        rival = rival or without_ping(predicted, merged[0], result)
        if rival and rival.pings == 1:
            merged = rival.hedge(*merged)

        unsupported = track.strain > _DOUBTFUL and result.used_count <= self._settings.dimensions
        if unsupported or (rival and rival.is_ahead):
            return Step(Tracks(self.filter.unlearning(track), rival, doubted=True), None, result)
        estimate = to_estimate(track, *merged, _status(result), self._settings)
        return Step(Tracks(track, rival, unchecked=unchecked), estimate, result)

    def predict(self, tracks: Tracks, stamp_ns: int, status: str) -> Estimate | None:
        """The estimate at a later time, unless the track is doubted, or lost by then."""
        if tracks.track is None or tracks.doubted:
            return None
        track = self.filter.coast(tracks.track, stamp_ns)
        return None if self.is_lost(track) else to_estimate(track, *track.belief.merged(), status, self._settings)

    def is_lost(self, track: Track) -> bool:
        """Whether the position is too uncertain, or too long contradicted, to go on from."""
        variance = track.belief.weights.dot(track.belief.position_variances())
        distance = math.dist(track.belief.means[0, POSITION].tolist(), self._centre)
        limit = self._settings.lost_sigma or max(self._least_limit, distance / 10)
        return not variance <= limit * limit or track.strain > _HOPELESS

    def _unchecked(self, tracks: Tracks, result: Correction) -> int:
        """Zero if this ping's fix is needed. Where plenty of echoes bear the track out, it can seldom say more."""
        if tracks.rival or result.is_strained or result.used_count < self._settings.dimensions + 3:
            return 0
        # If every echo fits the track, a fix has little but `side` to hold against it.
        unanimous = result.used_count == len(result.used) and self._settings.side == "none"
        return 0 if tracks.unchecked + 1 >= (_SPOT_CHECK_EVERY if unanimous else _CHECK_EVERY) else tracks.unchecked + 1

    def _acquire(self, earlier: Track | None, fix: Fix) -> Step:
        teacher = earlier if earlier and earlier.strain < _DOUBTFUL else None
        started = start_track(self.filter, fix, teacher, self._settings)
        return self._settle(*started) if started else Step(Tracks(earlier))

    def _resume(self, predicted: Track, echoes: Echoes, fix: Fix) -> Step | None:
        """Where pings are far apart the track is lost before each, yet what it knows of the motion still helps."""
        recent = echoes.stamp_ns - predicted.heard_ns < self._memory_ns and predicted.strain < _DOUBTFUL
        if not (recent and fix.estimate and fix.evidence and fix.echoes.size == echoes.size):
            return None
        track, result = self.filter.correct(predicted, echoes, fix)
        return self._settle(track, result) if result.used_count >= echoes.size - fix.evidence.rejected.sum() else None

    def _challenge(self, fix: Fix, mean: Floats, covariance: Floats) -> Rival | None:
        started = start_track(self.filter, fix, None, self._settings)
        rival = Rival(started[0], fresh=True) if started else None
        return rival if rival and rival.differs(mean, covariance) else None

    def _settle(self, track: Track, result: Correction) -> Step:
        """Go on with this track alone."""
        if self.is_lost(track):
            return Step(Tracks(track))
        estimate = to_estimate(track, *track.belief.merged(), _status(result), self._settings)
        return Step(Tracks(track), estimate, result)


def _status(result: Correction) -> str:
    return "tracking" if result.used_count else "coasting"
