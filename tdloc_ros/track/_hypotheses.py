"""Tracks that read the same echoes in different ways. All face the next pings, and the best predictor leads.

A lone echo cannot be checked when it comes, so a track splits into one that uses it and one that does not. A fix that
disagrees with the leader starts a fresh track. While the echoes are sound, all but the leader soon die.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.track._belief import POSITION, SLOWNESS
from tdloc_ros.track._correction import Correction
from tdloc_ros.track._track import Track

_SHORTEST_TRIAL = 3  # pings that a fresh track must have seen before it leads, so that no bad one moves the estimate
_MOST = 6  # tracks
_HOPELESS = math.log(1e-3)  # of the likeliest track's weight
_HOPELESS_ELSEWHERE = math.log(1e-8)  # likewise for one that is elsewhere; evidence between those comes slowly
_ALIKE = 1.0**2  # squared standard deviations between two tracks that count as one
_APART = 5.0**2  # and between two positions that disagree
_COMPARED = np.array([0, 1, 2, 3, 4, 5, SLOWNESS])


class Hypothesis(NamedTuple):
    """A track, and how likely it is to be the right one."""

    track: Track
    result: Correction  # of its last ping
    mean: Floats  # of its belief, merged
    covariance: Floats
    weight: float = 0.0  # a logarithm; 0 for the likeliest, once ranked
    trial: int = 0  # pings seen by a fresh track that has not led yet; else 0

    @classmethod
    def of(cls, track: Track, result: Correction, weight: float = 0.0, trial: int = 0) -> "Hypothesis":
        return cls(track, result, *track.belief.merged(), weight, trial)

    @property
    def may_lead(self) -> bool:
        return not 0 < self.trial < _SHORTEST_TRIAL


def ranked(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Those worth keeping: the leader first, then by weight."""
    if len(hypotheses) == 1:
        return [hypotheses[0]._replace(weight=0.0)]
    distinct = _distinct(hypotheses)
    leader = max(distinct, key=lambda each: (each.may_lead, each.weight))
    top = max(each.weight for each in distinct)
    others = sorted((each for each in distinct if each is not leader), key=lambda each: -each.weight)
    count = min(sum(each.weight > top + _HOPELESS for each in others), _MOST - 1)
    outsiders = [row for row, each in enumerate(others) if _is_outsider(each, leader, top)]
    kept = [leader, *others[:count], *(others[row] for row in outsiders[:1] if row >= count)]
    return [each._replace(weight=each.weight - top) for each in kept]


def hedged(hypotheses: Sequence[Hypothesis]) -> tuple[Floats, Floats]:
    """The leader's mean, with a covariance of position and velocity that allows for any of the others being right."""
    leader = hypotheses[0]
    mean, covariance = leader.mean.copy(), leader.covariance.copy()
    total = sum(math.exp(each.weight) for each in hypotheses)
    for each in hypotheses[1:]:
        gap = each.mean[:6] - mean[:6]
        wider = np.outer(gap, gap) + each.covariance[:6, :6]
        covariance[:6, :6] += math.exp(each.weight) / total * wider
    return mean, covariance


def are_apart(position: Floats, covariance: Floats, other: Hypothesis) -> bool:
    """Whether a position with that covariance (3, 3) is, on some axis, somewhere else than the hypothesis."""
    gap = position - other.mean[POSITION]
    return bool((gap * gap > _APART * (covariance.diagonal() + other.covariance.diagonal()[POSITION]) + 1e-12).any())


def _distinct(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """With each that has come to resemble a better one absorbed by it."""
    distinct: list[Hypothesis] = []
    for each in sorted(hypotheses, key=lambda each: (not each.may_lead, -each.weight)):
        for row, kept in enumerate(distinct):
            if _is_like(each, kept):
                distinct[row] = _absorb(kept, each)
                break
        else:
            distinct.append(each)
    return distinct


def _is_outsider(each: Hypothesis, leader: Hypothesis, top: float) -> bool:
    """Whether it fits the echoes in a way of its own. The leader's near relatives must not crowd it out."""
    if each.track.trust.doubt > 0 or each.weight < top + _HOPELESS_ELSEWHERE:
        return False
    gap, variance = each.mean[SLOWNESS] - leader.mean[SLOWNESS], each.covariance[SLOWNESS, SLOWNESS]
    return bool(each.trial or gap * gap > 9 * variance > 0)


def _is_like(each: Hypothesis, kept: Hypothesis) -> bool:
    gap = each.mean.take(_COMPARED) - kept.mean.take(_COMPARED)
    variances = np.minimum(each.covariance.diagonal().take(_COMPARED), kept.covariance.diagonal().take(_COMPARED))
    return bool((gap * gap <= _ALIKE * variances + 1e-18).all())


def _absorb(kept: Hypothesis, other: Hypothesis) -> Hypothesis:
    """The two may differ on whether a beacon is faulty, and without the other's view it could never be cleared."""
    weight = float(np.logaddexp(kept.weight, other.weight))
    trust = kept.track.trust.blended(other.track.trust, math.exp(other.weight - weight))
    return kept._replace(track=kept.track._replace(trust=trust), weight=weight)
