"""The track with an IMU runs beside those without, which start it, check it, and take over when it fails."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.alignment import inertial
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.search.hypotheses import Hypothesis, are_apart
from tdloc_ros.track.search.integrity import DIVERGED, DOUBTFUL, SUSPECT
from tdloc_ros.track.search.outcomes import outcomes
from tdloc_ros.track.sensors import imu
from tdloc_ros.track.sensors.body import ALIGNED, UNALIGNED, yaw_of
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.motion import LEVELS
from tdloc_ros.track.sensors.range_errors import CONSTANT_KIND, KIND_NAMES
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track

# Page's cumulative sum test, on the log-likelihood ratio of the echoes without the IMU and with it.
_ALLOWANCE = 2.0  # a second: at rest, a calm model does predict a little better than a noisy IMU
_SELECTION = 0.15  # a ping: the track without is the best of several
_MOST_EVIDENCE = 4.0  # from one ping
_APART = 20.0  # a second, while the two are in different places, as on either side of a mirror
_WARNING, _THRESHOLD = 10.0, 25.0  # at the first the track gives no estimate, and at the second it has failed
_CREDIT = 15.0  # for a good record, since real ranges err in bursts
_STRAINED = 0.9  # of `_strain`; below it, the echoes themselves bear the readings out
_DISTRUSTED = 6.0  # a second, while only the noisiest model can follow the echoes
_TURNED = 5.0**2  # squared standard deviations between two headings that disagree
_LEVEL = math.cos(0.3)  # a tilt that changes a heading by 1.3° at most
_CAUTION = 2.0  # log odds that a lone echo must have in its favour, since this track cannot take it back
_FAULTY = 2  # failures, after which the IMU is at fault; one may be a knock
_PROBATION = 15.0  # s with a known yaw and a clean record, after which the failures are forgotten
_TINY = 1e-18  # a variance, for an error that the settings fix


class Aided(NamedTuple):
    """The track with an IMU, and that IMU's record."""

    hypothesis: Hypothesis | None = None
    deficit: float = 0.0  # the test's statistic
    failures: int = 0
    proven: float = 0.0  # s
    turned: bool = False  # its heading is not that of the wheels, or of the transducers

    @property
    def is_faulty(self) -> bool:
        return self.failures >= _FAULTY

    @property
    def trusted(self) -> Hypothesis | None:
        """The track, if it may give the estimate. After a failure it must first do better than the one without."""
        clear = self.deficit < (-_WARNING if self.failures else _WARNING) and not (self.is_faulty or self.turned)
        return (
            self.hypothesis if clear and self.hypothesis and self.hypothesis.integrity.divergence < DOUBTFUL else None
        )

    def coasted(self, stepper: Stepper, stamp_ns: int) -> "Aided":
        """At a later time that has no echoes."""
        if self.hypothesis is None or not _is_covered(stepper, self.hypothesis, stamp_ns):
            return self._replace(hypothesis=None)
        return self._replace(hypothesis=self.hypothesis.following(stepper.coast(self.hypothesis.track, stamp_ns)))

    def stepped(self, stepper: Stepper, heard: Heard, plain: Hypothesis | None, compared: bool) -> "Aided":
        """After a ping. `plain` is the leader without an IMU if that is sound; `compared`, if it predicted the ping."""
        aided, stamp_ns = self._replace(hypothesis=None), heard.echoes.stamp_ns
        if self.hypothesis and _is_covered(stepper, self.hypothesis, stamp_ns):
            before = self.hypothesis
            advanced = before._replace(track=stepper.advance(before.track, stamp_ns, heard))
            after = max(
                outcomes(stepper, advanced, heard), key=lambda each: each.weight - _CAUTION * each.result.used_count
            )
            after = after.following(_calibrated(after.track, plain)) if plain else after
            aided = self._tested(after, plain, compared, (stamp_ns - before.track.stamp_ns) / NANOSECONDS)
        if plain is None or not stepper.vehicle.imu.covers(stamp_ns):
            return aided
        if aided.hypothesis and (aided.hypothesis.track.body.aligned or not plain.track.body.aligned):
            return aided
        track = inertial(plain.track, stepper.vehicle.imu.level(stamp_ns))
        return aided._replace(hypothesis=plain.following(track)._replace(weight=0.0), deficit=0.0)

    def _tested(self, after: Hypothesis, plain: Hypothesis | None, compared: bool, seconds: float) -> "Aided":
        deficit, aligned, turned = self.deficit, after.track.body.aligned, False
        if plain and compared and plain.integrity.divergence < SUSPECT:
            evidence = min(max(plain.integrity.record[-1] - after.weight, -_MOST_EVIDENCE), _MOST_EVIDENCE)
            if aligned and _strain(after) < _STRAINED:
                evidence = min(evidence, _SELECTION)
            distrusted = aligned and after.track.belief.weights[LEVELS - 1] > _STRAINED
            evidence += _DISTRUSTED * seconds * distrusted
            turned = aligned and _is_turned(after, plain)
            evidence += _APART * seconds * (turned or are_apart(after.mean, after.covariance, plain))
            deficit = max(deficit + evidence - _SELECTION - _ALLOWANCE * seconds, -_CREDIT * aligned)
            if deficit > _THRESHOLD or after.integrity.divergence > DIVERGED:
                return Aided(failures=self.failures + 1)
        yawless = aligned and not yaw_of(after.track.belief.layout, after.mean, after.covariance)[1] < UNALIGNED
        if yawless or after.integrity.divergence > DIVERGED:
            return self._replace(hypothesis=None)
        proven = self.proven + seconds * aligned if deficit <= 0 else 0.0
        return Aided(after._replace(weight=0.0), deficit, self.failures * (proven < _PROBATION), proven, turned)


