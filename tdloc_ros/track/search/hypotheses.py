"""Tracks that read the same echoes in different ways. All face the next pings, and the best predictor leads.

While the echoes are sound, all but the leader soon die.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.gating import Correction
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.motion import POSITION
from tdloc_ros.sensors.range_errors import SCALE
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.track import Track


class Twin(NamedTuple):
    """Marks tracks that the geometry alone could not tell apart, such as mirror images."""

    parted_ns: int  # alike in all of them
    number: int


class Hypothesis(NamedTuple):
    """A track, and how likely it is to be the right one."""

    track: Track
    integrity: Integrity
    batch: Batch  # its last echoes, as it has labelled them
    result: Correction  # of those
    weight: float = 0.0  # a logarithm; 0 for the likeliest, once ranked
    tentative: int = 0  # pings seen by a fresh track that has not led yet; else 0
    twin: Twin | None = None

    @property
    def may_lead(self) -> bool:
        return not 0 < self.tentative < tuning.CONFIRMING_PINGS

    def is_twin_of(self, other: "Hypothesis") -> bool:
        return bool(self.twin and other.twin and self.twin != other.twin and self.twin[0] == other.twin[0])

    def sigmas_from(self, position: Floats, covariance: Floats) -> float:
        """How far it is from a position with that covariance, on the axis where that is furthest."""
        belief = self.track.belief
        variances = covariance.diagonal()[POSITION] + belief.covariance.diagonal()[POSITION] + 1e-12
        return math.sqrt(max((np.square(position[POSITION] - belief.mean[POSITION]) / np.abs(variances)).tolist()))

    def sigmas_to(self, other: "Hypothesis") -> float:
        return other.sigmas_from(self.track.belief.mean, self.track.belief.covariance)


def rank(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Those worth keeping: the leader first, then by weight."""
    if len(hypotheses) == 1:
        return [hypotheses[0]._replace(weight=0.0)]
    distinct = _merge_alike(hypotheses)
    leader = max(distinct, key=lambda each: (each.may_lead, each.weight))
    top = max(each.weight for each in distinct)
    others = sorted((each for each in distinct if each is not leader), key=lambda each: -each.weight)
    kept = set(range(min(sum(each.weight > top + tuning.PRUNED for each in others), tuning.MOST_HYPOTHESES - 1)))

    # The leader's near relatives must not crowd out a track that fits the echoes in a way of its own.
    ways: dict[Twin | None, int] = {}
    for row, each in enumerate(others):
        viable = each.integrity.divergence < max(leader.integrity.divergence + 1, 0)
        if viable and each.weight > top + tuning.PRUNED_ELSEWHERE:
            if each.is_twin_of(leader):
                ways.setdefault(each.twin, row)
            elif each.tentative or _has_other_scale(each, leader) or _blames_another(each, leader):
                ways.setdefault(None, row)
    survivors = [leader, *(others[row] for row in sorted(kept | set(ways.values())))]
    return [each._replace(weight=each.weight - top) for each in survivors]


def twin_distance(hypotheses: Sequence[Hypothesis]) -> float | None:
    """σ from the leader to its furthest twin, if one lives."""
    leader = hypotheses[0]
    return max((each.sigmas_to(leader) for each in hypotheses[1:] if each.is_twin_of(leader)), default=None)


def is_ambiguous(hypotheses: Sequence[Hypothesis]) -> bool:
    """Whether the leader has a twin too far off for one covariance to cover both."""
    return len(hypotheses) > 1 and (twin_distance(hypotheses) or 0.0) > tuning.APART


def is_withheld(hypotheses: Sequence[Hypothesis]) -> bool:
    """Whether the leader may have diverged, is behind a tentative track, or cannot be told from a twin."""
    leader = hypotheses[0]
    return leader.integrity.divergence > tuning.DOUBTFUL or leader.weight < 0 or is_ambiguous(hypotheses)


def covering_covariance(hypotheses: Sequence[Hypothesis]) -> Floats:
    """The leader's, with that of position and velocity widened for any of the others being right."""
    leader = hypotheses[0].track.belief
    if len(hypotheses) == 1:
        return leader.covariance
    covariance, total = leader.covariance.copy(), sum(math.exp(each.weight) for each in hypotheses)
    for each in hypotheses[1:]:
        other = each.track.belief
        gap = other.mean[:6] - leader.mean[:6]
        share = math.exp(each.weight) / total
        if _blames_another(each, hypotheses[0]):  # the odds on that swing widely, until one of the two fails
            share = max(share, 1 / tuning.APART**2)
        own = math.exp(each.weight) if each.tentative else share  # a fresh track's errors are no part of the leader's
        covariance[:6, :6] += share * gap[:, None] * gap + own * other.covariance[:6, :6]
    return covariance


def _merge_alike(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """With each that has come within 1 σ of a better one merged into it."""
    distinct: list[tuple[Hypothesis, Floats, Floats]] = []
    for each in sorted(hypotheses, key=lambda each: (not each.may_lead, -each.weight)):
        belief = each.track.belief
        rows = [0, 1, 2, 3, 4, 5, belief.layout[SCALE].start]
        mean, variances = belief.mean[rows], belief.covariance.diagonal()[rows] + 1e-18
        for place, (kept, kept_mean, kept_variances) in enumerate(distinct):
            if (np.square(mean - kept_mean) <= np.minimum(variances, kept_variances)).all():
                distinct[place] = _merge(kept, each), kept_mean, kept_variances
                break
        else:
            distinct.append((each, mean, variances))
    return [each for each, _, _ in distinct]


def _has_other_scale(each: Hypothesis, leader: Hypothesis) -> bool:
    row = each.track.belief.layout[SCALE].start
    return (each.track.scale - leader.track.scale) ** 2 > 9 * each.track.belief.covariance[row, row] > 0


def _blames_another(each: Hypothesis, leader: Hypothesis) -> bool:
    """With few beacons, leaving out a sound one may fit as well as leaving out the faulty one, for a while."""
    ours, theirs = each.integrity.suspects, leader.integrity.suspects
    return len(ours) == len(theirs) and ours != theirs and each.sigmas_to(leader) > tuning.APART


def _merge(kept: Hypothesis, other: Hypothesis) -> Hypothesis:
    """The two may differ on whether a beacon is faulty, and without the other's view it could never be cleared."""
    weight = float(np.logaddexp(kept.weight, other.weight))
    return kept._replace(
        integrity=kept.integrity.blend(other.integrity, math.exp(other.weight - weight)), weight=weight
    )
