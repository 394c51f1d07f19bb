"""The track with an IMU runs beside those without, which start it, check it, and take over when it fails."""

from typing import NamedTuple

from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track._alignment import inertial
from tdloc_ros.track._search.hypotheses import Hypothesis, are_apart
from tdloc_ros.track._search.integrity import DIVERGED, DOUBTFUL, SUSPECT
from tdloc_ros.track._search.outcomes import outcomes
from tdloc_ros.track._sensors import imu
from tdloc_ros.track._sensors.body import UNALIGNED, yaw_of
from tdloc_ros.track._sensors.echoes import Heard
from tdloc_ros.track._stepper import Stepper

# Page's cumulative sum test, on the log-likelihood ratio of the echoes without the IMU and with it.
_ALLOWANCE = 2.0  # a second: at rest, a calm model does predict a little better than a noisy IMU
_SELECTION = 0.15  # a ping: the track without is the best of several
_MOST_EVIDENCE = 4.0  # from one ping
_APART = 20.0  # a second, while the two are in different places, as on either side of a mirror
_THRESHOLD, _CREDIT = 40.0, 80.0  # a good record is credited, since real ranges err in bursts
_CAUTION = 2.0  # log odds that a lone echo must have in its favour, since this track cannot take it back
_FAULTY = 2  # failures, after which the IMU is at fault; one may be a knock
_PROBATION = 15.0  # s with a known yaw and no failure, after which the failures are forgotten


class Aided(NamedTuple):
    """The track with an IMU, and that IMU's record."""

    hypothesis: Hypothesis | None = None
    deficit: float = 0.0  # the test's statistic
    failures: int = 0
    proven: float = 0.0  # s

    @property
    def is_faulty(self) -> bool:
        return self.failures >= _FAULTY

    @property
    def trusted(self) -> Hypothesis | None:
        """The track, if it may give the estimate."""
        sound = self.hypothesis and not self.is_faulty and self.hypothesis.integrity.divergence < DOUBTFUL
        return self.hypothesis if sound else None

    def coasted(self, stepper: Stepper, stamp_ns: int) -> "Aided":
        """At a later time that has no echoes."""
        if self.hypothesis is None or not _is_covered(stepper, self.hypothesis, stamp_ns):
            return self._replace(hypothesis=None)
        return self._replace(hypothesis=self.hypothesis.following(stepper.coast(self.hypothesis.track, stamp_ns)))

    def stepped(self, stepper: Stepper, heard: Heard, plain: Hypothesis | None, compared: bool) -> "Aided":
        """After a ping. `plain` is the leader without an IMU if it is sound, and `compared` if it predicted the ping."""
        aided, stamp_ns = self._replace(hypothesis=None), heard.echoes.stamp_ns
        if self.hypothesis and _is_covered(stepper, self.hypothesis, stamp_ns):
            before = self.hypothesis
            advanced = before._replace(track=stepper.advance(before.track, stamp_ns, heard))
            after = max(
                outcomes(stepper, advanced, heard), key=lambda each: each.weight - _CAUTION * each.result.used_count
            )
            aided = self._tested(after, plain, compared, (stamp_ns - before.track.stamp_ns) / NANOSECONDS)
        if plain is None or not stepper.vehicle.imu.covers(stamp_ns):
            return aided
        if aided.hypothesis and (aided.hypothesis.track.body.aligned or not plain.track.body.aligned):
            return aided
        track = inertial(plain.track, stepper.vehicle.imu.level(stamp_ns))
        return aided._replace(hypothesis=plain.following(track)._replace(weight=0.0), deficit=0.0)

    def _tested(self, after: Hypothesis, plain: Hypothesis | None, compared: bool, seconds: float) -> "Aided":
        deficit, aligned = self.deficit, after.track.body.aligned
        if plain and compared and plain.integrity.divergence < SUSPECT:
            evidence = min(max(plain.integrity.record[-1] - after.weight, -_MOST_EVIDENCE), _MOST_EVIDENCE)
            if aligned and evidence > 0:
                evidence *= after.track.belief.weights[imu.LEVELS - 1]
            evidence += _APART * seconds * are_apart(after.mean, after.covariance, plain)
            deficit = max(deficit + evidence - _SELECTION - _ALLOWANCE * seconds, -_CREDIT * aligned)
            if deficit > _THRESHOLD or after.integrity.divergence > DIVERGED:
                return Aided(failures=self.failures + 1)
        yawless = aligned and not yaw_of(after.track.belief.layout, after.mean, after.covariance)[1] < UNALIGNED
        if yawless or after.integrity.divergence > DIVERGED:
            return self._replace(hypothesis=None)
        proven = self.proven + seconds * aligned
        return Aided(after._replace(weight=0.0), deficit, self.failures if proven < _PROBATION else 0, proven)


def _is_covered(stepper: Stepper, hypothesis: Hypothesis, stamp_ns: int) -> bool:
    """Whether the IMU has no gap from that track's time until then."""
    log, start_ns = stepper.vehicle.imu, hypothesis.track.stamp_ns
    return log.covers(stamp_ns) and all(map(log.covers, range(start_ns, stamp_ns, imu.STRIDE_NS)))
