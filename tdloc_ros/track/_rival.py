"""A second track, on trial against the first. Both face the same pings, and the better predictor is kept.

A rival is born in one of two ways. A fix that disagrees with the track starts a fresh one: the vehicle may have been
carried. And when a lone echo moves the track far, the track without that echo lives on, since only the next
echoes can tell a manoeuvre from a reflection.
"""

import math
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix import Fix
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.track._belief import POSITION, RANGE_OFFSET, SLOWNESS
from tdloc_ros.track._correction import Correction
from tdloc_ros.track._track import Track

_APART = 5.0**2  # squared standard deviations between two positions that disagree
_PRICED_SHARE = 0.1  # about the share of wrong echoes that the price of a rejection stands for
_SHORTEST_TRIAL, _LONGEST_TRIAL = 3, 12  # pings, the first included
_PLAUSIBLE, _CONVINCING = 3.0, 12.0  # leads; one well-predicted echo against a rejected one is worth about 6


class Rival(NamedTuple):
    """A track on trial."""

    track: Track
    fresh: bool  # started from a fix
    lead: float = 0.0  # the log of its likelihood over the track's
    pings: int = 1

    @classmethod
    def without_echo(cls, predicted: Track, result: Correction) -> "Rival":
        """The track as it was before a doubtful echo; likelier where wrong echoes have been common."""
        return cls(predicted, False, math.log((predicted.distrust.mean() + 0.002) / _PRICED_SHARE) - result.score)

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

    def differs(self, mean: Floats, covariance: Floats) -> bool:
        """Whether it is somewhere else than the track with that mean and covariance."""
        own_mean, own_covariance = self.track.belief.merged()
        spread = covariance[POSITION, POSITION] + (own_covariance[POSITION, POSITION] if self.fresh else 0.0)
        return _beyond(own_mean[POSITION] - mean[POSITION], spread)


def contradicts(fix: Fix, track: Track, mean: Floats, covariance: Floats, result: Correction) -> bool:
    """Whether a ping's plain fix, or the lack of one, gives cause to look for the vehicle elsewhere."""
    strained = 3 * result.used_count < 2 * len(result.used)
    if fix.estimate is None:
        return strained
    spread, echoes = fix.estimate.covariance[POSITION, POSITION], fix.echoes
    if not strained:  # the plain fix lacks what the track has learnt about the signal, and may be off by that
        shift = (mean[SLOWNESS] - 1) * echoes.delay[-1] + mean[RANGE_OFFSET] * 2 / echoes.speed
        spread = spread * (max(track.noise.level, 1.0) + 4 * (shift / echoes.sigma[-1]) ** 2)
    return _beyond(fix.estimate.position - mean[POSITION], covariance[POSITION, POSITION] + spread)


def _beyond(error: Floats, covariance: Floats) -> bool:
    """Whether any axis is off by more than its variance allows."""
    variances = covariance.diagonal().tolist()
    return any(e * e > _APART * variance + 1e-12 for e, variance in zip(error.tolist(), variances, strict=True))
