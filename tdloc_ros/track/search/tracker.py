"""One ping's work: APF-SDP starts the track, the echoes correct it, and later fixes check it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import Fix, LazyFix
from tdloc_ros.model.inputs import NANOSECONDS, PoseHint
from tdloc_ros.track.estimate import to_estimate
from tdloc_ros.track.search import seeds
from tdloc_ros.track.search.aiding import Aided
from tdloc_ros.track.search.check import checked, pings_between_checks
from tdloc_ros.track.search.hint import MEASURED, hinted
from tdloc_ros.track.search.hypotheses import Hypothesis, covering, ranked
from tdloc_ros.track.search.integrity import DIVERGED, DOUBTFUL
from tdloc_ros.track.search.mirror import is_ambiguous, mirrored
from tdloc_ros.track.search.outcomes import branched, outcomes
from tdloc_ros.track.search.start import start_tracks
from tdloc_ros.track.sensors.body import UNALIGNED, yaw_of
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.motion import POSITION, position_variances, time_unit
from tdloc_ros.track.stepper import Stepper, unconfirmed
from tdloc_ros.track.track import Track


class Observation(NamedTuple):
    """A ping, with all that a step needs."""

    heard: Heard
    fix: LazyFix
    hint: PoseHint | None = None


class Tracks(NamedTuple):
    """Everything that one ping hands on to the next."""

    hypotheses: Sequence[Hypothesis] = ()  # the leader first, which is kept when lost, for what it has learnt
    unchecked: int = 0  # pings since a fix was last held against the leader
    straddles: bool = False  # the leader may be on either side of a mirror
    aided: Aided = Aided()

    @property
    def leader(self) -> Hypothesis | None:
        """The one that gives the estimate, if any does."""
        return self.aided.trusted or (self.hypotheses[0] if self.hypotheses else None)

    @property
    def withheld(self) -> bool:
        """Whether the leader may have diverged, is behind a tentative track, or cannot be told from its image."""
        leader = self.hypotheses[0]
        doubtful = leader.integrity.divergence > DOUBTFUL or leader.weight < 0 or is_ambiguous(self.hypotheses)
        return doubtful and not self.aided.trusted


class Answer(NamedTuple):
    """The result of one ping."""

    tracks: Tracks
    estimate: Estimate | None = None
    corrected: bool = False  # the leader's result is of this ping, and its arrays end with the ping's own echoes
    restarted: bool = False
    hint_refused: bool = False


class Tracker:
    """Turns the `Tracks` before a ping into those after it."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self._settings = stepper, stepper.settings
        self._centre = stepper.beacons.positions.mean(axis=0).tolist()
        self._least_limit = max(stepper.beacons.width / 10, 10 * stepper.error_model.stated)  # m

    def step(self, tracks: Tracks, ping: Observation) -> Answer:
        """Apply one ping."""
        stepper, heard = self.stepper, ping.heard
        if not heard.echoes.size:
            return Answer(self.coast(tracks, heard.echoes.stamp_ns))
        advanced = [
            each._replace(track=stepper.advance(each.track, heard.echoes.stamp_ns, heard)) for each in tracks.hypotheses
        ]
        lost = advanced[0] if advanced and self.is_lost(advanced[0]) else None
        live = [each for each in advanced if each.tentative and not self.is_lost(each)] if lost else advanced

        unchecked, restarted = 0, False
        if live:
            hypotheses, unchecked = ranked(branched(stepper, live, heard)), tracks.unchecked + 1
            if unchecked >= pings_between_checks(hypotheses[0], self._settings):
                hypotheses, unchecked = checked(stepper, hypotheses, heard, ping.fix()), 0
            if restarted := bool(hypotheses[0].tentative):
                hypotheses[0] = hypotheses[0]._replace(tentative=0)
        else:
            hypotheses = self._resume(lost, heard, ping.fix()) or self._acquire(lost, heard, ping.fix())
            restarted = bool(hypotheses and lost and lost.integrity.divergence >= DOUBTFUL)
        if not hypotheses:
            kept = [lost.following(unconfirmed(lost.track))] if lost else []
            tracks = Tracks(kept, aided=tracks.aided.stepped(stepper, heard, None, False))
            return Answer(tracks, self._estimate(tracks, None), bool(tracks.aided.trusted))

        hypotheses, straddles = mirrored(stepper, hypotheses, tracks.straddles)
        helped = ping.hint and hinted(hypotheses, ping.hint, math.hypot(*stepper.vehicle.mounts.origin[:2]))
        aided = (
            tracks.aided._replace(hypothesis=None) if helped and _lacks_yaw(tracks.aided, helped[0]) else tracks.aided
        )
        tracks = Tracks(helped or hypotheses, unchecked, straddles)
        if aided.hypothesis or stepper.vehicle.imu.stamps:
            plain = None if tracks.withheld else tracks.hypotheses[0]
            aided = aided.stepped(stepper, heard, plain, bool(live) and not restarted)
        tracks = Tracks(*tracks[:3], aided)
        return Answer(tracks, self._estimate(tracks, None), True, restarted, bool(ping.hint) and not helped)

    def coast(self, tracks: Tracks, stamp_ns: int) -> Tracks:
        """The tracks at a later time that has no echoes."""
        hypotheses = [each.following(self.stepper.coast(each.track, stamp_ns)) for each in tracks.hypotheses]
        return tracks._replace(hypotheses=hypotheses, aided=tracks.aided.coasted(self.stepper, stamp_ns))

    def predict(self, tracks: Tracks, stamp_ns: int, status: str) -> Estimate | None:
        """The estimate at a later time, unless it is withheld, or the track is lost by then."""
        if not tracks.hypotheses or tracks.withheld:
            return None
        aided = tracks.aided.coasted(self.stepper, stamp_ns)
        if aided.trusted:
            return self._estimate(Tracks([aided.trusted]), status)
        leader, *others = self.coast(tracks._replace(aided=Aided()), stamp_ns).hypotheses
        # One that has no wheels to go by would soon swamp the covariance, however unlikely it is.
        return self._estimate(Tracks([leader, *(each for each in others if not self.is_lost(each))]), status)

    def is_lost(self, hypothesis: Hypothesis) -> bool:
        """Whether the position is too uncertain, or too long contradicted, to go on from."""
        belief = unconfirmed(hypothesis.track).belief
        variance = belief.weights.dot(position_variances(belief))
        distance = math.dist(belief.means[0, POSITION].tolist(), self._centre)
        limit = self._settings.lost_sigma or max(self._least_limit, distance / 10)
        return not variance <= limit * limit or hypothesis.integrity.divergence > DIVERGED

    def _acquire(self, lost: Hypothesis | None, heard: Heard, fix: Fix) -> list[Hypothesis]:
        teacher = lost.track if lost and _is_sound(lost.track) else None
        started = start_tracks(self.stepper, heard, fix, teacher)
        trail = lost and lost.track.trail and lost.track.trail.before
        return started and ranked([each._replace(track=each.track.succeeding(trail)) for each in started])

    def _resume(self, lost: Hypothesis | None, heard: Heard, fix: Fix) -> list[Hypothesis]:
        """Where pings are far apart the track is lost before each, yet what it knows of the motion still helps."""
        if not (
            lost and fix.estimate and fix.echoes.size == heard.echoes.size and lost.integrity.divergence < DOUBTFUL
        ):
            return []
        seed = seeds.plain(fix, self._settings)
        if seed is None or heard.echoes.stamp_ns - lost.track.heard_ns >= 3 * time_unit(self._settings) * NANOSECONDS:
            return []
        outcome = outcomes(self.stepper, lost, heard, seed.guess(lost.track.belief))[0]
        return ranked([outcome]) if outcome.result.used_count >= seed.trusted.sum() else []

    def _estimate(self, tracks: Tracks, status: str | None) -> Estimate | None:
        leader = tracks.leader
        if leader is None or tracks.withheld or self.is_lost(leader):
            return None
        rivals = [each for each in tracks.hypotheses[1:] if each.tentative or not tracks.aided.trusted]
        track, origin = leader.track, self.stepper.vehicle.mounts.origin
        status = status or ("tracking" if leader.result.used_count else "coasting")
        state = track.belief.layout, leader.mean, covering([leader, *rivals])
        return to_estimate(track.stamp_ns, *state, track.body, origin, self._settings, status)


def _is_sound(track: Track) -> bool:
    """Whether what it knows of the ranges has come through its loss."""
    return math.isfinite(track.belief.covariances.sum())


def _lacks_yaw(aided: Aided, plain: Hypothesis) -> bool:
    """Whether a hint has told the plain track more than the IMU's knows."""
    if aided.hypothesis is None:
        return False
    own, other = (yaw_of(each.track.belief.layout, each.mean, each.covariance)[1] for each in (aided.hypothesis, plain))
    return own > MEASURED and other < UNALIGNED
