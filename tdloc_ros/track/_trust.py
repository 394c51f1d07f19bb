"""What a track has learnt about wrong echoes, and whether the echoes still bear it out.

An echo is sound, or wrong by chance (nearly always late, by a reflection), or wrong because its beacon is faulty.
Chance and fault are told apart by how the misfits are spread: over all beacons, or again and again from one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Indices, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.track._correction import Correction

ASTRAY = math.log(3e-4)  # the log odds that a sound track goes astray from one ping to the next
_BAD_PING = math.log(0.01)  # the log odds that a whole ping is wrong, which limits what one can say against a track
_WRONG_WIDTH = 30.0  # standard deviations: the width of the Cauchy law that wrong echoes follow
_WRONG_SPREAD = math.log(math.pi * _WRONG_WIDTH)  # minus the log of its density at zero
_EARLY = 0.1  # early echoes for each late one
_FAILURE, _RECOVERY = 0.003, 0.03  # the chances that a beacon turns faulty, or sound again, from one echo to the next
_FIT = 10.0  # how much likelier an echo is to fit if its beacon is sound
_BARRED = 0.8  # the chance of a fault at which a beacon is only watched
_LONGEST_RECORD = 16  # pings; enough for a window
_RAREST, _COMMONEST, _MEMORY = 0.01, 0.5, 60.0  # the share of late echoes, and the echoes that it is averaged over


class Trust(NamedTuple):
    """Never changed in place."""

    faulty: Sequence[float]  # per beacon, the chance that it is
    late: float = 0.1  # the share of sound beacons' echoes that are late
    evidence: float = 10.0  # echoes behind that share
    doubt: float = ASTRAY  # the log odds that the vehicle is somewhere else
    record: tuple[float, ...] = ()  # the log likelihood of each of the last pings

    @classmethod
    def of(cls, beacon_count: int) -> "Trust":
        """Before any echo."""
        return cls([10 * _FAILURE] * beacon_count)

    def allowed(self, beacon: Indices) -> Mask | None:
        """The echoes that may be used, or None if all may. A faulty beacon is only watched, until it fits again."""
        return np.take(self.faulty, beacon) < _BARRED if max(self.faulty) >= _BARRED else None

    def after(self, echoes: Echoes, result: Correction, score: float) -> "Trust":
        """With one more ping. `score` is the log likelihood of the echoes used."""
        everyone, evidence, late = list(self.faulty), self.evidence, self.late * self.evidence
        likelihood, if_astray, width = score, -echoes.size * _WRONG_SPREAD, _WRONG_WIDTH * echoes.speed / 2
        columns = echoes.beacon, echoes.sigma, result.innovations, result.residuals, result.used, result.fits
        for row, sigma, innovation, residual, used, fits in zip(*[each.tolist() for each in columns], strict=True):
            faulty = everyone[row]
            sound, surprise = 1.0 - faulty, innovation / (sigma * width)
            if_astray -= math.log1p(surprise * surprise)
            by_chance = sound * self.late * (2.0 if residual > 0.0 else 2.0 * _EARLY)
            if used:
                likelihood += math.log(sound * (1.0 - self.late))
            else:
                error = residual / (sigma * width)
                likelihood += math.log(faulty + by_chance) - math.log1p(error * error) - _WRONG_SPREAD

            faulty /= faulty + (sound * _FIT if fits else by_chance)
            everyone[row] = _FAILURE + (1.0 - _FAILURE - _RECOVERY) * faulty
            evidence += 1.0 - faulty
            if residual > 0.0 and not fits:
                late += 1.0 - faulty
        share = min(max(late / evidence, _RAREST), _COMMONEST)
        learnt = Trust(everyone, share, min(evidence, _MEMORY), self.doubt, self.record)
        return learnt._judged(likelihood, likelihood - if_astray)

    def after_bad_ping(self, likelihood: float) -> "Trust":
        """A ping that is wrong as a whole says nothing about its beacons."""
        return self._judged(likelihood, _BAD_PING)

    def blended(self, other: "Trust", share: float) -> "Trust":
        """With that share of another track's view of the beacons."""
        pairs = zip(self.faulty, other.faulty, strict=True)
        return self._replace(faulty=[own + share * (theirs - own) for own, theirs in pairs])

    def _judged(self, likelihood: float, support: float) -> "Trust":
        """With a ping on record. `support` is the log of its likelihood over that with the track astray."""
        doubt = math.log(math.exp(min(self.doubt, 100.0)) + math.exp(ASTRAY)) - max(support, _BAD_PING)
        return Trust(self.faulty, self.late, self.evidence, doubt, (*self.record[-_LONGEST_RECORD:], likelihood))
