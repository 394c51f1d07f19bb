"""The steps of one track: start it from a fix, carry it forward, and correct it with echoes."""

import itertools
import math

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.track import _heading, _medium, _wheels
from tdloc_ros.track._belief import MEDIUM, TURN_ERRORS, Belief
from tdloc_ros.track._correction import Correction, Guess, correct, correct_with
from tdloc_ros.track._hypotheses import Hypothesis
from tdloc_ros.track._motion import FREE_MODELS, FreeMotion
from tdloc_ros.track._odometry import OdometryLog
from tdloc_ros.track._track import Noise, Track, Wheels
from tdloc_ros.track._trust import ASTRAY, Trust

STRIDE_NS = NANOSECONDS  # the longest step on odometry
_FEW = 2  # echoes of a ping that cannot check each other


class Filter:
    """For one site, vehicle and signal. It holds no state of any track, so every step can be taken again."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float, odometry: OdometryLog) -> None:
        self._beacon_count, self._settings, self._odometry = len(beacons), settings, odometry
        self._least_variance = (1e-6 * beacons.width) ** 2  # m²; below this, rounding would spoil the update
        self._free = FreeMotion(settings, speed)
        self._wheeled = _wheels.WheeledMotion(self._free, settings)

    def start(self, echoes: Echoes, fix: Fix, earlier: Track | None, used: Mask | None = None) -> Hypothesis:
        """A track from the echoes that agree, or from those that are `used`.

        Their fix only says where to look. An `earlier` track lends what it has learnt.
        """
        assert fix.estimate
        settings, noise = self._settings, earlier.noise if earlier else Noise()
        spreads = [(0.2 * echoes.ranges.mean()) ** 2, settings.max_speed**2 / 2, settings.max_acceleration**2 / 4]
        medium, medium_variances = self._inherit_medium(echoes.speed, earlier)
        mean = np.concatenate([fix.estimate.position, np.zeros(6), medium])
        covariance = np.diag(np.concatenate([np.outer(spreads, self._free.axes).ravel(), medium_variances]))
        prior = Belief(np.ones(1), mean[None], covariance[None])

        # A window's older echoes were made under an acceleration that may have changed since.
        drift = settings.max_acceleration**2 / settings.max_speed * np.abs(echoes.offset) ** 3 / 12
        variances, guess = self._range_variances(echoes, noise) + drift**2, _guess(prior, fix)
        if used is None:
            result = correct(prior, echoes, variances, guess=guess)
        else:
            result = correct_with(prior, echoes, variances, used, guess)
        result = result._replace(belief=result.belief.mixed(np.full((FREE_MODELS, 1), 1 / FREE_MODELS)))
        blank = Track(echoes.stamp_ns, echoes.stamp_ns, prior, echoes.speed, Trust.of(self._beacon_count), noise)
        return self._outcome(blank, echoes, result._replace(innovations=result.residuals, misfit=0.0, freedom=0.0))

    def advance(self, track: Track, stamp_ns: int) -> Track:
        """The track at a later time, ready for that time's echoes."""
        while stamp_ns - track.stamp_ns > STRIDE_NS and self._odometry.covers(track.stamp_ns + STRIDE_NS):
            track = self.coast(track, track.stamp_ns + STRIDE_NS)
        covered = self._odometry.covers(track.stamp_ns) and self._odometry.covers(stamp_ns)
        if covered and stamp_ns - track.stamp_ns <= STRIDE_NS:
            return self._roll(track, stamp_ns)
        belief = self._free.advance(_wheels.without_wheels(track.belief), (stamp_ns - track.stamp_ns) / NANOSECONDS)
        return track._replace(stamp_ns=stamp_ns, belief=belief, wheels=Wheels())

    def coast(self, track: Track, stamp_ns: int) -> Track:
        """The track at a later time that has no echoes."""
        return unconfirmed(self.advance(track, stamp_ns))

    def correct(self, track: Track, echoes: Echoes, fix: Fix | None = None) -> list[Hypothesis]:
        """What an advanced track may become with its echoes, weighted by their likelihood.

        Their `fix` says where to look, if the track is too vague to.
        """
        if echoes.speed != track.given_speed:
            belief = _medium.following(track.belief, echoes.speed / track.given_speed - 1)
            track = track._replace(belief=belief, given_speed=echoes.speed)
        belief, variances = track.belief, self._range_variances(echoes, track.noise)
        if echoes.size <= _FEW:
            choices = list(itertools.product((True, False), repeat=echoes.size))[:-1]
            results = [correct_with(belief, echoes, variances, np.array(used)) for used in choices]
            return [self._outcome(track, echoes, result) for result in (*results, results[0].undone(belief))]

        guess = _guess(belief, fix) if fix else None
        result = correct(belief, echoes, variances, track.trust.allowed(echoes.beacon), guess)
        outcome = self._outcome(track, echoes, result)
        by_chance = 3 * np.count_nonzero(result.fits) <= echoes.size and outcome.track.trust.doubt > ASTRAY
        return [without_ping(track, outcome) if by_chance else outcome]

    def retuned(self, track: Track, old: Settings) -> Track:
        """A track that was made under other settings, without what it learnt relative to them."""
        if old.delay_sigma != self._settings.delay_sigma:
            track = track._replace(noise=Noise())
        if old.propagation_speed_spread != self._settings.propagation_speed_spread:
            prior = _medium.medium_prior(track.given_speed, self._settings)
            track = track._replace(belief=track.belief.forgetting(MEDIUM, _medium.NOMINAL, prior))
        return track

    def _outcome(self, track: Track, echoes: Echoes, result: Correction) -> Hypothesis:
        # Tracks that have learnt different noise levels must still be comparable.
        score = result.score - result.used_count * math.log(track.noise.level) / 2
        trust = track.trust.after(echoes, result, score)
        heard_ns = track.stamp_ns if result.used_count else track.heard_ns
        noise, wheels = track.noise.updated(result.misfit, result.freedom), track.wheels
        if result.belief.has_wheels and not wheels.aligned:
            wheels = wheels._replace(aligned=_heading.is_aligned(result.belief))
        corrected = Track(track.stamp_ns, heard_ns, result.belief, echoes.speed, trust, noise, wheels)
        return Hypothesis.of(corrected, result, trust.record[-1])

    def _range_variances(self, echoes: Echoes, noise: Noise) -> Floats:
        return echoes.sigma * echoes.sigma * (noise.level * echoes.speed**2 / 4) + self._least_variance

    def _inherit_medium(self, speed: float, earlier: Track | None) -> tuple[Floats, Floats]:
        prior = _medium.medium_prior(speed, self._settings)
        if earlier is None or earlier.given_speed != speed:
            return _medium.NOMINAL, prior
        mean, covariance = earlier.belief.merged()
        return mean[MEDIUM], np.minimum(covariance.diagonal()[MEDIUM], prior)

    def _roll(self, track: Track, stamp_ns: int) -> Track:
        """One step on odometry."""
        belief = track.belief if track.belief.has_wheels else _wheels.with_wheels(track.belief)
        mean = belief.weights.dot(belief.means)
        bias_variance = float(belief.covariances[-1, TURN_ERRORS.start, TURN_ERRORS.start])
        travel = self._odometry.travel(track.stamp_ns, stamp_ns, *mean[TURN_ERRORS].tolist()).settled(bias_variance)
        wheels = Wheels(track.wheels.aligned, travel.yaw_rate, travel.rate_noise + bias_variance)
        return track._replace(stamp_ns=stamp_ns, belief=self._wheeled.advance(belief, travel, mean), wheels=wheels)


def unconfirmed(track: Track) -> Track:
    """An advanced track, given that no echo corrects it: wheels that gripped when echoes could tell still do."""
    return track._replace(belief=_wheels.trusting_wheels(track.belief)) if _wheels.grip(track.belief) > 0.5 else track


def without_ping(advanced: Track, outcome: Hypothesis) -> Hypothesis:
    """What becomes of the track that had this outcome, if the whole ping was wrong."""
    unmoved = advanced._replace(trust=advanced.trust.after_bad_ping(outcome.weight))
    return Hypothesis.of(unmoved, outcome.result.undone(advanced.belief), outcome.weight)


def _guess(belief: Belief, fix: Fix) -> Guess:
    assert fix.estimate and fix.evidence
    means = belief.means.copy()
    means[:, :6] = np.concatenate([fix.estimate.position, fix.estimate.velocity])
    return Guess(means, ~fix.evidence.rejected)
