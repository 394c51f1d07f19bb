"""The steps of one track: start it from a fix, carry it forward, and correct it with echoes."""

import math

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.track import _heading, _medium, _wheels
from tdloc_ros.track._belief import MEDIUM, TURN_ERRORS, Belief
from tdloc_ros.track._correction import Correction, Guess, correct
from tdloc_ros.track._motion import FREE_MODELS, FreeMotion
from tdloc_ros.track._odometry import OdometryLog
from tdloc_ros.track._track import Noise, Track, Wheels

STRIDE_NS = NANOSECONDS  # the longest step on odometry
_BARRED = 0.55  # the distrust beyond which a beacon is only watched: three misfits in a row


class Filter:
    """For one site, vehicle and signal. It holds no state of any track, so every step can be taken again."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float, odometry: OdometryLog) -> None:
        self._beacon_count, self._settings, self._odometry = len(beacons), settings, odometry
        self._least_variance = (1e-6 * beacons.width) ** 2  # m²; below this, rounding would spoil the update
        self._free = FreeMotion(settings, speed)
        self._wheeled = _wheels.WheeledMotion(self._free, settings)

    def start(self, echoes: Echoes, fix: Fix, earlier: Track | None) -> tuple[Track, Correction]:
        """A track from these echoes. Their fix only says where to look; an `earlier` track lends what it learnt."""
        assert fix.estimate
        settings, noise = self._settings, earlier.noise if earlier else Noise()
        spreads = [(0.2 * echoes.ranges.mean()) ** 2, settings.max_speed**2 / 2, settings.max_acceleration**2 / 4]
        medium, medium_variances = self._inherit_medium(echoes.speed, earlier)
        mean = np.concatenate([fix.estimate.position, np.zeros(6), medium])
        covariance = np.diag(np.concatenate([np.outer(spreads, self._free.axes).ravel(), medium_variances]))
        prior = Belief(np.ones(1), mean[None], covariance[None])

        # A window's older echoes were made under an acceleration that may have changed since.
        drift = settings.max_acceleration**2 / settings.max_speed * np.abs(echoes.offset) ** 3 / 12
        result = correct(prior, echoes, self._range_variances(echoes, noise) + drift**2, guess=_guess(prior, fix))
        belief = result.belief.mixed(np.full((FREE_MODELS, 1), 1 / FREE_MODELS))
        distrust = np.zeros(self._beacon_count)
        return Track(echoes.stamp_ns, echoes.stamp_ns, belief, echoes.speed, distrust, noise=noise), result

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

    def correct(self, track: Track, echoes: Echoes, fix: Fix | None = None) -> tuple[Track, Correction]:
        """An advanced track after its echoes. Their `fix` says where to look, if the track is too vague to."""
        belief = track.belief
        if echoes.speed != track.given_speed:
            belief = _medium.following(belief, echoes.speed / track.given_speed - 1)
        distrust = track.distrust.take(echoes.beacon)
        allowed = distrust < _BARRED if distrust.max() >= _BARRED else None
        guess = _guess(belief, fix) if fix else None
        result = correct(belief, echoes, self._range_variances(echoes, track.noise), allowed, guess)

        if echoes.size >= 3 and 3 * np.count_nonzero(result.fits) <= echoes.size:  # so few fit that it may be chance
            result = Correction(belief, result.residuals, result.fits, np.zeros(echoes.size, dtype=bool))
        # Tracks that have learnt different noise levels must still be comparable.
        result = result._replace(score=result.score - result.used_count * math.log(track.noise.level) / 2)

        strain = 0.7 * track.strain + 0.3 * (1 - result.used_count / echoes.size)
        distrusts = track.distrust.copy()
        distrusts[echoes.beacon] = 0.75 * distrust + 0.25 * ~result.fits
        heard_ns = track.stamp_ns if result.used_count else track.heard_ns
        noise, wheels = track.noise.updated(result.misfit, result.freedom), track.wheels
        if result.belief.has_wheels and not wheels.aligned:
            wheels = wheels._replace(aligned=_heading.is_aligned(result.belief))
        return Track(track.stamp_ns, heard_ns, result.belief, echoes.speed, distrusts, strain, noise, wheels), result

    def unlearning(self, track: Track) -> Track:
        """The track with the medium open to question again, since a wrong lock would have corrupted it."""
        return self._with_medium(track, track.belief.weights.dot(track.belief.means)[MEDIUM])

    def retuned(self, track: Track, old: Settings) -> Track:
        """A track that was made under other settings, without what it learnt relative to them."""
        if old.delay_sigma != self._settings.delay_sigma:
            track = track._replace(noise=Noise())
        if old.propagation_speed_spread != self._settings.propagation_speed_spread:
            track = self._with_medium(track, _medium.NOMINAL)
        return track

    def _with_medium(self, track: Track, medium: Floats) -> Track:
        prior = _medium.medium_prior(track.given_speed, self._settings)
        return track._replace(belief=track.belief.forgetting(MEDIUM, medium, prior))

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


def _guess(belief: Belief, fix: Fix) -> Guess:
    assert fix.estimate and fix.evidence
    means = belief.means.copy()
    means[:, :6] = np.concatenate([fix.estimate.position, fix.estimate.velocity])
    return Guess(means, ~fix.evidence.rejected)
