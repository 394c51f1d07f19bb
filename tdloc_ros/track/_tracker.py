"""One ping's work: APF-SDP starts the track, the echoes correct it, and later fixes check it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import Fix, LazyFix
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import POSITION
from tdloc_ros.track._bias import Bias
from tdloc_ros.track._check import challenged, pings_between_checks
from tdloc_ros.track._correction import Correction
from tdloc_ros.track._filter import Filter, unconfirmed, without_ping
from tdloc_ros.track._hypotheses import Hypothesis, hedged, ranked
from tdloc_ros.track._odometry import OdometryLog
from tdloc_ros.track._start import start_tracks
from tdloc_ros.track._track import Track, to_estimate

_DOUBTFUL, _HOPELESS = -2.5, 12.0  # log odds that a track is astray: two and five wrong pings in a row
_SWING = 7.0  # the most that one whole ping can shift the log odds between two tracks, since it may be wrong itself


class Tracks(NamedTuple):
    """Everything that one ping hands on to the next."""

    hypotheses: Sequence[Hypothesis] = ()  # the leader first, which is kept when lost, for what it has learnt
    unchecked: int = 0  # pings since a fix was last held against the leader
    bias: Bias = Bias()

    @property
    def track(self) -> Track | None:
        """The leader's."""
        return self.hypotheses[0].track if self.hypotheses else None

    @property
    def doubted(self) -> bool:
        """Whether the echoes speak against the leader, or for a track that is too new to lead."""
        leader = self.hypotheses[0]
        return leader.track.trust.doubt > _DOUBTFUL or leader.weight < 0

    def changed(self, change: Callable[[Track], Track]) -> "Tracks":
        """With the same done to every track."""
        changed = [Hypothesis.of(change(each.track), each.result, each.weight, each.trial) for each in self.hypotheses]
        return self._replace(hypotheses=changed)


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
        self._beacons = beacons
        self._centre = beacons.positions.mean(axis=0).tolist()
        self._least_limit = max(beacons.width / 10, 5 * settings.delay_sigma * speed)  # m
        self._memory_ns = 3 * settings.max_speed / settings.max_acceleration * NANOSECONDS

    def step(self, tracks: Tracks, echoes: Echoes, fix: LazyFix) -> Step:
        """Apply one ping, given its plain fix."""
        if not tracks.hypotheses:
            return self._acquire(None, fix(), tracks.bias)
        advanced = [each._replace(track=self.filter.advance(each.track, echoes.stamp_ns)) for each in tracks.hypotheses]
        leader = advanced[0]
        if self.is_lost(unconfirmed(leader.track)):
            advanced = [each for each in advanced if each.trial and not self.is_lost(each.track)]
            if not advanced:
                resumed = self._resume(leader.track, echoes, fix(), tracks.bias)
                return resumed or self._acquire(leader, fix(), tracks.bias)

        hypotheses, unchecked = ranked(self._correct(advanced, echoes)), tracks.unchecked + 1
        if unchecked >= pings_between_checks(hypotheses, self._settings):
            hypotheses, unchecked = challenged(hypotheses, fix(), self.filter, self._settings), 0
        return self._settle(hypotheses, tracks.bias.after(echoes, hypotheses[0].result), unchecked)

    def predict(self, tracks: Tracks, stamp_ns: int, status: str) -> Estimate | None:
        """The estimate at a later time, unless the track is doubted, or lost by then."""
        if not tracks.hypotheses or tracks.doubted:
            return None
        leader, *others = tracks.changed(lambda track: self.filter.coast(track, stamp_ns)).hypotheses
        # One that has no wheels to go by would soon swamp the covariance, however unlikely it is.
        others = [each for each in others if not self.is_lost(each.track)]
        return self._estimate(tracks._replace(hypotheses=[leader, *others]), status)

    def is_lost(self, track: Track) -> bool:
        """Whether the position is too uncertain, or too long contradicted, to go on from."""
        variance = track.belief.weights.dot(track.belief.position_variances())
        distance = math.dist(track.belief.means[0, POSITION].tolist(), self._centre)
        limit = self._settings.lost_sigma or max(self._least_limit, distance / 10)
        return not variance <= limit * limit or track.trust.doubt > _HOPELESS

    def _correct(self, advanced: Sequence[Hypothesis], echoes: Echoes) -> list[Hypothesis]:
        """All that each hypothesis may become."""
        families = [self.filter.correct(each.track, echoes) for each in advanced]
        least = -math.inf
        if len(families[0]) == 1:  # the echoes could check each other
            least = max(outcome.weight for (outcome,) in families) - _SWING
            track, (outcome,) = advanced[0].track, families[0]
            if len(advanced) == 1 and self._has_leapt(track, outcome):  # stay put until the next ping has spoken
                families[0].append(without_ping(track, outcome)._replace(weight=outcome.weight + 0.5))
        return [
            outcome._replace(weight=each.weight + max(outcome.weight, least), trial=each.trial + bool(each.trial))
            for each, family in zip(advanced, families, strict=True)
            for outcome in family
        ]

    def _has_leapt(self, advanced: Track, outcome: Hypothesis) -> bool:
        """Whether the echoes agree on a place that only an unlikely model got to, and hard driving would not."""
        if advanced.belief.weights[outcome.result.belief.weights.argmax()] >= 0.1:
            return False
        mean, covariance = advanced.belief.merged()
        seconds = (advanced.stamp_ns - advanced.heard_ns) / NANOSECONDS
        reach = self._settings.max_acceleration * seconds**2  # if the acceleration was reversed
        gap = outcome.mean[POSITION] - mean[POSITION]
        return bool((gap * gap > np.maximum(5**2 * covariance.diagonal()[POSITION], reach * reach + 1e-12)).any())

    def _acquire(self, earlier: Hypothesis | None, fix: Fix, bias: Bias) -> Step:
        track = unconfirmed(earlier.track) if earlier else None
        teacher = track if track and track.trust.doubt < _DOUBTFUL else None
        if started := start_tracks(self.filter, fix, teacher, self._settings):
            return self._settle(ranked(started), bias)._replace(restarted=track is not teacher)
        return Step(Tracks([earlier._replace(track=track)] if earlier and track else (), bias=bias))

    def _resume(self, predicted: Track, echoes: Echoes, fix: Fix, bias: Bias) -> Step | None:
        """Where pings are far apart the track is lost before each, yet what it knows of the motion still helps."""
        recent = echoes.stamp_ns - predicted.heard_ns < self._memory_ns and predicted.trust.doubt < _DOUBTFUL
        if not (recent and fix.estimate and fix.evidence and fix.echoes.size == echoes.size):
            return None
        (outcome,) = self.filter.correct(predicted, echoes, fix)
        enough = outcome.result.used_count >= echoes.size - fix.evidence.rejected.sum()
        return self._settle(ranked([outcome]), bias.after(echoes, outcome.result)) if enough else None

    def _settle(self, hypotheses: Sequence[Hypothesis], bias: Bias, unchecked: int = 0) -> Step:
        leader, *others = hypotheses
        tracks, result = Tracks([leader._replace(trial=0), *others], unchecked, bias), leader.result
        status = "tracking" if result.used_count else "coasting"
        return Step(tracks, None if tracks.doubted else self._estimate(tracks, status), result, bool(leader.trial))

    def _estimate(self, tracks: Tracks, status: str) -> Estimate | None:
        track = tracks.hypotheses[0].track
        if self.is_lost(track):
            return None
        mean, covariance = hedged(tracks.hypotheses)
        tracks.bias.widen(covariance, mean[POSITION], self._beacons, self._settings.dimensions)
        return to_estimate(track, mean, covariance, status, self._settings)
