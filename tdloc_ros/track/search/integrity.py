"""What a track has learnt about wrong echoes, and whether the echoes still bear it out.

An echo is sound, or wrong by chance (nearly always late, by a reflection), or wrong because its beacon is faulty.
Chance and fault are told apart by how the misfits are spread: over all beacons, or again and again from one.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Indices, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.track.filter.gating import Correction

# Log odds that a track has diverged.
PRIOR_DIVERGENCE = math.log(3e-4)  # from one ping to the next
SUSPECT = PRIOR_DIVERGENCE + 4.0  # as after one ping that is wrong as a whole
DOUBTFUL, DIVERGED = -2.5, 12.0  # as after two in a row, and five

_BAD_PING = math.log(0.01)  # the log odds that a whole ping is wrong, which limits what one can say against a track
_WRONG_WIDTH = 30.0  # standard deviations: the width of the Cauchy law that wrong echoes follow
_WRONG_SPREAD = math.log(math.pi * _WRONG_WIDTH)  # minus the log of its density at zero
_EARLY = 0.1  # early echoes for each late one
_FAILURE, _RECOVERY = 0.003, 0.03  # the chances that a beacon turns faulty, or sound again, from one echo to the next
_UNTRIED = 10 * _FAILURE  # the chance that one is faulty when first heard
_FIT = 10.0  # how much likelier an echo is to fit if its beacon is sound
_BARRED = 0.8  # the chance of a fault at which a beacon is only watched
_CLEARED = 2.5 / _WRONG_WIDTH  # how little a watched beacon must read long, for its echo to speak for it
_LONGEST_RECORD = 16  # pings; enough for a window
_RAREST, _COMMONEST, _MEMORY = 0.01, 0.5, 60.0  # the share of late echoes, and the echoes that it is averaged over


class Integrity(NamedTuple):
    """Never changed in place."""

    faulty: Mapping[int, float] = {}  # by beacon heard, the chance that it is
    late: float = 0.1  # the share of sound beacons' echoes that are late
    evidence: float = 10.0  # echoes behind that share
    divergence: float = PRIOR_DIVERGENCE  # the log odds that the vehicle is somewhere else
    record: tuple[float, ...] = ()  # the log likelihood of each of the last pings

    def allowed(self, beacon: Indices) -> Mask | None:
        """The echoes that may be used, or None if all may. A faulty beacon is only watched, until it fits again."""
        allowed = [self.faulty.get(row, 0.0) < _BARRED for row in beacon.tolist()]
        return None if all(allowed) else np.array(allowed)

    def after(self, echoes: Echoes, result: Correction, likelihood: float) -> "Integrity":
        """With one more ping, given the log likelihood of the echoes used."""
        everyone, evidence, late = dict(self.faulty), self.evidence, self.late * self.evidence
        if_diverged, width = -echoes.size * _WRONG_SPREAD, _WRONG_WIDTH * echoes.speed / 2
        columns = echoes.beacon, echoes.sigma, result.innovations, result.residuals, result.used, result.fits
        for row, sigma, innovation, residual, used, fits in zip(*[each.tolist() for each in columns], strict=True):
            faulty = everyone.get(row, _UNTRIED)
            fits = fits and (used or residual < _CLEARED * sigma * width)
            sound, surprise = 1.0 - faulty, innovation / (sigma * width)
            if_diverged -= math.log1p(surprise * surprise)
            by_chance = sound * self.late * (2.0 if residual > 0.0 else 2.0 * _EARLY)
            if used:
                likelihood += math.log(sound * (1.0 - self.late))
            elif fits:
                likelihood += math.log(_FIT) - _WRONG_SPREAD
            else:
                error = residual / (sigma * width)
                likelihood += math.log(faulty + by_chance) - math.log1p(error * error) - _WRONG_SPREAD

            faulty /= faulty + (sound * _FIT if fits else by_chance)
            everyone[row] = _FAILURE + (1.0 - _FAILURE - _RECOVERY) * faulty
            evidence += 1.0 - faulty
            if residual > 0.0 and not fits:
                late += 1.0 - faulty
        share = min(max(late / evidence, _RAREST), _COMMONEST)
        learnt = Integrity(everyone, share, min(evidence, _MEMORY), self.divergence, self.record)
        return learnt._judged(likelihood, likelihood - if_diverged)

    def barring(self, beacon: Indices) -> "Integrity":
        """With those beacons taken for faulty."""
        return self._replace(faulty={**self.faulty, **dict.fromkeys(beacon.tolist(), 1.0 - _RECOVERY)})

    def after_bad_ping(self, likelihood: float) -> "Integrity":
        """A ping that is wrong as a whole says nothing about its beacons."""
        return self._judged(likelihood, _BAD_PING)

    def blended(self, other: "Integrity", share: float) -> "Integrity":
        """With that share of another track's view of the beacons."""
        theirs = other.faulty
        return self._replace(
            faulty={row: own + share * (theirs.get(row, own) - own) for row, own in self.faulty.items()}
        )

    def _judged(self, likelihood: float, support: float) -> "Integrity":
        """With a ping on record. `support` is its log-likelihood ratio, against the track having diverged."""
        odds = math.log(math.exp(min(self.divergence, 100.0)) + math.exp(PRIOR_DIVERGENCE)) - max(support, _BAD_PING)
        return Integrity(self.faulty, self.late, self.evidence, odds, (*self.record[-_LONGEST_RECORD:], likelihood))
