"""Tracks that read the same echoes in different ways. All face the next pings, and the best predictor leads.

While the echoes are sound, all but the leader soon die.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.track.filter.gating import Correction
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.sensors.motion import POSITION
from tdloc_ros.track.sensors.range_errors import SCALE
from tdloc_ros.track.track import Track

_CONFIRMED = 3  # pings that a tentative track must have seen before it leads, so that no bad one moves the estimate
_MOST = 6  # tracks
_PRUNED = math.log(1e-3)  # of the likeliest track's weight
_PRUNED_ELSEWHERE = math.log(1e-8)  # likewise for one that is elsewhere; evidence between those comes slowly
_ALIKE = 1.0**2  # squared standard deviations between two tracks that count as one
_APART = 5.0**2  # and between two positions that disagree


class Hypothesis(NamedTuple):
    """A track, and how likely it is to be the right one."""

    track: Track
    integrity: Integrity
    result: Correction  # of its last ping
    mean: Floats  # of its belief, merged
    covariance: Floats
    weight: float = 0.0  # a logarithm; 0 for the likeliest, once ranked
    tentative: int = 0  # pings seen by a fresh track that has not led yet; else 0
    image: int = 0  # equal and opposite in two that are mirror images of each other

    def following(self, track: Track) -> "Hypothesis":
        """With its track changed."""
        mean, covariance = track.belief.merged()
        return Hypothesis(track, self.integrity, self.result, mean, covariance, *self[5:])

    @property
    def may_lead(self) -> bool:
        return not 0 < self.tentative < _CONFIRMED

    def mirrors(self, other: "Hypothesis") -> bool:
        return self.image == -other.image != 0


def ranked(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Those worth keeping: the leader first, then by weight."""
    if len(hypotheses) == 1:
        return [hypotheses[0]._replace(weight=0.0)]
    distinct = _distinct(hypotheses)
    leader = max(distinct, key=lambda each: (each.may_lead, each.weight))
    top = max(each.weight for each in distinct)
    others = sorted((each for each in distinct if each is not leader), key=lambda each: -each.weight)
    count = min(sum(each.weight > top + _PRUNED for each in others), _MOST - 1)

    # The leader's near relatives must not crowd out a track that fits the echoes in a way of its own.
    viable = [
        row
        for row, each in enumerate(others)
        if each.integrity.divergence < 0 and each.weight > top + _PRUNED_ELSEWHERE
    ]
    outsiders = [row for row in viable if _is_outsider(others[row], leader)][:1]
    images = [row for row in viable if others[row].mirrors(leader)][:1]
    kept = [leader, *(others[row] for row in sorted({*range(count), *outsiders, *images}))]
    return [each._replace(weight=each.weight - top) for each in kept]


def covering(hypotheses: Sequence[Hypothesis]) -> Floats:
    """The leader's covariance, with that of position and velocity widened for any of the others being right."""
    leader = hypotheses[0]
    if len(hypotheses) == 1:
        return leader.covariance
    covariance, total = leader.covariance.copy(), sum(math.exp(each.weight) for each in hypotheses)
    for each in hypotheses[1:]:
        gap = each.mean[:6] - leader.mean[:6]
        covariance[:6, :6] += math.exp(each.weight) / total * (gap[:, None] * gap + each.covariance[:6, :6])
    return covariance


def are_apart(position: Floats, covariance: Floats, other: Hypothesis) -> bool:
    """Whether a position with that covariance is, on some axis, somewhere else than the hypothesis."""
    gap = position[POSITION] - other.mean[POSITION]
    return bool(
        (gap * gap > _APART * (covariance.diagonal()[POSITION] + other.covariance.diagonal()[POSITION]) + 1e-12).any()
    )


def _distinct(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """With each that has come to resemble a better one merged into it."""
    distinct: list[Hypothesis] = []
    for each in sorted(hypotheses, key=lambda each: (not each.may_lead, -each.weight)):
        for row, kept in enumerate(distinct):
            if _is_like(each, kept):
                distinct[row] = _merged(kept, each)
                break
        else:
            distinct.append(each)
    return distinct


def _scale(each: Hypothesis) -> tuple[float, float]:
    row = each.track.belief.layout[SCALE].start
    return each.mean[row], each.covariance[row, row]


def _is_outsider(each: Hypothesis, leader: Hypothesis) -> bool:
    scale, variance = _scale(each)
    return bool(each.tentative or (scale - _scale(leader)[0]) ** 2 > 9 * variance > 0)


def _is_like(each: Hypothesis, kept: Hypothesis) -> bool:
    gap, variances = (
        each.mean[:6] - kept.mean[:6],
        np.minimum(each.covariance.diagonal()[:6], kept.covariance.diagonal()[:6]),
    )
    if not (gap * gap <= _ALIKE * variances + 1e-18).all():
        return False
    (scale, variance), (other, other_variance) = _scale(each), _scale(kept)
    return (scale - other) ** 2 <= _ALIKE * min(variance, other_variance) + 1e-18


def _merged(kept: Hypothesis, other: Hypothesis) -> Hypothesis:
    """The two may differ on whether a beacon is faulty, and without the other's view it could never be cleared."""
    weight = kept.weight + math.log1p(math.exp(min(other.weight - kept.weight, 500.0)))
    return kept._replace(
        integrity=kept.integrity.blended(other.integrity, math.exp(min(other.weight - weight, 0.0))), weight=weight
    )
