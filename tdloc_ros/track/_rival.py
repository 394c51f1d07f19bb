"""A second track, on trial against the first. Both face the same pings, and the better predictor is kept.

A rival is born in one of two ways. A fix that disagrees with the track starts a fresh one: the vehicle may have been
carried. And when one ping moves the track far, the track without that ping lives on, since only the next
echoes can tell a manoeuvre from an error.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix import Fix
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.track._belief import POSITION, RANGE_OFFSET, SLOWNESS
from tdloc_ros.track._correction import Correction
from tdloc_ros.track._track import Track

_APART = 5.0**2  # squared standard deviations between two positions that disagree
_PRICED_SHARE = 0.1  # about the share of wrong echoes that the price of a rejection stands for
_HEDGE = 0.2  # the chance given to the other reading of a ping, until the next one has come
_FAR = 6.0  # an echo's standard deviations, from its prediction
_SHORTEST_TRIAL, _LONGEST_TRIAL = 3, 12  # pings, the first included
_PLAUSIBLE, _CONVINCING = 3.0, 12.0  # leads; one well-predicted echo against a rejected one is worth about 6


class Rival(NamedTuple):
    """A track on trial."""

    track: Track
    fresh: bool  # started from a fix
    lead: float = 0.0  # the log of its likelihood over the track's
    pings: int = 1

    def after(self, track: Track, own: Correction, other: Correction) -> "Rival":
        """One ping later."""
        return Rival(track, self.fresh, self.lead + own.score - other.score, self.pings + 1)

    @property
    def is_ahead(self) -> bool:
        """Whether it is likely enough that the track should not be relied on."""
        return self.lead >= _CONVINCING / 2

    @property
    def has_lasted(self) -> bool:
        """A fresh rival must last several pings, so that no single bad one can move the track."""
        return self.pings >= _SHORTEST_TRIAL

    @property
    def has_won(self) -> bool:
        """Whether it should take over."""
        return self.lead >= _CONVINCING and self.has_lasted if self.fresh else self.lead >= _PLAUSIBLE

    @property
    def has_lost(self) -> bool:
        """Whether it has fallen behind, stopped fitting the echoes, or run out of time."""
        return self.lead < -_CONVINCING / 2 or self.track.strain > 0.6 or self.pings > _LONGEST_TRIAL

    def is_on_side(self, mean: Floats, side: str) -> bool:
        """Whether it fits the echoes, further to that side than `mean`. Nothing else tells mirror images apart."""
        toward = self.track.belief.merged()[0][POSITION] - mean[POSITION]
        return self.fresh and self.track.strain < 0.2 and toward.dot(SIDES[side]) > 0

    def hedge(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The track's mean and covariance, made to allow for this newborn rival's being right."""
        own_mean, own_covariance = self.track.belief.merged()
        gap = own_mean[POSITION] - mean[POSITION]
        if not self.fresh:
            if self.lead < -_PLAUSIBLE:
                return mean, covariance
            mean, covariance = own_mean, own_covariance  # stay put until the next ping has spoken
        widened = covariance.copy()
        widened[POSITION, POSITION] += _HEDGE * np.outer(gap, gap) + own_covariance[POSITION, POSITION]
        return mean, widened

    def differs(self, mean: Floats, covariance: Floats) -> bool:
        """Whether it is somewhere else than the track with that mean and covariance."""
        own_mean, own_covariance = self.track.belief.merged()
        spread = covariance[POSITION, POSITION] + (own_covariance[POSITION, POSITION] if self.fresh else 0.0)
        return _beyond(own_mean[POSITION] - mean[POSITION], spread)


def without_ping(predicted: Track, mean: Floats, result: Correction) -> Rival | None:
    """The track as it was before a ping, if that ping has moved it to `mean` on doubtful grounds."""
    if result.leap > _FAR:  # a lone echo; likelier to be wrong where wrong ones have been common
        return Rival(predicted, False, math.log((predicted.distrust.mean() + 0.002) / _PRICED_SHARE) - result.score)
    if result.used_count > 2 and predicted.belief.weights[result.belief.weights.argmax()] < 0.1:
        expected, spread = predicted.belief.merged()  # the echoes agree, but only an unlikely model got there
        if _beyond(mean[POSITION] - expected[POSITION], spread[POSITION, POSITION]):
            return Rival(predicted, False)
    return None


def contradicts(fix: Fix, track: Track, mean: Floats, covariance: Floats, result: Correction) -> bool:
    """Whether a ping's plain fix, or the lack of one, gives cause to look for the vehicle elsewhere."""
    if fix.estimate is None:
        return result.is_strained
    spread, echoes = fix.estimate.covariance[POSITION, POSITION], fix.echoes
    if not result.is_strained:  # the plain fix lacks what the track has learnt about the signal, and may be off by that
        shift = (mean[SLOWNESS] - 1) * echoes.delay[-1] + mean[RANGE_OFFSET] * 2 / echoes.speed
        spread = spread * (max(track.noise.level, 1.0) + 4 * (shift / echoes.sigma[-1]) ** 2)
    return _beyond(fix.estimate.position - mean[POSITION], covariance[POSITION, POSITION] + spread)


def _beyond(error: Floats, covariance: Floats) -> bool:
    """Whether any axis is off by more than its variance allows."""
    variances = covariance.diagonal().tolist()
    return any(e * e > _APART * variance + 1e-12 for e, variance in zip(error.tolist(), variances, strict=True))