def _calibrated(aided: Track, plain: Hypothesis) -> Track:
    """With the plain track's belief about the scale and the offsets in place of its own, by Jeffrey's rule.

    An IMU's track is so stiff that it takes any error that outlasts the model's for a calibration, and drifts with it.
    """
    (layout, weights, means, covariances), other = aided.belief, plain.track.belief.layout
    blocks = [block for block in aided.errors.blocks if block.name in KIND_NAMES[:CONSTANT_KIND] and block in other]
    ours, theirs = (np.array([each[block].start for block in blocks]) for each in (layout, other))
    own, cross = covariances[:, ours[:, None], ours], covariances[:, ours]
    slopes = np.linalg.solve(own + _TINY * np.eye(len(ours)), cross)
    means = means + ((plain.mean[theirs] - means[:, ours])[:, None] @ slopes)[:, 0]
    covariances = covariances + slopes.transpose(0, 2, 1) @ (plain.covariance[theirs[:, None], theirs] - own) @ slopes
    return aided._replace(belief=Belief(layout, weights, means, covariances))


def _strain(aided: Hypothesis) -> float:
    """The weight of the model that believes the IMU least, and of that which believes the wheels least."""
    weights = aided.track.belief.weights.tolist()
    return float(weights[LEVELS - 1] + sum(weights[LEVELS + 1 :]))


def _is_turned(aided: Hypothesis, plain: Hypothesis) -> bool:
    """Whether the two disagree on the heading. Only a level vehicle's can be had without an IMU."""
    frame = aided.track.body.frame
    if frame is None or not plain.track.body.aligned or frame[2, 2] < _LEVEL:
        return False
    (own, variance), (other, other_variance) = (
        yaw_of(each.track.belief.layout, each.mean, each.covariance) for each in (aided, plain)
    )
    gap = math.remainder(own + math.atan2(frame[1, 0], frame[0, 0]) - other, math.tau)
    return gap * gap > max(_TURNED * (variance + other_variance), ALIGNED / 4)


def _is_covered(stepper: Stepper, hypothesis: Hypothesis, stamp_ns: int) -> bool:
    """Whether the IMU has no gap from that track's time until then."""
    log, start_ns = stepper.vehicle.imu, hypothesis.track.stamp_ns
    return log.covers(stamp_ns) and all(map(log.covers, range(start_ns, stamp_ns, imu.STRIDE_NS)))
