"""One ping's work: APF-SDP starts the track, the echoes correct it, and later fixes check it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tdloc_ros.intake.events import Heard
from tdloc_ros.model import tuning
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.inputs import NANOSECONDS, PoseHint
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.motion import ACCELERATION, POSITION
from tdloc_ros.solve.readings import Start
from tdloc_ros.track.estimate import extrapolate, to_estimate
from tdloc_ros.track.search.check import check_leader, pings_between_checks
from tdloc_ros.track.search.hint import apply_hint
from tdloc_ros.track.search.hypotheses import Hypothesis, covering_covariance, is_withheld, rank
from tdloc_ros.track.search.mirror import follow_images
from tdloc_ros.track.search.outcomes import FEW, branch, list_outcomes
from tdloc_ros.track.search.start import checkable_echoes, guess_at, start_tracks
from tdloc_ros.track.search.unlabelled import associate, check_unlabelled, is_check_due, start_unlabelled
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track

_SPAN_NS = round(tuning.SPAN * NANOSECONDS)
_FAST_GAP = 0.6 * tuning.SPAN  # s; with longer gaps, a span would seldom save a step


class Observation(NamedTuple):
    """A ping, with all that a step needs."""

    heard: Heard
    fix: LazyFix
    hint: PoseHint | None = None


class Span(NamedTuple):
    """A fast stream of lone echoes makes one step of each short span. In between, the last estimate is carried on."""

    waiting: tuple[Observation, ...] = ()
    stepped_ns: float = -math.inf
    heard_ns: float = -math.inf  # the last ping's stamp
    gap: float = 0.0  # s, the usual one between pings, weighted by its length so that bursts do not count

    @property
    def is_fast(self) -> bool:
        return 0 < self.gap < _FAST_GAP


class Tracks(NamedTuple):
    """Everything that one ping hands on to the next."""

    hypotheses: Sequence[Hypothesis] = ()  # the leader first, which is kept when lost, for what it has learnt
    unchecked: float = 0  # pings since a fix was last held against the leader, or failed to start one
    straddles: bool = False  # the leader may be on either side of a mirror
    estimate: Estimate | None = None  # of the last step
    span: Span = Span()

    @property
    def leader(self) -> Hypothesis | None:
        return self.hypotheses[0] if self.hypotheses else None


class Answer(NamedTuple):
    """The result of one ping."""

    tracks: Tracks
    estimate: Estimate | None = None
    pings: Sequence[Heard] = ()  # those that its step took in; none if it waits for the end of its span
    corrected: bool = False  # the leader's batch and result end with the echoes of those
    restarted: bool = False
    hint_refused: bool = False


class Search:
    """Turns the `Tracks` before a ping into those after it."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self._setup, self._settings = stepper, stepper.setup, stepper.setup.settings
        self._least_limit = max(tuning.LOST * self._setup.beacons.width, self._setup.range_sigma / tuning.LOST)  # m

    def take(self, tracks: Tracks, ping: Observation) -> Answer:
        """Apply one ping, or keep it for the end of its span."""
        heard, span = ping.heard, tracks.span
        stamp_ns, waiting = heard.stamp_ns, span.waiting
        if not (heard.echoes.size or heard.unlabelled):
            return Answer(self.coast(tracks, stamp_ns))
        is_lone = heard.echoes.measurement_count <= FEW and not (heard.unlabelled or ping.hint)
        seconds = min((stamp_ns - span.heard_ns) / NANOSECONDS, 2 * tuning.SPAN)
        gap = span.gap + (seconds - span.gap) * seconds / tuning.GAP_MEMORY
        if waiting and (seconds >= tuning.SPAN or not is_lone):
            tracks, waiting = self._step(tracks, waiting, span).tracks, ()
        if is_lone and stamp_ns - span.stepped_ns < _SPAN_NS and gap < _FAST_GAP:
            estimate = tracks.estimate
            if estimate:
                estimate = extrapolate(estimate, tracks.hypotheses[0].track.belief.mean[ACCELERATION], stamp_ns)
            return Answer(tracks._replace(span=Span((*waiting, ping), span.stepped_ns, stamp_ns, gap)), estimate)
        return self._step(tracks, (*waiting, ping), Span((), stamp_ns, stamp_ns, gap))

    def coast(self, tracks: Tracks, stamp_ns: int) -> Tracks:
        """The tracks at a later time that has no echoes."""
        hypotheses = [each._replace(track=self.stepper.coast(each.track, stamp_ns)) for each in tracks.hypotheses]
        return tracks._replace(hypotheses=hypotheses, estimate=None, span=Span())

    def predict(self, tracks: Tracks, stamp_ns: int, status: str) -> Estimate | None:
        """The estimate at a later time, unless it is withheld, or the track is lost by then."""
        if not tracks.hypotheses or is_withheld(tracks.hypotheses):
            return None
        leader, *others = self.coast(tracks, stamp_ns).hypotheses
        if self.is_lost(leader):
            return None
        # One that has no sensor to go by would soon swamp the covariance, however unlikely it is.
        others = [each for each in others if not self.is_lost(each)]
        return self._estimate([leader, *others], status)

    def is_lost(self, hypothesis: Hypothesis) -> bool:
        """Whether the position is too uncertain, or too long contradicted, to go on from."""
        if hypothesis.integrity.divergence > tuning.DIVERGED:
            return True
        track = hypothesis.track
        variance, limit = _position_variance(track), self._settings.lost_sigma
        if variance <= (limit or self._least_limit) ** 2:
            return False
        distance = math.dist(track.belief.mean[POSITION].tolist(), self._setup.centre)
        limit = limit or max(self._least_limit, tuning.LOST * distance)
        return not (variance <= limit**2 or _position_variance(track.trust_sensors()) <= limit**2)

    def _step(self, tracks: Tracks, pings: Sequence[Observation], span: Span) -> Answer:
        """Predict and correct; start or check by APF-SDP; follow mirror images; take a hint; estimate."""
        ping, heard = pings[-1], [each.heard for each in pings]
        hypotheses, lost = self._correct(tracks.hypotheses, heard)

        seconds = (ping.heard.stamp_ns - tracks.span.stepped_ns) / NANOSECONDS
        unchecked, restarted = tracks.unchecked + min(seconds / tuning.CHECK_SPACING, 1), False
        if not hypotheses:
            if unchecked >= 1:
                hypotheses = self._resume(lost, ping) or self._acquire(lost, ping)
                was_tried = hypotheses or ping.fix().echoes.measurement_count >= checkable_echoes(self._settings)
                unchecked = 0 if was_tried else 1  # a window that is still filling is tried again at once
            restarted = bool(hypotheses and lost and lost.integrity.divergence >= tuning.DOUBTFUL)
        elif ping.heard.unlabelled:
            if is_check_due(hypotheses[0], ping.heard, unchecked, self._setup):
                hypotheses, unchecked = check_unlabelled(self.stepper, hypotheses, ping.heard), 0
        elif unchecked >= pings_between_checks(hypotheses[0], self._settings):
            hypotheses, unchecked = check_leader(self.stepper, hypotheses, ping.heard, ping.fix()), 0
        if not hypotheses:
            kept = [lost._replace(track=lost.track.trust_sensors())] if lost else []
            return Answer(Tracks(kept, unchecked, span=span), pings=heard)
        if hypotheses[0].tentative:
            hypotheses[0], restarted = hypotheses[0]._replace(tentative=0), True

        hypotheses, straddles = follow_images(self._setup, hypotheses, tracks.straddles)
        hinted = ping.hint and apply_hint(self.stepper, hypotheses, ping.hint)
        hypotheses = hinted or hypotheses
        estimate = None if self.is_lost(hypotheses[0]) else self._estimate(hypotheses)
        tracks = Tracks(hypotheses, unchecked, straddles, estimate, span)
        return Answer(tracks, estimate, heard, True, restarted, hint_refused=bool(ping.hint) and not hinted)

    def _correct(
        self, hypotheses: Sequence[Hypothesis], pings: list[Heard]
    ) -> tuple[list[Hypothesis], Hypothesis | None]:
        """The ranked hypotheses after those pings, possibly none; and the leader, if it was lost before them."""
        stepper, last = self.stepper, pings[-1]
        batch = Batch.of(pings) if last.echoes.size else None
        live = [
            each._replace(
                track=stepper.advance(each.track, batch) if batch else stepper.coast(each.track, last.stamp_ns)
            )
            for each in hypotheses
        ]
        lost = None
        if live and self.is_lost(live[0]):
            lost, live = live[0], [each for each in live if each.tentative and not self.is_lost(each)]
        if live and batch:
            live = rank(branch(stepper, live, batch))
        if live and last.unlabelled:
            live = rank([outcome for each in live for outcome in associate(stepper, each, last)])
        return live, lost

    def _acquire(self, lost: Hypothesis | None, ping: Observation) -> list[Hypothesis]:
        earlier = lost.track if lost else None
        teacher = earlier if earlier and math.isfinite(earlier.belief.covariances.sum()) else None
        started = start_tracks(self.stepper, ping.heard, ping.fix(), teacher) if ping.heard.echoes.size else []
        if not started and ping.heard.unlabelled:
            started = start_unlabelled(self.stepper, ping.heard, teacher)
        return started and rank([each._replace(track=each.track.succeed(earlier)) for each in started])

    def _resume(self, lost: Hypothesis | None, ping: Observation) -> list[Hypothesis]:
        """Where pings are far apart the track is lost before each, yet what it knows of the motion still helps."""
        if not lost or lost.integrity.divergence >= tuning.DOUBTFUL:
            return []
        fix, silence = ping.fix(), (ping.heard.stamp_ns - lost.track.heard_ns) / NANOSECONDS
        if not (fix.estimate and fix.evidence and fix.echoes is not None) or silence >= 3 * self._setup.time_unit:
            return []
        if fix.echoes.size != ping.heard.echoes.size:
            return []
        batch, trusted = Batch.of([ping.heard]), ~fix.evidence.rejected
        guess = guess_at(lost.track.belief, batch, Start(fix.estimate.position, fix.estimate.velocity, trusted))
        outcome = list_outcomes(self.stepper, lost, batch, guess)[0]
        return rank([outcome]) if outcome.result.used_count >= guess.trusted.sum() else []

    def _estimate(self, hypotheses: Sequence[Hypothesis], status: str | None = None) -> Estimate | None:
        if is_withheld(hypotheses):
            return None
        track = hypotheses[0].track
        status = status or ("tracking" if track.heard_ns == track.stamp_ns else "coasting")
        belief, covariance = track.belief, covering_covariance(hypotheses)
        return to_estimate(track.stamp_ns, belief.layout, belief.mean, covariance, track.body, self._setup, status)


def _position_variance(track: Track) -> float:
    return float(track.belief.weights.dot(track.belief.variances(POSITION)))
